"""The sizes that the Stan programs take, and the refusal of anything larger."""

import os

from pystan_mm.core.errors import InputError
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.schemes import scheme_of
from pystan_mm.stan.data import Data

MAX_STATES = 10
MAX_GROUPS = 2000
MEMORY_VARIABLE = "PYSTAN_MM_MAX_GB"
_DEFAULT_GIGABYTES = 8
_SMALL_GIGABYTES, _MOST_GROWTH = 1.0, 20


def memory_limit() -> float:
    """The most gigabytes that one fit may be expected to need."""
    given = os.environ.get(MEMORY_VARIABLE) or _DEFAULT_GIGABYTES
    try:
        if float(given) > 0:
            return float(given)
    except ValueError:
        pass
    raise InputError(f"{MEMORY_VARIABLE} must be a number of gigabytes, such as 16; not {given!r}.")


def gigabytes(structure: Structure, steps: int, grid: Data, chains: int) -> float:
    """The memory of a program while chains run."""
    extras = (
        200 * structure.states * (len(structure.marks) + structure.excites * structure.type_count)
    )
    # Loading takes about as much as two and a half chains.
    return (2.5 + chains) * (scheme_of(structure).memory(steps, grid) + steps * extras) / 1e9


def is_affordable(likelihood: Likelihood, grid: Data, first: Data) -> bool:
    """Whether a refined grid fits in memory, and is not vast beside the ``first`` one."""
    structure, steps = likelihood.structure, len(likelihood.timeline.gap)
    needed, usual = (gigabytes(structure, steps, each, 0) for each in (grid, first))
    return needed <= min(memory_limit(), max(_SMALL_GIGABYTES, _MOST_GROWTH * usual))


def check_size(likelihood: Likelihood, chains: int = 0) -> None:
    """Refuse at once what would not fit in memory. ``chains`` is 0 where nothing is sampled."""
    structure, timeline = likelihood.structure, likelihood.timeline
    if len(structure.groups) > MAX_GROUPS:
        raise InputError(
            f"There are {len(structure.groups):,} groups, and one pooled fit takes {MAX_GROUPS:,}. "
            "Pool a sample of them and use its populations as priors in fit_many."
        )
    steps, limit = len(timeline.gap), memory_limit()
    needed, lean = (gigabytes(structure, steps, {}, count) for count in (chains, 0))
    if needed > limit:
        cure = "Fit a part of the events or fewer states"
        if lean <= limit and not structure.has_own:
            cure = f"Use mle or the method 'importance' or 'laplace' (about {lean:.2g} GB)"
        windows = int(timeline.closes.sum())
        raise InputError(
            f"{steps - windows:,} events in {windows:,} window{'s' * (windows > 1)} would need "
            f"about {needed:.3g} GB with this model, and the limit is {limit:g} GB. {cure}; or "
            f"raise {MEMORY_VARIABLE} if you have the memory."
        )
