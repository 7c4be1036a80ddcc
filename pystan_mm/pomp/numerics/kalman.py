"""The Kalman filter and smoother, for independent coordinates seen through one signal.

Where the transitions and the observations are both Gaussian, so is the state given any data, and
a mean m and a covariance P say all there is to know. Over step k each coordinate moves as

    x <- decay x + shift + Normal(0, variance)

and step 0 starts from x = 0, so that its shift and variance are the initial law. The observation
multiplies the density of the signal s = design . x by exp(score s - precision s^2 / 2). In this
form a missing value is just a precision of 0. With c = P design and v = design . c, the update is

    m <- m + c (score - precision design . m) / (1 + precision v)
    P <- P - c c' precision / (1 + precision v)

``transitions`` builds the moves, ``predict`` runs the filter, and ``smooth`` gives the mean path
given all the data. It is the smoother of Durbin and Koopman (2012, 4.6), which stores one vector
per step and no matrix. ``paired_paths`` draws a whole path.
"""

import math

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.numerics.compiled import compiled


@compiled
def transitions(laws: Floats, initial: Floats, gaps: Floats) -> Floats:
    """The decay, shift and variance, each (steps, coordinates).

    ``laws`` has each coordinate's rate, drift and volatility, and ``initial`` its mean and sd.
    """
    out = np.zeros((3, len(gaps), len(laws)))
    out[1, 0], out[2, 0] = initial[:, 0], initial[:, 1] ** 2
    for step in range(1, len(gaps)):
        gap, known = gaps[step], 0.0
        decay, reach, variance = 1.0, gap, gap
        for d in range(len(laws)):
            rate = laws[d, 0]
            if rate == 0:
                decay, reach, variance = 1.0, gap, gap
            elif rate != known:
                lost = -math.expm1(-rate * gap)
                decay, reach, variance = 1 - lost, lost / rate, lost * (2 - lost) / (2 * rate)
            known = rate
            out[0, step, d], out[1, step, d] = decay, laws[d, 1] * reach
            out[2, step, d] = laws[d, 2] ** 2 * variance
    return out


@compiled
def predict(
    moves: Floats, design: Floats, scores: Floats, precisions: Floats
) -> tuple[Floats, Floats, Floats]:
    """Given the past: each step's signal's mean and variance, and its covariance with the state."""
    steps, size = design.shape
    means, variances, covariances = np.empty(steps), np.empty(steps), np.zeros((steps, size))
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for step in range(steps):
        decay, loading, shared = moves[0, step], design[step], covariances[step]
        signal = variance = 0.0
        for i in range(size):
            mean[i] = decay[i] * mean[i] + moves[1, step, i]
            signal += loading[i] * mean[i]
            row, own, weight = covariance[i], decay[i], loading[i]
            for j in range(size):
                row[j] *= own * decay[j]
            row[i] += moves[2, step, i]
            for j in range(size):
                shared[j] += row[j] * weight
        for i in range(size):
            variance += shared[i] * loading[i]
        means[step], variances[step] = signal, variance
        precision = precisions[step]
        innovation = (scores[step] - precision * signal) / (1 + precision * variance)
        shrink = precision / (1 + precision * variance)
        for i in range(size):
            mean[i] += shared[i] * innovation
            row, own = covariance[i], shared[i]
            for j in range(size):
                row[j] -= own * shared[j] * shrink
    return means, variances, covariances


@compiled
def smooth(
    moves: Floats, design: Floats, scores: Floats, precisions: Floats
) -> tuple[Floats, Floats, float, float]:
    """The mean path given everything, and its signal.

    Also half the path's squared Mahalanobis distance from the prior's mean, and half the log of
    the ratio of the prior's determinant to the posterior's.
    """
    means, variances, covariances = predict(moves, design, scores, precisions)
    steps, size = design.shape
    path, signal, cumulant = np.empty((steps, size)), np.zeros(steps), np.zeros(size)
    distance = volume = 0.0
    for step in range(steps - 1, -1, -1):
        explained, inflation = means[step], 1 + precisions[step] * variances[step]
        for i in range(size):
            explained += covariances[step, i] * cumulant[i]
        innovation = (scores[step] - precisions[step] * explained) / inflation
        volume += math.log(inflation) / 2
        for i in range(size):
            cumulant[i] += design[step, i] * innovation
            path[step, i] = moves[1, step, i] + moves[2, step, i] * cumulant[i]
            distance += moves[2, step, i] * cumulant[i] ** 2 / 2
            cumulant[i] *= moves[0, step, i]
    for step in range(steps):
        for i in range(size):
            if step:
                path[step, i] += moves[0, step, i] * path[step - 1, i]
            signal[step] += design[step, i] * path[step, i]
    return path, signal, distance, volume


@compiled
def walk(moves: Floats, noise: Floats) -> Floats:
    """The path that standard normal ``noise`` of shape (steps, coordinates) gives."""
    path = moves[1] + np.sqrt(moves[2]) * noise
    for step in range(1, len(path)):
        for i in range(path.shape[1]):
            path[step, i] += moves[0, step, i] * path[step - 1, i]
    return np.asarray(path)


def paired_paths(
    moves: Floats, design: Floats, scores: Floats, precisions: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """A draw of the prior's path, and from it an exact one given everything.

    This is the simulation smoother of Durbin and Koopman (2002).
    """
    free = walk(moves, rng.standard_normal(design.shape))
    noise = np.sqrt(precisions) * rng.standard_normal(len(design))
    simulated = precisions * (design * free).sum(axis=1) + noise
    centred = moves * np.array([1.0, 0.0, 1.0])[:, None, None]
    return free, free + smooth(centred, design, scores - simulated, precisions)[0]
