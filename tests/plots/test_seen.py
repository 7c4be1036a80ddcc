"""Counts, visits and death."""

import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm import plots
from tests.fits import known
from tests.plots import fitted
from tests.plots.test_mixtures import masses
from tests.plots.test_timecourse import heights, labelled, ticks


def test_counts_are_steps_of_the_observed_rate_with_unobserved_bins_empty(ax):
    fit = fitted.binned()
    plots.intensity(fit, ax, start=1.5)
    observed = labelled(ax.patches, "observed").get_data()
    assert list(observed.edges) == [1, 2, 4, 6, 7, 8]
    np.testing.assert_array_equal(observed.values, [0, np.nan, 4.5, 3, 0])
    mean = labelled(ax.patches, "posterior mean").get_data().values
    assert mean == pytest.approx(fit.intensity([1.5, 3, 5, 6.5, 7.5])["mean"].to_numpy())
    assert not ticks(ax)


def test_each_observed_bin_has_the_colour_of_its_state(ax):
    plots.states(fitted.binned(), ax)
    table = fitted.binned().states()
    for state, patch in enumerate(ax.patches):
        drawn = ~np.isnan(patch.get_data().values)
        assert list(drawn) == list((table.state == state) & table["count"].notna())
    assert len(ax.patches) == 2
    assert not ticks(ax)


def test_the_count_so_far_adds_up_the_bins_and_breaks_where_one_is_missing(ax):
    plots.counts(fitted.binned(), ax, start=1)
    totals = labelled(ax.lines, "observed").get_ydata()
    np.testing.assert_array_equal(totals, [1, 1, np.nan, 1, 10, 13, 13])


def test_very_many_bins_are_merged_without_diluting_the_rate(ax):
    counts = np.where(np.arange(3000) % 3, 2.0, np.nan)
    fit = known.known_fit(mm.Poisson(), mm.Counts(counts, np.arange(3001) / 2), {"rate": [3.0]})
    plots.intensity(fit, ax)
    observed, mean = (patch.get_data().values for patch in ax.patches)
    assert observed == pytest.approx([4] * 150)
    assert mean == pytest.approx([3] * 150)


def test_the_forecast_of_counts_is_by_bin(ax):
    plots.forecast(fitted.binned(), ax, horizon=3, prob=0.8, draws=200)
    table = fitted.binned().forecast(3, draws=200).binned(1, 0.8)
    band = labelled(ax.patches, "80%").get_data()
    assert list(band.edges) == [8, 9, 10, 11]
    assert (list(band.baseline), list(band.values)) == (list(table.lower), list(table.upper))


@pytest.mark.parametrize("family", [mm.CTHMM, mm.MMMPP])
def test_a_death_is_no_event_and_ends_the_axis(family, ax):
    plots.states(fitted.mortal(family), ax)
    assert sorted(time for row in ticks(ax).values() for time in row) == [0, 1, 2]
    assert list(labelled(ax.lines, "death").get_xdata()) == [3.5]
    assert ax.get_xlim() == (0, 3.5)


def test_the_forecast_of_visits_stacks_the_states_up_to_survival(ax):
    plots.forecast(fitted.mortal(), ax, horizon=2, draws=10)
    table = fitted.mortal().forecast(2, window="lived", draws=10).states
    assert labelled(ax.lines, "survival").get_ydata() == pytest.approx(table.survival.to_numpy())
    assert heights(ax.collections[-1], 6).max() == pytest.approx(table.p_1.iloc[-1])
    assert ax.get_xlabel().endswith("window lived")


def test_the_forecast_of_events_gives_survival_too(ax):
    plots.forecast(fitted.mortal(mm.MMMPP), ax, horizon=2, draws=10)
    alive = fitted.mortal(mm.MMMPP).forecast(2, window="lived", draws=10).states.survival.iloc[-1]
    assert labelled(ax.lines, "survival").get_label() == f"survival: {alive:.0%} at the end"


def test_the_marks_of_visits_are_weighted_by_the_states_at_those_alive(ax):
    plots.marks(fitted.mortal(), ax)
    share = fitted.mortal().states().query("time != 3.5").p_1.mean()
    peak = labelled(ax.lines, "state 1").get_ydata().max()
    assert peak == pytest.approx(share / (0.7 * np.sqrt(2 * np.pi)), rel=1e-3)
    assert sum(masses(ax)) < 1


@pytest.mark.parametrize(
    ("fit", "name", "options", "message"),
    [
        (fitted.mortal, "counts", {}, "Use plots.states"),
        (fitted.mortal, "intensity", {}, "Use plots.states"),
        (fitted.mortal, "kernel", {}, "Use plots.states"),
        (fitted.mortal, "predictive", {}, "Use check"),
        (fitted.mortal, "forecast", {"window": "died"}, "ends in death"),
        (lambda: fitted.mortal().with_data(fitted.SUBJECTS["died"]), "forecast", {}, "with_data"),
        (fitted.mortal, "residuals", {"mark": "age"}, "no mark 'age'"),
        (fitted.binned, "marks", {}, "Use plots.intensity"),
        (fitted.binned, "intensity", {"log": "yes"}, "True or False"),
        (fitted.binned, "ranks", {}, "has one"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_a_cure(fit, name, options, message):
    with pytest.raises(mm.InputError, match=message):
        getattr(plots, name)(fit(), **options)
