import pytest

from pystan_mm.cli import main
from pystan_mm.cli.saved_fits import label_written
from tests.plots.fitted import constant
from tests.pooling import fitted


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pooled")
    fitted.marked().save(folder / "fit.nc")
    fitted.counted("shared").save(folder / "shared.nc")
    constant().save(folder / "plain.nc")
    return folder


def test_a_label_is_found_by_its_text():
    labels = [1, "1", ("a", 2), "b"]
    typed = ["1", "'1'", "('a', 2)", "a,2", "b", "c", None]
    expected = [1, "1", ("a", 2), ("a", 2), "b", "c", None]
    assert [label_written(text, labels) for text in typed] == expected


def test_a_group_forecasts_as_in_python(folder, capsys):
    options = ["--horizon", "2", "--group", "a,2", "--window", "4", "--draws", "50"]
    assert main(["forecast", str(folder), *options]) == 0
    expected = fitted.marked().group(("a", 2)).forecast(2, window=4, draws=50)
    assert capsys.readouterr().out == f"{expected}\n"


@pytest.mark.parametrize(
    ("options", "words"), [([], "130 events</h1>"), (["--group", "7"], "of group 7</h1>")]
)
def test_reports(folder, options, words):
    assert main(["report", str(folder / "shared.nc"), "--force", *options]) == 0
    assert words in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("forecast fit.nc --horizon 1", "Choose a group with --group"),
        ("forecast fit.nc --horizon 1 --group 8", "The labels are"),
        ("report plain.nc --group 7 --force", "not pooled"),
        ("compare plain.nc fit.nc", "cannot be compared"),
    ],
)
def test_mistakes(folder, command, message, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err
