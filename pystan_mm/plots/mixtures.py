"""The marks beside the mixture that the fit implies for them.

A state gives marks only as often as it gives events, so its weight in the mixture is its
stationary share of time times its rate, not that share alone.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pystan_mm.core import marks as families
from pystan_mm.core.arrays import Flags, Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import Axes
from pystan_mm.data.ties import estimate_resolution
from pystan_mm.events.description.dynamics import total_rate
from pystan_mm.events.description.marks import Mark
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import mark_names, mark_values
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.numerics.chain import reachable, switches_of
from pystan_mm.events.numerics.recursions import smoothed_probs
from pystan_mm.plots import style
from pystan_mm.plots.span import window_note

_DRAWS, _TIMES = 100, 10
_MOST_BARS = 60
_COUNTS = (families.Poisson, families.NegativeBinomial)
# Marks further than this many 1% to 99% ranges out would squeeze the rest into one bar.
_OUTLYING = 0.5
# A bar below this share of the axis is too low to see, so its marks are ticks as well.
_FAINT = 0.02
_MOST_TICKS = 200


def marks(
    fit: Fit,
    ax: "Axes | None" = None,
    *,
    mark: str | None = None,
    window: Hashable = None,
    log: bool | None = None,
) -> "Axes":
    """A histogram of one mark, with each state's weighted density and their sum.

    The weights are stationary share times rate. Where a state is left for good, or with terms,
    excitation, visits or death, they are instead the states' expected shares of the observed marks.

    Where the marks are rounded, the bars' edges lie between the values that can occur. Marks in
    bars too low to see are ticks on the axis, and an arrow gives the farthest one beyond it.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    mark : str, optional
        The mark's name in the events; the model's first by default.
    window : optional
        The key or position of one window. By default all are pooled.
    log : bool, optional
        Whether the vertical axis is logarithmic, which shows the tails. By default it is only for
        ``GutenbergRichter`` magnitudes, whose law is then a straight line.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
    style.check_log(log)
    check_seen(fit._likelihood.structure, "plots.marks", counts="Use plots.intensity.")
    names = mark_names(fit._likelihood.structure, fit._data.events[0])
    if not names:
        raise InputError(
            "This model has no marks. Give it marks, and fit it to events that have them."
        )
    if mark is not None and mark not in names:
        raise InputError(f"The model has no mark {mark!r}. Set mark to one of {names}.")
    position = 0 if mark is None else names.index(mark)
    likelihood = fit._view(window).likelihood
    modelled, values = likelihood.structure.marks[position], likelihood.marks[position]
    values = values[~np.isnan(values)]
    if not len(values):
        raise InputError(
            f"There is no value of {names[position]!r} here. Choose another window or group."
        )

    ax = style.axes(ax, (6, 3.6))
    family = modelled.family
    discrete = isinstance(family, (families.Categorical, families.Bernoulli))
    discrete |= isinstance(family, _COUNTS) and float(np.ptp(values)) < _MOST_BARS
    log = isinstance(family, families.GutenbergRichter) if log is None else log
    hidden = (_bars if discrete else _curves)(fit, likelihood, ax, modelled, values, log)
    beyond = f" ({hidden:,} beyond the axis)" if hidden else ""
    ax.set_xlabel(names[position] + beyond + window_note(fit, window), **style.LITERAL)
    style.legend(ax)
    return ax


def _components(fit: Fit, likelihood: Likelihood, mark: Mark, x: Floats) -> Floats:
    """The posterior mean of each state's weight times its density: (points, states)."""
    structure, draws, shares = likelihood.structure, fit._draws(_DRAWS), None
    returns = "generator" in draws[0] and reachable(switches_of(draws[0]["generator"])).all()
    is_steady = returns and not (structure.visits or structure.death is not None)
    if structure.terms or structure.excites or not is_steady:
        probs = smoothed_probs(likelihood.factors(fit._median()))[~likelihood.timeline.closes]
        shares = probs[~np.isnan(likelihood.marks[structure.marks.index(mark)])].mean(axis=0)
    total = np.zeros((len(x), structure.states))
    # Under terms each event has a law of its own, so each draw takes that of a few events.
    events = np.linspace(0, len(likelihood.event_times), len(draws) * _TIMES, False).astype(int)
    ends = np.cumsum([len(member.event_times) for member in likelihood.members])
    for params, own in zip(draws, events.reshape(_TIMES, -1).T, strict=True):
        weights = params["stationary"] * total_rate(params) if shares is None else shares
        for event in own if mark.terms else own[:1]:
            member = likelihood.members[np.searchsorted(ends, event, side="right")]
            law = mark_values(member.structure, mark, params, likelihood.event_times[[event]])
            weights = probs[event] / _TIMES if mark.terms else weights / weights.sum()
            with np.errstate(divide="ignore"):
                total += np.exp(mark.family._log_density(x[:, None], *law)) * weights
    return total / len(draws)


def _label(fit: Fit, state: int) -> str:
    return f"state {state}" if fit.model.states > 1 else "fitted law"


def _bars(
    fit: Fit, likelihood: Likelihood, ax: "Axes", mark: Mark, values: Floats, log: bool
) -> int:
    """The states' probabilities stacked at each value, and a dot for its observed share."""
    if isinstance(mark.family, _COUNTS):
        x = np.arange(max(values.min() - 1, 0), values.max() + 2)
        ax.locator_params(axis="x", integer=True)
    else:
        labels = [str(label) for label in getattr(mark.family, "categories", (0, 1))]
        x = np.arange(len(labels), dtype=float)
        slant: dict[str, Any] = (
            {"rotation": 45, "ha": "right"} if sum(map(len, labels)) + len(x) > 36 else {}
        )
        ax.set_xticks(x, labels, **slant, **style.LITERAL)
    observed = np.bincount((values - x[0]).astype(int), minlength=len(x)) / len(values)
    ax.plot(x, observed, "o", color=style.INK, markeredgecolor="white", label="observed")
    bottom = np.zeros(len(x))
    for state, part in enumerate(_components(fit, likelihood, mark, x).T):
        ax.bar(x, part, 0.75, bottom, color=style.STATE_COLORS[state], label=_label(fit, state))
        bottom = bottom + part
    ax.set_ylabel(f"Share of {'visits' if likelihood.structure.visits else 'events'}")
    _heights(ax, observed, max(bottom.max(), observed.max()), log)
    return 0


def _curves(
    fit: Fit, likelihood: Likelihood, ax: "Axes", mark: Mark, values: Floats, log: bool
) -> int:
    """A histogram under the densities. Returns the number of marks beyond the axis."""
    step = likelihood.structure.constants.get(f"{mark.prefix}_rounding", 0.0)
    edges, values, logarithmic = _bins(mark.family, values, float(np.ravel(step)[0]))
    counts = np.histogram(values, edges)[0]
    heights = counts / (len(values) * np.diff(edges))
    x = np.linspace(edges[0], edges[-1], 601)[1::2]
    if logarithmic:
        x, edges = np.exp(x), np.exp(edges)
    if isinstance(mark.family, _COUNTS):
        x = np.unique(x.round())
    parts = _components(fit, likelihood, mark, x) * (x[:, None] if logarithmic else 1)
    ax.stairs(heights, edges, fill=True, color=style.PALE, label="observed")
    for state, part in enumerate(parts.T):
        ax.plot(x, part, color=style.STATE_COLORS[state], linewidth=2, label=_label(fit, state))
    total = parts.sum(axis=1)
    if fit.model.states > 1:
        ax.plot(x, total, color=style.INK, linewidth=1.1, linestyle=(0, (4, 2)), label="mixture")
    style.value_ticks(ax, logarithmic, 7)
    top = np.clip(total.max(), heights.max(), 2 * heights.max())
    _heights(ax, heights, top, log)
    ax.set_xlim(edges[0], edges[-1])
    _extremes(ax, np.exp(values) if logarithmic else values, edges, heights < _FAINT * top)
    ax.set_ylabel("Density of the logarithm" if logarithmic else "Density")
    return int(len(values) - counts.sum())


def _heights(ax: "Axes", observed: Floats, top: float, log: bool) -> None:
    if log:
        style.log_ticks(ax, observed[observed > 0].min() / 4, 1.5 * top)
    else:
        ax.set_ylim(0, 1.08 * top)


def _extremes(ax: "Axes", values: Floats, edges: Floats, faint: Flags) -> None:
    """A tick for each value in a faint bar, and an arrow for the farthest beyond either end."""
    inside = np.unique(values[(values >= edges[0]) & (values <= edges[-1])])
    rare = inside[faint[np.searchsorted(edges[1:-1], inside, side="right")]]
    if len(rare):
        rare = rare[np.unique(np.linspace(0, len(rare) - 1, _MOST_TICKS).round().astype(int))]
        look: dict[str, Any] = {"color": style.INK, "linewidth": 0.9, "gid": "rare", "zorder": 3}
        ax.vlines(rare, 0, 0.035, transform=ax.get_xaxis_transform(), **look)
    place: dict[str, Any] = {"transform": ax.transAxes, "size": "small"}
    if (least := values.min()) < edges[0] and not np.isclose(least, edges[0]):
        ax.text(0.01, 0.08, f"\N{LEFTWARDS ARROW} down to {least:,.6g}", **place)
    if (most := values.max()) > edges[-1] and not np.isclose(most, edges[-1]):
        ax.text(1, 0.08, f"up to {most:,.6g} \N{RIGHTWARDS ARROW}", ha="right", **place)


def _bins(family: families.Family, values: Floats, step: float) -> tuple[Floats, Floats, bool]:
    """The bars' edges, the marks on the same scale, and whether that is the logarithm's."""
    count = int(np.clip(2.5 * len(values) ** 0.4, 10, _MOST_BARS))
    if isinstance(family, families.VonMises):
        first = 0 if values.min() >= 0 else -np.pi
        edges = np.linspace(first, first + 2 * np.pi, count + 1)
        return edges, (values - first) % (2 * np.pi) + first, False
    low, high = np.quantile(values, [0.01, 0.99])
    positive = isinstance(family, (families.LogNormal, families.Gamma, families.Exponential))
    logarithmic = bool(positive and values.min() > 0 and high > 100 * low)
    first, scaled = values.min(), values
    if logarithmic:
        scaled, low, high = np.log(values), np.log(low), np.log(high)
    reach = _OUTLYING * (high - low) or np.inf
    if isinstance(family, families.GutenbergRichter):
        reach = np.inf
    low, high = max(scaled.min(), low - reach), min(scaled.max(), high + reach)
    step = 1 if isinstance(family, _COUNTS) else step or _rounding(values)
    if step and logarithmic:
        # Each edge moves to the nearest point that lies halfway between two rounded values.
        places = np.rint((np.exp(np.linspace(low, high, count + 1)) - first) / step)
        places[-1] += 1
        edges = np.maximum(first + step * (np.unique(places) - 0.499), first / 2)
        return np.log(edges), scaled, True
    if step:
        # Every bar must hold equally many of the rounded values.
        lowest, highest = np.rint((np.array([low, high]) - first) / step)
        most = _MOST_BARS if isinstance(family, families.GutenbergRichter) else count
        size = np.ceil((highest - lowest + 1) / most)
        return first + step * (np.arange(lowest, highest + size + 1, size) - 0.499), values, False
    if low == high:
        spread = min(abs(low), abs(1 - low) or 1) / 2 or 1
        low, high = low - spread * bool(low), high + spread
    return np.linspace(low, high, count + 1), scaled, logarithmic


def _rounding(values: Floats) -> float:
    """The step to which the values were rounded, or 0. Only repeated values show one."""
    distinct = np.unique(values)
    if not 2 < len(distinct) < len(values):
        return 0.0
    return estimate_resolution([distinct], on_grid=True) or 0.0
