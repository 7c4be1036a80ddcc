"""Read a table's columns, and keep the rows that `where` asks for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data import grouping
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.conditions import Condition, rows_matching
from pystan_mm.data.mark_columns import MarkColumns
from pystan_mm.data.stamps import Stamps
from pystan_mm.data.table import Table, UnreadableRows, list_lines
from pystan_mm.data.times import TimeOptions, Times, read_times
from pystan_mm.data.values import read_labels, read_mark


@dataclass(frozen=True)
class Request:
    """The user's options, with columns as positions. A mark's flag says to read it as text."""

    time: list[int]
    marks: dict[str, tuple[int, bool]]
    group: list[int]
    conditions: list[Condition]
    options: TimeOptions
    start: Any
    end: Any
    gaps: bool
    ties: str
    resolution: float | None
    skip_unreadable: bool


@dataclass(frozen=True)
class Selection:
    """The rows that were kept and what was read from them.

    `matches` holds each condition's column, and which rows of `whole` meet it.
    """

    table: Table
    times: Times
    marks: MarkColumns
    n_filtered: int
    unreadable: list[int]
    whole: Table
    matches: list[tuple[int, NDArray[np.bool_]]]


def select_rows(table: Table, request: Request) -> Selection:
    """Read the columns. Rows that `where` leaves out need not be readable."""
    size, skipped = len(table), []
    while True:
        keep = np.ones(len(table), dtype=bool)
        current, matches = table, []
        try:
            about_time = [c for c in request.conditions if is_about_time(table, c, request)]
            for condition in request.conditions:
                if condition not in about_time:
                    matches.append(
                        (
                            table.find(condition.column, "where"),
                            rows_matching(table, condition, request.options),
                        )
                    )
                    keep &= matches[-1][1]
            # The whole column has its say on day and month, and gaps add up over all the rows.
            times = read_times(table, request.time, request.options)
            if request.gaps:
                times = _add_up(table, times, request.group)
            for condition in about_time:
                matches.append(
                    (request.time[0], rows_matching(table, condition, request.options, times))
                )
                keep &= matches[-1][1]
            if not keep.all():
                current, times = table.take(keep), _take(times, keep)
            marks = {name: read_mark(current, *mark) for name, mark in request.marks.items()}
            for column in request.group:
                read_labels(current, column)
            break
        except UnreadableRows as error:
            bad = np.zeros(len(table), dtype=bool)
            bad[keep if current is not table else slice(None)] = error.rows
            if request.gaps:
                raise InputError(f"{error} Correct it: every gap moves the later events.") from None
            if (bad & ~keep).any():
                table = table.take(~(bad & ~keep))
                continue
            if bad.all():
                raise InputError(str(error)) from None
            if not request.skip_unreadable:
                raise InputError(
                    f"{error} Correct the file, or set skip_unreadable (--skip-unreadable) to "
                    "leave such rows out."
                ) from None
            skipped += table.lines[bad].tolist()
            table = table.take(~bad)
    if skipped:
        lines = list_lines(sorted(skipped), table.place)
        message = f"Left out {lines} of {table.source}, which could not be read."
        warn_of_data(message)
    n_filtered = size - len(skipped) - len(current)
    return Selection(current, times, marks, n_filtered, sorted(skipped), table, matches)


def is_about_time(table: Table, condition: Condition, request: Request) -> bool:
    """Whether a condition compares the events' times, and not the cells of a column."""
    column = table.find(condition.column, "where")
    if column != request.time[0]:
        return False
    # A year or a day's number is only a part of the time, and is compared as a number.
    is_part = len(request.time) > 1 and all(v.isdigit() and len(v) < 5 for v in condition.values)
    return not (is_part and all(len(cell) < 5 for cell in table.take(slice(20)).text(column)))


def _take(times: Times, rows: NDArray[np.bool_]) -> Times:
    written = None if times.unix_seconds is None else times.unix_seconds[rows]
    stamps = replace(times.stamps, values=times.stamps.values[rows])
    return replace(times, stamps=stamps, unix_seconds=written)


def _add_up(table: Table, gaps: Times, group: list[int]) -> Times:
    values = gaps.stamps.values
    if gaps.stamps.kind == "date":
        raise InputError("gaps is set, but the time column holds dates. Leave gaps (--gaps) out.")
    if (negative := values < np.zeros_like(values)).any():
        raise InputError(f"The gap at {table.locate(int(negative.argmax()))} is negative.")
    totals = np.empty_like(values)
    for rows in grouping.split_groups(table, group).values():
        totals[rows] = np.cumsum(values[rows])
    return replace(gaps, stamps=Stamps(totals))
