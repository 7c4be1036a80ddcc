"""Mistakes that an analyst would make. Each message is one line, and names the cure."""

from pathlib import Path

import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.terms import Covariates, Trend

EVENTS = mm.Events([1, 2, 4], 0, 5)
DAYS = pd.date_range("2024-01-01", periods=2).to_numpy().astype("M8[D]")
SAVED = Path(__file__).parent / "formats/1/poisson.nc"


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda: mm.Poisson().viterbi(EVENTS, mm.Poisson().mle(EVENTS)), r"an Estimate.*\.params"),
        (lambda: mm.Poisson().simulate(mm.load(SAVED), end=1), "a Fit.*predictive"),
        (lambda: mm.Poisson().log_likelihood({"rate": 1}, EVENTS), "after the events"),
        (lambda: mm.MMPP().fit(mm.Poisson().simulate({"rate": 1}, end=3)), r"its \.events"),
        (lambda: mm.MMPP().fit(mm.Series([1, 2], [3, 4])), "pystan_mm.pomp"),
        (lambda: mm.MMPP(EVENTS), "states must be a whole number.*an Events"),
        (lambda: mm.MMMPP(marks=mm.priors.Normal(0, 1)), "pystan_mm.marks.*a priors.Normal"),
        (lambda: mm.MMPP(priors={"rate": mm.marks.Normal()}), "a marks.Normal.*pystan_mm.priors"),
        (lambda: mm.fit_many(mm.MMPP, {"a": EVENTS}), "MMPP without its parentheses"),
        (lambda: mm.Poisson(rate=mm.pomp.Seasonal(24)), "pystan_mm.terms.*a pomp.Seasonal"),
        (lambda: mm.Poisson() + Trend(), r"Poisson\(rate="),
        (lambda: mm.simulate_nhpp(Trend(), bound=1, end=1), r"Poisson\(rate=terms\)"),
        (lambda: mm.load(SAVED).forecast("1 year"), "with their unit"),
        (lambda: mm.load(Path(__file__).parents[1] / "examples/coal.csv"), "read_events"),
        (lambda: mm.spin(mm.load(SAVED)), "summary"),
        (lambda: mm.load(SAVED.with_name("filter.npz")), r"pomp\.Filter\.load"),
        (lambda: mm.Poisson().simulate({"rate": 1}, 5, start="2024-01-01"), "unit='hour'"),
        (lambda: mm.Poisson().simulate({"rate": 1}, "2024-01-01", unit="day"), "start must be one"),
        (lambda: mm.Poisson().simulate({"rate": 1}, path=[(*DAYS, 0)]), "plain numbers"),
        (lambda: Covariates(pd.DataFrame({"x": [0, 1]}, index=[0, 50])), "rename_axis"),
    ],
)
def test_in_python(mistake, cure):
    with pytest.raises(mm.InputError, match=cure) as caught:
        mistake()
    assert "\n" not in str(caught.value)


def test_a_misspelt_flag(capsys):
    assert main(["fit", "mmpp", "events.csv", "--state", "3"]) == 2
    assert "did you mean --states?). See `pystan-mm fit --help`" in capsys.readouterr().err


def test_a_folder_of_results_is_loaded(tmp_path):
    (tmp_path / "fit.nc").write_bytes(SAVED.read_bytes())
    assert mm.load(tmp_path).model == mm.Poisson()


@pytest.mark.parametrize(
    "use",
    [
        lambda events: mm.Poisson().log_likelihood(events, {"rate": 1}),
        lambda events: mm.Poisson().filter({"rate": 1}, events),
        lambda events: mm.Poisson(priors={"rate": mm.priors.Gamma(2, 1)}).stan_data(events),
        lambda events: mm.Hawkes(fixed={"decay": 2}).stan_data(events),
        lambda events: mm.Poisson(rate=Trend(), fixed={"trend": 0.1}).mle(events),
    ],
)
def test_numbers_per_a_unit_that_the_user_never_chose(use):
    dates = pd.date_range("2024-01-01", periods=5, freq="3h")
    use(mm.Events(dates, unit="hour"))
    with pytest.warns(mm.DataWarning, match="taken per hour.*unit='hour'"):
        use(mm.Events(dates))


def test_numbers_without_a_unit_need_none():
    events = mm.Events(pd.date_range("2024-01-01", periods=5, freq="3h"))
    model = mm.MMHP(fixed={"rate": [0, None]}, priors={"branching_ratio": mm.priors.Beta(2, 2)})
    assert model.stan_data(events)["K"] == 2
    mm.Poisson(priors={"rate": mm.priors.Flat()}).stan_data(events)
    mm.Poisson(priors={"rate": mm.priors.Gamma(2, 1)}).mle(events)  # which ignores priors


def test_the_forecast_of_another_family(capsys):
    arguments = ["forecast", str(SAVED.with_name("pomp.nc")), "--horizon", "1"]
    assert main([*arguments, "--chance", "size=2"]) == 2
    assert "--chance is for a fit of event times" in capsys.readouterr().err
