"""From the chosen rows to events: put them on one scale, split them, and settle ties once."""

import datetime as dt
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data import grouping
from pystan_mm.data.bounds import read_bound, read_bounds
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.conditions import rows_matching
from pystan_mm.data.events import Contents, Events, from_contents, in_order, settle_ties
from pystan_mm.data.recipe import recipe_of
from pystan_mm.data.scale import Scale, choose_scale
from pystan_mm.data.selection import Request, Selection, is_about_time
from pystan_mm.data.stamps import Stamps
from pystan_mm.data.table import Table, matching_columns
from pystan_mm.data.times import Times
from pystan_mm.data.units import NANOSECONDS, unit_length


def assemble(
    selection: Selection, request: Request, windows: Table | None
) -> Events | dict[Any, Events]:
    """Build the events of each sequence, on one scale."""
    table, times = selection.table, selection.times
    if not len(table) and windows is None:
        if request.group or request.start is None or request.end is None:
            cause = "No row matches where" if selection.n_filtered else "There are no events"
            raise InputError(
                f"{cause} in {table.source}. A window without events needs both start and end."
            )
        if not selection.n_filtered:
            nothing = selection.marks
            return Events([], request.start, request.end, nothing, unit=request.options.unit)
    if windows is None:
        bounds = [
            None if value is None else read_bound(value, name, times)
            for name, value in (("start", request.start), ("end", request.end))
        ]
    else:
        used = {*request.time, *(column for column, _ in request.marks.values())}
        join = grouping.plan_join(table, request.group, used, windows)
        if not len(table) and len(join.group) < len(request.group):
            cause = "No row matches where" if selection.n_filtered else "There are no events"
            raise InputError(
                f"{cause} in {table.source}, and {windows.source} does not have all the columns "
                "of group, so there is no group to read. Check where (--where) and the file."
            )
        windows = _filter_windows(windows, table, request)
        bounds = [
            read_bounds(windows, grouping.find_bound(windows, name, value), times, request.options)
            for name, value in (("start", request.start), ("end", request.end))
        ]
    scale, placed, (starts, ends) = _on_one_scale(times, bounds, request.options.unit)
    sequences: dict[Hashable, tuple[Any, int]]
    if windows is not None:
        assert starts is not None and ends is not None
        if request.gaps and (join.by_time or join.window):
            raise InputError(
                "With gaps, group (--group) must name the columns that tell windows apart."
            )
        # Unless windows belong to groups, a condition on their columns chooses the groups too.
        chosen = (
            []
            if join.group
            else [i for i, name in enumerate(table.names) if matching_columns(windows.names, name)]
        )
        members = _members(selection, request.group, chosen)
        _warn_of_emptied(members)
        sequences = grouping.split_windows(
            table, request.group, members, windows, join, (placed, starts, ends)
        )
    elif request.group:
        members = _members(selection, request.group, [])
        sequences = {grouping.label_of(key): (rows, 0) for key, rows in members.items()}
        if starts is None or ends is None:
            sequences = _without_emptied(sequences)
        else:
            _warn_of_emptied(members)
    else:
        sequences = {(): (slice(None), 0)}
    parts, recipe = [], None if request.gaps else recipe_of(selection, request)
    for label, (rows, window) in sequences.items():
        start, end = (None if bound is None else float(bound[window]) for bound in (starts, ends))
        values = placed[rows]
        if request.gaps:
            values = values + (start or 0.0)
            start = 0.0 if start is None and values[0] > 0 else start
        marks = {name: column[rows] for name, column in selection.marks.items()}
        part = Contents(values, start, end, marks, scale, recipe=recipe)
        parts.append(_checked(part, table, rows, label))
        if times.stamps.kind == "duration":
            _warn_of_midnight(values, scale, table)
    events = [from_contents(part) for part in settle_ties(parts, request.ties, request.resolution)]
    if windows is None and not request.group:
        return events[0]
    return dict(zip(sequences, events, strict=True))


def _members(selection: Selection, group: list[int], choosing: list[int]) -> dict[Any, Any]:
    """Each group's rows. Conditions on `group` or `choosing` remove a group; others empty it."""
    kept, eligible = (np.ones(len(selection.whole), dtype=bool) for _ in range(2))
    for column, rows in selection.matches:
        kept &= rows
        if column in group or column in choosing:
            eligible &= rows
    return grouping.members_of(selection.whole, group, kept, eligible)


def _warn_of_emptied(members: dict[Any, Any]) -> None:
    if emptied := [key for key, rows in members.items() if not rows.size]:
        warn_of_data(
            f"No row matches where in {len(emptied)} of {len(members)} groups, such as "
            f"{grouping.label_of(emptied[0])!r}. They count as observed and silent. If where is "
            "meant to choose groups, add its column to group (--group)."
        )


def _without_emptied(sequences: dict[Hashable, tuple[Any, int]]) -> dict[Hashable, tuple[Any, int]]:
    if emptied := [label for label, (rows, _) in sequences.items() if not rows.size]:
        warn_of_data(
            f"Left out {len(emptied)} of {len(sequences)} groups, such as {emptied[0]!r}, in which "
            "no row matches where. If they were observed, their silence is data: give both start "
            "and end (--start, --end) to keep them."
        )
    return {label: sequence for label, sequence in sequences.items() if sequence[0].size}


def _checked(part: Contents, table: Table, rows: Any, label: Hashable) -> Contents:
    try:
        return in_order(part, lambda row: table.locate(np.arange(len(table))[rows][row]))
    except InputError as error:
        raise InputError(str(error) if label == () else f"In {label!r}: {error}") from None


def _filter_windows(windows: Table, events: Table, request: Request) -> Table:
    """Apply the conditions on columns that the windows have too, or they would count as empty."""
    for condition in request.conditions:
        name = events.names[events.find(condition.column, "where")]
        if matching_columns(windows.names, name) and not is_about_time(events, condition, request):
            shared = replace(condition, column=name)
            windows = windows.take(rows_matching(windows, shared, request.options))
    if not len(windows):
        after = " that matches where" if request.conditions else ""
        raise InputError(f"{windows.source} has no window{after}.")
    return windows


def _on_one_scale(
    times: Times, bounds: Sequence[Stamps | None], unit: str | None
) -> tuple[Scale, NDArray[np.float64], list[NDArray[np.float64] | None]]:
    stamps, factor = times.stamps, 1.0
    if times.unix_seconds is not None and unit in (None, "second"):
        # Counting from 1970 keeps the user's own numbers, and still shows dates.
        epoch = pd.Timestamp(0, tz=dt.UTC).as_unit("us").tz_convert(stamps.zone)
        scale = Scale("second", epoch)
        return scale, times.unix_seconds, [None if b is None else _unix_seconds(b) for b in bounds]
    if times.unit and unit:
        factor = NANOSECONDS[times.unit] / unit_length(unit)
    parts = [stamps, *(bound for bound in bounds if bound is not None)]
    scale = choose_scale(parts, stamps.values.size, unit or times.unit)
    placed = [None if bound is None else scale.place(bound) * factor for bound in bounds]
    return scale, scale.place(stamps) * factor, placed


def _unix_seconds(bounds: Stamps) -> NDArray[np.float64]:
    """Rounded as the same instant written out in decimals is, so that a bound equals its event."""
    return np.asarray(bounds.values.astype("M8[us]").astype(np.int64) / 1e6)


def _warn_of_midnight(times: NDArray[np.float64], scale: Scale, table: Table) -> None:
    day = NANOSECONDS["day"] / unit_length(scale.unit or "day")
    steps = np.diff(times)
    if steps.size and times.max() < day and steps.max() > 0 and steps.min() < -day / 4:
        warn_of_data(
            f"The times of day in {table.source} jump back and were sorted as one day's. If they "
            "pass midnight, give the date column too: time=[date, time] (--time DATE --time TIME)."
        )
