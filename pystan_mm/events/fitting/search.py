"""The search for a model's modes, which comes before every kind of fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.fitting.groups import group_mode
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.program.density import LogDensity
from pystan_mm.inference.modes import Mode, Objective, find_modes

_MOST_CURVED = 2000


def search(
    density: LogDensity,
    objective: Objective,
    rng: np.random.Generator,
    starts: int | None = None,
    tolerance: float = 1e-3,
    further: Sequence[Params] = (),
) -> list[Mode]:
    """The modes of one of the density's objectives, the highest first."""
    likelihood = density.program.likelihood
    structure = likelihood.structure
    if starts is None:
        starts = 1 + 9 * (structure.states - 1) + 5 * structure.excites + 2 * len(structure.marks)
        starts += 4 * (structure.states > 1 and bool(structure.types))
        starts += 4 * (int(np.prod(structure.kernel._shape)) - 1)
        starts += 8 * (1 < len(structure.exciting) == structure.states)
        starts = min(starts + 4 * any(term.roughness_names for term in structure.terms), 40)
    guesses = [*starting_values(likelihood, starts, rng), *further]
    return modes_from(density, objective, list(map(density.position, guesses)), tolerance)


def modes_from(
    density: LogDensity, objective: Objective, starts: list[Floats], tolerance: float = 1e-3
) -> list[Mode]:
    """Where groups have parameters of their own, there is one, with the spreads held fixed."""
    if density.program.likelihood.structure.has_own:
        modes = group_mode(density, objective, starts, tolerance, partial(is_false, density))
    else:
        modes = find_modes(objective, starts, tolerance, partial(is_false, density))
    if not modes:
        raise InputError(
            "The events are impossible, or too unlikely to compute with, at every starting value. "
            "Check that fixed values and priors are in the events' unit, and that the zeros among "
            "them allow the events."
        )
    return modes


def is_false(density: LogDensity, position: Floats) -> bool:
    """Whether a peak is no true mode: a mark's law collapsed there, or the grid's error made it."""
    likelihood, params = density.program.likelihood, density.params(position[None])[0]
    if likelihood.collapsed_mark(params):
        return True
    if not density.program.scheme.can_overstate:
        return likelihood.is_too_extreme(params)
    try:
        if likelihood.is_too_extreme(params) or likelihood.is_laborious(params):
            return True
        excess = density.log_likelihood(position)[0] - likelihood.log_likelihood(params, quick=True)
    except InputError:
        return True
    return not excess < 1 + 1e-3 * len(likelihood.timeline.gap)


def check_curvature_size(density: LogDensity) -> None:
    """Refuse at once a Hessian that would take hours."""
    if density.program.likelihood.structure.has_own and density.engine.size > _MOST_CURVED:
        raise InputError(
            f"The groups have {density.engine.size:,} parameters in all, and mle and the method "
            f"'laplace' take {_MOST_CURVED:,}. Use the method 'nuts', or share more parameters."
        )
