import io

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.terms import Covariates

PLAIN = Covariates({"time": [0, 1, 2], "x": [3, 0, 1]})
DAYS = pd.date_range("2024-02-01", periods=3)
DATED = Covariates({"time": DAYS, "x": [3, 0, 1]})
AMBIGUOUS = "date,x\n01/02/2024,3\n02/02/2024,0\n03/02/2024,1\n"


@pytest.mark.parametrize(
    "text",
    [
        "time,x\n0,3\n1,0\n2,1\n",
        "time,x,\n0,3,\n1,0,\n2,1,\n",
        ",time,x\n0,0,3\n1,1,0\n2,2,1\n",
        '"time" "x"\n"1" 0 3\n"2" 1 0\n"3" 2 1\n',
    ],
)
def test_streams_are_read_without_their_row_numbers_and_last_separators(text):
    assert Covariates(io.StringIO(text)) == PLAIN


def test_columns_by_position_and_indexes_of_all_kinds():
    frame = pd.DataFrame({"time": DAYS, "x": [3, 0, 1]})
    assert Covariates(frame, 1) == DATED
    assert Covariates(frame.set_index("time", drop=False)) == DATED
    assert Covariates(frame.set_index("time").to_period("D")) == DATED


def test_a_message_names_an_option_that_the_table_has():
    with pytest.raises(mm.InputError, match=r"dayfirst to True or False\. .* Covariates\("):
        Covariates(io.StringIO(AMBIGUOUS))
    assert Covariates(io.StringIO(AMBIGUOUS), dayfirst=True) == DATED


def test_a_zone_settles_the_hour_that_repeats():
    hours = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    local = {"time": hours.tz_localize(None), "x": range(6)}
    with pytest.raises(mm.InputError, match="set timezone"):
        Covariates(local)
    assert Covariates(local, timezone="Europe/Berlin") == Covariates(local | {"time": hours})


def test_times_on_another_scale_than_the_events_are_not_taken_in_silence():
    unix = mm.Poisson(rate=Covariates({"time": 1.7e9 + np.arange(3), "x": [3, 0, 1]}))
    with pytest.raises(mm.InputError, match="time_format='number'"):
        unix.log_likelihood(mm.Events([1.7e9], end=1.7e9 + 1), {"rate": 1, "x": 0})
    model = mm.Poisson(rate=Covariates({"time_ms": [0, 1000, 2000], "x": [3, 0, 1]}))
    with pytest.warns(mm.DataWarning, match="count milliseconds, and the events have no unit"):
        model.log_likelihood(mm.Events([1.5], 0, 2), {"rate": 1, "x": 0})


def test_the_command_line_reads_the_table_as_it_reads_the_events(tmp_path, capsys):
    (tmp_path / "events.csv").write_text("time\n01/02/2024 06:00\n02/02/2024 18:00\n")
    (tmp_path / "table.csv").write_text(AMBIGUOUS)
    command = ["fit", "poisson", str(tmp_path / "events.csv"), "--dayfirst", "--end", "2024-02-04"]
    command += ["--covariates", str(tmp_path / "table.csv"), "--rate"]
    for terms, message in [
        ("Covariates()", "no value from 2024-02-03 00:00:00 to 2024-02-04"),
        ("Covariates(column='x')", "argument 'column'. Its arguments are columns, time,"),
    ]:
        assert main([*command, terms])
        assert message in capsys.readouterr().err


def test_a_column_that_is_called_row_is_a_covariate(tmp_path):
    (path := tmp_path / "field.csv").write_text("row,time,rain\n0,0,0\n3,1,1\n1,2,0\n")
    model = mm.Poisson(rate=Covariates(path, time="time"))
    value = model.log_likelihood(mm.Events([], 0, 2), {"rate": 1, "row": 0.1, "rain": 0})
    assert value == pytest.approx(-1 - np.exp(0.3))
