import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pystan_mm as mm
from pystan_mm import pomp, priors
from pystan_mm.pomp.fitting import program
from pystan_mm.pomp.fitting.laplace import posterior_mode
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.structure.steps import steps_of
from pystan_mm.stan.embedded import Embedded
from tests.pomp import cases
from tests.pomp.cases import PULL, WALK, WAVE, named

OU = pomp.OrnsteinUhlenbeck()
STARTED = {"initial_mean": priors.StudentT(4, 0, 1), "initial_sd": priors.Gamma(3, 5)}
PATHS = {
    "Poisson": (
        pomp.Poisson(priors={"volatility": priors.Uniform(0.1, 2)}, fixed={"drift": 0.05}),
        named("level", WALK),
    ),
    "Bernoulli": (
        pomp.Bernoulli(OU, priors=STARTED),
        named("level", PULL | {"initial_mean": -1, "initial_sd": 0.3}),
    ),
    "NegativeBinomial": (
        pomp.NegativeBinomial(OU) + pomp.Seasonal(7, 2, OU) + pomp.Seasonal(5, 1, pomp.Brownian()),
        named("level", PULL) | named("seasonal_7", WAVE) | named("seasonal_5", WALK) | {"shape": 4},
    ),
    "Cox": (pomp.Cox(OU, step=0.5), named("level", PULL)),
}


def prepared(model, data):
    space, mode, laplace = posterior_mode(Space(steps_of(model._composition, data)))
    return space, mode, program.program_data(space, mode, laplace)


@pytest.mark.parametrize("case", [cases.LOCAL, cases.SEASONAL])
def test_stans_kalman_filter_gives_the_dense_normal_density(case):
    series = cases.simulated(case, 30)
    found = case[0].log_likelihood(series, case[1], engine="embedded")
    assert found == pytest.approx(cases.dense_log_likelihood(case[1], series), abs=1e-8)


@pytest.mark.slow
def test_the_programs_density_is_the_one_that_pmmh_targets():
    model = pomp.Gaussian(OU, priors=STARTED | {"scale": priors.Beta(2, 2)}) + pomp.Seasonal(
        7, 2, priors={"mean": priors.Normal([1, 0, 0, 2], 1), "volatility": priors.Flat()}
    )
    series = cases.simulated(cases.SEASONAL, 30)
    space, mode, data = prepared(model, series)
    engine, differences = Embedded(model.stan_code(), data), []
    for point in np.random.default_rng(1).normal(size=(4, space.size)):
        position = mode.position + mode.root @ point
        ours = space.log_prior(position) + cases.dense_log_likelihood(
            space.params(position), series
        )
        differences.append(engine.log_density(point)[0] - ours)
    assert np.ptp(differences) < 1e-7


@pytest.mark.parametrize("family", PATHS)
@pytest.mark.slow
def test_the_path_program_is_the_joint_density_in_other_coordinates(family):
    model, truth = PATHS[family]
    is_cox = family == "Cox"
    data = (
        model.simulate(truth, end=6, seed=1).events
        if is_cox
        else cases.simulated(PATHS[family], 14)
    )
    space, mode, given = prepared(model, data)
    steps, engine = space.steps, Embedded(model.stan_code(), given | {"keep_path": 1})
    times, firsts = np.unique(steps.times, return_index=True)
    rng, differences = np.random.default_rng(2), []
    for _ in range(3):
        point = {"position": rng.normal(size=space.size) / 2}
        point["z"] = rng.normal(size=(space.composition.size, len(times)))
        position = mode.position + mode.root @ point["position"]
        params = space.params(position)
        path = program.built_path(steps, given, params, point["z"])
        assert_allclose(engine.evaluate([point]).variables["path"][0, 0], path[firsts].T, atol=1e-9)

        total, signal = space.log_prior(position), 0
        for (part, values), rows in zip(
            cases.by_part(params).items(), space.composition.rows, strict=True
        ):
            means, covariance = cases.moments(values, times)
            total += np.sum(
                stats.multivariate_normal(cov=covariance).logpdf(path[firsts, rows].T - means)
            )
            signal += (cases.loadings(part, len(means), steps.times) * path[:, rows].T).sum(axis=0)
        if is_cox:
            total += np.interp(data.times, times, signal).sum() - integrate.trapezoid(
                np.exp(signal), times
            )
        else:
            total += cases.log_density(family, params, steps.values, signal)[steps.seen].sum()
        # The path is affine in z, and each coordinate has its own.
        moved = [
            program.built_path(steps, given, params, point["z"] + e) - path
            for e in np.eye(len(times))
        ]
        total += np.linalg.slogdet(np.array(moved)[:, firsts].T)[1].sum()
        value, gradient = engine.log_density(here := engine.position(point))
        differences.append(value - total)
        step = 1e-6 * rng.normal(size=len(here))
        slope = (engine.log_density(here + step)[0] - engine.log_density(here - step)[0]) / 2
        assert slope == pytest.approx(gradient @ step, rel=1e-5)
    assert np.ptp(differences) < 1e-6


def test_priors_and_periods_are_data_and_not_source():
    one, other = (
        pomp.Poisson(priors={"drift": priors.Normal(0, sd)}).stan_code() for sd in (1, 0.123)
    )
    assert one == other


def test_too_large_a_path_is_refused_before_any_work():
    series = mm.Series(np.arange(500_000), np.ones(500_000))
    with pytest.raises(mm.InputError, match="3 GB"):
        pomp.Poisson().fit(series, **cases.QUIET)
