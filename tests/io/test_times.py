import numpy as np
import pytest

from pystan_mm.core.errors import DataWarning, InputError

MOMENT = "2024-01-31T13:05:00"


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31 13:05",
        "2024/1/31 13:05:00.000",
        "31.01.2024 13.05.00",
        "1/31/2024 1:05 PM",
        "1/31/24 13:05",
        "31 Jan 2024 13:05",
        "31-JAN-24 01:05:00 p.m.",
        "31. Januar 2024, 13:05",
        "Wednesday, January 31st, 2024 at 1:05pm",
        "Wed Jan 31 13:05:00 2024",
        "2024年1月31日 13:05",
        "20240131T130500",
        "20240131130500",
        "202401311305",
    ],
)
def test_ways_to_write_a_date(read, dates, cell):
    assert dates(read(f'when\n"{cell}"\n')) == [MOMENT]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,time\n2024-01-31,13:05", {}),
        ("time,date\n1:05 PM,31/01/2024", {"time": ["time", "date"]}),
        ("date time\n2024-01-31 13:05:00", {"time": "date,time"}),
        ("time mag\n2024-01-31 13:05:00 3", {}),
        ("2024-01-31 13:05:00 3", {}),
        ("YYMMDD,TIME\n20240131,130500.00", {}),
        ("date,time\n20240131,1305", {}),
        ("date,hour,minute\n20240131,13,5", {}),
        ("date,time\n45322,0.545138888888889", {}),
        ("date,time (s)\n2024-01-31,47100", {}),
        ("year,month,day,hour,min,sec\n2024,1,31,13,5,0.0", {}),
        ("y,m,d,c\n2024,Jan,31,13:05", {"time": ["y", "m", "d", "c"]}),
        ("date\n45322.5451388889", {}),
        ("time\n45322.5451388889", {"time_format": "excel"}),
        ("time\n2024-031/13h05", {"time_format": "%Y-%j/%Hh%M"}),
    ],
)
def test_dates_in_parts_and_in_numbers(read, dates, text, options):
    assert dates(read(text, **options)) == [MOMENT]


def test_day_and_month_are_ordered_by_the_whole_column(read, dates):
    assert dates(read("date\n01/02/2024\n13/02/2024\n"))[0][:10] == "2024-02-01"
    assert dates(read("date\n01/02/2024\n02/13/2024\n"))[0][:10] == "2024-01-02"
    assert dates(read("date\n01/02/2024\n", dayfirst=False))[0][:10] == "2024-01-02"
    assert dates(read("date\n03/01/24\n28/01/24\n"))[0][:10] == "2024-01-03"
    kept = read("date,k\n01/02/2024,a\n13/02/2024,b\n", where="k == a", start="01/02/2024")
    assert (dates(kept)[0][:10], kept.times[0]) == ("2024-02-01", 0)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ("01/02/2024 03/04/2024", {}, "--dayfirst"),
        ("13/02/2024 02/14/2024", {}, "line 2.*day first.*line 3.*month first"),
        ("13/02/2024", {"dayfirst": False}, "line 2"),
        ("24/01/03 24/02/28", {}, "day or the year"),
        ("2024-01-02 13/02/2024", {}, "swaps their day and month"),
        ("2024-02-28 2024-02-30", {}, "line 3.*exists"),
        ("2024-02-28 now 2024-02-29", {}, "line 3"),
        ("2024-02-28T10:00Z 2024-02-28T11:00", {}, "line 3.*no offset"),
        ("2024-02-28T10:00CST", {}, "ambiguous.*--timezone"),
        ("2024-03-31T02:30", {"timezone": "Europe/Berlin"}, "clocks change"),
        ("2024-10-27T02:30", {"timezone": "Europe/Berlin"}, "clocks change"),
        ("2024-03-30T12:00+01 2024-04-01T12:00+02", {"start": "2024-03-30"}, "several UTC offsets"),
        ("2024-01-01", {"timezone": "Mars/Olympus"}, "Unknown timezone"),
        ("2024-01-01", {"time_format": "iso9"}, "Unknown time_format"),
        ("2024-01-01", {"time_format": "%d.%m.%Y"}, "does not match"),
        ("12:30 12:45", {}, "minutes and seconds"),
        ("1e300", {"time_format": "unix_s"}, "possible date"),
        ("1700000000 1700000009", {"unit": "ms"}, "Unix seconds or plain milliseconds"),
    ],
)
def test_ambiguous_or_impossible_times_are_asked_about(read, cells, options, message):
    with pytest.raises(InputError, match=message):
        read("\n".join(["time", *cells.split()]), **options)


@pytest.mark.parametrize("odd", ["now", "2024", "2024-01-01T05:00Z", "2024-01"])
@pytest.mark.parametrize("row", [40, 400])
def test_damage_far_down_a_column_of_iso_dates_is_seen(read, odd, row):
    cells = [f"2024-01-01T{n // 60:02}:{n % 60:02}" for n in range(row + 9)]
    with pytest.raises(InputError, match=rf"line ({row + 2}|2)\b"):
        read("\n".join(["time", *cells[:row], odd, *cells[row:]]))


def test_offsets_far_down_a_long_column_are_seen(read):
    cells = ["time", *(f"2024-01-01T{n // 60:02}:{n % 60:02}+01:00" for n in range(400))]
    text = "\n".join(cells)
    mixed, plain = read(text.replace("05:00+01:00", "04:00Z"), unit="h"), read(text, unit="h")
    assert (mixed.origin, mixed.times.tolist()) == (plain.origin, plain.times.tolist())
    with pytest.raises(InputError, match=r"line 302.*no offset"):
        read(text.replace("05:00+01:00", "05:00"))


def test_daylight_saving(read, dates):
    offsets = read("time\n2024-03-31T01:00+01:00\n2024-03-31T04:00+02:00\n", unit="h")
    assert offsets.times.tolist() == [0, 2]
    rows = [f"2024-10-27 {clock}" for clock in ("01:30", "02:30", "02:15", "03:00")]
    for order in (rows, rows[::-1]):
        local = read("\n".join(["time", *order]), timezone="Europe/Berlin", unit="minute")
        assert local.times.tolist() == [0, 60, 105, 150]
    assert dates(local)[2] == "2024-10-27T02:15:00+01:00"


@pytest.mark.parametrize(
    ("cell", "fraction"),
    [
        ("1700000000.25", ".250000"),
        ("1700000000123", ".123000"),
        ("1700000000123456", ".123456"),
        ("1700000000123456789", ".123456789"),
        ("1700000000.123456789", ".123456789"),
    ],
)
@pytest.mark.parametrize("n_rows", [1, 400])
def test_unix_times_lose_no_digit(read, dates, cell, fraction, n_rows):
    cells = [f"{1700000000 + row}{cell[10:]}" for row in range(n_rows)]
    events = read("\n".join(["time", *cells]))
    assert dates(events)[0] == f"2023-11-14T22:13:20{fraction}+00:00"


def test_unix_seconds_stay_the_users_numbers_unless_a_unit_is_asked_for(read):
    text = "time\n1700000000.1\n1700086400.1\n"
    events = read(text, start=1700000000.1, end="2023-11-16")
    assert events.times.tolist() == [1700000000.1, 1700086400.1]
    assert (events.start, events.end, events.unit) == (1700000000.1, 1700092800, "second")
    assert read(text, unit="day").times.tolist() == [0, 1]
    assert read(text, time_format="number").origin is None


def test_numbers_in_a_stated_unit_are_converted(read):
    assert read("time_ms\n500\n").unit == "millisecond"
    for text, options in (
        ("Time (s)\n90", {}),
        ("time\n[s]\n90", {}),
        ("t\n90", {"time_format": "s"}),
    ):
        events = read(text, unit="minute", end=120, **options)
        assert (events.times.tolist(), events.end) == ([1.5], 2)
    assert read("time\n90\n", unit="minute").times.tolist() == [90]


def test_doubtful_readings_are_announced(read):
    for text, message in (
        ("time\n45322.5\n45323.5\n", "spreadsheet's dates"),
        ("time\n23:00:00\n23:30:00\n00:30:00\n", "pass midnight"),
        ("date\n1/31/55\n", "Two-digit years"),
    ):
        with pytest.warns(DataWarning, match=message):
            read(text)


def test_unix_times_with_an_outlier_are_not_silently_called_days(read):
    with pytest.warns(DataWarning, match="as large as Unix times"):
        read("time\n0\n1700000000\n", unit="day")


def test_durations(read):
    assert read("time\n0:01:30.5\n25:00:00\n", unit="s", start=0).times.tolist() == [90.5, 90_000]
    assert read("time\n1:30\n75:00\n", unit="s", time_format="%M:%S").times.tolist() == [90, 4500]
    assert read("time\n1:30\n", unit="h", time_format="%H:%M").times.tolist() == [1.5]


def test_gaps(read):
    events = read("gap,k\n1,a\n2,b\n0.5,a\n", gaps=True, where="k == a")
    assert (events.times.tolist(), events.start) == ([1, 3.5], 0)
    assert read("gap\n0\n2\n", gaps=True).start is None
    assert read("gap\n1\n2\n", gaps=True, start=10).times.tolist() == [11, 13]
    groups = read("gap,k\n1,a\n2,b\n0.5,a\n", gaps=True, group="k")
    np.testing.assert_equal([e.times for e in groups.values()], [[1, 1.5], [2]])
    with pytest.raises(InputError, match=r"line 3.*negative"):
        read("gap\n1\n-2\n", gaps=True)
    with pytest.raises(InputError, match="every gap moves"):
        read("gap\n1\nNA\n2\n", gaps=True, skip_unreadable=True)
