"""The sizes that the Stan programs take, and the refusal of anything larger."""

import os

from pystan_mm.core.errors import InputError
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.program.rendering import uses_eigenbasis, uses_interpolation, uses_substeps
from pystan_mm.events.schemes.grid import Grid

MAX_STATES = 10
MEMORY_VARIABLE = "PYSTAN_MM_MAX_GB"
_DEFAULT_GIGABYTES = 8


def memory_limit() -> float:
    """The most gigabytes that one fit may be expected to need."""
    given = os.environ.get(MEMORY_VARIABLE) or _DEFAULT_GIGABYTES
    try:
        if float(given) > 0:
            return float(given)
    except ValueError:
        pass
    raise InputError(f"{MEMORY_VARIABLE} must be a number of gigabytes, such as 16; not {given!r}.")


def gigabytes(structure: Structure, steps: int, grid: Grid | None, chains: int) -> float:
    """The memory of a program while chains run. The constants are fitted to measured peaks."""
    states, matrices = structure.states, steps
    each = 33.0 * states**3 + 50 * states**2
    if uses_substeps(structure):
        matrices, each = len(grid.substeps.owner) if grid and grid.substeps else 5 * steps, 3 * each
    if structure.varies:
        matrices, each = _with_terms(structure, steps, grid, each)
    if uses_eigenbasis(structure):
        each *= 0.7
    if uses_interpolation(structure):
        each += 8 * (grid.n_nodes if grid else 30)
    if structure.stepwise and states > 2:
        # Each gap has a matrix exponential of its own.
        each += 14_000
    extras = 200 * states * (len(structure.marks) + structure.excites)
    # Loading takes about as much as two and a half chains.
    return (2.5 + chains) * (matrices * each + steps * extras) / 1e9


def _with_terms(
    structure: Structure, steps: int, grid: Grid | None, each: float
) -> tuple[int, float]:
    """The number of matrices or nodes, and the bytes of each."""
    columns = 12 * sum(effect.part._size for effect in structure.effects)
    nodes = grid.nodes.count if grid and grid.nodes else 0
    if structure.states == 1:
        return nodes + steps * structure.excites, each + columns
    products = 3 if structure.states == 2 else 15
    return nodes or (2 + 4 * structure.excites) * steps, products * each + 2 * columns


def fits_in_memory(structure: Structure, timeline: Timeline, grid: Grid) -> bool:
    return gigabytes(structure, len(timeline.gap), grid, 0) <= memory_limit()


def check_size(
    structure: Structure, timeline: Timeline, chains: int = 0, only_nuts: bool = False
) -> None:
    """Refuse at once what would not fit in memory. ``chains`` is 0 where nothing is sampled."""
    steps, limit = len(timeline.gap), memory_limit()
    needed, lean = (gigabytes(structure, steps, None, count) for count in (chains, 0))
    if needed > limit:
        cure = "Fit a part of the events or fewer states"
        if lean <= limit and not only_nuts:
            cure = f"Use the method 'laplace' or mle (about {lean:.2g} GB), or fewer chains"
        windows = int(timeline.closes.sum())
        raise InputError(
            f"{steps - windows:,} events in {windows:,} window{'s' * (windows > 1)} would need "
            f"about {needed:.3g} GB with this model, and the limit is {limit:g} GB. {cure}; or "
            f"raise {MEMORY_VARIABLE} if you have the memory."
        )
