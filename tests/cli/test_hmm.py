import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import hmm
from pystan_mm.cli import main
from tests.hmm.cases import PARAMS, TOWERS, small_grid

MAP = "--width 5 --height 3 --reach 220 --signal linear --tile-size 100 --origin 5000 -200"
COMMAND = f"hmm towers.csv log.csv {MAP} --step 5min --quiet".split()


@pytest.fixture
def observations(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = small_grid().simulate(PARAMS, 400, devices=8, seed=1).observations
    towers = pd.DataFrame(100 * np.array(TOWERS) + [5000, -200], list("ABC"), ["x", "y"])
    towers.to_csv("towers.csv", index_label="tower")
    device, step = np.nonzero(~np.isnan(events))
    time = pd.Timestamp("2024-05-01 08:01") + pd.to_timedelta(5 * step, "min")
    log = {"device": device, "time": time, "tower": towers.index[events[device, step].astype(int)]}
    pd.DataFrame(log).to_csv("log.csv", index=False)
    return events


def test_from_files_to_parameters_and_occupancy(observations, tmp_path, capsys):
    assert main([*COMMAND, "--out", "out", "--strict"]) == 0
    best = small_grid().mle(observations)
    assert f"log-likelihood {best.log_likelihood:.4f}" in capsys.readouterr().out
    summary = pd.read_csv("out/summary.csv", index_col="parameter")
    assert summary["estimate"].to_dict() == pytest.approx(best.params, abs=1e-5)
    table = pd.read_csv("out/occupancy.csv")
    assert table["time"][0] == "2024-05-01 08:00:00"
    assert ((table["x"] - 5000) / 100 + 5 * (table["y"] + 200) / 100 == table["tile"]).all()
    found = table.pivot(index="time", columns="tile", values="devices").fillna(0)
    assert_allclose(found, small_grid().occupancy(observations, best.params), atol=1e-4)
    assert (tmp_path / "out/map.png").read_bytes().startswith(b"\x89PNG")
    assert main([*COMMAND, "--out", "out"]) == 2
    assert "--force" in capsys.readouterr().err


def test_the_posterior(observations, capsys):
    sampler = "--method nuts --engine embedded --seed 1 --chains 1 --warmup 50 --draws 20 --out out"
    assert main([*COMMAND, *sampler.split(), "--where", "device = 0", "--strict"]) == 3
    fit = mm.load("out/fit.nc")
    assert isinstance(fit, hmm.Fit)
    assert_allclose(fit.observations[0], observations[0])
    assert_allclose(pd.read_csv("out/summary.csv", index_col=0), fit.summary())
    assert "spin_lower" in capsys.readouterr().out
    verdict = json.loads(Path("out/check.json").read_text())
    assert verdict["pvalue"] == fit.check().pvalue
    assert len(verdict["problems"]) == len(fit.problems)


def test_a_checkerboard_is_warned_of_and_fails_strict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("towers.csv").write_text("tower,x,y\nA,0,0\nB,1,1\n")
    Path("log.csv").write_text("device,time,tower\na,0,A\na,1,B\na,2,B\na,3,A\n")
    command = "hmm towers.csv log.csv --width 2 --height 2 --reach 0.5 --quiet"
    assert main(command.split()) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "occupancy and the smoothed states are unreliable" in line
    assert "--method nuts" in line
    assert main([*command.split(), "--strict", "--out", "out"]) == 3
    assert Path("out/map.png").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--reach 70", "is tower '"),
        ("--origin 0 0", "3 of 3 towers, such as 'A', reach no tile"),
        ("--draws 10", "Add --method nuts"),
        ("--tile-size 0", "(--tile-size) must be above 0"),
        ("--reach nan", "(--reach) must be above 0"),
        ("--step 1h", "--repeats"),
        ("--out log.csv/x", "Cannot write"),
    ],
)
def test_a_mistake_is_one_message(observations, capsys, options, words):
    assert main([*COMMAND, *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line
