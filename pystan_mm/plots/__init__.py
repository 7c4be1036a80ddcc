"""Plots of a fit, with matplotlib.

Each takes a fit and optionally the axes to draw on, and returns the axes. A state has the same
colour, ``STATE_COLORS[state]``, in all of them. Time is shown as the events gave it: dates in
their zone, or numbers in their unit. Importing this package does not import matplotlib.
"""

from pystan_mm.plots.checks import predictive, residuals
from pystan_mm.plots.factors import effects
from pystan_mm.plots.forecasts import forecast
from pystan_mm.plots.forest import groups
from pystan_mm.plots.kernels import kernel
from pystan_mm.plots.mixtures import marks
from pystan_mm.plots.parameters import posterior, ranks
from pystan_mm.plots.quantiles import ks, qq
from pystan_mm.plots.style import STATE_COLORS
from pystan_mm.plots.timecourse import counts, intensity, states
from pystan_mm.plots.types import branching, raster

__all__ = [
    "STATE_COLORS",
    "branching",
    "counts",
    "effects",
    "forecast",
    "groups",
    "intensity",
    "kernel",
    "ks",
    "marks",
    "posterior",
    "predictive",
    "qq",
    "ranks",
    "raster",
    "residuals",
    "states",
]
