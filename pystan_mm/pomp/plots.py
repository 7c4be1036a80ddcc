"""Plots of a state-space fit. Each takes a fit and optionally the axes, and returns the axes."""

from typing import Any

import numpy as np

from pystan_mm.core import Axes, Floats, InputError, one_of
from pystan_mm.data import Contents, Series, from_contents
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span
from pystan_mm.pomp.bridging import bridged_parts
from pystan_mm.pomp.filters.forecasting import future_times
from pystan_mm.pomp.fit import Fit

__all__ = ["forecast", "states"]
_COLOR = style.STATE_COLORS[0]


def states(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    part: str | None = None,
    start: Any = None,
    end: Any = None,
    prob: float = 0.95,
) -> "Axes":
    """The data, and the band of their hidden mean or rate.

    The band widens across a long gap in the data. An ``SDE``'s is left empty there.

    Parameters
    ----------
    part : str, optional
        Show instead what this part, such as "level", adds to the signal.
    start, end : number or date, optional
        Show only this stretch.
    """
    _check(fit, ax)
    composition, span = fit._steps.composition, _span(fit).cut(start, end)
    prob = checked_prob(prob)
    if part is not None:
        one_of(part, "part", tuple(composition.names))
    times, parts = bridged_parts(fit, span.start, span.end)
    first, last = np.searchsorted(times, [span.start, span.end])
    near = slice(max(first - 1, 0), last + 1)
    if part is None:
        draws = composition.observation.mean(parts[:, near].sum(axis=2))
    else:
        draws = parts[:, near, composition.names.index(part)]
    lower, upper = central_interval(draws, prob)
    table = {"mean": draws.mean(axis=0), "lower": lower, "upper": upper}
    ax = style.axes(ax, style.WIDE)
    if part is None:
        _data(fit, span, ax)
    else:
        ax.set_ylabel(f"{part}, in the {composition.observation.link}", **style.LITERAL)
    _band(ax, span, times[near], table, "posterior mean", f"{style.percent(prob)} band")
    return ax


def forecast(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    horizon: Any = None,
    prob: float = 0.95,
    seed: int | None = None,
) -> "Axes":
    """The latest data, and ``Fit.forecast`` over ``horizon``: by default a fifth of their span."""
    _check(fit, ax)
    whole = _span(fit)
    horizon = (whole.end - whole.start) / 5 if horizon is None else horizon
    future = future_times(fit._steps.scale, whole.end, horizon, None, None)
    future = np.linspace(whole.end, future[-1], 400)
    table = fit.forecast(times=future, seed=seed).summary(prob)
    start = max(whole.start, 3 * whole.end - 2 * future[-1])
    span = Span(whole.events, None, "", start, future[-1])
    ax = style.axes(ax, style.WIDE)
    _data(fit, span, ax)
    if not isinstance(fit.data, Series):
        # Events have no height, so their fitted rate leads up to its forecast.
        recent = fit._steps.times >= span.start
        x, rate = span.x(fit._steps.times[recent]), fit.states()["mean"][recent]
        ax.plot(x, rate, color=style.MUTED, lw=1.1, label="fitted rate")
    _band(ax, span, future, table, "forecast", f"{style.percent(prob)} interval")
    ax.axvline(span.x(future)[0], color=style.MUTED, linewidth=0.7, linestyle=":")
    return ax


def _check(fit: Any, ax: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"This plot needs the fit of a pomp model, not {type(fit).__name__}. See mm.plots."
        )
    style.check_axes(ax)


def _span(fit: Fit) -> Span:
    steps = fit._steps
    times = from_contents(Contents(fit.data.times, None, None, {}, steps.scale))
    return Span(times, None, "", steps.times[0], steps.times[-1])


def _data(fit: Fit, span: Span, ax: "Axes") -> None:
    x, data = span.x(span.times), fit.data
    faint: dict[str, Any] = {"color": style.MUTED, "mew": 0.5}
    if isinstance(data, Series):
        size = 3 if len(x) < 500 else 1.5
        ax.plot(x, data.values[span.rows], ".", ms=size, label="values", zorder=1, **faint)
        ax.set_ylabel("Value")
    else:
        place = ax.get_xaxis_transform()
        ax.plot(x, np.full(len(x), 0.02), "|", transform=place, label="events", **faint)
        ax.set_ylabel(f"Events per {data.unit or 'unit of time'}", **style.LITERAL)


def _band(ax: "Axes", span: Span, times: Floats, table: Any, line: str, band: str) -> None:
    """Draw the mean and its band, and then label the axis and the legend."""
    x = span.x(times)
    ax.plot(x, table["mean"], color=_COLOR, lw=1.1, label=line)
    ax.fill_between(x, table["lower"], table["upper"], color=_COLOR, alpha=0.25, lw=0, label=band)
    span.label_axis(ax)
    style.legend(ax)
