"""Which columns hold the times, and how several of them make up one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.io import read_events


def lines(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize(
    ("text", "real", "decoy", "gaps"),
    [
        (
            "created,response_time,status / 1700000000,0.5,200 / 1700000100,0.2,200 / "
            "1700000350,0.9,200",
            "created",
            "response_time",
            [100, 250],
        ),
        (
            "created,response_time / 1700000000,0.2 / 1700000100,0.5",
            "created",
            "response_time",
            [100],
        ),
        ("seconds,dwell time / 1.5,0.31 / 7.5,0.25 / 9.5,0.48", "seconds", "dwell time", [6, 2]),
        (
            "start,time / 2024-01-01 10:00,35 / 2024-01-01 10:01,12 / 2024-01-01 10:03,50",
            "start",
            "time",
            [60, 120],
        ),
        (
            "call_start,time / 2024-01-01 10:00,00:03:10 / 2024-01-01 10:05,00:00:40 / 2024-01-01 "
            "10:06,00:12:00",
            "call_start",
            "time",
            [300, 60],
        ),
    ],
)
def test_a_sorted_rival_is_listed_beside_the_named_column(read, text, real, decoy, gaps):
    with pytest.raises(InputError, match=f"candidates are '{real}', '{decoy}'.*--time"):
        read(lines(text))
    assert np.diff(read(lines(text), time=real, unit="second").times).tolist() == gaps


@pytest.mark.parametrize(
    "text",
    [
        "row,time / 1,5 / 2,1 / 3,4 / 4,2",
        "step,time / 1,5 / 2,1 / 3,4 / 4,2",
        "created,time / 1700000000,1 / 1700000100,2 / 1700000350,4 / 1700000400,5",
        "trial,time,time_cum / a,2,2 / a,5,5 / b,1,7 / b,4,10",
        "opened,time / 2024-01-01 10:00,2 / 2024-01-01 10:00,5 / 2024-01-02 10:00,1 / 2024-01-02 "
        "10:00,4",
    ],
)
def test_unsorted_or_restarting_times_are_ordinary(read, text):
    assert read(lines(text)).times.tolist() == [1, 2, 4, 5]


def test_times_may_restart_in_groups_of_one(read):
    text = lines(
        "id,seen,time / a,2024-01-01 10:00,5 / b,2024-01-02 10:00,1 / c,2024-01-03 10:00,3"
    )
    assert [e.times[0] for e in read(text, group="id").values()] == [5, 1, 3]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("01/15/2024 11:30:00 AM 3.1 / 01/15/2024 01:30:00 PM 4.2", {}),
        ("date time mag / 01/15/2024 11:30:00 AM 3.1 / 01/15/2024 01:30:00 PM 4.2", {}),
        ("date,time,ampm / 2024-01-15,11:30,AM / 2024-01-15,01:30,PM", {}),
        ("date,time,ampm / 2024-01-15,11:30,AM / 2024-01-15,01:30,PM", {"time": "date,time"}),
        ("date,time,ampm / 2024-01-15,11:30,AM / 2024-01-15,13:30,PM", {}),
        ("time,x,AM/PM / 2024-01-15 11:30,1,a.m. / 2024-01-15 1:30,1,p.m.", {}),
        ("date,hour,minute,ampm / 2024-01-15,11,30,AM / 2024-01-15,1,30,PM", {}),
        ("year,month,day,hh,mm,ss / 2024,1,15,11,30,0 / 2024,1,15,13,30,0", {}),
        ("Year,Month,Day,Hours,Minutes,Seconds / 2024,1,15,11,30,0 / 2024,1,15,13,30,0", {}),
        ("yr,mo,dy,hr,mn,sc / 24,1,15,11,30,0 / 24,1,15,13,30,0", {}),
        ("YYYY,MM,DD,HH,MM,SS / 2024,01,15,11,30,00 / 2024,01,15,13,30,00", {}),
        ("DD,MM,YYYY,hh,mm / 15,01,2024,11,30 / 15,01,2024,13,30", {}),
        ("date,hh,mm,ss / 2024-01-15,11,30,0 / 2024-01-15,13,30,0", {}),
        ("year,doy,hour / 2024,15,11.5 / 2024,15,13.5", {}),
        ("year,doy,hhmm / 2024,15,1130 / 2024,15,1330", {}),
        ("date,time / 240115,11:30 / 240115,13:30", {"time_format": "%y%m%d %H:%M"}),
    ],
)
def test_the_parts_of_a_date_are_joined(read, dates, text, options):
    assert dates(read(lines(text), **options)) == ["2024-01-15T11:30:00", "2024-01-15T13:30:00"]


@given(
    st.datetimes(pd.Timestamp("1900-01-01"), pd.Timestamp("2100-01-01")),
    st.sampled_from(
        [
            ("YYYY,MM,DD,HH,MM,SS", "%Y,%m,%d,%H,%M,%S"),
            ("year,doy,hr,mn,sc", "%Y,%j,%H,%M,%S"),
            ("date,time,ampm", "%Y-%m-%d,%I:%M:%S,%p"),
        ]
    ),
)
def test_any_date_reads_back_from_its_parts(read, dates, moment, form):
    events = read(f"{form[0]}\n{moment.strftime(form[1])}\n")
    assert dates(events) == [moment.replace(microsecond=0).isoformat()]


@pytest.mark.parametrize(
    "text",
    [
        "year,month,day,mm / 2024,1,15,3 / 2024,1,16,12",
        "year,month,day,min,max / 2024,1,15,3,9 / 2024,1,16,12,14",
        "date,hours / 2024-01-15,8 / 2024-01-16,7",
        "date,call_length / 2024-01-15,00:03:10 / 2024-01-16,00:00:40",
        "date,shift / 2024-01-15,AM / 2024-01-16,PM",
    ],
)
def test_amounts_beside_a_date_are_not_its_parts(read, dates, text):
    assert dates(read(lines(text))) == ["2024-01-15T00:00:00", "2024-01-16T00:00:00"]


def test_parts_that_do_not_fit_are_named(read):
    with pytest.warns(DataWarning, match="'ora' may hold the hour"):
        read(lines("year,month,day,ora,minute / 2024,1,15,11,30"))
    with pytest.raises(InputError, match=r"line 3.*day of its year"):
        read(lines("year,doy / 2024,366 / 2023,366"))


@pytest.mark.parametrize(
    "offsets", [("+01:00", "-05:00"), ("+0100", "-0500"), (1, -5), (3600, -18000), ("CET", "EST")]
)
@pytest.mark.parametrize("repeats", [1, 200])
def test_offsets_in_their_own_column(read, dates, offsets, repeats):
    rows = "2024-01-15,11:30,{}\n2024-01-15,13:30,{}\n".format(*offsets)
    events = read("date,time,utc_offset\n" + rows * repeats, ties="keep")
    assert sorted(set(dates(events))) == ["2024-01-15T10:30:00+00:00", "2024-01-15T18:30:00+00:00"]


def test_offsets_are_not_applied_twice_or_guessed(read, dates):
    assert dates(read("time_utc,utc_offset\n2024-01-15 11:30,+01:00\n")) == ["2024-01-15T11:30:00"]
    assert dates(read("time,tz\n2024-01-15T11:30Z,+01:00\n")) == ["2024-01-15T11:30:00+00:00"]
    assert dates(read("time,offset\n2024-01-15 11:30,3\n")) == ["2024-01-15T11:30:00"]
    with pytest.raises(InputError, match=r"hours from UTC.*--time"):
        read("time,utc_offset\n2024-01-15 11:30,600\n")


def test_offsets_beside_typed_dates(dates):
    stamps = pd.to_datetime(["2024-01-15 00:00", "2024-01-15 11:30"])
    events = read_events({"time": stamps, "tz": [5.5, 5.5]})
    assert dates(events) == ["2024-01-15T00:00:00+05:30", "2024-01-15T11:30:00+05:30"]
    assert read_events({"time": stamps, "tz": [0.137, 1.92]}).origin.tz is None


def test_compact_clocks_and_dates_are_asked_about(read, dates):
    clocks = lines("time / 075951.00 / 080002.50 / 085959.10")
    with pytest.raises(InputError, match=r"'%H%M%S\.%f' or 'number'"):
        read(clocks)
    seconds = read(clocks, time_format="%H%M%S.%f", unit="second").times
    assert seconds.tolist() == pytest.approx([28791, 28802.5, 32399.1], abs=1e-9)
    assert read(clocks, time_format="number").times[0] == 75951
    for text, pattern, first in [
        ("date / 240115 / 240117", "%y%m%d", "2024-01-15"),
        ("date / 050115 / 050117", "%y%m%d", "2005-01-15"),
        ("date / 202311 / 202312", "%Y%m", "2023-11-01"),
    ]:
        with pytest.raises(InputError, match=f"--time-format.*'{pattern}'"):
            read(lines(text))
        assert dates(read(lines(text), time_format=pattern))[0] == f"{first}T00:00:00"
    assert read(lines("time / 000070 / 000185")).times.tolist() == [70, 185]
    assert read(lines("time / 101010 / 111111")).times.tolist() == [101010, 111111]


DAYS = lines("day,time / 1,10:00:00 / 1,15:00:00 / 2,09:00:00 / 3,11:00:00")


@pytest.mark.parametrize("options", [{}, {"time": ["day", "time"]}, {"marks": "day"}])
@pytest.mark.parametrize("text", [DAYS, DAYS.replace(":00:00", ":00")])
def test_numbered_days_are_not_folded_into_one(read, text, options):
    assert read(text, unit="hour", **options).times.tolist() == [34, 39, 57, 83]


def test_numbered_days_as_conditions_and_windows(read):
    assert read(DAYS, unit="h", where="day <= 2", start="1 day 00:00:00").times.tolist() == [
        34,
        39,
        57,
    ]
    windows = {"day": [1, 2, 3], "start": ["08:00:00"] * 3, "end": ["16:00:00"] * 3}
    for options in ({"group": "day"}, {"windows": windows}):
        days = read(DAYS, unit="hour", **options)
        assert {day: e.times.tolist() for day, e in days.items()} == {1: [10, 15], 2: [9], 3: [11]}
    with pytest.warns(DataWarning, match="one day's, although 'day' varies"):
        assert read(DAYS, time="time", unit="hour").times.tolist() == [9, 10, 11, 15]
    with pytest.warns(DataWarning, match="days of the month"):
        read(lines("day,time / 30,10:00:00 / 31,09:00:00 / 1,11:00:00"))


def test_a_condition_on_the_year_covers_the_whole_year(read, dates):
    text = lines("year,month,day / 2004,5,1 / 2005,6,2 / 2006,1,1")
    assert dates(read(text, where="year == 2005")) == ["2005-06-02T00:00:00"]


@pytest.mark.parametrize(
    "text",
    [
        '"time","mag" / "1",0.5,3 / "2",1.7,4',
        '"time"\t"mag" / "7"\t0.5\t3 / "3"\t1.7\t4',
        "time,mag / 1,0.5,3 / 2,1.7,4",
        "time\tmag / first\t0.5\t3 / second\t1.7\t4",
    ],
)
def test_row_names_as_r_writes_them(read, text):
    events = read(lines(text), marks="mag")
    assert (events.times.tolist(), events.marks.tolist()) == ([0.5, 1.7], [3, 4])


def test_other_extra_fields_are_not_row_names(read):
    with pytest.raises(InputError, match="3 fields"):
        read(lines("time,mag / 1,3,5 / 2,4,5"))
    text = "time,mag\n" + "".join(f"{n},9,\n" for n in range(1, 7))
    assert read(text).times.tolist() == [1, 2, 3, 4, 5, 6]
