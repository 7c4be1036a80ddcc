"""Against values that other tools computed."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm.events.fitting.evaluation import program_through
from pystan_mm.events.numerics.recursions import smoothed_probs
from pystan_mm.events.program.density import LogDensity
from pystan_mm.results.check import ks_statistic
from tests.references import likelihood_cases


def reference(shared, name):
    return json.loads((shared / "reference" / name).read_text())


def test_likelihoods_without_stan(shared):
    cases = list(likelihood_cases(shared))
    assert len({case["name"] for case, *_ in cases}) == 17
    for case, model, events, expected, _ in cases:
        params, name = case["params"], case["name"]
        assert model.log_likelihood(events, params) == pytest.approx(expected, abs=1e-6), name
        assert_allclose(model.rescaled_gaps(events, params), case["rescaled_gaps"], 0, 1e-6)
        if "viterbi" in case:
            assert model.viterbi(events, params).tolist() == case["viterbi"], name


@pytest.mark.slow
def test_likelihoods_and_gradients_on_the_embedded_engine(shared):
    for case, model, events, expected, tolerance in likelihood_cases(shared):
        value = model.log_likelihood(events, case["params"], engine="embedded")
        assert value == pytest.approx(expected, abs=tolerance), case["name"]

        likelihood, params = model._bind(events, case["params"])
        density = LogDensity(program_through(likelihood, params))
        position = density.position(params)
        shifts = 1e-5 * np.eye(len(position))
        above, below = (
            np.array([density.log_posterior(position + sign * shift)[0] for shift in shifts])
            for sign in (1, -1)
        )
        gradient = density.log_posterior(position)[1]
        assert gradient.any()
        assert_allclose(gradient, (above - below) / 2e-5, 1e-5, 1e-5, err_msg=case["name"])


@pytest.mark.parametrize(("name", "model"), [("mmpp", mm.MMPP(2)), ("mmmpp", mm.MMMPP(3))])
def test_lama(shared, name, model):
    theirs = reference(shared, "lama.json")[name]
    marks = "mark" if name == "mmmpp" else None
    events = mm.read_events(shared / "data" / f"lama_{name}.csv", marks=marks)
    ours = model.mle(events)
    assert ours.log_likelihood == pytest.approx(theirs["loglik_mle"], abs=1e-3)
    names = {"rate": "lambda", "generator": "Q", "mark_loc": "mu", "mark_scale": "sigma"}
    for parameter, value in ours.params.items():
        assert_allclose(value, theirs["mle"][names[parameter]], rtol=0, atol=1e-3)

    errors, switches = theirs["wald_se"], ~np.eye(model.states, dtype=bool)
    relative = {name: ours.stderr[name] / ours.params[name] for name in ours.params}
    assert_allclose(relative["rate"], errors["log_lambda"], atol=1e-3)
    log_q = np.array(errors["log_q"], dtype=float)
    assert_allclose(relative["generator"][switches], log_q[switches], atol=1e-3)
    if marks:
        assert_allclose(ours.stderr["mark_loc"], errors["mu"], atol=1e-3)
        assert_allclose(relative["mark_scale"], errors["log_sigma"], atol=1e-3)

    decoded = pd.read_csv(shared / "reference" / f"lama_{name}_decoded.csv")
    truth = {parameter: theirs["true"][names[parameter]] for parameter in ours.params}
    for label, params, tolerance in (("mle", ours.params, 1e-3), ("true", truth, 1e-8)):
        assert_array_equal(model.viterbi(events, params) + 1, decoded[f"viterbi_{label}"])
        likelihood, values = model._bind(events, params)
        probs = smoothed_probs(likelihood.factors(values))[:-1]
        assert_allclose(probs, decoded.filter(regex=rf"p\d_{label}"), rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", ["coal", "quakes_phuket", "email_pair"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_best_optima_of_hiddenmarkov(shared, name, seed):
    theirs = reference(shared, "hiddenmarkov.json")[name]
    events = mm.read_events(shared / "data" / theirs["file"], ties="keep")
    stationary = mm.MMPP().mle(events, seed=seed)
    with pytest.warns(mm.FitWarning, match="boundary"):
        free = mm.MMPP(initial="estimated").mle(events, seed=seed)
    for ours, best in ((stationary, theirs["stationary_delta_mle"]), (free, theirs["baum_welch"])):
        assert ours.log_likelihood == pytest.approx(best["loglik"], abs=1e-3)
        assert_allclose(ours.params["rate"], best["lambda"], rtol=1e-3)
        assert_allclose(ours.params["generator"], best["Q"], rtol=1e-3, atol=1e-5)
    assert np.isnan(free.stderr["initial"]).all()
    assert np.isfinite(free.stderr["rate"]).all()


@pytest.mark.parametrize("name", ["email_pair", "quakes_phuket"])
def test_ppdiag(shared, name):
    theirs = reference(shared, "ppdiag.json")[name]
    events = mm.read_events(shared / "data" / theirs["file"], start=0, end=theirs["end"])
    compensators = pd.read_csv(shared / "reference" / f"ppdiag_{name}_compensators.csv")
    names = {"rate": "lambda0", "excitation": "alpha", "decay": "beta"}
    params = {ours: theirs["hawkes"][key] for ours, key in names.items()}
    for engine in (None, "embedded"):
        value = mm.Hawkes().log_likelihood(events, params, engine)
        assert value == pytest.approx(theirs["hawkes"]["loglik"], abs=1e-6)
    gaps = mm.Hawkes().rescaled_gaps(events, params)
    assert_allclose(gaps, compensators["hawkes"], atol=1e-9)
    assert ks_statistic(gaps) == pytest.approx(theirs["hawkes"]["ks"]["D"], abs=1e-9)
    assert ks_statistic(gaps) == pytest.approx(stats.kstest(gaps, "expon").statistic)

    best, ours = theirs["hawkes_mle_multistart"], mm.Hawkes().mle(events)
    assert ours.log_likelihood == pytest.approx(best["loglik"], abs=1e-6)
    for parameter, key in names.items():
        assert ours.params[parameter][0] == pytest.approx(best[key], rel=1e-3)
    poisson = mm.Poisson().mle(events).params
    assert_allclose(mm.Poisson().rescaled_gaps(events, poisson), compensators["poisson"], 1e-6)
