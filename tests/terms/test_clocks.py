import datetime as dt

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.terms import Covariates, Seasonal, Spline, Steps, Trend

EVENTS = mm.Events([1, 2, 8], start=0, end=10)


def log_factor(term, params, time, start, end, unit="day"):
    """The term at one event: what that event adds to the log-likelihood at a rate of 1."""
    model, params = mm.Poisson(rate=term), {"rate": 1, **params}
    one, none = (mm.Events(times, start, end, unit=unit) for times in ([time], []))
    return model.log_likelihood(one, params) - model.log_likelihood(none, params)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "Australia/Lord_Howe"])
@pytest.mark.parametrize("day", ["2024-03-29", "2024-04-09"])
def test_a_season_follows_the_wall_clock(zone, day):
    time, start, end = (
        pd.Timestamp(text, tz=zone) for text in (f"{day} 04:00", "2024-03-28 17:23", "2024-04-11")
    )
    found = log_factor(Seasonal("1 day"), {"seasonal": [1, 0]}, time, start, end, unit="minute")
    assert found == pytest.approx(0.5, abs=1e-8)


def test_a_week_begins_on_monday():
    weekly = Seasonal(dt.timedelta(weeks=1)), {"seasonal": [1, 0]}
    assert log_factor(*weekly, "2024-05-06", "2024-05-01", "2024-05-09") == pytest.approx(1)


def test_windows_of_dates_keep_their_places_in_the_calendar():
    windows = [
        mm.Events([f"2024-01-{day} 12:00"], f"2024-01-{day}", f"2024-01-{day + 1}", unit="day")
        for day in (20, 10)
    ]
    model = mm.Poisson(rate=Trend() + Steps(["2024-01-15"]))
    integral = np.expm1(0.1) / 0.1 * (1 + np.exp(1 + 0.7))
    value = model.log_likelihood(windows, {"rate": 1, "trend": 0.1, "steps": 0.7})
    assert value == pytest.approx(0.05 + 1.05 + 0.7 - integral, abs=1e-9)


def test_covariates_come_from_files_and_indexed_frames(tmp_path):
    path = tmp_path / "weather.csv"
    path.write_text(
        "Datum;Wärme\n30.01.2024 00:00;280,5\n31.01.2024 00:00;290,5\n01.02.2024 00:00;285,5\n"
    )
    index = pd.date_range("2024-01-30", periods=3)
    for table in (path, pd.DataFrame({"Wärme": [280.5, 290.5, 285.5]}, index)):
        window = "2024-01-31 06:00", "2024-01-30", "2024-02-01"
        # The column's range leaves out 0, so its effect counts from its mean.
        assert log_factor(Covariates(table), {"Wärme": 0.1}, *window) == pytest.approx(0.5)


def test_a_stated_unit_of_the_covariates_is_converted():
    term = Covariates({"time": pd.to_timedelta([0, 1, 2], unit="min"), "on": [0, 1, 1]})
    assert log_factor(term, {"on": 0.3}, 70, 0, 120, unit="second") == pytest.approx(0.3)
    assert log_factor(term, {"on": 0.3}, 50, 0, 120, unit="second") == pytest.approx(0)


@pytest.mark.parametrize(
    ("times", "values", "span"),
    [
        ([0, 4, 7], [0, 1, 0], "from 7 to 10"),
        ([0.5, 4, 10], [0, 1, 0], r"from 0 to 0\.5"),
        ([0, 4, 6, 10], [0, None, 1, 0], "from 4 to 6"),
        ([20, 30], [0, 1], "from 0 to 10"),
    ],
)
def test_a_table_that_does_not_cover_the_window_is_refused(times, values, span):
    model = mm.Poisson(rate=Covariates({"time": times, "dose": values}))
    with pytest.raises(mm.InputError, match=f"'dose' has no value {span}"):
        model.fit(EVENTS)
    with pytest.raises(mm.InputError, match=span):
        model.simulate({"rate": 1, "dose": 0}, end=10)


def test_a_hole_between_the_windows_is_no_matter():
    model = mm.Poisson(rate=Covariates({"time": [0, 4, 6, 10], "dose": [0, None, 1, 0]}))
    windows = [mm.Events([1], 0, 4), mm.Events([7], 6, 10)]
    for engine in (None, "embedded"):
        value = model.log_likelihood(windows, {"rate": 1, "dose": 1}, engine)
        assert value == pytest.approx(1 - 4 - 4 * np.e)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mm.Poisson(rate=2), "use fixed"),
        (lambda: mm.Poisson(rate=Trend), "parentheses"),
        (lambda: Trend() + 1, "model's own rate"),
        (lambda: Seasonal(-1), "positive length"),
        (lambda: Steps([3, 1]), "Sort them"),
        (lambda: mm.Poisson(rate=Trend(start=-1850)).fit(EVENTS), "Move its start nearer"),
        (lambda: mm.Poisson(rate=Steps([5, 1890])).mle(EVENTS), "level of steps from 1890"),
        (lambda: mm.Poisson(rate=Seasonal(3) + Trend(name="seasonal_weight")), "is taken"),
        (lambda: mm.Poisson(rate=Trend(name="rate")), "is taken"),
        (lambda: mm.Poisson(rate=Spline(), fixed={"spline": 0}), "spline_sd instead"),
        (lambda: mm.MMHP(kernel="stepwise", rate=Trend()), "exponential kernel"),
        (lambda: mm.Poisson(rate=Seasonal("1 day")).stan_data(EVENTS), "no known unit"),
        (lambda: mm.Poisson(rate=Steps(["2024-01-01"])).stan_data(EVENTS), "plain numbers"),
        (lambda: Covariates({"time": [0, 1], "x": ["a", "b"]}), "column of 0 and 1"),
        (lambda: Covariates({"time": [0, 1], "x": [2, 2]}), "never changes"),
        (lambda: Covariates({"time": [0, 1, 1], "x": [2, 3, 4]}), "two rows have the time 1"),
        (
            lambda: mm.Poisson(rate=Spline()).simulate({"rate": 1, "spline_sd": 1}, n_events=5),
            "end",
        ),
    ],
)
def test_mistakes_name_their_cure(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()


def test_names_are_numbered_and_stay_out_of_stan():
    table = {"time": [0, 10], "x); } // é": [0, 1]}
    model = mm.MMPP(rate=Seasonal(2) + Seasonal(7) + Covariates(table), switching=Seasonal(2))
    names = ["seasonal", "seasonal_2", "x_é", "switching_seasonal"]
    assert list(model._structure.parameters)[2:] == names
    assert sum([Trend(), Seasonal(2)]) == Trend() + Seasonal(2)
    assert "é" not in model.stan_code("embedded")


def test_a_period_without_a_unit_is_refused_where_the_unit_was_chosen_for_the_user():
    model, times = mm.Poisson(rate=Seasonal(24)), pd.date_range("2024-01-01", periods=9, freq="min")
    params = {"rate": 1, "seasonal": [1, 0]}
    with pytest.raises(mm.InputError, match=r"Seasonal\('24 hours'\)"):
        model.log_likelihood(mm.Events(times), params)
    hourly = mm.Events(times, unit="hour")
    daily = mm.Poisson(rate=Seasonal("1 day"))
    assert model.log_likelihood(hourly, params) == daily.log_likelihood(hourly, params)


def test_an_event_at_a_break_has_the_new_value_in_a_window_with_its_own_origin():
    hours, rng = pd.date_range("2024-03-01", periods=400, freq="h"), np.random.default_rng(0)
    model = mm.Poisson(rate=Covariates({"time": hours, "x": np.arange(400) % 2}))
    for row in range(101, 161, 2):
        early, late = pd.to_timedelta(rng.integers(1, 9999, 2), unit="s")
        first = mm.Events(hours[:0], hours[0] + early, hours[20], unit="day")
        one, none = (
            model.log_likelihood(
                [first, mm.Events(times, hours[row] - late, hours[row + 2], unit="day")],
                {"rate": 1, "x": 1},
            )
            for times in (hours[[row]], hours[:0])
        )
        assert one - none == pytest.approx(1)


def test_spread_ties_that_blur_a_daily_covariate_are_reported_and_the_cures_work():
    days, on = pd.date_range("2024-01-01", periods=21), np.arange(21) % 2
    stamps = days[:-1].repeat(2 + 4 * on[:-1])
    model, window = mm.Poisson(rate=Covariates({"time": days, "on": on})), (days[0], days[-1])
    with pytest.warns(mm.DataWarning, match="were spread evenly"):
        spread, centred = (
            mm.Events(stamps + pd.Timedelta(hours=shift), *window) for shift in (0, 12)
        )
    with pytest.warns(mm.DataWarning, match="value that the covariate 'on' had before"):
        assert model.mle(spread).params["on"] < 0.2
    for events in (centred, mm.Events(stamps, *window, ties="keep")):
        assert model.mle(events).params["on"] == pytest.approx(np.log(3), abs=1e-4)
