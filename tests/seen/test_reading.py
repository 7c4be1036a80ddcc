"""Counts from arrays, from events, from tables and at the command line."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pystan_mm as mm
from pystan_mm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

QUICK = ["--seed", "1", "--chains", "1", "--warmup", "60", "--draws", "40", "--quiet"]


def read(text, **options):
    return mm.read_counts(io.StringIO(text), **options)


@pytest.mark.filterwarnings("ignore::pystan_mm.DataWarning")
@given(
    st.lists(st.integers(0, 4), max_size=12),
    st.sampled_from([1, 0.1, 3600]),
    st.sampled_from([None, 0, 1]),
    st.booleans(),
)
def test_binning_undoes_the_spreading_of_ties(middle, tick, beyond, has_start):
    counts = [2, 1, *middle, 3]
    stamps = 1000 * tick + tick * np.arange(len(counts))
    end = None if beyond is None else stamps[-1] + beyond * tick
    binned = mm.Events(np.repeat(stamps, counts), stamps[0] if has_start else None, end).binned()
    assert list(binned.counts) == counts
    assert_allclose(binned.edges, [*stamps, stamps[-1] + tick])


def test_bins_of_a_given_width():
    events = mm.Events([0.5, 2, 2.2, 4.9], 0, 5)
    assert events.binned(2) == mm.Counts([1, 2, 1], [0, 2, 4, 5])
    assert mm.Events(events.times).binned(2) == mm.Counts([1, 2, 1], [0, 2, 4, 6])
    dated = mm.Events(["2024-03-01 05:00", "2024-03-02 13:00"], start="2024-03-01")
    assert list(dated.binned("12 hours").counts) == [1, 0, 0, 1]


def test_an_absent_row_is_what_the_user_says():
    text = "day,cases\n2024-02-27,3\n2024-02-28,\n2024-03-02,4\n"
    with pytest.raises(mm.InputError, match=r"from 2024-02-29.* to 2024-03-02.*absent"):
        read(text, count="cases")
    assert_array_equal(read(text, count="cases", absent="zero").counts, [3, np.nan, 0, 0, 4])
    gap = read(text, count="cases", absent="unobserved", unit="day")
    assert_array_equal(gap.counts, [3, np.nan, np.nan, 4])
    assert list(np.diff(gap.edges)) == [1, 1, 2, 1]
    longer = read(text, count="cases", absent="zero", start="2024-02-25", end="2024-03-04")
    assert_array_equal(longer.counts, [0, 0, 3, np.nan, 0, 0, 4, 0])


def test_months_and_days_follow_the_calendar():
    months = read(
        "date,count\n2024-01-01,3\n2024-02-01,1\n2024-04-01,4\n", absent="zero", unit="day"
    )
    assert list(np.diff(months.edges)) == [31, 29, 31, 30]
    text = "date,count\n2024-03-30,3\n2024-03-31,1\n2024-04-01,4\n"
    assert list(np.diff(read(text, timezone="Europe/Paris", unit="hour").edges)) == [24, 23, 24]


def test_ends_widths_groups_and_conditions():
    expected = mm.Counts([3, 1], [0, 1, 3])
    assert read("start,end,count\n1,3,1\n0,1,3\n") == expected
    assert read("t,stop,count\n0,1,3\n1,3,1\n", time="t", end="stop") == expected
    assert read("time,count\n0,3\n7,1\n", width=2, absent="unobserved").edges.tolist() == [
        0,
        2,
        7,
        9,
    ]
    text = "site,time,count\na,0,1\na,1,2\nb,1,5\nc,0,-1\n"
    groups = read(text, group="site", where="site in a, b")
    assert groups == {"a": mm.Counts([1, 2], [0, 1, 2]), "b": mm.Counts([5], [1, 2])}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: read("time,count\n0,3\n1,-1\n"), r"not -1 \(line 3"),
        (lambda: read("time,count\n1,3\n0,1.5\n"), r"not 1.5 \(line 3"),
        (lambda: read("time,count\n0,3\n1,2\n1,4\n"), r"line 4.* overlaps.*line 3"),
        (lambda: read("start,end,count\n0,2,3\n1,3,2\n"), r"line 3.* overlaps.*line 2"),
        (lambda: read("time,count\n0,3\n1,many\n"), "many"),
        (lambda: read("time,count\n0,3\n"), "width"),
        (lambda: read("time,count\n0,3\n1,2\n", ties="keep"), "is for events"),
        (lambda: read("time,count\n0,3\n1,2\n", absent="skip"), "'zero' or 'unobserved'"),
        (lambda: mm.Counts([1, 2], [0, 1]), "3 times, or 2 pairs"),
        (lambda: mm.Counts([1, -2], [0, 1, 2]), "row 1"),
        (lambda: mm.Counts([1, 2], [0, 2, 1]), "must end after it starts"),
        (lambda: mm.Counts([], [0]), "a number for each bin"),
        (lambda: mm.Events(np.random.default_rng(1).random(50)).binned(), "no tick"),
        (lambda: mm.Events([0, 1e9]).binned(1), "the limit is"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()


@pytest.mark.slow
def test_the_commands_take_counts_and_dates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    days, counts = pd.date_range("2024-01-01", periods=30), np.random.default_rng(1).poisson(2, 30)
    counts[[0, 5, -1]] = 1, 0, 1
    pd.DataFrame({"day": days, "n": counts})[counts > 0].to_csv("counts.csv", index=False)
    pd.DataFrame({"day": days.repeat(counts)}).to_csv("dates.csv", index=False)
    table = ["counts.csv", "--count", "n", "--absent", "zero"]
    assert main(["fit", "poisson", *table, "--unit", "day", *QUICK, "--out", "a"]) == 0
    assert main(["fit", "--config", "a/analysis.toml", "--quiet", "--out", "b"]) == 0
    assert (
        main(["fit", "poisson", "dates.csv", "--binned", "--unit", "day", *QUICK, "--out", "c"])
        == 0
    )
    assert mm.load("a").events == mm.load("b").events == mm.load("c").events
    assert list(pd.read_csv("a/states.csv")["count"]) == list(counts)
    assert (
        main(
            [
                "fit",
                "poisson",
                "dates.csv",
                "--binned",
                "--bin-width",
                "2 days",
                *QUICK,
                "--out",
                "d",
            ]
        )
        == 0
    )
    assert main(["fit", "--config", "d/analysis.toml", "--quiet", "--out", "e"]) == 0
    assert list(mm.load("e").events.counts) == list(counts[::2] + counts[1::2])
    assert main(["forecast", "a", "--horizon", "3", "--events", *table]) == 0
    capsys.readouterr()
    assert main(["fit", "poisson", "dates.csv", "--absent", "zero"]) != 0
    assert "Add --count" in capsys.readouterr().err


@pytest.mark.slow
def test_the_commands_take_visits(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    params = '{"generator": [[-0.3, 0.3], [0.1, -0.1]], "death_rate": [0.01, 0.2], '
    params += '"mark_loc": [0, 5], "mark_scale": [1, 1]}'
    options = ["--death", "999", "--params", params, "--visits", "0,1,2,3,5", "--groups", "30"]
    assert main(["simulate", "cthmm", *options, "--seed", "1", "--out", "v.csv"]) == 0
    visits = pd.read_csv("v.csv")
    assert set(visits.loc[visits["mark"] != 999, "time"]) == {0, 1, 2, 3, 5}
    data = ["v.csv", "--time", "time", "--marks", "mark", "--group", "group", "--death", "999"]
    assert main(["fit", "cthmm", *data, *QUICK, "--out", "a"]) == 0
    assert main(["fit", "--config", "a/analysis.toml", "--quiet", "--out", "b"]) == 0
    assert mm.load("b").model == mm.CTHMM(death=999)
    capsys.readouterr()
    alive = visits.loc[visits["time"] == 5, "group"].iloc[0]
    assert main(["forecast", "a", "--horizon", "2", "--window", str(alive), "--draws", "20"]) == 0
    assert "survival" in capsys.readouterr().out
