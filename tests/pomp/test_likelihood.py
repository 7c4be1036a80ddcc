import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pystan_mm as mm
from pystan_mm import pomp, priors
from pystan_mm.pomp.filters.particles import traced_path
from pystan_mm.pomp.fitting.laplace import Laplace, linear_form
from pystan_mm.pomp.numerics import kalman, particle_filter
from pystan_mm.pomp.structure.steps import steps_of
from tests.pomp import cases
from tests.pomp.cases import LOCAL, PULL, SEASONAL, named

OU = pomp.OrnsteinUhlenbeck()
STARTED = pomp.Gaussian(OU), named("level", PULL | {"initial_mean": -2}) | {"scale": 0.3}


def assert_unbiased(model, data, params, exact, runs=300, **options):
    estimates = [model.log_likelihood(data, params, seed=seed, **options) for seed in range(runs)]
    ratios = np.exp(np.array(estimates) - exact)
    error = ratios.std() / np.sqrt(runs)
    assert error < 0.04
    assert abs(ratios.mean() - 1) < 3.5 * error


@pytest.mark.parametrize("case", [LOCAL, SEASONAL, STARTED])
def test_the_kalman_filter_gives_the_dense_normal_density(case):
    series = cases.simulated(case, 40)
    assert case[0].log_likelihood(series, case[1]) == pytest.approx(
        cases.dense_log_likelihood(case[1], series)
    )


@pytest.mark.parametrize("resampling", particle_filter.RESAMPLING)
def test_the_particle_likelihood_is_unbiased(resampling):
    (model, params), series = SEASONAL, cases.simulated(SEASONAL, 20)
    exact = cases.dense_log_likelihood(params, series)
    assert_unbiased(model, series, params, exact, 1000, particles=100, resampling=resampling)


@pytest.mark.parametrize("family", ["Poisson", "NegativeBinomial", "Bernoulli"])
def test_counts_against_a_grid(family):
    model = getattr(pomp, family)(OU)
    params = named("level", PULL) | ({"shape": 2.5} if family == "NegativeBinomial" else {})
    series = cases.simulated((model, params), 15)
    exact = cases.grid_log_likelihood(family, params, series)
    assert_unbiased(model, series, params, exact, particles=200)
    laplace = Laplace(steps_of(model._composition, series))
    assert laplace.log_likelihood(model._composition.checked_params(params)) == pytest.approx(
        exact, abs=0.05
    )


def test_a_cox_process_with_a_known_rate_is_poisson():
    model, events = pomp.Cox(step=0.01), mm.Events([1, 2.5, 2.5, 4], 0, 6, ties="keep")
    params = named("level", {"drift": 0.3, "volatility": 0, "initial_mean": -1, "initial_sd": 0})
    logs, hazard = -1 + 0.3 * events.times, lambda t: np.exp(-1 + 0.3 * t)
    found = model.log_likelihood(events, params, particles=3, seed=1)
    assert found == pytest.approx(logs.sum() - integrate.quad(hazard, 0, 6)[0], abs=1e-4)
    # Without a start, the state has its initial law at the first event, which has no rate factor.
    found = model.log_likelihood(mm.Events([1, 2.5, 4]), params, particles=3, seed=1)
    assert found == pytest.approx(-2 + 0.3 * 4.5 - integrate.quad(hazard, 0, 3)[0], abs=1e-4)


def test_a_cox_process_against_whole_paths_without_resampling():
    events, params = mm.Events([0.5, 0.75, 3], 0, 4), named("level", PULL | {"mean": 0})
    times = np.linspace(0, 4, 17)
    paths = np.random.default_rng(1).multivariate_normal(*cases.signal_law(params, times), 400_000)
    weights = np.exp(paths[:, [2, 3, 12]].sum(axis=1) - integrate.trapezoid(np.exp(paths), times))
    assert_unbiased(pomp.Cox(OU, step=0.25), events, params, np.log(weights.mean()), particles=30)


def test_an_sde_converges_to_the_exact_transitions():
    sde = pomp.SDE(
        lambda x, p: p["pull"] * (0.8 - x), lambda x, p: 0.5, 0.02, {"pull": priors.Gamma(2, 2)}
    )
    start = {"initial_mean": -1, "initial_sd": 0.2}
    exact = named("level", PULL | start) | {"scale": 0.4}
    series = cases.simulated((pomp.Gaussian(OU), exact), 12)
    params = named("level", {"pull": 0.4} | start) | {"scale": 0.4}
    assert_unbiased(
        pomp.Gaussian(sde),
        series,
        params,
        cases.dense_log_likelihood(exact, series),
        12,
        particles=4000,
    )


def test_an_sde_with_a_hidden_coordinate_and_a_noise_matrix():
    # Integrated Brownian motion has the variance t^3 / 3.
    sde = pomp.SDE(lambda x, p: [x[1], 0 * x[1]], lambda x, p: [[[0]], [[1]]], 0.01, size=2)
    params = {"initial_mean": 0, "initial_sd": 0, "scale": 0.5}
    found = pomp.Gaussian(sde).log_likelihood(
        mm.Series([0, 2], [None, 1]), params, particles=10_000, seed=1
    )
    assert found == pytest.approx(stats.norm.logpdf(1, 0, np.sqrt(8 / 3 + 0.25)), abs=0.05)


def test_a_missing_value_is_skipped():
    model, params = LOCAL
    with_gap, without = mm.Series([0, 1, 2], [1, None, 2]), mm.Series([0, 2], [1, 2])
    assert model.log_likelihood(with_gap, params) == pytest.approx(
        model.log_likelihood(without, params)
    )
    assert model.log_likelihood(mm.Series([0, 1], [None, None]), params, particles=5) == 0


@pytest.mark.parametrize(
    ("model", "value"), [(pomp.Poisson(), -1), (pomp.Poisson(), 0.5), (pomp.Bernoulli(), 2)]
)
def test_an_impossible_value_gives_minus_infinity_and_its_time(model, value):
    series, params = mm.Series([0, 1.25, 2], [1, value, 0]), named("level", cases.WALK)
    with pytest.warns(mm.DataWarning, match=r"at 1\.25 is impossible"):
        assert model.log_likelihood(series, params, seed=1) == -np.inf
    assert model.filter(params, series).impossible_at == 1.25
    with pytest.raises(mm.InputError, match=r"at 1\.25 is impossible"):
        model.fit(series, **cases.QUIET)


def test_an_outlier_does_not_underflow():
    model, params = LOCAL
    found = model.log_likelihood(mm.Series([0, 1, 2], [1, 1e4, 1]), params, particles=50, seed=1)
    assert found == pytest.approx(-(1e4**2) / (2 * 0.4**2), rel=1e-2)


@given(
    st.lists(st.sampled_from([0, 1e-9, 0.3, 1, 7]), min_size=1, max_size=30).filter(any),
    st.integers(0, 2),
)
def test_resampling_is_in_proportion_to_the_weights(weights, scheme):
    weights, chosen = np.array(weights, dtype=float), np.empty(20_000, np.int64)
    particle_filter.resample(weights, scheme, np.random.default_rng(1), chosen)
    counts, expected = np.bincount(chosen, minlength=len(weights)), 20_000 * weights / weights.sum()
    assert not counts[weights == 0].any()
    assert (np.abs(counts - expected) <= (1, 2, 1 + 5 * np.sqrt(expected))[scheme]).all()


@pytest.mark.parametrize("method", ["kalman", "particles"])
def test_sampled_paths_have_the_smoothing_law(method):
    (model, params), series = SEASONAL, cases.simulated(SEASONAL, 12)
    steps, values = steps_of(model._composition, series), model._composition.checked_params(params)
    rng, form = np.random.default_rng(1), linear_form(steps, values)
    if method == "kalman":
        paths = [kalman.paired_paths(*form, rng)[1] for _ in range(1000)]
    else:
        paths = [traced_path(steps, values, 200, "systematic", seed) for seed in range(1000)]
    signals = steps.contributions(np.array(paths)).sum(axis=-1)
    (mean, covariance), seen = cases.signal_law(params, series.times), steps.seen
    noisy = covariance[np.ix_(seen, seen)] + 0.4**2 * np.eye(seen.sum())
    gain = np.linalg.solve(noisy, covariance[seen]).T
    mean, sd = (
        mean + gain @ (series.values - mean)[seen],
        np.sqrt(np.diag(covariance - gain @ covariance[seen])),
    )
    assert_allclose(kalman.smooth(*form)[1], mean)
    assert_allclose((signals.mean(axis=0) - mean) / sd, 0, atol=0.12)
    assert_allclose(signals.std(axis=0), sd, rtol=0.08)


def test_mle_of_a_constant_level_is_the_sample_mean_and_sd():
    values = np.random.default_rng(1).normal(1e4, 3, 50)
    estimate = pomp.Gaussian(fixed={"drift": 0, "volatility": 0}).mle(mm.Series(range(50), values))
    assert estimate.params["level.initial_mean"] == pytest.approx(values.mean(), abs=1e-3)
    assert estimate.params["scale"] == pytest.approx(values.std(), rel=1e-4)
    assert estimate.stderr["level.initial_mean"] == pytest.approx(values.std() / 50**0.5, rel=1e-3)
    assert estimate.stderr["scale"] == pytest.approx(values.std() / 10, rel=1e-3)
    assert "level.initial_mean" in repr(estimate)
