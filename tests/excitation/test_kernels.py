"""Kernels and productivity against direct sums, quadrature and the reference values."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pystan_mm as mm
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from pystan_mm.kernels import Exponentials, PowerLaw
from pystan_mm.kernels.kernel import KINDS
from tests.fits.known import known_fit

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

QUAKE = {"rate": 0.4, "excitation": 2.0, "offset": 0.05, "exponent": 1.3}
QUAKE |= {"magnitude_productivity": 0.9}
MODEL = mm.Hawkes(kernel=PowerLaw(), productivity={"magnitude": 5})
SMALL = {
    "switching_power_law": mm.MMHP(kernel=PowerLaw(), productivity={"magnitude": 4}),
    "both_states_excite": mm.MMHP(exciting="all"),
    "two_exponentials": mm.MMHP(kernel=Exponentials(2)),
}


def reference(shared, name):
    """A case of the reference, with its model and its events."""
    cases = json.loads((shared / "reference" / "excitation.json").read_text())
    (case,) = (case for case in cases if case["name"] == name)
    window = {key: case[key] for key in ("start", "end", "history") if key in case}
    if name in SMALL:
        marks = {"magnitude": case["magnitude"]} if "magnitude" in case else None
        return case, SMALL[name], mm.Events(case["times"], marks=marks, **window)
    where = f"magnitude >= {case.get('least_magnitude', 0)}"
    path = shared / "data" / case["file"]
    events = mm.read_events(path, time="time", marks="magnitude", where=where, **window)
    model = mm.Hawkes(kernel=PowerLaw(), productivity={"magnitude": case["reference_magnitude"]})
    return case, model, events


@pytest.mark.parametrize("name", [*SMALL, "etas_miyagi_m2.5", "etas_phuket"])
def test_the_reference_likelihoods(shared, name):
    case, model, events = reference(shared, name)
    expected = case["log_likelihood"]
    assert model.log_likelihood(events, case["params"]) == pytest.approx(expected, abs=1e-8)
    from_stan = model.log_likelihood(events, case["params"], "embedded")
    assert from_stan == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("name", ["etas_miyagi_m2.5", "etas_phuket"])
def test_mle_reaches_the_known_optimum(shared, name):
    case, model, events = reference(shared, name)
    estimate = model.mle(events)
    assert estimate.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-4)
    for key, value in case["params"].items():
        assert abs(estimate.params[key] - value) < 0.02 * estimate.stderr[key]


def test_standard_errors_are_those_of_the_exact_curvature():
    marks = {"magnitude": 5 + np.random.default_rng(1).exponential(0.5, 400)}
    events = MODEL.simulate(QUAKE, n_events=600, seed=1, marks=marks).events
    estimate = MODEL.mle(events)
    names = list(QUAKE)
    centre, steps = (
        np.ravel([each[n] for n in names]) for each in (estimate.params, estimate.stderr)
    )

    def value(shift):
        return MODEL.log_likelihood(events, dict(zip(names, centre + shift, strict=True)))

    moves = np.diag(0.01 * steps)
    curvature = [
        [value(a - b) + value(b - a) - value(a + b) - value(-a - b) for b in moves] for a in moves
    ]
    assert_allclose(np.linalg.inv(np.divide(curvature, 4e-4)).diagonal() ** 0.5, 1, atol=0.02)


@settings(max_examples=40)
@given(st.floats(-8, 8), st.floats(-3, 4), st.floats(-3, 14), st.sampled_from([1e-5, 1e-10]))
def test_a_power_law_is_its_sum_of_exponentials(log_offset, log_exponent, log_reach, error):
    offset, exponent, reach = np.exp([log_offset, log_exponent, log_offset + log_reach])
    values = {"excitation": 3.0, "offset": offset, "exponent": exponent}
    jumps, decays = PowerLaw()._components(error, reach, **values)
    ages = np.append(0, np.geomspace(1e-4 * min(offset, reach), reach, 50))
    exact = 3 * (1 + ages / offset) ** -exponent
    assert (jumps >= 0).all()
    assert_allclose(np.exp(-np.outer(ages, decays)) @ jumps, exact, 5 * error, 10 * error**3)


@pytest.mark.parametrize("kernel", [kind() for kind in KINDS.values()], ids=repr)
def test_every_kernel_agrees_with_its_components_and_its_integral(kernel):
    values, ages = kernel._guess(0.3, 0.6), np.geomspace(0.01, 20, 9)
    jumps, decays = kernel._components(1e-9, 20, **values)
    assert_allclose(np.exp(-np.outer(ages, decays)) @ jumps, kernel._value(ages, **values), 1e-7)
    for age in (2, np.inf):
        area = integrate.quad(lambda t: kernel._value(t, **values), 0, age)[0]
        assert kernel._integral(age, **values) == pytest.approx(area, rel=1e-6)
    assert area == pytest.approx(0.6, rel=1e-6)


def direct(events, kernel, integral, slope=0.9, rate=0.4):
    """The log-likelihood of one window with a history, by a sum over every pair."""
    times = np.append(events.history.times, events.times)
    gains = np.exp(slope * (np.append(events.history.marks, events.marks) - 5))
    total = -rate * (events.end - events.start)
    total -= gains @ (integral(events.end - times) - integral(np.maximum(events.start - times, 0)))
    for time in events.times:
        total += np.log(rate + gains[times < time] @ kernel(time - times[times < time]))
    return total


@pytest.mark.parametrize("engine", [None, "embedded"])
@pytest.mark.parametrize("exponent", [0.6, 1.0, 2.5, None])
def test_ties_and_events_on_the_bounds_with_productivity(exponent, engine):
    times = [-1, -1, -0.1, 0, 0, 0.4, 0.4, 0.4, 1.1, 3, 3]
    marks = {"magnitude": [7, 5.1, 5.6, 5, 6.2, 5.5, 6.6, 5.2, 5.9, 6.1, 5.3]}
    events = mm.Events(times, 0, 3, marks, ties="keep", history=True)
    model, params = MODEL, QUAKE | {"exponent": exponent}

    def kernel(age):
        return 2 * np.exp(-3 * age) if exponent is None else 2 * (1 + age / 0.05) ** -exponent

    if exponent is None:
        model = mm.Hawkes(productivity={"magnitude": 5})
        params = {"rate": 0.4, "excitation": 2, "decay": 3, "magnitude_productivity": 0.9}
    expected = direct(events, kernel, np.vectorize(lambda age: integrate.quad(kernel, 0, age)[0]))
    assert model.log_likelihood(events, params, engine) == pytest.approx(expected, abs=3e-6)


EVENTS = mm.Events([0.5, 1, 4], 0, 10, {"magnitude": [5, 5.5, 7]})


def test_the_branching_ratio_is_the_mean_over_the_observed_marks():
    fit = MODEL.fit(EVENTS, seed=1, chains=1, warmup=100, draws=50, progress=False)
    draws = {name: v.to_numpy().ravel() for name, v in fit.idata.posterior.items()}
    jump, offset, power, slope = (draws[name] for name in list(QUAKE)[1:])
    assert power.min() < 1 < power.max()
    area = jump * offset * (1 - (1 + 10 / offset) ** (1 - power)) / (power - 1)
    assert_allclose(draws["branching_ratio"], area * np.exp(np.outer(slope, [0, 0.5, 2])).mean(1))
    assert "only the ages up to 10, the span that was observed" in repr(fit)
    assert "span that was observed" in mm.report_html(fit)


def test_a_finite_integral_is_taken_whole():
    fit = known_fit(mm.Hawkes(kernel=PowerLaw()), EVENTS, dict(list(QUAKE.items())[:4]))
    assert fit.idata.posterior["branching_ratio"].item() == pytest.approx(2 * 0.05 / 0.3)
    assert "observed" not in repr(fit)


def test_the_decays_increase_in_the_prior_and_in_the_posterior():
    model = mm.MMHP(
        kernel=Exponentials(3), exciting="all", fixed={"decay": [[None] * 3, [None, 2, None]]}
    )
    fit = model.fit(EVENTS, seed=1, chains=1, warmup=30, draws=20, max_depth=4, progress=False)
    prior = np.array(
        [
            each["decay"]
            for each in model.prior_predictive(
                EVENTS, draws=20, seed=1, max_events=500
            ).events.draws
        ]
    )
    for decays in (prior, fit.idata.posterior["decay"].to_numpy()[0]):
        assert decays.shape == (20, 2, 3)
        assert (np.diff(decays[:, 0]) > 0).all()
        assert (decays[:, 1, 1] == 2).all()
        assert (decays[:, 1, 0] < decays[:, 1, 2]).all()


def test_the_default_priors_follow_the_units_of_time_and_of_the_mark():
    other = mm.Events(EVENTS.times * 24, 0, 240, {"magnitude": EVENTS.marks * 10})
    ours, theirs = (
        MODEL.stan_data(EVENTS),
        mm.Hawkes(kernel=PowerLaw(), productivity={"magnitude": 50}).stan_data(other),
    )
    for name, factor in (("excitation", 1 / 24), ("kernel_offset", 24), ("kernel_exponent", 1)):
        assert_allclose(theirs[f"{name}_prior_mu"], ours[f"{name}_prior_mu"] + np.log(factor))
        assert_allclose(theirs[f"{name}_prior_sigma"], ours[f"{name}_prior_sigma"])
    assert_allclose(
        theirs["productivity_prior_sigma"], np.divide(ours["productivity_prior_sigma"], 10)
    )


def test_a_long_simulation_rescales_to_exponentials_and_draws_the_given_marks():
    events = MODEL.simulate(
        QUAKE, n_events=20_000, seed=1, marks=pd.Series([5, 5, 5.4, 6.3])
    ).events
    assert stats.kstest(MODEL.rescaled_gaps(events, QUAKE), "expon").pvalue > 1e-5
    values, counts = np.unique(events.marks, return_counts=True)
    assert values.tolist() == [5, 5.4, 6.3]
    assert_allclose(counts / len(events), [0.5, 0.25, 0.25], atol=0.02)
    wrong = MODEL.rescaled_gaps(events, QUAKE | {"magnitude_productivity": 0})
    assert stats.kstest(wrong, "expon").pvalue < 1e-9


def test_a_runaway_names_its_cause():
    with pytest.raises(mm.InputError, match=r"100,000 events.*branching ratio of .* without end"):
        MODEL.simulate(QUAKE, 1e9, seed=1, marks=[5, 9], max_events=100_000)
    with pytest.raises(mm.InputError, match="1,000 events"):
        MODEL.simulate(
            QUAKE | {"magnitude_productivity": 900}, 50, seed=1, marks=[9], max_events=1000
        )


def with_marks(values, **window):
    return lambda: MODEL.log_likelihood(
        mm.Events([1, 2, 3], marks={"magnitude": values}, **window), QUAKE
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (with_marks([5, None, 6]), r"missing at the event at 2 \(event 1,"),
        (with_marks(["5", "6", "big"]), r"'big' at the event at 3 \(event 2,"),
        (with_marks([None, 5, 6], start=2, history=True), "event 0 of the history"),
        (lambda: MODEL.mle(mm.Events([1, 2], marks=[5, 6])), r"'magnitude'.*have \['mark'\]"),
        (lambda: MODEL.mle(mm.Events([1, 2], marks={"magnitude": [6, 6]})), "cannot be told"),
        (lambda: MODEL.simulate(QUAKE, 10), "no family to be drawn from"),
        (lambda: MODEL.filter(QUAKE, start=0).update(1), "needs a number"),
        (lambda: mm.Hawkes().simulate({"rate": 1}, 1, marks=[1]), "Leave out marks"),
        (lambda: mm.Hawkes(productivity="magnitude"), "reference value"),
        (lambda: mm.Hawkes(productivity={"m": np.nan}), "reference value"),
        (lambda: mm.Hawkes(kernel=PowerLaw), "with its parentheses"),
        (lambda: mm.Hawkes(kernel="stepwise"), "kernel must be"),
        (lambda: Exponentials(0), "components"),
        (lambda: mm.MMHP(exciting=[2]), "from 0 to 1"),
        (lambda: mm.MMHP(exciting=[]), "one or more"),
        (lambda: mm.MMHP(exciting=[1, 0]), "increasing"),
        (lambda: mm.Hawkes(kernel=PowerLaw(), fixed={"branching_ratio": 0.5}), "Name excitation"),
        (
            lambda: mm.Hawkes(kernel=Exponentials(2), priors={"decay": mm.priors.Uniform(1, 2)}),
            "bounds",
        ),
        (lambda: mm.MMHP(likelihood="variational", kernel=PowerLaw()), "another kernel"),
        (lambda: mm.MMHP(kernel="stepwise", exciting="all"), "exciting states"),
        (lambda: mm.MMHP(kernel="stepwise", productivity={"m": 0}), "productivity"),
        (lambda: mm.Hawkes(productivity={"m": 0}, marks=[mm.marks.Normal()] * 2), "dict by name"),
        (
            lambda: mm.Hawkes(productivity={"m": 0}, marks=mm.marks.Normal(loc=mm.terms.Trend())),
            "terms on that same mark",
        ),
        (
            lambda: mm.Pooled(
                MODEL, covariates={"a": {"x": 1}, "b": {"x": 2}}, effects="branching_ratio"
            ),
            "act on excitation",
        ),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()


@pytest.mark.parametrize(
    "model",
    [
        mm.ETAS(),
        mm.ETAS(states=2),
        mm.MMHP(productivity={"magnitude": 5}),
        mm.MMHP(kernel=Exponentials(2), exciting="all", rate=mm.terms.Seasonal(7)),
        mm.MMPP(rate=mm.terms.SinceLast(3, by_state=True)),
        mm.MMPP(rate=mm.terms.Seasonal(7, 2), switching=mm.terms.Trend()),
    ],
    ids=["ETAS", "switching ETAS", "productivity", "exponentials", "since last", "terms"],
)
def test_no_grid_is_wildly_too_high_far_from_where_it_was_tuned(model):
    """Importance sampling and tempering look far into the priors' tails, and would stay there."""
    events = mm.ETAS().simulate(QUAKE | {"magnitude_b": 1}, n_events=60, seed=1).events
    program, rng = Program(model._estimable(events)), np.random.default_rng(1)
    probes = starting_values(program.likelihood, 1, rng)
    density = LogDensity(program, program.scheme.grid(program.likelihood, [probes], 0))
    centre = density.position(probes[0])
    positions = centre + rng.standard_normal((3000, len(centre))) * rng.uniform(0.5, 12, (3000, 1))
    values = [density.log_likelihood(position)[0] for position in positions]
    assert np.isfinite(values).sum() > 50
    assert max(values) < density.log_likelihood(centre)[0] + 3 * len(events)
