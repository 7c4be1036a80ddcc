import io
import json
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import pomp
from pystan_mm.cli import main
from pystan_mm.cli.commands import filter as filter_command

MODEL = ["--model", "Poisson(Brownian()) + Seasonal(24, harmonics=1)", "--fix", "level.drift=0"]
QUICK = [
    "--seed",
    1,
    "--chains",
    1,
    "--warmup",
    60,
    "--draws",
    40,
    "--engine",
    "embedded",
    "--quiet",
]
FEW = ["--draws", 5, "--particles", 40]
LINES = [f"2024-01-03 0{hour}:00,{count}\n" for hour, count in enumerate([12, 19, "", 30, 33])]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, hours = tmp_path_factory.mktemp("pomp"), np.arange(48)
    counts = np.random.default_rng(1).poisson(20 + 12 * np.sin(hours / 24 * 2 * np.pi))
    dates = pd.date_range("2024-01-01", periods=48, freq="h")
    pd.DataFrame({"when": dates, "cars": counts}).to_csv(folder / "cars.csv", index=False)
    arguments = ["pomp", "fit", folder / "cars.csv", *MODEL, *QUICK, "--unit", "hour"]
    assert main([str(each) for each in (*arguments, "--out", folder / "out")]) == 0
    return folder / "out"


def test_fit_writes_its_results(results, run):
    fit = mm.load(results / "fit.nc")
    assert fit.model == pomp.Poisson(fixed={"drift": 0}) + pomp.Seasonal(24)
    assert_allclose(pd.read_csv(results / "states.csv")["mean"], fit.states()["mean"])
    assert json.loads((results / "check.json").read_text())["n_gaps"] == 48
    assert run("pomp", "render", *MODEL)[1] == (results / "model.stan").read_text()
    table = pd.read_csv(io.StringIO(run("pomp", "forecast", results, "--horizon", "3 hours")[1]))
    assert_allclose(table["mean"], fit.forecast(3).summary()["mean"])
    status, _, error = run("pomp", "fit", results.parent / "cars.csv", *MODEL, "--out", results)
    assert (status, "--force" in error) == (2, True)


def test_a_simulation_pipes_into_pmmh(run):
    model = [
        "--model",
        "Cox(OrnsteinUhlenbeck, step=0.5)",
        "--fix",
        "reversion=1",
        "--fix",
        "volatility=0.1",
    ]
    events = run("pomp", "simulate", *model, "--param", "mean=1", "--end", 20, "--seed", 1)[1]
    status, shown, _ = run(
        "pomp",
        "fit",
        "-",
        *model,
        *QUICK,
        "--method",
        "pmmh",
        "--thin",
        1,
        "--start",
        0,
        given=events,
    )
    assert status == 0
    assert f"{events.count(chr(10)) - 1} events" in shown
    assert float(shown.split("level.mean ")[-1].split()[0]) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "Brownian()",
        "Seasonal()",
        "Poisson() * 2",
        "Poisson(",
        "SDE(1, 2, 3)",
    ],
)
def test_a_model_is_never_evaluated(run, text):
    status, shown, error = run("pomp", "render", "--model", text)
    assert (status, shown) == (2, "")
    assert "Cannot read --model" in error


@pytest.mark.parametrize(
    ("given", "options"),
    [
        ("".join(LINES), []),
        ("\ufeffwhen;cars\r\n\r\n" + "".join(LINES).replace(",", ";").replace("\n", "\r\n"), []),
        ("Starting sensor\n" + "".join(LINES), []),
        ("# cars\n" + "".join(LINES).replace(",", " "), []),
        ("".join(LINES).replace("2024-01-03", "03/01/2024"), ["--dayfirst"]),
        ("site,time,n\n" + "".join(f"A,{line}" for line in LINES), ["--value", "n"]),
    ],
)
def test_filter_writes_what_the_fits_filter_gives(results, run, given, options):
    status, shown, error = run("filter", results, *FEW, "--prob", 0.9, *options, given=given)
    assert (status, error) == (0, "")
    series = mm.read_series(io.StringIO("".join(LINES)))
    expected = pd.DataFrame(
        mm.load(results / "fit.nc").filter(draws=5, particles=40).run(series, prob=0.9)
    )
    table = pd.read_csv(io.StringIO(shown), parse_dates=["time"])
    pd.testing.assert_frame_equal(table, expected, check_dtype=False)


def test_bad_lines_are_named_and_lose_no_state(results, run):
    clean = run("filter", results, *FEW, given="".join(LINES))[1]
    bad = ["2024-01-02 12:00,5\n", "2024-01-03 01:30,many\n", "7,1\n", "2024-01-03 01:30,1,2\n"]
    bad += ["1704250000,1\n", "2204-01-03 01:30,1\n"]
    status, shown, error = run(
        "filter", results, *FEW, given="".join([*LINES[:2], *bad, *LINES[2:]])
    )
    assert (status, shown) == (2, clean)
    assert "Line 3: The time 2024-01-02 12:00:00 is before 2024-01-03 01:00:00" in error
    assert error.count("left out") == 6
    _, shown, error = run("filter", results, *FEW, given="2024-01-03 00:00,-4\n")
    assert shown.endswith(",-inf\n")
    assert "at 2024-01-03 00:00:00 is impossible" in error


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGTERM")
@pytest.mark.slow
def test_each_forecast_arrives_at_once_and_a_stopped_filter_resumes(results, run, tmp_path):
    options = [str(each) for each in ("filter", results, *FEW, "--state", tmp_path / "state")]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "pystan_mm", *options], text=True, **pipes
    ) as process:
        shown = process.stdout.readline()
        for line in LINES[:2]:
            print(line, end="", file=process.stdin, flush=True)
            shown += process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
    rest = run(*options, given="".join(LINES[2:]))[1].partition("\n")[2]
    assert shown + rest == run("filter", results, *FEW, given="".join(LINES))[1]


def test_filter_refuses_a_fit_that_has_none(run):
    status, _, error = run("filter", Path(__file__).parents[1] / "formats/1/hmm.nc")
    assert (status, "no online filter" in error) == (2, True)


def test_a_cut_off_first_line_is_left_out_and_a_repeated_one_is_named(results, run):
    clean = run("filter", results, *FEW, given="".join(LINES))[1]
    assert run("filter", results, *FEW, given="".join(["7\n", *LINES]))[:2] == (2, clean)
    assert "Line 1 is at the time" in run("filter", results, *FEW, given="2024-01-02 23:00,9\n")[2]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_stop_lets_the_row_finish(results, run, tmp_path, monkeypatch, name):
    if not hasattr(signal, name):
        pytest.skip(f"needs {name}")
    options, write = ("filter", results, *FEW, "--state", tmp_path / "state"), filter_command._write
    before = signal.signal(stop := getattr(signal, name), signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(filter_command, "_PATIENCE", 600)
        patch.setattr(
            filter_command, "_write", lambda step: signal.raise_signal(stop) or write(step)
        )
        status, shown, _ = run(*options, given="".join(LINES))
    assert (status, signal.signal(stop, before)) == (130, signal.default_int_handler)
    rest = run(*options, given="".join(LINES[1:]))[1].partition("\n")[2]
    assert shown + rest == run("filter", results, *FEW, given="".join(LINES))[1]


def test_a_cox_stream_may_say_that_no_event_came(run, tmp_path):
    model = pomp.Cox(step=1, fixed={"drift": 0, "volatility": 0, "initial_sd": 0})
    with warnings.catch_warnings(action="ignore", category=mm.FitWarning):
        options = {"method": "pmmh", "chains": 1, "warmup": 5, "draws": 5, "progress": False}
        model.fit(mm.Events([1, 2], 0, 3), seed=1, file=tmp_path / "fit.nc", **options)
    shown = run("filter", tmp_path, "--draws", 1, "--value", 1, given="4,1\n6,0\n9,\n")[1]
    table = pd.read_csv(io.StringIO(shown))
    rate = table["mean"][0]
    assert_allclose(table["log_likelihood"], [np.log(rate) - rate, -2 * rate, 0], rtol=1e-6)
