"""Event types against the reference values, direct sums and a general optimiser."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import pystan_mm as mm
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from pystan_mm.events.simulation.prior_draws import prior_draws
from pystan_mm.priors import Horseshoe, LogNormal

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

MODEL = mm.Hawkes(types="kind", labels=["a", "b", "c"])
CHAIN = {"rate": [[0.5, 0.2, 0.3]], "decay": [2.0]}
CHAIN["excitation"] = [[[0.6, 0, 0], [1.0, 0, 0], [0, 0.9, 0]]]
EVENTS = MODEL.simulate(CHAIN, 250, seed=3).events


def reference(shared, name):
    cases = json.loads((shared / "reference" / "excitation.json").read_text())
    (case,) = (case for case in cases if case["name"] == name)
    window = {key: case[key] for key in ("start", "end", "history") if key in case}
    if "file" in case:
        events = mm.read_events(shared / "data" / case["file"], time="time", types="side", **window)
        return case, mm.Hawkes(types="side"), events
    events = mm.Events(case["times"], marks={"type": case["type"]}, **window)
    return case, mm.MMHP(types="type"), events


@pytest.mark.parametrize("name", ["multi_hawkes_mtgox", "switching_types"])
def test_the_reference_likelihoods(shared, name):
    case, model, events = reference(shared, name)
    for engine, error in ((None, 1e-8), ("embedded", 1e-6)):
        value = model.log_likelihood(events, case["params"], engine)
        assert value == pytest.approx(case["log_likelihood"], abs=error)


def test_mle_reaches_the_known_optimum(shared):
    case, _, events = reference(shared, "multi_hawkes_mtgox")
    estimate = mm.Hawkes(types="side", fixed={"decay": 0.05}).mle(events)
    assert estimate.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    for name in ("rate", "excitation"):
        assert_allclose(estimate.params[name], case["params"][name], rtol=1e-4)
    assert "excitation[0, ask, bid]" in repr(estimate)


def by_direct_sums(values, events):
    """Minus the log-likelihood at 3 rates, 9 jumps and a decay."""
    rate, jumps, decay = values[:3], values[3:12].reshape(3, 3), values[12]
    codes = np.unique(events.mark_columns["kind"], return_inverse=True)[1]
    ages = np.subtract.outer(events.times, events.times)
    excited = np.tril(jumps[np.ix_(codes, codes)] * np.exp(-decay * np.abs(ages)), -1).sum(axis=1)
    spent = jumps.sum(axis=0)[codes] @ -np.expm1(-decay * (events.end - events.times)) / decay
    return rate.sum() * events.end + spent - np.log(rate[codes] + excited).sum()


def flat(params):
    return np.concatenate([np.ravel(params[name]) for name in ("rate", "excitation", "decay")])


def test_mle_is_a_bounded_optimisers_with_the_same_zeros():
    events = mm.Events(*[EVENTS.times[:200], 0, EVENTS.times[200]], {"kind": EVENTS.marks[:200]})
    bounds = [(1e-6, None)] * 3 + [(0, None)] * 9 + [(0.1, None)]
    theirs = optimize.minimize(by_direct_sums, flat(CHAIN), (events,), bounds=bounds, tol=1e-13)
    ours = MODEL.mle(events)
    assert ours.log_likelihood == pytest.approx(-theirs.fun, abs=1e-6)
    assert_allclose(flat(ours.params), theirs.x, atol=2e-3)
    zeros = flat(ours.params) == 0
    assert zeros.sum() >= 2
    assert list(zeros) == list(theirs.x == 0)
    assert list(np.isnan(flat(ours.stderr))) == list(zeros)

    def value(shift):
        return by_direct_sums(flat(ours.params) + shift, events)

    moves = np.diag(0.01 * flat(ours.stderr))[~zeros]
    curvature = [
        [value(a + b) + value(-a - b) - value(a - b) - value(b - a) for b in moves] for a in moves
    ]
    assert_allclose(np.linalg.inv(np.divide(curvature, 4e-4)).diagonal(), 1, atol=0.02)


def test_the_general_search_reaches_the_same_zeros():
    """Fixing one rate at its estimate changes nothing but the way there."""
    quick = MODEL.mle(EVENTS)
    rates = [[quick.params["rate"][0, 0], None, None]]
    general = mm.Hawkes(types="kind", fixed={"rate": rates}).mle(EVENTS)
    assert general.log_likelihood == pytest.approx(quick.log_likelihood, abs=1e-4)
    assert (quick.params["excitation"] == 0).any()
    assert ((general.params["excitation"] == 0) == (quick.params["excitation"] == 0)).all()


def test_unlinked_pairs_are_exciting_then_excited():
    model = mm.Hawkes(types="kind", unlinked=[("a", "b")])
    excitation = model.mle(EVENTS).params["excitation"][0]
    assert excitation[1, 0] == 0
    assert excitation[2, 1] > 0.5
    with pytest.raises(mm.InputError, match="excitation"):
        model.log_likelihood(EVENTS, CHAIN)


def test_types_that_do_not_interact_are_separate_processes():
    params = {"rate": [[0.5, 0.2, 0.3]], "excitation": [np.diag([0.6, 0.3, 1.0])]}
    decays = [2.0, 0.7, 5.0]
    alone = sum(
        mm.Hawkes().log_likelihood(
            mm.Events(EVENTS.times[EVENTS.marks == label], 0, 250),
            {"rate": params["rate"][0][k], "excitation": params["excitation"][0][k, k]}
            | {"decay": decays[k]},
        )
        for k, label in enumerate("abc")
    )
    model = mm.Hawkes(types="kind", decays="type")
    assert model.log_likelihood(EVENTS, params | {"decay": [decays]}) == pytest.approx(alone)


def test_simulated_counts_are_those_of_the_branching_matrix():
    events = MODEL.simulate(CHAIN, 40_000, seed=1).events
    expected = np.linalg.solve(np.eye(3) - np.divide(CHAIN["excitation"][0], 2), CHAIN["rate"][0])
    assert_allclose(np.unique(events.marks, return_counts=True)[1] / 40_000, expected, rtol=0.05)


def test_ordered_totals_have_the_prior_that_is_stated():
    """The density of a position is that of the rates, times the Jacobian by finite differences."""
    prior = LogNormal([[-1, 0, 0.5], [0, 1, 0.2]], 0.7)
    model = mm.MMPP(types="kind", priors={"rate": prior}, fixed={"generator": [[-1, 1], [1, -1]]})
    density = LogDensity(Program(Likelihood.of(model._structure, EVENTS)))

    def rates(position):
        return density.params(position[None])[0]["rate"].ravel()

    differences = []
    for position in np.random.default_rng(1).normal(size=(5, 6)):
        jacobian = optimize.approx_fprime(position, rates, 1e-7)
        own = rates(position).reshape(2, 3)
        assert own[0].sum() < own[1].sum()
        expected = prior._law().logpdf(own).sum() + np.linalg.slogdet(jacobian)[1]
        differences.append(density.log_prior(position)[0] - expected)
    assert np.ptp(differences) < 1e-4


def test_the_horseshoe_is_a_law_and_stan_has_its_density():
    law = Horseshoe(0.2)._law()
    for level in (0.01, 0.5, 0.97):
        assert integrate.quad(law.pdf, 0, law.ppf(level))[0] == pytest.approx(level, abs=1e-6)
    model = mm.Hawkes(priors={"excitation": Horseshoe(0.2)}, fixed={"rate": 1, "decay": 1})
    density = LogDensity(Program(Likelihood.of(model._structure, EVENTS)))
    for x in (1e-4, 0.3, 20):
        expected = np.log(np.log1p((0.2 / x) ** 2) / (np.pi * 0.2) * x)
        assert density.log_prior(np.log([x]))[0] == pytest.approx(expected)
    assert density.log_prior(np.array([-500.0]))[0] == pytest.approx(-492.6, abs=0.1)


@pytest.mark.parametrize("count", [2, 10, 40])
def test_the_default_prior_is_mostly_stable_however_many_the_types(count):
    events = mm.Events(np.arange(80.0), marks={"kind": np.arange(80) % count})
    likelihood = Likelihood.of(mm.Hawkes(types="kind")._structure, events)
    draws = prior_draws(likelihood, 100, np.random.default_rng(1))
    radii = [np.abs(np.linalg.eigvals(each["branching_ratio"][0])).max() for each in draws]
    assert np.mean(np.less(radii, 1)) > 0.7
