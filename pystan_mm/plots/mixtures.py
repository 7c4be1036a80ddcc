"""The marks beside the mixture that the fit implies for them.

A state gives marks only as often as it gives events, so its weight in the mixture is its
stationary share of time times its rate, not that share alone.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pystan_mm.core import marks as families
from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import Axes
from pystan_mm.events.description.dynamics import total_rate
from pystan_mm.events.description.marks import Mark
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import mark_names, mark_values
from pystan_mm.events.numerics.chain import reachable, switches_of
from pystan_mm.events.numerics.recursions import smoothed_probs
from pystan_mm.plots import style
from pystan_mm.plots.span import window_note

_DRAWS, _TIMES = 100, 10
_MOST_BARS = 60
_COUNTS = (families.Poisson, families.NegativeBinomial)
# Marks further than this many 1% to 99% ranges out would squeeze the rest into one bar.
_OUTLYING = 0.5


def marks(
    fit: Fit, ax: "Axes | None" = None, *, mark: str | None = None, window: Hashable = None
) -> "Axes":
    """A histogram of one mark, with each state's weighted density and their sum.

    The weights are stationary share times rate. Where a state is left for good, or with terms or
    excitation, they are instead the states' expected shares of the observed events.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    mark : str, optional
        The mark's name in the events; the model's first by default.
    window : optional
        The key or position of one window. By default all are pooled.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax)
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
    hidden = (_bars if discrete else _curves)(fit, likelihood, ax, modelled, values)
    beyond = f" ({hidden:,} beyond the axis)" if hidden else ""
    ax.set_xlabel(names[position] + beyond + window_note(fit, window), **style.LITERAL)
    style.legend(ax)
    return ax


def _components(fit: Fit, likelihood: Likelihood, mark: Mark, x: Floats) -> Floats:
    """The posterior mean of each state's weight times its density: (points, states)."""
    structure, draws, shares = likelihood.structure, fit._draws(_DRAWS), None
    returns = "generator" in draws[0] and reachable(switches_of(draws[0]["generator"])).all()
    if structure.terms or structure.excites or not returns:
        probs = smoothed_probs(likelihood.factors(fit._median()))[~likelihood.timeline.closes]
        shares = probs.mean(axis=0)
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


def _bars(fit: Fit, likelihood: Likelihood, ax: "Axes", mark: Mark, values: Floats) -> int:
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
    ax.set(ylabel="Share of events", ylim=(0, 1.08 * max(bottom.max(), observed.max())))
    return 0


def _curves(fit: Fit, likelihood: Likelihood, ax: "Axes", mark: Mark, values: Floats) -> int:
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
    top = 1.08 * np.clip(total.max(), heights.max(), 2 * heights.max())
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, top))
    ax.set_ylabel("Density of the logarithm" if logarithmic else "Density")
    return int(len(values) - counts.sum())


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
    if logarithmic:
        values, low, high = np.log(values), np.log(low), np.log(high)
    reach = _OUTLYING * (high - low) or np.inf
    low, high = max(values.min(), low - reach), min(values.max(), high + reach)
    if isinstance(family, _COUNTS):
        # Every bar must hold equally many whole numbers.
        width = np.ceil((high - low + 1) / count)
        return np.arange(np.floor(low) - 0.49, high + width, width), values, False
    if step:
        # Every bar must hold equally many of the rounded values.
        width = step * np.ceil((values.max() - low + step) / step / _MOST_BARS - 1e-6)
        return np.arange(low - 0.499 * step, values.max() + width, width), values, False
    if low == high:
        spread = min(abs(low), abs(1 - low) or 1) / 2 or 1
        low, high = low - spread * bool(low), high + spread
    return np.linspace(low, high, count + 1), values, logarithmic
