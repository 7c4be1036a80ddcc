"""The probability of a count in a bin, together with the hidden state at its end.

With switching rates Q and event rates L, the generating function of a bin's count is the matrix

    G(z) = exp(Q - L + z L),    whose coefficient of z^n is P(n events, state j | state i).

Where rates vary, G is a product of such factors. The coefficient is a Fourier sum over a circle.
Its radius is the saddle point, at which n is the typical count, so that a count far out in a tail
is found as accurately as any other. Under a count of n, only about sqrt(n) of the terms matter.

An entry that is under about 1e-14 of its own total, even on that circle, is taken as 0. That needs
a count which no state on the way from i to j could give. Staying in one state is known exactly.
"""

import math
from typing import Any

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.numerics.compiled import compiled

_SEARCH_STEPS = 16
_SPREADS = 9.0


@compiled
def count_matrices(
    flows: Floats, lost: Floats, first: Integers, counts: Floats
) -> tuple[Floats, Floats]:
    """Each bin's log matrix, and P(a lower count | each state at its start).

    Bin b has the substeps ``first[b]`` to ``first[b + 1]``. Their ``flows`` are the integrated
    rates, of events on the diagonal and of switches off it, and ``lost`` is a further rate by which
    each state is discounted. Where a count is NaN, the matrix is that of any count.
    """
    states = flows.shape[1]
    logs, below = np.empty((len(counts), states, states)), np.zeros((len(counts), states))
    work = np.empty((5, states, states), dtype=np.complex128)
    for each, count in enumerate(counts):
        own = slice(first[each], first[each + 1])
        means, stays = np.zeros(states), -lost[own].sum(axis=0)
        low = high = 0.0
        for flow in flows[own]:
            rates = np.diag(flow)
            means, stays = means + rates, stays - flow.sum(axis=1) + rates
            low, high = low + rates.min(), high + rates.max()
        if not count > 0:
            scale = _generating(flows[own], lost[own], 0j if count == 0 else 1 + 0j, work)
            logs[each] = np.log(np.maximum(work[0].real, 0)) + scale
        elif high > 0 and states > 1:
            _invert(flows[own], lost[own], count, low, high, work, logs[each], below[each])
        else:
            logs[each], below[each] = -np.inf, 1.0 if high == 0 else _poisson_below(count, high)
        for k in range(states if count >= 0 else 0):
            events = count * math.log(means[k]) - math.lgamma(count + 1) if count else 0.0
            logs[each, k, k] = max(logs[each, k, k], stays[k] + events - means[k])
    return logs, below


@compiled
def _poisson_below(count: float, mean: float) -> float:
    total, reach = 0.0, _SPREADS * math.sqrt(mean) + 30
    for n in range(int(max(min(count, mean) - reach, 0)), int(min(count, mean + reach))):
        total += math.exp(n * math.log(mean) - mean - math.lgamma(n + 1))
    return total


@compiled
def _invert(
    flows: Floats,
    lost: Floats,
    count: float,
    low: float,
    high: float,
    work: Any,
    logs: Floats,
    below: Floats,
) -> None:
    """``low`` and ``high`` are the least and the most events that any path expects."""
    left, right = math.log(count / high), math.log(count / max(low, 1e-6 * high))
    for _ in range(_SEARCH_STEPS):
        # The log of G(r) / r^n is convex in log r.
        middle, heights = (left + right) / 2, np.empty(2)
        for side in range(2):
            at = middle + 1e-3 * (2 * side - 1) * (right - left)
            scale = _generating(flows, lost, math.exp(at) + 0j, work)
            heights[side] = scale + math.log(work[0].real.sum()) - count * at
        left, right = (left, middle) if heights[0] < heights[1] else (middle, right)
    radius = math.exp((left + right) / 2)
    low, high = radius * low, radius * high
    beneath = count - max(math.floor(low - _SPREADS * math.sqrt(low) - 5), 0.0)
    beyond = math.ceil(high + _SPREADS * math.sqrt(high) + 25) - count
    beneath, beyond = max(beneath, 1.0), max(beyond, 1.0)
    nodes = 2 * int((beneath + beyond) // 2) + 3
    base = _generating(flows, lost, radius + 0j, work)
    whole = work[0].real.copy()
    entries, tail = np.zeros(whole.shape), np.zeros(len(whole))
    for node in range(nodes // 2 + 1):
        angle = 2 * math.pi * node / nodes
        if low * (1 - math.cos(angle)) > 38:
            break
        z = radius * complex(math.cos(angle), math.sin(angle))
        size = math.exp(_generating(flows, lost, z, work) - base) * (2 if node else 1) / nodes
        weight = size * complex(math.cos(count * angle), -math.sin(count * angle))
        # The counts on the nearer side of this one, as a geometric series.
        ratio, terms = (z, beneath) if radius < 1 else (1 / z, beyond)
        series = ratio * (1 - ratio**terms) / (1 - ratio) if abs(1 - ratio) > 1e-9 else terms + 0j
        for i in range(len(whole)):
            for j in range(len(whole)):
                entries[i, j] += (weight * work[0, i, j]).real
                tail[i] += (weight * series * work[0, i, j]).real
    scale, noise = base - count * math.log(radius), 2e-16 * (20 + high)
    logs[:] = np.log(np.where(entries > noise * whole, entries, 0.0)) + scale
    tail *= math.exp(scale)
    below[:] = np.clip(tail if radius < 1 else 1 - tail - np.exp(logs).sum(axis=1), 0, 1)


@compiled
def _generating(flows: Floats, lost: Floats, z: complex, work: Any) -> float:
    """Leave G(z) in ``work[0]``, less a factor whose logarithm is returned."""
    states, total = flows.shape[1], 0.0
    product, root, term, power, spare = work[0], work[1], work[2], work[3], work[4]
    for substep in range(len(flows)):
        shift, norm = math.inf, 0.0
        for i in range(states):
            diagonal = z * flows[substep, i, i] - lost[substep, i]
            for j in range(states):
                root[i, j] = flows[substep, i, j]
                diagonal -= flows[substep, i, j]
            root[i, i], shift = diagonal, min(shift, diagonal.real)
        # With its diagonal raised to 0, the series of a real z has no term that could cancel.
        for i in range(states):
            root[i, i] -= shift
            size = 0.0
            for j in range(states):
                size += abs(root[i, j].real) + abs(root[i, j].imag)
            norm = max(norm, size)
        squarings = int(min(max(math.log2(norm + 1e-300) + 3, 0), 60))
        share, scale = 0.5**squarings, 0.0
        for i in range(states):
            for j in range(states):
                root[i, j] *= share
                term[i, j], power[i, j] = root[i, j], root[i, j] + (i == j)
        for order in range(2, 10 + states):
            _multiply(term, root, 1 / order, spare)
            for i in range(states):
                for j in range(states):
                    power[i, j] += term[i, j]
        for _ in range(squarings):
            scale = 2 * scale + _multiply(power, power, 0.0, spare)
        total += shift + scale
        if substep:
            total += _multiply(product, power, 0.0, spare)
        else:
            product[:] = power
    return total


@compiled
def _multiply(left: Any, right: Any, factor: float, spare: Any) -> float:
    """Replace ``left`` by the product times a factor. For 0 it is rescaled, by exp(-the result)."""
    states, peak = len(left), 1e-300
    for i in range(states):
        for j in range(states):
            entry = 0j
            for k in range(states):
                entry += left[i, k] * right[k, j]
            spare[i, j], peak = entry, max(peak, abs(entry.real) + abs(entry.imag))
    multiple = factor if factor else 1 / peak
    for i in range(states):
        for j in range(states):
            left[i, j] = spare[i, j] * multiple
    return 0.0 if factor else math.log(peak)
