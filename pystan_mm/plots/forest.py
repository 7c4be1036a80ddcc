"""Each group's interval, in a row of its own, beside the population's.

The intervals are equal-tailed, because rates that differ between groups need a logarithmic axis, on
which a shortest interval runs off to the left.
"""

import math
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import Axes
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.simulation.population import unseen_group
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.entries import Entry, grouped_names, named, range_of, unit_of, varying_entries

WIDTH = 6.0
# In inches: what the legend and the axis take, a roomy row, the lowest legible one, and all rows.
_MARGINS, _ROOMY, _TIGHT, _TALLEST = 1.2, 0.3, 0.115, 18.0
_LONGEST_LABEL = 28
_NEW_GROUPS = 10


def groups(
    fit: PooledFit, ax: "Axes | None" = None, *, parameter: str | None = None, prob: float = 0.95
) -> "Axes":
    """Each group's median and equal-tailed interval, the highest first, below the population's.

    The population has two rows: its median, and a new group, whose interval is also the band behind
    the others. A separate parameter has no population. Where the axes are too low for every label,
    only some rows have one. With covariates, the median is at their means, and a new group has
    those of a random one of the groups.

    Parameters
    ----------
    fit : PooledFit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure, with room for about 150 labels.
    parameter : str, optional
        A name such as "rate", whose states share the rows, or one entry such as "dwell_time[0]".
        By default the first that differs by group.
    prob : float
        The probability that each interval holds.

    Returns
    -------
    Axes
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if not isinstance(fit, PooledFit):
        raise InputError(
            "plots.groups needs a whole pooled fit, as Pooled(model).fit(groups) returns. Draw one "
            "group, or any other fit, with plots.posterior."
        )
    style.check_arguments(fit, ax, pooled=True)
    prob, chosen = checked_prob(prob), _chosen(fit, parameter)
    order = np.argsort(-np.median(chosen[-1].draws, axis=(0, 1)), kind="stable")
    labels = [
        _shortened(text)
        for text in np.array(label_texts(fit._likelihood.structure.groups), object)[order]
    ]
    name, unseen = chosen[0].name, _unseen(fit, chosen[0].name)

    ax = style.axes(ax, (WIDTH, height(fit)))
    inches = _inches(ax)
    step = math.ceil(_TIGHT * (len(labels) + 3.5) / inches)
    top = -1.0 - 2.5 * step * bool(unseen)
    rows = np.r_[[top + 0.5 + step * k for k in range(len(unseen))], np.arange(len(labels))]
    points = 72 * inches / (len(labels) - top)
    levels, ends = [(1 - prob) / 2, 0.5, (1 + prob) / 2], []
    for place, entry in enumerate(chosen):
        parts = [
            *(values[..., *entry.position, None] for values in unseen),
            entry.draws[..., order],
        ]
        ends.append(np.hstack([np.quantile(part, levels, axis=(0, 1)) for part in parts]))
        color = style.color_of(entry.state)
        y = rows + 0.5 * ((place + 0.5) / len(chosen) - 0.5)
        _intervals(ax, y, ends[-1], color, points / math.sqrt(len(chosen)), entry.label)
        if unseen:
            ax.axvspan(*ends[-1][::2, 1], color=color, alpha=0.12, linewidth=0, zorder=0)
            ax.axvline(ends[-1][1, 0], color=color, linewidth=0.8, linestyle=(0, (4, 2)), zorder=1)

    ticks = np.r_[rows[: len(unseen)], rows[len(unseen) :: step]]
    texts = ["population median", "a new group"][: len(unseen)] + labels[::step]
    ax.set_yticks(ticks, texts, size=min(0.82 * points * step, 9), **style.LITERAL)
    for text in ax.get_yticklabels()[: len(unseen)]:
        text.set_fontweight("bold")
    if unseen:
        ax.axhline((rows[1] + rows[2]) / 2, color=style.MUTED, linewidth=0.6)
    ax.set_ylim(len(labels) - 0.3, rows[0] - 0.7 * step)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labeltop=inches > 7)
    ax.grid(color=style.PALE, linewidth=0.5)
    ax.set_axisbelow(True)
    positive = range_of(fit, chosen[0])[1] > 1 and np.min(ends) > 0 <= range_of(fit, chosen[0])[0]
    style.value_ticks(ax, bool(positive and np.max(ends) > 30 * np.min(ends)), 6)
    title = name if len(chosen) > 1 else chosen[0].label
    ax.set_xlabel(title + unit_of(fit, chosen[0]), **style.LITERAL)
    key: dict[str, Any] = {"color": style.INK, "marker": "o", "markersize": 4}
    handles: list[Any] = [Line2D([], [], label=f"median, central {style.percent(prob)}", **key)]
    for state in (e.state for e in chosen if fit.model.states > 1 and e.state is not None):
        handles.append(Patch(color=style.color_of(state), label=f"state {state}"))
    style.legend(ax, handles)
    return ax


def height(fit: PooledFit) -> float:
    """The inches that a figure of all the groups needs."""
    rows = len(fit._likelihood.structure.groups) + 3.5
    return _MARGINS + min(max(min(_ROOMY * rows, 5), 1.01 * _TIGHT * rows), _TALLEST)


def _inches(ax: "Axes") -> float:
    """The height that the axes will have. A layout gives lone axes nearly the whole figure."""
    figure = ax.figure
    lone = len(figure.axes) == 1 and figure.figure.get_layout_engine() is not None
    room = figure.bbox.height / figure.dpi - _MARGINS if lone else 0
    return float(max(room, ax.bbox.height / figure.dpi))


def _chosen(fit: PooledFit, parameter: str | None) -> list[Entry]:
    varying = varying_entries(fit, by_group=True)
    if not varying:
        raise InputError("Nothing differs by group in this fit. Draw it with plots.posterior.")
    wanted = varying[0].name if parameter is None else parameter
    chosen = named(varying, wanted, "does not differ by group")
    if len({entry.state for entry in chosen}) == len(chosen):
        return chosen
    if parameter is None:
        return chosen[:1]
    raise InputError(
        f"{parameter!r} has too many entries for one plot. Choose one, such as {chosen[0].label!r}."
    )


def _unseen(fit: PooledFit, name: str) -> list[Floats]:
    """The draws of the population's median and of new groups; none where there is no population."""
    structure, by_group = fit._likelihood.structure, grouped_names(fit)
    common = {key: v for key, v in fit._record.posterior.items() if key not in by_group}
    # Several new groups for each draw keep the noise of this simulation out of the band's ends.
    repeated = {key: values.repeat(_NEW_GROUPS, axis=0) for key, values in common.items()}
    new = unseen_group(structure, repeated, np.random.default_rng(fit.seed))
    both = unseen_group(structure, common, None), new
    return [params[name] for params in both if name in params]


def _intervals(ax: "Axes", y: Floats, ends: Floats, color: str, points: float, label: str) -> None:
    """``points`` is the height that each may take."""
    low, middle, high = ends
    ax.hlines(y, low, high, color=color, linewidth=np.clip(points / 6, 0.5, 2), gid=label)
    ax.plot(middle, y, "o", color=color, ms=np.clip(points / 1.8, 2, 6), mew=0, gid=label)


def _shortened(text: str) -> str:
    """On one line, and without its middle if it is long: labels often differ only at one end."""
    text, half = " ".join(text.splitlines()), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
