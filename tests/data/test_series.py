import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pystan_mm as mm


def test_dates_and_every_kind_of_missing_value():
    dates = pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin")
    for values in (
        pd.array([1, None, 0], "Int64"),
        [True, pd.NA, False],
        np.ma.array([1, 9, 0], mask=[0, 1, 0]),
    ):
        series = mm.Series(dates, values, unit="minute")
        assert_array_equal(series.values, [1, np.nan, 0])
    assert series.times.tolist() == [0, 60, 120]
    assert series.clock(120) == dates[2]
    assert "1 missing" in repr(series)


def test_a_series_shares_nothing_and_cannot_change():
    values = np.array([1.0, 2.0])
    series = mm.Series([0, 1], values)
    values[0] = 9
    assert series.values[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        series.values[0] = 9


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([], [], "no times"),
        ([1, 2], [1], "2 times"),
        (pd.period_range("2020-01", periods=2, freq="M"), [1, 2], "to_timestamp"),
        ([1, np.nan], [1, 2], r"times\[1\].*every value"),
        ([1, 2], [1, np.inf], r"values\[1\] is inf"),
        ([1, 2], ["3", "4"], r"values\[0\] is '3'"),
    ],
)
def test_mistakes_name_the_row(times, values, message):
    with pytest.raises(mm.InputError, match=message):
        mm.Series(times, values)
