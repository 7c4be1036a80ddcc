"""The rows of an event fit in words, such as "excitation, state 1" or "daily cycle, cosine".

A name is a noun for the parameter, and then a phrase for each of its dimensions. Both come from
what the parameter knows: its own name, its dimensions, the state of each position, and its power
of the unit of time. So a new parameter reads well without an entry here.
"""

from collections.abc import Iterator

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.labels import label_texts
from pystan_mm.core.parameters import Parameter
from pystan_mm.data.scale import Scale
from pystan_mm.events.description.quantities import Quantity, layouts, quantities
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.description.types import DIMENSIONS, TYPES
from pystan_mm.inference.draws import labelled_entries
from pystan_mm.results.wording import RowName, cycle_words, index_notes, unit_words, wave_words
from pystan_mm.terms.covariates import Column
from pystan_mm.terms.parametric import Seasonal, Steps

# The names that are not already the words for what they mean.
_NOUNS = {
    "generator": "switching",
    "initial": "initial probability",
    "dwell_time": "mean stay",
    "stationary": "long-run share of time",
    "loc": "location",
    "df": "degrees of freedom",
    "prob": "probability",
    "probs": "probability",
    "sd": "SD",
}
_STATES = ("state", "exciting_state")


def wordings(structure: Structure, posterior: Params, scale: Scale) -> dict[str, RowName]:
    """By the summary's labels. What an edited program added to the posterior has none."""
    known, shown, found = quantities(structure), layouts(structure), {}
    for name in (name for name in posterior if name in known):
        each, shape = known[name], posterior[name].shape[2:]
        noun, unit = _noun(structure, each.stem, scale), _unit(structure, each, scale)
        axes = [_positions(structure, each, axis, size) for axis, size in enumerate(shape)]
        for label, index in labelled_entries(name, shape, shown[name]):
            places = {dim: axes[k][index[k]] for k, dim in enumerate(each.dims)}
            found[label] = RowName(_phrase(noun, each, places), unit)
    return found


def notes_on_indices(structure: Structure, posterior: Params) -> Iterator[str]:
    """What each index stands for, where the summary shows a number that is not a state."""
    known, shown, axes = quantities(structure), layouts(structure), {}
    ages = structure.since_last and structure.since_last.dimension
    for name in (name for name in posterior if name in known and name not in structure.constants):
        each, shape = known[name], posterior[name].shape[2:]
        for axis, (dim, size) in enumerate(zip(each.dims, shape, strict=True)):
            are_states = dim in _STATES and _states(each.stem, size) == tuple(range(size))
            # The categories and the ages have notes of their own.
            is_told = dim.endswith("_category") or dim == ages
            if are_states or is_told or each.stem.is_generator or axis in shown[name].words:
                continue
            words = _positions(structure, each, axis, size)
            if any(words) or structure.states > 1:
                words = [word or "the only entry, and not a state" for word in words]
                axes[name, axis, len(shape)] = words
    return index_notes(axes)


def _phrase(noun: str, quantity: Quantity, places: dict[str, str]) -> str:
    if "from_state" in places:
        noun += f" {places.pop('from_state')} to {places.pop('to_state')}"
    if quantity.role == "effect":
        noun = f"effect of {places.pop(quantity.dims[0])} on {noun}"
    whose = {"median": "median of the groups", "spread": "spread between groups"}
    group = places.pop("group", whose.get(quantity.role, ""))
    return ", ".join(filter(None, [noun, *places.values(), group]))


def _noun(structure: Structure, stem: Parameter, scale: Scale) -> str:
    if term := structure.term_of.get(stem.name):
        role = stem.name.removeprefix(term.name).lstrip("_")
        return _term_noun(structure, term, scale) + f", {_NOUNS.get(role, role)}" * bool(role)
    for mark in (mark for mark in structure.marks if stem.name in mark.parameter_names):
        role = stem.name.removeprefix(f"{mark.prefix}_")
        return f"{mark.column or mark.prefix} {_NOUNS.get(role, role)}"
    for each in (each for each in structure.productivity if each.name == stem.name):
        return f"{each.column} productivity"
    return _NOUNS.get(stem.name, stem.name.replace("_", " "))


def _term_noun(structure: Structure, term: AppliedTerm, scale: Scale) -> str:
    part, target = term.part, _noun(structure, structure.candidates[term.target], scale)
    if isinstance(part, Column):
        return f"effect of {part._arguments['name']} on {target}"
    noun = part._arguments.get("name") or term.stan_name[term.stan_name.rindex(part._kind) :]
    if "name" not in part._arguments:
        noun = noun.replace("since_last", "time since the last event").replace("_", " ")
        if isinstance(part, Seasonal):
            noun = cycle_words(part._arguments["period"], scale)
    return str(noun) + f" in {target}" * (term.target != "rate")


def _states(stem: Parameter, size: int) -> tuple[int, ...]:
    return stem.states if len(stem.states) == size else tuple(range(size))


def _positions(structure: Structure, quantity: Quantity, axis: int, size: int) -> list[str]:
    """The words for each position along an axis, which are empty where it needs none."""
    dim, stem = quantity.dims[axis], quantity.stem
    if axis == 0 and quantity.labels:
        return [f"group {label}" if quantity.by_group else label for label in quantity.labels]
    if dim in _STATES:
        return [f"state {state}" * (structure.states > 1) for state in _states(stem, size)]
    if dim in ("from_state", "to_state"):
        return list(map(str, range(size)))
    if dim == "switch":
        return [f"the switch {i} to {j}" for i, j in np.argwhere(structure.allowed)]
    if dim in DIMENSIONS:
        types = label_texts(structure.categories[TYPES])
        return [f"{dim.replace('_', ' ')} {label}" for label in types]
    if categories := structure.categories.get(dim.removesuffix("_category")):
        return [f"category {label}" for label in label_texts(categories)]
    term = structure.term_of.get(stem.name)
    if term and dim == term.dimension:
        if isinstance(term.part, Seasonal):
            return wave_words(size)
        if isinstance(term.part, Steps):
            return [f"after break {k + 1}" for k in range(size)]
        if term.by_age:
            ages = (0, *structure.candidates[term.knots_name].fixed)
            return [f"at the age {age:.3g}" for age in ages[:size]]
    return [f"{dim.rpartition('_')[2]} {k}" * (size > 1) for k in range(size)]


def _unit(structure: Structure, quantity: Quantity, scale: Scale) -> str:
    stem = quantity.stem
    term, link = structure.term_of.get(stem.name), stem.link
    if quantity.role in ("spread", "effect") and link != "identity":
        return f"{link} scale"
    on_link = term and stem.name == term.name
    link = structure.candidates[term.target].link if term and on_link else "identity"
    parts = f"{link} scale" * (link != "identity"), unit_words(scale.unit, stem.time_power)
    return ", ".join(filter(None, parts))
