"""An order in which a Markov path is built from coarse to fine (Levy's construction).

The first and last times come first. Each later round adds the time midway, by index, between two
that are already placed. By the Markov property, its state depends on those two alone:

    p(x[middle] | all that are placed) = p(x[middle] | x[left], x[right])

So a round is one vector operation, and n times take about log2(n) rounds. ``bisection`` gives the
order and the neighbours, from which the Stan program builds its path of bridges.
"""

import numpy as np

from pystan_mm.core import Integers


def bisection(count: int) -> tuple[Integers, Integers, Integers, Integers]:
    """The order for two or more times, the places of each one's two neighbours, and the rounds.

    The first two have place 0 as both neighbours. The last array counts the places after each
    round.

    >>> bisection(6)[0].tolist()
    [0, 5, 2, 1, 3, 4]
    """
    rounds = [np.array([[0], [0], [0]]), np.array([[count - 1], [0], [0]])]
    low, high = np.array([0]), np.array([count - 1])
    while (wide := high - low > 1).any():
        low, high = low[wide], high[wide]
        middle = (low + high) // 2
        rounds.append(np.array([middle, low, high]))
        low, high = np.stack([low, middle], 1).ravel(), np.stack([middle, high], 1).ravel()
    order, left, right = np.concatenate(rounds, axis=1)
    place = np.argsort(order)
    return order, place[left], place[right], np.cumsum([r.shape[1] for r in rounds])
