import io

import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.io.covariates import read_covariates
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


DOSES = ",patient,arm,time,dose,fed,\n0,007,a,5,0,,\n1,8,b,0,10,1,\n2,007,a,0,20,,\n3,8,b,9,10,0,\n"


def read(text, columns=None, **options):
    return read_covariates(io.StringIO(text), columns, **options)


@pytest.mark.parametrize("group", ["patient", ["patient", "arm"], "arm,patient", 1])
def test_each_group_has_its_own_rows_under_the_label_that_its_events_have(group):
    histories = read(DOSES, ["dose", "fed"], group=group)
    assert list(histories) == list(mm.read_events(io.StringIO(DOSES), group=group))
    first, second = histories.values()
    assert first == mm.Events([0, 5], marks={"dose": [20, 0], "fed": [None, None]})
    assert second == mm.Events([0, 9], marks={"dose": [10, 10], "fed": [1, 0]})


def test_labels_and_row_numbers_are_no_covariates():
    histories = read(DOSES, group=["patient", "arm"])
    assert [list(rows.mark_columns) for rows in histories.values()] == [["dose", "fed"]] * 2


def test_without_a_group_the_key_is_none_and_a_column_may_be_constant():
    assert read("time,x\n1,2\n0,2\n") == {None: mm.Events([0, 1], marks={"x": [2, 2]})}


@pytest.mark.parametrize("indexed", [DAYS[[0, 2, 0, 1]], DAYS[[0, 2, 0, 1]].to_period("D")])
def test_groups_in_a_frame_with_an_index_of_dates_share_one_scale(indexed):
    frame = pd.DataFrame({"pen": [1, 1, 2, 2], "x": [3, 4, 5, 6]}, indexed)
    histories = read_covariates(frame, None, group="pen")
    assert len({(rows.unit, rows.origin) for rows in histories.values()}) == 1
    assert list(histories[1].clock(histories[1].times)) == list(DAYS[[0, 2]])
    assert histories[2].marks.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        ("a,0,1;b,0,1;b,0,2", None, "two rows of the group 'b' have the time 0"),
        ("a,0,;b,0,", None, "'x' is empty"),
        ("a,0,1;,1,2", None, r"line 3 .* without a group\. Correct the file\.$"),
        ("a,0,1;b,0,2", ["x", "who"], "'who' labels the groups"),
        ("a,0,1;a,1,2;a,2,oops", None, r"A missing value is an empty cell or NA\. Correct"),
        ("a,01:30,1", None, r"Set Covariates\(time_format=\.\.\.\) to '%H:%M'"),
        ("", None, "There are no rows"),
    ],
)
def test_mistakes_are_told_in_the_words_of_covariates(rows, columns, message):
    with pytest.raises(mm.InputError, match=f"^In the table of covariates: .*{message}") as caught:
        read("who,time,x\n" + rows.replace(";", "\n"), columns, group="who")
    assert "--" not in str(caught.value)


def test_a_warning_names_the_table_once_and_no_flag():
    with pytest.warns(mm.DataWarning, match="^In the table of covariates: .*dates") as caught:
        read("time,x\n45000,1\n45001,2\n")
    assert len(caught) == 1 and "--" not in str(caught[0].message)
