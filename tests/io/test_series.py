import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import pystan_mm as mm


def read(text, **options):
    return mm.read_series(io.StringIO(text), **options)


@given(st.lists(st.tuples(st.integers(0, 9), st.none() | st.floats(-1e9, 1e9)), min_size=1))
def test_values_are_sorted_with_their_times_and_survive_a_file(pairs):
    series = mm.Series(*zip(*pairs, strict=True))
    expected = np.array(sorted(pairs, key=lambda pair: pair[0]), dtype=float)
    assert_array_equal(np.column_stack([series.times, series.values]), expected)
    text = "time,value\n" + "".join(f"{t},{'' if v is None else repr(v)}\n" for t, v in pairs)
    assert read(text) == series == pickle.loads(pickle.dumps(series))


@pytest.mark.parametrize(
    "text",
    [
        "1,5\n2,\n3,7.5\n",
        "x,y\n1,5\n2,NA\n3,7.5\n",
        "level,time\n5,1\n,2\n7.5,3\n",
        "\ufeffMy sensor\n\ntime;site;level\n3;A;7,5\n1;A;5\n2;A;\n",
        ",time,level\n0,1,5\n1,2,\n2,3,7.5\n",
    ],
)
def test_the_columns_are_found(text):
    assert read(text) == mm.Series([1, 2, 3], [5, None, 7.5])


def test_dates_units_and_conditions_work_as_for_events():
    text = "day,clock,site,n,m\n13/01/2024,06:00,A,true,1\n"
    text += "14/01/2024,18:00,A,false,2\n15/01/2024,01:00,B,,3\n"
    options = {"unit": "hour", "where": "site = A", "timezone": "Asia/Tokyo"}
    series, events = read(text, value="n", **options), mm.read_events(io.StringIO(text), **options)
    assert (series.origin, series.times.tolist()) == (events.origin, [0, 36])
    assert series.values.tolist() == [1, 0]
    with pytest.raises(mm.InputError, match="candidates are 'n', 'm'"):
        read(text)
    with pytest.raises(mm.InputError, match="No row matches"):
        read(text, value="m", where="m > 3")


def test_an_unreadable_value_names_its_line():
    text = "time,value\n1,5\n2,err\n3,7\n4,8\n"
    with pytest.raises(mm.InputError, match=r"line 3 .*'err'.*skip_unreadable"):
        read(text)
    with pytest.warns(mm.DataWarning, match="line 3"):
        assert read(text, skip_unreadable=True) == mm.Series([1, 2, 3, 4], [5, None, 7, 8])
    with pytest.raises(mm.InputError, match="no column of values"):
        read("time\n1\n2.5\n")


def test_times_and_values_are_not_swapped():
    with pytest.raises(mm.InputError, match="whether 'co2' or 'year'"):
        read("co2,year\n310,1871\n311,1872\n315,1873\n")
    with pytest.raises(mm.InputError, match="candidates are 'year', 'month'"):
        read("year,month,value\n1949,1,112\n1949,2,118\n1950,1,132\n")
    monthly = "Month,Passengers\n1949-01,112\n1949-02,118\n1949-03,132\n"
    with pytest.raises(mm.InputError, match="time_format"):
        read(monthly)
    assert read(monthly, time_format="%Y-%m", unit="day").times.tolist() == [0, 31, 59]


def test_several_series_in_one_table_are_pointed_out():
    text = "time,site,level\n1,A,112\n1,B,1\n2,A,132\n2,B,2\n"
    with pytest.warns(mm.DataWarning, match="'site = A'"):
        read(text)
    assert read(text, where="site = A").values.tolist() == [112, 132]
    assert len(read(text.replace("B", "A"))) == 4
