"""Measuring the Stan program's numerical error, and refining its grid until it is small.

The reference is the likelihood computed without Stan, which shares no method with the program. An
error that is the same at every draw leaves the posterior as it is; its variation is what matters.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.events.description.values import dynamics_of
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.limits import fits_in_memory
from pystan_mm.events.schemes.grid import Grid, needs_grid

TOLERATED_VARIATION = 0.05
_LEVELS = 9
_TUNING_PROBES = 8


def errors_at(surface: Surface, positions: Floats) -> Callable[[Surface], Floats]:
    """A function that gives a surface's log-likelihood error at each of the positions."""
    exact = _exact(surface, positions)
    known = ~np.isnan(exact)
    return lambda other: (
        np.array([other.log_likelihood(p)[0] for p in positions[known]]) - exact[known]
    )


def _exact(surface: Surface, positions: Floats) -> Floats:
    """The log-likelihood without Stan; NaN at a position too extreme for it to be computed."""
    exact = np.full(len(positions), np.nan)
    for row, params in enumerate(surface.params(positions)):
        with contextlib.suppress(InputError):
            exact[row] = surface.program.likelihood.log_likelihood(params)
    return exact


def variation(errors: Floats) -> float:
    """The standard deviation of the errors."""
    return float(errors.std()) if len(errors) and np.isfinite(errors).all() else np.inf


def largest(errors: Floats) -> float:
    return float(np.abs(errors).max()) if len(errors) else np.inf


def refined(
    surface: Surface, positions: Floats, size: Callable[[Floats], float], goal: float
) -> tuple[Surface, float]:
    """The coarsest surface whose errors at the positions have a ``size`` within the goal.

    Where none has, the best one tried. The size reached comes with it.
    """
    program = surface.program
    structure, timeline = program.likelihood.structure, program.likelihood.timeline
    errors = errors_at(surface, positions)
    best = surface, size(errors(surface))
    if not needs_grid(structure):
        return best
    spaced = positions[:: max(len(positions) // _TUNING_PROBES, 1)]
    computable = spaced[np.isfinite(_exact(surface, spaced))]
    if not len(computable):
        return best
    probes = [dynamics_of(params, structure) for params in surface.params(computable)]
    level = 0
    while level < _LEVELS:
        grid = Grid.tuned(structure, timeline, probes, level)
        if not fits_in_memory(structure, timeline, grid):
            break
        trial = Surface(program, grid)
        reached = size(errors(trial))
        if reached <= goal:
            return trial, reached
        best = min(best, (trial, reached), key=lambda pair: pair[1])
        level += 2 if reached > 100 * goal else 1
    return best
