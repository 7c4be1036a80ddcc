"""What is seen of a process: its events, counts of them, or visits; and any death.

At visits there is no event rate, since their times say nothing, and only their marks count. Death
is one more way to leave each living state. While a subject lives, its rate is lost from every
silence, and an event that is a death has that rate as its factor in place of any other.
"""

from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Array, Flags
from pystan_mm.core.errors import InputError
from pystan_mm.data import Counts, Windows
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.numerics.timeline import Timeline

# The sum of the squared counts up to which they can be followed one by one.
_MOST_WORK = 500_000


def as_seen(structure: Structure, windows: Windows) -> Structure:
    """The model of these windows, which may be counts."""
    binned = isinstance(windows.events[0], Counts)
    if not binned:
        return structure
    work = sum(np.nansum(each.mark_columns["count"] ** 2) for each in windows.events)
    is_large = structure.has_large_counts or bool(work > _MOST_WORK)
    if structure.binned and is_large == structure.has_large_counts:
        return structure
    return replace(structure, binned=True, has_large_counts=is_large)


def check_seen(structure: Structure, verb: str, counts: str = "", visits: str = "") -> None:
    """Refuse a verb that needs the events' times, wherever a cure is given."""
    if counts and structure.binned:
        raise InputError(f"{verb} needs the times of the events, and these are counts. {counts}")
    if visits and structure.visits:
        raise InputError(f"{verb} is about events, and the times of visits say nothing. {visits}")


def deaths_of(structure: Structure, windows: Windows, name: str) -> Flags:
    """Whether each event is a death, by its mark ``name``."""
    found, value = [], structure.death
    for label, events in zip(windows.labels, windows.events, strict=True):
        column = events.mark_columns[name]
        if len(column) and (column.dtype == object) != isinstance(value, str):
            raise InputError(
                f"death is {value!r}, and the mark {name!r} holds "
                f"{'text' if column.dtype == object else 'numbers'}. Give it in the same way."
            )
        found.append(dies := np.array([cell == value for cell in column.tolist()], dtype=bool))
        for event in np.flatnonzero(dies[:-1]):
            where = f"In {label!r}, the" if windows.kind != "single" else "The"
            raise InputError(
                f"{where} death at {scale_of(events).show(events.times[event])} is followed by "
                "another event. Correct it, or give each subject a window of its own (group, "
                "--group)."
            )
    return np.concatenate(found)


def while_alive(column: Array, dies: Flags) -> Array:
    """The marks, with those of the deaths missing."""
    return np.where(dies, np.array(None if column.dtype == object else np.nan), column)


def with_seen(structure: Structure, windows: Windows, timeline: Timeline, dies: Flags) -> Timeline:
    if structure.binned:
        counts = np.zeros(len(timeline.gap))
        counts[~timeline.closes] = np.concatenate([e.mark_columns["count"] for e in windows.events])
        if structure.excites and np.isnan(counts).any():
            raise InputError(
                "Hawkes needs the count of every bin, since the events of one excite the next. "
                "Give each stretch of observed bins as a window of its own, or fit an MMPP."
            )
        return replace(timeline, counts=counts, counted=np.zeros(len(counts), dtype=bool))
    if structure.death is not None:
        timeline = timeline.with_deaths(dies)
    if structure.visits:
        return replace(timeline, counted=np.zeros(len(timeline.gap), dtype=bool), visits=True)
    return timeline
