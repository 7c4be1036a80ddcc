"""Tables in which a row, a year or the time column itself could be lost without a word."""

import datetime as dt
import io

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import pystan_mm as mm
from tests.io.test_logs import instants

SESSIONS = "Observation date,Behavior,Start (s)\n" + "".join(
    f"2024-05-0{day} 10:00:00,peck,{start}\n"
    for day, start in [(6, 2.4), (6, 19.7), (6, 48.1), (7, 5.5), (7, 7.9), (7, 88.3)]
)


def workbook(rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize("pattern", ["%Y%m%d-%H:%M:%S:%f", "day %j of %Y at %Hh%M", "%d%b%y_%H%M"])
@pytest.mark.parametrize(("row", "time"), [("{},open\n", 0), ("open;{}\n", 1), ("{}\n", None)])
def test_a_first_row_in_the_users_pattern_is_data(read, pattern, row, time):
    times = [dt.datetime(2024, 3, 4, 9, minute) for minute in (15, 17, 40, 59)]
    text = "".join(row.format(each.strftime(pattern)) for each in times)
    assert instants(read(text, time=time, time_format=pattern)) == [t.isoformat() for t in times]


def test_a_first_row_with_only_its_time_is_data(read):
    text = "2024-03-04 09:00,start,none,none\n" + "".join(
        f"2024-03-04 1{k}:00,run,{k}.5,7\n" for k in range(5)
    )
    assert len(read(text)) == 6


def test_a_sessions_date_does_not_pass_for_its_events_times(read):
    with pytest.raises(mm.InputError, match=r"'Observation date', 'Start \(s\)'"):
        read(SESSIONS)
    assert read(SESSIONS, time="Start (s)").times.tolist() == [2.4, 5.5, 7.9, 19.7, 48.1, 88.3]


def test_any_column_that_rises_through_the_ties_is_named(read):
    with pytest.warns(mm.DataWarning, match="'Observation date' with another, and 'x' rises"):
        read(SESSIONS.replace("Start (s)", "x"), ties="keep")
    panel = "time,subject\n" + "".join(f"{t},{s}\n" for t in (0, 5, 7) for s in (11, 14, 19))
    assert len(read(panel, ties="keep")) == 9
    repeated = "date,seconds\n" + "".join(f"2024-05-0{d},{s}\n" for d in "67" for s in (2, 5, 9))
    with pytest.raises(mm.InputError, match="'date', 'seconds'"):
        read(repeated)


@pytest.mark.parametrize("size", [3, 400])
def test_a_clock_keeps_its_leading_zeros_at_any_length(read, size):
    early = [f"23{k // 60:02}{k % 60:02}" for k in range(size)]
    with pytest.raises(mm.InputError, match="may be a time of day"):
        read("\n".join(["time", *early, "000105", "235959"]))
    for written in ("000105", "105"):
        with pytest.warns(mm.DataWarning, match="jump back"):
            text = "\n".join(["time", *early, written, "235959"])
            assert read(text, time_format="%H%M%S", unit="second").times[0] == 65


@pytest.mark.parametrize(
    "stamps",
    [(1709543700, 1709551230, 1709637630), (1709543700000, 1709551230000, 1709637630000)],
)
def test_a_day_yields_to_the_unix_time_beside_it(read, stamps):
    text = "Date,Timestamp\n2024-03-04,{}\n2024-03-04,{}\n2024-03-05,{}\n".format(*stamps)
    assert instants(read(text))[::2] == ["2024-03-04T09:15:00+00:00", "2024-03-05T11:20:30+00:00"]


def test_short_years_in_a_historical_catalogue_are_ancient(read):
    events = read("year,month,day\n33,4,3\n62,2,5\n1356,10,18\n1908,12,28\n")
    assert [text[:10] for text in instants(events)[:2]] == ["0033-04-03", "0062-02-05"]
    with pytest.raises(mm.InputError, match="year 62 or 2062"):
        read("date\n5 Feb 62\n18 Oct 1356\n28 Dec 1908\n")


@pytest.mark.parametrize(
    ("text", "where"),
    [
        ("year,month,day,ok\n-1200,,,0\n1971,3,9,1\n1984,7,21,1\n", "year >= 1970"),
        ("date,ok\nunknown,0\nlater,0\nsoon,0\n1971-03-09,1\n1984-07-21,1\n", "ok == 1"),
        ("date,ok\n1971-02-31,0\n1971-03-09,1\n1984-07-21,1\n", "ok == 1 and date > 1970-01-01"),
    ],
)
def test_rows_that_where_leaves_out_need_no_time(read, text, where):
    assert instants(read(text, where=where)) == ["1971-03-09T00:00:00", "1984-07-21T00:00:00"]


@pytest.mark.parametrize("size", [3, 400])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("year,month,day,hour,minute,second", "{}.0,3.0,14.0,6.0,12.0,8.5"),
        ("year,month,day,hour,minute,second", "{:.6e},3.0e+00,1.4e+01,6.0e+00,1.2e+01,8.5e+00"),
        ("date,time", "{}0314.0,61208.5"),
        ("date,time", "{}0314,061208.50"),
    ],
)
def test_a_form_is_read_at_any_length(read, header, row, size):
    text = "\n".join([header, *(row.format(1700 + k) for k in range(size))])
    events = read(text, unit="second")
    assert (len(events), instants(events)[0]) == (size, "1700-03-14T06:12:08.500000")


def test_a_decimal_point_makes_the_comma_a_separator(read):
    text = "2023-12-05 09:48:45,1\n2023-12-05 09:53:27,2\n"
    assert instants(read(text, decimal="."))[0] == "2023-12-05T09:48:45"
    assert instants(read(text, decimal=","))[0] == "2023-12-05T09:48:45.100000"


def test_a_quoted_line_break_is_valid_and_a_stray_quote_is_not(read):
    events = read('time,note\r\n1.5,"Flat 2\r\n12, High St"\r\n', marks="note")
    assert (events.times.tolist(), events.marks.tolist()) == ([1.5], ["Flat 2\n12, High St"])
    with pytest.raises(mm.InputError, match="quote opens on line 2"):
        read('time,note\n1,"a\n2,b\n3,c\n4,d\n')


@pytest.mark.parametrize("time_format", [None, "excel"])
def test_serials_count_from_the_workbooks_own_epoch(read, time_format):
    rows = [["date"], [43_000.5], [43_001.25]]
    for epoch, first in ((None, "2017-09-22T12:00:00"), (CALENDAR_MAC_1904, "2021-09-23T12:00:00")):
        assert instants(read(workbook(rows, epoch), time_format=time_format))[0] == first
    assert instants(read("date\n43000.5\n43001\n", time_format="excel_1904"))[0] == first


@pytest.mark.parametrize(
    ("rows", "cells"),
    [
        ([["time"], [1], [2], ["=A3+1"], ["=A4+1"]], "cells A4, A5"),
        ([["n", "time"], [1, "=A2*2"], [2, 5], [3, 6]], "cell B2"),
        ([["time"], ["=1+1"], ["=A2+1"]], "cells A2, A3"),
    ],
)
def test_formulas_without_stored_values_are_named(read, rows, cells):
    with pytest.raises(mm.InputError, match=f"without a stored value, in {cells}"):
        read(workbook(rows))


def test_a_formula_in_an_unused_column_does_no_harm(read):
    assert read(workbook([["time", "x"], [1, "=A2"], [2.5, "=A3"]])).times.tolist() == [1, 2.5]
