import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from pystan_mm import priors
from pystan_mm.events.program.program import Program
from pystan_mm.stan.embedded import Embedded
from tests import oracle

STANMODELS = Path(__file__).resolve().parents[2] / "stanmodels"
EVENTS = mm.Events([1, 2, 4], 0, 5, marks=[1e-6, 3e-6, 2e-6])


def test_stanmodels_are_current():
    defaults = runpy.run_path(STANMODELS / "render.py")["DEFAULTS"]
    on_disk = {path.stem: path.read_text() for path in STANMODELS.glob("*.stan")}
    rendered = {name: model.stan_code("cmdstan") for name, model in defaults.items()}
    assert on_disk == rendered, "run `make stanmodels`"


def test_numbers_travel_as_data():
    models = [
        mm.MMPP(
            3, priors={"rate": priors.Gamma(shape, 2)}, fixed={"initial": law}, forbidden=[pair]
        )
        for shape, law, pair in ((1, [1, 0, 0], (0, 1)), ([2, 3, 4], [0, 0.5, 0.5], (2, 0)))
    ]
    assert models[0].stan_code("cmdstan") == models[1].stan_code("cmdstan")
    assert mm.MMPP(3).stan_code("cmdstan") == mm.MMPP(7).stan_code("cmdstan")
    data = json.loads(json.dumps(models[1].stan_data(EVENTS), allow_nan=False))
    assert data["rate_prior_shape"] == [2, 3, 4]


@pytest.mark.parametrize("engine", ["embedded", "cmdstan"])
@pytest.mark.parametrize(
    ("states", "excites", "options"),
    [
        (1, True, {}),
        (2, False, {}),
        (3, False, {}),
        (2, True, {}),
        (3, True, {}),
        (2, True, {"likelihood": "variational"}),
    ],
)
def test_both_forms_give_the_likelihood_and_the_viterbi_path(engine, states, excites, options):
    params = oracle.random_params(states, excites, np.random.default_rng(states))
    params["rate"] = np.geomspace(0.3, 9, states)
    model = oracle.model_for(params, **options)
    times = np.cumsum(np.tile([3, 4, 3, 0.4, 0.1, 0.02, 0.05, 0.1, 0.01, 0.2], 4)[:37])
    windows = [mm.Events(times, 0, times[-1] + 1), mm.Events([], 0, 1), mm.Events(times[:14])]
    likelihood, values = model._bind(windows, params)
    point, code, data = (
        Program(likelihood).point(values),
        model.stan_code(engine),
        model.stan_data(windows),
    )
    full, prior = (
        Embedded(code, data | switches).evaluate([point])
        for switches in ({}, {"prior_only": 1, "decode": 1})
    )
    value = (full.statistics["lp"] - prior.statistics["lp"]).item()
    assert value == pytest.approx(model.log_likelihood(windows, params), abs=1e-3)
    if states > 1:
        expected = np.concatenate(model.viterbi(windows, params))
        assert len(set(expected)) > 1
        assert_array_equal(prior.variables["state"].ravel(), expected)


def prior_draws(model, name):
    """Draws of the program's prior alone, thinned to near independence."""
    program = Program(model._estimable(EVENTS))
    engine = Embedded(model.stan_code("embedded"), program.prior_data())._model
    draws = engine.sample(seed=1, chains=1, warmup=500, samples=15_000, thin=10, refresh=0)
    variables = {variable: draws.draws(variable) for variable in draws.variables}
    return program.params(variables)[name][0]


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (priors.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (priors.Gamma(3, 2), stats.gamma(3, scale=0.5)),
        (priors.Exponential(4), stats.expon(scale=0.25)),
        (priors.HalfNormal(5), stats.halfnorm(scale=5)),
        (priors.Normal(1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (priors.StudentT(1, 0, 2), stats.halfcauchy(scale=2)),
        (priors.Beta(2, 5), stats.beta(2, 5)),
        (priors.Uniform(2, 5), stats.uniform(2, 3)),
    ],
    ids=lambda value: repr(value) if isinstance(value, priors.Prior) else "",
)
def test_each_prior_is_the_law_that_it_names_also_when_ordered(prior, law):
    single = prior_draws(mm.Poisson(priors={"rate": prior}), "rate")[:, 0]
    assert stats.kstest(single, law.cdf).pvalue > 0.001
    lowest = prior_draws(mm.MMPP(priors={"rate": prior}), "rate")[:, 0]
    assert stats.kstest(lowest, lambda x: 1 - law.sf(x) ** 2).pvalue > 0.001


def test_mixed_partly_fixed_and_standardised_parameters():
    model = mm.MMMPP(
        3,
        priors={
            "rate": [None, priors.Gamma(3, 2), priors.Exponential(1)],
            "mark_loc": priors.Normal([1e-6, 2e-6, 3e-6], 1e-7),
            "initial": priors.Dirichlet([1, 2, 3]),
        },
        fixed={"rate": [0.5, None, None]},
        order=None,
    )
    rate = prior_draws(model, "rate")
    assert (rate[:, 0] == 0.5).all()
    laws = [
        (rate[:, 1], stats.gamma(3, scale=0.5)),
        (rate[:, 2], stats.expon()),
        (prior_draws(model, "mark_loc")[:, 2], stats.norm(3e-6, 1e-7)),
        (prior_draws(model, "initial")[:, 1], stats.beta(2, 4)),
    ]
    assert min(stats.kstest(draws, law.cdf).pvalue for draws, law in laws) > 0.001


def test_the_winding_window_leaves_the_law_on_the_circle():
    model = mm.MMMPP(2, mm.marks.VonMises(), priors={"mark_loc": priors.VonMises(3, 1)})
    turned = np.angle(np.exp(1j * (prior_draws(model, "mark_loc")[:, 0] - 3)))
    assert stats.kstest(turned, stats.vonmises(1).cdf).pvalue > 0.001


def test_the_papers_priors():
    data = mm.MMHP(priors=priors.paper()).stan_data(EVENTS)
    numbers = [data[name][0] for name in data if "_prior" in name]
    assert_allclose(numbers, [0, 1, -1, 1, 1, 5, 0, 0.5])
    rate = prior_draws(mm.MMHP(priors=priors.paper()), "rate")
    assert stats.kstest(rate[:, 0] / rate[:, 1], "uniform").pvalue > 0.001
