"""Maximum likelihood for a Hawkes process, by a search over the decay alone.

At the maximum the compensator equals the number of events. Given the decay, that leaves one
unknown, the share of the events that were excited, in which the log-likelihood is concave.

With n events in the time T, and the excitation sum s[i] at event i, whose integral is S,

    log L = n (log(n / T) - 1) + sum over i of log(1 + share (s[i] T / S - 1))

``hawkes_maximum`` maximises that over the share by Newton's method, and over the decay from a grid.
It gives None at a boundary, which is left to the general optimiser.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Flags, Floats
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.numerics.compiled import compiled

# Neighbouring decays on the first grid differ by this much in the logarithm.
_SPACING = 1.5
_EDGE = 1e-6


class HawkesMaximum(NamedTuple):
    """The rate, excitation and decay; their standard errors; and the log-likelihood."""

    values: Floats
    stderr: Floats
    log_likelihood: float


def hawkes_maximum(timeline: Timeline, starts: int | None) -> HawkesMaximum | None:
    """The highest maximum over a grid of decays, or None if that is on a boundary."""
    gap, count = timeline.gap, int(timeline.counted.sum())
    if count < 3 or not (gap > 0).any() or not timeline.jump.any():
        return None
    duration, share = timeline.duration, 0.5

    def exposure(decay: float) -> tuple[Floats, float]:
        return _exposure(np.expm1(-decay * gap), timeline.jump, timeline.opens, timeline.counted)

    def loss(log_decay: float) -> float:
        nonlocal share
        decay = float(np.exp(log_decay))
        sums, spent = exposure(decay)
        excess = sums * (decay * duration / (spent or 1.0)) - 1
        share = _best_share(excess, share)
        return -float(np.log1p(share * excess).sum())

    if (log_decay := best_log_decay(loss, timeline, starts)) is None:
        return None
    gain = -loss(log_decay)
    if not 2 * _EDGE < share < 1 - 2 * _EDGE:
        return None

    decay, shift = float(np.exp(log_decay)), 1e-4
    (below, spent_below), (sums, spent), (above, spent_above) = (
        exposure(decay * np.exp(step)) for step in (-shift, 0, shift)
    )
    rate, excitation = count * (1 - share) / duration, count * share * decay / spent
    # The observed information in the logarithms of the rate, the branching ratio and the decay.
    kernel = excitation * np.array([below * np.exp(-shift), sums, above * np.exp(shift)])
    slope, bend = (kernel[2] - kernel[0]) / (2 * shift), np.diff(kernel, 2, axis=0)[0] / shift**2
    intensity = rate + kernel[1]
    scores = np.array([np.full(count, rate), kernel[1], slope]) / intensity
    information = scores @ scores.T
    curved = excitation / decay * (spent_above - 2 * spent + spent_below) / shift**2
    information[2, 2] += curved - (bend / intensity).sum()
    if np.linalg.eigvalsh(information)[0] < 1e-3:
        return None
    values = np.array([rate, excitation, decay])
    jacobian = np.array([[1, 0, 0], [0, 1, 1], [0, 0, 1]]) * values[:, None]
    stderr = np.sqrt((jacobian @ np.linalg.inv(information) @ jacobian.T).diagonal())
    return HawkesMaximum(values, stderr, gain + count * (np.log(count / duration) - 1))


def best_log_decay(
    loss: Callable[[float], float], timeline: Timeline, starts: int | None
) -> float | None:
    """Where the loss is least, from the best dips on a grid; None if that is at one of its ends."""
    from scipy.optimize import minimize_scalar

    gap = timeline.gap
    low, high = np.log(0.1 / timeline.duration), np.log(10 / gap[gap > 0].min())
    grid = np.linspace(low, high, max(starts or 0, int((high - low) / _SPACING) + 3))
    losses = np.array([loss(point) for point in grid])
    dips = np.flatnonzero((losses[1:-1] < losses[:-2]) & (losses[1:-1] < losses[2:]))
    dips = dips[losses[dips + 1] < 0.7 * losses.min() + 0.3 * losses.max()]
    searches = [minimize_scalar(loss, tuple(grid[k : k + 3]), tol=1e-7) for k in dips]
    best = min(searches, key=lambda search: search.fun, default=None)
    return None if best is None or best.fun > losses.min() else float(best.x)


@compiled
def _exposure(change: Floats, jump: Floats, opens: Flags, counted: Flags) -> tuple[Floats, float]:
    """The excitation sum at each counted event, and the decay times its integral."""
    sums = np.empty(len(change))
    level, spent, count = 0.0, 0.0, 0
    for step in range(len(change)):
        level = jump[step] + (0.0 if opens[step] else level)
        spent -= level * change[step]
        level *= 1 + change[step]
        sums[count] = level
        count += counted[step]
    return sums[:count], spent


@compiled
def _best_share(excess: Floats, share: float) -> float:
    """Maximise sum(log(1 + share * excess)), by Newton's method within a shrinking bracket."""
    low, high = 0.0, 1.0
    for _ in range(60):
        slope, curvature = 0.0, 1e-300
        for value in excess:
            score = value / (1 + share * value)
            slope += score
            curvature += score * score
        low, high = (share, high) if slope > 0 else (low, share)
        step = slope / curvature
        if high <= _EDGE or low >= 1 - _EDGE or slope * step < 1e-12:
            break
        share = min(max(share + step, _EDGE), 1 - _EDGE)
        if not low < share < high:
            share = (low + high) / 2
        elif slope * step < 1e-5:
            break
    return share
