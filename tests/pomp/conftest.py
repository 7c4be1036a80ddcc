import warnings

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm import pomp
from tests.pomp import cases


@pytest.fixture(scope="session")
def dated():
    """A short fit of dated counts with a daily cycle, and the counts that came next."""
    model = pomp.Poisson(fixed={"drift": 0}) + pomp.Seasonal("1 day", name="daily")
    params = {"level.volatility": 0.05, "level.initial_mean": 3, "level.initial_sd": 0.1}
    params |= {"daily.mean": [0.8, -0.4], "daily.reversion": 0.1, "daily.volatility": 0.02}
    dates = pd.date_range("2024-03-01 05:00", periods=160, freq="47min", tz="Europe/Berlin")
    values = np.array(model.simulate(params, dates, unit="hour", seed=1).series.values)
    values[10] = np.nan
    with warnings.catch_warnings(action="ignore", category=mm.FitWarning):
        past = mm.Series(dates[:80], values[:80], unit="hour")
        fit = model.fit(past, seed=1, chains=2, warmup=150, draws=100, **cases.QUIET)
    return fit, mm.Series(dates[80:], values[80:], unit="day")
