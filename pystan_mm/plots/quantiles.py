"""Plots of the time-rescaled gaps, which are standard exponential under the right model.

Counts and visits have no gaps. Their randomised residuals are put on the same scale.
"""

from collections.abc import Hashable

import numpy as np

from pystan_mm.core import Axes, Floats, InputError, Integers, stats
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.events.posterior.rescaling import joined_gaps
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.plots import style
from pystan_mm.plots.span import window_note
from pystan_mm.results.check import ks_statistic

_POINTS = 1000


def ks(
    fit: Fit, ax: "Axes | None" = None, *, window: Hashable = None, prob: float = 0.95
) -> "Axes":
    """The Kolmogorov-Smirnov plot of the rescaled gaps, at the posterior median.

    It shows their distribution function less the model's, which stays readable however narrow
    the band is. The curve leaves the band exactly when the test rejects at ``1 - prob``. Of
    counts and visits, it shows the randomised residuals that ``Fit.check`` tests.

    Parameters
    ----------
    fit : Fit or PooledFit
    ax : matplotlib Axes, optional
        Where to draw; a new figure by default.
    window : optional
        The key or position of one window. By default all are pooled, as in ``Fit.check``.
    prob : float
        The probability that the whole curve of a right model stays in the band.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax, pooled=True)
    prob, gaps = checked_prob(prob), _sorted_gaps(fit, window)
    count, statistic = len(gaps), ks_statistic(gaps)
    # Each gap is a vertical step of the distribution function, so it has two corners.
    model = np.r_[0, np.repeat(-np.expm1(-gaps), 2), 1]
    excess = np.repeat(np.arange(count + 1) / count, 2) - model
    limit = float(stats.kstwo.ppf(prob, count))
    shown = _extremes(excess)

    ax = style.axes(ax, style.COMPACT)
    ax.axhline(0, color=style.MUTED, linewidth=0.8)
    result = f"D = {statistic:.2g}, p = {stats.kstwo.sf(statistic, count):.2g}"
    ax.plot(model[shown], excess[shown], color=style.INK, linewidth=1.2, label=result)
    ax.axhspan(-limit, limit, color=style.PALE, linewidth=0, label=f"{style.percent(prob)} band")
    reach = 1.25 * max(limit, statistic)
    ax.set(xlim=(0, 1), ylim=(-reach, reach), ylabel="Observed less expected share")
    ax.set_xlabel(f"Quantile of the {_noun(fit)}{window_note(fit, window)}", **style.LITERAL)
    style.legend(ax)
    return ax


def qq(
    fit: Fit, ax: "Axes | None" = None, *, window: Hashable = None, prob: float = 0.95
) -> "Axes":
    """The sorted rescaled gaps against the exponential's quantiles, at the posterior median.

    It shows the longest gaps, which the KS plot hides. The band is pointwise, so a right model
    has some points outside it. Of many gaps, the short ones are thinned where they overlap. Of
    counts and visits, a high residual is a count or a mark that is higher than expected.

    Parameters
    ----------
    fit, ax, window
        As for ``ks``.
    prob : float
        The probability that any one point of a right model is in the band.

    Returns
    -------
    Axes
    """
    style.check_arguments(fit, ax, pooled=True)
    prob, gaps = checked_prob(prob), _sorted_gaps(fit, window)
    count = len(gaps)
    from_top = np.arange(count, 0, -1)
    if count > _POINTS:
        from_top = np.unique(np.geomspace(1, count, _POINTS).round().astype(int))[::-1]
    # exp(-gap) is uniform, and the k-th smallest of n uniforms is Beta(k, n + 1 - k).
    law = stats.beta(from_top, count + 1 - from_top)
    low, expected, high = (-np.log(law.isf(p)) for p in ((1 - prob) / 2, 0.5, (1 + prob) / 2))

    ax = style.axes(ax, style.COMPACT)
    label = f"{_noun(fit).split()[-1]}s"
    ax.plot(expected, gaps[count - from_top], "o", color=style.INK, ms=3, mew=0, label=label)
    label = f"{style.percent(prob)} pointwise band"
    ax.fill_between(expected, low, high, color=style.PALE, linewidth=0, label=label)
    ax.axline((0, 0), slope=1, color=style.MUTED, linewidth=0.8, zorder=1.5)
    ax.set(xlim=(0, 1.04 * expected[-1]), ylim=(0, None), ylabel=_noun(fit).capitalize())
    ax.set_xlabel(f"Exponential quantile{window_note(fit, window)}", **style.LITERAL)
    style.legend(ax)
    return ax


def _noun(fit: Fit) -> str:
    structure = fit._likelihood.structure
    return "residual" if structure.binned or structure.visits else "rescaled gap"


def _sorted_gaps(fit: Fit, window: Hashable) -> Floats:
    if isinstance(fit, PooledFit) and window is not None:
        raise InputError("A window belongs to one group. Pass fit.group(label) with it.")
    gaps = joined_gaps(fit._view(window).likelihood, fit._median(), fit.seed)
    if not len(gaps) and _noun(fit) == "residual":
        raise InputError(
            "There is no residual to plot: nothing was observed. Choose another window."
        )
    if not len(gaps):
        raise InputError(
            "There is no gap to plot: no event follows a start or another event. Choose a window "
            "with more events."
        )
    return np.sort(gaps)


def _extremes(values: Floats) -> Integers:
    """The positions of both ends and of each short run's highest and lowest value."""
    runs = np.array_split(np.arange(len(values)), min(len(values), _POINTS))
    peaks = [run[pick(values[run])] for run in runs for pick in (np.argmin, np.argmax)]
    return np.unique([0, *peaks, len(values) - 1])
