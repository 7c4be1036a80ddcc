"""The test for unidentified states in groups, and how well a population's spread mixes."""

import numpy as np
import pytest

import pystan_mm as mm
from tests.pooling import fitted
from tests.pooling.test_applied import evenly

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

SAMPLER = {"seed": 1, "chains": 1, "warmup": 300, "draws": 1000}
SAMPLER |= {"engine": "embedded", "progress": False}


def unidentified(groups, pooling):
    fit = fitted.quick(mm.Pooled(mm.MMPP(), pooling), groups, 4, warmup=4)
    return [each.message for each in fit.problems if each.kind == "identification"]


@pytest.mark.parametrize("pooling", ["partial", "separate"])
def test_groups_with_different_constant_rates_do_not_pass_for_states(pooling):
    rates = {"rate": [[1], [2], [4], [8]]}
    groups = mm.Pooled(mm.Poisson()).simulate(rates, 20, groups=4, seed=1).events
    (message,) = unidentified(groups, pooling)
    assert "Fit a Poisson process instead" in message


@pytest.mark.parametrize("pooling", ["partial", "separate"])
def test_clear_states_are_identified(pooling):
    truth = {"rate": [0.5, 10], "generator": [[-0.3, 0.3], [0.6, -0.6]]}
    assert not unidentified(mm.MMPP().simulate(truth, 20, groups=4, seed=1).events, pooling)


def test_the_spread_mixes_where_groups_have_many_events():
    """Without centring, its effective size is below 100, and a draw takes over 60 steps."""
    groups = [evenly(int(count)) for count in np.geomspace(300, 3000, 12)]
    fit = mm.Pooled(mm.Poisson()).fit(groups, **SAMPLER)
    assert fit.summary().loc["rate_spread[0]", "ess_bulk"] > 400
    assert fit.idata.sample_stats["n_steps"].mean() < 20


def test_there_are_no_divergences_where_groups_have_few_events():
    """At the default target_accept, one seed in six has a few, even with nothing centred."""
    groups = [evenly(count) for count in [0, 1, 2, 1, 3, 1, 0, 2, 1, 2, 1, 4]]
    fit = mm.Pooled(mm.Poisson()).fit(groups, **SAMPLER, target_accept=0.98)
    assert not fit.idata.sample_stats["diverging"].any()
    assert fit.summary().loc["rate_spread[0]", "spin_lower"] < 0.05
