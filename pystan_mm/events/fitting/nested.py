"""The simpler models that a model holds as limits.

A fit asks whether one state less would do as well. A maximum of the likelihood must be no lower
than theirs, and on few events it often lies at such a limit, which few ordinary starts lead to.
"""

from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.pooling import Pooling
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.fitting.search import search
from pystan_mm.events.fitting.starts import inside, starting_values
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program

_FEW_STEPS = 2000
# What is left of a part that a limit does without.
_TRACE = 1e-4


def one_state_less(structure: Structure) -> Structure:
    """A model that the user can fit instead. Hawkes has no stepwise kernel."""
    several = structure.states > 2
    fewer = Structure(
        structure.states - 1,
        structure.excites,
        marks=structure.marks,
        stepwise=structure.stepwise and several,
        terms=tuple(term for term in structure.terms if term.target != "generator" or several),
        axis=structure.axis,
        kernel=structure.kernel,
        productivity=structure.productivity,
        chosen_states=tuple(range(structure.states - 1)) * (0 in structure.exciting),
        is_seismic=structure.is_seismic,
        constants={name: _for_any_states(structure, name) for name in structure.constants},
        observed=structure.observed,
        types=structure.types,
        binned=structure.binned,
        has_large_counts=structure.has_large_counts,
        visits=structure.visits,
        death=structure.death,
        order=None if structure.visits else "rate",
        estimates_initial=structure.death is not None,
    )
    if not structure.pooling:
        return fewer
    # What differs by group still may, or a difference between groups would pass for a state.
    known = quantities(structure)
    free = [name for name, each in fewer.parameters.items() if not each.is_fixed]
    modes = {
        name: "separate" if known[name].stem.predictor.pooling == "separate" else "partial"
        for name in free
        if known[name].by_group
    }
    modes = dict.fromkeys(free, "shared") | modes
    return replace(fewer, pooling=Pooling(modes), groups=structure.groups)


def _for_any_states(structure: Structure, name: str) -> Floats:
    constant = structure.candidates[name]
    return constant.fixed[: 1 if constant.states else None]


def nested_starts(likelihood: Likelihood, rng: np.random.Generator) -> list[Params]:
    """The maxima without excitation and with one state less, as values of an ordinary MMHP."""
    structure = likelihood.structure
    is_usual = structure.has_plain_ratio and not (structure.has_other_exciting or structure.bound)
    is_free = not (structure.fixed or structure.forbidden or structure.pooling or structure.terms)
    if (
        not (structure.states > 1 and is_usual and is_free)
        or len(likelihood.timeline.gap) > _FEW_STEPS
    ):
        return []
    (guess,) = starting_values(likelihood, 1, rng)
    calm = guess | _maximum(likelihood, replace(structure, excites=False, stepwise=False), rng)
    calm["branching_ratio"] = _TRACE * guess["branching_ratio"]
    fewer = _maximum(likelihood, one_state_less(structure), rng)
    # The further state is the first, and is left at once and hardly ever entered.
    longer = {
        name: np.concatenate([values[:1], values])[-len(guess[name]) :]
        for name, values in fewer.items()
        if name in guess and name != "generator"
    }
    longer["rate"][0] /= 2
    longer["branching_ratio"][0] *= _TRACE if structure.states > 2 else 1
    pace = likelihood.timeline.mean_rate
    generator = np.pad(fewer.get("generator", np.zeros((1, 1))), (1, 0), constant_values=pace)
    generator[:, 0] = _TRACE / likelihood.timeline.duration
    starts = calm, guess | longer | {"generator": generator}
    return [
        {n: inside(each, start[n]) for n, each in structure.parameters.items()} for start in starts
    ]


def _maximum(likelihood: Likelihood, structure: Structure, rng: np.random.Generator) -> Params:
    density = LogDensity(Program(likelihood.under(structure)))
    return density.params(search(density, density.log_penalised, rng)[0].position[None])[0]
