import warnings

import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import build_parser


def run(*arguments):
    parser = build_parser()
    args = parser.parse_args(["forecast", *map(str, arguments)])
    args.run(args)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    dates = pd.date_range("2024-01-01", periods=40, freq="6h", tz="UTC")
    windows = {7: mm.Events(dates, unit="day"), 8: mm.Events(dates[:9], unit="day")}
    with warnings.catch_warnings(action="ignore", category=mm.FitWarning):
        fit = mm.Poisson().fit(
            windows, seed=1, draws=20, method="laplace", engine="embedded", progress=False
        )
    folder = tmp_path_factory.mktemp("results")
    fit.save(folder / "fit.nc")
    return fit, folder


def test_a_saved_fit_forecasts_as_the_original_does(saved, tmp_path, capsys):
    fit, folder = saved
    arguments = (
        folder,
        "--horizon",
        "2 days",
        "--window",
        8,
        "--draws",
        200,
        "--out",
        tmp_path / "f",
    )
    run(*arguments)
    forecast = fit.forecast(2, window=8, draws=200)
    assert capsys.readouterr().out == f"{forecast}\n"
    last = pd.read_csv(tmp_path / "f").iloc[-1]
    assert last.tolist() == ["2024-01-05 00:00:00+00:00", *forecast.summary().loc["count"]]
    with pytest.raises(mm.InputError, match="--force"):
        run(*arguments)
    run(*arguments, "--force", "--prob", 0.5)
    assert pd.read_csv(tmp_path / "f").upper.iloc[-1] < last.upper


def test_a_saved_fit_gives_the_same_paths_and_checks(saved):
    fit, folder = saved
    loaded = mm.load(folder / "fit.nc")
    for name in ("state_probs", "intensity", "sample_paths", "bouts", "residuals"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fit, name)())
    assert loaded.predictive(3).events[2] == fit.predictive(3).events[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "--window"), (("--window", 9), "labels are 7, 8"), (("--prob", 90), "prob must")],
)
def test_mistakes_are_named(saved, arguments, message):
    with pytest.raises(mm.InputError, match=message):
        run(saved[1] / "fit.nc", "--horizon", 1, *arguments)
