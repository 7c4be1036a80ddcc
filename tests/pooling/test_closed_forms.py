"""Comparisons, estimates, simulations and batches of groups, against exact values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import pystan_mm as mm
from pystan_mm.terms import Covariates
from tests.fits.comparison.test_scores import assert_close, evidence, first_fifth
from tests.pooling import fitted
from tests.pooling.test_applied import evenly

pytestmark = pytest.mark.filterwarnings("ignore::pystan_mm.FitWarning")

PRIOR = (2, 1)
POISSON = mm.Poisson(priors={"rate": mm.priors.Gamma(*PRIOR)})
# Each row is a group, and each column one of its windows, which last 4.
COUNTS = np.array([[3, 5, 2, 4, 6], [9, 12, 7, 10, 8], [15, 19, 22, 14, 17]])
DOSES = pd.DataFrame(
    {"patient": [*"aaabbb"], "time": [0, 100, 400] * 2, "dose": [1, 0, 0, 0, 1, 1]}
)


def batch_of(model, groups, **options):
    options |= {"seed": 1, "chains": 1, "engine": "embedded", "progress": False}
    with ThreadPoolExecutor(1) as executor:
        return mm.fit_many(model, groups, executor=executor, **options)


def compared(groups, modes, method):
    fits = {mode: fitted.quick(mm.Pooled(POISSON, mode), groups, 1000, 200) for mode in modes}
    fits["batch"] = batch_of(POISSON, groups, warmup=200, draws=1000)
    return mm.compare(fits, method=method, draws=1000, progress=False)


def partial_evidence(counts, times):
    """By quadrature over the population's median and spread, and over each group's deviation."""
    median = np.geomspace(0.02, 30, 80)[:, None, None]
    spread, z = np.arange(0.025, 4, 0.05)[:, None], np.linspace(-6, 6, 401)
    total = stats.gamma.logpdf(median, PRIOR[0]) + np.log(median) - spread**2 / 2
    rates = median * np.exp(spread * z)
    for count, time in zip(counts, times, strict=True):
        total += logsumexp(count * np.log(rates) - time * rates - z**2 / 2, axis=2, keepdims=True)
    return logsumexp(total)


@pytest.mark.slow
def test_left_out_windows_have_their_exact_predictive_densities():
    evidences = {
        "shared": lambda counts, times: evidence(PRIOR, counts.sum(), times.sum()),
        "separate": lambda counts, times: evidence(PRIOR, counts, times).sum(),
        "partial": partial_evidence,
    }
    groups = [[evenly(count, 4) for count in row] for row in COUNTS]
    table = compared(groups, evidences, "windows")
    counts, times = COUNTS.sum(axis=1), np.full(3, 20)
    for name, of in (evidences | {"batch": evidences["separate"]}).items():
        rest = [
            of(counts - count * own, times - 4 * own)
            for own, row in zip(np.eye(3), COUNTS, strict=True)
            for count in row
        ]
        assert_close(table.loc[name], COUNTS.size * of(counts, times) - sum(rest))


@pytest.mark.slow
def test_each_groups_future_has_its_conjugate_predictive_density():
    groups = {"a": evenly(25), "b": evenly(60, 8), "c": evenly(90, 12)}
    table, exact = compared(groups, ["separate", "shared"], "future"), 0
    for events in groups.values():
        past = first_fifth(events)
        exact += evidence(PRIOR, len(events), events.end)
        exact -= evidence(PRIOR, len(past), past.times[-1])
    assert_close(table.loc["separate"], exact)
    assert_close(table.loc["batch"], exact)
    assert table.index[-1] == "shared"


@pytest.mark.parametrize("shared", ["rate", "mark_mean"])
def test_the_estimates_are_counts_over_exposures(shared):
    counts, times, marks = np.array([[6, 20, 45], [10, 4, 15], [3, 1, 2]])
    groups = dict(zip("abc", map(evenly, counts, times, marks), strict=True))
    modes = {"rate": "separate", "mark_mean": "separate"} | {shared: "shared"}
    estimate, rates = mm.Pooled(mm.Poisson(marks=mm.marks.Poisson()), modes).mle(groups), {}
    for name, pair in {"rate": (counts, times), "mark_mean": (counts * marks, counts)}.items():
        total, exposure = map(np.sum, pair) if name == shared else pair
        rates[name] = total / exposure
        assert_allclose(estimate.params[name].squeeze(), rates[name], rtol=1e-3)
        assert_allclose(estimate.stderr[name].squeeze(), np.sqrt(total) / exposure, rtol=1e-2)
    each = np.log(rates["rate"]) + stats.poisson.logpmf(marks, rates["mark_mean"])
    assert estimate.log_likelihood == pytest.approx(counts @ each - counts.sum(), abs=1e-4)


def halves(events):
    return np.histogram(events.times, [0, 100, 400])[0]


def test_a_plain_model_simulates_each_groups_history():
    model = mm.Poisson(rate=Covariates(DOSES, group="patient"))
    events = model.simulate({"rate": 2, "dose": np.log(4)}, 400, seed=1).events
    assert list(events) == ["a", "b"]
    means = np.array([[800, 600], [200, 2400]])
    assert (abs([*map(halves, events.values())] - means) < 5 * np.sqrt(means)).all()


@pytest.mark.slow
def test_a_batch_fits_each_group_with_its_own_history():
    """The groups are in another order than the table's, and have the same events."""
    times = np.r_[np.linspace(1, 99, 400), np.linspace(101, 399, 300)]
    groups = dict.fromkeys("ba", mm.Events(times, 0, 400))
    model = mm.Poisson(rate=Covariates(DOSES, group="patient"))
    batch = batch_of(model, groups, method="laplace", draws=400)
    for label, expected in {"a": [1, 4], "b": [4, 1 / 4]}.items():
        means = batch[label].summary()["mean"]
        assert_allclose([means["rate[0]"], np.exp(means["dose[0]"])], expected, rtol=0.05)
