"""ETAS, its magnitudes, and its forecasts."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import pystan_mm as mm
from pystan_mm.cli import main
from tests.excitation.test_kernels import MODEL, QUAKE
from tests.fits.known import known_fit

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

TRUTH = QUAKE | {"magnitude_b": 1.0}
FEW = mm.Events([1, 2, 3], marks={"magnitude": [5, 5.3, 6.1]})


@pytest.fixture(scope="module")
def events():
    return mm.ETAS(rounding=0.1).simulate(TRUTH, n_events=1500, seed=1).events


@pytest.fixture(scope="module")
def fit(events):
    return mm.ETAS().fit(events, seed=1, chains=2, warmup=300, draws=500, progress=False)


@pytest.mark.parametrize("engine", [None, "embedded"])
def test_rounded_magnitudes_are_geometric(events, engine):
    steps = np.rint((events.marks - 5) / 0.1)
    expected = MODEL.log_likelihood(events, QUAKE)
    expected += (stats.geom.logpmf(steps + 1, 1 - 10**-0.1) - np.log(0.1)).sum()
    assert mm.ETAS().log_likelihood(events, TRUTH, engine) == pytest.approx(expected, abs=1e-5)


def test_coarse_rounding_does_not_bias_b():
    exact = 2.75 + np.random.default_rng(1).exponential(1 / np.log(10), 20_000)
    events = mm.Events(np.arange(len(exact)), marks=np.round(2 * exact) / 2)
    estimate = mm.Poisson(marks=mm.marks.GutenbergRichter()).mle(events)
    assert estimate.params["mark_b"] == pytest.approx(1, abs=0.035)
    assert [estimate.params[f"mark_{name}"].item() for name in ("least", "rounding")] == [3, 0.5]
    assert "least" not in repr(estimate)


def test_the_fit_recovers_the_truth_under_both_sets_of_names(fit):
    summary, draws = fit.summary(), fit.idata.posterior
    seismic = {"K": 2 * 0.05**1.3, "c": 0.05, "p": 1.3, "alpha": 0.9, "b": 1}
    for name, value in (TRUTH | seismic).items():
        assert abs(summary.loc[f"{name}[0]", "mean"] - value) < 4 * summary.loc[f"{name}[0]", "sd"]
    assert_allclose(draws["K"], draws["excitation"] * draws["offset"] ** draws["exponent"])
    assert not summary.index.str.contains("least").any()
    assert "begin at 5 and are rounded to 0.1" in repr(fit)
    assert fit.provenance["integration_error"] < 0.05
    assert stats.kstest(fit.mark_residuals()["residual"], "norm").pvalue > 1e-5


def test_a_draw_and_an_estimate_are_valid_params(fit, events):
    draw = {name: values.to_numpy()[0, 0] for name, values in fit.idata.posterior.items()}
    estimate = mm.ETAS().mle(events)
    assert mm.ETAS().log_likelihood(events, draw) < estimate.log_likelihood
    assert estimate.stderr["p"] == estimate.stderr["exponent"]
    again = mm.ETAS(reference=5).simulate(estimate.params, n_events=50, seed=1).events
    assert_allclose(again.marks, again.marks.round(1))


def test_new_events_keep_the_fitted_law_of_magnitudes(fit, tmp_path):
    fit.with_data(mm.Events([1, 2], 0, 3, {"magnitude": [6, 7]})).save(tmp_path / "new.nc")
    assert "begin at 5 and are rounded to 0.1" in repr(mm.load(tmp_path / "new.nc"))
    with pytest.raises(mm.InputError, match=r"4\.5 at event 0.*least magnitude of its law is 5"):
        fit.with_data(mm.Events([1], 0, 3, {"magnitude": [4.5]}))


def test_the_chance_of_a_large_magnitude():
    """Without aftershocks, the large events are a thinned Poisson process."""
    events = mm.Events([1, 2, 3], 0, 4, {"magnitude": [5, 5.1, 6.4]})
    ahead = known_fit(mm.ETAS(), events, TRUTH | {"excitation": 0}).forecast(50, draws=4000)
    assert ahead.chance("magnitude", 6.5) == pytest.approx(-np.expm1(-20 * 10**-1.5), abs=0.04)
    again = known_fit(MODEL, events, QUAKE | {"excitation": 0}).forecast(5, draws=4000)
    assert again.chance("magnitude", 6.4) == pytest.approx(-np.expm1(-2 / 3), abs=0.04)
    with pytest.warns(mm.DataWarning, match=r"none of those is above 6\.4"):
        assert again.chance("magnitude", 6.5) == 0
    with pytest.raises(mm.InputError, match="Its marks are 'magnitude'"):
        ahead.chance("size", 7)


def test_a_few_futures_may_run_away():
    past = mm.ETAS(least=5, rounding=0).filter(TRUTH | {"magnitude_productivity": 1.3}, start=0)
    with pytest.warns(mm.DataWarning, match="futures ran away, and were cut off at 48 events"):
        ahead = past.forecast(10, draws=1500, seed=1, max_events=48)
    assert 0 < ahead.runaway.mean() < 0.01
    with pytest.raises(mm.InputError, match="limit of 10 events"):
        past.forecast(10, seed=1, max_events=10)


def test_magnitudes_in_single_precision_or_with_a_stray_value(events):
    model = mm.Poisson(marks=mm.marks.GutenbergRichter())
    single = model.mle(mm.Events(events.times, marks=(events.marks + 0.1).astype("f4"))).params
    assert (single["mark_least"], single["mark_rounding"]) == (5.1, 0.1)
    with pytest.warns(mm.DataWarning, match=r"Round them all to 0\.1"):
        model.mle(mm.Events(events.times, marks=np.append(events.marks[1:], 5.23)))


def test_changing_only_a_derived_name_is_not_passed_over(events):
    with pytest.warns(mm.DataWarning, match=r"params\['p'\] is not used.*exponent"):
        mm.ETAS().log_likelihood(events, TRUTH | {"p": 2})


def test_a_forecast_has_the_wait_that_the_past_implies():
    events = mm.Events([1, 3.9], 0, 4, {"magnitude": [5.5, 7.5]})
    running = mm.ETAS(least=5, rounding=0).filter(TRUTH, events)
    running.update(4.05, 6)
    waits = running.forecast(0.1, draws=3000, seed=1).waits
    ages, gains = 4.05 - np.array([1, 3.9, 4.05]), np.exp(0.9 * np.array([0.5, 2.5, 1]))
    left = 2 * 0.05 / 0.3 * (1 + (ages + np.append(0, waits)[:, None]) / 0.05) ** -0.3 @ gains
    assert stats.kstest(0.4 * waits + left[0] - left[1:], "expon").pvalue > 1e-5


def test_the_plot_of_the_kernel(fit):
    ax = mm.plots.kernel(fit, Figure().add_subplot())
    ages, median = ax.lines[0].get_data()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_allclose(median[ages < 5], 2 * (1 + ages[ages < 5] / 0.05) ** -1.3, rtol=0.6)
    assert "magnitude 5" in ax.get_xlabel()
    with pytest.raises(mm.InputError, match="no excitation"):
        mm.plots.kernel(known_fit(mm.Poisson(), fit.events, {"rate": 1}))


QUICK = ["--seed", "1", "--chains", "1", "--warmup", "60", "--draws", "30", "--quiet"]


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    params = [f"--param={name}={value}" for name, value in TRUTH.items()]
    simulate = ["simulate", "etas", "--rounding", "0.1", "--n-events", "150", "--seed", "1"]
    assert main([*simulate, *params, "--out", "q.csv"]) == 0
    window = ["q.csv", "--time", "time", "--start", "20", "--history"]
    assert (
        main(["fit", "etas", *window, "--reference", "6", "--largest", "9", *QUICK, "--out", "a"])
        == 0
    )
    assert main(["fit", "--config", "a/analysis.toml", "--quiet", "--out", "b"]) == 0
    first, second = mm.load("a"), mm.load("b")
    assert first.model == mm.ETAS(6, largest=9)
    assert len(first.events.history) == (pd.read_csv("q.csv")["time"] < 20).sum() > 0
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    capsys.readouterr()
    assert (
        main(["forecast", "a", "--horizon", "5", "--draws", "200", "--chance", "magnitude=6"]) == 0
    )
    chance = first.forecast(5, draws=200).chance("magnitude", 6)
    assert f"magnitude 6 or more is {chance:.1%}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "config", "model"),
    [
        (
            ["hawkes", "--kernel", "power-law", "--productivity", "magnitude=5"],
            'kernel = "PowerLaw()"\nproductivity = {magnitude = 5}',
            MODEL,
        ),
        (
            ["mmhp", "--kernel", "exponentials(3)", "--exciting", "0,1"],
            'kernel = "Exponentials(3)"\nexciting = [0, 1]',
            mm.MMHP(kernel=mm.kernels.Exponentials(3), exciting="all"),
        ),
        (
            ["hawkes", "--productivity", "magnitude=5", "--marks", "depth", "--family", "gamma"],
            'productivity = {magnitude = 5}\nfamily = "gamma"\n[data]\nmarks = "depth"',
            mm.Hawkes(productivity={"magnitude": 5}, marks={"depth": mm.marks.Gamma()}),
        ),
        (
            ["etas", "--states", "2", "--exciting", "1"],
            "states = 2\nexciting = [1]",
            mm.ETAS(states=2, exciting=[1]),
        ),
    ],
    ids=["power law", "exponentials", "another mark", "switching"],
)
def test_flags_and_configs_build_the_model(words, config, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.csv").write_text("time,magnitude,depth\n1,5,3\n2,6,4\n4,5.2,9\n")
    (tmp_path / "c.toml").write_text(f"[model]\n{config}\n")

    def stop(self, *_, **__):
        raise SystemExit(self)

    monkeypatch.setattr(mm.Hawkes.__base__, "fit", stop)
    for options in (words[1:], ["--config", "c.toml"]):
        with pytest.raises(SystemExit) as stopped:
            main(["fit", words[0], "q.csv", "--time", "time", *options])
        assert stopped.value.code == model


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mm.ETAS("five"), "reference must be"),
        (lambda: mm.ETAS(least=4.95).mle(FEW), "without taking off half a step"),
        (lambda: mm.ETAS(rounding=0.5).mle(FEW), "in steps of 0.5"),
        (lambda: mm.ETAS(largest=4).simulate(TRUTH, 1), "must be above least"),
        (lambda: mm.ETAS(largest=5.25, rounding=0.1).simulate(TRUTH, 1), "a multiple of"),
        (lambda: mm.ETAS().mle(mm.Events([1, 2], marks={"magnitude": [-999, 6]})), "missing value"),
        (lambda: mm.ETAS(fixed={"p": 1}), "exponent.*follow from those"),
        (lambda: mm.ETAS(order="magnitude_b"), "need hidden states"),
        (lambda: mm.ETAS(mark=3), "mark must be"),
        (lambda: mm.ETAS(rounding=-1), "cannot be negative"),
        (lambda: mm.ETAS(least=5, largest=4), "must be above"),
        (lambda: mm.ETAS(forbidden=[(0, 1)]), "need hidden states"),
        (lambda: mm.ETAS(fixed={"magnitude_least": 4}), "is a constant"),
        (lambda: mm.ETAS(rate=mm.terms.Trend(name="K")), "which ETAS uses"),
        (lambda: mm.ETAS(largest=6).mle(mm.Events([1, 2], marks={"magnitude": [5, 7]})), "largest"),
        (
            lambda: mm.Poisson(marks=mm.marks.GutenbergRichter()).simulate(
                {"rate": 1, "mark_b": 1}, 1
            ),
            "mark_least",
        ),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()
