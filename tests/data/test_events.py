import datetime as dt
import doctest
import importlib
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.data import Events


def test_times_are_sorted_with_their_marks_and_kept_exactly():
    events = Events([0.1 + 0.2, 1.7e9 + 0.1, -1], marks=["b", "c", None])
    assert events.times.tolist() == [-1, 0.1 + 0.2, 1.7e9 + 0.1]
    assert events.marks.tolist() == [None, "b", "c"]
    assert (events.start, events.end, events.unit, events.origin) == (None,) * 4
    assert events.clock([1.5]).tolist() == [1.5]


def test_events_are_immutable_and_own_their_arrays():
    times, marks = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    events = Events(times, marks=marks)
    times[0] = marks[0] = 0
    for one in (events, pickle.loads(pickle.dumps(events))):
        assert one == Events([1, 2], marks=[3, 4])
        assert hash(one) == hash(events)
        assert not one.times.flags.writeable and not one.marks.flags.writeable
        with pytest.raises(AttributeError):
            one.start = 0


def test_equality_sees_the_window_the_unit_and_the_marks():
    options = [{}, {"end": 3}, {"start": 0}, {"unit": "s"}, {"marks": [1, None]}]
    options.append({"marks": ["a", None]})
    for i, left in enumerate(options):
        for j, right in enumerate(options):
            assert (Events([1, 2], **left) == Events([1, 2], **right)) == (i == j)


def test_bounds_may_touch_events_and_a_window_may_be_empty():
    assert repr(Events([0, 3], 0, 3)) == "Events(2 events from 0 to 3, start=0, end=3)"
    assert len(Events([], 0, 1)) == 0
    assert Events([], "2024-01-01", "2024-01-03", unit="day").end == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [1, np.nan]}, r"times\[1\] is nan"),
        ({"times": [1, None]}, r"times\[1\] is nan"),
        ({"times": [pd.Timestamp("2024"), pd.NaT]}, r"times\[1\] is NaT"),
        ({"times": [5, 1], "end": 3}, r"times\[0\].*after end = 3"),
        ({"times": [5, 1], "start": 3}, r"times\[1\].*before start = 3"),
        ({"times": [], "start": 0}, "both start and end"),
        ({"times": [1], "start": 1, "end": 1}, "later than start"),
        ({"times": [1], "end": np.inf}, "finite number"),
        ({"times": [1], "start": "2024-01-01"}, "plain numbers"),
        ({"times": ["2024-01-01"], "start": 0}, "dates, so start"),
        ({"times": ["2024-01-01"], "start": "2023-01-01T00:00Z"}, "events have none"),
        ({"times": ["2024-01-01"], "unit": "frame"}, "second, minute"),
        ({"times": ["01/02/2024"]}, "day or the month"),
        ({"times": [[1, 2], [3, 4]]}, "one-dimensional"),
        ({"times": [[1, 2], [3]]}, "flat"),
        ({"times": "events.csv"}, "read_events"),
        ({"times": [True, False]}, "not bool"),
        ({"times": [1, 2], "marks": [1]}, "one value for each event"),
        ({"times": [1, 2], "marks": [1, "a"]}, "mixes text"),
        ({"times": [1, 2], "marks": [1, np.inf]}, "infinite at position 1"),
        ({"times": [1, 2], "ties": "jitter"}, "spread, keep"),
        ({"times": [1, 2], "resolution": 0}, "positive"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InputError, match=message):
        Events(**arguments)


def test_lost_precision_is_warned_of():
    with pytest.warns(DataWarning, match="float32.*only 128"):
        Events(np.float32(1.7e9 + 1000 * np.arange(5)))
    with pytest.warns(DataWarning, match="datetime64"):
        Events(1_700_000_000_000_000_001 + 1000 * np.arange(5))
    assert len(Events(np.float32([1, 2, 3]))) == 3


@pytest.mark.parametrize(
    "times",
    [
        (1, 2.5),
        iter([1, 2.5]),
        [[1], [2.5]],
        ["1", "2.5"],
        [Decimal(1), Decimal("2.5")],
        pd.Series([1, 2.5], dtype="Float64"),
        pl.Series([1, 2.5], strict=False),
    ],
)
def test_containers_of_numbers(times):
    assert Events(times).times.tolist() == [1, 2.5]


BERLIN = pd.DatetimeIndex(["2024-03-31 01:00", "2024-03-31 04:00"], tz="Europe/Berlin")


@pytest.mark.parametrize(
    "times",
    [
        BERLIN,
        pd.Series(BERLIN),
        list(BERLIN),
        BERLIN.to_pydatetime(),
        BERLIN.tz_convert("dateutil/Europe/Berlin"),
        pl.Series(BERLIN.to_pydatetime().tolist()),
    ],
)
def test_dates_keep_their_zone_across_a_clock_change(times, dates):
    events = Events(times, start="2024-03-31", end=dt.date(2024, 4, 1), unit="hours")
    assert (events.times.tolist(), events.end, events.unit) == ([1, 3], 23, "hour")
    assert dates(events) == ["2024-03-31T01:00:00+01:00", "2024-03-31T04:00:00+02:00"]


def test_nanoseconds_and_centuries_both_survive():
    fine = np.array([1_700_000_000_000_000_001, 1_700_000_000_000_000_004]).astype("M8[ns]")
    old = np.array(["1356-10-18T22:00:01", "2011-03-11T05:46:24"], dtype="M8[s]")
    for times in (fine, old):
        events = Events(times)
        assert (events.clock(events.times).to_numpy() == times).all()


@pytest.mark.parametrize(
    "times",
    [
        [dt.timedelta(minutes=30), dt.timedelta(hours=2)],
        np.array([30, 120], dtype="m8[m]"),
        pd.to_timedelta(["30min", "2h"]),
        pl.Series([dt.timedelta(minutes=30), dt.timedelta(hours=2)]),
    ],
)
def test_durations(times):
    events = Events(times, start=0, end="03:00:00")
    assert (events.times.tolist(), events.end, events.unit) == ([0.5, 2], 3, "hour")


def test_forms_of_marks():
    for marks in (
        {"a": [1, None], "b": ["x", np.nan]},
        pd.DataFrame({"a": [1, None], "b": ["x", None]}),
    ):
        events = Events([1, 2], marks=marks)
        np.testing.assert_equal(events.marks["a"], [1, np.nan])
        assert events.marks["b"].tolist() == ["x", None]
    assert list(Events([1, 2], marks=np.eye(2)).mark_columns) == ["mark0", "mark1"]
    assert list(Events([1, 2], marks=[True, False]).mark_columns) == ["mark"]
    assert list(Events([1, 2], marks=pl.DataFrame({"m": [1, 2]})).mark_columns) == ["m"]
    assert Events([1, 2], marks=pd.Categorical(["u", None])).marks.tolist() == ["u", None]


def test_plain_numbers_need_no_pandas():
    code = (
        "import sys; from pystan_mm.data import Events, as_windows; "
        "as_windows([Events([1.0, 2.0], 0, 3, marks=[1, 2])]); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "name", ["data.events", "data.packing", "data.windows", "io.events", "io.writing"]
)
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(f"pystan_mm.{name}"))
    assert result.attempted and not result.failed
