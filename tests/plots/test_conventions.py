import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pystan_mm as mm
from pystan_mm import plots
from tests.plots import fitted

UNMARKED = ["states", "counts", "intensity", "ks", "qq", "posterior", "forecast"]


def test_importing_loads_no_matplotlib():
    code = "import sys, pystan_mm.plots, pystan_mm.report; print('matplotlib' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "False"


@pytest.mark.parametrize("name", UNMARKED)
@pytest.mark.parametrize("fit", [fitted.constant, fitted.dated])
def test_a_plot_draws_on_the_given_axes_and_touches_nothing_else(name, fit, ax):
    settings, figures = matplotlib.rcParams.copy(), plt.get_fignums()
    assert getattr(plots, name)(fit(), ax=ax) is ax
    assert all(panel.has_data() for panel in ax.child_axes or [ax])
    assert plt.get_fignums() == figures
    assert all(matplotlib.rcParams[k] == settings[k] for k in settings if k != "backend")


def test_without_axes_a_plot_opens_a_figure():
    plt.switch_backend("agg")
    ax = plots.qq(fitted.constant())
    assert plt.gcf() is ax.figure
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("forecast", {"ax": 10}, "ax must be one matplotlib Axes"),
        ("states", {"window": "night"}, "night"),
        ("ks", {"window": "night"}, "night"),
        ("qq", {"prob": 95}, "between 0 and 1"),
        ("counts", {"start": 50, "end": 20}, "in order and within the window, 0 to 100"),
        ("intensity", {"end": 101}, "within the window"),
        ("states", {"start": "2024-01-01"}, "plain numbers"),
        ("marks", {}, "no marks"),
        ("posterior", {"parameters": "decay"}, "Choose from rate"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(name, options, message):
    figures = plt.get_fignums()
    with pytest.raises(mm.InputError, match=message):
        getattr(plots, name)(fitted.constant(), **options)
    assert plt.get_fignums() == figures


def test_events_are_not_a_fit():
    with pytest.raises(mm.InputError, match="needs a Fit, not Events"):
        plots.states(mm.Events([1, 2]))


def test_every_state_that_a_model_can_have_has_its_own_colour():
    from pystan_mm.events.program.limits import MAX_STATES

    assert len(set(plots.STATE_COLORS)) == MAX_STATES
