"""Shortest probability intervals (SPIn; Liu, Gelman and Zheng 2015).

The shortest interval that holds a share of the draws has noisy ends: each is one order statistic.
SPIn replaces each end by a weighted mean of its neighbours, with the tent of weights that minimises
the mean squared error. A known bound joins the draws, so that an interval can reach it.

    end = sum over i of weight[i] sorted[i],    error = bias^2 + weight' C weight

Here C is the covariance of the order statistics, from a kernel estimate of the density. Every
fit's summary takes its intervals from ``spin``.
"""

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Floats, InputError
from pystan_mm.numerics.intervals import checked_prob

# With fewer draws, or with more ties, there is no density to estimate the weights from.
_FEWEST_DRAWS = 50
_LEAST_DISTINCT_SHARE = 0.5


def spin(
    draws: ArrayLike,
    prob: float = 0.95,
    lower: float | None = None,
    upper: float | None = None,
    *,
    bootstrap: int = 0,
    seed: int | None = 0,
) -> tuple[float, float]:
    """The shortest interval that holds ``prob`` of a distribution, estimated from its draws.

    Parameters
    ----------
    draws : array
        Draws of one quantity, of any shape.
    prob : float
        The probability that the interval holds.
    lower, upper : float, optional
        Known bounds of the quantity, such as 0 for a rate.
    bootstrap : int
        Average the weights over this many resamples (the method's authors use 50). It is slower,
        and the ends are less noisy.
    seed : int
        The seed of the resamples.

    Returns
    -------
    (low, high)
        For fewer than 50 draws, or where most are tied, the empirical shortest interval.

    Examples
    --------
    >>> import numpy as np
    >>> draws = -np.log(np.linspace(0.001, 0.999, 999))
    >>> np.round(spin(draws, 0.9, lower=0), 1).tolist()
    [0.0, 2.3]
    """
    checked_prob(prob)
    try:
        values = np.sort(np.asarray(draws, dtype=float), axis=None)
    except (TypeError, ValueError):
        raise InputError(
            "draws must be an array of numbers. A fit's summary has its intervals already."
        ) from None
    if not len(values) or not np.isfinite(values).all():
        raise InputError("draws must be one or more finite numbers. Remove any NaN or infinity.")
    if (lower is not None and values[0] < lower) or (upper is not None and values[-1] > upper):
        raise InputError(
            f"The draws run from {values[0]:g} to {values[-1]:g}, outside the bounds "
            f"({lower}, {upper}). Correct the bounds, or leave them out."
        )
    if not isinstance(bootstrap, int | np.integer) or bootstrap < 0:
        raise InputError(f"bootstrap is a number of resamples, such as 50; not {bootstrap!r}.")
    distinct = np.count_nonzero(np.diff(values)) + 1
    if len(values) < _FEWEST_DRAWS or distinct < _LEAST_DISTINCT_SHARE * len(values):
        low, high = values[list(_shortest(values, prob))]
        return float(low), float(high)
    bounds = [bound for bound in (lower, upper) if bound is not None and np.isfinite(bound)]
    ranked = np.sort(np.append(values, bounds))
    if bootstrap:
        rng = np.random.default_rng(seed)
        resamples = (np.append(rng.choice(values, len(values)), bounds) for _ in range(bootstrap))
        weights = np.mean([_weights(np.sort(sample), prob) for sample in resamples], axis=0)
    else:
        weights = _weights(ranked, prob)
    low, high = np.clip(weights @ ranked, ranked[0], ranked[-1])
    return float(low), float(high)


def standard_deviation(draws: Floats) -> float:
    """That of a sample, however large or small its values."""
    unit = np.abs(draws).max() or 1.0
    return float(unit * (draws / unit).std(ddof=1))


def _shortest(ranked: Floats, prob: float) -> tuple[int, int]:
    left_out = min(round(len(ranked) * (1 - prob)), len(ranked) - 1)
    span = len(ranked) - left_out - 1
    first = int(np.argmin(ranked[span:] - ranked[: left_out + 1]))
    return first, first + span


def _weights(ranked: Floats, prob: float) -> Floats:
    """The weight of each rank in the lower end and in the upper end: (2, draws)."""
    count = len(ranked)
    quartiles = np.quantile(ranked, [0.25, 0.75])
    deviation = standard_deviation(ranked)
    spread = min(deviation, (quartiles[1] - quartiles[0]) / 1.34) or deviation
    bandwidth = 0.9 * spread * count**-0.2
    weights = np.zeros((2, count))
    for end, centre in enumerate(_shortest(ranked, prob)):
        reach = min(round((np.sqrt(count) - 1) / 2), centre, count - 1 - centre)
        ranks = np.arange(centre - reach, centre + reach + 1)
        with np.errstate(all="ignore"):
            tent = _tent((ranked - ranked[centre]) / bandwidth, ranks)
        # Neighbours that are hundreds of orders of magnitude apart have nothing to add.
        weights[end, ranks] = tent if np.isfinite(tent).all() else ranks == centre
    return weights


def _tent(ranked: Floats, ranks: np.ndarray) -> Floats:
    """The best weights on ``ranks``, for draws in bandwidths from the central one."""
    count, size = len(ranked), len(ranks)
    uniform = np.full(size, 1 / size)
    distance = np.abs(ranked[ranks])
    if not distance.any():
        return uniform
    levels = (ranks + 1) / (count + 1)
    quantiles = np.interp(levels * (count - 1), np.arange(count), ranked)
    near = ranked[slice(*np.searchsorted(ranked, [quantiles[0] - 8, quantiles[-1] + 8]))]
    kernels = [np.exp(-0.5 * (near - quantile) ** 2).sum() for quantile in quantiles]
    density = np.maximum(kernels, 1e-12) / (count * np.sqrt(2 * np.pi))
    covariance = np.minimum.outer(levels, levels) * (1 - np.maximum.outer(levels, levels))
    loss = covariance / ((count + 2) * np.outer(density, density)) + np.outer(quantiles, quantiles)
    slope = distance.mean() - distance
    best = -(slope @ loss @ uniform) / (slope @ loss @ slope)
    return np.asarray(uniform + slope * np.clip(best, 0, -1 / (size * slope.min())))
