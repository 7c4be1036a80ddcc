"""The forecast as a fan of cumulative counts that continues the observed ones."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.events.fit import Fit
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span
from pystan_mm.plots.timecourse import draw_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULT_SHARE, _DEFAULT_EVENTS = 0.2, 200
_HORIZONS_OF_HISTORY = 1.5


def forecast(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    horizon: Any = None,
    window: Hashable = None,
    prob: float = 0.95,
    seed: int | None = None,
) -> "Axes":
    """The recent count, and the fan of ``Fit.forecast`` from the window's end.

    The legend gives the number of further events within the whole horizon.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    horizon : number or duration, optional
        How far to look ahead. By default a fifth of the window, or the mean time for 200 events
        if that is shorter.
    window : optional
        The key or position of the window to continue; the first by default.
    prob : float
        The probability that the outer band holds at each time. The inner one holds 50%.
    seed : int, optional
        The seed of the simulation; the fit's by default.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    prob, span = checked_prob(prob), Span.of(fit, window)
    if horizon is None:
        span = span.cut(None, None)
        share = min(_DEFAULT_SHARE, _DEFAULT_EVENTS / max(len(span.events), 1))
        horizon = share * (span.end - span.start)
    ahead = fit.forecast(horizon, window=span.label, seed=seed)
    recent = replace(span, start=max(span.start, span.end - _HORIZONS_OF_HISTORY * ahead.horizon))

    ax = style.axes(ax, style.WIDE)
    total = draw_count(recent, ax)[1]
    x, median = span.x(ahead.times), np.median(ahead.cumulative, axis=0)
    label = f"median: {median[-1]:,.0f} more"
    ax.plot(x, total + median, color=style.INK, lw=1.2, linestyle=(0, (4, 2)), label=label)
    for level, color in zip(sorted({prob, 0.5})[::-1], (style.PALE, "#aab1bc"), strict=False):
        low, high = central_interval(ahead.cumulative, level)
        label = f"{style.percent(level)}: {low[-1]:,.0f} to {high[-1]:,.0f}"
        ax.fill_between(x, total + low, total + high, color=color, linewidth=0, label=label)
    ax.axvline(x[0], color=style.MUTED, linewidth=0.7, linestyle=":")
    ax.set_ylabel("Events so far")
    style.count_ticks(ax)
    replace(recent, end=ahead.times[-1]).label_axis(ax)
    style.legend(ax)
    return ax
