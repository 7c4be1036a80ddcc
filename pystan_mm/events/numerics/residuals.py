"""Integrals of the conditional intensity, which residuals compare with the events.

Given the past alone, the intensity is each state's own, weighted by the filter. Its integral is
minus the log probability of silence, which is known exactly. That of its square root is not, so
it is taken by Gauss-Legendre, halving each piece until the same nodes get the known one right.

intensity(t) = sum over k of P(state k at t | the past) intensity[k](t)

``conditional_intensity`` gives this at any points. ``intensity_integrals`` gives both integrals,
which the raw and the Pearson residuals subtract from their sums over the events.
"""

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics.gaps import Gaps, log_total, normalised

_NODES = 8
_ABSOLUTE, _RELATIVE = 1e-8, 1e-10
_MOST_HALVINGS = 50


def conditional_intensity(gaps: Gaps, opening: Floats, steps: Integers, offset: Floats) -> Floats:
    """The intensity given the past alone: (points, types).

    ``opening`` is the log filter at each gap's start.
    """
    probs = normalised(gaps.log_forward(opening, steps, offset))
    return np.asarray((probs[:, :, None] * gaps.type_intensity(steps, offset)).sum(axis=1))


def intensity_integrals(
    gaps: Gaps, opening: Floats, steps: Integers, begin: Floats, end: Floats
) -> tuple[Floats, Floats, Floats]:
    """Over pieces of gaps: the integral of the intensity, of its root, and of each type's."""

    def log_survival(steps: Integers, offset: Floats) -> Floats:
        return log_total(gaps.log_forward(opening, steps, offset))

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    first, last = log_survival(steps, begin), log_survival(steps, end)
    expected, roots, owner = first - last, np.zeros(len(steps)), np.arange(len(steps))
    by_type = np.zeros((len(steps), gaps.baseline(steps[:0], begin[:0]).shape[-1]))
    for halvings in range(_MOST_HALVINGS + 1):
        middle, half = (begin + end) / 2, (end - begin) / 2
        parts = np.array(
            [conditional_intensity(gaps, opening, steps[owner], middle + half * x) for x in nodes]
        )
        values = parts.sum(axis=2).T
        error = np.abs(half * (values @ weights) - (first - last))
        rough = (error > _ABSOLUTE + _RELATIVE * np.abs(last)) & (halvings < _MOST_HALVINGS)
        np.add.at(roots, owner[~rough], (half * (np.sqrt(values) @ weights))[~rough])
        np.add.at(by_type, owner[~rough], (half[:, None] * np.tensordot(weights, parts, 1))[~rough])
        if not rough.any():
            break
        owner, middle = owner[rough], middle[rough]
        between = log_survival(steps[owner], middle)
        begin, end = np.append(begin[rough], middle), np.append(middle, end[rough])
        first, last = np.append(first[rough], between), np.append(between, last[rough])
        owner = np.tile(owner, 2)
    return expected, roots, by_type
