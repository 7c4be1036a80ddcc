import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import pystan_mm as mm
from tests.fits.known import CASES, EVENTS, HAWKES, MMPP, Solved, known_fit

BURST = mm.Events([1, 4.6, 4.8, 4.9], 0, 5, [0.0, 1.0, np.nan, 2.0])


@pytest.mark.parametrize("case", CASES)
def test_waits_follow_the_survival_function_even_past_the_horizon(case):
    model, params = CASES[case]
    forecast = known_fit(model, BURST, params).forecast(0.3, draws=1500)
    solved, edges = Solved(model, BURST, params), [0, 0.05, 0.15, 0.3, 0.6, 1.5]
    survival = [(solved.filtered(5) @ solved.silence(5, 5 + wait)).sum() for wait in edges]
    counts = np.histogram(forecast.waits, [*edges, np.inf])[0]
    assert stats.chisquare(counts, -1500 * np.diff([*survival, 0])).pvalue > 1e-3
    np.testing.assert_array_equal(
        forecast.cumulative > 0, forecast.waits[:, None] < forecast.times - 5
    )
    np.testing.assert_array_equal(forecast.cumulative[:, -1], forecast.counts)


def test_mmpp_counts_have_their_exact_law():
    counts = known_fit(mm.MMPP(), BURST, MMPP).forecast(1, draws=3000).counts
    rates = np.diag(MMPP["rate"])
    counting = np.kron(np.eye(6), MMPP["generator"] - rates) + np.kron(np.eye(6, k=1), rates)
    law = (
        (Solved(mm.MMPP(), BURST, MMPP).filtered(5) @ expm(counting)[:2]).reshape(6, 2).sum(axis=1)
    )
    expected = 3000 * np.append(law, 1 - law.sum())
    assert stats.chisquare(np.bincount(np.minimum(counts, 6)), expected).pvalue > 0.01


def test_events_at_the_very_end_excite_the_future():
    events = mm.Events([1.0, 2.0, 2.0], ties="keep")
    counts = known_fit(mm.Hawkes(), events, HAWKES).forecast(2, draws=3000).counts
    now, settled, fading = 0.5 + 1.2 * (2 + np.exp(-2)), 0.5 / (1 - 0.6), 2 - 1.2
    mean = 2 * settled + (now - settled) * -np.expm1(-2 * fading) / fading
    assert counts.mean() == pytest.approx(mean, abs=3 * stats.sem(counts))


def test_the_spread_includes_the_parameters():
    forecast = known_fit(mm.Poisson(), EVENTS, {"rate": 1}, {"rate": 100}).forecast(10, draws=200)
    assert np.mean(forecast.counts > 500) == 0.5
    count = forecast.summary(0.8).loc["count"]
    assert count.lower < 10 < 1000 < count.upper
    assert "Forecast from 5 to 15" in repr(forecast)


def test_a_process_that_falls_silent_waits_for_ever():
    params = {"rate": [0, 1], "generator": [[0, 0], [1, -1]], "initial": [0, 1]}
    forecast = known_fit(mm.MMPP(), mm.Events([1, 2]), params).forecast(1, draws=400)
    assert np.isinf(forecast.waits).mean() == pytest.approx(0.5, abs=0.08)
    assert forecast.summary().loc["wait", "upper"] == np.inf


@pytest.mark.parametrize(
    "horizon",
    [
        1.5,
        "1.5",
        "36 hours",
        "36h",
        dt.timedelta(hours=36),
        pd.Timedelta("36h"),
        np.timedelta64(36, "h"),
    ],
)
def test_a_horizon_may_be_a_duration(horizon):
    events = mm.Events(["2024-01-01", "2024-01-03"], unit="day")
    forecast = known_fit(mm.MMPP(), events, MMPP).forecast(horizon, draws=5)
    assert (forecast.start, forecast.horizon) == (2, 1.5)
    assert "to 2024-01-04 12:00" in repr(forecast)


@pytest.mark.parametrize("horizon", [0, -1, np.inf, np.nan, None, True, "soon", "3 m", "2 days"])
def test_bad_horizons_are_refused(horizon):
    with pytest.raises(mm.InputError, match="horizon must be"):
        known_fit(mm.MMPP(), EVENTS, MMPP).forecast(horizon)


def test_several_windows_need_a_choice_and_seeds_repeat():
    fit = known_fit(mm.MMPP(), {"a": EVENTS, "b": mm.Events([], 0, 9)}, MMPP)
    with pytest.raises(mm.InputError, match=r"Choose one with window.*'a', 'b'"):
        fit.forecast(1)
    first, again, other = (fit.forecast(1, window="b", draws=9, seed=seed) for seed in (3, 3, 4))
    assert first.start == 9
    assert first.waits.tolist() == again.waits.tolist() != other.waits.tolist()


def test_an_explosion_is_an_error_that_names_the_limit():
    fit = known_fit(mm.Hawkes(), EVENTS, HAWKES | {"excitation": 2.4})
    with pytest.raises(mm.InputError, match=r"limit of 1,000,000 events.*ratio of 1\.2"):
        fit.forecast(1e6)
