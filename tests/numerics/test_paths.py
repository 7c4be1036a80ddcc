import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pystan_mm.events.numerics.paths import Sojourns, integrated_absolute_error, majority_vote
from pystan_mm.numerics.intervals import central_interval

# A path as its state in each of 8 units of time, in each of 2 windows.
cells = st.lists(st.integers(0, 2), min_size=16, max_size=16).map(np.array)


def sojourns(states):
    return Sojourns(np.arange(16) // 8, np.arange(16.0) % 8, states).merged()


@given(st.lists(cells, min_size=1, max_size=5))
def test_the_vote_is_the_commonest_state_of_each_cell(paths):
    commonest = np.array([np.bincount(column).argmax() for column in np.transpose(paths)])
    np.testing.assert_array_equal(majority_vote(list(map(sojourns, paths)), 3), sojourns(commonest))


@given(cells, cells)
def test_the_error_is_the_sum_over_the_cells_that_the_estimate_spans(ours, truth):
    error = integrated_absolute_error(np.arange(2.0, 13), ours[2:12], np.arange(17.0), truth)
    assert error == np.abs(ours - truth)[2:12].sum()


@given(st.lists(st.integers(0, 5), min_size=1, max_size=60), st.floats(0.05, 0.99))
def test_an_interval_leaves_at_most_its_share_on_each_side(draws, prob):
    draws = np.array(draws)
    (low, high), tail = central_interval(draws, prob), (1 - prob) / 2 + 1e-9
    assert np.mean(draws < low) <= tail < np.mean(draws <= low) + 2e-9
    assert np.mean(draws > high) <= tail < np.mean(draws >= high) + 2e-9
