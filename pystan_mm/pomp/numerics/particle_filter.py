"""The bootstrap particle filter of Gordon, Salmond and Smith (1993), as one compiled loop.

Weighted particles stand in for the law of the state given the past. At each step every particle
moves by the model, and its weight w is multiplied by the density of the observation:

    p(y | the past) is estimated by the sum over i of w[i] p(y | design . x[i])

The product of those estimates is unbiased for the likelihood (Del Moral 2004). Weights are kept as
logarithms, and the particles are resampled whenever their effective number, 1 / sum(w^2), falls
below half. Each coordinate of the state follows dx = (drift - rate x) dt + volatility dW, which is
Brownian motion at rate 0 and otherwise an Ornstein-Uhlenbeck process. Either moves exactly over
any gap.

``run_filter`` works on bare arrays. ``filters.particles.ParticleSystem`` builds them from a model.
"""

import math

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.numerics.compiled import compiled

GAUSSIAN, POISSON, NEGATIVE_BINOMIAL, BERNOULLI, COX = range(5)
RESAMPLING = ("systematic", "stratified", "multinomial")


@compiled
def resample(weights: Floats, scheme: int, rng: np.random.Generator, chosen: Integers) -> None:
    """Fill ``chosen`` with indices, each expected in proportion to its weight."""
    count, total = len(chosen), weights.sum()
    points = np.empty(count)
    if scheme == 2:
        # Sums of exponentials, scaled by one more, are sorted uniforms without the sorting.
        reached = 0.0
        for i in range(count):
            reached += rng.standard_exponential()
            points[i] = reached
        points *= total / (reached + rng.standard_exponential())
    else:
        offset = rng.random()
        for i in range(count):
            points[i] = (i + (offset if scheme == 0 else rng.random())) * (total / count)
    last = len(weights) - 1
    while last > 0 and weights[last] == 0:
        last -= 1
    index, reached = 0, weights[0]
    for i in range(count):
        while reached <= points[i] and index < last:
            index += 1
            reached += weights[index]
        chosen[i] = index


@compiled
def _log_densities(family: int, value: float, extra: float, signal: Floats, out: Floats) -> None:
    """The log density of one value at each signal. ``extra`` is the scale or the shape."""
    count = len(signal)
    if family == GAUSSIAN:
        constant, inverse = -math.log(extra) - 0.5 * math.log(2 * math.pi), 1 / extra
        for i in range(count):
            out[i] = constant - 0.5 * ((value - signal[i]) * inverse) ** 2
    elif value < 0 or value != np.floor(value) or (family == BERNOULLI and value > 1):
        out[:] = -np.inf
    elif family == POISSON:
        constant = -math.lgamma(value + 1)
        for i in range(count):
            out[i] = constant + value * signal[i] - math.exp(signal[i])
    elif family == NEGATIVE_BINOMIAL:
        constant = math.lgamma(value + extra) - math.lgamma(extra) - math.lgamma(value + 1)
        log_shape = math.log(extra)
        for i in range(count):
            odds = signal[i] - log_shape
            out[i] = constant + value * odds - (value + extra) * math.log(1 + math.exp(odds))
    else:
        for i in range(count):
            against = signal[i] * (1 - 2 * value)
            out[i] = -max(against, 0.0) - math.log1p(math.exp(-abs(against)))


@compiled
def _move(row: Floats, law: Floats, gap: float, rng: np.random.Generator) -> None:
    rate, drift, volatility = law[0], law[1], law[2]
    decay, reach, variance = 1.0, gap, gap
    if rate > 0:
        lost = -math.expm1(-rate * gap)
        decay, reach, variance = 1 - lost, lost / rate, lost * (2 - lost) / (2 * rate)
    shift, spread = drift * reach, volatility * math.sqrt(variance)
    for i in range(len(row)):
        row[i] = decay * row[i] + shift + (spread * rng.standard_normal() if spread else 0.0)


@compiled
def run_filter(
    system: Floats,
    laws: Floats,
    family: int,
    extras: Floats,
    gaps: Floats,
    values: Floats,
    design: Floats,
    scheme: int,
    rng: np.random.Generator,
    signals: Floats,
    ancestors: Integers,
    followed: Integers,
    path: Floats,
) -> Floats:
    """Take several independent filters through some steps, in place.

    Parameters
    ----------
    system : (filters, coordinates + 2, particles)
        The states, then a Cox process's hazard at the last step, then the normalised log weights.
    laws : (filters, coordinates, 3)
        The rate, drift and volatility.
    values : (steps,)
        NaN where missing. For a Cox process, 1 at an event and 0 elsewhere; its cumulative hazard
        over a gap is taken by the trapezoidal rule.
    signals : (filters, particles)
        Receives the signals of the last step, as they were before its value was seen.
    ancestors, followed, path
        For one filter, and empty if not wanted. ``ancestors`` receives the outcome of each step's
        resampling, and ``path`` the state of the particle that is ``followed`` at each step.

    Returns
    -------
    (2, filters, steps)
        log p(value | the past), and the effective sample size. A value that no particle can
        explain gives minus infinity and 0, and leaves the weights as they were.
    """
    filters, size, count = system.shape[0], system.shape[1] - 2, system.shape[2]
    out = np.zeros((2, filters, len(gaps)))
    proposed, weights, chosen = np.empty(count), np.empty(count), np.empty(count, np.int64)
    for which in range(filters):
        rows, signal = system[which], signals[which]
        hazards, log_weights = rows[size], rows[size + 1]
        for step in range(len(gaps)):
            gap, value = gaps[step], values[step]
            signal[:] = 0.0
            for d in range(size):
                row, loading = rows[d], design[step, d]
                if gap > 0:
                    _move(row, laws[which, d], gap, rng)
                for i in range(count):
                    signal[i] += loading * row[i]
            if len(followed):
                path[step] = rows[:size, followed[step]]
            if family == COX:
                for i in range(count):
                    hazard = math.exp(signal[i])
                    cumulative = 0.5 * gap * (hazards[i] + hazard) if gap > 0 else 0.0
                    proposed[i], hazards[i] = value * signal[i] - cumulative, hazard
            elif math.isnan(value):
                proposed[:] = 0.0
            else:
                _log_densities(family, value, extras[which], signal, proposed)
            top = -np.inf
            for i in range(count):
                entry = proposed[i] + log_weights[i]
                proposed[i] = entry if entry < np.inf else -np.inf  # NaN too has no weight
                top = max(top, proposed[i])
            resampled = False
            if top == -np.inf:
                out[0, which, step] = -np.inf
            else:
                total, squares = 0.0, 0.0
                for i in range(count):
                    weights[i] = math.exp(proposed[i] - top)
                    total += weights[i]
                    squares += weights[i] ** 2
                increment, effective = top + math.log(total), total * total / squares
                out[0, which, step] = 0.0 if math.isnan(value) else increment
                out[1, which, step] = effective
                resampled = effective < count / 2
                for i in range(count):
                    log_weights[i] = proposed[i] - increment
            if resampled:
                resample(weights, scheme, rng, chosen)
                log_weights[:] = -math.log(count)
                for d in range(size + (family == COX)):
                    row = rows[d]
                    for i in range(count):
                        proposed[i] = row[chosen[i]]
                    for i in range(count):
                        row[i] = proposed[i]
            if len(ancestors):
                for i in range(count):
                    ancestors[step, i] = chosen[i] if resampled else i
    return out
