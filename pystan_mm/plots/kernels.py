"""The excitation that one event leaves, against its age."""

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import Axes
from pystan_mm.events.description.dynamics import total_rate
from pystan_mm.events.description.excitation import kernel_values, unit_kernels
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style

_AGES, _DRAWS = 300, 1000
# The plot ends where the kernel has fallen to this share of the lowest baseline rate, or its jump.
_FLOOR = 1e-3


def kernel(fit: Fit, ax: "Axes | None" = None, *, prob: float = 0.95) -> "Axes":
    """Each self-exciting state's kernel with its band, on logarithmic axes.

    A power law's tail is a straight line there. The dotted lines are the baseline rates, so an
    event matters for as long as its kernel is near them or above. Under productivity it is the
    kernel of an event whose marks are at their references. With event types it is what an event
    adds to all the types together, as the mean over the exciting types.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    prob : float
        The probability that the band holds at each age.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    structure, timeline, prob = (
        fit._likelihood.structure,
        fit._likelihood.timeline,
        checked_prob(prob),
    )
    check_seen(structure, "plots.kernel", visits="Use plots.states.")
    if not structure.excites or structure.stepwise:
        why = "holds its excitation between events" if structure.excites else "has no excitation"
        raise InputError(f"This model {why}, so it has no kernel in the age. Use plots.intensity.")
    law, draws, median = structure.kernel, fit._draws(_DRAWS), fit._median()
    rows = range(len(structure.exciting))
    memory = min(law._memory(**each) for each in unit_kernels(law, median))
    ages = np.geomspace(memory / 30, max(timeline.reach, 30 * memory), _AGES)
    ax, ends = style.axes(ax, (6, 3.6)), []
    for row, state in zip(rows, structure.exciting, strict=True):
        values = np.array([_values(structure, each, row, ages) for each in draws])
        middle, (lower, upper) = np.median(values, axis=0), central_interval(values, prob)
        color, rate = (
            style.color_of(state if structure.states > 1 else None),
            total_rate(median)[state],
        )
        label = f"state {state}" if structure.states > 1 else "kernel"
        ax.plot(ages, middle, color=color, linewidth=1.4, label=label)
        ax.fill_between(ages, lower, upper, color=color, alpha=0.18, linewidth=0)
        ax.axhline(rate, color=color, linewidth=0.9, linestyle=":")
        floor = _FLOOR * min(filter(None, (rate, middle[0])), default=1)
        last = int(np.count_nonzero(middle[:-1] > floor))
        ends.append(
            (ages[max(last, _AGES // 10)], max(floor, middle[-1] / 3), max(upper[0], rate, floor))
        )
    right, bottom, top = np.transpose(ends)
    ax.set(
        xscale="log", yscale="log", xlim=(ages[0], right.max()), ylim=(bottom.min(), 2 * top.max())
    )
    unit = fit._data.unit
    marks = " and ".join(f"{p.column} {p.reference:g}" for p in structure.productivity)
    age = "Age of an event" + f" with {marks}" * bool(marks)
    ax.set_xlabel(age + (f" ({style.plural(unit)})" if unit else ""), **style.LITERAL)
    ax.set_ylabel(f"Further events per {unit or 'unit of time'}", **style.LITERAL)
    ax.plot([], [], color=style.MUTED, linewidth=0.9, linestyle=":", label="baseline rate")
    handles, labels = ax.get_legend_handles_labels()
    labels[0] += f" (median, {style.percent(prob)} band)"
    style.legend(ax, handles, labels)
    return ax


def _values(structure: Structure, params: Params, row: int, ages: Floats) -> Floats:
    own = {k: v[row] for k, v in kernel_values(structure.kernel, structure.types, params).items()}
    if not structure.types:
        return structure.kernel._value(ages, **own)
    return np.asarray(structure.kernel._value(ages[:, None, None], **own).sum(axis=1).mean(axis=1))
