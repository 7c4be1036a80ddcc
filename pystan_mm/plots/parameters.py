"""Posterior densities with their SPIn intervals, beside the priors; and the chains' ranks."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core import Axes, Floats, InputError, stats
from pystan_mm.events.fit import Fit
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.numerics.spin import spin
from pystan_mm.plots import style
from pystan_mm.plots.entries import Entry, entries, prior_of, range_of, unit_of
from pystan_mm.results.fit import BaseFit

_RANK_BINS = 20
_LONGEST_LABEL = 34
_PRIOR: dict[str, Any] = {"color": style.INK, "linestyle": (0, (4, 2)), "linewidth": 1.1}
_INTERVAL: dict[str, Any] = {"color": style.INK, "linewidth": 2.5, "solid_capstyle": "butt"}
_MEAN: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "markersize": 5}


def posterior(
    fit: BaseFit,
    ax: "Axes | None" = None,
    *,
    parameters: str | Sequence[str] | None = None,
    prob: float = 0.95,
) -> "Axes":
    """Each parameter's posterior density and SPIn interval, with its prior on the same scale.

    The prior is the one that the model implies: cut to the parameter's range, and with the
    ordering of the states. Derived quantities and improper priors have no curve.

    Of a pooled fit it shows the populations, the effects and what is shared. A group's
    partially pooled parameters have no curve either, since the population is their prior.
    A fit from ``with_data`` or ``new_group``, or of ``pomp`` or ``hmm``, is drawn without priors.

    Parameters
    ----------
    fit : a fit of any model
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default. Several entries divide it into panels, which are
        its ``child_axes``.
    parameters : str or list of str, optional
        Names such as "rate", or rows of the summary such as "dwell_time[0]". By default, every
        estimated parameter.
    prob : float
        The probability that each interval holds.

    Returns
    -------
    Axes
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    style.check_arguments(fit, ax, pooled=True, families=True)
    prob = checked_prob(prob)
    chosen = entries(fit, parameters)
    ax, panels = style.panels(ax, len(chosen))
    with_prior = [draw_entry(fit, *each, prob) for each in zip(panels, chosen, strict=True)]
    whose = f", {fit._whose}" if isinstance(fit, Fit) and fit._whose else ""
    handles = [
        Patch(facecolor=style.PALE, edgecolor=style.MUTED, label=f"posterior{whose}"),
        Line2D([], [], label=f"{style.percent(prob)} SPIn, mean", **_MEAN, **_INTERVAL),
        *[Line2D([], [], label="prior", **_PRIOR)] * any(with_prior),
    ]
    style.legend(ax, handles)
    return ax


def ranks(
    fit: BaseFit, ax: "Axes | None" = None, *, parameters: str | Sequence[str] | None = None
) -> "Axes":
    """For each chain, a histogram of its draws' ranks among those of all the chains.

    Where the chains agree, each histogram is level with its dashed line. A slope shows a chain
    that stayed higher or lower than the others, and a bowl or a hump one of another spread.

    Parameters
    ----------
    fit, ax, parameters
        As for ``posterior``. The fit needs two chains or more.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax, pooled=True, families=True)
    if fit._shape[0] < 2:
        raise InputError("A rank plot compares chains, and this fit has one. Refit with chains=4.")
    chosen = entries(fit, parameters)
    ax, panels = style.panels(ax, len(chosen))
    for panel, entry in zip(panels, chosen, strict=True):
        draw_ranks(fit, panel, entry)
    return ax


def rank_shares(draws: Floats) -> Floats:
    """Each chain's draws in each bin of the ranks, over the number expected: (chains, bins)."""
    count = int(np.clip(draws.shape[1] // 20, 2, _RANK_BINS))
    bins = ((stats.rankdata(draws).reshape(draws.shape) - 0.5) * count / draws.size).astype(int)
    return np.array([np.bincount(row, minlength=count) * count / len(row) for row in bins])


def draw_ranks(fit: BaseFit, ax: "Axes", entry: Entry) -> None:
    shares = rank_shares(entry.draws)
    color = style.color_of(entry.state) if isinstance(fit, Fit) else style.MUTED
    edges, height = np.linspace(0, 1, shares.shape[1] + 1), 0.9 / max(shares.max(), 1.5)
    for chain, row in enumerate(shares):
        ax.stairs(chain + height * row, edges, baseline=chain, fill=True, color=color, alpha=0.45)
    level = np.arange(len(shares)) + height
    ax.hlines(level, 0, 1, color=style.INK, linewidth=0.7, linestyle=(0, (4, 2)))
    ax.set(xlim=(0, 1), ylim=(0, len(shares)), yticks=[])
    ax.set_xticks([0.1, 0.9], ["low", "high"])
    ax.tick_params(length=0, labelsize="small")
    ax.spines[["left", "top", "right"]].set_visible(False)
    _name(ax, entry, "")


def _name(ax: "Axes", entry: Entry, unit: str) -> None:
    ax.set_xlabel(entry.label + unit, **style.LITERAL)
    if entry.effect and len(entry.label) > _LONGEST_LABEL:
        ax.set_xlabel(textwrap.fill(entry.label, _LONGEST_LABEL + 6), size="x-small")


def draw_entry(fit: BaseFit, ax: "Axes", entry: Entry, prob: float) -> bool:
    """Draw one panel, and say whether it has a prior's curve."""
    draws, bounds, curve = entry.draws, range_of(fit, entry), prior_of(fit, entry)
    color = style.color_of(entry.state) if isinstance(fit, Fit) else style.MUTED
    low, high = np.quantile(draws, [0.01, 0.99])
    logarithmic = bounds == (0, np.inf) and 0 < 50 * low < high
    # A spread near 0 is an ordinary answer, which a logarithmic axis would stretch out.
    logarithmic &= entry.role != "spread"
    if logarithmic:
        logs, density = _smoothed(np.log(draws.ravel()), (-np.inf, np.inf))
        x = np.exp(logs)
    else:
        x, density = _smoothed(draws.ravel(), bounds)
    prior, remark = (None, curve) if isinstance(curve, str) else (curve(x), "improper prior")

    ax.fill_between(x, density, color=color, alpha=0.35, linewidth=0)
    ax.plot(x, density, color=color, linewidth=1.4, gid="posterior")
    top = density.max()
    if prior is None:
        ax.text(1, 1, remark, transform=ax.transAxes, ha="right", va="top", size="x-small")
    else:
        prior = prior * x if logarithmic else prior
        ax.plot(x, prior, gid="prior", **_PRIOR)
        top = np.clip(prior.max(), top, 1.5 * top)
    ax.plot(spin(draws, prob, *bounds, seed=fit.seed), [-0.1 * top] * 2, gid="spin", **_INTERVAL)
    ax.plot(draws.mean(), -0.1 * top, color=style.INK, **_MEAN)
    if entry.effect and x[0] < 0 < x[-1]:
        ax.axvline(0, color=style.MUTED, linewidth=0.8, zorder=0, gid="no effect")
    ax.set(ylim=(-0.2 * top, 1.08 * top), yticks=[])
    ax.spines[["left", "top", "right"]].set_visible(False)
    style.value_ticks(ax, logarithmic, 5)
    ax.tick_params(labelsize="small")
    _name(ax, entry, unit_of(fit, entry))
    return prior is not None


def _smoothed(values: Floats, bounds: tuple[float, float]) -> tuple[Floats, Floats]:
    """A Gaussian kernel estimate, reflected at the bounds so that no mass leaks past them."""
    from scipy.ndimage import gaussian_filter1d

    least, low, high, most = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    bandwidth = 1.06 * (min(values.std(), (high - low) / 1.34) or values.std())
    bandwidth *= len(values) ** -0.2
    span = max(least - 3 * bandwidth, bounds[0]), min(most + 3 * bandwidth, bounds[1])
    counts, edges = np.histogram(values, 256, span)
    step = edges[1] - edges[0]
    density = gaussian_filter1d(counts / (len(values) * step), bandwidth / step, mode="reflect")
    return edges[:-1] + step / 2, density
