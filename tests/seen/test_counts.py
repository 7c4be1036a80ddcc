"""Counts in bins, against the forward equation of the count and the state together."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

import pystan_mm as mm
from pystan_mm.events.fitting.evaluation import program_through
from pystan_mm.events.posterior.counts import count_levels
from pystan_mm.events.program.density import LogDensity
from pystan_mm.terms import Seasonal, Steps
from tests.fits.known import known_fit

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

TWO = {"rate": [0.7, 5.0], "generator": [[-0.6, 0.6], [0.9, -0.9]], "initial": [0.3, 0.7]}
HAWKES = {"rate": [1.2], "excitation": [1.7], "decay": [3.0]}
COUNTS = mm.Counts([3, 0, None, 7, 1], [(0, 1), (1, 1.5), (1.5, 2.5), (2.5, 4), (6, 7)])
QUICK = {"seed": 1, "chains": 1, "warmup": 100, "draws": 100, "progress": False}


def solved(rates, generator, start, end, count):
    """P(each count up to this one, state j | state i); for NaN, that of any count."""
    size, states = (1 if np.isnan(count) else int(count) + 1), len(generator(start))

    def slope(time, flat):
        now, own = flat.reshape(size, states, states), rates(time) * (count >= 0)
        change = now @ generator(time) - now * own
        change[1:] += now[:-1] * own
        return change.ravel()

    first = np.zeros((size, states, states))
    first[0] = np.eye(states)
    run = integrate.solve_ivp(slope, (start, end), first.ravel(), "DOP853", rtol=1e-11, atol=1e-22)
    return run.y[:, -1].reshape(first.shape)


def oracle(counts, params, factor=lambda time: 1, switching=lambda time: 1):
    """The log-likelihood, and each bin's probabilities of a lower and of the same count."""
    probs, total, lower, same = np.array(params.get("initial", [1.0])), 0.0, [], []
    rate, generator = np.ravel(params["rate"]), np.array(params.get("generator", [[0.0]]))
    for start, end, count in zip(counts.edges, counts.times, counts.counts, strict=False):
        laws = lambda t: rate * factor(t), lambda t: generator * switching(t)
        joint = probs @ solved(*laws, start, end, count)
        total, probs = total + np.log(joint[-1].sum()), joint[-1] / joint[-1].sum()
        lower.append(joint[:-1].sum())
        same.append(joint[-1].sum())
    return total, np.array(lower), np.array(same)


def assert_gradient(model, data, params):
    likelihood, values = model._bind(data, params)
    density = LogDensity(program_through(likelihood, values))
    position = density.position(values)

    def value(shift):
        return density.log_posterior(position + shift)[0]

    slopes = [(value(step) - value(-step)) / 2e-5 for step in 1e-5 * np.eye(len(position))]
    assert_allclose(density.log_posterior(position)[1], slopes, 1e-4, 1e-5)


def assert_both(model, counts, params, expected):
    assert model.log_likelihood(counts, params) == pytest.approx(expected, abs=2e-7)
    assert model.log_likelihood(counts, params, "embedded") == pytest.approx(expected, abs=2e-6)
    assert_gradient(model, counts, params)


def test_the_reference(shared):
    case = json.loads((shared / "reference" / "counts_and_visits.json").read_text())[0]
    counts = mm.read_counts(shared / "data" / case["file"], time="start")
    for engine in (None, "embedded"):
        value = mm.MMPP(5).log_likelihood(counts, case["params"], engine)
        assert value == pytest.approx(case["log_likelihood"], abs=case["tolerance"])


@settings(max_examples=10)
@given(st.integers(2, 4), st.integers(0, 10**6))
def test_random_chains(states, seed):
    rng = np.random.default_rng(seed)
    generator = rng.lognormal(-1, 1.3, (states, states))
    generator -= np.diag(generator.sum(axis=1))
    params = {"rate": np.sort(rng.lognormal(1, 1, states)), "generator": generator}
    params["initial"] = rng.dirichlet(np.ones(states))
    assert_both(mm.MMPP(states), COUNTS, params, oracle(COUNTS, params)[0])


def cycle(weights):
    return lambda time: np.exp(
        np.dot(weights, [np.cos(time * 2 * np.pi / 9), np.sin(time * 2 * np.pi / 9)])
    )


@pytest.mark.parametrize(
    ("model", "params", "laws"),
    [
        (mm.Poisson(), {"rate": 2}, {}),
        (
            mm.Poisson(rate=Seasonal(9)),
            {"rate": 2, "seasonal": [0.5, -0.3]},
            {"factor": cycle([0.5, -0.3])},
        ),
        (
            mm.MMPP(rate=Seasonal(9, by_state=True)),
            TWO | {"seasonal": [[0.5, -0.3], [0, 0.4]]},
            {"factor": cycle([[0.5, -0.3], [0, 0.4]])},
        ),
        (
            mm.MMPP(switching=Steps([3], by_state=False)),
            TWO | {"switching_steps": [1]},
            {"switching": lambda time: np.e ** (time > 3)},
        ),
        (
            mm.MMPP(forbidden=[(1, 0)], initial="estimated"),
            TWO | {"generator": [[-0.6, 0.6], [0, 0]]},
            {},
        ),
    ],
    ids=["poisson", "poisson with a cycle", "cycles by state", "switching steps", "one way"],
)
def test_terms_and_one_way_chains(model, params, laws):
    assert_both(model, COUNTS, params, oracle(COUNTS, params, **laws)[0])


@pytest.mark.parametrize("has_term", [False, True])
def test_groups_have_their_own_values(has_term):
    groups = {"ann": COUNTS, "bo": mm.Counts([2, 9], [0, 2, 3])}
    rates = {"ann": [0.7, 5.0], "bo": [1.5, 8.0]}
    model = mm.MMPP(rate=Steps([2.7]) if has_term else None)
    extra, laws = ({"steps": [0.5]}, [lambda t: np.exp(0.5 * (t > 2.7))]) if has_term else ({}, [])
    expected = sum(oracle(groups[k], TWO | {"rate": rates[k]}, *laws)[0] for k in groups)
    assert_both(mm.Pooled(model), groups, TWO | {"rate": rates} | extra, expected)


def by_occupation(params, count):
    """From state 0 to state 1 in a bin of width 1, by the density of the time spent in state 0."""
    from scipy.special import i0e

    (low, high), (up, down) = params["rate"], np.diagonal(params["generator"]) * -1

    def log_part(share):
        root = 2 * np.sqrt(up * down * share * (1 - share))
        density = np.log(up * i0e(root)) + root - up * share - down * (1 - share)
        return density + stats.poisson.logpmf(count, low * share + high * (1 - share))

    nodes, weights = np.polynomial.legendre.leggauss(1500)
    return np.logaddexp.reduce(log_part((nodes + 1) / 2) + np.log(weights / 2))


@pytest.mark.parametrize("count", [0, 700, 1000, 2200, 3000, 4500])
def test_counts_of_thousands_and_far_outliers(count):
    """A second bin, which only state 1 can explain, picks out one entry of the first's matrix."""
    params = TWO | {"rate": [1000, 3000], "initial": [1, 0]}
    bins = mm.MMPP()._bind(mm.Counts([count], [0, 1]), params)
    entry = bins[0].factors(bins[1]).log_silence[0, 0, 1]
    assert entry == pytest.approx(by_occupation(params, count), abs=1e-7)
    counts = mm.Counts([count, 3010, 1500], [0, 1, 2, 3])
    exact = mm.MMPP().log_likelihood(counts, params)
    assert mm.MMPP().log_likelihood(counts, params, "embedded") == pytest.approx(exact, abs=2e-6)


def test_a_change_point_pays_in_full_for_an_early_outlier():
    params = {"rate": [2, 200], "generator": [[-0.1, 0.1], [0, 0]], "initial": [1, 0]}
    model = mm.MMPP(forbidden=[(1, 0)], initial="estimated")
    counts = mm.Counts([80, 2, 2, 2], range(5))
    assert_both(
        model,
        counts,
        params,
        stats.poisson.logpmf(counts.counts[:3], 2).sum()
        - 0.3
        + oracle(mm.Counts([2], [0, 1]), params)[0],
    )


def test_large_counts_take_a_shared_term_and_refuse_others():
    counts = mm.Counts([1000, 1900, 4500, 4400], range(5))
    params = TWO | {"rate": [1000, 3000], "steps": [0.4]}
    model = mm.MMPP(rate=Steps([2]))
    exact = model.log_likelihood(counts, params)
    assert model.log_likelihood(counts, params, "embedded") == pytest.approx(exact, abs=2e-6)
    with pytest.raises(mm.InputError, match="too large for hidden states with terms by state"):
        mm.MMPP(switching=Steps([2])).fit(counts)


def test_residuals_lie_between_the_oracles_probabilities():
    likelihood, params = mm.MMPP()._bind(COUNTS, TWO)
    _, lower, same = oracle(COUNTS, TWO)
    shares, seen = np.random.default_rng(1).random(7)[:6], ~np.isnan(COUNTS.counts)
    levels = count_levels(likelihood, params, np.random.default_rng(1))
    assert_allclose(levels, (lower + shares * same)[seen], atol=1e-9)


def test_a_bins_states_and_expected_count():
    counts, (rate, generator, initial) = mm.Counts([3], [0, 2]), map(np.array, TWO.values())
    fit, laws = known_fit(mm.MMPP(), counts, TWO), (lambda t: rate, lambda t: generator)

    def joint(time):
        before, after = solved(*laws, 0, time, 3), solved(*laws, time, 2, 3)[::-1]
        return ((initial @ before) * after.sum(axis=2)).sum(axis=0)

    weights = integrate.quad_vec(joint, 0, 2, epsrel=1e-6)[0]
    assert_allclose(fit.states()[["p_0", "p_1"]], [weights / weights.sum()], atol=1e-5)
    assert fit.intensity([0.5])["mean"][0] == pytest.approx(weights @ rate / weights.sum(), 1e-4)
    assert list(fit.bouts()["events"]) == [3]

    fit = known_fit(mm.MMPP(initial=initial), counts, TWO)
    law = (initial @ solved(*laws, 0, 2, 60)).sum(axis=1)
    mean = law @ np.arange(61)
    spread = np.sqrt(law @ (np.arange(61) - mean) ** 2)
    assert_allclose(
        fit.residuals()[["expected", "standardised"]], [[mean, (3 - mean) / spread]], 1e-3
    )


def test_a_forecast_of_counts():
    forecast = known_fit(mm.MMPP(), mm.Counts([12], [0, 1]), TWO).forecast(2, draws=4000, seed=1)
    rate, generator, initial = map(np.array, TWO.values())
    now = initial @ solved(lambda t: rate, lambda t: generator, 0, 1, 12)[-1]

    def mean_rate(time):
        return now / now.sum() @ linalg.expm(generator * time) @ rate

    table = forecast.binned(1)
    assert list(table["start"]) == [1, 2]
    assert_allclose(table["mean"], [integrate.quad(mean_rate, k, k + 1)[0] for k in (0, 1)], 0.07)
    assert forecast.states["p_1"].iloc[-1] == pytest.approx((mean_rate(2) - 0.7) / 4.3)


@pytest.mark.parametrize(("model", "params"), [(mm.MMPP(), TWO), (mm.Hawkes(), HAWKES)])
def test_the_check_takes_the_true_model_and_rejects_a_poisson_process(model, params):
    counts = model.simulate(params, 1500, seed=1).events.binned(1)
    check = known_fit(model, counts, params).check(draws=1)
    assert min(check.pvalue, check.serial_pvalue) > 1e-4
    assert known_fit(mm.Poisson(), counts, {"rate": counts.counts.mean()}).check().pvalue < 1e-8


def test_dates_alone_are_a_problem_and_no_reason_to_reject():
    params = {"rate": [2, 8], "generator": [[-0.05, 0.05], [0.1, -0.1]]}
    times = mm.MMPP().simulate(params, 700, seed=1).events.times
    with pytest.warns(mm.DataWarning, match="spread"):
        events = mm.Events(np.floor(times), 0, 700)
    fit = mm.MMPP().fit(events, **QUICK)
    assert any("binned() (--binned)" in str(each) for each in fit.problems)
    assert fit.check(draws=1).pvalue > 1e-4
    assert list(events.binned().counts) == list(np.histogram(times, np.arange(701))[0])


@pytest.mark.slow
def test_the_particle_filter_has_the_simulated_probabilities():
    counts, model = mm.Counts([2, 3], [0, 1, 2]), mm.Hawkes()
    windows = [model.simulate(HAWKES, 2, seed=seed).events.times for seed in range(6000)]
    share = np.mean([(len(each), (each < 1).sum()) == (5, 2) for each in windows])
    likelihood, params = model._bind(counts, HAWKES)
    assert np.exp(likelihood.log_likelihood(params)) == pytest.approx(share, rel=0.4)
    whole, _ = model._bind([mm.Counts([n], [0, 1]) for n in range(60)], HAWKES)
    assert np.exp(whole.factors(params).log_silence[::2]).sum() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_hawkes_recovers_a_decay_that_is_faster_than_the_bins(tmp_path):
    counts = mm.Hawkes().simulate(HAWKES, 300, seed=1).events.binned(1)
    fit = mm.Hawkes().fit(counts, **QUICK)
    summary = fit.summary()
    assert len(summary) == 4
    for name, (value,) in HAWKES.items():
        assert abs(summary.loc[f"{name}[0]", "mean"] - value) < 4 * summary.loc[f"{name}[0]", "sd"]
    assert summary.loc["decay[0]", "spin_lower"] > 1.4
    fit.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 8 * 100 * counts.counts.sum() / 3
    assert mm.load(tmp_path / "fit.nc").events == counts
    assert fit.forecast(100, draws=100).counts.mean() == pytest.approx(counts.counts.sum() / 3, 0.3)


def test_every_verb_of_a_fit(tmp_path):
    counts = mm.MMPP().simulate(TWO | {"rate": [1, 9]}, 60, seed=1).events.binned(1)
    fit, poisson = (model.fit(counts, **QUICK) for model in (mm.MMPP(), mm.Poisson()))
    assert "events in 60 bins" in str(fit)
    fit.save(tmp_path / "fit.nc")
    assert mm.load(tmp_path / "fit.nc").states(draws=2).equals(fit.states(draws=2))
    assert len(fit.with_data(COUNTS).states(draws=2)) == 6
    assert isinstance(fit.predictive(20).events[0], mm.Counts)
    assert poisson.predictive(50).summary().loc["fano", "tail_prob"] == 0
    assert mm.compare({"one": poisson, "two": fit}).index[0] == "two"
    with pytest.raises(mm.InputError, match="one has counts and the other exact times"):
        mm.compare({"two": fit, "times": mm.Poisson().fit(mm.Events([1, 2], 0, 60), **QUICK)})
    for verb in (fit.sample_paths, fit.filter, fit.parents):
        with pytest.raises(mm.InputError, match="these are counts"):
            verb()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mm.MMHP().fit(COUNTS), "counts with excitation under hidden states"),
        (lambda: mm.MMMPP().fit(COUNTS), "counts with marks"),
        (lambda: mm.Hawkes().fit(COUNTS), "the count of every bin"),
        (lambda: mm.Hawkes(rate=Seasonal(7)).fit(COUNTS), "terms, pooling or another kernel"),
        (lambda: mm.Hawkes().mle(mm.Counts([1], [0, 1])), "no closed form"),
        (lambda: mm.Hawkes().fit(mm.Counts([10**6], [0, 1])), "at most 30,000"),
        (lambda: mm.Hawkes().fit(mm.Counts([1], [0, 1]), method="smc"), "Use the method 'nuts'"),
        (lambda: mm.MMPP().fit([COUNTS, mm.Events([1, 2])]), "one is Counts"),
        (lambda: mm.MMPP().fit(mm.Counts([None], [0, 1])), "No bin was observed"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()
