"""The search for a model's modes, which comes before every kind of fit."""

from functools import partial

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.program.density import Surface
from pystan_mm.inference.modes import Mode, Objective, find_modes

# With a rate of so many per observed duration, rounding alone makes peaks in the log-likelihood.
_SWAMPED = 1e13


def search(
    surface: Surface,
    objective: Objective,
    rng: np.random.Generator,
    starts: int | None = None,
    tolerance: float = 1e-3,
) -> list[Mode]:
    """The modes of one of the surface's objectives, the highest first."""
    likelihood = surface.program.likelihood
    structure = likelihood.structure
    if starts is None:
        starts = 1 + 9 * (structure.states - 1) + 5 * structure.excites + 2 * len(structure.marks)
        starts = min(starts + 4 * any(e.roughness_names for e in structure.effects), 40)
    positions = [surface.position(guess) for guess in starting_values(likelihood, starts, rng)]
    modes = find_modes(objective, positions, tolerance, partial(is_pole, surface))
    if not modes:
        raise InputError(
            "The events are impossible, or too unlikely to compute with, at every starting value. "
            "Check that fixed values and priors are in the events' unit, and that the zeros among "
            "them allow the events."
        )
    return modes


def is_pole(surface: Surface, position: Floats) -> bool:
    """Whether a peak is no true mode: a mark's law has collapsed there, or rounding made it."""
    likelihood, params = surface.program.likelihood, surface.params(position[None])[0]
    fastest = max(np.abs(params.get(name, 0)).max() for name in ("rate", "generator"))
    swamped = fastest * likelihood.timeline.gap.sum() > _SWAMPED
    return bool(swamped or likelihood.collapsed_mark(params))
