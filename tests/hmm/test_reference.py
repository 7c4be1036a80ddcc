"""Against destim's own numbers for its vignette. It counts tiles, towers and events from 1."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm import hmm


@pytest.fixture(scope="module")
def vignette(shared):
    folder = shared / "reference"
    facts = json.loads((folder / "destim/destim.json").read_text())
    towers = np.array(facts["towers_xy"]) - 1
    emissions = hmm.tower_emissions(10, 10, towers, lambda d: 0 if d > 5 else 20 * np.log(5 / d))
    observations = [event and event - 1 for event in facts["obs"]]
    return folder, facts, hmm.Grid(10, 10, emissions=emissions), observations


def test_counts_and_emissions(vignette):
    folder, facts, model, _ = vignette
    assert model.n_transitions == facts["ntransitions"]
    assert model.n_constraints == facts["nconstraints"]
    theirs = pd.read_csv(folder / "destim/emissions.csv").filter(like="tower")
    assert_allclose(model.emissions.toarray(), theirs, rtol=0, atol=1e-13)


@pytest.mark.parametrize("number", [0, 1])
def test_likelihood_and_smoothed_states(vignette, number):
    folder, facts, model, observations = vignette
    case = facts["cases"][number]
    params = {"straight": case["p_straight"], "diagonal": case["p_diagonal"]}
    for engine in (None, "embedded"):
        value = model.log_likelihood(observations, params, engine)
        assert value == pytest.approx(-case["minus_loglik"], abs=1e-8)
    theirs = pd.read_csv(folder / case["smoothed_file"]).filter(regex=r"t\d").to_numpy().T
    assert_allclose(model.smooth(observations, params), theirs, rtol=0, atol=1e-8)


def test_mle_reaches_its_optimum_in_a_corner(vignette):
    _, facts, model, observations = vignette
    with pytest.warns(mm.FitWarning, match="boundary"):
        best = model.mle(observations)
    assert 0 <= best.log_likelihood + facts["fit"]["minus_loglik"] < 1e-4
    for name, value in best.params.items():
        assert value == pytest.approx(facts["fit"][f"p_{name}"], abs=1e-5)
        assert np.isnan(best.stderr[name])
    assert model.log_likelihood(observations, best.params) == best.log_likelihood
