import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pystan_mm as mm
from pystan_mm.data import as_windows
from pystan_mm.data.packing import pack_windows, unpack_windows
from pystan_mm.events.posterior.filtering import fixed_filter
from tests.fits.known import CASES, EVENTS, MARKED, MARKS, MMHP, MMPP, TIMES, Solved, known_fit


@pytest.mark.parametrize("case", CASES)
def test_updates_match_an_ode_solver(case):
    model, params = CASES[case]
    online, solved = fixed_filter(model._structure, params, start=0), Solved(model, EVENTS, params)
    marks = MARKS if case == "mmmpp" else [None] * len(TIMES)
    probs = {time: online.update(time, mark) for time, mark in zip(TIMES, marks, strict=True)}
    probs[5] = online.state_probs(5)
    for time, found in probs.items():
        np.testing.assert_allclose(found, solved.filtered(time), atol=1e-8)
    assert online.time == 4.3


@given(st.lists(st.sampled_from([0, 0.1, 1, 400]), min_size=2, max_size=8), st.data())
def test_going_on_from_a_fit_is_the_same_as_fitting_the_longer_window(gaps, data):
    times, cut = np.cumsum(gaps), data.draw(st.integers(1, len(gaps) - 1))
    draws = MMHP, MMHP | {"rate": [1, 2]}
    fit = known_fit(mm.MMHP(), mm.Events(times[:cut], ties="keep"), *draws)
    whole = known_fit(mm.MMHP(), mm.Events(times, ties="keep"), *draws).state_probs(times[-1])
    for online, new in ((fit.filter(), times[cut:]), (fit.filter(fresh=True), times)):
        probs = [online.update(time) for time in new]
        np.testing.assert_allclose(probs[-1], whole.iloc[0, 1:], atol=1e-9)


def test_memory_does_not_grow():
    online, sizes = fixed_filter(mm.MMHP()._structure, MMHP), set()
    for time in range(200):
        online.update(time)
        sizes.add(len(pickle.dumps(online)))
    assert max(sizes) - min(sizes) < 100


@pytest.mark.parametrize(
    ("time", "marks", "message"),
    [
        (4.5, 1.0, "4.5 is before 5"),
        (np.nan, 1.0, "finite"),
        ([6, 7], 1.0, "one time"),
        (6, "big", "is text"),
        (6, {"size": 1}, "a value for each of"),
        (6, [1, 2], "a value for each of"),
    ],
)
def test_a_refused_event_loses_nothing(time, marks, message):
    fit = known_fit(CASES["mmmpp"][0], EVENTS, MARKED)
    online = fit.filter()
    with pytest.raises(mm.InputError, match=message):
        online.update(time, marks)
    assert online.update(5.5, 1).tolist() == fit.filter().update(5.5, {"mark": 1}).tolist()


def test_several_marks_may_be_missing_or_impossible():
    model = mm.MMMPP(marks={"n": mm.marks.Poisson(), "k": mm.marks.Categorical(["a", "b", "c"])})
    params = MMPP | {"n_mean": [1, 2], "k_probs": [[0.5, 0.5, 0], [0.25, 0.75, 0]]}

    def odds(marks):
        probs = fixed_filter(model._structure, params).update(0, marks)
        return probs[1] / probs[0] / (0.4 / 0.6)

    assert odds(None) == odds({"n": np.nan, "k": np.nan}) == pytest.approx(1)
    assert odds({"k": "a"}) == pytest.approx(0.5)
    assert odds([3, "b"]) == pytest.approx(8 / np.e * 1.5)
    with pytest.raises(mm.InputError, match="impossible"):
        odds({"k": "c"})


def test_dates_and_a_forecast_from_the_time_reached():
    events = mm.Events(["2024-01-01", "2024-01-02"], unit="day")
    online = fixed_filter(mm.MMHP()._structure, MMHP, events)
    online.update("2024-01-02 06:00")
    assert online.time == pd.Timestamp("2024-01-02 06:00")
    assert repr(online).startswith("Filter at 2024-01-02 06:00:00: p_0 = ")
    forecast = online.forecast("12 h", draws=1000, seed=1)
    longer = mm.Events([0, 1, 1.25], 0)
    solved = Solved(mm.MMHP(), longer, MMHP)
    silent = (online.state_probs() @ solved.silence(1.25, 1.75)).sum()
    assert (forecast.start, np.mean(forecast.counts == 0)) == pytest.approx(
        (1.25, silent), abs=0.05
    )


def test_conflicting_options_are_refused():
    fit = known_fit(mm.MMPP(), [EVENTS, EVENTS], MMPP)
    for call, message in [
        (fit.filter, "Choose one with window"),
        (lambda: fit.filter(window=0, start=1), "fresh=True"),
        (lambda: fit.filter(window=0).update(6, 1.0), "no marks"),
        (lambda: fit.filter(fresh=True).forecast(1), "not begun"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("unit", "number"),
    [(unit, 1_700_000_160_000) for unit in ("millisecond", "second", "day")]
    + [("second", 1_700_000_160), ("hour", 20231115), ("day", 45246)],
)
def test_a_date_written_as_a_files_number_is_refused(unit, number):
    events = mm.read_events({"time": [1_700_000_000_000, 1_700_000_100_000]}, unit=unit)
    online = fixed_filter(mm.MMPP()._structure, MMPP, events)
    before = repr(online)
    with pytest.raises(mm.InputError, match=f"counts {unit}s since 2023-11-14.*Give a date"):
        online.update(number)
    assert repr(online) == before
    online.update(pd.Timestamp(1_700_000_160_000, unit="ms", tz="UTC"))
    assert online.time == pd.Timestamp("2023-11-14 22:16:00Z")


def test_unix_seconds_stay_the_users_own_numbers():
    events = mm.read_events({"time": [1_700_000_000, 1_700_000_100]})
    online = fixed_filter(mm.MMPP()._structure, MMPP, events)
    online.update(1_700_000_160)
    assert online.time == pd.Timestamp("2023-11-14 22:16:00Z")


def test_a_bare_date_is_refused_after_a_fit_to_several_offsets():
    times = ["2024-10-26T12:00+02:00", "2024-10-29T12:00+01:00"]
    events = mm.read_events({"time": times}, unit="day")
    fit = known_fit(mm.MMPP(), events, MMPP)
    for call in (fit.state_probs, fit.filter().update):
        with pytest.raises(mm.InputError, match="several UTC offsets"):
            call("2024-10-28 12:00")
    assert fit.state_probs("2024-10-28 12:00+01:00").time[0] == pd.Timestamp("2024-10-28 11:00Z")


def test_the_last_stamp_is_taken_again_after_its_ties_were_spread():
    with pytest.warns(mm.DataWarning, match="tied"):
        events = mm.Events(["2024-03-01", "2024-03-02", "2024-03-04", "2024-03-04"], unit="day")
    stored = unpack_windows(*pack_windows(as_windows(events))).events[0]
    online = known_fit(mm.MMHP(), stored, MMHP).filter()
    with pytest.raises(mm.InputError, match="before 2024-03-04 00:00:00,"):
        online.update("2024-03-03 23:00")
    longer = mm.Events([*events.times, 3.25], ties="keep")
    expected = known_fit(mm.MMHP(), longer, MMHP).state_probs(3.25).iloc[0, 1:]
    np.testing.assert_allclose(online.update("2024-03-04"), expected, atol=1e-9)
    online.update("2024-03-05")
    with pytest.raises(mm.InputError, match="before 2024-03-05"):
        online.update("2024-03-04")
