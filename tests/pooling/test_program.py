import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm import marks, priors
from pystan_mm.data import as_groups
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.substeps import geometric_substeps
from pystan_mm.events.program.program import Program
from pystan_mm.inference.draws import spaced
from pystan_mm.stan.embedded import Embedded

TIMES = np.cumsum(np.tile([3, 2, 0.4, 0.1, 0.02, 0.05, 0.2], 3))
MARKS = {
    "size": np.where(np.arange(21) % 5, np.cos(np.arange(21)), np.nan),
    "side": np.array(list("abcab" * 5)[:21], dtype=object),
    "turn": np.sin(np.arange(21)) * 3,
    "won": np.arange(21) % 2,
}


def window(first, last, *bounds):
    return mm.Events(TIMES[first:last], *bounds, marks={k: v[first:last] for k, v in MARKS.items()})


GROUPS = {
    "ann": [window(0, 21, 0, 19), mm.Events([], 0, 2)],
    "nobody": mm.Events([], 0, 3),
    ("b", 2): {"monday": window(2, 9), "tuesday": window(7, 20, 1, 30)},
}
FAMILIES = {
    "size": marks.Normal(),
    "side": marks.Categorical(),
    "turn": marks.VonMises(),
    "won": marks.Bernoulli(),
}
MODELS = {
    "Poisson": mm.Poisson(),
    "Hawkes": mm.Hawkes(),
    "MMPP": mm.MMPP(initial="estimated", priors={"rate": [priors.Gamma(2, 2), None]}),
    "MMPP with a silent state": mm.MMPP(3, fixed={"rate": [0, None, None]}, forbidden=[(0, 2)]),
    "MMMPP": mm.MMMPP(2, FAMILIES, order="size_loc", initial=[0.3, 0.7]),
    "MMMPP by a probability": mm.MMMPP(2, {"won": marks.Bernoulli()}, order="won_prob"),
    "MMHP": mm.MMHP(),
    "MMHP with three states": mm.MMHP(3, priors={"excitation": priors.HalfNormal(1)}),
}
POOLED = {
    f"{name}, {mode}": mm.Pooled(model, mode)
    for name, model in MODELS.items()
    for mode in ("shared", "partial", "separate")
} | {"mice": mm.Pooled.mice()}


def values_at_a_random_point(pooled, form, load=Embedded):
    """The program's log-likelihood and Viterbi path there, and each group's parameters."""
    program = Program(Likelihood.of(pooled._structure, GROUPS))
    code, data = pooled.stan_code(form), pooled.stan_data(GROUPS)
    if "M" in data:
        owner, elapsed, width = geometric_substeps(program.likelihood.timeline.gap, 0.1, 300)
        fine = {"M": len(owner), "owner": owner + 1, "last": np.cumsum(np.bincount(owner))}
        data = program.data(
            fine | {"elapsed": elapsed, "width": width, "n_nodes": 40, "gap_scale": 0.1}
        )
    prior = Embedded(code, data | {"prior_only": 1})
    variables = prior.at(np.random.default_rng(1).normal(0, 0.7, (1, prior.size))).variables
    point = {name: variables[name][0, 0] for name in prior.parameter_names}
    full, decoded = (
        load(code, data | switches).evaluate([point])
        for switches in ({}, {"prior_only": 1, "decode": 1})
    )
    (drawn,) = spaced(program.params(variables, derived=True), 1)
    params = [member.own(drawn) for member in program.likelihood.members]
    value = (full.statistics["lp"] - decoded.statistics["lp"]).item()
    return value, decoded.variables.get("state"), params


def assert_sum_of_groups(pooled, form, load=Embedded):
    value, path, params = values_at_a_random_point(pooled, form, load)
    total, paths = 0, []
    for events, own in zip(as_groups(GROUPS).members, params, strict=True):
        likelihood, checked = pooled.base._bind(events, own) if events.n_events else (None, own)
        if likelihood is None:
            unmarked = {k: v for k, v in own.items() if k.split("_")[0] not in {*MARKS, "mark"}}
            model = mm.MMPP(2) if isinstance(pooled.base, mm.MMMPP) else pooled.base
            total += model.log_likelihood(events, unmarked)
            continue
        total += likelihood.log_likelihood(checked)
        found = pooled.base.viterbi(events, own)
        paths += list(found.values() if isinstance(found, dict) else found)
    assert value == pytest.approx(total, abs=1e-4)
    if pooled.base.states > 1:
        assert_array_equal(path.ravel(), np.concatenate(paths))
    return params


@pytest.mark.parametrize("name", POOLED)
@pytest.mark.slow
def test_the_likelihood_is_the_sum_over_groups(name):
    params = assert_sum_of_groups(POOLED[name], "embedded")
    assert (params[0]["rate"][-1] == params[2]["rate"][-1]) == name.endswith("shared")
    if name.endswith("separate") and (order := POOLED[name].base._structure.order):
        assert all((np.diff(own[order]) > 0).all() for own in params)


@pytest.mark.parametrize("name", ["Hawkes, partial", "MMMPP, partial", "MMHP, separate"])
@pytest.mark.slow
def test_the_form_for_compiled_stan(name):
    assert_sum_of_groups(POOLED[name], "cmdstan")


def test_an_unexcited_gap_is_one_substep_and_the_substeps_fill_every_gap():
    data = {k: np.array(v) for k, v in POOLED["MMHP, partial"].stan_data(GROUPS).items()}
    counts, first = np.bincount(data["owner"] - 1), np.append(0, data["closing"][:-1])
    assert (counts[first] == 1).all()
    assert counts.max() > 10
    assert_allclose(np.bincount(data["owner"] - 1, data["width"]), data["gap"])


def prior_draws(pooled):
    program = Program(Likelihood.of(pooled._structure, GROUPS))
    model = Embedded(
        pooled.stan_code("embedded"), pooled.stan_data(GROUPS) | {"prior_only": 1}
    )._model
    draws = model.sample(seed=1, chains=1, warmup=500, samples=6000, thin=6, refresh=0)
    posterior = program.params({name: draws.draws(name) for name in draws.variables}, True)
    return {name: values[0] for name, values in posterior.items()}


def test_a_population_is_log_normal_around_a_median_with_the_models_prior():
    model = mm.Poisson(priors={"rate": priors.Gamma(3, 2)})
    draws = prior_draws(mm.Pooled(model, spreads={"rate": priors.Exponential(4)}))
    deviation = np.log(draws["rate"][:, 2] / draws["rate_median"]) / draws["rate_spread"]
    laws = [
        (draws["rate_median"], stats.gamma(3, scale=0.5)),
        (draws["rate_spread"], stats.expon(scale=0.25)),
        (deviation, stats.norm()),
    ]
    assert min(stats.kstest(values.ravel(), law.cdf).pvalue for values, law in laws) > 0.001


def test_the_mice_model_is_the_papers():
    data = mm.Pooled.mice().stan_data(GROUPS)
    longest = [19 - TIMES[20] + 2, 3, 30 - TIMES[19]]
    assert_allclose(1 / np.array(data["rate_each_prior1_mu"]), longest)
    assert_allclose(data["rate_each_prior1_sigma"], 0.1)
    draws = prior_draws(mm.Pooled.mice())
    leaving = -draws["generator"].diagonal(axis1=-2, axis2=-1)
    assert_allclose(leaving, draws["switching_ratio"] * draws["rate"])
    assert stats.kstest(draws["switching_ratio"][:, 0, 1], stats.beta(0.5, 0.5).cdf).pvalue > 0.001
    assert (np.diff(draws["rate"]) > 0).all()
    assert {"excitation_median", "decay_spread"} <= set(draws)
