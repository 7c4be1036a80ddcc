"""Silences in which some state expects thousands of events.

A series takes a step for each expected event, and after a great earthquake a draw may expect
billions. The likelihood is not then zero, since the chain may have stayed in another state. Here
the gap is cut into cells over which no intensity changes by much, and each cell is one matrix
exponential at the mean intensities. The cost then follows the logarithm of the excitation.

A state that intense is left or entered only in the gap's first or last moments, so the cells are
finest there. The logarithms are right to about 1e-4, unless every state is that intense.
"""

import math

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.numerics.compiled import compiled

_MOST_CHANGE, _LEAST_CHANGE = 5e-3, 1e-5
_FIRST_STEP, _LEAST_SQUARINGS = 1e-4, 14


@compiled
def log_silence_stiff(
    gap: Floats, generator: Floats, rate: Floats, levels: Floats, decay: Floats, owner: Integers
) -> Floats:
    """The log matrix of each gap, given the finite (steps, components) excitation at its start."""
    size = len(rate)
    result, log_switch = np.empty((len(gap), size, size)), np.log(np.abs(generator))
    base = rate - np.diag(generator)
    for step in range(len(gap)):
        total, left, elapsed = np.log(np.eye(size)), levels[step].copy(), 0.0
        while elapsed < gap[step]:
            rest, leaving, fall = gap[step] - elapsed, base.copy(), np.zeros(size)
            for each in range(len(decay)):
                leaving[owner[each]] += left[each]
                fall[owner[each]] += left[each] * decay[each]
            scale = 1 / max((fall / (leaving + 1e-300)).max(), 1e-300)
            graded = max(min(elapsed, rest / 2), _LEAST_CHANGE * scale)
            width = min(graded, _MOST_CHANGE * scale, rest)
            spent = base * width
            for each in range(len(decay)):
                lost = -left[each] * math.expm1(-decay[each] * width)
                spent[owner[each]] += lost / decay[each]
                left[each] -= lost
            total = _product(total, _exponential(log_switch + math.log(width), spent))
            elapsed = elapsed + width if width < rest else gap[step]
        result[step] = total
    return result


@compiled
def _exponential(log_switches: Floats, spent: Floats) -> Floats:
    """The log exponential of the matrix with these log entries, and ``-spent`` on its diagonal."""
    most = max(spent.max() / _FIRST_STEP, 1.0)
    squarings = max(math.ceil(math.log2(most)), _LEAST_SQUARINGS)
    share, value = 0.5**squarings, np.empty(log_switches.shape)
    for i in range(len(spent)):
        for j in range(len(spent)):
            switch = 0.0 if i == j else log_switches[i, j] + math.log(share)
            value[i, j] = switch - (spent[i] + spent[j]) * share / 2
    for _ in range(squarings):
        value = _product(value, value)
    return value


@compiled
def _product(left: Floats, right: Floats) -> Floats:
    """A product in logarithms that keeps the digits of an entry near 0, which squaring doubles."""
    result = np.full(left.shape, -math.inf)
    for i in range(len(left)):
        for j in range(len(left)):
            for k in range(len(left)):
                term = left[i, k] + right[k, j]
                high, low = max(result[i, j], term), min(result[i, j], term)
                result[i, j] = high + math.log1p(math.exp(low - high)) if low > -math.inf else high
    return result
