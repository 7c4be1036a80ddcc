"""Plots that show where a model fails: its residuals in time, and its predictive check."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import Axes, Floats, InputError, pd, stats
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.marks import mark_names
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.posterior.predictive import Predictive
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import Span, window_note

_EVENTS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 15, 5, 80
_RUNS, _LEAST_PER_RUN = 20, 10
_BARS = 20
STATISTICS = {
    "count": "number of events",
    "gap_q10": "short gaps (10% point)",
    "gap_q50": "median gap",
    "gap_q90": "long gaps (90% point)",
    "bin_q10": "low counts (10% point)",
    "bin_q50": "median count",
    "bin_q90": "high counts (90% point)",
    "fano": "variance over mean",
    "max": "highest count",
    "lag1": "correlation of neighbours",
}


def residuals(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    mark: str | None = None,
    window: Hashable = None,
    prob: float = 0.95,
) -> "Axes":
    """The standardised residuals of ``Fit.residuals`` against time, or those of a mark.

    Under the right model they scatter around 0 with variance 1, and show no drift and no cycle.
    The band is that of a standard normal, so it is only a guide where a bin has few events.

    Parameters
    ----------
    fit : Fit or PooledFit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    mark : str, optional
        Show this mark's ``Fit.mark_residuals`` instead. Visits and models with death have no
        others, so they show those of the first mark by default.
    window : optional
        The key or position of one window. By default all share the time axis.
    prob : float
        The probability that any one residual of a right model is in the band.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax, pooled=True)
    if isinstance(fit, PooledFit) and window is not None:
        raise InputError("A window belongs to one group. Pass fit.group(label) with it.")
    prob, view = checked_prob(prob), fit._view(window)
    structure = view.likelihood.structure
    span = Span(view.events[0], window, window_note(fit, window), *view.spans[0])
    if mark is not None or shows_marks(fit):
        table, names = fit.mark_residuals(window=window), mark_names(structure, view.events[0])
        if mark is not None and mark not in names:
            raise InputError(f"The model has no mark {mark!r}. Set mark to one of {names}.")
        label = next(iter(table.dropna()["mark"]), names[0]) if mark is None else mark
        table = table[table["mark"] == label]
        starts, ends, values = table["time"], table["time"], table["residual"]
        label = f"Residual of {label}"
    else:
        bins = np.clip(
            view.likelihood.windows.n_events // _EVENTS_PER_BIN, _FEWEST_BINS, _MOST_BINS
        )
        options = {} if structure.binned else {"bins": int(bins)}
        table = fit.residuals(**options, window=window)
        starts, ends, values = table["start"], table["end"], table["standardised"]
        label = "Standardised residual"
    kept = np.isfinite(values.to_numpy())
    if not kept.any():
        raise InputError(
            "There is no residual to plot: nothing was observed. Choose another window."
        )
    first, last = _on_axis(starts), _on_axis(ends)
    order = np.argsort((first + last)[kept], kind="stable")
    x, y = ((first + last) / 2)[kept][order], values.to_numpy()[kept][order]

    ax, limit = style.axes(ax, style.WIDE), float(stats.norm.isf((1 - prob) / 2))
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    is_crowded = len(x) >= _RUNS * _LEAST_PER_RUN
    dots: dict[str, Any] = {"ms": 2, "alpha": 0.5} if is_crowded else {"ms": 4}
    ax.plot(
        x, y, "o", color=style.MUTED if is_crowded else style.INK, mew=0, label="residuals", **dots
    )
    if is_crowded:
        means = np.array([run.mean(axis=0) for run in np.array_split(np.c_[x, y], _RUNS)])
        ax.plot(*means.T, color=style.INK, linewidth=1.5, label="local mean")
    band = f"{style.percent(prob)} band"
    ax.axhspan(-limit, limit, color=style.PALE, linewidth=0, label=band, zorder=0)
    ax.set_ylabel(label, **style.LITERAL)
    replace(span, end=span.end if span.end > span.start else span.start + 1).label_axis(ax)
    if last.max() > first.min():
        ax.set_xlim(first.min(), last.max())
    style.legend(ax)
    return ax


def shows_marks(fit: Fit) -> bool:
    structure = fit._likelihood.structure
    return structure.visits or structure.death is not None


def _on_axis(times: "pd.Series") -> Floats:
    """A table's times as ``Span.x`` counts them. Windows of dates may differ in their origins."""
    if pd.api.types.is_numeric_dtype(times):
        return np.asarray(times, dtype=float)
    from matplotlib.dates import date2num

    instants = pd.to_datetime(times, utc=True).to_numpy(dtype="datetime64[us]")
    return np.asarray(date2num(instants))  # type: ignore[no-untyped-call]


def predictive(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    window: Hashable = None,
    prob: float = 0.95,
    draws: int = 200,
    seed: int | None = None,
) -> "Axes":
    """Each statistic of ``Fit.predictive``: its simulated values, and a line at the observed one.

    Parameters
    ----------
    fit : Fit or PooledFit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default. The statistics are its ``child_axes``.
    window, draws, seed
        As for ``Fit.predictive``.
    prob : float
        The share of the simulated values that the bar beneath each histogram holds.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax, pooled=True)
    prob, result = checked_prob(prob), fit.predictive(draws, window=window, seed=seed)
    if not (names := statistics_of(result)):
        raise InputError(
            "Every simulation ran away. See fit.predictive(), and raise its max_events."
        )
    ax, panels = style.panels(ax, len(names))
    for panel, name in zip(panels, names, strict=True):
        draw_statistic(result, panel, name, prob)
    style.legend(ax, panels[0].get_legend_handles_labels()[0])
    return ax


def statistics_of(result: Predictive) -> list[str]:
    """Those that the data have, and some simulation too."""
    simulated = np.isfinite(result.statistics).any()
    return [
        str(name)
        for name, value in result.observed.items()
        if np.isfinite(value) and simulated[name]
    ]


def draw_statistic(result: Predictive, ax: "Axes", name: str, prob: float) -> None:
    observed, values = result.observed[name], result.statistics[name].to_numpy()
    values = values[np.isfinite(values)]
    # A few explosive simulations would squeeze all the others into one bar.
    low, high = central_interval(values, max(prob, 0.98))
    logarithmic = bool(0 < 20 * min(low, observed) < max(high, observed))
    if logarithmic and low < high:
        edges = np.geomspace(low, high, _BARS + 1)
    elif name in ("count", "max") or name.startswith("bin"):
        width = np.ceil((high - low + 1) / _BARS)
        edges = np.arange(np.floor(low) - 0.5 - width, high + 2 * width, width)
    else:
        edges = np.histogram_bin_edges([low, high], _BARS)
    heights = np.histogram(values, edges)[0]
    top = max(heights.max(), 1)
    ax.stairs(heights, edges, fill=True, color=style.GREY, label="simulated")
    bar: dict[str, Any] = {"color": style.MUTED, "linewidth": 2.5, "solid_capstyle": "butt"}
    label = f"{style.percent(prob)} of them"
    ax.plot(central_interval(values, prob), [-0.1 * top] * 2, label=label, **bar)
    ax.axvline(observed, color=style.INK, linewidth=1.8, label="observed")
    ax.set(ylim=(-0.2 * top, 1.08 * top), yticks=[])
    ax.spines[["left", "top", "right"]].set_visible(False)
    ax.use_sticky_edges = False
    style.value_ticks(ax, logarithmic, 4)
    ax.tick_params(labelsize="small")
    ax.set_xlabel(STATISTICS[name])
