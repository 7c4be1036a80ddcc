import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pystan_mm as mm
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from pystan_mm.stan.embedded import Embedded
from pystan_mm.terms import Brownian, OrnsteinUhlenbeck, Seasonal, Spline, Steps, Trend
from tests.terms.cases import CASES, END, THREE, TWO, solved

EVENTS = mm.Events([0.4, 1.1, 1.15, 3, 6.2, 9.9], start=0, end=10)


@pytest.mark.parametrize("name", CASES)
def test_python_and_stan_match_an_ode_solver(name):
    case = CASES[name]
    events = case.model.simulate(case.params, end=END, seed=1).events
    expected, gaps, _ = solved(case, events)
    assert case.model.log_likelihood(events, case.params) == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(case.model.rescaled_gaps(events, case.params), gaps, atol=1e-9)
    tolerance = {"marked": 1e-5, "mmhp": 1e-5, "three states": 2e-7}.get(name, 1e-8)
    in_stan = case.model.log_likelihood(events, case.params, engine="embedded")
    assert in_stan == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("engine", [None, "embedded"])
def test_closed_forms(engine):
    times, count = EVENTS.times, len(EVENTS)
    waves = np.cos(np.pi * times) * 0.6 + np.sin(np.pi * times) * 0.8
    forms = [
        (Trend(), {"trend": 0.3}, 0.3 * times.sum() - 2 * np.expm1(3) / 0.3),
        (Seasonal(2), {"seasonal": [0.6, 0.8]}, waves.sum() - 20 * special.i0(1)),
        # The event at 3 has the new level.
        (Steps([3, 7]), {"steps": [1, -1]}, 2 - 1 - 2 * (3 + 4 * np.e + 3 / np.e)),
    ]
    for term, params, rest in forms:
        value = mm.Poisson(rate=term).log_likelihood(EVENTS, {"rate": 2, **params}, engine)
        assert value == pytest.approx(count * np.log(2) + rest, abs=1e-8)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["start", "end", "both", "neither"]))
def test_terms_of_zero_leave_the_plain_models(seed, bounds):
    rng = np.random.default_rng(seed)
    window = {"start": -1.0} if bounds in ("start", "both") else {}
    window |= {"end": 11.0} if bounds in ("end", "both") else {}
    events = [
        mm.Events(rng.uniform(0, 10, size).round(1), **window, ties="keep") for size in (9, 1, 4)
    ]
    excited = {"excitation": 1.1, "decay": 2}
    for family, params in (
        (mm.Hawkes, {"rate": 1, **excited}),
        (mm.MMPP, {"rate": [1, 4], "generator": TWO}),
        (mm.MMHP, {"rate": [1, 4], "generator": TWO, **excited}),
    ):
        model, zeros = family(rate=Seasonal(3) + Trend()), {"seasonal": [0, 0], "trend": 0}
        plain = family().log_likelihood(events, params)
        assert model.log_likelihood(events, params | zeros) == pytest.approx(plain, abs=1e-9)


@pytest.mark.parametrize("name", ["poisson", "steps", "mmhp"])
def test_trials_are_windows_on_one_axis(name):
    case = CASES[name]
    trials = [case.model.simulate(case.params, end=END, seed=seed).events for seed in (2, 3)]
    trials.append(mm.Events([], start=4, end=9))
    expected = sum(solved(case, each)[0] for each in trials)
    assert case.model.log_likelihood(trials, case.params) == pytest.approx(expected, abs=1e-9)
    in_stan = case.model.log_likelihood(trials, case.params, engine="embedded")
    assert in_stan == pytest.approx(expected, abs=1e-5)


def test_a_long_silence_does_not_underflow():
    model, events = mm.MMPP(3, rate=Steps([50])), mm.Events([1, 2, 999], start=0, end=1000)
    params = {"rate": [3, 6, 9], "generator": THREE}
    plain = mm.MMPP(3).log_likelihood(events, params)
    for engine in (None, "embedded"):
        assert model.log_likelihood(events, params | {"steps": 0}, engine) == pytest.approx(plain)


def test_unix_seconds_give_the_same_likelihood():
    model, shift = mm.Poisson(rate=Trend() + Seasonal(2)), 1.7e9
    params = {"rate": 2, "trend": 0.1, "seasonal": [0.6, 0.8]}
    later = mm.Events(EVENTS.times + shift, shift, shift + 10)
    expected = model.log_likelihood(EVENTS, params)
    assert model.log_likelihood(later, params) == pytest.approx(expected, abs=1e-5)


def test_the_two_forms_of_the_program_agree():
    case = CASES["mmhp"]
    data = case.model.stan_data(case.model.simulate(case.params, end=END, seed=1).events)
    forms = [Embedded(case.model.stan_code(name), data) for name in ("embedded", "cmdstan")]
    position = np.random.default_rng(1).normal(0, 0.3, forms[0].size)
    (first, slope), (second, other) = (form.log_density(position) for form in forms)
    assert first == pytest.approx(second, abs=1e-9)
    np.testing.assert_allclose(slope, other, atol=1e-8)


def laws():
    lags = np.abs(np.subtract.outer(*[np.linspace(0, 10, 6)] * 2))
    bends = np.diff(np.eye(8), 2, axis=0)
    typical = np.trace(np.linalg.pinv(bends.T @ bends)) / 8
    line = np.linspace(-0.5, 0.5, 8)

    def reverting(x, sd, reversion):
        return stats.multivariate_normal.logpdf(x, None, sd**2 * np.exp(-reversion * lags))

    def brownian(x, volatility):
        steps = stats.norm.logpdf(np.diff(x), 0, volatility * np.sqrt(2)).sum()
        return steps + stats.norm.logpdf(x.mean(), 0, 0.01)

    def spline(x, sd):
        bent = stats.norm.logpdf(bends @ x, 0, sd / np.sqrt(typical)).sum()
        return bent + stats.norm.logpdf([x.mean(), x @ line / (line @ line)], 0, [0.01, 2]).sum()

    return [(OrnsteinUhlenbeck(6), reverting), (Brownian(6), brownian), (Spline(6), spline)]


@pytest.mark.parametrize(("term", "law"), laws())
def test_the_program_gives_a_curve_its_law(term, law):
    density = LogDensity(Program(Likelihood.of(mm.Poisson(rate=term)._structure, EVENTS)))
    effect, rng = density.program.likelihood.structure.terms[0], np.random.default_rng(1)
    size, differences = effect.part._size, []
    for position in rng.normal(0, 0.7, (3, density.engine.size)):
        shifts = np.vstack([np.zeros(len(position)), np.eye(len(position))[-size:]])
        params, *moved = density.params(position + shifts)
        jacobian = np.linalg.slogdet([each[effect.name] - params[effect.name] for each in moved])[1]
        roughness = [params[name].item() for name in effect.roughness_names]
        in_stan = density.log_penalised(position)[0] - density.log_likelihood(position)[0]
        differences.append(in_stan - law(params[effect.name], *roughness) - jacobian)
        np.testing.assert_allclose(density.position(params), position, atol=1e-9)
    assert np.ptp(differences) < 1e-8
