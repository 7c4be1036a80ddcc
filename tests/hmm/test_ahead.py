"""The check and the forecast at fixed parameters, without Stan."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pystan_mm as mm
from pystan_mm import hmm
from pystan_mm.hmm import checking
from pystan_mm.hmm.forecasting import occupancy_ahead
from tests.hmm.cases import enumerated, random_model, ring

TRUTH = {"forward": 0.3, "2->0": 0.5}


def checked(model, observations, params, seed=0):
    likelihood = model._bind(observations, params)
    return checking.check(likelihood, [likelihood], np.random.default_rng([seed, 1]))


@pytest.mark.parametrize("seed", range(8))
def test_each_event_is_placed_as_every_path_of_its_past_says(seed, monkeypatch):
    monkeypatch.setattr(checking, "_CELLS_AT_ONCE", 8)
    model = random_model(np.random.default_rng(seed))
    model = model.with_emissions(model.emissions.toarray() * np.linspace(0.7, 1, 3))
    params = model.starting_point(seed=seed)
    devices = model.simulate(params, 6, devices=3, missing=0.2, seed=seed).observations
    seen, places = np.argwhere(~np.isnan(devices)), []
    jitters = 1 - np.random.default_rng([0, 1]).random(len(seen))
    for (device, step), jitter in zip(seen, jitters, strict=True):
        past = devices[device, :step]
        law = np.array([enumerated(model, [*past, event], params)[1].sum() for event in range(3)])
        own = law[int(devices[device, step])]
        places.append((law[law < own].sum() + jitter * own) / law.sum())
    found, expected = checked(model, devices, params), stats.kstest(places, "uniform")
    assert_allclose(np.exp(-found.gaps), places)
    assert_allclose([found.statistic, found.pvalue], [expected.statistic, expected.pvalue])


def test_equally_likely_events_share_their_place():
    found = checked(hmm.Model(1, emissions=[[0.25] * 4]), [3] * 20, {})
    assert_allclose(np.exp(-found.gaps), 1 - np.random.default_rng([0, 1]).random(20))


def test_a_filter_that_needs_logarithms():
    model = hmm.Model(2, emissions=[[1e-100, 1], [0.6, 0.4]], initial=[0.5, 0.5])
    likelihood = model._bind([0] * 5 + [1], {})
    found = checking.check(likelihood, [], np.random.default_rng(1))
    assert likelihood.needed_logs
    assert np.exp(-found.gaps[-1]) == pytest.approx(
        0.4 * (1 - np.random.default_rng(1).random(6)[-1])
    )


def test_the_true_model_gives_uniform_pvalues_and_a_wrong_one_fails():
    model = ring()
    runs = [model.simulate(TRUTH, 60, devices=3, missing=0.2, seed=k) for k in range(200)]
    pvalues = [checked(model, run.observations, TRUTH, run.seed).pvalue for run in runs]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    wrong = checked(model, runs[0].observations, {"forward": 0.02, "2->0": 0.12})
    assert wrong.pvalue < 1e-3
    assert "forecasts' errors are too large or too small" in repr(wrong)


def test_densities_cannot_be_checked():
    with pytest.raises(mm.InputError, match="To check the fit, no row may sum to more than 1"):
        checked(ring().with_emissions(np.ones((3, 3))), [0, 1], TRUTH)


def test_the_forecast_is_by_tile_and_leaves_out_a_device_that_has_ended():
    model, tiles = ring(tiles=[1, 0, 1]), np.array([1, 0, 1])
    paths, joint = enumerated(model, [0, 1, None, None, None], TRUTH)
    expected = [np.bincount(tiles[paths[:, step]], joint) / joint.sum() for step in (3, 4)]
    likelihood = model._bind([[0, 1, None], [2, 0]], TRUTH)
    assert_allclose([*occupancy_ahead(likelihood, 2)], expected)
