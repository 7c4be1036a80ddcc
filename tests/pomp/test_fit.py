import warnings
from pathlib import Path

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm import pomp, priors
from pystan_mm.pomp import checking
from pystan_mm.pomp.filters.particles import generator
from pystan_mm.pomp.fitting import nuts, pmmh, pmmh_chain
from pystan_mm.pomp.fitting.posterior import missed_modes
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.structure.steps import steps_of
from pystan_mm.stan.sampling import limited_cores
from tests.pomp import cases
from tests.pomp.cases import LOCAL, PULL, QUIET, named

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
OU = pomp.OrnsteinUhlenbeck()
SMALL = {"seed": 1, "chains": 2, "warmup": 10, "thin": 3, "method": "pmmh", "progress": False}
SERIES = cases.simulated(LOCAL, 15)


def assert_same_draws(one, other):
    for name, values in one._record.posterior.items():
        assert_array_equal(values, other._record.posterior[name])
    pd.testing.assert_frame_equal(one.states(), other.states())


@pytest.mark.parametrize("family", ["Gaussian", "Poisson"])
@pytest.mark.slow
def test_both_samplers_find_the_posterior_that_quadrature_gives(family):
    params = named("level", PULL) | ({"scale": 0.4} if family == "Gaussian" else {})
    fixed = {name: value for name, value in params.items() if name != "level.volatility"}
    model = getattr(pomp, family)(OU, fixed=fixed, priors={"volatility": priors.Gamma(4, 5)})
    series, grid = cases.simulated((model, params), 12), np.linspace(0.05, 2.5, 30)
    exact = cases.dense_log_likelihood
    exact = (
        exact if family == "Gaussian" else lambda *given: cases.grid_log_likelihood(family, *given)
    )
    mass = stats.gamma.pdf(grid, 4, scale=0.2) * np.exp(
        [exact(params | {"level.volatility": v}, series) for v in grid]
    )
    mean = np.average(grid, weights=mass)
    sd, levels = np.sqrt(np.average((grid - mean) ** 2, weights=mass)), []
    for options in ({}, {"method": "pmmh", "thin": 2}):
        fit = model.fit(series, seed=1, chains=2, warmup=200, draws=1000, **QUIET, **options)
        row = fit.summary().loc["level.volatility"]
        assert row["ess_bulk"] > 300
        assert row["mean"] == pytest.approx(mean, abs=3.5 * sd / np.sqrt(row["ess_bulk"]))
        assert row["sd"] == pytest.approx(sd, rel=0.12)
        levels.append(fit.states()["level"])
        assert type(fit) is pomp.Fit
    assert_allclose(*levels, atol=0.17)


def test_the_pilot_finds_a_variance_near_one():
    (model, params), series = LOCAL, cases.simulated(LOCAL, 120)
    fit = pomp.Gaussian(fixed=named("level", cases.WALK)).fit(series, **SMALL, draws=1)
    params = params | {"scale": fit.summary().loc["scale", "mean"]}
    count = fit.provenance["particles"]
    runs = [model.log_likelihood(series, params, particles=count, seed=k) for k in range(300)]
    assert 0.5 < np.var(runs) < 2
    few = model.fit(series, **SMALL, draws=1, particles=3)
    assert "particles" in [problem.kind for problem in few.problems]


def test_an_interrupted_run_resumes_to_the_same_draws(tmp_path, monkeypatch):
    model, path, advanced, calls = (
        pomp.Gaussian(fixed={"drift": 0}),
        tmp_path / "chains",
        pmmh_chain.advanced,
        [],
    )
    whole = model.fit(SERIES, **SMALL, draws=15)

    def interrupted(sampler, state, goal, seconds):
        if len(calls) == 61:
            raise KeyboardInterrupt
        calls.append(state.iterations)
        return advanced(sampler, state, goal, 0)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pmmh_chain, "advanced", interrupted)
        model.fit(SERIES, **SMALL, draws=5, checkpoint=path)
    calls.clear()
    monkeypatch.setattr(
        pmmh_chain, "advanced", lambda *given: calls.append(given[1].iterations) or advanced(*given)
    )
    assert_same_draws(whole, model.fit(SERIES, **SMALL | {"seed": None}, draws=15, checkpoint=path))
    assert calls[:2] == [31, 30]
    before = path.read_bytes()
    with pytest.raises(mm.InputError, match="other data, seed"):
        model.fit(cases.simulated(LOCAL, 16), **SMALL | {"seed": 2}, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_chains_in_worker_processes_give_the_same_draws(monkeypatch, capsys):
    model, started, start = pomp.Gaussian(OU), [], pmmh.local_processes
    alone = model.fit(SERIES, **SMALL, draws=5)
    monkeypatch.setattr(pmmh, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(
        pmmh, "local_processes", lambda count: started.append(count) or start(count)
    )
    with limited_cores(2):
        assert_same_draws(alone, model.fit(SERIES, **SMALL | {"progress": True}, draws=5))
    assert started == [2]
    assert "100%" in capsys.readouterr().err


def test_an_sde_is_fitted_by_pmmh_and_reopened_with_its_model(tmp_path):
    sde = pomp.SDE(lambda x, p: p["speed"], lambda x, p: 0.05, 5, {"speed": priors.Normal(0, 1)})
    model = pomp.Gaussian(sde, fixed={"initial_mean": 0, "initial_sd": 0, "scale": 0.2})
    options = {"seed": 1, "chains": 1, "warmup": 40, "draws": 150, "thin": 2, "progress": False}
    series, path = mm.Series([0, 1, 2, 4], [0, 0.7, 1.4, 2.8]), tmp_path / "fit.nc"
    fit = model.fit(series, **options, file=path)
    assert fit.summary().loc["level.speed", "mean"] == pytest.approx(0.7, abs=0.03)
    assert_same_draws(fit, mm.load(path))
    with pytest.raises(mm.InputError, match="holds no code"):
        mm.load(path).forecast(1)
    again = model.fit(series, **options, file=path)
    assert again.provenance == fit.provenance
    assert again.forecast(times=[6]).summary()["mean"][0] == pytest.approx(4.2, abs=0.2)
    with pytest.raises(mm.InputError, match="no Stan program"):
        fit.stan_code()


def test_a_cox_process_is_fitted_checked_and_saved(tmp_path):
    model, params = pomp.Cox(OU, step=0.25), named("level", PULL | {"volatility": 0.8})
    truth = model.simulate(params, end=40, seed=1)
    fit = model.fit(truth.events, seed=1, chains=1, warmup=150, draws=100, **QUIET)
    states = fit.states(prob=0.9)
    rate = np.interp(states["time"], truth.states["time"], truth.states["mean"])
    assert 0.75 < np.mean((states["lower"] < rate) & (rate < states["upper"])) < 0.99
    lines = pomp.plots.forecast(fit, matplotlib.figure.Figure().subplots()).lines
    assert lines[1].get_ydata()[-1] == pytest.approx(lines[2].get_ydata()[0], rel=0.01)
    check = fit.check(draws=1, particles=200)
    assert len(check.gaps) == len(truth.events)
    assert check.gaps.mean() == pytest.approx(1, abs=0.1)
    fit.save(tmp_path / "fit.nc")
    assert mm.load(tmp_path / "fit.nc").data == truth.events
    coarse = pomp.Cox(OU, step=5, fixed={"volatility": 2}).fit(
        truth.events, **SMALL, draws=1, particles=50
    )
    assert "integration" in [problem.kind for problem in coarse.problems]


def test_chains_in_batches_keep_their_own_paths(monkeypatch):
    monkeypatch.setattr(nuts, "_NUMBERS_A_BATCH", 1)
    series = mm.Series([0, 1, 2, 3], [1000, 3000, 2000, 5000])
    fit = pomp.Poisson().fit(series, seed=1, chains=3, warmup=100, draws=30, **QUIET)
    assert len(set(fit._record.posterior["level.drift"][:, -1])) == fit.provenance["chains"] == 3
    assert_allclose(fit.states()["mean"], series.values, rtol=0.02)


def test_sharp_counts_leave_no_funnel_in_the_initial_law():
    counts = np.round(1e8 * np.exp(np.random.default_rng(0).normal(0, 0.1, 40)))
    fit = pomp.Poisson().fit(mm.Series(range(40), counts), seed=1, chains=2, warmup=300, **QUIET)
    # The first count pins the state, and one state says next to nothing of its sd: HalfNormal(1).
    row = fit.summary().loc["level.initial_sd"]
    assert row["ess_bulk"] > 1000
    assert row["mean"] == pytest.approx(0.76, abs=0.06)


def test_a_peak_that_the_chains_missed_is_reported():
    space = Space(steps_of(pomp.Gaussian(fixed={"drift": 0})._composition, SERIES))
    near, far = np.zeros(4), np.array([-4.0, 0, 0, 0])
    draws = space.params(np.random.default_rng(1).normal(0, 0.2, (2, 200, 4)))
    space.peaks = [(space.params(near), 0), (space.params(far), 9)]
    assert not list(missed_modes(space, draws))
    space.peaks.append((space.params(far), 1.5))
    (problem,) = missed_modes(space, draws)
    assert "level.volatility = " in problem.message
    assert "scale" not in problem.message


def test_the_check_tells_a_wrong_model_from_the_right_one(dated):
    check = dated[0].check(draws=2, particles=300)
    assert len(check.gaps) == 79
    assert 0.8 < check.coverage(0.9) < 0.99
    flat = pomp.Poisson(fixed={"drift": 0, "volatility": 0}).fit(
        dated[0].data, **SMALL, draws=5, particles=100
    )
    assert "misses something" in repr(flat.check(draws=1, particles=300))
    gaussian = pomp.Gaussian(fixed=named("level", cases.WALK)).fit(
        cases.simulated(LOCAL, 200), **SMALL, draws=5, particles=200
    )
    assert gaussian.check().pvalue > 0.05


def test_the_check_is_calibrated_for_small_counts():
    model, params = pomp.Poisson(OU), named("level", PULL)
    steps = steps_of(model._composition, cases.simulated((model, params), 2000))
    values = model._composition.checked_params(params)
    check = checking.check(steps, [values, values], 200, generator(1))
    assert min(check.pvalue, check.serial_pvalue) > 0.05
    assert check.coverage(0.9) == pytest.approx(0.9, abs=0.02)


def test_a_saved_fit_is_whole(dated, tmp_path):
    fit = dated[0]
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.data, repr(loaded)) == (fit.model, fit.data, repr(fit))
    assert_same_draws(fit, loaded)
    pd.testing.assert_frame_equal(loaded.forecast("2 hours").summary(), fit.forecast(2).summary())
    assert loaded.stan_data() == fit.stan_data() == fit.model.stan_data(fit.data)
    assert loaded.idata.posterior["daily.mean"].dims == ("chain", "draw", "daily_coordinate")
    states = loaded.states()
    assert str(states["time"].dt.tz) == "Europe/Berlin"
    assert states["lower"][10] < states["mean"][10] < states["upper"][10]


def test_the_first_format_still_opens():
    with warnings.catch_warnings(action="error"):
        fit = mm.load(Path(__file__).parents[1] / "formats" / "1" / "pomp.nc")
    assert fit.model == pomp.Poisson(fixed={"drift": 0}) + pomp.Seasonal(24)
    assert fit.data.values[:3].tolist() == [12, 19, 31]
    assert fit.summary().shape == (8, 7)
    assert fit.filter().update("2024-01-03 00:00", 12).lower < 20


def test_plots_show_the_tables(dated):
    fit, (one, two, three) = dated[0], matplotlib.figure.Figure().subplots(3)
    assert pomp.plots.states(fit, one) is one
    assert_allclose(one.lines[1].get_ydata(), fit.states()["mean"])
    assert_allclose(
        pomp.plots.states(fit, two, part="daily").lines[0].get_ydata(), fit.states()["daily"]
    )
    ahead = pomp.plots.forecast(fit, three, horizon="1 day").lines[1]
    assert np.ptp(ahead.get_xdata()) == pytest.approx(1)
    with pytest.raises(mm.InputError, match="'level', 'daily'"):
        pomp.plots.states(fit, one, part="weekly")


def test_a_window_without_events_has_nothing_to_check():
    steps = steps_of(pomp.Cox(OU, step=1)._composition, mm.Events([], 0, 3))
    params = steps.composition.checked_params(PULL)
    with pytest.raises(mm.InputError, match="no gap to check"):
        checking.check(steps, [params, params], 10, generator(1))


def test_a_checkpoint_knows_the_unit_that_a_period_was_counted_in(tmp_path):
    model, options = (
        pomp.Seasonal("1 day"),
        SMALL | {"draws": 2, "particles": 20, "checkpoint": tmp_path / "c"},
    )
    model.fit(mm.Series(SERIES.times, SERIES.values, unit="hour"), **options)
    with pytest.raises(mm.InputError, match="other data"):
        model.fit(mm.Series(SERIES.times, SERIES.values, unit="minute"), **options)
