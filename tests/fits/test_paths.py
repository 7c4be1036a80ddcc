import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import pystan_mm as mm
from tests.fits.known import CASES, EVENTS, MMHP, MMPP, Solved, known_fit


def held_at(table, time):
    return table.state[(table.start <= time) & (time < table.end)].to_numpy()


@pytest.mark.parametrize("case", ["mmmpp", "mmhp", "mmhp3"])
@pytest.mark.slow
def test_sampled_paths_have_the_joint_law_of_the_ode(case):
    model, params = CASES[case]
    # Copies of one window give independent paths in one pass.
    table = known_fit(model, [EVENTS] * 3000, params).sample_paths(1, seed=1)
    solved = Solved(model, EVENTS, params)
    for first, second in [(0.0, 0.5), (1.05, 1.4), (2.0, 3.9), (3.99, 4.9)]:
        expected = 3000 * solved.joint(first, second).ravel()
        pairs = held_at(table, first) * model.states + held_at(table, second)
        assert stats.chisquare(np.bincount(pairs, minlength=len(expected)), expected).pvalue > 1e-3
    if case == "mmhp3":
        follows = table.window.diff() == 0
        assert not (follows & (table.state.shift() == 0) & (table.state == 2)).any()


def test_uninformative_events_leave_the_chain_its_own_switching_rate():
    params = {"rate": [1, 1], "generator": [[-20, 20], [30, -30]]}
    table = known_fit(mm.MMPP(), [EVENTS] * 20, params).sample_paths(1, seed=2)
    inner = table[table.start < 4]
    scaled = (inner.end - inner.start) * np.array([20, 30])[inner.state]
    assert len(scaled) > 1500
    assert stats.kstest(scaled, "expon").pvalue > 0.01


def test_paths_tile_every_window_and_repeat_with_the_seed():
    fit = known_fit(mm.MMHP(), [EVENTS, mm.Events([], 0, 9), mm.Events([2.0], marks=[1])], MMHP)
    table = fit.sample_paths(3, seed=1)
    assert list(table) == ["window", "draw", "start", "end", "state"]
    lengths = (table.end - table.start).groupby([table.draw, table.window]).sum()
    np.testing.assert_allclose(lengths, [5, 9, 0] * 3)
    assert table.equals(fit.sample_paths(3, seed=1))
    assert not table.equals(fit.sample_paths(3, seed=2))
    assert fit.bouts().groupby("window").events.sum().tolist() == [6, 0, 1]


def test_a_change_point_switches_once():
    model = mm.MMPP(initial=[1, 0])
    params = {"rate": [0.1, 5], "generator": [[-0.2, 0.2], [0, 0]]}
    fit = known_fit(model, mm.Events(np.linspace(10, 13, 20), 0, 13), params)
    assert fit.sample_paths(10).state.tolist() == [0, 1] * 10
    assert fit.bouts().events.tolist() == [0, 20]


def test_the_switch_falls_where_the_bridge_is_even():
    events = mm.Events([0, 0.05, 0.1, 0.15, 0.2, 6])
    params = MMPP | {"initial": [0.5, 0.5], "generator": [[-0.1, 0.1], [0.3, -0.3]]}
    assert mm.MMPP().viterbi(events, params).tolist() == [1, 1, 1, 1, 1, 0]
    bouts = known_fit(mm.MMPP(), events, params).bouts()
    assert bouts[["state", "events"]].to_numpy().tolist() == [[1, 5], [0, 1]]
    drift, switch = params["generator"] - np.diag(params["rate"]), bouts.end[0]
    weights = expm(drift * (switch - 0.2))[1] * expm(drift * (6 - switch))[:, 0]
    assert weights[0] == pytest.approx(weights[1], rel=1e-5)


@pytest.mark.parametrize("case", ["mmpp", "mmhp", "mmhp3"])
def test_the_path_is_the_mode_between_viterbi_states(case):
    model, params = CASES[case]
    events = model.simulate(params, n_events=12, seed=3).events
    path, states = known_fit(model, events, params).path(), model.viterbi(events, params)
    solved, times = Solved(model, events, params), events.times
    for k in range(len(times) - 1):
        for time in times[k] + np.array([0, 0.13, 0.55, 0.96]) * (times[k + 1] - times[k]):
            whole, first = solved.silence(times[k], times[k + 1]), solved.silence(times[k], time)
            weights = first[states[k]] * np.linalg.solve(first, whole)[:, states[k + 1]]
            assert held_at(path, time) == [weights.argmax()]


def test_a_long_silence_between_busy_events_is_a_quiet_bout():
    burst = np.linspace(0, 1, 9)
    fit = known_fit(mm.MMPP(), mm.Events([*burst, *(burst + 9)]), MMPP)
    assert fit.bouts()[["state", "events"]].to_numpy().tolist() == [[1, 9], [0, 0], [1, 9]]


def test_path_error_matches_a_fine_grid_and_adds_over_windows():
    runs = [mm.MMPP().simulate(MMPP, 20, seed=seed) for seed in (1, 2)]
    fit = known_fit(mm.MMPP(), [run.events for run in runs], MMPP)
    grid, errors = np.arange(0.00005, 20, 0.0001), []
    for window, run in enumerate(runs):
        ours, truth = (
            table.state.to_numpy()[np.searchsorted(table.end, grid)]
            for table in (fit.path(window=window), run.path)
        )
        errors.append(fit.path_error(run.path, window=window))
        assert errors[-1] == pytest.approx(20 * np.abs(ours - truth).mean(), abs=2e-3)
    assert fit.path_error([run.path for run in runs]) == pytest.approx(sum(errors))
    assert fit.path_error(fit.path()) == 0
    with pytest.raises(mm.InputError, match="no path for the window 0"):
        fit.path_error(runs[0].path)
    with pytest.raises(mm.InputError, match="must cover the window, 0 to 20"):
        fit.path_error([(0, 10, 1)], window=0)


def test_bouts_show_dates_and_a_true_path_may_have_them():
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta([1, 2, 3, 4, 5, 200], unit="h")
    fit = known_fit(mm.MMPP(), mm.Events(dates, unit="day"), MMPP)
    bouts = fit.bouts()
    assert (bouts.start.iloc[0], bouts.end.iloc[-1]) == (dates[0], dates[-1])
    assert fit.path_error(bouts.assign(state=1 - bouts.state)) == pytest.approx(199 / 24)


def test_too_many_switches_are_refused():
    fit = known_fit(mm.MMPP(), EVENTS, MMPP | {"generator": [[-1e7, 1e7], [1e7, -1e7]]})
    with pytest.raises(mm.InputError, match="switches, and the limit"):
        fit.sample_paths()
