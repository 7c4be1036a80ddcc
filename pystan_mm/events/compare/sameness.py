"""Refusing fits whose scores would be densities of different things."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from pystan_mm.core import marks
from pystan_mm.core.errors import InputError
from pystan_mm.data import Counts, Events, Windows
from pystan_mm.data.mark_columns import same_marks
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import mark_names


def check_comparable(likelihoods: Mapping[str, Likelihood]) -> None:
    """Raise an InputError that names the first difference between any fit and the first."""
    (first, ours), *others = likelihoods.items()
    for name, theirs in others:
        pair = f"{first!r} and {name!r} cannot be compared"
        for difference in _data_differences(ours.windows, theirs.windows):
            raise InputError(f"{pair}: {difference}. Fit every model to the same events.")
        for difference in _seen_differences(ours.structure, theirs.structure):
            raise InputError(f"{pair}: {difference}, so their densities have no common scale.")
        for difference in _mark_differences(ours, theirs):
            raise InputError(f"{pair}: {difference}.")


def _data_differences(ours: Windows, theirs: Windows) -> Iterator[str]:
    if ours.unit != theirs.unit:
        yield f"their units of time are {ours.unit or 'unnamed'} and {theirs.unit or 'unnamed'}"
    if len(ours.events) != len(theirs.events):
        yield f"they have {len(ours.events):,} and {len(theirs.events):,} windows"
    for label, left, right in zip(ours.labels, ours.events, theirs.events, strict=True):
        for difference in _window_differences(left, right):
            if len(ours.events) > 1 and Counter(ours.events) == Counter(theirs.events):
                yield "they have the same windows in different orders"
            yield f"in window {label!r}, " * (ours.kind != "single") + difference


def _seen_differences(ours: Structure, theirs: Structure) -> Iterator[str]:
    if ours.visits != theirs.visits:
        yield "one predicts the times of the events, and the other takes them as given visits"
    if ours.death != theirs.death:
        yield f"their values of death are {ours.death!r} and {theirs.death!r}"


def _window_differences(left: Events, right: Events) -> Iterator[str]:
    def shown(ours: float | None, theirs: float | None) -> str:
        pairs = (left, ours), (right, theirs)
        return " and ".join("not given" if t is None else str(e.clock(t)) for e, t in pairs)

    if isinstance(left, Counts) != isinstance(right, Counts):
        yield "one has counts and the other exact times"
    if isinstance(left, Counts) and left != right:
        yield "their bins or their counts differ"
    if len(left) != len(right):
        yield f"they have {len(left):,} and {len(right):,} events"
    if (left.origin is None) != (right.origin is None):
        yield "one has dates and the other plain numbers"
    if (left.start is None) != (right.start is None):
        yield f"their starts are {shown(left.start, right.start)}"
    if left.origin != right.origin:
        yield f"their times count from {left.origin} and {right.origin}"
    if left.start != right.start:
        yield f"their starts are {shown(left.start, right.start)}"
    if left.end != right.end:
        yield f"their ends are {shown(left.end, right.end)}"
    earlier = [np.empty(0) if e.history is None else e.history.times for e in (left, right)]
    if all(map(len, earlier)) and not np.array_equal(earlier[0], earlier[1]):
        yield f"their histories differ, with {len(earlier[0]):,} and {len(earlier[1]):,} events"
    for event in np.flatnonzero(left.times != right.times):
        times = shown(left.times[event], right.times[event])
        cause = " (tied events were treated differently?)" * bool(left.n_ties or right.n_ties)
        yield f"event {event} (counting from 0) is at {times}{cause}"


def _modelled_marks(likelihood: Likelihood) -> dict[str, marks.Family]:
    names = mark_names(likelihood.structure, likelihood.windows.events[0])
    found = {
        name: mark.family for name, mark in zip(names, likelihood.structure.marks, strict=True)
    }
    # Rates by type give the types' probabilities, as a Categorical mark does.
    types = likelihood.structure.types
    return found | ({types.column: marks.Categorical()} if types else {})


def _mark_differences(ours: Likelihood, theirs: Likelihood) -> Iterator[str]:
    """Marks that no model uses play no part in any score, and may differ."""
    left, right = _modelled_marks(ours), _modelled_marks(theirs)
    if set(left) != set(right):
        subjects = (
            f"times and the marks {sorted(m)}" if m else "times alone" for m in (left, right)
        )
        yield (
            f"the first predicts {' and the second '.join(subjects)}, and densities of different "
            "things have no common scale. Compare models of the same marks, and models of times "
            "alone, in separate tables"
        )
    for column, family in left.items():
        if family._discrete != right[column]._discrete:
            names = f"{type(family).__name__} and {type(right[column]).__name__}"
            yield (
                f"their families for the mark {column!r} are {names}, of which one gives "
                "probabilities and the other densities. Use families of one kind"
            )
        for one, other in zip(ours.windows.events, theirs.windows.events, strict=True):
            if not same_marks(*({column: e.mark_columns[column]} for e in (one, other))):
                yield f"the values of the mark {column!r} differ. Fit every model to the same marks"
