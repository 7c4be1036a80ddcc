import hashlib
import io
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.stan.embedded import Embedded

COAL = Path(__file__).resolve().parents[2] / "examples" / "coal.csv"
SHORT = ["--engine=embedded", "--warmup=100", "--draws=100", "--chains=2"]
PARAMS = {"rate": [1, 8], "generator": [[-0.2, 0.2], [0.5, -0.5]]}


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        return main(list(map(str, arguments))), *capsys.readouterr()

    return command


def rates(folder):
    return mm.load(Path(folder, "fit.nc")).idata.posterior["rate"].to_numpy()


@pytest.mark.slow
def test_a_fit_writes_everything_and_its_config_repeats_it(run):
    options = "--prior", "rate=LogNormal([0, 1], 1)", "--initial", "0.2,0.8", "--end", 1963
    status, out, err = run("fit", "mmpp", COAL, *options, *SHORT, "--out", "a/first")
    assert status == 0
    assert all(part in out for part in ("embedded engine", "generator[0, 1]", "KS at the"))
    assert "Sampling" in err
    assert "Sampling" not in out
    names = (
        "analysis.toml check.json data.json fit.nc model.stan report.html states.csv summary.csv"
    )
    first = Path("a/first")
    assert sorted(path.name for path in first.iterdir()) == names.split()
    fit = mm.load(first / "fit.nc")
    assert fit.model == mm.MMPP(priors={"rate": mm.priors.LogNormal([0, 1], 1)}, initial=[0.2, 0.8])
    pd.testing.assert_frame_equal(pd.read_csv(first / "summary.csv", index_col=0), fit.summary())
    pd.testing.assert_frame_equal(pd.read_csv(first / "states.csv"), fit.states())
    assert json.loads((first / "check.json").read_text())["pvalue"] == fit.check().pvalue
    program = (first / "model.stan").read_text(), json.loads((first / "data.json").read_text())
    assert Embedded(*program).size == 4
    assert tomllib.loads((first / "analysis.toml").read_text())["sampler"]["seed"] == fit.seed

    status, _, err = run("fit", "--config", first / "analysis.toml", "--out", first, "--draws=30")
    assert (status, "--force" in err) == (2, True)
    assert run("fit", "--config", first / "analysis.toml", "--out", first, "--force")[0] == 0
    assert_array_equal(rates(first), fit.idata.posterior["rate"])


@pytest.mark.slow
def test_a_config_states_what_python_can_and_flags_override_it(run):
    Path("study").mkdir()
    marks = ["--family", "gamma", "--family", "categorical('x', 'y', '=z')"]
    params = PARAMS | {
        "mark0_mean": [1, 5],
        "mark0_shape": [2, 2],
        "mark1_probs": np.eye(3)[::2].tolist(),
    }
    simulation = "--params", json.dumps(params), "--end", 40, "--seed", 1, "--out", "study/e.csv"
    assert run("simulate", "mmmpp", *marks, *simulation)[0] == 0
    Path("study/analysis.toml").write_text("""
        [data]
        file = "e.csv"
        marks = ["mark0", "mark1"]
        start = 0
        ties = "error"
        [model]
        kind = "mmmpp"
        states = 3
        family = ["gamma", "categorical('x', 'y', '=z')"]
        forbidden = [[0, 2]]
        initial = [0.5, 0.5, 0]
        order = "mark0_mean"
        priors = { rate = ["Gamma(2, 1)", "default", "default"], generator = "Exponential(9)" }
        fixed = { mark0_shape = [2, nan, 2] }
        [sampler]
        seed = 0
        method = "laplace"
        [results]
        out = "results"
    """)
    overrides = "--prior", "generator=Exponential(1)", "--ties", "spread", "--draws", 100
    assert run("fit", "--config", "study/analysis.toml", *overrides)[0] == 0
    fit = mm.load("study/results/fit.nc")
    expected = mm.MMMPP(
        3,
        {"mark0": mm.marks.Gamma(), "mark1": mm.marks.Categorical(["x", "y", "=z"])},
        priors={"rate": [mm.priors.Gamma(2, 1), None, None], "generator": mm.priors.Exponential(1)},
        fixed={"mark0_shape": [2, None, 2]},
        forbidden=[(0, 2)],
        initial=[0.5, 0.5, 0],
        order="mark0_mean",
    )
    assert (fit.model, fit.seed, fit.events.start, fit.provenance["draws"]) == (expected, 0, 0, 100)
    assert run("fit", "--config", "study/results/analysis.toml", "--out", "again")[0] == 0
    assert tomllib.loads(Path("again/analysis.toml").read_text())["data"]["ties"] == "spread"
    assert_array_equal(rates("again"), rates("study/results"))


def test_strict_fails_on_diagnostics(run):
    arguments = "fit", "poisson", COAL, "--seed", 1, "--engine", "embedded", "--ties", "keep"
    assert run(*arguments, "--strict", "--quiet")[::2] == (0, "")
    assert run(*arguments, "--draws", 20)[0] == 0
    status, out, err = run(*arguments, "--draws", 20, "--strict")
    assert (status, "Problem:" in out, "warning:" in err) == (3, True, True)


@pytest.mark.slow
def test_an_overridden_template_is_sampled_and_repeated(run):
    Path("mine/functions").mkdir(parents=True)
    Path("mine/functions/stationary.stan").write_text(
        "vector stationary_law(matrix Q) { // mine\n"
        "  return [Q[2, 1], Q[1, 2]]' / (Q[1, 2] + Q[2, 1]);\n}\n"
    )
    assert "// mine" in run("render", "mmpp", "--templates", "mine")[1]
    assert (
        run("fit", "mmpp", COAL, *SHORT, "--seed", 1, "--templates", "mine", "--out", "a")[0] == 0
    )
    assert "// mine" in Path("a/model.stan").read_text()
    assert "edited" not in {problem.kind for problem in mm.load("a/fit.nc").problems}
    assert tomllib.loads(Path("a/analysis.toml").read_text())["model"]["stan_code"] == "model.stan"


def test_render_and_simulate_are_the_python_calls(run):
    code = mm.MMHP(3, "variational", priors=mm.priors.paper(3)).stan_code("cmdstan")
    options = "--states", 3, "--likelihood", "variational", "--paper-priors", "--engine", "cmdstan"
    assert run("render", "mmhp", *options) == (0, code, "")
    values = [f"--param={name}={value}" for name, value in PARAMS.items()]
    Path("e.csv").write_text(run("simulate", "mmpp", *values, "--n-events", 30, "--seed", 4)[1])
    expected = mm.MMPP().simulate(PARAMS, n_events=30, seed=4)
    assert mm.read_events("e.csv", start=0) == expected.events
    assert_array_equal(pd.read_csv("e.csv")["state"], expected.states)


def test_inspect(run):
    assert json.loads(run("inspect", COAL, "--json")[1])["n_events"] == 191


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("fit mmpp", "MODEL and FILE are needed"),
        ("fit hmm e.csv", "mmpp"),
        ("fit mmpp absent.csv", "absent.csv"),
        ("fit mmpp e.csv --states two", "--states"),
        ("fit mmpp e.csv --stat 2", "unrecognized"),
        ("fit poisson e.csv --states 2", "is for mmpp, mmmpp, mmhp"),
        ("fit mmmpp e.csv", "--marks"),
        ("fit mmpp e.csv --end 2", "outside the window"),
        ("fit mmpp e.csv --prior lambda=Gamma(1,1)", "valid names"),
        ("fit mmpp e.csv --prior rate=print(1)", "a family among"),
        ("fit mmpp e.csv --fix rate", "NAME=VALUE"),
        ("fit mmpp e.csv --out e.csv", "Choose another --out"),
        ("fit mmpp e.csv --templates .", "overrides nothing"),
        ("fit mmpp e.csv --stan-code absent.stan", "Check the path"),
        ("fit --config bad.toml", "whose keys are"),
        ("fit --config e.csv", "not TOML"),
        ("simulate mmpp --end 5", "lacks 'rate'"),
        ("simulate poisson --param rate=1 --end 5 --out e.csv", "--force"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(run, arguments, message):
    Path("e.csv").write_text("time\n1\n2\n4\n")
    Path("bad.toml").write_text("[sampler]\niterations = 5\n")
    status, out, err = run(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_starting_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "pystan_mm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "pystan_mm" in imported
    assert not imported & {"arviz", "matplotlib", "numba", "pandas", "scipy", "stanli", "cmdstanpy"}


def test_force_never_replaces_what_the_run_reads(run):
    Path("data.json").write_text("[1, 2, 4]")
    Path("analysis.toml").write_text(f'[data]\nfile = "{COAL}"\n[model]\nkind = "poisson"\n')
    for arguments in (("poisson", "data.json"), ("--config", "analysis.toml")):
        status, _, err = run("fit", *arguments, "--out", ".", "--force")
        assert (status, "which is read" in err) == (2, True)
    assert Path("data.json").read_text() == "[1, 2, 4]"


@pytest.mark.slow
def test_a_config_knows_its_data_also_from_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"time,k\n1,a\n2,b\n4,a\n9,a\n")))
    assert run("fit", "poisson", "-", *SHORT, "--out", "first")[0] == 0
    status, _, err = run("fit", "--config", "first/analysis.toml", "--out", "again")
    assert (status, "has changed" in err) == (0, False)
    assert_array_equal(rates("again"), rates("first"))
    Path("first/standard_input").write_text("time,k\n1,a\n2,b\n5,a\n")
    config = Path("first/analysis.toml")
    config.write_text(config.read_text().replace("[data]", '[data]\nwhere = { k = "a" }'))
    status, out, err = run("fit", "--config", config)
    assert (status, "has changed" in err, "fitted to 2 events" in out) == (0, True, True)


@pytest.mark.slow
def test_a_config_knows_its_covariates(run):
    Path("events.csv").write_text("time\n1\n2\n4\n7\n9\n")
    Path("rain.csv").write_text("time,rain\n0,0\n5,1\n10,1\n")
    terms = "--rate", "Covariates()", "--covariates", "rain.csv"
    assert run("fit", "poisson", "events.csv", *terms, *SHORT, "--out", "first")[0] == 0
    Path("rain.csv").write_text("time,rain\n0,0\n6,1\n10,1\n")
    err = run("fit", "--config", "first/analysis.toml")[2]
    assert "rain.csv has changed" in err
    assert "events.csv has changed" not in err
    assert "changed" not in run("fit", "--config", "first/analysis.toml", *terms)[2]


@pytest.mark.parametrize("each", [[], ["--each=who", "--workers=1"]])
@pytest.mark.slow
def test_a_config_knows_its_own_copy_of_an_edited_program(run, each):
    Path("e.csv").write_text("time,who\n1,a\n2,a\n4,a\n")
    Path("mine.stan").write_text(mm.Poisson().stan_code("embedded"), newline="\r\n")
    assert run("fit", "poisson", "e.csv", *SHORT, *each, "--stan-code=mine.stan", "--out=a")[0] == 0
    digests = tomllib.loads(Path("a/analysis.toml").read_text())["sha256"]
    assert digests["stan_code"] == hashlib.sha256(Path("a/model.stan").read_bytes()).hexdigest()


def test_simulated_dates_read_back(run):
    span = {"start": "2024-03-01", "end": "2024-03-03", "unit": "hour"}
    flags = [f"--{name}={value}" for name, value in span.items()]
    assert run("simulate", "poisson", "--param=rate=2", *flags, "--seed=1", "--out=a.csv")[0] == 0
    expected = mm.Poisson().simulate({"rate": 2}, 48, seed=1).events.times
    assert mm.read_events("a.csv", **span).times == pytest.approx(expected, abs=1e-9)


@pytest.mark.slow
def test_a_pooled_fit_and_its_config(run):
    rows = [f"{who},{time}" for who, step in (("ann", 1), ("bo", 3)) for time in range(1, 30, step)]
    Path("e.csv").write_text("\n".join(["who,time", *rows]))
    pooling = "--pool", "shared", "--pool", "rate=partial", "--spread", "rate=HalfNormal(0.5)"
    options = "--group", "who", "--start", 0, "--end", 30, *pooling, *SHORT
    status, out, _ = run("fit", "hawkes", "e.csv", *options, "--out", "first")
    assert (status, "rate[bo, 0]" in out) == (0, True)
    shared = dict.fromkeys(("branching_ratio", "decay"), "shared")
    expected = mm.Pooled(mm.Hawkes(), shared, spreads={"rate": mm.priors.HalfNormal(0.5)})
    assert mm.load("first/fit.nc").model == expected
    assert set(pd.read_csv("first/states.csv")["group"]) == {"ann", "bo"}
    assert run("fit", "--config", "first/analysis.toml", "--out", "again")[0] == 0
    assert_array_equal(rates("again"), rates("first"))
