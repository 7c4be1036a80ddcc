import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pystan_mm as mm
from pystan_mm import plots
from tests.plots.fitted import MARKUP, constant
from tests.plots.test_parameters import lines
from tests.pooling import fitted

OF_ONE_GROUP = ["states", "counts", "intensity", "marks", "forecast"]


def intervals(ax):
    """The ends of the first entry's interval in each row, by the row's label."""
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    return dict(zip((text.get_text() for text in ax.get_yticklabels()), ends, strict=True))


def test_separate_groups_show_their_conjugate_intervals_highest_first(ax):
    drawn = intervals(plots.groups(fitted.counted("separate"), ax, prob=0.8))
    assert list(drawn) == ["('a', 2)", MARKUP, "7", "idle"]
    for label, count in fitted.COUNTS.items():
        law = stats.gamma(2 + count, scale=1 / 11)
        assert law.cdf(drawn[str(label)]) == pytest.approx([0.1, 0.9], abs=0.035)
    assert ax.get_xlabel() == "rate[0] (per hour)"


def test_the_population_has_its_median_and_a_new_group(ax):
    fit = fitted.counted()
    drawn, posterior = intervals(plots.groups(fit, ax, prob=0.8)), fit.idata.posterior
    median, spread = (posterior[f"rate_{name}"].values.ravel() for name in ("median", "spread"))
    assert drawn["population median"] == pytest.approx(np.quantile(median, [0.1, 0.9]))
    shares = [stats.lognorm.cdf(end, spread, scale=median).mean() for end in drawn["a new group"]]
    assert shares == pytest.approx([0.1, 0.9], abs=0.025)


@pytest.mark.parametrize(("count", "own_figure"), [(130, True), (130, False), (400, True)])
def test_labels_of_many_groups_never_overlap(count, own_figure):
    import matplotlib.pyplot as plt

    groups = {f"user {k}": mm.Events([], 0, 1 + k) for k in range(count)}
    fit = fitted.quick(mm.Pooled(mm.Poisson()), groups, 5, warmup=5)
    plt.switch_backend("agg")
    ax = plots.groups(fit, None if own_figure else Figure(layout="constrained").add_subplot())
    ax.figure.draw_without_rendering()
    plt.close(ax.figure)
    labels = ax.get_yticklabels()
    places = ax.transData.transform([(1, tick) for tick in ax.get_yticks()])[:, 1]
    assert 6 < labels[0].get_size() < 72 * -np.diff(places).max() / ax.figure.dpi
    assert (len(labels) == count + 2) == (own_figure and count == 130)


def test_categories_that_the_data_gave_have_a_population(ax):
    sides = {"side": list("abcab")}
    groups = [mm.Events(np.arange(5), 0, 5, marks=sides)] * 2
    fit = fitted.quick(mm.Pooled(mm.MMMPP(2, {"side": mm.marks.Categorical()})), groups, 5, 20)
    drawn = intervals(plots.groups(fit, ax, parameter="side_probs[1, 2]"))
    assert list(drawn)[:2] == ["population median", "a new group"]
    assert 0 < np.min(list(drawn.values())) < np.max(list(drawn.values())) < 1
    with pytest.raises(mm.InputError, match="too many entries for one plot"):
        plots.groups(fit, parameter="side_probs")


def test_a_pooled_fit_draws_its_populations_with_their_priors(ax):
    median, spread = plots.posterior(fitted.counted(), ax).child_axes
    assert (median.get_xlabel(), spread.get_xlabel()) == (
        "rate_median[0] (per hour)",
        "rate_spread[0]",
    )
    assert lines(median)["prior"][:, 1] == pytest.approx(1 / 3, rel=1e-3)
    x, density = lines(spread)["prior"].T
    assert density == pytest.approx(stats.halfnorm.pdf(x), rel=1e-3)


def test_a_group_has_a_prior_only_where_no_population_is_one(ax):
    fit = fitted.marked()
    wanted = ["rate[0]", "generator[0, 1]", "mark_scale[0]"]
    pooled, shared, separate = plots.posterior(fit.group(7), ax, parameters=wanted).child_axes
    assert "prior" not in lines(pooled)
    assert "prior" in lines(separate)
    # The default scales with all the groups' events, not with this group's.
    mean_rate = len(fit.states(draws=1, paths=1)) / (6 * 8 + 0.1)
    x, density = lines(shared)["prior"].T
    expected = stats.lognorm.pdf(x, 2, scale=0.1 * mean_rate)
    assert density == pytest.approx(expected * x ** (shared.get_xscale() == "log"), rel=1e-3)


def test_a_group_may_lie_beyond_the_bounds_of_the_medians_prior(ax):
    fit = fitted.counted()
    row = fit.group(("a", 2)).summary().loc["rate[0]"]
    assert row.equals(fit.summary().loc["rate[('a', 2), 0]"])
    assert row["spin_lower"] > 4
    drawn = lines(plots.posterior(fit.group(("a", 2)), ax))["spin"][:, 0]
    assert drawn == pytest.approx([row["spin_lower"], row["spin_upper"]])


def test_ks_and_qq_show_the_gaps_of_the_pooled_check(ax):
    fit = fitted.marked()
    check = fit.check(draws=1)
    assert np.abs(plots.ks(fit, ax).lines[1].get_ydata()).max() == pytest.approx(check.statistic)
    ax.clear()
    assert plots.qq(fit, ax).lines[0].get_ydata() == pytest.approx(np.sort(check.gaps))


@pytest.mark.parametrize("name", [*OF_ONE_GROUP, "ks", "qq", "posterior"])
def test_every_plot_of_a_group_names_it(name, ax):
    options = {"parameters": "rate[0]"} if name == "posterior" else {}
    getattr(plots, name)(fitted.marked().group(MARKUP), ax, **options)
    texts = [ax.get_xlabel(), *(text.get_text() for text in ax.get_legend().texts)]
    assert any(f", group {MARKUP}" in text for text in texts)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in OF_ONE_GROUP),
        ("ks", {"window": 3}),
        ("posterior", {"parameters": "rate[0]"}),
    ],
)
def test_what_needs_one_group_says_so(name, options):
    with pytest.raises(mm.InputError, match=r"fit\.group\(label\)"):
        getattr(plots, name)(fitted.marked(), **options)


def test_mistakes_about_groups():
    for call, message in [
        (lambda: plots.groups(constant()), "whole pooled fit"),
        (lambda: plots.groups(fitted.marked(), parameter="generator"), "Choose from rate"),
        (lambda: plots.groups(fitted.counted("shared")), "Nothing differs"),
        (lambda: plots.posterior(fitted.counted("separate")), "plots.groups"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            call()
