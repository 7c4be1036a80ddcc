import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import pystan_mm as mm
from pystan_mm import hmm
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.hmm.observations import Observations
from tests.hmm.cases import PARAMS, TOWERS, enumerated, random_model, ring, small_grid


def drawn(seed):
    model = random_model(np.random.default_rng(seed))
    params = model.starting_point(seed=seed)
    return model, params, model.simulate(params, 5, missing=0.3, seed=seed).observations


@given(st.integers(0, 10**6), st.sampled_from([1, 1e-295]))
def test_against_every_path(seed, factor):
    """Emissions as small as the second factor send the recursions into logarithms."""
    plain, params, observations = drawn(seed)
    paths, joint = enumerated(plain, observations, params)
    model, weights = plain.with_emissions(plain.emissions * factor), joint / joint.sum()
    shift = np.log(factor) * (~np.isnan(observations)).sum()
    value = model.log_likelihood(observations, params)
    assert value - shift == pytest.approx(np.log(joint.sum()), abs=1e-10)
    visits = np.eye(model.states)[paths]
    smoothed = np.einsum("p,pts->ts", weights, visits)
    assert_allclose(model.smooth(observations, params), smoothed, atol=1e-11)
    pairs = np.einsum("p,pti,ptj->tij", weights, visits[:, :-1], visits[:, 1:])
    found = [each.toarray() for each in model.smooth_pairs(observations, params)]
    assert_allclose(found, pairs, atol=1e-11)
    is_path = (paths == model.viterbi(observations, params)).all(axis=1)
    assert joint[is_path].item() == pytest.approx(joint.max(), rel=1e-10)


@given(st.integers(0, 10**6))
def test_the_gradient_is_the_slope_of_the_enumeration(seed):
    model, params, _ = drawn(seed)
    devices = model.simulate(params, 4, devices=2, missing=0.3, seed=seed).observations
    point, data = np.array([*params.values()]), Observations.of(devices, 3)

    def value(point):
        moved = dict(zip(params, point, strict=True))
        return sum(np.log(enumerated(model, each, moved)[1].sum()) for each in devices)

    slopes = [(value(point + h) - value(point - h)) / 2e-7 for h in 1e-7 * np.eye(len(point))]
    found = SequenceLikelihood(model._parts, point, data).value_and_gradient()[1]
    assert_allclose(found, slopes, rtol=1e-5, atol=1e-6)


def test_a_state_that_is_all_but_ruled_out_comes_back():
    model = hmm.Model(2, emissions=[[0.9, 0.1], [0.1, 0.9]], initial=[0.5, 0.5])
    observations = [0] * 500 + [1] * 1000
    exact = np.log(0.5) + 500 * np.log(0.1) + 1000 * np.log(0.9)
    assert model.log_likelihood(observations, {}) == pytest.approx(exact)
    assert_allclose(model.smooth(observations, {})[:, 1], 1)
    with pytest.raises(mm.InputError, match="too extreme"):
        model.log_likelihood(observations, {}, "embedded")


def test_every_form_of_observations():
    model, one, other = small_grid(), [0, None, 1], [2, 2, np.nan]
    first, second = (model.smooth(each, PARAMS) for each in (one, other))
    masked = np.ma.masked_equal([0, 9, 1], 9)
    for same in (
        tuple(one),
        np.array(one),
        np.array(one, float),
        pd.Series(one, dtype="Int64"),
        masked,
    ):
        assert_array_equal(model.smooth(same, PARAMS), first)
    total = sum(model.log_likelihood(each, PARAMS) for each in (one, other))
    named = {0: one, 1: other}
    frame = pd.DataFrame(named).rename_axis(columns="device")
    for both in ([one, other], np.array([one, other], float), named, frame):
        assert model.log_likelihood(both, PARAMS) == pytest.approx(total)
        assert_array_equal(model.smooth(both, PARAMS)[1], second)
        assert_allclose(model.occupancy(both, PARAMS), first + second)
    ragged = [one, [], [None]]
    assert_allclose(model.occupancy(ragged, PARAMS).sum(axis=1), [2, 1, 1])
    assert [len(each) for each in model.viterbi(ragged, PARAMS)] == [3, 0, 1]
    assert [len(each) for each in model.smooth_pairs(ragged, PARAMS)] == [2, 0, 0]
    assert model.log_likelihood([None, None], PARAMS) == 0


def test_states_that_share_a_tile_add_up():
    model, params = ring(tiles=[1, 0, 1], shape=(3, 1)), ring().starting_point()
    smoothed = model.smooth([0, 1], params)
    expected = np.column_stack([smoothed[:, 1], 1 - smoothed[:, 1], [0, 0]])
    assert_allclose(model.occupancy([0, 1], params), expected)


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ([0, 3], "device 0 at time 1 is 3.*from 0 to 2"),
        ({"a": [0, -1]}, "device 'a' at time 1 is -1"),
        ([[0], [0.5]], "device 1 at time 0 is 0.5"),
        ([0, "1"], "is '1'"),
        ([], "no observations"),
        ("012", "must be a sequence"),
        (pd.Series([0, 1, 1], index=[0, 1, 5]), "does not rise evenly at 5"),
    ],
)
def test_bad_observations_are_named(observations, words):
    with pytest.raises(mm.InputError, match=words):
        small_grid().log_likelihood(observations, PARAMS)


def test_an_impossible_observation_is_named_by_device_and_time():
    model, params = hmm.Grid(5, 1, emissions=sparse.eye(5)), {"straight": 0.2}
    observations = {"near": [0, 1], "far": [None, 0, None, 4]}
    words = "Event 4 of device 'far' at time 3 is impossible.*2 steps from event 0"
    with pytest.warns(mm.DataWarning, match=words):
        assert model.log_likelihood(observations, params) == -np.inf
    for verb in (model.smooth, model.smooth_pairs, model.viterbi, model.occupancy):
        with pytest.raises(mm.InputError, match=words):
            verb(observations, params)
    for verb in (model.mle, model.fit, model.stan_data):
        with pytest.raises(mm.InputError, match=words):
            verb(observations)
    dated = pd.DataFrame({"far": [0, 4]}, pd.date_range("2024-05-01", periods=2, freq="h"))
    with pytest.raises(mm.InputError, match="at time 2024-05-01 01:00"):
        model.smooth(dated, params)


def test_too_large_a_result_is_refused():
    model = hmm.Grid(200, 200, emissions=np.ones((40_000, 1)))
    with pytest.raises(mm.InputError, match="would take 10 GB"):
        model.smooth(np.zeros(30_000), PARAMS)


def test_tower_emissions_on_a_grid_that_is_not_square():
    expected = np.array(
        [[max(0, 2 - math.dist((x, y), t)) for t in TOWERS] for y in range(3) for x in range(7)]
    )
    totals = expected.sum(axis=1, keepdims=True)
    assert (totals == 0).any()
    expected /= np.where(totals, totals, 1)
    by_array = hmm.tower_emissions(7, 3, TOWERS, lambda distance: 2 - distance, reach=2)
    by_number = hmm.tower_emissions(7, 3, TOWERS, lambda distance: max(0, 2 - distance))
    assert_allclose([by_array.toarray(), by_number.toarray()], [expected] * 2, atol=1e-15)
    on_centre = hmm.tower_emissions(2, 1, [(0, 0), (2, 0)], lambda d: math.log(5 / d))
    assert on_centre.toarray().tolist() == [[1, 0], [0.5, 0.5]]
    with pytest.raises(mm.InputError, match="must give 0 or more"):
        hmm.tower_emissions(7, 3, TOWERS, lambda distance: 2 - distance)


def test_simulation_follows_the_model():
    model, params = ring(), {"forward": 0.3, "2->0": 0.5}
    run = model.simulate(params, 2, devices=40_000, missing=0.25, seed=1)
    paths, joint = enumerated(model, [None, None], params)
    assert_allclose([(run.states == path).all(axis=1).mean() for path in paths], joint, atol=0.01)
    shares = [[(run.observations[run.states == i] == k).mean() for k in range(3)] for i in range(3)]
    assert_allclose(shares, 0.75 * model.emissions.toarray(), atol=0.015)
    once = model.simulate(params, 50)
    assert_array_equal(model.simulate(params, 50, seed=once.seed).states, once.states)
    with pytest.raises(mm.InputError, match="sum to 3"):
        model.with_emissions(np.ones((3, 3))).simulate(params, 5)


def test_stationary_names_the_default_start():
    assert (
        ring(initial="stationary") == ring(initial=[1, 0, 0]).with_initial("stationary") == ring()
    )
    with pytest.raises(mm.InputError, match="or 'stationary'"):
        ring(initial="steady")


def test_a_column_is_not_taken_for_devices_in_silence():
    with pytest.warns(mm.DataWarning, match="3 devices of one step"):
        small_grid().log_likelihood(np.zeros((3, 1)), PARAMS)
