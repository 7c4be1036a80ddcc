import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm.inference import arviz_bridge

QUIET = {"seed": 1, "engine": "embedded", "progress": False}
MMPP = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
COAL = Path(__file__).resolve().parents[2] / "examples" / "coal.csv"


@pytest.fixture(scope="module")
def simulation():
    return mm.MMPP().simulate(MMPP, 150, seed=1)


@pytest.fixture(scope="module")
def fit(simulation):
    return mm.MMPP().fit(simulation.events, **QUIET)


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_a_conjugate_posterior(method):
    model = mm.Poisson(priors={"rate": mm.priors.Gamma(3, 2)})
    fit = model.fit(mm.Events(np.arange(1, 398), 0, 798), method=method, **QUIET)
    row, law = fit.summary(0.9).loc["rate[0]"], stats.gamma(400, scale=1 / 800)
    assert_allclose(row[["mean", "sd"]], [law.mean(), law.std()], atol=0.1 * law.std())
    assert law.cdf(row["spin_upper"]) - law.cdf(row["spin_lower"]) == pytest.approx(0.9, abs=0.025)


def test_the_summary(fit):
    summary = fit.summary()
    assert " ".join(summary.columns) == "mean sd spin_lower spin_upper ess_bulk ess_tail r_hat"
    truth = {"rate[0]": 2, "rate[1]": 15, "generator[0, 1]": 0.5, "generator[1, 0]": 2}
    truth |= {"dwell_time[0]": 2, "dwell_time[1]": 0.5, "stationary[0]": 0.8, "stationary[1]": 0.2}
    assert list(summary.index) == list(truth)
    assert ((summary["mean"] - pd.Series(truth)).abs() < 3 * summary["sd"]).all()
    draws = fit.idata.posterior["rate"].to_numpy()[..., 1]
    assert tuple(summary.loc["rate[1]", ["spin_lower", "spin_upper"]]) == mm.spin(draws, lower=0)
    assert not fit.summary(bootstrap=5)["spin_lower"].equals(summary["spin_lower"])


def test_idata_is_native_to_this_arviz(fit):
    arviz = arviz_bridge._arviz()
    old = arviz.__version__.startswith("0.")
    assert type(fit.idata).__name__ == ("InferenceData" if old else "DataTree")
    assert fit.idata.posterior["generator"].dims == ("chain", "draw", "from_state", "to_state")
    assert fit.idata.sample_stats["diverging"].dtype == bool
    theirs = arviz.summary(fit.idata, var_names=["rate"], round_to="none")
    for column in ("mean", "ess_bulk", "r_hat"):
        assert_allclose(theirs[column], fit.summary()[column][:2], rtol=1e-6)


def test_states_follow_the_truth(fit, simulation):
    states = fit.states()
    assert list(states.columns) == ["time", "state", "p_0", "p_1"]
    assert_array_equal(states["time"], simulation.events.times)
    assert_allclose(states["p_0"] + states["p_1"], 1)
    assert (states["state"] == simulation.states).mean() > 0.85
    assert states["p_1"].mean() == pytest.approx(simulation.states.mean(), abs=0.05)


def test_one_path_is_the_viterbi_path_of_its_draw(fit):
    draw = {name: values[2, 0] for name, values in fit._record.posterior.items()}
    assert_array_equal(fit.states(paths=1)["state"], mm.MMPP().viterbi(fit.events, draw))


@pytest.mark.slow
def test_the_seed_repeats_a_fit(fit):
    unseeded = mm.MMPP().fit(fit.events, **QUIET | {"seed": None})
    repeated = mm.MMPP().fit(fit.events, **QUIET | {"seed": unseeded.seed})
    assert repeated.summary().equals(unseeded.summary())
    assert not repeated.summary().equals(fit.summary())


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.parametrize("model", [mm.MMPP(), mm.MMHP()], ids=["MMPP", "MMHP"])
@pytest.mark.slow
def test_days_and_unix_seconds_give_the_same_posterior(model):
    params = {
        "rate": [0.2, 3],
        "generator": [[-0.1, 0.1], [0.4, -0.4]],
        "excitation": 2,
        "decay": 5,
    }
    days = mm.MMHP().simulate(params, 150, seed=1).events
    seconds = mm.Events(1.7e9 + 86_400 * days.times, 1.7e9, 1.7e9 + 86_400 * 150)
    ours, theirs = (model.fit(events, **QUIET).summary() for events in (days, seconds))
    rates = ours.index.str.match("rate|generator|excitation|decay")
    difference = (ours["mean"] - 86_400 * theirs["mean"]) / ours["sd"]
    assert (difference[rates].abs() < 4 * np.sqrt(2 / ours["ess_bulk"][rates])).all()


@pytest.mark.slow
def test_one_long_window_beside_many_short_and_empty_ones(simulation):
    windows = {("short", k): mm.MMPP().simulate(MMPP, 0.3, seed=k).events for k in range(500)}
    assert any(len(events) == 0 for events in windows.values())
    windows["long"] = simulation.events
    fit = mm.MMPP().fit(windows, **QUIET)
    assert fit.stan_data()["N"] == sum(map(len, windows.values())) + 501
    assert fit.summary().loc["rate[1]", "mean"] == pytest.approx(15, rel=0.15)
    states = fit.states(paths=3)
    assert_array_equal(states["time"][states["window"] == "long"], simulation.events.times)
    assert fit.check().pvalue > 0.05


@pytest.mark.slow
def test_a_change_point_in_the_coal_data():
    model = mm.MMPP(forbidden=[(0, 1)], initial=[0, 1])
    fit = model.fit(mm.read_events(COAL, ties="keep"), **QUIET)
    states = fit.states()
    assert states["state"].is_monotonic_decreasing
    assert 1886 < states["time"][states["state"] == 1].max() < 1896
    assert fit.summary().loc["generator[0, 1]", "mean"] == 0


def test_ties_do_not_run_away():
    with pytest.warns(mm.DataWarning, match="tied"):
        events = mm.Events([1, 2, 2, 2, 3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.FitWarning)
        posterior = mm.MMHP().fit(events, **QUIET).idata.posterior
    assert posterior["decay"].median() < 100
    assert posterior["excitation"].median() < 100


@pytest.mark.slow
def test_no_array_of_events_by_draws():
    events = mm.MMPP().simulate(MMPP, n_events=50_000, seed=1).events
    fit = mm.MMPP().fit(events, method="laplace", **QUIET)
    assert fit.provenance["pareto_k"] < 0.5
    assert fit.provenance["importance_efficiency"] > 0.9
    fit.summary(), fit.check(draws=1)
    tracemalloc.start()
    fit.summary(), fit.idata, fit.check(), fit.states(paths=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000 * 200 * 8 / 2


def test_too_much_is_refused_with_the_estimate_and_the_alternative(monkeypatch):
    events = mm.Events(np.arange(600_000.0))
    with pytest.raises(mm.InputError, match=r"about 1\d\.\d GB .* limit is 8 GB.*'laplace'"):
        mm.MMHP().fit(events, **QUIET)
    monkeypatch.setenv("PYSTAN_MM_MAX_GB", "0.1")
    with pytest.raises(mm.InputError, match="fewer states"):
        mm.MMPP().mle(events)


@pytest.mark.parametrize(
    ("name", "model", "options"),
    [
        ("coal", mm.MMPP(), {"ties": "keep"}),
        ("lama_mmpp", mm.MMPP(), {}),
        ("lama_mmmpp", mm.MMMPP(3), {"marks": "mark"}),
        ("quakes_phuket", mm.MMPP(), {"start": 0, "end": 1827}),
        ("quakes_phuket", mm.Hawkes(), {"start": 0, "end": 1827}),
        ("email_pair", mm.MMPP(), {"start": 0, "end": 122}),
        ("email_pair", mm.MMHP(), {"start": 0, "end": 122}),
    ],
    ids=lambda value: type(value).__name__ if not isinstance(value, str) else value,
)
@pytest.mark.filterwarnings("ignore:The draws of .* are worth only")
@pytest.mark.slow
def test_default_settings_on_real_data(shared, name, model, options):
    fit = model.fit(mm.read_events(shared / "data" / f"{name}.csv", **options), **QUIET)
    assert fit.summary()["r_hat"].max() <= 1.01
    assert fit.idata.sample_stats["diverging"].mean() < 0.005
    assert fit.provenance["integration_error"] < 0.05


@pytest.mark.slow
def test_heavily_tied_trades_have_no_runaway_decay(shared):
    with pytest.warns(mm.DataWarning, match="tied"):
        events = mm.read_events(
            shared / "data" / "messy" / "bitcoin_trades_ties.csv", unit="second"
        )
    assert events.n_ties > len(events) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.FitWarning)
        fit = mm.MMHP().fit(events, method="laplace", **QUIET)
    assert fit.summary().loc["decay[0]", "spin_upper"] < 10 / events.resolution
    assert fit.provenance["integration_error"] < 0.05
