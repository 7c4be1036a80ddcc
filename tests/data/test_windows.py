import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.data import Events, as_windows, pack_windows, unpack_windows

ONE = Events([1.0])
BRISK = ["2024-01-01 00:00:00", "2024-01-01 00:00:06"]
SLOW = ["2024-01-01", "2024-01-05"]


@pytest.mark.parametrize("given", [ONE, [Events([], 0, 1), ONE], {"a": ONE}])
def test_the_original_form_comes_back(given):
    windows = as_windows(given)
    assert windows.original() == given
    assert windows.n_events == 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1.0, 2.0], "Item 0 is a float"),
        (np.arange(3.0), "not ndarray"),
        ({}, "no windows"),
        ([ONE, Events([1], unit="day")], "different units"),
        ([ONE, Events(SLOW)], "different units"),
        ([Events(SLOW, unit="day"), Events(SLOW, unit="hour")], "different units"),
        ([ONE, Events([1], marks=[2])], "same marks"),
        ([Events([1], marks=["a"]), Events([1], marks=[2])], "same kind"),
    ],
)
def test_mistakes(given, message):
    with pytest.raises(InputError, match=message):
        as_windows(given)


def test_automatic_units_are_reconciled(dates):
    assert as_windows([Events(BRISK), Events(SLOW, unit="minute")]).events[0].times[1] == 0.1
    windows = as_windows([Events(BRISK), Events(SLOW)])
    assert [events.unit for events in windows.events] == ["day", "day"]
    assert dates(windows.events[0]) == dates(Events(BRISK))


def test_empty_and_all_missing_windows_take_on_the_marks_of_the_rest():
    given = [Events([], 0, 1), Events([1], marks=[None]), Events([1], marks=["a"])]
    assert [events.marks.tolist() for events in as_windows(given).events] == [[], [None], ["a"]]


def test_packing_is_an_exact_round_trip(dates):
    times = pd.DatetimeIndex(["2024-03-30", "2024-03-30", "2024-04-02"], tz="Europe/Berlin")
    with pytest.warns(DataWarning):
        tied = Events(times, marks={"a": ["=x", None, "é"], "b": [1, None, 0.1]}, unit="hour")
    empty = Events([], "1500-01-01T00:00+09:00", "1500-02-01T00:00+09:00", unit="hour")
    labels = [((1, "a"), 2.5), np.int64(3), dt.date(2024, 1, 1), times[0], None]
    windows = as_windows(dict(zip(labels, [tied, empty, tied, tied, tied], strict=True)))
    meta, arrays = pack_windows(windows)
    assert all(array.ndim == 1 and array.dtype.kind in "if" for array in arrays.values())
    restored = unpack_windows(json.loads(json.dumps(meta, allow_nan=False)), arrays)
    assert restored == windows
    assert dates(restored.events[0]) == dates(tied)
    assert (restored.events[0].n_ties, restored.events[0].resolution) == (1, 71)


def test_a_label_that_cannot_be_saved_is_named():
    with pytest.raises(InputError, match="frozenset"):
        pack_windows(as_windows({frozenset(): ONE}))
