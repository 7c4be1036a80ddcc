import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pystan_mm as mm
from pystan_mm.terms import Covariates, OrnsteinUhlenbeck, Seasonal, Steps, Trend
from tests.terms.cases import CASES, END, TABLE, TWO, intensity, silence, solved


@pytest.mark.parametrize("name", CASES)
def test_simulated_events_rescale_to_a_unit_process(name):
    case = CASES[name]
    trials = [case.model.simulate(case.params, end=END, seed=seed).events for seed in range(150)]
    # The first few gaps of each trial are seldom cut off by its end.
    gaps = np.concatenate([each[:3] for each in case.model.rescaled_gaps(trials, case.params)])
    assert stats.kstest(gaps, "expon").pvalue > 0.002
    best = case.model.log_likelihood(trials, case.params)
    for factor in (0.85, 1.15):
        scaled = case.params | {"rate": np.multiply(case.params["rate"], factor)}
        assert case.model.log_likelihood(trials, scaled) < best


def test_the_chain_follows_its_varying_switching_rates():
    case = CASES["steps"]
    quiet = case._replace(params=case.params | {"rate": [0, 0]})
    expected = (np.array([9, 4]) / 13 @ silence(quiet, 0, 7, np.empty(0)))[1]
    ends = [
        quiet.model.simulate(quiet.params, end=7, seed=k).path.state.iloc[-1] for k in range(400)
    ]
    assert expected > 0.6
    assert stats.binomtest(int(np.sum(ends)), 400, expected).pvalue > 0.01


def test_a_given_path_and_a_number_of_events():
    model = mm.MMPP(rate=Seasonal(2))
    params = {"rate": [0, 50], "generator": TWO, "seasonal": [0, 3]}
    times = model.simulate(params, path=[(5, 20, 0), (20, 40, 1)], seed=1).events.times
    assert times.min() > 20
    assert np.mean(times % 2 < 1) > 0.95
    result = model.simulate(params, n_events=3000, seed=1)
    assert len(result.events) == 3000
    assert (result.states == 1).all()
    assert stats.kstest(model.rescaled_gaps(result.events, params), "expon").pvalue > 0.01


def test_a_latent_curve_that_is_left_out_is_drawn_from_its_law():
    model = mm.Poisson(rate=OrnsteinUhlenbeck(500))
    result = model.simulate({"rate": 1, "latent_sd": 0.7, "latent_reversion": 1}, end=499, seed=1)
    path = result.params["latent"]
    shocks = (path[1:] - path[:-1] / np.e) / (0.7 * np.sqrt(1 - np.exp(-2)))
    assert stats.kstest(shocks, "norm").pvalue > 0.01
    assert stats.kstest(model.rescaled_gaps(result.events, result.params), "expon").pvalue > 0.01


def test_a_run_that_cannot_finish_says_why():
    with pytest.raises(mm.InputError, match="faded away"):
        mm.Poisson(rate=Trend()).simulate({"rate": 1, "trend": -1}, n_events=100, seed=1)
    with pytest.raises(mm.InputError, match="time 12, where the covariates end"):
        mm.Poisson(rate=Covariates(TABLE)).simulate({"rate": 1, "dose": 0}, n_events=99, seed=1)
    with pytest.raises(mm.InputError, match="too large to compute"):
        mm.Poisson(rate=Trend()).simulate({"rate": 1, "trend": 1}, end=1e4)
    with pytest.raises(mm.InputError, match="change too often"):
        mm.Poisson(rate=Seasonal(1e-9)).simulate({"rate": 1, "seasonal": [1, 0]}, end=1e4)


def test_the_online_filter_and_its_forecast_follow_the_terms():
    case = CASES["mmhp"]
    events = case.model.simulate(case.params, end=END, seed=1).events
    online = case.model.filter(case.params, start=0)
    for time in events.times:
        online.update(time)
    np.testing.assert_allclose(online.state_probs(END), solved(case, events)[2], atol=1e-9)

    online = case.model.filter(case.params, events)
    waits = online.forecast(0.3, draws=600, seed=1).waits
    for wait in (0.2, 1.5):
        none = (online.state_probs() @ silence(case, END, END + wait, events.times)).sum()
        assert stats.binomtest(int((waits > wait).sum()), 600, none).pvalue > 0.01


@pytest.mark.slow
def test_smoothed_states_and_sampled_paths_match_the_solver():
    from pystan_mm.events.likelihood.view import View
    from pystan_mm.events.posterior.paths import sampled_paths_table
    from pystan_mm.events.posterior.smoothing import state_probs_table

    case, events, time = CASES["steps"], mm.Events([9.0], start=0, end=10), 5.5
    history = np.empty(0)
    ahead = np.array([9, 4]) / 13 @ silence(case, 0, time, history)
    last = intensity(case, 9, history) * silence(case, 9, 10, history).sum(axis=1)
    weights = ahead * (silence(case, time, 9, history) @ last)
    likelihood, params = case.model._bind(events, case.params)
    view, expected = View(likelihood), weights[1] / weights.sum()
    assert state_probs_table(view, [params], [time]).p_1[0] == pytest.approx(expected, abs=1e-9)
    many = View(case.model._bind([events] * 2000, case.params)[0])
    paths = sampled_paths_table(many, [params], np.random.default_rng(1))
    active = paths[(paths.start <= time) & (time < paths.end)].state.sum()
    assert stats.binomtest(int(active), 2000, expected).pvalue > 0.01


def test_the_search_for_an_event_ends_once_a_trend_has_faded_to_nothing():
    model = mm.Poisson(rate=mm.terms.Trend())
    with pytest.raises(mm.InputError, match=r"by the time \d{4}\b"):
        model.simulate({"rate": 1, "trend": -0.5}, n_events=50, seed=1)


def test_dated_events_follow_the_wall_clock_and_dated_steps():
    model = mm.Poisson(rate=Seasonal("1 day") + Steps(["2024-04-01"]))
    params = {"rate": 5, "seasonal": [2, 0], "steps": [1]}
    start = pd.Timestamp("2024-03-22", tz="Europe/Berlin")
    events = model.simulate(params, "2024-04-11", start=start, unit="hour", seed=1).events
    assert (events.origin, events.unit, events.end) == (start, "hour", 20 * 24 - 1)
    dates = events.clock(events.times)
    angles = ((dates.hour + dates.minute / 60 + dates.second / 3600 + 12) % 24 - 12) * np.pi / 12
    for month in (3, 4):
        assert stats.kstest(angles[dates.month == month], stats.vonmises(2).cdf).pvalue > 0.01
    assert np.log(np.mean(dates.month == 4) / np.mean(dates.month == 3)) == pytest.approx(
        1, abs=0.05
    )
    first = model.simulate(params, n_events=9, start=start, unit="hour", seed=1).events
    assert (len(first), first.origin) == (9, start)


def test_a_unit_gives_a_period_its_length():
    params = {"rate": 2, "seasonal": [1, 0]}
    named = mm.Poisson(rate=Seasonal("1 day")).simulate(params, 90, unit="hour", seed=1).events
    plain = mm.Poisson(rate=Seasonal(24)).simulate(params, 90, seed=1).events
    assert named == mm.Events(plain.times, 0, 90, unit="hour")
