"""Programs with terms on a real CmdStan."""

import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.terms import OrnsteinUhlenbeck, Seasonal, Spline
from tests.terms.cases import CASES, END, LATENT, SPLINE, THREE, solved

pytestmark = pytest.mark.cmdstan


def test_two_states_match_the_solver_and_the_embedded_posterior():
    case = CASES["steps"]
    events = [case.model.simulate(case.params, end=END, seed=seed).events for seed in range(10)]
    expected = sum(solved(case, each)[0] for each in events)
    value = case.model.log_likelihood(events, case.params, engine="cmdstan")
    assert value == pytest.approx(expected, abs=1e-8)
    # The case's own rates leave the states so close that default chains mix only by luck.
    apart = case.params | {"rate": [1, 20]}
    events = [case.model.simulate(apart, end=END, seed=seed).events for seed in range(10)]
    ours, theirs = (
        case.model.fit(events, seed=1, engine=engine, progress=False).summary().head(10)
        for engine in ("cmdstan", "embedded")
    )
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (ours, theirs)))
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()


def test_curves_and_excitation_with_three_states():
    model = mm.MMHP(3, rate=OrnsteinUhlenbeck(5) + Seasonal(5), switching=Spline(4, by_state=False))
    params = {"rate": [0.3, 1, 3], "generator": THREE, "excitation": [1, 2], "decay": [2, 5]}
    params |= {"latent": LATENT, "seasonal": [0.5, 0.2], "switching_spline": SPLINE}
    events = model.simulate(params, end=END, seed=1).events
    value = model.log_likelihood(events, params, engine="cmdstan")
    assert value == pytest.approx(model.log_likelihood(events, params), abs=2e-5)
