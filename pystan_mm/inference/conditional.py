"""One draw from each of many densities that are much alike, by Hamiltonian Monte Carlo.

That is the task when some parameters are added to a finished fit: each earlier draw gives them a
conditional posterior of its own. Stan's sampler cannot change its target as it runs, so this one
carries a single chain from each density to the next, and takes a few trajectories on each. In the
coordinates of a mode's curvature, a trajectory of length pi / 2 forgets where it began.
"""

import math
from collections.abc import Sequence

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.inference.modes import Mode, Objective

_WARMUP = 100
_TRAJECTORIES = 3
_ACCEPTANCE = 0.85
_MOST_STEPS = 32


def conditional_draws(
    objectives: Sequence[Objective], mode: Mode, rng: np.random.Generator
) -> Floats:
    """A position for each of the log densities. ``mode`` is that of a typical one."""
    position, step, draws = mode.position, 0.5, []
    for count in range(_WARMUP):
        objective = objectives[count % len(objectives)]
        position, chance = _trajectory(objective, position, mode.root, step, rng)
        step = min(step * math.exp((chance - _ACCEPTANCE) / math.sqrt(count + 1)), 0.8)
    for objective in objectives:
        for _ in range(_TRAJECTORIES):
            position = _trajectory(objective, position, mode.root, step, rng)[0]
        draws.append(position)
    return np.array(draws)


def _trajectory(
    objective: Objective, start: Floats, root: Floats, step: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """The next position, and the chance that the move had of being accepted."""
    momentum, position = rng.standard_normal(len(start)), start
    value, gradient = objective(start)
    before, step = value - momentum @ momentum / 2, step * rng.uniform(0.7, 1.1)
    for _ in range(min(math.ceil(1.5 / step), _MOST_STEPS)):
        momentum = momentum + step / 2 * gradient @ root
        position = position + step * root @ momentum
        value, gradient = objective(position)
        momentum = momentum + step / 2 * gradient @ root
    with np.errstate(over="ignore", invalid="ignore"):
        gain = value - momentum @ momentum / 2 - before
    chance = math.exp(min(float(gain), 0)) if gain > -np.inf else 0.0
    return position if rng.random() < chance else start, chance
