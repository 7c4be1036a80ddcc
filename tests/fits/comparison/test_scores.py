"""The scores against a conjugate closed form, and against quadrature over one parameter."""

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp, softmax
from scipy.stats import norm

import pystan_mm as mm
from pystan_mm.events.compare import compare, refitting, scoring

PRIORS = {"vague": (2, 1), "firm": (60, 40)}


def evidence(prior, count, time):
    shape, rate = prior
    total = shape + count
    return shape * np.log(rate) - gammaln(shape) + gammaln(total) - total * np.log(rate + time)


def conjugate_fits(quick_fit, events, **options):
    models = {k: mm.Poisson(priors={"rate": mm.priors.Gamma(*v)}) for k, v in PRIORS.items()}
    return {name: quick_fit(model, events, **options) for name, model in models.items()}


def first_fifth(events):
    count = int(np.ceil((len(events) + (events.end is not None)) / 5))
    marks = None if events.marks is None else events.marks[:count]
    return mm.Events(events.times[:count], events.start, marks=marks)


def assert_close(row, exact, most=0.6):
    assert row["reliable"]
    assert abs(row["elpd"] - exact) < 4 * row["mcse"]
    assert row["mcse"] < most


@pytest.fixture(scope="module")
def speeding_up():
    gaps = np.random.default_rng(1).exponential(np.repeat([1, 0.2], [300, 200]))
    return mm.Events(np.cumsum(gaps), 0, gaps.sum() + 1)


@pytest.mark.parametrize("sampler", ["Laplace", "NUTS"])
def test_future_across_a_change_of_rate(quick_fit, speeding_up, sampler, monkeypatch):
    if sampler == "NUTS":
        monkeypatch.setattr(refitting, "_LEAST_EFFICIENCY", 2)
    table = compare(conjugate_fits(quick_fit, speeding_up), draws=1000, progress=False)
    past = first_fifth(speeding_up)
    for name, prior in PRIORS.items():
        exact = evidence(prior, 500, speeding_up.end) - evidence(prior, len(past), past.times[-1])
        assert_close(table.loc[name], exact)
    assert (table["refits"] > 2).all()
    assert (table["pareto_k"] <= 2 / 3).all()
    assert table["notes"].str.contains(sampler).all()


def test_the_limit_on_refits_is_not_passed_in_silence(quick_fit, speeding_up, monkeypatch):
    monkeypatch.setattr(scoring, "MAX_REFITS", 1)
    with pytest.warns(mm.FitWarning, match="too few draws carry .* at the limit of 1 refits"):
        table = compare(conjugate_fits(quick_fit, speeding_up), progress=False)
    assert not table["reliable"].any()
    assert (table["pareto_k"] > 0.7).all()


def test_a_single_step_that_no_draw_expects_is_flagged(quick_fit):
    fits = conjugate_fits(quick_fit, mm.Events(np.arange(1.0, 51), 0, 5000))
    with pytest.warns(mm.FitWarning, match="1 of the predictions even after a refit"):
        assert not compare(fits, progress=False)["reliable"].any()


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_windows_with_an_empty_one_and_an_outlier(quick_fit, method, monkeypatch):
    monkeypatch.setattr(scoring, "_WINDOWS_AT_ONCE", 7)
    rng = np.random.default_rng(2)
    counts = np.array([0, *rng.poisson(8, 11), 40, *rng.poisson(8, 11)])
    windows = [mm.Events(rng.uniform(0, 4, count), 0, 4) for count in counts]
    fits = conjugate_fits(quick_fit, windows, method=method, draws=1000)
    table = compare(fits, draws=1000, progress=False)
    terms = {
        name: evidence(prior, counts.sum(), 96) - evidence(prior, counts.sum() - counts, 92)
        for name, prior in PRIORS.items()
    }
    for name, exact in terms.items():
        assert_close(table.loc[name], exact.sum())
        assert table.loc[name, "se"] == pytest.approx(np.sqrt(24) * exact.std(ddof=1), rel=0.1)
    assert (table["method"] == "leave-one-window-out").all()
    assert table.loc["vague", "refits"] > (method == "laplace")
    assert table["se_diff"].iloc[1] < table["se"].iloc[1] / 3


def test_future_runs_through_a_few_windows_in_order(quick_fit):
    rng = np.random.default_rng(3)
    windows = {day: mm.Events(rng.uniform(0, 20, 39), 0, 20) for day in "abcde"}
    table = compare(conjugate_fits(quick_fit, windows), progress=False)
    for name, prior in PRIORS.items():
        assert_close(table.loc[name], evidence(prior, 195, 100) - evidence(prior, 39, 20))


def test_refits_keep_the_default_priors_of_the_whole_fit(quick_fit):
    # The first fifth is five times slower than the whole, and so would its own default prior be.
    times = np.append(np.arange(1.0, 6), 5 + np.arange(1, 21) / 1e4)
    fit = quick_fit(mm.Poisson(), mm.Events(times, 0))
    refitter = refitting.Refitter(fit._likelihood, fit._record, 4000, 1, lambda message: None)
    sample = refitter.refit(fit._likelihood.part(np.arange(len(times) + 1) < 1))
    found = np.average(
        [np.log(d["rate"][0]) for d in sample.draws], weights=softmax(sample.log_ratios)
    )
    grid = np.linspace(-12, 6, 2000)
    kept, rescaled = (
        softmax(norm.logpdf(grid, np.log(rate), 2) + grid - np.exp(grid)) @ grid
        for rate in (25 / times[-1], 1)
    )
    assert abs(found - kept) < 0.08 < abs(rescaled - kept) / 3


def test_marked_fits_against_quadrature(quick_fit):
    fixed = {"rate": [1, 5], "generator": [[-0.3, 0.3], [1, -1]], "mark_scale": [1, 1]}
    events = mm.MMMPP().simulate(fixed | {"mark_loc": [0, 2]}, n_events=80, seed=1).events
    grid = np.linspace(-3, 7, 200)
    fits, exact = {}, {}
    for other in (0, 1):
        priors = {"mark_loc": mm.priors.Normal(2, 1)}
        model = mm.MMMPP(fixed=fixed | {"mark_loc": [other, None]}, priors=priors)
        fits[other] = quick_fit(model, events)
        whole, past = (
            [model.log_likelihood(part, {"mark_loc": [other, x]}) for x in grid]
            for part in (events, first_fifth(events))
        )
        prior = norm.logpdf(grid, 2, 1)
        exact[other] = logsumexp(prior + whole) - logsumexp(prior + past)
    table = compare(fits, draws=1000, progress=False)
    for name, value in exact.items():
        assert_close(table.loc[name], value, 0.15)


@pytest.mark.slow
def test_a_variational_fit_learns_by_the_bound_and_is_scored_exactly(quick_fit):
    fixed = {"rate": [0.2, 2], "generator": [[-0.5, 0.5], [1, -1]], "decay": 2.5}
    events = mm.MMHP().simulate(fixed | {"excitation": 1.5}, n_events=30, seed=2).events
    options = {"fixed": fixed, "priors": {"excitation": mm.priors.LogNormal(0, 0.5)}}
    models = {kind: mm.MMHP(2, kind, **options) for kind in ("exact", "variational")}
    table = compare({k: quick_fit(m, events) for k, m in models.items()}, progress=False)
    grid = np.linspace(-2.5, 2.5, 25)
    pasts = [mm.Events(events.times[:count], 0) for count in range(6, 31)]
    curves = {
        kind: np.array(
            [[m.log_likelihood(p, {"excitation": np.exp(x)}) for x in grid] for p in pasts]
        )
        for kind, m in models.items()
    }
    for kind, curve in curves.items():
        posterior = curve[:-1] + norm.logpdf(grid, 0, 0.5)
        steps = logsumexp(posterior + np.diff(curves["exact"], axis=0), 1) - logsumexp(posterior, 1)
        assert_close(table.loc[kind], steps.sum(), 0.1)
    assert "variational bound" in table.loc["variational", "notes"]
    assert (curves["exact"] - curves["variational"])[-1].min() > 1
