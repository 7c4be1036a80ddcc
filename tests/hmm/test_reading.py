import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pystan_mm as mm
from pystan_mm import hmm


def read(rows, towers=("A", "B"), **options):
    text = "\n".join(["device,time,tower", *rows.split(";")])
    return hmm.read_observations(io.StringIO(text), towers, **options)


def test_a_spreadsheets_files():
    towers = hmm.read_towers(
        io.BytesIO("Cell ID;X (m);Y (m)\r\n007;1,5;2\r\n7;3;4\r\n".encode("utf-16"))
    )
    assert towers.to_dict("index") == {"007": {"x": 1.5, "y": 2}, "7": {"x": 3, "y": 4}}
    log = "IMSI;Date;Time;Cell ID\n"
    log += "b;31.01.2024;08:14;7\na;31.01.2024;08:03;007\na;31.01.2024;08:09;\n"
    found = hmm.read_observations(io.StringIO(log), towers, step="5 min")
    assert found.columns.tolist() == ["a", "b"]
    assert [f"{time:%d %H:%M}" for time in found.index] == ["31 08:00", "31 08:05", "31 08:10"]
    assert_array_equal(found, [[0, np.nan], [np.nan, np.nan], [np.nan, 1]])


def test_steps_of_plain_numbers():
    assert read("a,3,A;a,5,B").index.tolist() == [3, 4, 5]
    tenths = read("a,0.1,A;a,0.3,B", step=0.1)
    assert tenths.index.tolist() == [0.1, 0.2, 0.3]
    assert_array_equal(tenths["a"], [0, np.nan, 1])


def test_steps_are_even_when_the_clocks_change():
    found = read(
        "a,2024-03-31 01:40,A;a,2024-03-31 03:10,B", step="30 min", timezone="Europe/Berlin"
    )
    assert [f"{time:%H:%M}" for time in found.index] == ["01:30", "03:00"]


def test_several_towers_in_a_step():
    rows = "a,7,B;a,1,A;a,2,A;b,1,A;b,2,A"
    with pytest.raises(mm.InputError, match="line 2 and line 3"):
        read(rows, step=10)
    for repeats, event in (("first", 0), ("last", 1)):
        with pytest.warns(mm.DataWarning, match=f"The {repeats} counts"):
            assert read(rows, step=10, repeats=repeats).to_numpy().tolist() == [[event, 0]]


def test_a_no_break_space_makes_no_new_device_or_tower():
    found = read("a 1,0,B 2;a\u00a01,1,B\u00a02", ["B 2"])
    assert found.to_dict("list") == {"a 1": [0, 0]}


def test_an_unknown_tower():
    with pytest.raises(mm.InputError, match=r"line 3 .* 'C' .* none of the towers"):
        read("a,0,A;a,1,C")
    with pytest.warns(mm.DataWarning, match="count as missing"):
        assert_array_equal(read("a,0,A;a,1,C", skip_unreadable=True)["a"], [0, np.nan])


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ("a,0,A", {"step": "5 min"}, "set time_format"),
        ("a,0,A;,1,A", {}, "without a device"),
        ("a,0.5,A", {}, "Set step"),
        ("a,2024-01-31 08:00,A", {"step": "5"}, "needs a unit"),
        ("a,0,A;a,900000,A", {"step": 0.001}, "longer step"),
        ("a,0,A", {"device": "tower"}, "different columns"),
        ("a,0,A", {"where": "time > 5"}, "No row matches"),
    ],
)
def test_mistakes_in_the_events(rows, options, words):
    with pytest.raises(mm.InputError, match=words):
        read(rows, **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tower,lon,lat\nA,1,2", "holds the towers' x"),
        ("tower,x,y\nA,1,2\nA,2,3", "line 3 .* earlier tower"),
        ("tower,x,y\nA,1,2\nB,,3", "line 3 .* not a finite number"),
    ],
)
def test_mistakes_in_the_towers(text, words):
    with pytest.raises(mm.InputError, match=words):
        hmm.read_towers(io.StringIO(text))


def test_a_frame_of_towers_is_matched_by_its_names_and_never_by_its_row_numbers():
    towers = pd.DataFrame({"tower": [1, 2, 3], "x": [0, 1, 2], "y": [0, 0, 0]})
    for given in (towers, towers.set_index("tower")):
        assert read("a,0,2;a,1,1", given)["a"].tolist() == [1, 0]
    with pytest.raises(mm.InputError, match="a list of distinct names"):
        read("a,0,A", {"A", "B"})
