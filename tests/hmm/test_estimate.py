import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import hmm
from tests.hmm.cases import PARAMS, ring, small_grid


def seen_in_full(states, **options):
    pairs = np.argwhere(np.ones((states, states)))
    initial = np.full(states, 1 / states)
    return hmm.Model(states, pairs, emissions=np.eye(states), initial=initial, **options)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_visible_states_give_the_observed_shares(seed):
    """Some counts are 0, so the maximum is often on a boundary."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 4, (3, 3)) ** 3 + np.eye(3, dtype=int)[rng.integers(0, 3, 3)]
    devices = np.repeat(np.argwhere(np.ones((3, 3))), counts.ravel(), axis=0)
    model, totals = seen_in_full(3), counts.sum(axis=1, keepdims=True)
    with warnings.catch_warnings(record=True, action="always") as caught:
        best = model.mle(devices, starts=1)
    assert len(caught) == (counts == 0).any()
    shares = counts / totals
    assert_allclose(model.transition_matrix(best.params).toarray(), shares, atol=1e-5)
    errors = np.sqrt(shares * (1 - shares) / totals)
    for name, error in best.stderr.items():
        i, j = map(int, name.split("->"))
        if counts[i, j] and counts[i, i]:
            assert error == pytest.approx(errors[i, j], rel=1e-3)
        else:
            assert np.isnan(error)


def test_an_inequality_holds_the_estimate():
    model = seen_in_full(2, constraints=hmm.Constraint({(0, 1): 1}, at_most=0.3))
    with pytest.warns(mm.FitWarning, match="errors of 0->1 are NaN"):
        best = model.mle([0, 1, 0, 1, 1, 0, 0, 1, 1, 1, 0])
    assert best.params == pytest.approx({"0->1": 0.3, "1->0": 0.5}, abs=1e-6)


def test_a_parameter_that_the_events_say_nothing_of():
    with pytest.warns(mm.FitWarning, match="errors of 1->0 are NaN"):
        seen_in_full(2).mle([0, 0, 0, 1])


@pytest.mark.parametrize(
    ("model", "truth"), [(small_grid(), PARAMS), (ring(), {"forward": 0.3, "2->0": 0.5})]
)
def test_simulated_parameters_are_recovered(model, truth):
    observations = model.simulate(truth, 1000, devices=100, missing=0.2, seed=2).observations
    best = model.mle(observations, starts=1)
    for name, value in truth.items():
        assert abs(best.params[name] - value) < 3 * best.stderr[name] < 0.4 * value
    assert f"log-likelihood {best.log_likelihood:.4f}" in repr(best)


def test_a_chain_that_falls_apart_at_the_estimate():
    """A device that is only ever seen on the black squares."""
    model, diagonal = hmm.Grid(3, 3, emissions=np.eye(9)), [0, 4, 4, 8, 4, 2, 2, 4, 6, 6]
    held = model.with_constraints(hmm.Constraint({"straight": 1}, at_least=1e-5))
    for each in (model, held):
        with pytest.warns(mm.FitWarning, match=r"into 2 sets.*occupancy.*nuts.*more devices"):
            best = each.mle(diagonal)
        assert np.linalg.eigvalsh(each.transition_matrix(best.params).toarray())[-2] > 1 - 1e-3
    fixed = model.with_constraints(hmm.Constraint({"straight": 1}, equals=1e-5))
    assert fixed.parameters == ("diagonal",)
    fixed.mle(diagonal)


def test_a_boundary_that_leaves_the_chain_whole():
    with pytest.warns(mm.FitWarning, match="^The maximum is on a boundary"):
        hmm.Grid(3, 3, emissions=np.eye(9)).mle([0, 1, 1, 4, 4, 5, 5, 8, 8])


def test_nothing_to_estimate():
    with pytest.raises(mm.InputError, match="no free parameter"):
        hmm.Model(1, emissions=[[1]]).mle([0])
    with pytest.raises(mm.InputError, match="Every observation is missing"):
        small_grid().mle([None])
    with pytest.raises(mm.InputError, match="552 free parameters"):
        seen_in_full(24).mle([0])
