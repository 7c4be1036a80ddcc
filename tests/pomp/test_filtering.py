import gc
import itertools
import signal
import sys
import tracemalloc
from collections import deque

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm import pomp
from pystan_mm.pomp.filters import particles
from tests.pomp import cases
from tests.pomp.cases import LOCAL, PULL, SEASONAL, WALK, named

COX = pomp.Cox(pomp.OrnsteinUhlenbeck(), step=0.25), named("level", PULL)


def predictive(params, series, row):
    """The exact law of one value given the earlier ones."""
    mean, covariance = cases.signal_law(params, series.times)
    covariance = covariance + params["scale"] ** 2 * np.eye(len(series))
    past = np.flatnonzero(~np.isnan(series.values[:row]))
    gain = np.linalg.solve(covariance[np.ix_(past, past)], covariance[past, row])
    sd = np.sqrt(covariance[row, row] - gain @ covariance[past, row])
    return stats.norm(mean[row] + gain @ (series.values - mean)[past], sd)


def test_each_step_has_the_exact_forecast_and_likelihood():
    (model, params), series = SEASONAL, cases.simulated(SEASONAL, 12)
    running = model.filter(params, particles=40_000, seed=1)
    for row, step in enumerate(running.run(series, prob=0.9)):
        law = predictive(params, series, row)
        assert_allclose(step[2:5], [law.mean(), *law.interval(0.9)], atol=0.04)
        assert step.log_likelihood == pytest.approx(np.nan_to_num(law.logpdf(step.value)), abs=0.04)
        assert 1 <= step.ess <= 40_000.01
    assert running.log_likelihood == pytest.approx(
        model.log_likelihood(series, params, particles=40_000, seed=1)
    )
    ahead = mm.Series([*series.times, 40], [*series.values, None])
    law = predictive(params, ahead, 12)
    table = running.forecast(times=[20, 40], draws=40_000, seed=1).summary(0.9)
    assert_allclose(table.iloc[1], [40, law.mean(), law.median(), *law.interval(0.9)], atol=0.08)


def test_the_effective_sample_size_is_that_of_the_weights():
    step = LOCAL[0].filter(LOCAL[1], particles=100_000, seed=1).update(0, 1)
    ratio = 0.5**2 / 0.4**2
    assert step.ess / 100_000 == pytest.approx(np.sqrt(1 + 2 * ratio) / (1 + ratio), abs=0.005)


def bytes_held():
    # numba asks for a generator's attributes by new strings, and CPython's attribute cache keeps
    # up to 4,096 of them, by their addresses. That is bounded, but it is not the same each run.
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


def test_an_endless_stream_takes_constant_memory():
    steps = (
        LOCAL[0]
        .filter(LOCAL[1], particles=20, seed=1)
        .run((float(t), 1.0) for t in itertools.count())
    )
    deque(itertools.islice(steps, 50), 0)
    tracemalloc.start()
    sizes = []
    try:
        for _ in range(2):
            deque(itertools.islice(steps, 600), 0)
            sizes.append(bytes_held())
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 8 * 600


@pytest.mark.parametrize("mistake", [(0.5, 1), (np.nan, 1), ("soon", 1), (3, "many"), (3, np.inf)])
def test_a_refused_value_loses_no_state(mistake):
    hurt, whole = (LOCAL[0].filter(LOCAL[1], mm.Series([0, 1], [1, 2]), seed=1) for _ in range(2))
    rest = iter([mistake, (2, 1.5)])
    with pytest.raises(mm.InputError, match="0.5 is before 1" if mistake[0] == 0.5 else "must be"):
        next(hurt.run(rest))
    hurt.forecast(3)
    assert list(hurt.run(rest)) == [whole.update(2, 1.5)]


def test_a_failure_within_an_sde_loses_no_state(tmp_path):
    calls = [0]

    def drift(x, params):
        calls[0] -= 1
        if calls[0] == 0:
            raise KeyboardInterrupt
        return -x

    model = pomp.Poisson(pomp.SDE(drift, lambda x, p: 1, step=0.1))
    params, series = {"initial_mean": 0, "initial_sd": 1}, mm.Series([0], [1])
    hurt = model.filter(params, series, seed=1)
    hurt.save(tmp_path / "state")
    calls[0] = 5
    with pytest.raises(KeyboardInterrupt):
        hurt.update(1, 2)
    assert hurt.update(1, 2) == pomp.Filter.load(tmp_path / "state", model).update(1, 2)
    with pytest.raises(mm.InputError, match="holds no code"):
        pomp.Filter.load(tmp_path / "state").update(1, 2)
    with pytest.raises(mm.InputError, match="another model"):
        pomp.Filter.load(
            tmp_path / "state", pomp.Poisson(pomp.SDE(drift, lambda x, p: 2, step=0.1))
        )


def test_an_impossible_value_is_reported_and_passed_over():
    running = pomp.Poisson().filter(named("level", WALK), seed=1)
    steps = list(running.run([(0, 2), (1.5, -3), (2, 4)]))
    assert (steps[1].log_likelihood, steps[1].ess) == (-np.inf, 0)
    assert (running.log_likelihood, running.impossible_at) == (-np.inf, 1.5)
    assert np.isfinite(steps[2]).all()


def test_a_saved_filter_goes_on_with_the_same_results(dated, tmp_path):
    fit, future = dated
    running = fit.filter(draws=5, particles=30, resampling="stratified")
    pairs = list(zip(future.clock(future.times), future.values, strict=True))
    deque(running.run(pairs[:5]), 0)
    running.save(tmp_path / "state")
    resumed = pomp.Filter.load(tmp_path / "state")
    assert resumed.time == pairs[4][0]
    assert list(resumed.run(pairs[5:12])) == list(running.run(pairs[5:12]))
    assert resumed.log_likelihood == running.log_likelihood
    (tmp_path / "cut").write_bytes((tmp_path / "state").read_bytes()[:500])
    with pytest.raises(mm.InputError, match="not a whole"):
        pomp.Filter.load(tmp_path / "cut")
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(mm.InputError, match=r"mm\.load opens a fit"):
        pomp.Filter.load(tmp_path / "fit.nc")
    with pytest.raises(mm.InputError, match="holds a filter, not a checkpoint"):
        fit.model.fit(fit.data, method="pmmh", checkpoint=tmp_path / "state")


def test_a_fits_filter_takes_dates_in_another_unit(dated):
    fit, future = dated
    steps = pd.DataFrame(fit.filter(draws=20, particles=100).run(future, prob=0.9))
    assert_array_equal(steps["time"], future.clock(future.times))
    assert steps["value"].between(steps["lower"], steps["upper"]).mean() > 0.8
    assert np.corrcoef(steps["value"], steps["mean"])[0, 1] > 0.85
    with pytest.raises(mm.InputError, match="plain numbers"):
        fit.filter().run(mm.Series([1e3], [1]))
    assert fit.filter(fresh=True).update("2020-01-01 12:00", 20).time.year == 2020


def test_events_are_filtered_with_their_cumulative_hazard():
    model, params = COX
    events = model.simulate(params, end=8, seed=1).events
    running = model.filter(params, particles=20_000, seed=1)
    steps = list(running.run(events))
    assert [step.value for step in steps] == [0, *[1] * len(events), 0]
    assert running.log_likelihood == pytest.approx(
        model.log_likelihood(events, params, particles=20_000, seed=2), abs=0.1
    )
    # Far ahead the rate is stationary; a silence that was not observed must not lower it.
    assert running.forecast(times=[30], seed=1).summary()["mean"][0] == pytest.approx(
        np.exp(0.8 + 0.25 / 1.6), rel=0.03
    )
    assert running.update(30, 0).mean < 1.8


def test_the_time_before_a_later_window_is_not_a_silence():
    model, params = COX
    running = model.filter(params, mm.Events([1, 2], 0, 3), particles=20_000, seed=1)
    later = mm.Events([60.5, 61], 60, 62)
    alone = model.log_likelihood(later, params, particles=20_000, seed=2)
    assert sum(step.log_likelihood for step in running.run(later)) == pytest.approx(alone, abs=0.1)


def test_ctrl_c_waits_for_compiled_code_and_loses_no_state(monkeypatch):
    one, other = (LOCAL[0].filter(LOCAL[1], mm.Series([0], [1]), seed=1) for _ in range(2))
    run_filter, finished = particles.run_filter, []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        finished.append(run_filter(*arguments))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(particles, "run_filter", interrupted)
            one.update(1.0, 2)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert len(finished) == 1
    assert one.update(1.0, 2) == other.update(1.0, 2)
