import io
import json
import warnings

import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import build_parser
from pystan_mm.events.compare import compare


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    (folder / "=out").mkdir()
    truth = {"rate": 0.3, "excitation": 1.6, "decay": 2}
    events = mm.Hawkes().simulate(truth, n_events=300, seed=1).events
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.FitWarning)
        for model, path in ((mm.Poisson(), "=out/fit.nc"), (mm.Hawkes(), "hawkes.nc")):
            fit = model.fit(events, seed=1, method="laplace", draws=20, progress=False)
            fit.save(folder / path)
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    parser = build_parser()

    def run(*arguments):
        args = parser.parse_args(["compare", "--draws", "200", *arguments])
        args.run(args)
        return capsys.readouterr()

    return run


def test_text_gives_a_verdict_and_keeps_progress_apart(run, monkeypatch):
    monkeypatch.setattr("pystan_mm.inference.progress._DELAY", 0)
    out, err = run("=out", "bursty=hawkes.nc")
    assert out.startswith("Leave-future-out: each of 240 events after the first 60")
    assert "bursty predicts best, by more than two standard errors." in out
    assert "Scoring bursty 100%" in err
    assert "Scoring" not in out


def test_a_tie_and_a_rejected_winner_are_said(run):
    out, _ = run("a==out", "b==out")
    assert "not clearly better than b. Even so, the KS test rejects it" in out


@pytest.mark.slow
def test_csv_and_json_hold_the_table_of_the_python_interface(run):
    fits = {"=out": mm.load("=out/fit.nc"), "hawkes.nc": mm.load("hawkes.nc")}
    table = compare(fits, draws=200, seed=3, progress=False)
    out, err = run(*fits, "--seed", "3", "--format", "csv", "--quiet")
    written = pd.read_csv(io.StringIO(out))
    assert not err
    assert written["model"].tolist() == ["hawkes.nc", "'=out"]
    assert written["elpd"].tolist() == pytest.approx(table["elpd"].tolist(), rel=1e-14)
    out, _ = run(*fits, "--seed", "3", "--format", "json")
    parsed = json.loads(out, parse_constant=pytest.fail)
    assert parsed["seed"] == 3
    assert [row["se_diff"] for row in parsed["models"]] == table["se_diff"].tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hawkes.nc"], "at least two"),
        (["hawkes.nc", "hawkes.nc"], "given twice"),
        (["hawkes.nc", "absent.nc"], "absent.nc"),
    ],
)
def test_mistakes(run, arguments, message):
    with pytest.raises(mm.InputError, match=message):
        run(*arguments)
