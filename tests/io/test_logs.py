"""Logs, whose lines share only a timestamp, and spike trains, whose lines hold only times."""

import json

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import main

PYTHON = """\
2024-03-04 09:15:00,120 INFO started
2024-03-04 09:17:31,455 ERROR job 7 failed, 3 left
Traceback (most recent call last):
  File "jobs.py", line 3, in run
KeyError: 7
2024-03-04 09:40:02,008 INFO bye
"""
GIT = """\
commit 467173a859bb75a1aa65a1edb586a54a2ee94b1d
Author: Ann Lee <ann@example.org>
Date:   {}

    Undo the change of Mon Jan 1 08:00:00 2024 +0100

commit b03391b859bb75a1aa65a1edb586a54a2ee94b1d
Author: Bo <bo@example.org>
Date:   {}

    Add 3 tests
"""
SYSLOG = "Dec 31 23:59:00 mail sshd[12]: Accepted key\nJan  1 00:01:00 mail CRON[9]: (root) run 5\n"
TRAINS = [[12.5, 80.1, 190.7, 402.3], [30.2, 95.8, 310.4], [7.7, 140.9, 260.0, 333.3, 480.6]]


def instants(events):
    return [events.clock(time).round("us").isoformat() for time in events.times]


def lines_of(trains, separator=" "):
    return "".join(separator.join(map(str, train)) + "\n" for train in trains)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("2024-03-04 09:{}:00,120 - app - INFO - {}", "00.120000"),
        ("INFO:2024-03-04 09:{}:00,120:root:{}", "00.120000"),
        ("[INFO ] 04 Mar 2024 09:{}:00,008 [main] App - {}", "00.008000"),
        ('192.0.2.1 - - [04/Mar/2024:09:{}:00 +0100] "GET /{} HTTP/1.1" 200 512', "00+01:00"),
        ("[Mon Mar 04 09:{}:00.123456 2024] [core:error] [pid 35] {}", "00.123456"),
        ("2024/03/04 09:{}:00 [error] 12#12: *1 {}", "00"),
        ("<34>1 2024-03-04T09:{}:00.003Z host su - ID47 - {}", "00.003000+00:00"),
        ('level=info ts=2024-03-04T09:{}:00Z msg="{}"', "00+00:00"),
        ("1f3a9c2 Mon Mar 4 09:{}:00 2024 +0100 {}", "00+01:00"),
        ("Mar 04, 2024 9:{}:00 AM org.App {}", "00"),
        ("20240304-09:{}:00:120|Step|{}", "00.120000"),
    ],
)
def test_the_timestamp_is_found_among_words(read, line, expected):
    notes = {15: "go", 17: "job 7 done, 3 left", 40: "disk is nearly full"}
    events = read("".join(line.format(*each) + "\n" for each in notes.items()))
    assert instants(events) == [f"2024-03-04T09:{minute}:{expected}" for minute in notes]


def test_continuation_lines_are_counted_and_words_have_positions(read, tmp_path, capsys):
    with pytest.warns(mm.DataWarning, match="Passed over 3 lines .* lines 3, 4, 5"):
        events = read(PYTHON, where="2 == INFO", text_marks="message")
    assert instants(events) == ["2024-03-04T09:15:00.120000", "2024-03-04T09:40:02.008000"]
    assert events.marks.tolist() == ["INFO started", "INFO bye"]
    (path := tmp_path / "app.log").write_text(PYTHON)
    assert main(["inspect", str(path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["n_events"], facts["n_continuation_lines"]) == (3, 3)


@pytest.mark.parametrize(
    "dates",
    [
        ("Fri Mar 15 19:30:20 2024 +0000", "Mon Mar 4 09:15:00 2024 +0000"),
        ("2024-03-15 19:30:20 +0000", "2024-03-04 09:15:00 +0000"),
        ("1710531020 +0000", "1709543700 +0000"),
    ],
)
def test_a_date_in_a_commit_message_is_no_event(read, dates):
    with pytest.warns(mm.DataWarning, match="Passed over 4 lines"):
        events = read(GIT.format(*dates))
    assert instants(events) == ["2024-03-04T09:15:00+00:00", "2024-03-15T19:30:20+00:00"]


@pytest.mark.parametrize(
    "opening", ["Jobs, second shift\n", '  File "a.py", line 3\nKeyError: 7\n']
)
def test_what_stands_above_a_log_is_no_header(read, opening):
    text = f"{opening}2024-03-04 09:15:00,120 INFO a\n2024-03-04 09:16:00,455 INFO a b\n"
    assert instants(read(text)) == ["2024-03-04T09:15:00.120000", "2024-03-04T09:16:00.455000"]


def test_two_dates_of_one_commit_are_not_two_events(read):
    text = "AuthorDate: 2024-03-0{0} 09:15:00\nCommitDate: 2024-03-0{0} 10:15:00\n    Add a test\n"
    text = text.format(4) + text.format(5)
    with pytest.raises(mm.InputError, match="several labels"):
        read(text)
    with pytest.warns(mm.DataWarning, match="Passed over 2 lines"):
        assert instants(read(text, where="0 == CommitDate:"))[0] == "2024-03-04T10:15:00"


def test_a_damaged_timestamp_is_no_continuation(read):
    with pytest.raises(mm.InputError, match="line 2"):
        read("2024-03-04 09:15:00 INFO a\n2024-03-04 09:1x:00 INFO b c\n2024-03-04 09:19:00 INFO\n")


def test_dates_without_a_year_run_on_into_the_next(read):
    assert instants(read(SYSLOG, year=2023)) == ["2023-12-31T23:59:00", "2024-01-01T00:01:00"]
    with pytest.warns(mm.DataWarning, match=r"no year.*--year"):
        assert np.diff(read(SYSLOG, unit="minute").times).tolist() == [2]
    with pytest.raises(mm.InputError, match="year in full"):
        read(SYSLOG, year=23)


def test_seconds_in_brackets_are_not_json(read):
    text = "[    0.000000] Linux version 5\n[    0.523000] Command line: a b\n[   12.1] usb: new\n"
    assert read(text).times.tolist() == [0, 0.523, 12.1]


def test_a_date_and_a_clock_in_bare_digits_need_their_pattern(read):
    text = "081109 203615 148 INFO a\n081109 203807 222 INFO b\n081110 204005 35 INFO c\n"
    with pytest.raises(mm.InputError, match="'%y%m%d %H%M%S'"):
        read(text)
    assert instants(read(text, time_format="%y%m%d %H%M%S"))[-1] == "2008-11-10T20:40:05"


@pytest.mark.parametrize("separator", [" ", "\t", ",", ", ", ";"])
def test_trains_are_read_by_the_option_that_the_refusal_names(read, separator):
    with pytest.raises(mm.InputError, match=r"trains \(--trains\)"):
        read(lines_of(TRAINS, separator))
    windows = read(lines_of(TRAINS, separator), trains=True)
    assert {key: w.times.tolist() for key, w in windows.items()} == dict(enumerate(TRAINS))


@pytest.mark.parametrize(
    "text", ["Spike times of unit 4\n1.5 2.5 7\n3.1\n", "1.5 7 2.5\n3 1\n0 9 4 5\n"]
)
def test_the_option_is_named_for_titled_and_unsorted_trains(read, text):
    with pytest.raises(mm.InputError, match=r"trains \(--trains\)"):
        read(text)


def test_trains_may_be_labelled_empty_or_padded(read):
    windows = read("# unit 4\na 1 2 3\nb\nc 2.5\n", trains=True, start=0, end=5)
    assert {k: w.times.tolist() for k, w in windows.items()} == {
        "a": [1, 2, 3],
        "b": [],
        "c": [2.5],
    }
    with pytest.raises(mm.InputError, match="needs both start and end"):
        read("a 1 2 3\nb\nc 2.5\n", trains=True)
    for windows in (
        mm.read_events(pd.DataFrame([pd.Series(train) for train in TRAINS]), trains=True),
        read(json.dumps(TRAINS), trains=True),
    ):
        assert [w.times.tolist() for w in windows.values()] == TRAINS


def test_a_slip_in_a_train_is_reported_by_its_line(read):
    with pytest.raises(mm.InputError, match=r"line 2 .*'4\.x'"):
        read("1 2 3\n4.x 5\n", trains=True)
