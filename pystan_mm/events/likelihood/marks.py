"""The law of each mark, given the state and the time of its event.

Under terms, a mark's location or mean at the time t is link^-1(link(value[state]) + terms(t)).
Times are on the terms' axis, and go unused where a mark has no terms.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.data import Events
from pystan_mm.events.description.marks import Mark
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.modulation import check_covered


def mark_values(structure: Structure, mark: Mark, params: Params, times: Floats) -> list[Floats]:
    """The family's parameters: each has a value for every state, or for every time and state."""
    first, *rest = (params[name] for name in mark.parameter_names)
    parameter = structure.parameters[mark.parameter_names[0]]
    if names := parameter.predictor.terms:
        shapes = [(structure.term_of[name], structure.shape_of(name)) for name in names]
        if len(times) and structure.axis:
            check_covered(structure.axis, shapes, np.column_stack([times, times]))
        weights = [params[term.name].reshape(-1, term.part._size) for term, _ in shapes]
        shifts = (shape.weighted(times, w) for (_, shape), w in zip(shapes, weights, strict=True))
        first = parameter.shifted(first, sum(shifts, np.zeros((len(times), len(first)))))
    return [first, *rest]


def log_mark_densities(
    structure: Structure, params: Params, marks: Sequence[Floats], times: Floats
) -> Floats:
    """log p(an event's marks | each state): (events, states). A missing mark adds nothing."""
    total = np.zeros((len(times), structure.states))
    for mark, values in zip(structure.marks, marks, strict=True):
        seen = ~np.isnan(values)
        with np.errstate(divide="ignore"):
            total[seen] += mark.family._log_density(
                values[seen, None], *mark_values(structure, mark, params, times[seen])
            )
    return total


def draw_mark(
    structure: Structure,
    mark: Mark,
    params: Params,
    times: Floats,
    states: Integers,
    rng: np.random.Generator,
) -> Any:
    first, *rest = mark_values(structure, mark, params, times)
    first = first[np.arange(len(states)), states] if mark.terms else first[states]
    return mark.family._sample(rng, first, *(values[states] for values in rest))


def draw_marks(
    structure: Structure,
    params: Params,
    times: Floats,
    states: Integers,
    exciting: Floats,
    rng: np.random.Generator,
) -> list[Any]:
    """A value for each event of each of ``used_marks``, given the ``exciting`` ones.

    Those are the marks that scale the excitation, and then the position of any type.
    """
    known = {each.column: exciting[:, k] for k, each in enumerate(structure.productivity)}
    drawn = [
        known.pop(mark.column)
        if mark.column and mark.column in known
        else draw_mark(structure, mark, params, times, states, rng)
        for mark in structure.marks
    ]
    if not structure.types:
        return [*drawn, *known.values()]
    labels = np.array(structure.types.labels)
    return [*drawn, *known.values(), labels[exciting[:, -1].astype(np.int64)]]


def mark_names(structure: Structure, like: Events | None) -> list[str]:
    """The name of each of the model's marks: its own, or else that of its column in ``like``."""
    columns = [mark.prefix for mark in structure.marks] if like is None else list(like.mark_columns)
    columns = [name for name in columns if not structure.types or name != structure.types.column]
    return [mark.column or columns[position] for position, mark in enumerate(structure.marks)]


def used_marks(structure: Structure, like: Events | None) -> list[str]:
    """The same, then the marks that only scale the excitation, and then that of the types."""
    names = mark_names(structure, like)
    names += [each.column for each in structure.productivity if each.column not in names]
    return [*names, structure.types.column] if structure.types else names
