import io

import pandas as pd
import pytest

from pystan_mm.core.errors import DataWarning, InputError

FIGHTS = "cage,window,time,actor\n1,1,0.5,a\n1,1,0.7,b\n1,3,0.2,a\n2,1,0.1,a\n"
WINDOWS = pd.DataFrame({"cage": [1, 1, 1, 2, 3], "window": [1, 2, 3, 1, 1], "start": 0, "end": 1})
QUAKES = """time,mag,type,date
1,4.5,quake,2024-01-05
2,5,quarry blast,2024-01-06
3,NA,quake,2024-01-07
"""


def times(sequences):
    return {label: events.times.tolist() for label, events in sequences.items()}


def test_groups_keep_their_labels(read):
    assert times(read(FIGHTS, group="cage")) == {1: [0.2, 0.5, 0.7], 2: [0.1]}
    assert list(read(FIGHTS, group=["cage", "actor"])) == [(1, "a"), (1, "b"), (2, "a")]
    rows = [f"{i},7" for i in range(400)]
    assert list(
        read("\n".join(["time,id", *rows, "1,007", *rows[:1]]), group="id", ties="keep")
    ) == ["007", "7"]
    with pytest.raises(InputError, match=r"line 3.*without a group"):
        read("time,id\n1,a\n2,\n", group="id")


def test_groups_share_one_unit_one_resolution_and_one_warning(read):
    rows = ["00:00:00,a", "00:00:01,a", "00:00:05,b", "00:00:05,b", "09:00:00,c", "09:00:00,c"]
    with pytest.warns(DataWarning, match="2 of 6") as caught:
        groups = read("time,k\n" + "".join(f"2024-01-01 {row}\n" for row in rows), group="k")
    assert len(caught) == 1
    assert {(events.unit, events.origin) for events in groups.values()} == {
        ("hour", pd.Timestamp("2024-01-01"))
    }
    assert groups["b"].resolution == groups["c"].resolution == pytest.approx(1 / 3600)


def test_windows_without_events_are_kept(read):
    expected = {(1, 1): [0.5, 0.7], (1, 2): [], (1, 3): [0.2], (2, 1): [0.1], (3, 1): []}
    for group in (None, "cage", ["cage", "window"]):
        sequences = read(FIGHTS, group=group, windows=WINDOWS, marks="actor")
        assert times(sequences) == expected
        assert (sequences[1, 2].start, sequences[1, 2].end) == (0, 1)


def test_every_group_gets_every_window_that_applies(read):
    sequences = read(FIGHTS, group=["cage", "actor"], windows=WINDOWS, where="cage == 1")
    assert times(sequences) == {
        ((1, "a"), 1): [0.5],
        ((1, "a"), 2): [],
        ((1, "a"), 3): [0.2],
        ((1, "b"), 1): [0.7],
        ((1, "b"), 2): [],
        ((1, "b"), 3): [],
    }
    assert list(read(FIGHTS, windows=WINDOWS, where={"cage": 2})) == [(2, 1)]


def test_windows_are_matched_by_time_where_no_column_names_them(read):
    windows = "on;off\n13.01.2024;14.01.2024\n14.01.2024;15.01.2024\n20.01.2024;21.01.2024\n"
    options = {"start": "on", "end": "off", "unit": "day"}
    text = "time\n2024-01-13 12:00\n2024-01-14 00:00\n"
    assert times(read(text, windows=io.StringIO(windows), **options)) == {0: [0.5], 1: [1], 2: []}
    with pytest.raises(InputError, match=r"line 4.*in no window"):
        read(text + "2024-01-16 00:00\n", windows=io.StringIO(windows), **options)


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        (WINDOWS[:3], "line 5.*in no window.*'cage', 'window'"),
        (WINDOWS.assign(end=0.6), r"In \(1, 1\).*line 3.*after end"),
        (WINDOWS.drop(columns="end"), "no column 'end'"),
        (WINDOWS.assign(start="2024-01-01"), "holds dates"),
        (WINDOWS[["start", "end"]], "overlaps"),
    ],
)
def test_windows_that_do_not_fit(read, windows, message):
    with pytest.raises(InputError, match=message):
        read(FIGHTS, windows=windows)


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("mag >= 5", [2]),
        ("mag=5.0", [2]),
        ("mag != 5", [1, 3]),
        ("type == quarry blast", [2]),
        ("type == 'quake' and time > 1", [3]),
        (["time<3", "Type not in [quake]"], [2]),
        ("time in 1, 3", [1, 3]),
        ("date > 2024-01-05", [2, 3]),
        ("date == 2024-01-06", [2]),
        ({"type": ["quake"], "mag": 4.5}, [1]),
    ],
)
def test_where(read, where, kept):
    assert read(QUAKES, time="time", where=where).times.tolist() == kept


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("1/0", "Cannot read the condition"),
        ("mag > 1 or mag < 0", "Cannot read the condition"),
        ("mag > 2 + 2", "must be a number"),
        ("size > 1", "no column 'size'"),
        ("type > 1", "not a number"),
        ("mag > 9", "No row matches"),
    ],
)
def test_where_evaluates_nothing(read, where, message):
    with pytest.raises(InputError, match=message):
        read(QUAKES, time="time", where=where)


def test_where_warns_of_a_value_that_never_occurs(read):
    with pytest.warns(DataWarning, match="'Quake'.*never holds"):
        read(QUAKES, time="time", where="type != Quake")


def test_rows_that_where_leaves_out_need_not_be_readable(read):
    text = "time,k,m\n1,a,1\nx,b,2\n2,b,inf\n3,a,4\n"
    assert read(text, where="k == a", marks="m").marks.tolist() == [1, 4]
