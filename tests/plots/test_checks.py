import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import pystan_mm as mm
from pystan_mm import plots
from pystan_mm.plots.parameters import rank_shares
from tests.fits import known
from tests.plots import fitted
from tests.plots.test_timecourse import labelled


def test_residuals_stand_at_the_middles_of_their_bins_on_the_users_clock(ax):
    days = pd.date_range(fitted.OPENING, periods=4)
    fit = known.known_fit(mm.Poisson(), mm.Counts([8, None, 2], days, unit="day"), {"rate": [4.0]})
    x, y = labelled(plots.residuals(fit, ax).lines, "residuals").get_data()
    assert x == pytest.approx(dates.date2num(days[0]) + np.array([0.5, 2.5]), abs=1e-6)
    assert y == pytest.approx([2, -1], abs=1e-3)


@pytest.mark.parametrize("family", [mm.CTHMM, mm.MMMPP])
def test_visits_and_models_with_death_show_the_residuals_of_their_mark(family, ax):
    fit = fitted.mortal(family)
    y = labelled(plots.residuals(fit, ax).lines, "residuals").get_ydata()
    assert sorted(y) == sorted(fit.mark_residuals().residual.dropna())
    with pytest.raises(mm.InputError, match="mark_residuals"):
        fit.residuals()


def test_each_predictive_panel_has_the_observed_value_and_the_simulated_interval(ax):
    plots.predictive(fitted.binned(), ax, draws=40, prob=0.8)
    table = fitted.binned().predictive(40).summary(0.8)
    for panel, row in zip(ax.child_axes, table.itertuples(), strict=True):
        assert labelled(panel.lines, "observed").get_xdata()[0] == row.observed
        assert list(labelled(panel.lines, "80%").get_xdata()) == [row.lower, row.upper]


def test_ranks_are_level_unless_a_chain_strays(ax):
    draws = np.random.default_rng(1).normal(size=(2, 4000))
    assert rank_shares(draws) == pytest.approx(np.ones((2, 20)), abs=0.2)
    assert rank_shares(draws + np.array([[0], [99]]))[1].tolist() == [0] * 10 + [2] * 10
    plots.ranks(fitted.plain(), ax, parameters="rate")
    assert [len(panel.patches) for panel in ax.child_axes] == [2, 2]


@pytest.mark.parametrize(
    ("jump", "log", "scale"), [(1, None, "linear"), (90, None, "log"), (90, False, "linear")]
)
def test_the_intensity_turns_logarithmic_where_spikes_hide_the_baseline(jump, log, scale, ax):
    truth = {"rate": [0.5], "excitation": [jump], "decay": [100.0]}
    plots.intensity(known.known_fit(mm.Hawkes(), mm.Events([1, 2, 4], 0, 5), truth), ax, log=log)
    assert ax.get_yscale() == scale
    assert ax.get_ylim()[0] < 0.5 < jump < ax.get_ylim()[1]


@pytest.mark.parametrize("spread", [0.3, 1.5])
def test_bars_respect_rounding_and_the_extremes_are_shown(spread, ax):
    values = np.random.default_rng(1).lognormal(1, spread, 3000).round(1).clip(0.1)
    events = mm.Events(np.arange(3001.0), marks=np.append(values, 4e7))
    truth = {"rate": [1.0], "mark_loc": [1.0], "mark_scale": [spread]}
    plots.marks(known.known_fit(mm.Poisson(marks=mm.marks.LogNormal()), events, truth), ax)
    assert ax.patches[0].get_data().edges * 10 % 1 == pytest.approx(0.5, abs=0.01)
    assert [text.get_text() for text in ax.texts] == ["up to 4e+07 \N{RIGHTWARDS ARROW}"]
    rare = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert max(rare) == pytest.approx(values[values < ax.get_xlim()[1]].max())
