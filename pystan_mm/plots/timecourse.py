"""Plots along the time axis: the hidden states, the count and the intensity.

A page has a few hundred points of width. Where more happens than that, a curve sampled at them
would show noise, so these plots show averages over equal stretches of time, and say so.
Counts have a value for each bin, and are drawn as steps in the same way.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pystan_mm.core import Axes, Floats, Integers
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.numerics.recursions import smoothed_probs, viterbi
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import STRETCHES, Span, affordable_draws

_GRID, _FINEST_GRID = 800, 60_000
_CORNERS = 4000
_LEAST_FOR_BAND, _LEAST_FOR_BINS = 80, 40
# Beneath a peak that is this many times the usual intensity, a plain axis shows no baseline.
_SPIKE = 25
_MOST_DECADES = 7


def states(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    window: Hashable = None,
    start: Any = None,
    end: Any = None,
) -> "Axes":
    """The events in a row for each decoded state, above a band of the states' probabilities.

    Visits are drawn as events are, and a death is a cross. Counts are drawn as each bin's observed
    rate, in the colour of the state that is expected to hold most of the bin.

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
    from matplotlib.ticker import MaxNLocator

    style.check_arguments(fit, ax)
    span, count = Span.of(fit, window).cut(start, end), fit.model.states
    ax = style.axes(ax, style.WIDE)
    probs = probability_band(fit, span, ax, 0, 1)
    if span.is_binned:
        top, rates = 2.4, span.observed_rates()
        peak = float(np.nanmax(rates, initial=0)) or 1.0
        for state in range(count):
            heights = np.where(probs.argmax(axis=1) == state, 1.06 + 1.3 * rates / peak, np.nan)
            steps(span, ax, heights, baseline=1.06, fill=True, color=style.STATE_COLORS[state])
        both: Any = (lambda y: (y - 1.06) * peak / 1.3, lambda rate: 1.06 + 1.3 * rate / peak)
        scale = ax.secondary_yaxis("right", functions=both)
        scale.set_yticks([t for t in MaxNLocator(4).tick_values(0, peak) if 0 <= t <= peak])
        scale.spines["right"].set_bounds(0, peak)
        scale.set_ylabel(span.rate_label, y=1.73 / top, **style.LITERAL)
    else:
        decoded, row = _decoded(fit, span), min(0.2, 0.8 / count)
        for state in range(count):
            bottom = 1.06 + state * row
            rug(span, ax, span.times[decoded == state], bottom, bottom + 0.82 * row, state)
        top = 1.06 + count * row
    ax.set_ylim(0, top)
    seen = (
        "Counts" if span.is_binned else "Visits" if fit._likelihood.structure.visits else "Events"
    )
    ax.set_yticks([0, 0.5, 1, (1.06 + top) / 2], ["0", "0.5", "1", seen])
    ax.yaxis.get_major_ticks()[3].tick1line.set_visible(False)
    ax.spines["left"].set_bounds(0, 1)
    ax.set_ylabel("Mean probability" if span.is_dense else "Probability", y=0.5 / top)
    # The label stands beside the numbers, not beside the longer word above them.
    ax.yaxis.labelpad = -7 if seen == "Visits" else -14
    span.label_axis(ax)
    keys = [Patch(color=style.STATE_COLORS[k], label=f"state {k}") for k in range(count)]
    style.legend(ax, [*keys, *_death(span, ax, (1.06 + top) / 2)])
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
        As for ``states``. The count runs from the window's start, whichever part is shown. Of
        counts it is known at the bins' edges, and a bin that was not observed leaves a break.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    check_seen(fit._likelihood.structure, "plots.counts", visits="Use plots.states.")
    span = Span.of(fit, window).cut(start, end)
    ax = style.axes(ax, style.WIDE)
    first, last = draw_count(span, ax)
    times, watched = np.array([span.start, span.end]), np.array([0.0, 1.0])
    if span.is_binned:
        times, values = span.bins
        watched = np.r_[0, np.cumsum(np.diff(times) * ~np.isnan(values))]
    line: dict[str, Any] = {"color": style.MUTED, "linestyle": (0, (4, 3)), "linewidth": 0.9}
    even = first + (last - first) * watched / (watched[-1] or 1)
    ax.plot(span.x(times), even, label="constant rate", **line)
    _death(span, ax, last)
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
    log: bool | None = None,
) -> "Axes":
    """The intensity of ``Fit.intensity`` with its band, above the events.

    Beyond 2,000 events it shows the mean intensity in equal stretches of time beside the rate
    observed in each, and no band: a band for each instant is not one for a stretch's mean. Of
    counts it shows each bin's intensity beside its observed rate.

    Parameters
    ----------
    fit, ax, window, start, end
        As for ``states``.
    prob : float
        The probability that the band holds at each time.
    log : bool, optional
        Whether the axis is logarithmic. By default it is where the peaks are over 25 times the
        median intensity, and so would hide the baseline.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    structure = fit._likelihood.structure
    check_seen(structure, "plots.intensity", visits="Use plots.states.")
    prob, span = checked_prob(prob), Span.of(fit, window).cut(start, end)
    style.check_log(log)
    times = _grid(span, jumps=structure.excites or bool(structure.since_last))
    least = 10 if span.is_dense else _LEAST_FOR_BINS if span.is_binned else _LEAST_FOR_BAND
    draws = affordable_draws(fit, span.label, least)
    table = fit.intensity(times, window=span.label, prob=prob, draws=draws)
    mean, lower, upper = table[["mean", "lower", "upper"]].to_numpy().T
    ax, band = style.axes(ax, style.WIDE), f"{style.percent(prob)} band"
    if span.is_stepped:
        observed, mean = span.observed_rates(), span.stretch_means(mean)
        # Where there is a band, a second filled shape would be taken for it.
        look: dict[str, Any] = {"fill": True, "color": style.PALE}
        if not span.is_dense:
            look = {"baseline": None, "color": style.MUTED, "linewidth": 0.6, "zorder": 1.5}
        steps(span, ax, observed, label="observed rate", **look)
        label = "mean intensity in each stretch" if span.is_dense else "posterior mean"
        steps(span, ax, mean, baseline=None, color=style.INK, lw=1.3, label=label, zorder=2)
        top, usual = np.nanmax(observed, initial=mean.max()), np.median(mean)
        if span.is_dense:
            lower = mean
        else:
            steps(span, ax, upper, baseline=lower, fill=True, color=style.PALE, label=band)
            top = max(top, upper.max())
    else:
        x, top = span.x(times), max(upper.max(), mean.max())
        ax.plot(x, mean, color=style.INK, linewidth=1.1, label="posterior mean")
        ax.fill_between(x, lower, upper, color=style.PALE, lw=0, label=band)
        usual = np.median(np.interp(np.linspace(span.start, span.end, _GRID), times, mean))
    # The events take the lowest tenth of the height.
    room = 0 if span.is_stepped else 0.1
    if bool(top > _SPIKE * usual > 0) if log is None else log:
        low = max(np.min(lower, where=lower > 0, initial=top) / 1.5, top / 10**_MOST_DECADES)
        heights = low * (top / low) ** (room * np.array([-1.05, -0.9, -0.25]))
        style.log_ticks(ax, heights[0], top * (top / low) ** 0.04)
    else:
        heights = top * room * np.array([-1.05, -0.9, -0.25])
        ax.set_ylim(heights[0], 1.05 * top)
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= 1.05 * top])
    if not span.is_stepped:
        rug(span, ax, span.times, heights[1], heights[2], None)
        _death(span, ax, heights[2])
    ax.set_ylabel(span.rate_label, **style.LITERAL)
    span.label_axis(ax)
    style.legend(ax)
    return ax


def draw_count(span: Span, ax: "Axes") -> tuple[int, int]:
    """Draw the count so far, and return it at both ends."""
    look: dict[str, Any] = {"color": style.INK, "linewidth": 1.3, "label": "observed"}
    if span.is_binned:
        (edges, values), before = span.bins, span.events.mark_columns["count"][: span.rows.start]
        sums = np.nansum(before) + np.r_[0, np.nancumsum(values)]
        # Each bin is a line from corner to corner, which a missing count breaks at its middle.
        x = np.insert(edges, np.flatnonzero(np.isnan(values)) + 1, np.nan)
        y = np.insert(sums, np.flatnonzero(np.isnan(values)) + 1, np.nan)
        ax.plot(span.x(np.nan_to_num(x, nan=span.start)), y, **look)
        return int(sums[0]), int(sums[-1])
    first, last = int(span.rows.start), int(span.rows.stop)
    times = np.r_[span.start, span.times, span.end]
    totals = np.r_[first : last + 1, last]
    # Steps far below a pixel's height are merged.
    kept = np.unique(np.r_[np.linspace(0, len(times) - 2, _CORNERS).astype(int), len(times) - 1])
    ax.step(span.x(times[kept]), totals[kept], where="post", **look)
    return first, last


def steps(span: Span, ax: "Axes", values: Floats, **look: Any) -> None:
    """A value for each of the span's stretches. One that is NaN is left empty."""
    if not np.isnan(values).all():
        ax.stairs(values, span.x(span.stretches), **look)


def _death(span: Span, ax: "Axes", height: float) -> list[Any]:
    """A cross at the death, if the span reaches one."""
    if span.death is None or span.death > span.end:
        return []
    look: dict[str, Any] = {"color": style.INK, "ms": 9, "mec": "white", "clip_on": False}
    return list(ax.plot(span.x([span.death]), [height], "X", label="death", zorder=4, **look))


def _grid(span: Span, jumps: bool = False) -> Floats:
    """Even times and the events, with the instant after each if ``jumps``.

    Of very many events it is even times alone, and of counts the middle of each bin.
    """
    if span.is_binned:
        edges = span.bins[0]
        return (edges[:-1] + edges[1:]) / 2
    if span.is_dense:
        size = STRETCHES * (min(4 * len(span.times), _FINEST_GRID) // STRETCHES)
        return span.start + (np.arange(size) + 0.5) / size * (span.end - span.start)
    parts = [np.linspace(span.start, span.end, _GRID), span.times]
    if jumps:
        parts.append(np.nextafter(span.times, span.end))
    return np.unique(np.concatenate(parts))


def _decoded(fit: Fit, span: Span) -> Integers:
    """The vote of ``Fit.states``, for one window and without Stan, which is slow on long ones."""
    likelihood = fit._view(span.label).likelihood
    votes = smoothed_probs(likelihood.factors(fit._median()))[:-1] / 2
    for params in fit._draws(affordable_draws(fit, span.label, most=25)):
        votes[np.arange(len(votes)), viterbi(likelihood.factors(params))] += 1
    return np.asarray(votes.argmax(axis=1)[span.rows])


def probability_band(fit: Fit, span: Span, ax: "Axes", bottom: float, top: float) -> Floats:
    """Draw the states' probabilities, and return them at each time or in each stretch."""
    times = _grid(span)
    table = fit.state_probs(times, window=span.label, draws=affordable_draws(fit, span.label))
    probs = drawn = table[[f"p_{state}" for state in range(fit.model.states)]].to_numpy()
    if span.is_stepped:
        probs = span.stretch_means(probs)
        times, drawn = np.repeat(span.stretches, 2)[1:-1], np.repeat(probs, 2, axis=0)
    stack(ax, span.x(times), drawn, bottom, top)
    return np.asarray(probs)


def stack(
    ax: "Axes", x: Floats, probs: Floats, bottom: float, top: float, named: bool = True
) -> None:
    """Probabilities stacked from ``bottom`` to ``top``, with the last state lowest."""
    levels = bottom + (top - bottom) * probs[:, ::-1].cumsum(axis=1)[:, ::-1]
    # Each layer reaches the bottom, so that no seam shows. The first is the backdrop, and paler.
    for state, color in enumerate(style.STATE_COLORS[: probs.shape[1]]):
        look: dict[str, Any] = {"color": color, "alpha": 1 if state else 0.4, "linewidth": 0}
        ax.fill_between(x, bottom, levels[:, state], label=f"state {state}" * named, **look)


def rug(
    span: Span, ax: "Axes", times: Floats, bottom: float, top: float, state: int | None
) -> None:
    """A tick for each event; of very many, a histogram that fills the row."""
    color = style.color_of(state)
    if span.is_dense:
        edges = span.stretches
        heights = np.histogram(times, edges)[0]
        heights = bottom + (top - bottom) * heights / max(heights.max(), 1)
        ax.stairs(heights, span.x(edges), baseline=bottom, fill=True, color=color)
    else:
        width = float(np.clip(200 / max(len(times), 1), 0.4, 1.1))
        ax.vlines(span.x(times), bottom, top, color=color, linewidth=width, clip_on=False)
