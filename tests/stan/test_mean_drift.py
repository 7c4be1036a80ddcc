"""An optimiser cannot profit from the two-state MMHP's program, whose cost stays bounded."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pystan_mm as mm
from benchmarks.maxima import CASES, trial
from pystan_mm.events.description.dynamics import dynamics_of
from pystan_mm.events.description.values import checked_params
from pystan_mm.events.fitting.accuracy import largest, refined
from pystan_mm.events.numerics import recursions
from pystan_mm.events.numerics.substeps import Substeps, log_mean_drift
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from tests.slow import cases_of

MODEL, TRUTH, _ = CASES["2-state MMHP"]
EVENTS = MODEL.simulate(TRUTH, 30, seed=1).events
LIKELIHOOD = MODEL._estimable(EVENTS)
FACTOR = st.floats(-2, 2).map(lambda power: 10**power)


def values(low, step, up, down, ratio, decay):
    params = {"rate": [low, low + step], "generator": [[-up, up], [down, -down]]}
    return checked_params(MODEL._structure, params | {"branching_ratio": ratio, "decay": decay})


@pytest.fixture(scope="module")
def coarsest():
    gap = LIKELIHOOD.timeline.gap
    steps = np.arange(len(gap)) + 1
    grid = {"M": len(gap), "owner": steps, "last": steps, "elapsed": 0 * gap, "width": gap}
    return LogDensity(Program(LIKELIHOOD), grid)


@given(st.tuples(*[FACTOR] * 6))
def test_the_coarsest_grid_is_never_above_the_exact_value(coarsest, factors):
    params = values(*factors)
    found = coarsest.log_likelihood(coarsest.position(params))[0]
    assert found <= LIKELIHOOD.log_likelihood(params) + 1e-6


@given(st.tuples(*[FACTOR] * 6), FACTOR, FACTOR)
def test_every_entry_is_a_lower_bound_and_the_quick_one_is_near(factors, level, width):
    params, levels, width = values(*factors), np.array([[0, level]]), np.array([width])
    exact = dynamics_of(params, mm.MMHP()._structure).log_silence(levels, width)
    one = log_mean_drift(
        dynamics_of(params, mm.MMHP()._structure),
        levels,
        Substeps(np.zeros(1, int), 0 * width, width),
    )
    assert (one <= exact + 1e-8).all()
    if level / params["decay"][0] < 10:
        assert_allclose(
            dynamics_of(params, mm.MMHP()._structure, quick=True).log_silence(levels, width),
            exact,
            atol=2e-3,
        )


@pytest.mark.parametrize("name", ["2-state MMHP", "3-state MMHP"])
def test_the_quick_likelihood_gives_the_exact_states(name):
    model, truth, _ = CASES[name]
    likelihood, params = model._bind(model.simulate(truth, n_events=500, seed=1).events, truth)
    quick, exact = (likelihood.factors(params, quick=each) for each in (None, False))
    assert (quick.log_silence != exact.log_silence).any()
    assert_allclose(*map(recursions.smoothed_probs, (quick, exact)), atol=2e-5)
    assert_allclose(*(recursions.filtered(f).log_survival for f in (quick, exact)), atol=1e-4)


@pytest.mark.parametrize("extreme", [(1, 1, 1e15, 1e15, 1, 1), (1, 1, 1, 1, 1e150, 1e-150)])
def test_the_program_rejects_what_rounding_would_decide(coarsest, extreme):
    assert coarsest.log_posterior(coarsest.position(values(*extreme)))[0] == -np.inf


@pytest.mark.parametrize("ratio", [0.5, 50, 5000])
def test_the_substeps_stay_few_however_strong_the_excitation(coarsest, ratio):
    position = coarsest.position(values(0.3, 1.7, 0.1, 0.4, ratio, 0.02))
    density, error = refined(coarsest, position[None], largest, 0.02)
    assert error <= 0.02
    assert density.data["M"] < 15 * len(EVENTS)


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.parametrize("seed", cases_of([1, 2, 4, 6], [2, 4]))
def test_mle_reaches_the_truth_and_the_nested_models(seed):
    assert trial("2-state MMHP", seed)[0] < 0.01
