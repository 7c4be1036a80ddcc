import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import hmm
from pystan_mm.hmm.fitting.program import StanProgram
from pystan_mm.hmm.observations import Observations
from pystan_mm.stan.embedded import Embedded
from tests.hmm.cases import PARAMS, enumerated, random_model, ring, small_grid

QUICK = {"seed": 1, "engine": "embedded", "progress": False, "chains": 2, "warmup": 300}
TRUTH = {"forward": 0.3, "2->0": 0.5}


@pytest.fixture(scope="module")
def fit():
    model = ring(priors={"forward": mm.priors.Beta(2, 4)})
    events = model.simulate(TRUTH, 400, devices=3, missing=0.2, seed=3).observations
    times = pd.date_range("2024-03-31", periods=400, freq="5min", tz="Europe/Berlin")
    return model.fit(pd.DataFrame(events.T, times, ["a", "b", 7]), **QUICK)


def hub(states=12):
    spokes = [(k, 0) for k in range(1, states)]
    onward = [(k, k + 1) for k in range(states - 1)]
    emissions = np.random.default_rng(1).dirichlet([1, 1], states)
    equal = {"back": spokes, "on": onward}
    return hmm.Model(states, spokes + onward, equal=equal, emissions=emissions)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_stan_agrees_with_every_path(seed):
    model = random_model(np.random.default_rng(seed))
    params = model.starting_point(seed=seed)
    devices = model.simulate(params, 5, devices=3, missing=0.3, seed=seed).observations
    exact = sum(np.log(enumerated(model, each, params)[1].sum()) for each in devices)
    assert model.log_likelihood(devices, params, "embedded") == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "params"),
    [(hub(), {"back": 0.1, "on": 0.6}), (small_grid(), {"straight": 0.25, "diagonal": 0})],
)
def test_stan_with_uneven_rows_and_on_a_boundary(model, params):
    events = [0, None, 1, 1]
    exact = np.log(enumerated(model, events, params)[1].sum())
    assert model.log_likelihood(events, params, "embedded") == pytest.approx(exact, abs=1e-9)
    data = json.loads(json.dumps(model.stan_data(events)))
    assert (0 in data["width"]) == ("on" in params)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_shares_cover_the_constraints_with_the_right_jacobian(seed):
    rng = np.random.default_rng(seed)
    moves = [(0, 1), (0, 2), (1, 2), (2, 0)]
    cuts = [dict(zip(moves, rng.normal(size=4), strict=True)) for _ in range(4)]
    constraints = [hmm.Constraint(cut, at_most=0.3 * sum(cut.values()) + 0.1) for cut in cuts]
    model = hmm.Model(3, moves, constraints=constraints, emissions=np.eye(3))
    program = StanProgram(model._parts, Observations.of([0, 1], 3))
    engine = Embedded(model.stan_code(), program.data())
    shares = rng.uniform(0.01, 0.99, 4) + np.vstack([np.zeros(4), 1e-7 * np.eye(4)])
    found = engine.evaluate([{"share": each} for each in shares]).variables
    theta = found["theta"][:, 0]
    model.transition_matrix(dict(zip(model.parameters, theta[0], strict=True)))
    assert_allclose(program.shares(theta[0]), shares[0])
    volume = np.linalg.slogdet((theta[1:] - theta[0]) / 1e-7)[1]
    assert found["log_jacobian"][0, 0] == pytest.approx(volume, abs=1e-5)
    inside = program.shares(np.array([*model.starting_point(seed=seed).values()]))
    assert ((inside > 0) & (inside < 1)).all()


def test_the_posterior_is_the_conjugate_dirichlet():
    model = hmm.Model(3, [(0, 1), (0, 2)], emissions=np.eye(3), initial=[1, 0, 0])
    model = model.with_priors({"0->2": mm.priors.Beta(3, 1)})
    summary = model.fit([[0, 0, 0, 0, 1], [0, 1]], draws=3000, **QUICK).summary()
    mean = np.array([1 + 2, 3 + 0]) / 10
    assert_allclose(summary["mean"], mean, atol=0.01)
    assert_allclose(summary["sd"], np.sqrt(mean * (1 - mean) / 11), atol=0.01)


def test_simulated_parameters_are_recovered(fit):
    summary, best = fit.summary(0.99), fit.model.mle(fit.observations)
    for name, value in TRUTH.items():
        row = summary.loc[name]
        assert row["spin_lower"] < value < row["spin_upper"] < row["spin_lower"] + 0.3
        assert row["mean"] == pytest.approx(best.params[name], abs=0.5 * best.stderr[name])
    assert fit.idata.posterior["forward"].shape == (2, 1000)
    assert "3 devices over 400 steps" in repr(fit)


def test_states_and_occupancy_average_over_draws(fit):
    states, occupancy = fit.states(draws=20, paths=5), fit.occupancy(draws=20)
    assert list(states) == ["device", "time", "state", "p_0", "p_1", "p_2"]
    assert_allclose(states.groupby("time").sum(numeric_only=True).filter(like="p_"), occupancy)
    mean, own = fit.summary()["mean"].to_dict(), states[states["device"] == 7]
    assert own["time"].tolist() == fit.observations.index.tolist()
    assert_allclose(occupancy, fit.model.occupancy(fit.observations, mean), atol=0.05)
    assert (own["state"] == fit.model.viterbi(fit.observations[7], mean)).mean() > 0.9


def test_the_check_is_seeded_and_passes_the_true_model(fit):
    check = fit.check(draws=5)
    assert check.pvalue > 0.05
    assert (len(check.pvalues), len(check.gaps)) == (5, fit.observations.count().sum())
    assert check.statistic == fit.check(draws=1).statistic != fit.check(draws=1, seed=2).statistic
    assert "at the posterior mean" in repr(check)
    assert "No evidence against the model" in repr(check)


def test_the_forecast_is_the_occupancy_of_further_missing_steps(fit):
    forecast = fit.forecast(3, draws=40)
    longer = np.pad(fit.observations.to_numpy().T, [(0, 0), (0, 3)], constant_values=np.nan)
    expected = np.array([fit.model.occupancy(longer, each)[400:] for each in fit._draws(40)])
    assert_allclose(forecast.occupancy, expected)
    cell = np.sort(expected[:, 1, 2])
    row = forecast.summary(0.9).loc[401, 2]
    assert row.index.tolist() == ["mean", "median", "lower", "upper"]
    assert_allclose(row, [cell.mean(), np.median(cell), cell[2], cell[-3]])
    assert "from step 400 to 402" in repr(forecast)
    for horizon, words in (("1 hour", "in steps"), (10**9, "shorter horizon")):
        with pytest.raises(mm.InputError, match=words):
            fit.forecast(horizon)


def test_a_saved_fit_is_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = mm.load(tmp_path / "fit.nc")
    assert (again.model, repr(again.model), repr(again)) == (fit.model, repr(fit.model), repr(fit))
    assert again.stan_data() == fit.stan_data()
    assert again.summary().equals(fit.summary())
    assert again.states(draws=2, paths=2).equals(fit.states(draws=2, paths=2))
    reused = fit.model.fit(fit.observations, file=tmp_path / "fit.nc", **QUICK)
    assert reused.provenance == fit.provenance


def test_a_grid_is_saved_too(tmp_path):
    with pytest.warns(mm.FitWarning):
        fit = small_grid().fit([0, None, 1], draws=20, file=tmp_path / "fit.nc", **QUICK)
    again = mm.load(tmp_path / "fit.nc")
    assert isinstance(again.model, hmm.Grid)
    assert again.problems == fit.problems
    assert_allclose(
        again.model.smooth(again.observations, PARAMS), fit.model.smooth([0, None, 1], PARAMS)
    )


def test_format_version_1_still_opens():
    old = mm.load(Path(__file__).parents[1] / "formats/1/hmm.nc")
    assert old.model == ring(priors={"forward": mm.priors.Beta(2, 4)}, shape=(3, 1))
    assert old.observations["a"].tolist()[:3] == [0, 0, 1]
    assert str(old.observations.index[1]) == "2024-05-01 00:05:00+02:00"
    assert old.summary().index.tolist() == ["forward", "2->0"]
    assert_allclose(old.occupancy(draws=3).sum(axis=1), 2)


def test_what_is_too_large_for_stan_is_refused():
    with pytest.raises(mm.InputError, match="at most 400 states"):
        hub(401).stan_data([0])
    with pytest.raises(mm.InputError, match="too large for Stan"):
        hmm.Grid(100, 100, emissions=np.ones((10_000, 1))).stan_data([0] * 200)
