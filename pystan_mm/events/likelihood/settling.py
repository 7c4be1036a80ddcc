"""What a model takes from its events beside their times and its marks' values.

The marks that scale the excitation go onto the timeline. The first events that a model meets also
settle its constants, and what its branching ratio is averaged over; later events leave those alone.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.data import Events, Windows
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.excitation import Observed
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.terms.since_last import SinceLast


def check_present(structure: Structure, events: Events) -> None:
    for column in (each.column for each in structure.productivity):
        if column not in events.mark_columns and (len(events) or events.history):
            raise InputError(
                f"The excitation is scaled by the mark {column!r}, and the events have "
                f"{list(events.mark_columns) or 'no marks'}. Give them that mark by name, as in "
                f"Events(times, marks={{{column!r}: ...}}) or --marks, or name theirs in the model."
            )


def sizes_of(structure: Structure, events: Events | None, whose: str = "") -> Floats:
    """The marks that scale the excitation, less their references: (events, marks)."""
    sizes = np.empty((len(events or ()), len(structure.productivity)))
    if not events:
        return sizes
    check_present(structure, events)
    for row, (column, reference, *_) in zip(sizes.T, structure.productivity, strict=True):
        values = events.mark_columns[column]
        if values.dtype == object or np.isnan(values).any():
            event = next((k for k, cell in enumerate(values) if not _is_numeral(cell)), 0)
            what = repr(values[event]) if isinstance(values[event], str) else "missing"
            raise InputError(
                f"The mark {column!r} scales the excitation, so every event needs a number for it. "
                f"It is {what} at the event at {scale_of(events).show(events.times[event])} (event "
                f"{event}{whose}, counting from 0). Correct it, or leave that event out."
            )
        row[:] = values - reference
    return sizes


def _is_numeral(cell: Any) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except (TypeError, ValueError):
        return False


def with_sizes(structure: Structure, windows: Windows, timeline: Timeline) -> Timeline:
    if structure.stepwise and len(timeline.history.age):
        raise InputError(
            "The stepwise kernel is here to reproduce its paper, which has no events before the "
            "start. Leave out history, or use another kernel."
        )
    if not (structure.productivity or structure.types):
        return timeline
    own, earlier = [], []
    for label, events in zip(windows.labels, windows.events, strict=True):
        whose = f" of window {label!r}" * (windows.kind != "single")
        own.append(sizes_of(structure, events, whose))
        earlier.append(sizes_of(structure, events.history, f" of the history{whose}"))
    return timeline.with_sizes(np.vstack(own), np.vstack(earlier))


def settled(structure: Structure, timeline: Timeline, marks: Mapping[str, Floats]) -> Structure:
    """The model with nothing left open. ``marks`` has the values of each of its own, by name."""
    for mark, (name, values) in zip(structure.marks, marks.items(), strict=True):
        family, seen = mark.family, values[~np.isnan(values)]
        if not family._constants:
            continue
        if len(seen) and set(mark.parameter_names) & set(structure.unsettled):
            rough = dict(zip(mark.parameter_names, family._estimate(seen), strict=True))
            structure = structure.with_constants(rough)
            if doubt := family._doubt(seen, name):
                warn_of_data(doubt)
        for absent in set(mark.parameter_names) & set(structure.unsettled):
            raise InputError(f"There is no value of {name!r} to find {absent} from. Give some.")
        family._check(values, name, *structure.constants_of(mark))
    if (term := structure.since_last) and term.knots_name in structure.unsettled:
        assert isinstance(term.part, SinceLast)
        ages = (timeline.age + timeline.gap)[timeline.counted]
        knots = term.part._placed(ages[np.isfinite(ages)])
        structure = structure.with_constants({term.knots_name: knots})
    if structure.excites and not (structure.has_plain_ratio or structure.observed):
        sizes = np.empty((0, 0)) if timeline.sizes is None else timeline.sizes[~timeline.closes]
        sizes = sizes if len(sizes) or timeline.sizes is None else timeline.history.sizes
        sizes = sizes if structure.productivity else np.empty((0, 0))
        values = sizes + [each.reference for each in structure.productivity]
        # Taking the reference out and putting it back must not show in marks that are drawn again.
        structure = replace(structure, observed=Observed(timeline.reach, values.round(12)))
    return structure


def with_marks_to_draw(structure: Structure, given: Any) -> Structure:
    """The model that draws the marks without a family from the ``given`` ones."""
    columns = [each.column for each in structure.productivity]
    if set(columns) <= {mark.column for mark in structure.marks}:
        raise InputError("Every mark of this model is drawn from its family. Leave out marks.")
    if not isinstance(given, Events):
        is_table = isinstance(given, Mapping) or hasattr(given, "columns")
        named = {n: given[n] for n in columns if n in given} if is_table else {columns[0]: given}
        count = max([1, *map(np.size, named.values())])
        given = Events(np.arange(count), 0, count + 1, named)
    values = sizes_of(structure, given) + [each.reference for each in structure.productivity]
    return replace(structure, observed=Observed(np.inf, values.round(12)))
