"""The stepwise kernel, against its definition with scipy's matrix exponential."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import expm, null_space

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.events.program.program import Program
from pystan_mm.stan.embedded import Embedded
from tests import oracle
from tests.fits.known import known_fit

MODEL = mm.MMHP(kernel="stepwise")
PARAMS = {"rate": [0.3, 1.0], "generator": [[-0.3, 0.3], [0.5, -0.5]]}
PARAMS |= {"excitation": [1.5], "decay": [3.0]}
EVENTS = mm.Events([0.4, 1.5, 1.5, 1.6, 1.8, 3.9], 0, 4.5, ties="keep")


def intensity(params, times, now):
    result, past = np.array(params["rate"], dtype=float), times[times < now]
    if len(past):
        ages = past.max() - past
        result[1:] += params["excitation"] * np.exp(-np.outer(params["decay"], ages)).sum(axis=1)
    return result


def silence(params, times, begin, finish):
    return expm(
        (params["generator"] - np.diag(intensity(params, times, finish))) * (finish - begin)
    )


def initial(params):
    law = null_space(np.transpose(params["generator"]))[:, 0]
    return law / law.sum()


def through(params, times, begin, finish):
    """The factors of (begin, finish]."""
    result = np.eye(len(params["rate"]))
    for a, b in pairwise(np.unique([begin, *times[(times > begin) & (times < finish)], finish])):
        result = result @ silence(params, times, a, b)
        result = result * intensity(params, times, b) ** (times == b).sum()
    return result


def forward(time, times=EVENTS.times):
    return initial(PARAMS) @ through(PARAMS, times, 0, time)


def smoothed(time):
    weights = forward(time) * through(PARAMS, EVENTS.times, time, EVENTS.end).sum(axis=1)
    return weights / weights.sum()


def path_weights(params, events):
    times = events.times
    start = times[0] if events.start is None else events.start
    end = times[-1] if events.end is None else events.end
    gaps = [silence(params, times, a, b) for a, b in pairwise([start, *times, end])]
    rates = np.array([intensity(params, times, time) for time in times])
    if events.start is None:
        rates[0] = 1
    weights = {}
    for path in product(range(len(params["rate"])), repeat=len(times)):
        row = initial(params) @ gaps[0]
        for event, state in enumerate(path):
            row = row[state] * rates[event, state] * gaps[event + 1][state]
        weights[path] = row.sum()
    return weights


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(2, 3))
@pytest.mark.slow
def test_the_likelihood_and_the_viterbi_path_against_every_path(seed, states):
    rng = np.random.default_rng(seed)
    params, model = oracle.random_params(states, True, rng), mm.MMHP(states, kernel="stepwise")
    windows = []
    for start, end in ((0, 3.5), (None, None), (0, None)):
        times = [0.05, 2.0, *rng.choice(rng.uniform(0.1, 3, 2), rng.integers(4))]
        windows.append(mm.Events(times, start, end, ties="keep"))
    weights = [path_weights(params, events) for events in windows]
    expected = sum(np.log(sum(each.values())) for each in weights)
    assert model.log_likelihood(windows, params) == pytest.approx(expected, abs=1e-10)
    for path, each in zip(model.viterbi(windows, params), weights, strict=True):
        assert each[tuple(path)] == pytest.approx(max(each.values()), rel=1e-10)


@pytest.mark.parametrize(("states", "engine"), [(2, "embedded"), (2, "cmdstan"), (3, "cmdstan")])
def test_both_stan_forms_with_ties_windows_and_a_long_gap(states, engine):
    params = oracle.random_params(states, True, np.random.default_rng(states))
    params["rate"], model = np.geomspace(0.3, 9, states), mm.MMHP(states, kernel="stepwise")
    times = np.cumsum([3, 4, 0.1, 0, 0, 0.02, 0.05, 5000, 0.1, 0.01, 0, 0.2, 3])
    windows = [mm.Events(times[:5], 0, ties="keep"), mm.Events([], 0, 1)]
    windows += [mm.Events(times[2:], end=6000, ties="keep")]
    likelihood, values = model._bind(windows, params)
    full, prior = (
        Embedded(model.stan_code(engine), model.stan_data(windows) | switches).evaluate(
            [Program(likelihood).point(values)]
        )
        for switches in ({}, {"prior_only": 1, "decode": 1})
    )
    value = (full.statistics["lp"] - prior.statistics["lp"]).item()
    assert value == pytest.approx(model.log_likelihood(windows, params), abs=1e-8)
    expected = np.concatenate(model.viterbi(windows, params))
    assert len(set(expected)) > 1
    assert_array_equal(prior.variables["state"].ravel(), expected)


def test_states_intensity_and_paths_between_events():
    fit, times = known_fit(MODEL, EVENTS, PARAMS), [0.2, 1.0, 1.5, 1.55, 3.0, 3.8, 4.4]
    probs = np.array([smoothed(time) for time in times])
    rates = np.array([intensity(PARAMS, EVENTS.times, time) for time in times])
    assert_allclose(fit.state_probs(times)["p_1"], probs[:, 1], rtol=1e-9)
    assert_allclose(fit.intensity(times)["mean"], (probs * rates).sum(axis=1), rtol=1e-9)
    paths = known_fit(MODEL, [EVENTS] * 300, PARAMS).sample_paths(10, seed=1)
    for time, prob in zip(times, probs[:, 1], strict=True):
        states = paths["state"][(paths["start"] <= time) & (time < paths["end"])]
        assert stats.binomtest(states.sum(), 3000, prob).pvalue > 0.001


def test_rescaled_gaps_and_residuals():
    times = EVENTS.times
    spans = list(pairwise([0, *times, EVENTS.end]))
    survival = [
        (forward(a) @ silence(PARAMS, times, a, b)).sum() / forward(a).sum() for a, b in spans
    ]
    # After the first of the tied events, the gap has no length whatever the state.
    assert_allclose(MODEL.rescaled_gaps(EVENTS, PARAMS), -np.log(survival[:-1]), atol=1e-12)
    table = known_fit(MODEL, EVENTS, PARAMS).residuals(7)
    assert table["expected"].sum() == pytest.approx(-np.log(survival).sum())


@pytest.mark.parametrize(("taken", "end"), [(0, 0.1), (2, 1.5), (3, 1.55), (5, 3.0)])
def test_the_filter_goes_on_from_any_point(taken, end):
    online = MODEL.filter(PARAMS, mm.Events(EVENTS.times[:taken], 0, end, ties="keep"))
    for time in EVENTS.times[taken:]:
        online.update(time)
    assert_allclose(online.state_probs(4.5), forward(4.5) / forward(4.5).sum(), rtol=1e-10)


def test_a_forecast_remembers_the_level_and_the_age_of_the_last_event():
    # Held in the active state, the first two waits are exponential with known rates.
    params = PARAMS | {"generator": [[-1, 1], [0, 0]], "initial": [0, 1], "rate": [0.1, 0.2]}
    params |= {"excitation": [0.5], "decay": [0.6]}
    times = np.linspace(0.1, 0.5, 5)
    forecast = MODEL.filter(params, mm.Events(times, 0, 4)).forecast(0.5, draws=4000, seed=1)
    first = intensity(params, times, 4)[1]
    assert stats.kstest(forecast.waits * first, "expon").pvalue > 0.001

    def alone(wait):
        return np.exp(-intensity(params, np.append(times, 4 + wait), 9)[1] * (0.5 - wait))

    single = stats.expon(scale=1 / first).expect(alone, ub=0.5)
    assert stats.binomtest((forecast.counts == 1).sum(), 4000, single).pvalue > 0.001


def test_simulated_events_rescale_to_exponentials_under_their_own_kernel_alone():
    params = oracle.random_params(3, True, np.random.default_rng(1))
    # The kernels differ where the excitation fades much within a gap.
    params |= {"decay": np.array([4.0, 9.0]), "excitation": np.array([3.0, 6.0])}
    model = mm.MMHP(3, kernel="stepwise")
    events = model.simulate(params, n_events=5000, seed=1).events
    assert stats.kstest(model.rescaled_gaps(events, params), "expon").pvalue > 0.01
    assert stats.kstest(mm.MMHP(3).rescaled_gaps(events, params), "expon").pvalue < 1e-6


def test_replicates_follow_the_kernel():
    fit = known_fit(MODEL, mm.Events([1], 0, 2000), PARAMS)
    events = fit.predictive(1, seed=1).events[0]
    assert MODEL.log_likelihood(events, PARAMS) > mm.MMHP().log_likelihood(events, PARAMS) + 20


@pytest.mark.slow
def test_the_command_line_fits_saves_and_reports_it(tmp_path, capsys):
    events = MODEL.simulate(PARAMS, n_events=400, seed=1).events
    np.savetxt(tmp_path / "events.csv", events.times)
    short = ["--engine=embedded", "--warmup=150", "--draws=150", "--chains=1", "--seed=1"]
    arguments = ["fit", "mmhp", str(tmp_path / "events.csv"), "--kernel=stepwise", "--start=0"]
    assert main([*arguments, *short, "--out", str(tmp_path / "out")]) == 0
    fit = mm.load(tmp_path / "out" / "fit.nc")
    assert fit.model == MODEL != mm.MMHP()
    assert "stepwise" in (tmp_path / "out" / "analysis.toml").read_text()
    assert "stepwise" in repr(fit.model)
    row = fit.summary().loc["branching_ratio[0]"]
    assert row["spin_lower"] < 0.5 < row["spin_upper"]
    assert fit.check().pvalue > 0.05
    assert MODEL.mle(events).log_likelihood > MODEL.log_likelihood(events, PARAMS)
    assert main(["render", "mmpp", "--kernel=stepwise"]) == 2
    assert "--kernel is for mmhp" in capsys.readouterr().err


def test_what_makes_no_sense_is_refused():
    with pytest.raises(mm.InputError, match="closed form: use the exact likelihood"):
        mm.MMHP(likelihood="variational", kernel="stepwise")
    with pytest.raises(mm.InputError, match=r"kernel.*exponential.*stepwise"):
        mm.MMHP(kernel="power")
