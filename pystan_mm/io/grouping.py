"""Split a table's rows into sequences: by group, by observation window, or by both.

A windows table is joined to the events on the columns that both have: those of the group, and
as many more as it takes to tell its rows apart. Where none do, an event belongs to the window
that contains its time. Every group gets every window that applies to it, for a window in which
nothing happened is data too.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import name_key
from pystan_mm.data.text.table import Column, Table, matching_columns
from pystan_mm.data.windows import GroupWindow
from pystan_mm.io.tables.values import read_labels

Key = tuple[Hashable, ...]
Rows = NDArray[np.intp]
# The events' times and the windows' starts and ends, on one scale.
Placed = tuple[Any, Any, Any]
# For each label, its rows of the events and its row of the windows.
Sequences = dict[Hashable, tuple[Any, int]]
_BOUND_NAMES = {
    "start": ("start", "start time", "window start", "begin", "from", "t0"),
    "end": ("end", "end time", "window end", "stop", "to", "t1"),
}


@dataclass(frozen=True)
class Join:
    """Positions of the shared columns, as pairs (in the events, in the windows)."""

    group: list[tuple[int, int]]
    window: list[tuple[int, int]]
    by_time: bool


def find_bound(windows: Table, name: str, wanted: Column | None) -> int:
    """The column of a windows table that holds the starts or the ends."""
    if wanted is None:
        known = (n for n in _BOUND_NAMES[name] if matching_columns(windows.names, n))
        wanted = next(known, name)
        if not windows.has_header and len(windows.names) == 2:
            wanted = int(name == "end")
    return windows.find(wanted, f"the windows' {name}s (with windows, {name} names a column)")


def plan_join(events: Table, group: list[int], used: set[int], windows: Table) -> Join:
    """Choose the columns to join on. `used` are the events' time and mark columns."""
    theirs = {name_key(name): i for i, name in enumerate(windows.names) if not name.isdigit()}
    bounds = {name_key(name) for names in _BOUND_NAMES.values() for name in names}
    shared = {
        i: theirs[key]
        for i, key in enumerate(map(name_key, events.names))
        if key in theirs and (i in group or (i not in used and key not in bounds))
    }
    grouped = [(i, shared[i]) for i in group if i in shared]
    keys: list[Key] = list(row_keys(windows, [j for _, j in grouped]))
    further = []
    named_by_group = bool(grouped) and len(set(keys)) == len(keys)
    for i, j in shared.items():
        if named_by_group or i in group or not all(cells := windows.text(j)):
            continue
        finer = [(*key, cell) for key, cell in zip(keys, cells, strict=True)]
        # A constant column tells no windows apart, but does say whose they are.
        if len(set(finer)) > len(set(keys)) or len(set(cells)) == 1:
            keys = finer
            further.append((i, j))
    return Join(grouped, further, len(set(keys)) < len(keys) or not (grouped or further))


def row_keys(table: Table, columns: Sequence[int]) -> list[Key]:
    """Each row's labels in these columns."""
    if not columns:
        return [()] * len(table)
    return list(zip(*(read_labels(table, i).tolist() for i in columns), strict=True))


def _rows_by_key(keys: Sequence[Any]) -> dict[Any, Rows]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return {key: np.array(rows[key], dtype=np.intp) for key in sorted(rows)}


def _spelled(key: Key) -> Key:
    """A key that matches whether a table read its labels as numbers or as text."""
    return tuple(map(str, key))


def label_of(key: Key) -> Hashable:
    """A key as the user sees it: a tuple only if it takes several columns."""
    return key[0] if len(key) == 1 else key


def split_groups(table: Table, group: Sequence[int]) -> dict[Key, Rows]:
    """The rows of each group, in order of the labels."""
    return _rows_by_key(row_keys(table, group)) if group else {(): np.arange(len(table))}


def split_windows(
    events: Table,
    group: list[int],
    members: dict[Key, Rows],
    windows: Table,
    join: Join,
    placed: Placed,
    history: bool,
) -> Sequences:
    """Give each group every window that applies to it, with its events and any ``history``."""
    owning_groups = row_keys(windows, [j for _, j in join.group])
    names = row_keys(windows, [j for _, j in join.window])
    applicable = {_spelled(key): rows for key, rows in _rows_by_key(owning_groups).items()}
    nobody = np.empty(0, dtype=np.intp)
    if len(join.group) == len(group):
        seen = set(map(_spelled, members))
        members = members | {key: nobody for key in owning_groups if _spelled(key) not in seen}
    shared = [group.index(i) for i, _ in join.group]
    claims = [_spelled(key) for key in row_keys(events, [i for i, _ in join.window])]
    spelled = [_spelled(name) for name in names]
    sequences: Sequences = {}
    for key in sorted(members, key=lambda key: [(isinstance(part, str), part) for part in key]):
        rows = members[key]
        options = applicable.get(_spelled(tuple(key[i] for i in shared)), nobody).tolist()
        by_name = defaultdict(list)
        for option in options:
            by_name[spelled[option]].append(option)
        found, is_history, earlier = np.full(rows.size, -1), np.zeros(rows.size, bool), {}
        for claim, part in _rows_by_key([claims[row] for row in rows]).items():
            if candidates := by_name.get(claim):
                found[part] = (
                    _containing(windows, candidates, rows[part], placed)
                    if join.by_time
                    else candidates[0]
                )
                for option in candidates if history and join.by_time else ():
                    before = part[placed[0][rows[part]] < placed[1][option]]
                    earlier[option], is_history[before] = before, True
        if (lost := (found < 0) & ~is_history).any():
            joined = ", ".join(repr(events.names[i]) for i, _ in join.group + join.window)
            raise InputError(
                f"The event at {events.locate(rows[lost.argmax()])} is in no window of "
                f"{windows.source}{f' (matched on {joined})' if joined else ''}. Add its window, "
                "or leave it out with where (--where)."
            )
        inside = _rows_by_key(found.tolist())
        for option in options:
            name = names[option]
            if join.by_time:
                name = (*name, by_name[spelled[option]].index(option))
            parts = tuple(label_of(part) for part in (key, name) if part)
            label = GroupWindow(*parts) if key and name else label_of(parts)
            own = np.append(earlier.get(option, nobody), inside.get(option, nobody))
            sequences[label] = rows[own], option
    return sequences


def _containing(windows: Table, candidates: list[int], rows: Rows, placed: Placed) -> Rows:
    """The window around each event, or -1. Where two windows touch, the later one has it."""
    times, starts, ends = placed
    order = np.array(candidates)[np.argsort(starts[candidates], kind="stable")]
    overlaps = starts[order[1:]] < ends[order[:-1]]
    if overlaps.any():
        raise InputError(
            f"The window at {windows.locate(order[overlaps.argmax() + 1])} overlaps another, so "
            "time alone cannot say which one an event is in. Give both tables a column that "
            "names the window."
        )
    latest = order[np.searchsorted(starts[order], times[rows], side="right") - 1]
    return np.where((starts[latest] <= times[rows]) & (times[rows] <= ends[latest]), latest, -1)
