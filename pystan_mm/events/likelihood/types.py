"""The events' types: their labels, and each event's position among those."""

from typing import Any

import numpy as np

from pystan_mm.core.arrays import Array, Integers
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.labels import places
from pystan_mm.core.lazy import pd
from pystan_mm.data import Events, Windows
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import EventTypes
from pystan_mm.events.numerics.timeline import Timeline


def type_labels(types: EventTypes, windows: Windows, count: int | None) -> list[Any]:
    """The labels that the events have, in sorted order. ``count`` is how many are expected."""
    parts = (part for events in windows.events for part in (events, events.history))
    found = {
        label for part in parts for label in map(_whole, pd.unique(_column(types, part)).tolist())
    }
    labels = sorted(found, key=lambda label: (isinstance(label, str), label))
    if labels and count in (None, len(labels)):
        return labels
    if count and found <= set(range(count)) and labels[:1] in ([], [0]):
        return list(range(count))
    raise InputError(
        f"The events have the types {labels}"
        + f", but the parameters are for {count} types" * bool(count)
        + ". If some type has no events, list all of them in the model, with labels (--labels)."
    )


def _whole(cell: Any) -> Any:
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _column(types: EventTypes, events: Events | None) -> Array:
    if not events:
        return np.empty(0)
    if (column := events.mark_columns.get(types.column)) is None:
        raise InputError(
            f"The model takes the types from the mark {types.column!r}, and the events have "
            f"{list(events.mark_columns) or 'no marks'}. Give them that mark, as in Events(times, "
            f"marks={{{types.column!r}: ...}}) or read_events(file, types={types.column!r}), or "
            "name theirs in the model."
        )
    missing = np.equal(column, np.array(None)) if column.dtype == object else np.isnan(column)
    for event in np.flatnonzero(missing):
        raise InputError(
            f"Every event needs a type, and {types.column!r} is missing at the event at "
            f"{scale_of(events).show(events.times[event])} (event {event}, counting from 0). "
            "Correct it, leave that event out, or give such events a label of their own."
        )
    return column


def type_codes(types: EventTypes, cells: Array) -> Integers:
    """The position of each of some types among the labels."""
    found, distinct = pd.factorize(cells, use_na_sentinel=False)
    codes = np.array(places(labels := list(map(_whole, distinct.tolist())), types.labels), np.int64)
    for unknown in np.flatnonzero(codes < 0):
        raise InputError(
            f"The mark {types.column!r} has the type {labels[unknown]!r}, and this model knows "
            f"only {listed(types.labels)}. Leave those events out, or fit a model that lists it in "
            "labels."
        )
    return np.asarray(codes[found])


def types_of(structure: Structure, events: Events | None) -> Integers:
    """The position of each event's type among the labels; all 0 in a model without types."""
    if not structure.types:
        return np.zeros(len(events or ()), dtype=np.int64)
    return type_codes(structure.types, _column(structure.types, events))


def with_types(structure: Structure, windows: Windows, timeline: Timeline) -> Timeline:
    if not structure.types:
        return timeline
    own = np.concatenate([types_of(structure, events) for events in windows.events])
    earlier = np.concatenate([types_of(structure, events.history) for events in windows.events])
    return timeline.with_types(own, earlier)


def warn_of_types(structure: Structure, windows: Windows, timeline: Timeline) -> None:
    """Say where a fit's types have no events, or an order that the clock did not give them."""
    if not structure.types or timeline.types is None:
        return
    column, labels = structure.types.column, structure.types.labels
    counts = np.bincount(timeline.types[~timeline.closes], minlength=len(labels))
    if absent := [label for label, count in zip(labels, counts, strict=True) if not count]:
        warn_of_data(
            f"No event has the type {listed(absent)}. The events say that its rate is low, and "
            "nothing of what it excites, which a fit leaves at its prior."
        )
    if structure.excites and (count := sum(_parted(events, column) for events in windows.events)):
        warn_of_data(
            f"Ties were spread, which put {count:,} events less than a tick after one of another "
            "type. Their order decides which excites which, and it is made up. To keep different "
            f"types at one instant, give types={column!r} to Events or read_events too."
        )


def _parted(events: Events, column: str) -> int:
    """Ties that were settled within each type leave gaps of 0 between the types."""
    gaps = np.diff(events.times)
    if not events.resolution or not gaps.all():
        return 0
    types = events.mark_columns[column]
    return int(((types[1:] != types[:-1]) & (gaps < 0.51 * events.resolution)).sum())
