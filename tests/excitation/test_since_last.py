"""With one state, a term in the time since the latest event makes a renewal process."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pystan_mm as mm
from pystan_mm.terms import SinceLast
from tests.fits.known import known_fit

KNOTS, PARAMS = [0.2, 0.5, 1.2], {"rate": 2, "since_last": [-6, -1, 0.7]}
MODEL = mm.Poisson(rate=SinceLast(KNOTS))
AGES = np.linspace(0, 12, 240_001)
HAZARD = 2 * np.exp(np.interp(AGES, [0, *KNOTS], [-6, -1, 0.7, 0]))


def integrated(age):
    return np.interp(age, AGES, integrate.cumulative_trapezoid(HAZARD, AGES, initial=0))


@pytest.fixture(scope="module")
def events():
    return MODEL.simulate(PARAMS, n_events=3000, seed=1).events


def test_the_gaps_follow_the_hazard(events):
    assert stats.kstest(integrated(np.diff(events.times)), "expon").pvalue > 1e-5


@pytest.mark.parametrize("engine", [None, "embedded"])
def test_the_likelihood_is_that_of_the_gaps(engine):
    """The history ends 0.1 before the start, and a tied event has its twin's age."""
    events = mm.Events([-0.1, 0.3, 0.9, 0.9, 2.5], 0, 2.8, ties="keep", history=True)
    expected = np.log(np.interp([0.4, 0.6, 0.6, 1.6], AGES, HAZARD)).sum()
    expected -= integrated([0.4, 0.6, 1.6, 0.3]).sum() - integrated(0.1)
    assert MODEL.log_likelihood(events, PARAMS, engine) == pytest.approx(expected, abs=1e-6)


def test_the_filter_and_its_forecasts_remember_the_age():
    running = MODEL.filter(PARAMS, mm.Events([1, 2], 0, 2.15))
    waits = running.forecast(0.2, draws=2000, seed=1).waits
    assert stats.kstest(integrated(0.15 + waits) - integrated(0.15), "expon").pvalue > 1e-5
    running.update(2.6)
    waits = running.forecast(0.2, draws=2000, seed=2).waits
    assert stats.kstest(integrated(waits), "expon").pvalue > 1e-5


def test_mle_recovers_the_factor(events):
    estimate = MODEL.mle(events)
    for name, truth in PARAMS.items():
        assert (np.abs(estimate.params[name] - truth) < 4.5 * estimate.stderr[name]).all()


def test_a_hidden_chain_is_recovered_beside_it():
    model = mm.MMPP(rate=SinceLast([0.05, 0.2]))
    truth = {"rate": [1, 9], "generator": [[-0.1, 0.1], [0.2, -0.2]], "since_last": [-5, -0.5]}
    events = model.simulate(truth, n_events=700, seed=1).events
    estimate = model.mle(events, starts=3)
    assert estimate.log_likelihood > model.log_likelihood(events, truth)
    for name, values in truth.items():
        assert (np.abs(estimate.params[name] - values) < 4.5 * estimate.stderr[name]).all()


def test_knots_are_placed_once_and_then_travel_with_the_results(events, tmp_path):
    model = mm.Poisson(rate=SinceLast(4))
    estimate = model.mle(events)
    knots, gaps = estimate.params["since_last_knots"], np.diff(events.times)
    assert_allclose(
        [np.mean(gaps < knot) for knot in knots], 0.95 * np.arange(1, 5) ** 2 / 16, atol=1e-3
    )
    pinned, other = mm.Poisson(rate=SinceLast(knots)), mm.Events([0.3, 0.5, 2], 0, 3)
    values = {name: estimate.params[name] for name in PARAMS}
    assert model.log_likelihood(other, estimate.params) == pinned.log_likelihood(other, values)
    assert (
        model.simulate(estimate.params, 9, seed=1).events
        == pinned.simulate(values, 9, seed=1).events
    )
    known_fit(model, events, estimate.params).with_data(other).save(tmp_path / "fit.nc")
    assert_allclose(
        mm.load(tmp_path / "fit.nc").check(draws=1).gaps, pinned.rescaled_gaps(other, values)
    )


def test_rounded_gaps_still_get_distinct_knots():
    times = np.cumsum(np.random.default_rng(1).choice([0.1, 0.1, 0.1, 0.2, 0.5], 200))
    knots = mm.Poisson(rate=SinceLast()).stan_data(mm.Events(times))["rate_since_last_knots"]
    assert np.diff(knots).min() > 1e-3


def test_the_plot_is_against_the_age(events):
    ax = mm.plots.effects(known_fit(MODEL, events, PARAMS), Figure().add_subplot())
    ages, factor = ax.lines[0].get_data()
    assert_allclose(2 * factor, np.interp(ages, AGES, HAZARD), rtol=1e-5)
    assert ax.get_xlabel() == "Time since the latest event"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: SinceLast(0), "knots must be"),
        (lambda: SinceLast([0.5, 0.2]), "increasing"),
        (lambda: SinceLast(["5 ms"]), "plain numbers"),
        (lambda: mm.MMPP(switching=SinceLast()), "Put it on rate"),
        (lambda: mm.Poisson(rate=SinceLast() + SinceLast(3)), "second SinceLast"),
        (lambda: mm.Poisson(rate=SinceLast(3)).simulate(PARAMS, 5), "since_last_knots"),
        (lambda: mm.Poisson(rate=SinceLast()).mle(mm.Events([1, 2, 3])), "List the knots"),
        (lambda: MODEL.simulate(PARAMS | {"since_last_knots": [1, 2, 3]}, 5), "differs"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()
