"""Measures of a linear hierarchy that need no ranking.

Directional consistency asks how one-sided the pairs are. Triangle transitivity asks how seldom
three animals dominate each other in a circle, as a quarter of triads would by chance:

    consistency = sum |W_ij - W_ji| / sum (W_ij + W_ji)
    transitivity = 4 (share of the triads that are transitive - 0.75)

Each takes a win/loss matrix W, is 1 for a strict hierarchy, and is NaN where there is nothing to
measure.
"""

import math
from typing import Any

import numpy as np

from pystan_mm.core import one_of
from pystan_mm.dominance.matrix import read_matrix


def directional_consistency(matrix: Any, /, *, average: str = "fights") -> float:
    """sum |W_ij - W_ji| / sum (W_ij + W_ji) over pairs: 0 if all are level, 1 if all one-sided.

    Parameters
    ----------
    matrix : array or DataFrame
        Wins of the row's animal over the column's. The diagonal is not read.
    average : {"fights", "pairs"}
        With ``"pairs"``, the mean of each pair's own ratio, over the pairs that fought.

    Returns
    -------
    float
        NaN if there is no fight.
    """
    one_of(average, "average", ("fights", "pairs"))
    wins, _ = read_matrix(matrix)
    margins, totals = np.abs(wins - wins.T), wins + wins.T
    met = totals > 0
    if not met.any():
        return math.nan
    if average == "pairs":
        return float(np.mean(margins[met] / totals[met]))
    return float(margins.sum() / totals.sum())


def count_triads(matrix: Any, /) -> tuple[int, int]:
    """Count the triads in which each of the three pairs has a dominant animal.

    Returns
    -------
    transitive, cyclic : int
    """
    wins, _ = read_matrix(matrix)
    dominates = (wins > wins.T).astype(float)
    chains = dominates @ dominates
    return round((chains * dominates).sum()), round((chains * dominates.T).sum() / 3)


def triangle_transitivity(matrix: Any, /) -> float:
    """4 (P - 0.75), where P is the share of transitive triads among those of `count_triads`.

    Returns
    -------
    float
        1 with no cycle, 0 on average for random relations, -3 if every triad is a cycle. NaN if
        there is no triad.
    """
    transitive, cyclic = count_triads(matrix)
    return 4 * (transitive / (transitive + cyclic) - 0.75) if transitive + cyclic else math.nan
