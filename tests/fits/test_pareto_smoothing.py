import numpy as np
import pytest

from pystan_mm.inference.arviz_bridge import pareto_k, pareto_smoothed


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_the_shape_of_a_pareto_tail_is_recovered(shape):
    log_weights = -shape * np.log((np.arange(20_000) + 0.5) / 20_000)
    given = log_weights.copy()
    smoothed, k = pareto_smoothed(log_weights)
    assert k == pareto_k(log_weights) == pytest.approx(shape, abs=0.03)
    assert np.exp(smoothed).sum() == pytest.approx(1)
    assert (np.diff(smoothed) <= 0).all()
    assert np.array_equal(log_weights, given)


def test_a_tied_tail_has_no_shape_and_is_left_as_it_is():
    smoothed, k = pareto_smoothed(np.repeat([0.0, -np.inf], 250))
    assert k == np.inf
    assert np.exp(smoothed) == pytest.approx(np.repeat([1 / 250, 0], 250))
