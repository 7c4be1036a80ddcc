"""Silences by the mean drift, whose cost hardly grows with the excitation.

Over a substep of width h, replace the excitation x(u) by its mean. The drift is then constant. For
a two-state MMHP its exponential G has a formula, as in ``functions/mean_drift.stan``. The exact
matrix is G times a mean over hidden paths, which Jensen's inequality bounds:

    F[i, j] = G[i, j] E[exp(-C) | i, j] >= G[i, j] exp(-E[C | i, j])

Here C is the integral of x(u) - mean over the time that the path spends in state 1. The right side
has a formula too, and is what is computed. Its error is half the variance of C, which falls with
the fourth power of decay * h and does not grow with the rates. It is never too high, so an
optimiser cannot profit from it.

``log_silence_stiff`` takes G alone, for any model. It serves where a state expects thousands of
events, as after a great earthquake, and a series would take a step for each. The likelihood is not
then zero, since the chain may have stayed in another state. The intense one is left or entered only
in the gap's first or last moments, so the substeps are finest there. The logarithms are right to
about 1e-4, unless every state is that intense.
"""

import math

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.numerics.compiled import compiled

# However strong the excitation, a substep in which it decays by this little is accurate.
_LEAST_SPAN = 0.02
# The share by which an intensity falls within a stiff gap's substep.
_MOST_CHANGE, _LEAST_CHANGE = 5e-3, 1e-5
_FIRST_STEP, _LEAST_SQUARINGS = 1e-4, 14
# A matrix's four entries, and the log of a factor that is taken out of them.
Product = tuple[float, float, float, float, float]


@compiled
def log_substepped(
    width: Floats, counts: Integers, generator: Floats, rate: Floats, level: Floats, decay: float
) -> Floats:
    """The log matrix of each gap, from the widths of its ``counts`` substeps and its excitation."""
    result, first = np.empty((len(counts), 2, 2)), 0
    for step in range(len(counts)):
        product, remaining = (1.0, 0.0, 0.0, 1.0, 0.0), level[step] / decay
        for substep in range(first, first + counts[step]):
            kept = math.exp(-decay * width[substep])
            product = _advanced(product, width[substep], kept, remaining, generator, rate, decay)
            remaining *= kept
        _store(product, result, step)
        first += counts[step]
    return result


@compiled
def log_silence_quick(
    gap: Floats, generator: Floats, rate: Floats, level: Floats, decay: float
) -> Floats:
    """The same, with substeps in which no entry is off by more than about one part in 100,000."""
    result = np.empty((len(gap), 2, 2))
    for step in range(len(gap)):
        product, remaining, left = (1.0, 0.0, 0.0, 1.0, 0.0), level[step] / decay, gap[step]
        while left > 0:
            # The error is about (remaining * span^2 / 38)^2; and at most remaining^2 / 24.
            span = max(math.sqrt(0.12 / remaining), _LEAST_SPAN) if remaining > 0.015 else math.inf
            width = min(span / decay, left)
            kept = math.exp(-decay * width)
            product = _advanced(product, width, kept, remaining, generator, rate, decay)
            remaining, left = remaining * kept, left - width
        _store(product, result, step)
    return result


@compiled
def _store(product: Product, result: Floats, step: int) -> None:
    for entry in range(4):
        result[step, entry // 2, entry % 2] = math.log(product[entry]) + product[4]


@compiled
def _advanced(
    product: Product,
    width: float,
    kept: float,
    remaining: float,
    generator: Floats,
    rate: Floats,
    decay: float,
) -> Product:
    """The product with one more substep."""
    up, down, span = generator[0, 1] * width, generator[1, 0] * width, decay * width
    spent = remaining * (1 - kept)
    first, second = rate[0] * width + up, rate[1] * width + down + spent
    apart = math.sqrt((second - first) ** 2 + 4 * up * down + 1e-24)
    fade, lesser = math.exp(-apart), 2 * up * down / (apart + abs(second - first))
    settled, quiet = 1 - fade, (lesser + max(second - first, 0.0)) / apart
    active = (lesser + max(first - second, 0.0)) / apart * settled
    peak, even = remaining * span / settled, spent / apart
    early = peak * (1 - kept * fade) / (apart + span) - even
    late = peak * (kept - fade) / (apart - span + 1e-100) - even
    both, stayed, switched = quiet * (early + late), fade + active, settled / apart
    a, b = fade + quiet * settled + both * active, up * switched * math.exp(early - both)
    c, d = (
        down * switched * math.exp(late - both),
        stayed * math.exp(-both * active / (stayed + 1e-300)),
    )
    p, q, r, s, log_scale = product
    log_scale += lesser - min(first, second)
    return p * a + q * c, p * b + q * d, r * a + s * c, r * b + s * d, log_scale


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
            total = _log_product(total, _log_exponential(log_switch + math.log(width), spent))
            elapsed = elapsed + width if width < rest else gap[step]
        result[step] = total
    return result


@compiled
def _log_exponential(log_switches: Floats, spent: Floats) -> Floats:
    """The log exponential of the matrix with these log entries, and ``-spent`` on its diagonal."""
    most = max(spent.max() / _FIRST_STEP, 1.0)
    squarings = max(math.ceil(math.log2(most)), _LEAST_SQUARINGS)
    share, value = 0.5**squarings, np.empty(log_switches.shape)
    for i in range(len(spent)):
        for j in range(len(spent)):
            switch = 0.0 if i == j else log_switches[i, j] + math.log(share)
            value[i, j] = switch - (spent[i] + spent[j]) * share / 2
    for _ in range(squarings):
        value = _log_product(value, value)
    return value


@compiled
def _log_product(left: Floats, right: Floats) -> Floats:
    """A product in logarithms that keeps the digits of an entry near 0, which squaring doubles."""
    result = np.full(left.shape, -math.inf)
    for i in range(len(left)):
        for j in range(len(left)):
            for k in range(len(left)):
                term = left[i, k] + right[k, j]
                high, low = max(result[i, j], term), min(result[i, j], term)
                result[i, j] = high + math.log1p(math.exp(low - high)) if low > -math.inf else high
    return result
