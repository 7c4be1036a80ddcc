import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm

import pystan_mm as mm
from pystan_mm.events.numerics.recursions import smoothed_probs
from tests import oracle

MMPP = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
MMHP = MMPP | {"rate": [0.5, 1.5], "excitation": [0.5], "decay": [0.75]}


@given(oracle.small_problems())
def test_likelihood_viterbi_and_smoother_match_enumeration(problem):
    params, events = problem
    model, weights = oracle.model_for(params), oracle.path_weights(params, events)
    total = sum(weights.values())
    assert model.log_likelihood(events, params) == pytest.approx(np.log(total), abs=1e-8)
    best = weights[tuple(model.viterbi(events, params))]
    assert best == pytest.approx(max(weights.values()), rel=1e-8)

    expected = np.zeros((len(events), model.states))
    for path, weight in weights.items():
        expected[np.arange(len(events)), list(path)] += weight / total
    likelihood, values = model._bind(events, params)
    assert_allclose(smoothed_probs(likelihood.factors(values))[:-1], expected, atol=1e-8)


@settings(max_examples=15)
@given(oracle.small_problems())
def test_a_rescaled_gap_is_the_log_likelihood_lost_by_staying_silent(problem):
    params, given_events = problem
    times = np.unique(given_events.times)
    expected = []
    for count, time in enumerate(times):
        so_far = oracle.log_likelihood(params, mm.Events(times[:count], 0)) if count else 0
        expected.append(so_far - oracle.log_likelihood(params, mm.Events(times[:count], 0, time)))
    gaps = oracle.model_for(params).rescaled_gaps(mm.Events(times, 0, 4), params)
    assert_allclose(gaps, expected, atol=1e-8)


@settings(max_examples=25)
@given(oracle.small_problems())
def test_stan_gives_the_same_number(problem):
    params, events = problem
    value = oracle.model_for(params).log_likelihood(events, params, engine="embedded")
    exact_mmhp = "decay" in params and "generator" in params
    expected = oracle.log_likelihood(params, events)
    assert value == pytest.approx(expected, abs=1e-4 if exact_mmhp else 1e-6)


@given(oracle.small_problems())
def test_the_bound_is_below_the_exact_likelihood(problem):
    params, events = problem
    states = len(params["rate"])
    if states == 1:
        params, states = MMHP, 2
    params = {"excitation": np.ones(states - 1), "decay": np.ones(states - 1)} | params
    bound = mm.MMHP(states, "variational").log_likelihood(events, params)
    assert bound < mm.MMHP(states).log_likelihood(events, params)


@given(oracle.small_problems())
def test_a_change_of_unit_changes_only_the_jacobian(problem):
    params, events = problem
    model, factor = oracle.model_for(params), 86_400.0
    start, end = (None if bound is None else bound * factor for bound in (events.start, events.end))
    seconds = mm.Events(events.times * factor, start, end, ties="keep")
    scaled = {name: v if name == "initial" else v / factor for name, v in params.items()}
    counted = len(events) - (events.start is None)
    assert model.log_likelihood(seconds, scaled) + counted * np.log(factor) == pytest.approx(
        model.log_likelihood(events, params), abs=1e-8
    )


@pytest.mark.parametrize("engine", [None, "embedded"])
@pytest.mark.parametrize("params", [MMPP, MMHP, {"rate": [1], "excitation": [1], "decay": [2]}])
def test_windows_are_independent(params, engine):
    model = oracle.model_for(params)
    long = model.simulate(params, n_events=30, seed=1).events
    windows = [mm.Events([], 0, 2), mm.Events([1.0]), long, mm.Events(long.times[:9], end=99)]
    apart = sum(model.log_likelihood(events, params) for events in windows)
    assert model.log_likelihood(windows, params, engine) == pytest.approx(apart, abs=1e-4)


def test_results_come_in_the_form_of_the_events():
    windows = {"empty": mm.Events([], 0, 2), "open": mm.Events([1, 1.1, 3])}
    paths, gaps = mm.MMPP().viterbi(windows, MMPP), mm.MMPP().rescaled_gaps(windows, MMPP)
    assert {name: len(path) for name, path in paths.items()} == {"empty": 0, "open": 3}
    assert_allclose(gaps["open"], mm.MMPP().rescaled_gaps(windows["open"], MMPP))
    assert [len(each) for each in mm.MMPP().rescaled_gaps([*windows.values()], MMPP)] == [0, 2]


def test_the_silence_after_the_last_event_is_data():
    short, long = (mm.MMPP().log_likelihood(mm.Events([1, 2, 3], end=e), MMPP) for e in (3, 100))
    slowest = np.linalg.eigvals(MMPP["generator"] - np.diag(MMPP["rate"])).max()
    assert long - short == pytest.approx(97 * slowest, abs=1)


def test_a_path_that_underflows_is_still_followed():
    params = {"rate": [1, 15], "generator": [[-1, 1], [0, 0]], "initial": [0, 1]}
    value = mm.MMPP().log_likelihood(mm.Events([400], 0, 401), params)
    assert value == pytest.approx(np.log(15) - 15 * 401, abs=1e-6)


@pytest.mark.parametrize(
    "params",
    [
        {"rate": [15, 2], "generator": [[-2, 2], [0.5, -0.5]]},
        {"rate": [0, 5], "generator": [[-2, 2], [0.5, -0.5]]},
        {"rate": [3, 3], "generator": [[-2, 2], [0.5, -0.5]]},
        {"rate": [1, 2], "generator": [[-1, 1], [0, 0]], "initial": [1, 0]},
        {"rate": [1, 2, 9], "generator": [[0, 0, 0], [1, -1, 0], [0, 2, -2]], "initial": [0, 0, 1]},
        MMHP | {"excitation": [0]},
    ],
    ids=["unordered", "silent state", "equal rates", "defective", "absorbing", "no excitation"],
)
@pytest.mark.parametrize("engine", [None, "embedded"])
def test_values_on_a_boundary(params, engine):
    events = mm.Events(np.linspace(0.2, 2, 5) ** 2, 0, 5)
    value = oracle.model_for(params).log_likelihood(events, params, engine)
    assert value == pytest.approx(oracle.log_likelihood(params, events), abs=1e-6)


@pytest.mark.parametrize("states", [2, 3, 5])
def test_many_events_agree_with_a_loop_of_matrix_exponentials(states):
    params = oracle.random_params(states, False, np.random.default_rng(states))
    params["initial"] = forward = np.full(states, 1 / states)
    model = oracle.model_for(params)
    events, expected = model.simulate(params, n_events=1003, seed=1).events, 0
    for gap in np.diff(events.times, prepend=0):
        forward = forward @ expm((params["generator"] - np.diag(params["rate"])) * gap)
        forward = forward * params["rate"]
        expected, forward = expected + np.log(forward.sum()), forward / forward.sum()
    assert model.log_likelihood(events, params) == pytest.approx(expected, abs=1e-8)
    assert model.log_likelihood(events, params, "embedded") == pytest.approx(expected, abs=1e-6)


def test_impossible_events():
    params = {"rate": [0, 1], "generator": [[0, 0], [1, -1]], "initial": [1, 0]}
    assert mm.MMPP().log_likelihood(mm.Events([1], 0, 2), params) == -np.inf
    with pytest.raises(mm.InputError, match=r"Event 0 .* impossible"):
        mm.MMPP().viterbi(mm.Events([1], 0, 2), params)


def test_rates_in_the_wrong_unit_are_refused_quickly():
    with pytest.raises(mm.InputError, match="same time unit"):
        mm.MMHP().log_likelihood(mm.Events([1, 50]), MMHP | {"rate": [1, 1e12]})


@pytest.mark.parametrize("params", [MMPP, MMHP, {"rate": [1], "excitation": [2], "decay": [3]}])
def test_simulated_gaps_rescale_to_exponentials(params):
    model = oracle.model_for(params)
    events = model.simulate(params, n_events=30_000, seed=1).events
    assert stats.kstest(model.rescaled_gaps(events, params), "expon").pvalue > 0.01
