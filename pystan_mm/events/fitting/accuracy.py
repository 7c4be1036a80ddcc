"""Measuring the Stan program's numerical error, and refining its grid until it is small.

The reference is the likelihood computed without Stan, which shares no method with the program. An
error that is the same at every draw leaves the posterior as it is; its variation is what matters.
"""

from collections.abc import Callable

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.limits import is_affordable
from pystan_mm.inference.progress import step, tracked

TOLERATED_VARIATION = 0.05
_LEVELS = 9
_TUNING_PROBES = 8


def errors_at(density: LogDensity, positions: Floats) -> Callable[[LogDensity], Floats]:
    """A function that gives a density's log-likelihood error at each of the positions."""
    exact = _exact(density, positions)
    known = ~np.isnan(exact)
    return lambda other: (
        np.array([other.log_likelihood(p)[0] for p in positions[known]]) - exact[known]
    )


def _exact(density: LogDensity, positions: Floats) -> Floats:
    """The log-likelihood without Stan; NaN at a position too extreme for it to be computed."""

    def exact(params: Params) -> float:
        try:
            return reference_value(density.program.likelihood, params)
        except InputError:
            return np.nan

    return np.array(tracked("Measuring the numerical error", exact, density.params(positions)))


def reference_value(likelihood: Likelihood, params: Params) -> float:
    """The exact log-likelihood; or the quick one, at rates so extreme that it could take hours."""
    return likelihood.log_likelihood(params, quick=likelihood.is_laborious(params))


def variation(errors: Floats) -> float:
    """The standard deviation of the errors."""
    return float(errors.std()) if len(errors) and np.isfinite(errors).all() else np.inf


def largest(errors: Floats) -> float:
    return float(np.abs(errors).max()) if len(errors) else np.inf


def refined(
    density: LogDensity, positions: Floats, size: Callable[[Floats], float], goal: float
) -> tuple[LogDensity, float]:
    """The coarsest density whose errors at the positions have a ``size`` within the goal.

    Where none has, the best one tried. The size reached comes with it.
    """
    program, likelihood = density.program, density.program.likelihood
    errors = errors_at(density, positions)
    best = density, size(errors(density))
    if not program.scheme.approximates:
        return best
    # Positions may take the modes in turn, so an even stride could miss one. A mixture's grid holds
    # only within the range of its probes, and they cost it little.
    count = len(positions) if program.scheme.mixes else min(_TUNING_PROBES, len(positions))
    spaced = density.params(
        positions[np.linspace(0, len(positions) - 1, count).round().astype(int)]
    )
    params, level = [each for each in spaced if _is_tractable(likelihood, each)], 0.0
    probes = [list(map(member.own, params)) for member in likelihood.members]
    with step("Tuning the grid", 2) as done:
        while params and level < _LEVELS:
            grid = program.scheme.grid(likelihood, probes, level)
            if not is_affordable(likelihood, grid, density.grid):
                break
            done(2 - 2 / (2 + level))
            trial = LogDensity(program, grid)
            reached = size(errors(trial))
            if reached <= goal:
                return trial, reached
            best = min(best, (trial, reached), key=lambda pair: pair[1])
            level += float(np.clip(np.log(1.3 * reached / goal) / np.log(5), 0.3, 2))
    return best


def _is_tractable(likelihood: Likelihood, params: Params) -> bool:
    try:
        if likelihood.is_laborious(params):
            return False
        return likelihood.log_likelihood(params, quick=True) > -np.inf
    except InputError:
        return False
