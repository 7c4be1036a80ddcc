"""The long-run behaviour of a continuous-time Markov chain.

In the stationary law p, as much probability flows into each state as out of it. There is only one
such law if some state can be reached from every state, and the matrix-tree theorem then gives it
from the generator Q:

    p Q = 0,    p[k] is proportional to det(-Q without row k and column k)

``has_one_stationary_law`` tells from the allowed switches alone whether a model may start in that
law, and ``stationary_law`` computes it for one generator or for a stack of draws.
"""

import numpy as np

from pystan_mm.core import Flags, Floats


def switches_of(generator: Floats) -> Flags:
    """The switches that have a positive rate, in one generator or in any of a stack."""
    return np.asarray((generator > 0).reshape(-1, *generator.shape[-2:]).any(axis=0))


def reachable(allowed: Flags) -> Flags:
    """Whether state j can follow state i, after any number of switches."""
    reach = allowed | np.eye(len(allowed), dtype=bool)
    for _ in range(len(allowed).bit_length()):
        reach = reach @ reach
    return reach


def has_one_stationary_law(allowed: Flags) -> bool:
    """Whether some state can be reached from every state."""
    return bool(reachable(allowed).all(axis=0).any())


def stationary_law(generator: Floats) -> Floats:
    """The law p with p Q = 0, for one generator or a stack of them, where there is only one."""
    states = generator.shape[-1]
    if states == 1:
        return np.ones(generator.shape[:-1])
    # The matrix-tree theorem: each weight is a minor, and exactly 0 for a transient state.
    scaled = -generator / np.abs(generator).max(axis=(-2, -1), keepdims=True)
    others = [np.delete(np.arange(states), state) for state in range(states)]
    weights = np.stack([np.linalg.det(scaled[..., rest[:, None], rest]) for rest in others], -1)
    weights = np.abs(weights) * reachable(switches_of(generator)).all(axis=0)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
