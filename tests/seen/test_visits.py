"""Visits and death, against matrix exponentials and the values of the R package msm."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pystan_mm as mm
from pystan_mm.marks import Categorical
from pystan_mm.terms import Steps
from tests.fits.known import known_fit
from tests.seen.test_counts import assert_gradient

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

SUBJECTS = {
    "ann": mm.Events([0, 1, 2.5, 3], marks=[0.2, np.nan, 2.1, 999]),
    "bo": mm.Events([1, 1.3], start=0.5, end=4, marks=[1.9, 0.4]),
    "cy": mm.Events([0.5, 1], end=9, marks=[3.0, 999]),
}
CHAINS = {
    "two": [[-0.6, 0.6], [0.9, -0.9]],
    "three": [[-1.0, 0.6, 0.4], [0.2, -0.7, 0.5], [1.2, 0.3, -1.5]],
    "one way": [[-0.6, 0.6, 0], [0, -0.4, 0.4], [0, 0, 0]],
}
QUICK = {"seed": 1, "chains": 1, "warmup": 100, "draws": 100, "progress": False}


def values(chain, has_rate=False):
    each = np.arange(len(CHAINS[chain])) + 1.0
    params = {"generator": np.array(CHAINS[chain]), "death_rate": 0.1 * each}
    params |= {"initial": each / each.sum(), "mark_loc": each - 1, "mark_scale": 0.5 * each}
    return params | ({"rate": 0.8 * each} if has_rate else {})


def drift(params, time):
    faster = np.exp(params.get("switching_steps", [0])[0] * (time >= 2))
    return faster * params["generator"] - np.diag(params["death_rate"] + params.get("rate", 0))


def moved(params, start, end):
    cuts = np.clip([start, 2, end], start, end)
    return np.matmul(*(linalg.expm(drift(params, a) * (b - a)) for a, b in pairwise(cuts)))


def weights(events, params):
    """The joint density of the window and each state at its end."""
    now, found = events.times[0] if events.start is None else events.start, params["initial"]
    for time, mark in zip(events.times, events.marks, strict=True):
        found = found @ moved(params, now, time)
        if mark == 999:
            return found * params["death_rate"]
        found = found * (params.get("rate", 1) if time > now else 1)
        if not np.isnan(mark):
            found = found * stats.norm.pdf(mark, params["mark_loc"], params["mark_scale"])
        now = time
    return found @ moved(params, now, events.end or now)


@pytest.mark.parametrize(
    ("family", "chain", "variant"),
    [
        *((mm.CTHMM, chain, "plain") for chain in CHAINS),
        *((mm.CTHMM, "two", variant) for variant in ("terms", "pooled")),
        (mm.CTHMM, "three", "pooled"),
        *((mm.MMMPP, "two", variant) for variant in ("plain", "terms", "pooled")),
        (mm.MMMPP, "three", "pooled"),
    ],
)
def test_python_stan_and_matrix_exponentials_agree(family, chain, variant):
    params, terms = values(chain, family is mm.MMMPP), None
    if variant == "terms":
        params, terms = params | {"switching_steps": [0.7]}, Steps([2], by_state=False)
    model = family(len(CHAINS[chain]), death=999, switching=terms)
    own = dict.fromkeys(SUBJECTS, params)
    if variant == "pooled":
        own["bo"] = params | {"death_rate": 3 * params["death_rate"]}
        model = mm.Pooled(model)
        params = params | {"death_rate": {k: v["death_rate"] for k, v in own.items()}}
    expected = sum(np.log(weights(SUBJECTS[k], own[k]).sum()) for k in SUBJECTS)
    assert model.log_likelihood(SUBJECTS, params) == pytest.approx(expected, abs=1e-8)
    assert model.log_likelihood(SUBJECTS, params, "embedded") == pytest.approx(expected, abs=1e-6)
    assert_gradient(model, SUBJECTS, params)


def transplants(shared):
    cases = json.loads((shared / "reference" / "counts_and_visits.json").read_text())
    path = shared / "data" / "msm_cav.csv"
    return {c["name"]: c for c in cases}, mm.read_events(
        path, time="time", marks="state", group="subject"
    )


EXACT = mm.CTHMM(
    3,
    Categorical(),
    death=4,
    forbidden=[(0, 2), (2, 0)],
    initial=[1, 0, 0],
    fixed={"mark_probs": np.eye(3)},
)


@pytest.mark.parametrize("name", ["msm_cav", "msm_cav_mle", "msm_cav_hidden"])
def test_the_reference(shared, name):
    (cases, patients), model = transplants(shared), mm.CTHMM(3, Categorical(), death=4)
    for engine in (None, "embedded"):
        value = model.log_likelihood(patients, cases[name]["params"], engine)
        assert value == pytest.approx(cases[name]["log_likelihood"], abs=cases[name]["tolerance"])


def test_mle_reaches_the_known_optimum(shared):
    cases, patients = transplants(shared)
    estimate, case = EXACT.mle(patients, starts=3), cases["msm_cav_mle"]
    assert estimate.log_likelihood == pytest.approx(case["log_likelihood"], abs=case["tolerance"])
    assert_allclose(estimate.params["generator"], case["params"]["generator"], atol=1e-3)
    assert "rate" not in estimate.params


@pytest.mark.slow
def test_mle_reaches_it_with_an_effect_of_sex(shared):
    cases, patients = transplants(shared)
    sex = pd.read_csv(shared / "data" / "msm_cav.csv").groupby("subject")[["sex"]].first()
    estimate, case = (
        mm.Pooled(EXACT, "shared", covariates=sex).mle(patients),
        cases["msm_cav_sex_mle"],
    )
    assert estimate.log_likelihood == pytest.approx(case["log_likelihood"], abs=case["tolerance"])


@pytest.mark.parametrize("family", [mm.CTHMM, mm.MMMPP])
@pytest.mark.parametrize("has_term", [False, True])
def test_forecasts_and_the_filter(family, has_term):
    params = values("two", family is mm.MMMPP) | ({"switching_steps": [0.7]} if has_term else {})
    model = family(death=999, switching=Steps([2], by_state=False) if has_term else None)
    events = mm.Events([0, 1], marks=[0.2, 1.4])
    now, fit = (
        weights(events, params),
        known_fit(model, {"a": events, "b": SUBJECTS["ann"]}, params),
    )
    chain = {name: value for name, value in params.items() if name != "rate"}
    expected = now / now.sum() @ moved(chain, 1, 4)
    forecast = fit.forecast(3, window="a", draws=20)
    assert_allclose(forecast.states.iloc[-1], [4, *expected, expected.sum()], rtol=1e-6)
    assert f"survival        {expected.sum():.1%}" in str(forecast)
    running, later = (
        fit.filter(window="a"),
        weights(mm.Events([0, 1, 3], marks=[0.2, 1.4, 0]), params),
    )
    assert_allclose(running.update(3, 0), later / later.sum(), rtol=1e-6)
    with pytest.raises(mm.InputError, match="is a death"):
        running.update(4, 999)
    with pytest.raises(mm.InputError, match="ends in death"):
        fit.forecast(1, window="b")


@pytest.mark.parametrize("family", [mm.CTHMM, mm.MMMPP])
def test_simulated_subjects_die_at_the_right_rate_and_pass_the_check(family):
    params, model = values("two", family is mm.MMMPP), family(death=999)
    schedule = {"visits": [0, 1, 2, 4]} if family is mm.CTHMM else {"end": 4}
    subjects = model.simulate(params, **schedule, groups=1500, seed=1).events
    chain = {name: value for name, value in params.items() if name != "rate"}
    died = np.mean([999 in events.marks for events in subjects.values()])
    assert died == pytest.approx(1 - (params["initial"] @ moved(chain, 0, 4)).sum(), abs=0.06)
    assert known_fit(model, subjects, params).check(draws=1).pvalue > 1e-4
    wrong = params | {"mark_loc": [0, 3]} | ({"rate": [2, 4]} if family is mm.MMMPP else {})
    assert known_fit(model, subjects, wrong).check(draws=1).pvalue < 1e-8


def test_a_fit_and_its_verbs(tmp_path):
    params, model = values("two") | {"mark_loc": [0, 6]}, mm.CTHMM(death=999)
    run = model.simulate(params, visits=np.arange(0, 4, 0.4), groups=60, seed=1)
    fit = model.fit(run.events, **QUICK)
    summary, states = fit.summary(), fit.states(draws=5, paths=3)
    assert not summary.index.str.startswith(("rate", "stationary")).any()
    assert summary.loc["mark_loc[1]", "mean"] == pytest.approx(6, abs=0.4)
    assert np.mean(states["state"] == np.concatenate(list(run.states.values()))) > 0.9
    leaving = (
        fit.idata.posterior["generator"][..., 0, 1] + fit.idata.posterior["death_rate"][..., 0]
    )
    assert_allclose(fit.idata.posterior["dwell_time"][..., 0], 1 / leaving)
    assert fit.sample_paths(2, window=0)["start"].min() == 0
    fit.save(tmp_path / "fit.nc")
    assert mm.load(tmp_path / "fit.nc").model == model
    for verb in (fit.intensity, fit.residuals, fit.predictive):
        with pytest.raises(mm.InputError, match="the times of visits say nothing"):
            verb()


def test_states_that_the_marks_do_not_show_are_reported():
    marks = np.random.default_rng(1).normal(size=150)
    fit = mm.CTHMM().fit(mm.Events(np.arange(150), marks=marks), **QUICK)
    assert any("no sign of a hidden chain" in str(each) for each in fit.problems)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mm.CTHMM(death=9).mle(mm.Events([1, 2], marks=[9, 1])), "followed by another"),
        (lambda: mm.CTHMM(death="dead").mle(mm.Events([1, 2], marks=[0, 1])), "holds numbers"),
        (lambda: mm.CTHMM(death=[4]), "death must be"),
        (lambda: mm.CTHMM(priors={"rate": None}), "no parameter of this model"),
        (lambda: mm.CTHMM(death=9).simulate(values("two"), 3), "needs the times of its visits"),
        (lambda: mm.MMMPP(death=9, types="kind"), "death with event types"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()
