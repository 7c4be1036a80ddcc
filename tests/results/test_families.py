"""The verbs and commands that every family of models shares."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pystan_mm as mm
from pystan_mm import hmm, pomp
from tests.results.saved import FOLDER, saved

QUICK = {"chains": 1, "warmup": 100, "draws": 200, "engine": "embedded", "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")


def constant_mean(scale):
    """Values that are normal around one unknown mean, whose prior is Normal(0, 3)."""
    fixed = {"drift": 0, "volatility": 0, "initial_sd": 0, "scale": scale}
    return pomp.Gaussian(fixed=fixed, priors={"initial_mean": mm.priors.Normal(0, 3)})


def test_compare_of_series_is_the_normal_closed_form():
    values = np.random.default_rng(1).normal(1, 1, 40)
    series = mm.Series(np.arange(40), values)
    fits = {scale: constant_mean(scale).fit(series, seed=1, **QUICK) for scale in (1, 3)}
    table = mm.compare(fits, draws=400, progress=False)
    assert "each of 32 observations after the first 8" in table.attrs["description"]
    assert list(table.index) == [1, 3]
    for scale in fits:
        whole, first = (
            stats.multivariate_normal(cov=9 + scale**2 * np.eye(n)).logpdf(values[:n])
            for n in (40, 8)
        )
        assert table.loc[scale, "elpd"] == pytest.approx(whole - first, abs=0.5)
    other = constant_mean(1).fit(mm.Series(np.arange(40), -values), seed=1, **QUICK)
    with pytest.raises(mm.InputError, match="their data differ"):
        mm.compare({"one": fits[1], "other": other})


def test_particles_give_the_densities_of_independent_counts():
    counts, params = [3, 0, np.nan, 5, 2], {"level.initial_mean": np.log(2.5)}
    model = pomp.Poisson(fixed={"drift": 0, "volatility": 0, "initial_sd": 0})
    steps = pomp.fit.steps_of(model._composition, mm.Series(range(5), counts))
    draws = [model._composition.checked_params(params)]
    found = pomp.comparing.pieces_of(steps).log_densities(draws, 4, np.random.default_rng(1))
    assert_allclose(found[:, 0], np.nan_to_num(stats.poisson.logpmf(counts[:4], 2.5)), atol=1e-9)


@pytest.mark.parametrize("method", ["future", "windows"])
def test_compare_of_devices_is_the_beta_binomial(method):
    """The states are seen exactly, so each step is a coin that says whether to switch."""
    switched = np.random.default_rng(2).random((6, 14)) < 0.3
    walks = np.cumsum(np.column_stack([np.zeros(6), switched]), axis=1) % 2
    pairs, fits = [(0, 1), (1, 0)], {}
    for a, b in ((1, 1), (30, 10)):
        model = hmm.Model(2, pairs, equal={"p": pairs}, emissions=np.eye(2), initial=[1, 0])
        fits[a, b] = model.with_priors({"p": mm.priors.Beta(a, b)}).fit(walks, seed=1, **QUICK)
    table = mm.compare(fits, method=method, draws=400, progress=False)
    for (a, b), elpd in table["elpd"].items():

        def evidence(coins, a=a, b=b):
            return special.betaln(a + coins.sum(), b + (~coins).sum())

        given = [np.delete(switched, k, 0) for k in range(6)]
        given = given if method == "windows" else [switched[:, :2]]
        exact = sum(evidence(switched) - evidence(each) for each in given)
        assert elpd == pytest.approx(exact, abs=1.0)


@pytest.mark.slow
def test_a_batch_of_series_has_each_posterior_and_is_reused(tmp_path):
    rng = np.random.default_rng(3)
    groups = {name: mm.Series(range(25), rng.normal(m, 1, 25)) for name, m in (("a", -2), ("b", 4))}
    options = {"folder": tmp_path, "seed": 1, "workers": 1, **QUICK}
    batch = mm.fit_many(constant_mean(1), groups, **options)
    means = batch.summary().set_index(["group", "parameter"])["mean"]
    for name, series in groups.items():
        assert batch[name].data == series
        exact = series.values.sum() / (25 + 1 / 9)
        assert means[name, "level.initial_mean"] == pytest.approx(exact, abs=0.15)
    again = mm.fit_many(constant_mean(1), groups, **options)
    assert list(again.status()["status"]) == ["reused", "reused"]
    with pytest.raises(mm.InputError, match=r"group 'c'.*Series"):
        mm.fit_many(constant_mean(1), {"c": mm.Events([1, 2], 0, 3)})


@pytest.mark.parametrize(("name", "row"), [("pomp", "daily cycle, reversion"), ("hmm", "forward")])
def test_report_and_forecast_take_any_family(run, tmp_path, name, row):
    path, fit = FOLDER / f"1/{name}.nc", saved(f"1/{name}")
    assert run("report", path, "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f'"row">{row} ' in page
    assert "check of its one-step forecasts" in page
    assert run("forecast", path, "--horizon=2", "--draws=20", "--out", tmp_path / "f.csv")[0] == 0
    expected = fit.forecast(2, draws=20).summary()["mean"]
    assert_allclose(pd.read_csv(tmp_path / "f.csv")["mean"], expected)


@pytest.mark.parametrize("header", ["", "side,time,size\n"])
def test_filter_of_events_follows_the_fits_own(run, header):
    running = saved("1/mmmpp").filter()
    times = [running.time + pd.Timedelta(hours=k) for k in (5, 6, 9)]
    rows = list(zip(times, [2.5, "", 0.4], ["left", "right", "up"], strict=True))
    order = (2, 0, 1) if header else (0, 1, 2)
    lines = "".join(",".join(str(row[k]) for k in order) + "\n" for row in rows)
    with warnings.catch_warnings(action="ignore"):
        status, out, error = run("filter", FOLDER / "1/mmmpp.nc", given=header + lines)
    expected = [running.update(time, [size or None, side]) for time, size, side in rows[:2]]
    assert_allclose(pd.read_csv(io.StringIO(out))[["p_0", "p_1"]], expected, rtol=1e-6)
    assert (status, "'up'" in error) == (2, True)


def test_a_config_reuses_its_unchanged_fit(run, tmp_path):
    (tmp_path / "events.csv").write_text("time\n1\n2\n4\n7\n")
    config, out = tmp_path / "run.toml", tmp_path / "out"
    text = '[data]\nfile = "events.csv"\n[model]\nkind = "poisson"\n[results]\nout = "out"\n'
    config.write_text(f'{text}[sampler]\nmethod = "laplace"\ndraws = 20\n')
    status, first, _ = run("fit", "--config", config)
    (out / "model.stan").write_text("edited")
    again = run("fit", "--config", config)
    # Without a seed, only the same draws print the same.
    assert (status, *again[:2], "Reusing" in again[2]) == (0, 0, first, True)
    assert (out / "model.stan").read_text() == "edited"
    (tmp_path / "events.csv").write_text("time\n1\n2\n4\n8\n")
    status, _, error = run("fit", "--config", config)
    assert (status, "fitted: events" in error, "--force" in error) == (2, True, True)
