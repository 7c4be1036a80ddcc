"""The factor by which each term multiplies its rates."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.lazy import Axes
from pystan_mm.core.options import one_of
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.fit import Fit
from pystan_mm.events.posterior.effects import acted_on, check_has_terms, factor_bands, is_additive
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span
from pystan_mm.terms.shapes import Waves
from pystan_mm.terms.since_last import Ages

_GRID, _DRAWS = 1000, 400
_PERIODS = 2
_PANEL_HEIGHT = 2.3


def effects(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    term: str | None = None,
    window: Hashable = None,
    start: Any = None,
    end: Any = None,
    prob: float = 0.95,
) -> "Axes":
    """The factors of ``Fit.effects`` with their bands. A season is shown for two periods.

    ``SinceLast`` is shown against the time since the latest event.

    Parameters
    ----------
    fit, ax, window, start, end, prob
        As for ``intensity``. Several terms divide ``ax`` into panels, its ``child_axes``.
    term : str, optional
        The name of one term, such as "seasonal"; by default all.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    structure, prob = fit._likelihood.structure, checked_prob(prob)
    check_has_terms(structure)
    chosen = list(structure.terms)
    if term is not None:
        chosen = [structure.term_of[one_of(term, "term", tuple(each.name for each in chosen))]]
    span, count = Span.of(fit, window).cut(start, end), len(chosen)
    ax = style.axes(ax, (style.WIDE[0], max(style.WIDE[1], _PANEL_HEIGHT * count)))
    panels = [ax]
    if count > 1:
        ax.set_axis_off()
        panels = [style.panel(ax, row, 0, count, 1, left=0.7, top=0.3) for row in range(count)]
    for panel, applied in zip(panels, chosen, strict=True):
        shape, shown = structure.shape_of(applied.name), span
        if isinstance(shape, Waves) and end is None:
            shown = replace(span, end=min(span.end, span.start + _PERIODS * shape.period))
        _draw(fit, style.axes(panel, style.WIDE), applied, shown, prob)
    return ax


def _draw(fit: Fit, ax: "Axes", applied: AppliedTerm, span: Span, prob: float) -> None:
    # A covariate may step at the window's very end, so the times lie strictly inside it.
    view, times = fit._view(span.label), np.linspace(span.start, span.end, 2 * _GRID + 1)[1::2]
    structure, on_axis = view.likelihood.structure, times + view.offset(span.events)
    targets, x = acted_on(structure, applied), span.x(times)
    if isinstance(shape := structure.shape_of(applied.name), Ages):
        x = on_axis = np.union1d(np.linspace(0, 1.1 * shape.knots[-1], _GRID), shape.knots)
    bands = factor_bands(structure, applied, fit._draws(_DRAWS), on_axis, prob)
    # A switch has the colour of the state that it leaves.
    origins = np.nonzero(structure.allowed)[0] if applied.target == "generator" else None
    for row, (target, (median, lower, upper)) in enumerate(zip(targets, bands, strict=True)):
        state = row if origins is None else origins[row]
        color = style.STATE_COLORS[state] if "[" in target else style.INK
        repeat = 0 if origins is None else int(np.count_nonzero(origins[:row] == state))
        line = (0, (4, 1 + repeat)) if repeat else "-"
        ax.plot(x, median, color=color, linewidth=1.3, linestyle=line, label=f"on {target}")
        ax.fill_between(x, lower, upper, color=color, alpha=0.18, linewidth=0)
    adds = is_additive(structure, applied)
    ax.axhline(0 if adds else 1, color=style.MUTED, linewidth=0.7, zorder=0)
    if not adds:
        ax.set_ylim(0, 1.08 * bands.max(initial=1, where=np.isfinite(bands)))
    ax.set_ylabel("Shift" if adds else "Factor")
    if isinstance(shape, Ages):
        # The knots crowd at the short gaps, so the axis is linear only up to the first.
        unit = f" ({style.plural(span.events.unit)})" if span.events.unit else ""
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(shape.knots[0])), linscale=0.3)
        ax.set_xlim(0, x[-1])
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlabel(f"Time since the latest event{unit}", **style.LITERAL)
    else:
        span.label_axis(ax)
    handles, labels = ax.get_legend_handles_labels()
    labels[0] = f"{applied.name} (median, {style.percent(prob)} band) {labels[0]}"
    style.legend(ax, handles, labels)
