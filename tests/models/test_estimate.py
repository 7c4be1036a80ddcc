import numpy as np
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm

HAWKES = {"rate": 1, "excitation": 1.5, "decay": 2.5}
MMHP = {"rate": [0.2, 2], "generator": [[-0.1, 0.1], [0.5, -0.5]], "excitation": 1.5, "decay": 2.5}


def test_poisson_has_its_closed_form():
    estimate = mm.Poisson().mle([mm.Events(np.arange(1, 17), 0, 20), mm.Events([], 0, 12)])
    assert_allclose([estimate.params["rate"], estimate.stderr["rate"]], [[0.5], [0.125]], 1e-5)
    assert "rate[0]" in repr(estimate)


def test_the_hawkes_profile_agrees_with_the_search_through_stan():
    windows = [mm.Hawkes().simulate(HAWKES, 60, seed=seed).events for seed in range(3)]
    windows += [mm.Events(windows[0].times[:20].round(1), ties="keep"), mm.Events([], 0, 1)]
    profiled = mm.Hawkes().mle(windows)
    searched = mm.Hawkes(fixed={"rate": [None]}).mle(windows)
    assert profiled.log_likelihood == pytest.approx(searched.log_likelihood, abs=1e-7)
    for name in HAWKES:
        assert_allclose(profiled.params[name], searched.params[name], 1e-4)
        assert_allclose(profiled.stderr[name], searched.stderr[name], 1e-3)


def test_regular_events_put_a_hawkes_maximum_on_the_boundary():
    with pytest.warns(mm.FitWarning, match="boundary"):
        estimate = mm.Hawkes().mle(mm.Events(np.arange(1, 51), 0, 50.5))
    assert estimate.log_likelihood == pytest.approx(50 * np.log(50 / 50.5) - 50, abs=1e-4)


@pytest.mark.slow
def test_the_exact_mmhp_recovers_what_the_bound_does_not():
    events = mm.MMHP().simulate(MMHP, n_events=3000, seed=1).events
    exact = mm.MMHP().mle(events, starts=4)
    for name, truth in MMHP.items():
        assert (np.abs(exact.params[name] - truth) < 3 * exact.stderr[name]).all()
    bound = mm.MMHP(likelihood="variational")
    biased = bound.mle(events, starts=4)
    assert (biased.params["generator"] + 3 * biased.stderr["generator"])[1, 0] < 0.25


def test_fixed_entries_stay_and_priors_play_no_part():
    truth = {"rate": [0, 5], "generator": [[-1, 1], [1, -1]]}
    events = mm.MMPP().simulate(truth, 400, seed=1).events
    model = mm.MMPP(fixed={"rate": [0, None]}, priors={"rate": mm.priors.Uniform(0, 1)})
    estimate = model.mle(events)
    assert estimate.params["rate"][0] == estimate.stderr["rate"][0] == 0
    assert estimate.params["rate"][1] == pytest.approx(5, abs=3 * estimate.stderr["rate"][1])
