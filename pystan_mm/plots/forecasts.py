"""What follows a window: the count so far, the counts in bins, or the hidden state of a subject."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import Axes, Floats, InputError
from pystan_mm.data.counts import regular_edges
from pystan_mm.events.fit import Fit
from pystan_mm.events.posterior.forecasting import Forecast
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span
from pystan_mm.plots.timecourse import draw_count, probability_band, stack, steps

_DEFAULT_SHARE, _DEFAULT_EVENTS = 0.2, 200
_FEWEST_BINS, _MOST_BINS, _EVENTS_IN_BINS = 3, 30, 10_000
_FUTURES, _FEWEST_FUTURES, _SIMULATED_EVENTS = 2000, 200, 2_000_000
_HORIZONS_OF_HISTORY = 1.5
_MEDIAN: dict[str, Any] = {"color": style.INK, "linewidth": 1.2, "linestyle": (0, (4, 2))}


def forecast(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    horizon: Any = None,
    window: Hashable = None,
    prob: float = 0.95,
    seed: int | None = None,
    draws: int | None = None,
) -> "Axes":
    """The recent count, and the fan of ``Fit.forecast`` from the window's end.

    The legend gives the number of further events within the whole horizon. Of counts, it shows
    the count in each bin to come, at the bins' median width. Of visits, it shows the states'
    probabilities. With death it shows those too, and their sum is the probability of survival.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    horizon : number or duration, optional
        How far to look ahead. By default a fifth of the window, or the mean time for 200 events
        if that is shorter. For counts it is from 3 to 30 bins, and for visits the median length of
        the windows.
    window : optional
        The key or position of the window to continue; by default the first that does not end in
        death.
    prob : float
        The probability that the outer band holds at each time. The inner one holds 50%.
    seed : int, optional
        The seed of the simulation; the fit's by default.
    draws : int, optional
        The number of futures. By default 2,000, or as few as 200 where the counts are large.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    prob, structure = checked_prob(prob), fit._likelihood.structure
    span = Span.of(fit, first_living(fit) if window is None else window)
    if window is None and span.death is not None:
        raise InputError(
            "Every window ends in death, so nothing follows. To forecast for a living subject, "
            "use fit.with_data."
        )
    if horizon is None:
        horizon = _default_horizon(fit, span)
    draws = _default_futures(span) if draws is None else draws
    ahead = fit.forecast(horizon, window=span.label, seed=seed, draws=draws)
    history = _HORIZONS_OF_HISTORY * ahead.horizon * (2 if span.is_binned else 1)
    recent = replace(span, start=max(span.start, span.end - history))

    ax = style.axes(ax, style.WIDE)
    if structure.visits:
        if recent.end > recent.start:
            probability_band(fit, recent, ax, 0, 1)
        _states(ax, recent, ahead, 0, 1, named=recent.end == recent.start)
        ax.set(ylim=(0, 1), ylabel="Probability")
    elif span.is_binned:
        _bins(ax, recent, ahead, prob, _width(span))
    else:
        low, high = _fan(ax, recent, ahead, prob)
        if structure.death is not None:
            height = max(high - low, 1)
            _states(ax, recent, ahead, low - 0.3 * height, low - 0.05 * height, named=True)
            ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.axvline(span.x(ahead.times)[0], color=style.INK, linewidth=0.8, linestyle=":")
    replace(recent, end=ahead.times[-1]).label_axis(ax)
    style.legend(ax)
    return ax


def first_living(fit: Fit) -> Hashable:
    """The first window that does not end in death; the first of all if every one does."""
    dies, labels = fit._likelihood.timeline.dies, fit._data.labels
    if dies is None:
        return labels[0]
    deaths = np.bincount(fit._view(None).step_window, dies, len(labels))
    return labels[int(deaths.argmin())]


def _width(span: Span) -> float:
    edges, counts = span.bins
    widths = np.diff(edges)
    return float(np.median(widths if np.isnan(counts).all() else widths[~np.isnan(counts)]))


def _usual_count(span: Span) -> float:
    counts = span.bins[1]
    return max(float(np.nansum(counts)) / max(int(np.isfinite(counts).sum()), 1), 1.0)


def _default_horizon(fit: Fit, span: Span) -> float:
    lengths = np.diff(fit._view(None).spans).ravel()
    if fit._likelihood.structure.visits and lengths.any():
        return float(np.median(lengths[lengths > 0]))
    if span.is_binned:
        bins = min(_DEFAULT_SHARE * len(span.events), _EVENTS_IN_BINS / _usual_count(span))
        return _width(span) * int(np.clip(bins, _FEWEST_BINS, _MOST_BINS))
    if span.death is None:
        span = span.cut(None, None)
    return min(_DEFAULT_SHARE, _DEFAULT_EVENTS / max(len(span.events), 1)) * (span.end - span.start)


def _default_futures(span: Span) -> int:
    events = _MOST_BINS * _usual_count(span) if span.is_binned else 1
    return int(np.clip(_SIMULATED_EVENTS // events, _FEWEST_FUTURES, _FUTURES))


def _fan(ax: "Axes", recent: Span, ahead: Forecast, prob: float) -> tuple[float, float]:
    """Draw the count and its fan, and return the lowest and the highest that they reach."""
    first, total = draw_count(recent, ax)
    x, median = recent.x(ahead.times), np.median(ahead.cumulative, axis=0)
    ax.plot(x, total + median, label=f"median: {median[-1]:,.0f} more", **_MEDIAN)
    top = 0.0
    for level, color in zip(sorted({prob, 0.5})[::-1], (style.PALE, style.GREY), strict=False):
        low, high = central_interval(ahead.cumulative, level)
        label, top = (
            f"{style.percent(level)}: {low[-1]:,.0f} to {high[-1]:,.0f}",
            max(top, high[-1]),
        )
        ax.fill_between(x, total + low, total + high, color=color, linewidth=0, label=label)
    ax.set_ylabel("Events so far")
    style.count_ticks(ax)
    return first, total + top


def _bins(ax: "Axes", recent: Span, ahead: Forecast, prob: float, width: float) -> None:
    """A bin of another width has its count scaled to this one."""
    observed = width * recent.observed_rates()
    steps(recent, ax, observed, baseline=None, color=style.INK, linewidth=1.2, label="observed")
    edges, table = regular_edges(0, ahead.horizon, width), ahead.binned(width, prob)
    x, scale = recent.x(ahead.start + edges), width / np.diff(edges)
    median, lower, upper = scale * table[["median", "lower", "upper"]].to_numpy().T
    ax.stairs(median, x, baseline=None, label="median", zorder=2, **_MEDIAN)
    label = f"{style.percent(prob)} interval of each bin"
    ax.stairs(upper, x, baseline=lower, fill=True, color=style.PALE, label=label)
    unit = recent.events.unit
    per = f"bin of {width:.3g}" + (f" {style.plural(unit)}" if unit else "")
    ax.set_ylabel(f"Events per {unit if unit and np.isclose(width, 1) else per}", **style.LITERAL)
    ax.set_ylim(0, 1.05 * np.nanmax(observed, initial=max(upper.max(), 1)))
    style.count_ticks(ax)


def _states(
    ax: "Axes", span: Span, ahead: Forecast, bottom: float, top: float, named: bool
) -> None:
    table, x = ahead.states, span.x(ahead.times)
    probs: Floats = table.filter(regex="^p_").to_numpy()
    stack(ax, x, probs, bottom, top, named)
    if "survival" in table:
        alive = table["survival"].to_numpy()
        label = f"survival: {alive[-1]:.0%} at the end"
        ax.plot(x, bottom + (top - bottom) * alive, color=style.INK, linewidth=1.3, label=label)
