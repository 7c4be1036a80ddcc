"""Plots of event types: which excites which, and when each came."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import Axes
from pystan_mm.events.description.types import EventTypes
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.types import types_of
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span
from pystan_mm.plots.timecourse import probability_band, rug

# With more types than these, the cells have no room for an interval, or for any number.
_MOST_WITH_INTERVALS, _MOST_WITH_NUMBERS = 5, 12
_LONGEST_LABEL = 24


def branching(
    fit: Fit, ax: "Axes | None" = None, *, state: int | None = None, prob: float = 0.95
) -> "Axes":
    """The branching matrix: how many events of each type one event of each type sets off directly.

    A cell's dark square has the area of the interval's lower end, its outline that of the median,
    and its pale square that of the upper end. A link that may be absent has no dark square.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    state : int, optional
        The self-exciting state to show; the last by default.
    prob : float
        The probability that each interval holds.

    Returns
    -------
    Axes
    """
    from matplotlib.patches import Patch, Rectangle

    style.check_arguments(fit, ax)
    structure, types, prob = fit._likelihood.structure, _types(fit), checked_prob(prob)
    if not structure.excites:
        raise InputError("This model has no excitation, so no type sets off another. Use raster.")
    state = structure.exciting[-1] if state is None else state
    if state not in structure.exciting:
        raise InputError(f"state must be one of {list(structure.exciting)}, which self-excite.")
    count, row, posterior = (
        len(types.labels),
        structure.exciting.index(state),
        fit._record.posterior,
    )
    draws = posterior["branching_ratio"][:, :, row].reshape(-1, count, count)
    median, (lower, upper) = np.median(draws, axis=0), central_interval(draws, prob)
    inches = min(3.4 + 0.45 * count, 9)
    ax = style.axes(ax, (inches, inches))
    color = style.color_of(state if structure.states > 1 else None)
    looks: dict[str, dict[str, Any]] = {
        f"lower end ({style.percent(prob)})": {"facecolor": color, "linewidth": 0},
        "median": {"fill": False, "edgecolor": style.MUTED, "linewidth": 0.8},
        "upper end": {"facecolor": color, "alpha": 0.22, "linewidth": 0},
    }
    lines = (count <= _MOST_WITH_NUMBERS) + (count <= _MOST_WITH_INTERVALS)
    # One link that the events say nothing of must not shrink all the others to dots.
    largest, room = min(upper.max(), 3 * median.max()) or 1.0, (0.92, 0.66, 0.6)[lines]
    unlinked = types.unlinked_pairs(count)
    for i, j in np.ndindex(count, count):
        values = lower[i, j], median[i, j], upper[i, j]
        for value, look in reversed([*zip(values, looks.values(), strict=True)]):
            side = room * min(value / largest, 1) ** 0.5
            ax.add_patch(
                Rectangle((j - side / 2, i - 0.46 + (room - side) / 2), side, side, **look)
            )
        words = [f"{values[1]:.2f}", f"{values[0]:.2f} to {values[2]:.2f}"][:lines]
        text = "\N{EN DASH}" if unlinked[i, j] else "\n".join(words)
        ax.text(
            j,
            i + (0 if unlinked[i, j] else room / 2 + 0.02),
            text,
            ha="center",
            va="center",
            fontsize="x-small",
        )
    names, edges = _names(types), np.arange(count + 1) - 0.5
    slanted: dict[str, Any] = (
        {"rotation": 45, "ha": "right"} if count * max(map(len, names)) > 45 else {}
    )
    ax.set_xticks(range(count), names, **style.LITERAL, **slanted)
    ax.set_yticks(range(count), names, **style.LITERAL)
    ax.set(xlim=edges[[0, -1]], ylim=edges[[-1, 0]], aspect="equal", ylabel="Excited type")
    ax.hlines(edges, *edges[[0, -1]], color=style.PALE, linewidth=0.8)
    ax.vlines(edges, *edges[[0, -1]], color=style.PALE, linewidth=0.8)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    radius = posterior["spectral_radius"][:, :, row].ravel()
    low, high = central_interval(radius, prob)
    where = f" in state {state}" * (structure.states > 1)
    ax.set_xlabel(
        f"Exciting type\nSpectral radius{where}: {np.median(radius):.2f} ({low:.2f} to {high:.2f})"
    )
    style.legend(ax, [Patch(label=label, **look) for label, look in looks.items()])
    return ax


def raster(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    window: Hashable = None,
    start: Any = None,
    end: Any = None,
) -> "Axes":
    """The events in a row for each type, above a band of the hidden states' probabilities.

    Beyond 2,000 events each row is a histogram, scaled to its own highest bar.

    Parameters
    ----------
    fit, ax, window, start, end
        As for ``states``.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    types, span = _types(fit), Span.of(fit, window).cut(start, end)
    codes, count = types_of(fit._likelihood.structure, span.events)[span.rows], len(types.labels)
    ax = style.axes(ax, (style.WIDE[0], max(style.WIDE[1], 1.6 + 0.22 * count)))
    for code in range(count):
        rug(span, ax, span.times[codes == code], count - code - 0.9, count - code - 0.1, None)
    ticks, names, bottom = list(count - 0.5 - np.arange(count)), _names(types), 0.0
    if fit.model.states > 1:
        bottom = -max(0.25 * count, 0.8)
        probability_band(fit, span, ax, bottom, 0)
        ticks, names = (
            [*ticks, bottom / 2],
            [*names, "Mean\nP(state)" if span.is_dense else "P(state)"],
        )
        style.legend(ax)
    ax.set_yticks(ticks, names, **style.LITERAL)
    ax.set_ylim(bottom, count)
    ax.tick_params(axis="y", length=0)
    span.label_axis(ax)
    return ax


def _types(fit: Fit) -> EventTypes:
    if not (types := fit._likelihood.structure.types):
        raise InputError("This model has no event types. Name the mark that holds them with types.")
    return types


def _names(types: EventTypes) -> list[str]:
    texts = label_texts(types.labels)
    return [
        t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"
        for t in texts
    ]
