import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.events.posterior import smoothing
from tests.fits.known import CASES, EVENTS, MMHP, MMPP, Solved, known_fit

TIMES = [5.0, 0.0, 0.3, 0.9, 0.95, 2.5, 4.3]


@pytest.mark.parametrize("case", CASES)
def test_probabilities_and_intensity_match_an_ode_solver(case):
    model, params = CASES[case]
    fit, solved = known_fit(model, EVENTS, params), Solved(model, EVENTS, params)
    probs = np.array([solved.smoothed(time) for time in TIMES])
    table = fit.state_probs(TIMES)
    assert table.time.tolist() == TIMES
    np.testing.assert_allclose(table.filter(like="p_"), probs, atol=1e-8)
    mean = (probs * [solved.intensity(time) for time in TIMES]).sum(axis=1)
    np.testing.assert_allclose(fit.intensity(TIMES)["mean"], mean, rtol=1e-8)


def test_the_band_covers_the_state_and_the_parameters(monkeypatch):
    rates = np.linspace(1, 2, 101)
    fit = known_fit(mm.Poisson(), EVENTS, *({"rate": rate} for rate in rates))
    assert fit.intensity(1, prob=0.9).iloc[0].tolist() == pytest.approx([1, 1.5, 1.05, 1.95])
    fit = known_fit(mm.MMPP(), EVENTS, *[MMPP] * 40)
    table, high = fit.intensity(prob=0.8), fit.state_probs().p_1
    assert set(table.upper[high > 0.13]) == {4} == set(table.lower[high > 0.93])
    assert set(table.upper[high < 0.07]) == {0.4} == set(table.lower[high < 0.87])
    monkeypatch.setattr(smoothing, "_BATCH", 8000)
    pd.testing.assert_frame_equal(fit.intensity(prob=0.8), table)


def test_a_very_long_gap_keeps_its_probabilities():
    fit = known_fit(mm.MMHP(), mm.Events([1, 1e5], 0, 1e5 + 1), MMHP)
    values, vectors = np.linalg.eig(drift := MMHP["generator"] - np.diag(MMHP["rate"]))
    left = np.linalg.inv(vectors)[values.argmax()]
    assert left @ drift == pytest.approx(values.max() * left)
    assert fit.state_probs(5e4).iloc[0, 1:].tolist() == pytest.approx(
        left * vectors[:, values.argmax()]
    )


def test_windows_are_independent_and_take_the_times_inside_them():
    windows = {"a": EVENTS, "empty": mm.Events([], 4, 9), "lone": mm.Events([20.0], marks=[1])}
    fit = known_fit(mm.MMHP(), windows, MMHP)
    table = fit.state_probs([1, 4.5, 8, 20])
    assert table.window.tolist() == ["a", "a", "empty", "empty", "lone"]
    for label, rows in table.groupby("window"):
        alone = known_fit(mm.MMHP(), windows[label], MMHP).state_probs(rows.time)
        np.testing.assert_allclose(rows.p_1, alone.p_1)
        pd.testing.assert_frame_equal(fit.state_probs(rows.time, window=label), alone)
    assert table.p_1.iloc[-1] == pytest.approx(0.4)
    spans = fit.intensity().groupby("window").time.agg(["min", "max"])
    assert spans.to_numpy().tolist() == [[0, 5], [4, 9], [20, 20]]


def test_dates_go_in_and_come_out():
    zero = pd.Timestamp("2024-03-30", tz="Europe/Berlin")
    dates = zero + pd.to_timedelta([1, 5, 30], unit="h")
    fit = known_fit(mm.MMPP(), mm.Events(dates, zero, "2024-04-01", unit="day"), MMPP)
    grid = fit.state_probs()
    assert grid.time.iloc[-1] == pd.Timestamp("2024-04-01", tz="Europe/Berlin")
    np.testing.assert_allclose(fit.state_probs(grid.time).p_1, grid.p_1, atol=1e-10)
    pd.testing.assert_frame_equal(fit.state_probs("2024-03-30 12:00"), fit.state_probs(0.5))
    assert fit.state_probs([]).shape == (0, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [1, 6]}, r"times\[1\] is 6, which is outside the window, 0 to 5"),
        ({"times": [np.nan]}, "finite"),
        ({"times": "2024-01-01"}, "plain numbers"),
        ({"window": "b"}, "no window 'b'"),
        ({"draws": 0}, "draws"),
        ({"prob": 95}, "prob"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mm.InputError, match=message):
        known_fit(mm.MMPP(), EVENTS, MMPP).intensity(**options)
