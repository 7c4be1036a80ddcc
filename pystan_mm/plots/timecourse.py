"""Plots along the time axis: the hidden states, the count, its forecast and the intensity.

A page has a few hundred points of width. Where more happens than that, a curve sampled at them
would show noise, so these plots show averages over equal stretches of time, and say so.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import Axes, Floats, Integers
from pystan_mm.events.fit import Fit
from pystan_mm.events.numerics.recursions import smoothed_probs, viterbi
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span

# More events than this cannot be told apart, and are drawn as a density.
_DISTINCT = 2000
_STRETCHES = 150
_GRID, _FINEST_GRID = 800, 60_000
_CORNERS = 4000
_EVENT_DRAWS = 1_000_000
_LEAST_FOR_BAND = 80
_DEFAULT_SHARE, _DEFAULT_EVENTS = 0.2, 200
_HORIZONS_OF_HISTORY = 1.5


def states(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    window: Hashable = None,
    start: Any = None,
    end: Any = None,
) -> "Axes":
    """The events in a row for each decoded state, above a band of the states' probabilities.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    window : optional
        The key or position of the window to show; the first by default.
    start, end : number or date, optional
        Show only this part of the window. Beyond 2,000 events the plot shows averages, so this
        is the way to see single bouts.

    Returns
    -------
    Axes
    """
    from matplotlib.patches import Patch

    style.check_arguments(fit, ax)
    span, count = Span.of(fit, window).cut(start, end), fit.model.states
    decoded = _decoded(fit, span)
    ax = style.axes(ax, style.WIDE)
    probability_band(fit, span, ax, 0, 1)
    row = min(0.2, 0.8 / count)
    for state in range(count):
        bottom = 1.06 + state * row
        rug(span, ax, span.times[decoded == state], bottom, bottom + 0.82 * row, state)
    top = 1.06 + count * row
    ax.set_ylim(0, top)
    ax.set_yticks([0, 0.5, 1, (1.06 + top) / 2], ["0", "0.5", "1", "Events"])
    ax.yaxis.get_major_ticks()[3].tick1line.set_visible(False)
    ax.spines["left"].set_bounds(0, 1)
    ax.set_ylabel("Mean probability" if is_dense(span) else "Probability", y=0.5 / top)
    # The label stands beside the numbers, not beside the longer word above them.
    ax.yaxis.labelpad = -14
    span.label_axis(ax)
    keys = [Patch(color=style.STATE_COLORS[k], label=f"state {k}") for k in range(count)]
    style.legend(ax, keys)
    return ax


def counts(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    window: Hashable = None,
    start: Any = None,
    end: Any = None,
) -> "Axes":
    """The number of events so far, whose slope is the rate, above the states' probabilities.

    Parameters
    ----------
    fit, ax, window, start, end
        As for ``states``. The count runs from the window's start, whichever part is shown.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    span = Span.of(fit, window).cut(start, end)
    ax = style.axes(ax, style.WIDE)
    first, last = _draw_count(span, ax)
    line: dict[str, Any] = {"color": style.MUTED, "linestyle": (0, (4, 3)), "linewidth": 0.9}
    ax.plot(span.x([span.start, span.end]), [first, last], label="constant rate", **line)
    height = max(last - first, 1)
    bottom = first - height * (0.16 if fit.model.states > 1 else 0.02)
    if fit.model.states > 1:
        probability_band(fit, span, ax, bottom, first - 0.04 * height)
    ax.set(ylim=(bottom, first + 1.03 * height), ylabel="Events so far")
    style.count_ticks(ax)
    ax.set_yticks([tick for tick in ax.get_yticks() if first <= tick <= first + height])
    span.label_axis(ax)
    style.legend(ax)
    return ax


def intensity(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    window: Hashable = None,
    start: Any = None,
    end: Any = None,
    prob: float = 0.95,
) -> "Axes":
    """The intensity of ``Fit.intensity`` with its band, above the events.

    Beyond 2,000 events it shows the mean intensity in equal stretches of time beside the rate
    observed in each, and no band: a band for each instant is not one for a stretch's mean.

    Parameters
    ----------
    fit, ax, window, start, end
        As for ``states``.
    prob : float
        The probability that the band holds at each time.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    prob, span = checked_prob(prob), Span.of(fit, window).cut(start, end)
    structure = fit._likelihood.structure
    times = _grid(span, jumps=structure.excites or bool(structure.since_last))
    draws = _draws(span) if is_dense(span) else _draws(span, _LEAST_FOR_BAND)
    table = fit.intensity(times, window=span.label, prob=prob, draws=draws)
    ax = style.axes(ax, style.WIDE)
    if is_dense(span):
        edges = np.linspace(span.start, span.end, _STRETCHES + 1)
        observed = np.histogram(span.times, edges)[0] / np.diff(edges)
        mean = _stretch_means(table["mean"].to_numpy())
        x, top = span.x(edges), max(observed.max(), mean.max())
        ax.stairs(observed, x, fill=True, color=style.PALE, label="observed rate")
        ax.stairs(mean, x, baseline=None, color=style.INK, label="mean intensity in each stretch")
        ax.set_ylim(0, 1.05 * top)
    else:
        x, top, label = span.x(times), table["upper"].max(), f"{style.percent(prob)} band"
        ax.plot(x, table["mean"], color=style.INK, linewidth=1.1, label="posterior mean")
        ax.fill_between(x, table["lower"], table["upper"], color=style.PALE, lw=0, label=label)
        rug(span, ax, span.times, -0.09 * top, -0.025 * top, None)
        ax.set_ylim(-0.105 * top, 1.05 * top)
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.05 * top])
    ax.set_ylabel(f"Events per {span.events.unit or 'unit of time'}", **style.LITERAL)
    span.label_axis(ax)
    style.legend(ax)
    return ax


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
    total = _draw_count(recent, ax)[1]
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


def _draw_count(span: Span, ax: "Axes") -> tuple[int, int]:
    """Draw the count as a staircase, and return the count at both ends."""
    first, last = int(span.rows.start), int(span.rows.stop)
    times = np.r_[span.start, span.times, span.end]
    totals = np.r_[first : last + 1, last]
    # Steps far below a pixel's height are merged.
    kept = np.unique(np.r_[np.linspace(0, len(times) - 2, _CORNERS).astype(int), len(times) - 1])
    x = span.x(times[kept])
    ax.step(x, totals[kept], where="post", color=style.INK, linewidth=1.3, label="observed")
    return first, last


def is_dense(span: Span) -> bool:
    return len(span.times) > _DISTINCT


def _grid(span: Span, jumps: bool = False) -> Floats:
    """Even times and the events, with the instant after each if ``jumps``; or even times alone."""
    if is_dense(span):
        size = _STRETCHES * (min(4 * len(span.times), _FINEST_GRID) // _STRETCHES)
        return span.start + (np.arange(size) + 0.5) / size * (span.end - span.start)
    parts = [np.linspace(span.start, span.end, _GRID), span.times]
    if jumps:
        parts.append(np.nextafter(span.times, span.end))
    return np.unique(np.concatenate(parts))


def _stretch_means(values: Floats) -> Floats:
    return np.asarray(values.reshape(_STRETCHES, -1, *values.shape[1:]).mean(axis=1))


def _draws(span: Span, least: int = 10) -> int:
    """Each draw costs a pass over the window, and the more events it has, the less draws differ."""
    return int(np.clip(_EVENT_DRAWS // max(len(span.events), 1), least, 200))


def _decoded(fit: Fit, span: Span) -> Integers:
    """The vote of ``Fit.states``, for one window and without Stan, which is slow on long ones."""
    likelihood = fit._view(span.label).likelihood
    votes = smoothed_probs(likelihood.factors(fit._median()))[:-1] / 2
    for params in fit._draws(min(_draws(span), 25)):
        votes[np.arange(len(votes)), viterbi(likelihood.factors(params))] += 1
    return np.asarray(votes.argmax(axis=1)[span.rows])


def probability_band(fit: Fit, span: Span, ax: "Axes", bottom: float, top: float) -> None:
    """The states' probabilities, stacked from ``bottom`` to ``top`` with the last state lowest."""
    times, count = _grid(span), fit.model.states
    table = fit.state_probs(times, window=span.label, draws=_draws(span))
    probs = table[[f"p_{state}" for state in range(count)]].to_numpy()
    if is_dense(span):
        times = np.repeat(np.linspace(span.start, span.end, _STRETCHES + 1), 2)[1:-1]
        probs = np.repeat(_stretch_means(probs), 2, axis=0)
    x, levels = span.x(times), bottom + (top - bottom) * probs[:, ::-1].cumsum(axis=1)[:, ::-1]
    # Each layer reaches the bottom, so that no seam shows. The first is the backdrop, and paler.
    for state, color in enumerate(style.STATE_COLORS[:count]):
        look: dict[str, Any] = {"color": color, "alpha": 1 if state else 0.4, "linewidth": 0}
        ax.fill_between(x, bottom, levels[:, state], label=f"state {state}", **look)


def rug(
    span: Span, ax: "Axes", times: Floats, bottom: float, top: float, state: int | None
) -> None:
    """A tick for each event; of very many, a histogram that fills the row."""
    color = style.color_of(state)
    if is_dense(span):
        edges = np.linspace(span.start, span.end, _STRETCHES + 1)
        heights = np.histogram(times, edges)[0]
        heights = bottom + (top - bottom) * heights / max(heights.max(), 1)
        ax.stairs(heights, span.x(edges), baseline=bottom, fill=True, color=color)
    else:
        width = float(np.clip(200 / max(len(times), 1), 0.4, 1.1))
        ax.vlines(span.x(times), bottom, top, color=color, linewidth=width, clip_on=False)
