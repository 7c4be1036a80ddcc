"""Plots of a state-space fit. Each takes a fit and optionally the axes, and returns the axes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import one_of
from pystan_mm.data.events import Contents, from_contents
from pystan_mm.data.series import Series
from pystan_mm.plots import style
from pystan_mm.plots.span import Span
from pystan_mm.pomp.fit import Fit
from pystan_mm.pomp.forecasting import future_times
from pystan_mm.pomp.paths import shown_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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

    Parameters
    ----------
    part : str, optional
        Show instead what this part, such as "level", adds to the signal.
    start, end : number or date, optional
        Show only this stretch.
    """
    _check(fit, ax)
    structure, span = fit._steps.structure, _span(fit).cut(start, end)
    table = fit.states(prob=prob)
    if part is not None:
        one_of(part, "part", tuple(structure.names))
        table = table[[part, f"{part}_lower", f"{part}_upper"]].set_axis(
            ["mean", "lower", "upper"], axis=1
        )
    ax = style.axes(ax, style.WIDE)
    if part is None:
        _data(fit, span, ax)
    else:
        ax.set_ylabel(f"{part}, in the {structure.observation.link}", **style.LITERAL)
    times = fit._steps.times[shown_rows(fit._steps)]
    near = slice(
        max(np.searchsorted(times, span.start) - 1, 0), np.searchsorted(times, span.end) + 1
    )
    _band(
        ax, span.x(times[near]), table.iloc[near], "posterior mean", f"{style.percent(prob)} band"
    )
    span.label_axis(ax)
    style.legend(ax)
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
    span = Span(
        whole.events, None, "", max(whole.start, 3 * whole.end - 2 * future[-1]), future[-1]
    )
    ax = style.axes(ax, style.WIDE)
    _data(fit, span, ax)
    if not isinstance(fit.data, Series):
        # Events have no height, so their fitted rate leads up to its forecast.
        recent = fit._steps.times >= span.start
        rate = fit.states()["mean"][recent]
        ax.plot(
            span.x(fit._steps.times[recent]), rate, color=style.MUTED, lw=1.1, label="fitted rate"
        )
    _band(ax, span.x(future), table, "forecast", f"{style.percent(prob)} interval")
    ax.axvline(span.x(future)[0], color=style.MUTED, linewidth=0.7, linestyle=":")
    span.label_axis(ax)
    style.legend(ax)
    return ax


def _check(fit: Any, ax: Any) -> None:
    from matplotlib.axes import Axes

    if not isinstance(fit, Fit):
        raise InputError(
            f"This plot needs the fit of a pomp model, not {type(fit).__name__}. See mm.plots."
        )
    if not isinstance(ax, Axes | None):
        raise InputError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. Give options by name."
        )


def _span(fit: Fit) -> Span:
    steps = fit._steps
    times = from_contents(Contents(fit.data.times, None, None, {}, steps.scale))
    return Span(times, None, "", steps.times[0], steps.times[-1])


def _data(fit: Fit, span: Span, ax: "Axes") -> None:
    x, data = span.x(span.times), fit.data
    if isinstance(data, Series):
        size = 3 if len(x) < 500 else 1.5
        ax.plot(
            x,
            data.values[span.rows],
            ".",
            color=style.MUTED,
            ms=size,
            mew=0.5,
            label="values",
            zorder=1,
        )
        ax.set_ylabel("Value")
    else:
        place = ax.get_xaxis_transform()
        ax.plot(
            x,
            np.full(len(x), 0.02),
            "|",
            color=style.MUTED,
            mew=0.5,
            transform=place,
            label="events",
        )
        ax.set_ylabel(f"Events per {data.unit or 'unit of time'}", **style.LITERAL)


def _band(ax: "Axes", x: Floats, table: Any, line: str, band: str) -> None:
    ax.plot(x, table["mean"], color=_COLOR, lw=1.1, label=line)
    ax.fill_between(x, table["lower"], table["upper"], color=_COLOR, alpha=0.25, lw=0, label=band)
