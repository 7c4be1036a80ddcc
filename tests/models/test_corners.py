"""Inputs at which a number once came out wrong, or a message untrue."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pystan_mm as mm
from pystan_mm import marks, priors

SHORT = {"seed": 1, "engine": "embedded", "progress": False, "warmup": 150, "draws": 100}
CHAIN = {"rate": [2, 8], "generator": [[-0.2, 0.2], [0.2, -0.2]]}
DROP = mm.MMPP(forbidden=[(0, 1)], initial=[0, 1])
DROPS = mm.MMPP(3, forbidden=[(0, 1), (0, 2), (1, 2), (2, 0)], initial=[0, 0, 1])


def regular(*pieces):
    """Evenly spaced events, from each (rate, length) in turn."""
    rates, lengths = np.array(pieces, dtype=float).T
    counts, edges = np.append(0, np.cumsum(rates * lengths)), np.append(0, np.cumsum(lengths))
    return mm.Events(np.interp(np.arange(counts[-1]) + 0.5, counts, edges), 0, edges[-1])


OUTAGE = regular((10, 30), (0, 10), (10, 30), (1, 60))


def problems(model, events, **options):
    with pytest.warns(mm.FitWarning):
        return {p.kind: p.message for p in model.fit(events, **SHORT | options).problems}


@pytest.mark.parametrize(
    ("model", "params", "events"),
    [
        (DROP, {"rate": [1, 9], "generator": [[0, 0], [0.015, -0.015]]}, OUTAGE),
        (
            DROP,
            {"rate": [1, 10], "generator": [[0, 0], [0.01, -0.01]]},
            [regular((10, 50), (1, 150), (10, 150)), OUTAGE],
        ),
        (DROPS, {"rate": [1, 4, 9], "generator": [[0, 0, 0], [1, -1, 0], [0, 1, -1]]}, OUTAGE),
        (
            mm.MMHP(forbidden=[(0, 1)], initial=[0, 1]),
            {"rate": [1, 8], "generator": [[0, 0], [0.02, -0.02]], "excitation": 1, "decay": 5},
            OUTAGE,
        ),
    ],
    ids=["outage", "return", "three states", "MMHP"],
)
def test_a_state_that_cannot_be_entered_again_is_not_lost(model, params, events):
    exact = model.log_likelihood(events, params)
    assert model.log_likelihood(events, params, "embedded") == pytest.approx(exact, abs=1e-4)


@pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")
@pytest.mark.slow
def test_a_change_point_is_found_beyond_an_outage():
    assert_allclose(DROP.mle(OUTAGE).params["rate"], [1, 600 / 70], rtol=0.01)
    states = DROP.fit(OUTAGE, **SHORT).states(draws=5, paths=5)
    assert_array_equal(states["state"], OUTAGE.times < 70)


def test_stan_says_when_it_underflows():
    params = CHAIN | {"mark_loc": [0, 50], "mark_scale": [1, 1]}
    with pytest.warns(mm.FitWarning, match="too extreme"):
        mm.MMMPP(initial=[1, 0]).log_likelihood(
            mm.Events([1, 2], marks=[50, 0]), params, "embedded"
        )


def test_rates_too_stiff_to_compute_with_are_refused():
    params = {"rate": [3.3, 1e17], "generator": [[0, 0], [1e17, -1e17]]}
    with pytest.raises(mm.InputError, match="too extreme"):
        DROP.log_likelihood(mm.Events([1, 2], 0), params)


@pytest.mark.parametrize("seed", [1, 3])
def test_far_apart_marks_are_no_pole(seed):
    model, params = (
        mm.MMMPP(order="mark_loc"),
        CHAIN | {"mark_loc": [0, 1000], "mark_scale": [1, 1]},
    )
    events = model.simulate(params, 60, seed=seed).events
    assert 0 < model.mle(events).log_likelihood - model.log_likelihood(events, params) < 15


def test_a_state_that_collapses_onto_one_value():
    values = np.append(np.zeros(40), np.random.default_rng(1).exponential(size=40))
    model, events = mm.MMMPP(2, marks.Exponential()), mm.Events(np.arange(80), marks=values)
    with pytest.raises(mm.InputError, match="no maximum"):
        model.mle(events)
    assert "single repeated value" in problems(model, events, max_depth=4)["collapse"]
    with pytest.raises(mm.InputError, match=r"is 0\.1, so it has no spread"):
        mm.MMMPP(2, marks.Gamma()).fit(mm.Events(np.arange(9), marks=np.full(9, 0.1)))


def test_a_prior_in_the_wrong_unit_is_a_conflict():
    events = mm.MMPP().simulate(CHAIN, 30, seed=1).events
    found = problems(mm.MMPP(priors={"rate": priors.LogNormal(5, 0.1)}), events, max_depth=4)
    assert "events' unit" in found["conflict"]
    assert "identification" not in found


@pytest.mark.slow
def test_labels_that_swap_under_categorical_marks():
    params = CHAIN | {"rate": [5, 5], "mark_probs": [[0.95, 0.05], [0.05, 0.95]]}
    model = mm.MMMPP(2, marks.Categorical())
    events = model.simulate(params, 60, seed=2).events
    assert "prior that differs by state" in problems(model, events)["ordering"]
    told_apart = {"mark_probs": priors.Dirichlet([[5, 1], [1, 5]])}
    cured = mm.MMMPP(2, marks.Categorical(), priors=told_apart, order=None)
    fit = cured.fit(events, **SHORT | {"draws": 500})
    assert fit.summary().loc["mark_probs[0, 0]", "mean"] > 0.85


def test_categories_are_never_guessed():
    params = CHAIN | {"mark_probs": [[0.8, 0.15, 0.05]] * 2}
    with pytest.raises(mm.InputError, match="List them all"):
        mm.MMMPP(2, marks.Categorical()).log_likelihood(mm.Events([1, 2], marks=[1, 2]), params)


def test_fixed_probabilities_hold_before_the_categories_are_known():
    model = mm.MMMPP(2, marks.Categorical(), fixed={"mark_probs": [[0.9, 0.1], [0.5, 0.5]]})
    events = mm.Events([1, 2, 3], marks=["a", "b", "a"])
    assert "[[0.9, 0.1], [0.5, 0.5]]" in str(model)
    with pytest.warns(mm.FitWarning):
        assert model.fit(events, **SHORT).stan_code() == model.stan_code("embedded")


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (mm.Poisson(fixed={"rate": 1e-4}), {"rate": 4e-3}),
        (mm.Hawkes(fixed={"branching_ratio": 0.5}), {"rate": 1, "decay": 2, "excitation": 1.9}),
    ],
)
def test_params_cannot_contradict_a_fixed_value(model, params):
    with pytest.raises(mm.InputError, match="differs from the value that the model fixes"):
        model.log_likelihood(mm.Events([1, 2], 0, 3), params)


def test_an_empty_marked_window_in_stan():
    params, events = (
        CHAIN | {"mark_loc": [0, 1], "mark_scale": [1, 1]},
        mm.Events([], 0, 3, marks=[]),
    )
    expected = mm.MMPP().log_likelihood(events, CHAIN)
    assert mm.MMMPP().log_likelihood(events, params, "embedded") == pytest.approx(expected)


def test_draws_across_hundreds_of_orders_of_magnitude_have_an_interval():
    draws = np.exp(np.random.default_rng(1).uniform(-300, 600, 1000))
    assert np.mean(draws <= mm.spin(draws, lower=0)[1]) == pytest.approx(0.95, abs=0.01)


def test_priors_that_may_and_may_not_be():
    mm.MMMPP(2, marks.Bernoulli(), priors={"mark_prob": [priors.Beta(2, 2), None]})
    with pytest.raises(mm.InputError, match="improper"):
        mm.MMPP(priors={"generator": priors.Flat()})
    with pytest.raises(mm.InputError, match="all text or all numbers"):
        marks.Categorical([1, "b"])
