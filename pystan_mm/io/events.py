"""Events from a file or a table: the rows are split into groups and windows, on one scale."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError
from pystan_mm.data import Scale, as_windows, warn_of_data
from pystan_mm.data.events import Contents, Events, from_contents, in_order, settle_ties
from pystan_mm.data.text.table import Columns, Table, as_listed, matching_columns
from pystan_mm.data.ties import check_policy, estimate_resolution
from pystan_mm.io import grouping, reading
from pystan_mm.io.conditions import rows_matching
from pystan_mm.io.grouping import Key, Placed, Rows, Sequences, label_of
from pystan_mm.io.reading import ReadOptions, Selection, read_table, select_rows, time_columns
from pystan_mm.io.tables import trains
from pystan_mm.io.times.columns import read_bound, read_bounds

Parts = dict[Hashable, Contents]


def read_events(
    source: Any,
    *,
    time: Columns | None = None,
    marks: Columns | None = None,
    types: str | int | None = None,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    ties: str = "spread",
    resolution: float | None = None,
    group: Columns | None = None,
    windows: Any = None,
    where: str | Sequence[str] | Mapping[Any, Any] | None = None,
    gaps: bool = False,
    trains: bool = False,
    history: bool = False,
    text_marks: Columns | None = None,
    time_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    year: int | None = None,
    skip_unreadable: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | None = None,
) -> Events | dict[Any, Events]:
    """Read events from a file or a table.

    Parameters
    ----------
    source : path, "-", open file, data frame or dict of columns
        Delimited or space-aligned text, a log, xlsx, Parquet, JSON, JSON Lines or NumPy,
        compressed or not. "-" is standard input.
    time : column or list of columns, optional
        A column is a name, or a position from 0. A list is a date and a time of day, or a year,
        month, day and so on. Found by itself where only one column is plausible.
    marks : column or list of columns, optional
        Numbers or text, missing where empty or NA.
    types : column, optional
        The events' types, which become the last mark. `ties` then applies within each type.
    start, end : number or date, optional
        The observation window, written as the times are or as dates. With `windows`, the names
        of that table's columns, if they are not "start" and "end".
    unit : str, optional
        The unit that times and rates are given in. Dates, and numbers whose unit is stated, are
        converted to it; for other numbers it is the unit they are in.
    ties, resolution
        As for `Events`. All the sequences of a file share one resolution.
    group : column or list of columns, optional
        Splits the rows into sequences.
    windows : path or data frame, optional
        A table of observation windows, joined on the columns that it shares with the events.
    where : str, list of str or dict, optional
        Conditions that a row must meet: "mag >= 5", "site in A, B" or {"cohort": 16}.
    gaps : bool
        The time column holds the gaps between events, the first of them since `start` or zero.
    trains : bool
        Each line or row holds the times of one window, such as a trial's spikes, behind its label
        if it has one. The columns are then "train" and "time".
    history : bool
        Keep the events before a window's start as its history. Where `windows` are told apart by
        time alone, that is all the group's earlier events, in a window or not.
    text_marks : column or list of columns, optional
        Marks to read as text even where they look like numbers or NA.
    time_format : str, optional
        "number", "unix", "unix_s", "unix_ms", "unix_us", "unix_ns", "excel", "excel_1904", the
        unit of a column of numbers, or a `strptime` pattern.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, where no date in the column tells.
    timezone : str, optional
        The zone of dates that have no offset, and the zone that dates are shown in.
    year : int, optional
        The year of the first row, for dates that have none, such as syslog's.
    skip_unreadable : bool
        Leave out rows with an unreadable cell, with a warning that names their lines.
    encoding, separator, decimal, sheet : str, optional
        Found by themselves where the file settles them.
    header : int or False, optional
        The line of the column names, from 1, or False if there is none.

    Returns
    -------
    Events or dict of Events
        A dict with `group`, `windows` or `trains`. Its keys are the group, the window, or the
        pair (group, window); each of those is a tuple if it takes several columns. The pair is a
        `GroupWindow`, by which `as_groups` tells it from a group of two columns.

    Examples
    --------
    >>> import io
    >>> text = "Date;Size\\n31.01.2024 06:00;2,5\\n01.02.2024 18:00;3\\n"
    >>> events = read_events(io.StringIO(text), marks="size", start="2024-01-31", unit="day")
    >>> events.times.tolist(), events.marks.tolist()
    ([0.25, 1.75], [2.5, 3.0])
    """
    return read_with_facts(**locals())[0]


def read_with_facts(source: Any, **given: Any) -> tuple[Events | dict[Any, Events], dict[str, Any]]:
    """`read_events`, along with the facts of how the file was read. `_rows` is for counts."""
    for name in given.keys() - {*(read_events.__kwdefaults__ or {}), "_rows"}:
        raise TypeError(f"The reader has no option {name!r}.")
    asked = {**(read_events.__kwdefaults__ or {}), **given}
    check_policy(asked["ties"], asked["resolution"])
    if asked["trains"]:
        if as_listed(asked["time"]) or as_listed(asked["group"]) not in ([], ["train"]):
            raise InputError(
                "With trains (--trains) every number is a time and every line is a window. Leave "
                "out time and group (--time, --group)."
            )
        asked["group"], asked["time"] = trains.COLUMNS
    options, windows = ReadOptions.among(asked), None
    if asked["windows"] is not None:
        windows = read_table(asked["windows"], ReadOptions(options.encoding, None, options.decimal))
    shared = [] if windows is None else windows.names
    labels = [c for name in ("group", "text_marks", "types") for c in as_listed(asked[name])] + [
        *shared
    ]
    table = read_table(source, options, labels)
    is_bare = not labels and all("in" not in each.sign for each in options.conditions)
    if is_bare and not table.has_header and options.time is None and asked["marks"] is None:
        table = table.as_column()

    group = table.positions(asked["group"], "group")
    numeric, text = (table.find_all(asked[name], name) for name in ("marks", "text_marks"))
    claimed = rows.claim(table, asked) if (rows := asked.get("_rows")) else set()
    named = {column: name for name, column in (numeric | text).items()}
    types = None
    for name, column in table.find_all(asked["types"], "types").items():
        if types is not None:
            raise InputError("types takes one column. Join the others into it first.")
        types = named[column] = named.pop(column, name)
    splits = {*group, *(i for name in shared for i in matching_columns(table.names, name))}
    time = time_columns(table, options, {*named, *group, *claimed}, splits)
    marks = {name: column for column, name in named.items()}
    selection = select_rows(table, options, time, group, marks, text.values())
    selection = rows.marked(selection) if rows else selection
    facts = {
        "source": table.source,
        **table.facts,
        "columns": table.names,
        "column": " + ".join(table.names[i] for i in time),
        "format": selection.times.format + (", gaps" if options.gaps else ""),
        "n_filtered": selection.n_filtered,
        "unreadable_lines": selection.unreadable,
    }
    bounds = {name: asked[name] for name in ("start", "end")}
    if windows is not None:
        parts = _by_window(selection, group, bounds, windows, {*time, *named}, asked["history"])
    elif not len(selection.table) and (group or any(b is None for b in bounds.values())):
        raise InputError(
            f"{selection.why_empty}. A window without events needs both start and end."
        )
    elif not len(selection.table) and not selection.n_filtered:
        return Events([], **bounds, marks=selection.marks, unit=options.times.unit), facts
    else:
        parts = _by_group(selection, group, bounds, asked["history"])
    settled = settle_ties(list(parts.values()), asked["ties"], asked["resolution"], types)
    events = dict(zip(parts, map(from_contents, settled), strict=True))
    return events if group or windows is not None else events[()], facts


def _by_group(
    selection: Selection, group: list[int], given: dict[str, Any], history: bool
) -> Parts:
    """One window for each group, all with the start and the end that were `given`."""
    bounds = (None if v is None else read_bound(v, k, selection.times) for k, v in given.items())
    scale, times, (starts, ends) = selection.on_scale(*bounds)
    sequences: Sequences = {(): (slice(None), 0)}
    if group:
        is_bounded = starts is not None and ends is not None
        members = _members(selection, group, [], keep_empty=is_bounded)
        members = _with_empty_trains(selection, members, is_bounded)
        sequences = {label_of(key): (rows, 0) for key, rows in members.items()}
    return _parts(selection, sequences, scale, (times, starts, ends), history)


def _with_empty_trains(
    selection: Selection, members: dict[Key, Rows], is_bounded: bool
) -> dict[Key, Rows]:
    """Add the trains without a spike, which have no row, unless ``where`` leaves them out."""
    table, options = selection.whole, selection.options
    empty = table.facts.get("empty_trains", [])
    if not empty:
        return members
    labels = [*empty, *dict.fromkeys(table.text(0))]
    every = replace(table.with_column(table.names[0], labels), lines=np.arange(len(labels)))
    chosen = np.arange(len(labels)) < len(empty)
    for condition in options.conditions:
        if table.find(condition.column, "where") == 0:
            chosen &= rows_matching(every, condition, options.times)
    keys = [key for key, kept in zip(grouping.row_keys(every, [0]), chosen, strict=True) if kept]
    if keys and not is_bounded:
        raise InputError(
            f"Train {label_of(keys[0])!r} of {table.source} has no events, and a window without "
            "events needs both start and end (--start, --end)."
        )
    members = members | {key: np.empty(0, dtype=np.intp) for key in keys}
    return {key: members[key] for key in sorted(members, key=lambda k: (isinstance(k[0], str), k))}


def _by_window(
    selection: Selection,
    group: list[int],
    given: dict[str, Any],
    windows: Table,
    used: set[int],
    history: bool,
) -> Parts:
    """The rows of a table of windows, whose columns of starts and ends may be `given`."""
    table, options = selection.table, selection.options
    join = grouping.plan_join(table, group, used, windows)
    if not len(table) and len(join.group) < len(group):
        raise InputError(
            f"{selection.why_empty}, and {windows.source} does not have all the columns of group, "
            "so there is no group to read. Check where (--where) and the file."
        )
    shared = [i for i, name in enumerate(table.names) if matching_columns(windows.names, name)]
    # Windows that a condition rules out must go too, or they would count as empty.
    for condition in options.conditions:
        column = table.find(condition.column, "where")
        if column in shared and not reading.is_about_time(table, condition, selection.time):
            theirs = replace(condition, column=table.names[column])
            windows = windows.take(rows_matching(windows, theirs, options.times))
    if not len(windows):
        after = " that matches where" if options.conditions else ""
        raise InputError(f"{windows.source} has no window{after}.")
    columns = (grouping.find_bound(windows, name, wanted) for name, wanted in given.items())
    bounds = (read_bounds(windows, i, selection.times, options.times) for i in columns)
    scale, times, (starts, ends) = selection.on_scale(*bounds)
    assert starts is not None and ends is not None
    if options.gaps and (join.by_time or join.window):
        raise InputError(
            "With gaps, group (--group) must name the columns that tell windows apart."
        )
    # Unless windows belong to groups, a condition on their columns chooses the groups too.
    members = _members(selection, group, [] if join.group else shared, keep_empty=True)
    sequences = grouping.split_windows(
        table, group, members, windows, join, (times, starts, ends), history
    )
    return _parts(selection, sequences, scale, (times, starts, ends), history)


def _members(
    selection: Selection, group: list[int], choosing: list[int], keep_empty: bool
) -> dict[Key, Rows]:
    """Each group's rows. Conditions on `group` or `choosing` remove a group; others empty it."""
    whole = selection.whole
    if not group:
        return {(): np.arange(len(selection.table))} if len(selection.table) else {}
    kept, eligible = np.ones((2, len(whole)), dtype=bool)
    for column, rows in selection.matches:
        kept &= rows
        if column in group or column in choosing:
            eligible &= rows
    if (eligible & ~kept).any():
        for column in group:  # a row that was left out need not have a label
            eligible &= np.array(whole.text(column)) != ""
    position, is_kept = (np.cumsum(kept) - 1)[eligible], kept[eligible]
    groups = grouping.split_groups(whole.take(eligible), group)
    members = {key: position[rows[is_kept[rows]]] for key, rows in groups.items()}
    if emptied := [label_of(key) for key, rows in members.items() if not rows.size]:
        which = f"{len(emptied)} of {len(members)} groups, such as {emptied[0]!r}"
        warn_of_data(
            f"No row matches where in {which}. They count as observed and silent. If where is "
            "meant to choose groups, add its column to group (--group)."
            if keep_empty
            else f"Left out {which}, in which no row matches where. If they were observed, their "
            "silence is data: give both start and end (--start, --end) to keep them."
        )
    return {key: rows for key, rows in members.items() if rows.size or keep_empty}


def _parts(
    selection: Selection, sequences: Sequences, scale: Scale, placed: Placed, history: bool
) -> Parts:
    """The events of each sequence, checked against their window and sorted."""
    table, gaps, (times, *bounds) = selection.table, selection.options.gaps, placed
    parts, schema = {}, None if gaps else selection.schema()
    for label, (rows, window) in sequences.items():
        start, end = (None if bound is None else float(bound[window]) for bound in bounds)
        values = times[rows]
        if gaps:
            values = values + (start or 0.0)
            start = 0.0 if start is None and values[0] > 0 else start
        marks = {name: column[rows] for name, column in selection.marks.items()}
        part = Contents(values, start, end, marks, scale, schema=schema)
        try:
            parts[label] = in_order(part, partial(table.locate, among=rows), history)
        except InputError as error:
            raise InputError(str(error) if label == () else f"In {label!r}: {error}") from None
        selection.warn_of_midnight(values, scale)
    return parts


def inspect_events(source: Any, **options: Any) -> dict[str, Any]:
    """Read as `read_events` does and describe the result, with times as written, not spread."""
    if options.get("ties", "spread") == "spread":
        options["ties"] = "keep"
    result, facts = read_with_facts(source, **options)
    windows = as_windows(result)
    one = windows.events[0]  # a file's windows share their scale
    times = np.concatenate([events.times for events in windows.events])

    def shown(extreme: Any, values: Any) -> Any:
        if any(value is None for value in values[:1]) or not len(values):
            return None
        time = one.clock(extreme(values))
        return time if one.origin is None else time.isoformat()

    resolution = options.get("resolution") or estimate_resolution([e.times for e in windows.events])
    earlier = sum(len(events.history or ()) for events in windows.events)
    starts = [events.start for events in windows.events if events.start is not None]
    return {
        **facts,
        "timezone": None if one.origin is None or one.origin.tz is None else str(one.origin.tz),
        "unit": windows.unit,
        "n_events": windows.n_events,
        **({"n_history": earlier} if options.get("history") else {}),
        "first": shown(np.min, times),
        "last": shown(np.max, times),
        "start": shown(np.min, starts),
        "end": shown(np.max, [events.end for events in windows.events]),
        "ties": sum(events.n_ties for events in windows.events),
        "resolution": resolution and float(f"{resolution:.6g}"),
        "windows": len(windows.events),
        "empty_windows": sum(not len(events) for events in windows.events),
        "marks": {
            name: _describe(np.concatenate([e.mark_columns[name] for e in windows.events]))
            for name in one.mark_columns
        },
    }


def _describe(mark: Array) -> dict[str, Any]:
    if mark.dtype == object:
        counts = Counter(mark.tolist())
        missing = counts.pop(None, 0)
        commonest = dict(sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:10])
        return {"kind": "text", "missing": missing, "categories": len(counts), "counts": commonest}
    known = mark[~np.isnan(mark)]
    summary = {"kind": "number", "missing": mark.size - known.size}
    if known.size:
        summary |= {name: float(getattr(known, name)()) for name in ("min", "mean", "max")}
    return summary
