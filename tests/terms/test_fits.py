import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.report import report_html
from pystan_mm.terms import Brownian, Covariates, Seasonal, Spline, Steps

pytestmark = pytest.mark.filterwarnings("ignore:The (draws of|chains do not agree yet)")
OPTIONS = {
    "seed": 1,
    "engine": "embedded",
    "progress": False,
    "chains": 2,
    "warmup": 300,
    "draws": 300,
}
BOTH = {"rate": [0.5, 5], "generator": [[-0.1, 0.1], [0.3, -0.3]], "seasonal": [0.8, -0.5]}


def source_rate(times):
    return 1.15 + np.sin(times / 10)


@pytest.fixture(scope="module")
def sinusoid():
    return mm.simulate_nhpp(source_rate, bound=2.15, end=500, seed=1)


@pytest.mark.parametrize(("term", "error"), [(Seasonal(20 * np.pi, 3), 0.2), (Spline(40), 0.35)])
@pytest.mark.slow
def test_the_rate_of_the_source_is_recovered(sinusoid, term, error):
    model = mm.Poisson(rate=term)
    fit = model.fit(sinusoid, **OPTIONS)
    table = fit.intensity()
    assert np.sqrt(np.mean((table["mean"] - source_rate(table["time"])) ** 2)) < error
    assert fit.check().pvalue > 0.05
    assert mm.Poisson().fit(sinusoid, **OPTIONS).check().pvalue < 0.05
    assert model.mle(sinusoid).log_likelihood > mm.Poisson().mle(sinusoid).log_likelihood + 100


def test_mle_of_steps_is_the_count_over_the_time(sinusoid):
    estimate = mm.Poisson(rate=Steps([30])).mle(sinusoid)
    before = np.count_nonzero(sinusoid.times < 30)
    after = len(sinusoid) - before
    assert estimate.params["rate"] == pytest.approx(before / 30, rel=1e-5)
    assert estimate.params["steps"] == pytest.approx(np.log(after / 470 * 30 / before), abs=1e-5)
    assert estimate.stderr["steps"] == pytest.approx(np.sqrt(1 / before + 1 / after), rel=1e-3)


def test_mle_of_a_seasonal_hawkes_process_is_a_maximum():
    model = mm.Hawkes(rate=Seasonal(24))
    truth = {"rate": 1, "excitation": 1, "decay": 2, "seasonal": [0.8, -0.5]}
    events = model.simulate(truth, end=150, seed=1).events

    def loss(x):
        values = dict(zip(truth, [*np.exp(x[:3]), x[3:]], strict=True))
        return -model.log_likelihood(events, values)

    best = minimize(loss, [0, 0, 0.7, 0.8, -0.5])
    assert model.mle(events).log_likelihood == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.slow
def test_a_daily_cycle_is_not_taken_for_hidden_states():
    seasonal = mm.Poisson(rate=Seasonal(24))
    events = seasonal.simulate({"rate": 1, "seasonal": [1, -0.5]}, end=240, seed=1).events
    fits = {"seasonal": seasonal.fit(events, **OPTIONS), "mmpp": mm.MMPP().fit(events, **OPTIONS)}
    table = mm.compare(fits, draws=200, progress=False)
    assert list(table.index) == ["seasonal", "mmpp"]
    assert table.elpd_diff["mmpp"] < -2 * table.se_diff["mmpp"]
    with pytest.warns(mm.FitWarning) as caught:
        mm.MMPP(rate=Seasonal(24)).fit(events, method="laplace", seed=1, progress=False)
    assert any("not identified" in str(each.message) for each in caught)


@pytest.mark.slow
def test_a_cycle_and_hidden_states_are_both_recovered():
    model = mm.MMPP(rate=Seasonal(24))
    truth = model.simulate(BOTH, end=300, seed=1)
    fit = model.fit(truth.events, **OPTIONS)
    summary = fit.summary().head(6)
    assert (np.abs(summary["mean"] - [0.5, 5, 0.1, 0.3, 0.8, -0.5]) < 3 * summary["sd"]).all()
    assert np.mean(fit.states(draws=10, paths=5).state == truth.states) > 0.85
    assert fit.path_error(truth.path, paths=3) < 0.15 * 300
    assert fit.residuals(4).standardised.abs().max() < 3
    assert fit.predictive(20).summary().tail_prob["count"] > 0


@pytest.mark.slow
def test_a_dated_cox_fit_is_saved_forecast_and_drawn(tmp_path):
    start = pd.Timestamp("2024-03-25", tz="Europe/Berlin")
    hours = mm.simulate_nhpp(lambda t: 1 + 0.8 * np.sin(t * np.pi / 12), bound=2, end=240, seed=1)
    dates = start + pd.to_timedelta(hours.times, unit="h")
    events = mm.Events(dates, start, start + pd.Timedelta(hours=240), unit="hour")
    days = pd.date_range(start, periods=13)
    table = pd.DataFrame({"$rain$": np.arange(13) % 3}, days)
    model = mm.Poisson(rate=Seasonal("1 day") + Covariates(table) + Brownian(8))
    fit = model.fit(events, **OPTIONS)
    fit.save(tmp_path / "fit.nc")
    again = mm.load(tmp_path / "fit.nc")
    assert again.model == model == pickle.loads(pickle.dumps(fit)).model
    assert list(again.idata.posterior["seasonal_weight"].values) == ["cos 1", "sin 1"]
    pd.testing.assert_frame_equal(again.effects(), fit.effects())
    morning = fit.effects("2024-03-26 06:00").set_index("term")
    assert morning.lower["seasonal"] > 1.5
    assert morning.lower["rain"] < 1 < morning.upper["rain"]
    assert 15 < fit.forecast("1 day", draws=100).counts.mean() < 35
    with pytest.raises(mm.InputError, match="no value from 2024-04-06 00:00"):
        fit.forecast("5 days")
    with pytest.raises(mm.InputError, match="only forecast goes further"):
        fit.filter(draws=2).update("2024-04-05")
    assert len(model.prior_predictive(events, draws=5, seed=1).events) == 5
    assert len(mm.plots.effects(fit).child_axes) == 3
    assert len(mm.plots.posterior(fit).child_axes) == 5
    plt.close("all")
    assert "The term “latent”" in report_html(fit)


@pytest.mark.slow
def test_the_command_line_and_its_config(tmp_path, capsys):
    (tmp_path / "odour.csv").write_text("time,odour\n0,0\n20,1\n30,0\n60,0\n")
    terms = ["--rate", "Covariates('odour') + Trend()", "--covariates", str(tmp_path / "odour.csv")]
    params = ["--params", '{"rate": 2, "odour": 1.5, "trend": 0}', "--end", "60", "--seed", "1"]
    assert main(["simulate", "poisson", *terms, *params, "--out", str(tmp_path / "e.csv")]) == 0
    fit = ["fit", "poisson", str(tmp_path / "e.csv"), "--start", "0", "--end", "60", "--seed", "1"]
    fit += ["--engine", "embedded", "--quiet"]
    assert main([*fit, *terms, "--out", str(tmp_path / "a")]) == 0
    assert (
        main(["fit", "--config", str(tmp_path / "a/analysis.toml"), "--out", str(tmp_path / "b")])
        == 0
    )
    first, second = (pd.read_csv(tmp_path / name / "summary.csv", index_col=0) for name in "ab")
    pd.testing.assert_frame_equal(first, second)
    assert first.spin_lower["odour[0]"] < 1.5 < first.spin_upper["odour[0]"]
    for text in ("open('x')", "Trend() * 2", "Seasonal(1 day)"):
        assert main([*fit, "--rate", text]) == 2
        assert "The terms are Trend" in capsys.readouterr().err
