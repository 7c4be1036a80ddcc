import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pystan_mm as mm
from pystan_mm import pomp, priors
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.structure.steps import steps_of
from tests.pomp import cases
from tests.pomp.cases import LOCAL, PULL, SEASONAL, WALK, named

OU = pomp.OrnsteinUhlenbeck()
STATES = st.sampled_from([pomp.Brownian(), OU])
ASSUMED = st.sampled_from(
    [{}, {"fixed": {"volatility": 0.2}}, {"priors": {"volatility": priors.Gamma(2, 9)}}]
)
LAWS = st.sampled_from([pomp.Gaussian, pomp.Poisson, pomp.NegativeBinomial, pomp.Bernoulli])
MODELS = st.one_of(
    st.builds(lambda law, state, more: law(state, **more), LAWS, STATES, ASSUMED),
    st.builds(pomp.Seasonal, st.sampled_from([7, 2.5]), st.integers(1, 2), STATES),
    st.builds(lambda state: pomp.Cox(state, step=0.5), STATES),
)


@given(MODELS, MODELS, MODELS)
def test_composition_is_associative_and_keeps_the_left_observation(a, b, c):
    left, right = (a + b) + c, a + (b + c)
    assert left == right == sum([a, b, c])
    assert repr(left) == repr(right)
    assert repr(left).splitlines()[1].split() == repr(a).splitlines()[1].split()
    assert left._composition.size == sum(each._composition.size for each in (a, b, c))
    params = dict.fromkeys(left._composition.parameters, 0.2)
    data = mm.Events([1, 2], 0, 3) if isinstance(a, pomp.Cox) else mm.Series([0, 1, 3], [1, 0, 1])
    one, other = (m.log_likelihood(data, params, particles=20, seed=1) for m in (left, right))
    assert one == other > -np.inf


def test_a_silent_right_part_changes_nothing_and_order_matters():
    series, params = (
        mm.Series([0, 1, 3], [1, 0, 4]),
        named("level", WALK | {"volatility": 0, "initial_sd": 0}),
    )
    silent = pomp.Gaussian(fixed=dict.fromkeys(WALK, 0) | {"scale": 9})
    expected = stats.poisson.logpmf([1, 0, 4], np.exp(1 + 0.05 * series.times)).sum()
    assert (pomp.Poisson() + silent).log_likelihood(series, params) == pytest.approx(expected)
    assert pomp.Poisson() + silent != silent + pomp.Poisson()
    assert "level_2.drift" in repr(pomp.Poisson() + silent)


def test_models_are_immutable_and_pickle():
    model = SEASONAL[0]
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(AttributeError):
        model.parts = ()


def test_simulations_have_the_models_law():
    (model, params), times = SEASONAL, np.array([1, 1.5, 9])
    values = np.array([model.simulate(params, times, seed=k).series.values for k in range(600)])
    mean, covariance = cases.signal_law(params, times)
    white = np.linalg.solve(np.linalg.cholesky(covariance + 0.16 * np.eye(3)), (values - mean).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.01
    assert_allclose(np.cov(white), np.eye(3), atol=0.17)


def test_simulated_counts_and_events_have_their_rates():
    still = named(
        "level", {"drift": 0, "volatility": 0, "initial_mean": np.log(6), "initial_sd": 0}
    )
    counts = (
        pomp.NegativeBinomial().simulate(still | {"shape": 3}, range(20_000), seed=1).series.values
    )
    assert_allclose([counts.mean(), counts.var()], [6, 18], rtol=0.04)
    events = pomp.Cox(step=0.1).simulate(still | {"level.drift": 0.5}, end=10, seed=1).events
    assert stats.kstest(np.diff(12 * np.expm1(0.5 * events.times)), "expon").pvalue > 0.01
    with pytest.raises(mm.InputError, match="limit"):
        pomp.Cox(step=1).simulate(still | {"level.drift": 1}, end=100, seed=1)


def test_a_cycle_has_one_phase_in_all_series_of_dates():
    model, dates = pomp.Seasonal("1 day"), pd.date_range("2024-01-01 07:00", periods=9, freq="5h")
    params = {"mean": [1, 0], "reversion": 1, "volatility": 0, "scale": 1}
    for some, unit in ((dates, "hour"), (dates[3:], "day")):
        means = model.simulate(params, some, unit=unit, seed=1).states["mean"]
        assert_allclose(means, np.cos(2 * np.pi * some.hour / 24), atol=1e-8)


@pytest.mark.filterwarnings("ignore:The times were given no unit")
@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "Australia/Lord_Howe"])
def test_a_cycle_follows_the_wall_clock_from_monday(zone):
    model, dates = (
        pomp.Seasonal("1 week"),
        pd.date_range("2024-03-28", periods=60, freq="5h", tz=zone),
    )
    params = {"mean": [0, 1], "reversion": 1, "volatility": 0, "scale": 1}
    expected = np.sin(2 * np.pi * (dates.day_of_week + (dates.hour + dates.minute / 60) / 24) / 7)
    assert_allclose(model.simulate(params, dates, seed=1).states["mean"], expected, atol=1e-8)
    running = model.filter(params, mm.Series(dates[:2], [0, 0]), particles=1)
    assert running.update(dates[-1]).mean == pytest.approx(expected[-1])
    with pytest.raises(mm.InputError, match="Check the date"):
        running.update("9999-01-01")


def by_sde(drift, diffusion=lambda x, p: 1, step=0.1, size=1):
    return pomp.Gaussian(pomp.SDE(drift, diffusion, step, size=size))


START = {"initial_mean": 0, "initial_sd": 1, "scale": 1}


def test_sdes_that_differ_anywhere_are_different_models():
    drifts = [lambda x, p: -x, lambda x, p: -abs(x), lambda x, p: -x - (x > 300)]
    assert [by_sde(drift) == by_sde(lambda x, p: 0 - x) for drift in drifts] == [True, False, False]


def test_an_sde_may_work_in_place_and_have_fewer_noises_than_coordinates():
    plain, in_place = by_sde(lambda x, p: -x), by_sde(lambda x, p: np.negative(x, out=x))
    assert plain.log_likelihood(SERIES, START, seed=1) == in_place.log_likelihood(
        SERIES, START, seed=1
    )
    matrix = np.array([[0.6, 0.8], [1, 0], [0, 1]])[..., None]
    wide = by_sde(lambda x, p: 0, lambda x, p: matrix, step=1, size=3)
    exact = pomp.Gaussian().log_likelihood(SERIES, START | {"drift": 0, "volatility": 1})
    assert wide.log_likelihood(SERIES, START, particles=20_000, seed=1) == pytest.approx(
        exact, abs=0.1
    )


def test_a_forecast_says_when_an_sde_blows_up():
    first = mm.Series([0], [None])
    by_sde(lambda x, p: x - x**3, step=0.02).filter(START, first, seed=1).forecast(
        times=[2], seed=1
    )
    with pytest.warns(mm.DataWarning, match="blown up by 2.*Lower"):
        by_sde(lambda x, p: x - x**3, step=0.5).filter(START, first, seed=1).forecast(
            times=[2], seed=1
        )


def test_default_priors_follow_the_units_of_time_and_value():
    series, position = cases.simulated(LOCAL, 20), np.array([0.3, -1, 0.5, 1, -0.2])
    other = mm.Series(1.7e9 + 86400 * series.times, 500 + 1000 * series.values)
    heights = []
    for data, shift in ((series, 0), (other, 17 * np.log(1000))):
        space = Space(steps_of(LOCAL[0]._composition, data))
        prior = space.log_prior(position) - space.log_prior(0 * position)
        heights.append(prior + LOCAL[0].log_likelihood(data, space.params(position)) + shift)
    assert heights[0] == pytest.approx(heights[1], abs=1e-6)


SERIES, DATED = mm.Series([0, 1, 2], [1, 2, 4]), mm.Series(["2024-01-01", "2024-01-02"], [1, 2])
OFFSETS = ["2024-03-30 12:00+01:00", "2024-03-31 12:00+02:00", "2024-04-01 12:00+02:00"]
WILD = pomp.SDE(lambda x, p: x, lambda x, p: 1, step=1e-9)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: pomp.Gaussian(pomp.Brownian), "pomp.Brownian\\(\\)"),
        (lambda: pomp.Gaussian() + OU, "Only models"),
        (lambda: pomp.Gaussian(name="a; b"), "ASCII letters"),
        (lambda: pomp.Gaussian(name="mean"), "column"),
        (lambda: pomp.Gaussian(name="level_initial"), "clash"),
        (lambda: OU + pomp.Gaussian(), "Only models"),
        (lambda: pomp.Seasonal(0), "period must be a positive"),
        (lambda: pomp.Seasonal("24"), "have a unit"),
        (
            lambda: pomp.Gaussian(priors={"volatilty": priors.Flat()}),
            "Did you mean level.volatility",
        ),
        (lambda: pomp.Gaussian(priors={"drift": priors.LogNormal(0, 1)}), "any real number"),
        (lambda: pomp.Gaussian(priors={"scale": priors.Uniform(-2, -1)}), "no mass"),
        (lambda: pomp.Gaussian(priors={"scale": 1}), "use fixed"),
        (lambda: pomp.Gaussian(priors={"scale": priors.Flat()}, fixed={"scale": 1}), "Keep one"),
        (lambda: pomp.Seasonal(7, fixed={"mean": [1, 2, 3]}), "or 2 of them"),
        (lambda: pomp.Gaussian(pomp.SDE(lambda x, p: p["k"], lambda x, p: 1, 1)), "KeyError"),
        (lambda: LOCAL[0].log_likelihood(SERIES, {"scale": 1}), "lacks level.drift"),
        (lambda: LOCAL[0].log_likelihood(SERIES, LOCAL[1] | {"scale": 0}), "positive"),
        (lambda: LOCAL[0].log_likelihood(SERIES, LOCAL[1], particles=0), "particles must"),
        (lambda: LOCAL[0].log_likelihood(SERIES, LOCAL[1], resampling="x"), "systematic"),
        (lambda: LOCAL[0].log_likelihood(mm.Events([1]), LOCAL[1]), "pomp.Cox"),
        (lambda: LOCAL[0].fit(pd.Series([1, 2])), "pandas Series"),
        (lambda: LOCAL[0].fit(SERIES, particles=10), "'pmmh'"),
        (lambda: LOCAL[0].fit(DATED), "too little"),
        (lambda: LOCAL[0].fit(mm.Series([1, 2, 3], [5, 5, 5])), "standard deviation 0"),
        (lambda: pomp.Gaussian(fixed={"drift": 0}).filter(LOCAL[1]), "fixed at 0"),
        (lambda: pomp.Seasonal(24).fit(DATED), "no unit"),
        (lambda: pomp.Seasonal("1 day").fit(SERIES), "known unit"),
        (lambda: pomp.Poisson().mle(SERIES), "Use fit"),
        (lambda: pomp.Seasonal("1 day").fit(mm.Series(OFFSETS, [1, 2, 4])), "several UTC offsets"),
        (lambda: LOCAL[0].fit(mm.Series([1, 2, 3], [0.1] * 3)), "standard deviation 0"),
        (lambda: LOCAL[0].simulate(LOCAL[1], SERIES, unit="day"), "keeps its own unit"),
        (lambda: LOCAL[0].filter(LOCAL[1]).update("2024-01-01", 1), r"Series\(\[date\]"),
        (lambda: LOCAL[0].filter(LOCAL[1], SERIES).forecast([4, 5]), "times="),
        (lambda: LOCAL[0].fit(SERIES, method="pmmh", checkpoint="a", file="./a"), "another name"),
        (lambda: pomp.Gaussian(pomp.SDE(lambda x, p: p.k, lambda x, p: 1, 1)), "a dict of"),
        (lambda: pomp.Gaussian(pomp.SDE(lambda x, p: None, lambda x, p: 1, 1)), "returned None"),
        (lambda: pomp.Cox(OU, step=1).simulate(named("level", PULL), [1, 2]), "give end"),
        (lambda: pomp.Gaussian(WILD).stan_code(), "pmmh"),
        (lambda: pomp.Gaussian(WILD).fit(SERIES), "the limit is"),
    ],
)
def test_mistakes_name_their_cure(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()
