import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pystan_mm as mm
from tests.pomp.cases import LOCAL


def test_a_forecast_holds_its_futures_and_summarises_them(dated):
    fit = dated[0]
    forecast = fit.forecast("3 hours", draws=333)
    assert forecast.values.shape == (333, len(forecast.times))
    assert (forecast.start, forecast.times[-1]) == (fit.data.times[-1], forecast.start + 3)
    table, ordered = forecast.summary(prob=0.9), np.sort(forecast.values, axis=0)
    assert list(table) == ["time", "mean", "median", "lower", "upper"]
    assert_array_equal(table["time"], fit.data.clock(forecast.times))
    assert_allclose(table["mean"], forecast.values.mean(axis=0))
    assert_array_equal(table[["median", "lower", "upper"]].T, ordered[[166, 16, -17]])
    assert "4 times, by 333 simulated futures" in repr(forecast)
    assert fit.filter().forecast(3, draws=7, seed=1).values.shape == (7, 100)
    with pytest.raises(mm.InputError, match="prob must"):
        forecast.summary(95)


def test_each_row_is_one_path():
    running = LOCAL[0].filter(LOCAL[1], mm.Series([0, 1], [1.2, 0.7]), seed=1)
    steps = np.diff(running.forecast(times=[50, 51], draws=40_000, seed=1).values)
    assert steps.var() == pytest.approx(0.3**2 + 2 * 0.4**2, rel=0.03)


def test_a_forecast_too_large_to_hold_is_refused(dated):
    for source in (dated[0], dated[0].filter()):
        with pytest.raises(mm.InputError, match=r"Lower draws \(--draws\) to 5,000"):
            source.forecast(times=100 + np.arange(10_000))
