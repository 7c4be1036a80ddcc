import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pystan_mm as mm
from pystan_mm.events.posterior.predictive import prior_predictive
from tests.fits.known import EVENTS, HAWKES, MMPP, known_fit


def test_statistics_of_regular_events_and_of_poisson_replicates():
    events = mm.Events(np.arange(0.25, 500, 0.5), 0, 500)
    check = known_fit(mm.Poisson(), events, {"rate": 2}).predictive(300)
    table = check.summary(0.9)
    assert (check.fano_width, table.observed.tolist()) == (5, [1000, 0.5, 0.5, 0.5, 0])
    medians = [1000, *stats.expon.ppf([0.1, 0.5, 0.9], scale=0.5), 1]
    np.testing.assert_allclose(table["median"], medians, rtol=0.03)
    assert table.loc["count", ["lower", "upper"]].tolist() == pytest.approx([948, 1052], abs=10)
    assert table.tail_prob.tolist() == pytest.approx([0.5, 0, 0, 0, 0], abs=0.07)


def test_the_fano_factor_tells_the_true_model_from_a_poisson_one():
    events = mm.MMPP().simulate(MMPP, 400, seed=1).events
    right = known_fit(mm.MMPP(), events, MMPP).predictive()
    wrong = known_fit(mm.Poisson(), events, {"rate": len(events) / 400}).predictive()
    assert right.summary().tail_prob.min() > 0.01
    assert wrong.summary().tail_prob["fano"] == 0
    assert "fano" in repr(wrong).splitlines()[-1]


def test_replicates_have_the_form_the_dates_and_the_marks_of_the_events():
    marks = {"unused": [1, 2], "kind": ["x", "y"]}
    windows = {
        "a": mm.Events(["2024-01-01", "2024-01-09"], marks=marks, unit="day"),
        "b": mm.Events([], "2024-02-01", "2024-02-02", unit="day"),
    }
    model = mm.MMMPP(marks={"kind": mm.marks.Categorical()})
    params = MMPP | {"kind_probs": [[0.5, 0.5], [0.1, 0.9]]}
    check = known_fit(model, windows, params).predictive(20)
    assert [len(e["a"]) + len(e["b"]) for e in check.events] == check.statistics["count"].tolist()
    last = check.events[-1]
    assert last == check.events[10:][9]
    assert last["a"].clock(last["a"].times[0]) == pd.Timestamp("2024-01-01")
    assert set(last["a"].marks) == {"x", "y"}
    assert np.isfinite(model.log_likelihood(last, params))


def test_a_first_event_without_a_start_is_kept_and_excites():
    fit = known_fit(mm.Hawkes(), mm.Events([3.0], end=60), HAWKES | {"rate": 1e-9})
    counts = fit.predictive(1000).statistics["count"]
    assert counts.mean() == pytest.approx(1 / (1 - 0.6), abs=3 * stats.sem(counts))


def test_a_gamma_prior_gives_negative_binomial_counts():
    model = mm.Poisson(priors={"rate": mm.priors.Gamma(3, 2)})
    counts = prior_predictive(model._structure, EVENTS, draws=1000, seed=1).statistics["count"]
    expected = 1000 * np.diff([0, *stats.nbinom.cdf([2, 5, 8, 14], 3, 2 / 7), 1])
    assert stats.chisquare(np.histogram(counts, [0, 3, 6, 9, 15, 999])[0], expected).pvalue > 0.01


def test_runaways_are_counted_and_reported():
    fit = known_fit(mm.Hawkes(), mm.Events([1], 0, 500), HAWKES, HAWKES | {"excitation": 4})
    check = fit.predictive(4, max_events=5000)
    assert check.runaway.tolist() == [False, False, True, True]
    assert check.events[3] is None
    assert check.summary().loc["count", "upper"] == np.inf
    assert check.summary().loc["fano", "draws"] == 2
    assert "2 draws passed max_events (5,000)" in repr(check)
