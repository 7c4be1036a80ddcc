"""The I&SI ranking (de Vries, 1998), under the user's labels.

A linear order should contradict as few of the observed relations as it can. Over the pairs in which
the lower animal dominates the higher,

    I = the number of such pairs,    SI = the sum of their distances in rank

``isi_ranking`` minimises I, and then SI among the orders that tie. ``inconsistencies`` lists those
pairs for any order.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core import InputError, pd, seed_or_new
from pystan_mm.dominance.matrix import distinct_labels, read_matrix, some
from pystan_mm.dominance.orders import exact_order, searched_order, upsets

_MOST_EXACT = 20
_MOST_SEARCHED = 200


@dataclass(frozen=True)
class Ranking:
    """The result of `isi_ranking`.

    Attributes
    ----------
    order : tuple
        The animals, most dominant first.
    inconsistencies : int
        I: the number of pairs in which the lower animal dominates the higher.
    strength : int
        SI: the sum of those pairs' distances in rank.
    exact : bool
        Whether no better order exists for certain. If not, this is the best that a search found.
    optimal_orders : int or None
        How many orders have this I and SI, this one included. None after a search.
    seed : int or None
        The seed that repeats the search. None where exact.
    """

    order: tuple[Hashable, ...]
    inconsistencies: int
    strength: int
    exact: bool
    optimal_orders: int | None
    seed: int | None


def isi_ranking(matrix: Any, /, *, seed: int | None = None) -> Ranking:
    """Rank the animals with the fewest inconsistencies, and then the least total strength.

    Exact for up to 20 animals; from 21 to 200, a random search. Of equally good exact orders, this
    is the one that gives the last place to the latest row it can, and so on upwards.

    Parameters
    ----------
    matrix : array or DataFrame
        Wins of the row's animal over the column's. An array's animals are 0, 1, ...
    seed : int, optional
        For the search.

    Returns
    -------
    Ranking
    """
    wins, labels = read_matrix(matrix)
    seed, dominates = seed_or_new(seed), wins > wins.T
    if len(labels) > _MOST_SEARCHED:
        raise InputError(
            f"isi_ranking takes at most {_MOST_SEARCHED} animals, not {len(labels)}. Rank a "
            "subset, or score an order of your own with inconsistencies."
        )
    exact = len(labels) <= _MOST_EXACT
    order, ties = exact_order(dominates) if exact else (searched_order(dominates, seed), None)
    higher, lower = upsets(dominates, order)
    return Ranking(
        order=tuple(labels[animal] for animal in order),
        inconsistencies=len(higher),
        strength=int((lower - higher).sum()),
        exact=exact,
        optimal_orders=ties,
        seed=None if exact else seed,
    )


def inconsistencies(matrix: Any, /, order: Ranking | Sequence[Hashable]) -> "pd.DataFrame":
    """List the pairs that go against a ranking, which may come from other fights.

    Parameters
    ----------
    matrix : array or DataFrame
    order : Ranking or list of labels
        Every animal of the matrix, most dominant first.

    Returns
    -------
    DataFrame
        A row for each pair in which ``lower`` dominates ``higher``, with their distance in rank as
        ``strength``. I is the number of rows and SI the sum of the strengths.
    """
    wins, labels = read_matrix(matrix)
    ranked = distinct_labels(order.order if isinstance(order, Ranking) else order, "order")
    if odd := set(ranked) ^ set(labels):
        raise InputError(
            f"order must name exactly the matrix's animals, but {some(odd)} are in only one of "
            "the two. Build the matrices with the same animals=."
        )
    rows = np.array([labels.index(label) for label in ranked], dtype=np.int64)
    higher, lower = upsets(wins > wins.T, rows)
    above, below = ([ranked[place] for place in places] for places in (higher, lower))
    return pd.DataFrame({"higher": above, "lower": below, "strength": lower - higher})
