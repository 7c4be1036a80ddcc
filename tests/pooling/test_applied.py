"""``new_group`` against quadrature and conjugate laws; what applied fits say, and their files."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special, stats

import pystan_mm as mm
from pystan_mm.terms import Covariates, Seasonal
from tests.pooling import fitted

DOSES = pd.DataFrame(
    [(label, t, int(t == 5 * k)) for k, label in enumerate("abc") for t in range(0, 25, 5)],
    columns=["patient", "time", "dose"],
)
# For 1,000 independent draws the distance stays below 0.07 in 9,999 of 10,000 runs.
DISTANCE = 0.1


def evenly(count, end=10, mark=None):
    marks = None if mark is None else np.full(count, mark)
    return mm.Events(np.linspace(0, end, count + 2)[1:-1], 0, end, marks=marks)


def draws_of(fit, name):
    return fit.idata.posterior[name].values.ravel()


def history(label):
    return DOSES[DOSES["patient"] == label].drop(columns="patient")


@cache
def with_counts_as_marks():
    """The rates have a population, and each group has a mean of its marks that is its own."""
    model = mm.Poisson(marks=mm.marks.Poisson(), priors={"mark_mean": mm.priors.Gamma(2, 1)})
    groups = [evenly(count, mark=1) for count in (10, 16, 20, 30, 45)]
    return fitted.quick(mm.Pooled(model, {"mark_mean": "separate"}), groups, 1000)


@cache
def dosed():
    model = mm.Poisson(rate=Seasonal(4) + Covariates(DOSES, group="patient"))
    groups = {"a": evenly(12), "b": evenly(20), "c": evenly(30)}
    return fitted.quick(mm.Pooled(model, {"dose": "shared"}), groups, 20, warmup=40)


def levels_of_the_rates(fit, new, count, time):
    """Where each new rate lies in its posterior under the population of the same draw."""
    median, spread = (draws_of(fit, f"rate_{name}")[:, None] for name in ("median", "spread"))
    z = np.linspace(-9, 9, 3001)
    rates = median * np.exp(spread * z)
    weights = special.softmax(-(z**2) / 2 + count * np.log(rates) - time * rates, axis=1)
    return (weights * (rates <= draws_of(new, "rate")[:, None])).sum(axis=1)


@pytest.mark.parametrize(
    ("count", "time"),
    [(3, 0.5), *(pytest.param(*case, marks=pytest.mark.slow) for case in [(0, 2), (60, 10)])],
)
def test_a_new_group_has_the_posterior_of_its_population_and_its_own_prior(count, time):
    fit = with_counts_as_marks()
    new = fit.new_group(evenly(count, time, mark=4))
    levels = levels_of_the_rates(fit, new, count, time)
    assert stats.kstest(levels, "uniform").statistic < DISTANCE
    conjugate = stats.gamma(2 + 4 * count, scale=1 / (1 + count))
    assert stats.kstest(draws_of(new, "mark_mean"), conjugate.cdf).statistic < DISTANCE


def test_a_new_group_without_events_has_its_population_and_its_prior():
    fit = with_counts_as_marks()
    new = fit.new_group()
    assert stats.kstest(levels_of_the_rates(fit, new, 0, 0), "uniform").statistic < DISTANCE
    assert stats.kstest(draws_of(new, "mark_mean"), stats.gamma(2).cdf).statistic < DISTANCE
    with pytest.raises(mm.InputError, match=r"give plots\.forecast a horizon"):
        mm.plots.forecast(new, Figure().subplots())


APPLIED = {
    "other data, and applied to 7 events in 1 group": lambda fit: fit.with_data({"c": evenly(7)}),
    "other data, and applied to 20 events of group b": lambda fit: fit.group("b").with_data(
        covariates=history("a")
    ),
    "other groups, and updated by 1 event of a new group": lambda fit: fit.new_group(
        evenly(1), history("b")
    ),
    "other groups, and updated by 0 events of a new group": lambda fit: fit.new_group(
        covariates=history("b")
    ),
    # Its window begins at another phase of the season than the fitted ones did.
    "other data, and applied to 2 events of a new group": lambda fit: fit.new_group(
        covariates=history("b")
    ).with_data(mm.Events([4, 6], 3, 7)),
}


@pytest.mark.parametrize("words", APPLIED)
@pytest.mark.slow
def test_an_applied_fit_says_what_it_is_and_comes_back_from_its_file(words, tmp_path):
    fit = APPLIED[words](dosed())
    fit.save(tmp_path / "fit.nc")
    loaded = mm.load(tmp_path / "fit.nc")
    assert f"Poisson fitted to {words}\n1 chain of 20 draws" in repr(loaded)
    assert (type(loaded), loaded.model, loaded.events) == (type(fit), fit.model, fit.events)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    before, after = (each.forecast(6, draws=40).cumulative for each in (fit, loaded))
    assert before.any()
    np.testing.assert_array_equal(after, before)


def test_one_group_takes_its_own_rows_from_a_frame_of_all():
    fit, swapped = (
        dosed(),
        DOSES.assign(patient=DOSES["patient"].map(dict(zip("abc", "bca", strict=True)))),
    )
    effects = fit.group("b").with_data(covariates=swapped).effects([2, 7])
    factor = np.median(np.exp(draws_of(fit, "dose")))
    assert list(effects.loc[effects["term"] == "dose", "median"]) == pytest.approx([factor, 1])
    with pytest.raises(mm.InputError, match="that group alone"):
        fit.new_group(covariates=DOSES)


def test_the_plot_of_a_term_names_the_group_and_leaves_out_a_step_at_the_end():
    """The dose of c begins at 10, just where its window ends."""
    fit = dosed().group("c").with_data()
    ax = mm.plots.effects(fit, Figure().subplots(), term="dose")
    assert ax.get_xlabel() == "Time, group c"
    assert set(ax.lines[0].get_ydata()) == {1}
    assert ax.get_ylim()[1] > 1.05


def test_the_marks_of_one_state_are_no_mixture():
    ax = mm.plots.marks(with_counts_as_marks().group(0), Figure().subplots())
    assert [text.get_text() for text in ax.get_legend().texts] == ["observed", "fitted law"]


@pytest.mark.slow
def test_the_report_of_a_new_group():
    page = mm.report_html(dosed().new_group(evenly(5), history("a")))
    assert "Poisson, fitted to other groups, and updated by 5 events of a new group</h1>" in page
    assert "those of the whole pooled fit" in page
    assert "The dashed line is the prior" not in page
