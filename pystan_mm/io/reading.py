"""The three steps that every reader takes: `read_table`, `time_columns` and `select_rows`.

A table without times, such as that of the towers, takes only the first.
"""

import contextlib
import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pystan_mm.core import Flags, Floats, InputError, pd
from pystan_mm.data import Schema, Stamps, Times
from pystan_mm.data.mark_columns import MarkColumns
from pystan_mm.data.scale import Scale, choose_scale, zone_from_name
from pystan_mm.data.text.cells import MISSING_NUMBER, fold
from pystan_mm.data.text.numerals import decimal_shown, read_numbers
from pystan_mm.data.text.table import Column, Table, UnreadableRows, list_lines
from pystan_mm.data.units import NANOSECONDS, unit_length, unit_name
from pystan_mm.io.conditions import Condition, parse_conditions, rows_matching
from pystan_mm.io.detect.date_parts import with_day_number, with_qualifiers
from pystan_mm.io.detect.time_column import find_time
from pystan_mm.io.grouping import split_groups
from pystan_mm.io.tables.layout import FileOptions
from pystan_mm.io.tables.values import read_labels, read_mark
from pystan_mm.io.times.columns import TimeOptions, read_times, zone_in_header
from pystan_mm.io.times.joining import is_date_part

_DECIMAL_SAMPLE = 150


@dataclass(frozen=True)
class ReadOptions(FileOptions):
    """The options that the readers share, under the names that `read_events` gives them."""

    dayfirst: bool | None = None
    timezone: str | None = None
    year: int | None = None
    unit: str | None = None
    where: Any = None
    gaps: bool = False
    skip_unreadable: bool = False

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **more: Any) -> Self:
        """Pick the shared options out of all a reader's arguments."""
        shared = {each.name for each in fields(cls)} & arguments.keys()
        return cls(**{name: arguments[name] for name in shared}, **more)

    @cached_property
    def times(self) -> TimeOptions:
        zone = None if self.timezone is None else zone_from_name(self.timezone)
        time_format = self.time_format or ("number" if self.gaps else None)
        return TimeOptions(time_format, self.dayfirst, zone, unit_name(self.unit), self.year)

    @cached_property
    def conditions(self) -> list[Condition]:
        return parse_conditions(self.where)


def read_table(source: Any, options: ReadOptions, labels: Iterable[Column] = ()) -> Table:
    """Read a path, a stream or a frame. `labels` are the columns in which 007 is not 7."""
    from pystan_mm.io.tables.sources import load_table  # which loads pandas

    labels = [*labels, *(each.column for each in options.conditions if "in" in each.sign)]
    return load_table(source, replace(options, labels=labels))


def data_columns(table: Table) -> list[int]:
    """The columns that the user wrote, without the two that programs add.

    pandas and R write row numbers in a first column without a name, and a separator at the end of
    each line makes a column with no name and no values.
    """
    has_row_numbers = table.names[:1] in (["0"], ["Unnamed: 0"]) and table.names[1:2] != ["1"]
    return [
        i
        for i in range(has_row_numbers, len(table.names))
        if table.names[i] != str(i) or any(fold(c) not in MISSING_NUMBER for c in table.text(i))
    ]


def time_columns(
    table: Table, options: ReadOptions, taken: set[int], splits: set[int], guess: Sequence[int] = ()
) -> list[int]:
    """The columns of the times, named, guessed by the reader or found, and any that complete them.

    `taken` have other uses, and `splits` tell groups or windows apart.
    """
    named, pattern = table.positions(options.time, "time"), options.times.pattern
    try:
        time = named or list(guess) or find_time(table, taken, splits, options.gaps, pattern)
    except InputError:
        # The rows that where leaves out may be the ones that hide the column.
        keep = np.ones(len(table), dtype=bool)
        for condition in options.conditions:
            with contextlib.suppress(InputError):
                keep &= rows_matching(table, condition, options.times)
        if keep.all() or not keep.any():
            raise
        time = find_time(table.take(keep), taken, splits, options.gaps, pattern)
    if options.gaps:
        return time
    if pattern in (None, "%H:%M"):
        time = with_day_number(table, time, splits, bool(named))
    return with_qualifiers(table, time, pattern, bool(named))


@dataclass(frozen=True)
class Selection:
    """The rows that were kept, and what was read from the columns `time` and from the marks.

    `matches` holds each condition's column, and which rows of `whole` meet it.
    """

    table: Table
    options: ReadOptions
    time: list[int]
    times: Times
    marks: MarkColumns
    n_filtered: int
    unreadable: list[int]
    whole: Table
    matches: list[tuple[int, Flags]]

    @property
    def why_empty(self) -> str:
        """The opening of a message for a selection without rows."""
        rows = f"There are no {self.table.wording.row}s"
        return f"{'No row matches where' if self.n_filtered else rows} in {self.table.source}"

    def on_scale(self, *bounds: Stamps | None) -> tuple[Scale, Floats, list[Floats | None]]:
        """One scale for the times and any bounds of their windows, and both as floats on it."""
        times, unit = self.times, self.options.times.unit
        if times.unix_seconds is not None and unit in (None, "second"):
            # Counting from 1970 keeps the user's own numbers, and still shows dates.
            epoch = pd.Timestamp(0, tz=dt.UTC).as_unit("us").tz_convert(times.stamps.zone)
            # Rounded as the same instant in decimals is, so that a bound equals its event.
            micro = (None if b is None else b.values.astype("M8[us]").view("i8") for b in bounds)
            placed = [None if count is None else count / 1e6 for count in micro]
            return Scale("second", epoch), times.unix_seconds, placed
        factor = NANOSECONDS[times.unit] / unit_length(unit) if times.unit and unit else 1.0
        parts = [times.stamps, *filter(None, bounds)]
        scale = choose_scale(parts, len(self.table), unit or times.unit)
        placed = [None if bound is None else scale.place(bound) * factor for bound in bounds]
        return scale, scale.place(times.stamps) * factor, placed

    def warn_of_midnight(self, times: Floats, scale: Scale) -> None:
        """Warn where the times of one sequence seem to be times of day that pass midnight."""
        if self.times.stamps.kind != "duration":
            return
        day, steps = NANOSECONDS["day"] / unit_length(scale.unit or "day"), np.diff(times)
        if steps.size and times.max() < day and steps.max() > 0 and steps.min() < -day / 4:
            option = self.table.option("time", "--time DATE --time TIME")
            self.table.wording.warn(
                f"The times of day in {self.table.source} jump back and were sorted as one day's. "
                f"If they pass midnight, give the date column too, as [date, time] in {option}."
            )

    def schema(self, value: int | None = None) -> Schema:
        """How the table was read. `value` is the column of a series' values."""
        table, times, options = self.whole, self.times, self.options.times
        time_format, zone, decimal = options.format, None, table.decimal
        if times.format == "number" or times.format.startswith(("unix", "excel")):
            time_format = times.unit or times.format
        if options.zone is not None and times.stamps.kind == "date":
            zone = zone_in_header(table, self.time) or str(self.options.timezone)
        if decimal is None and table.facts.get("file_format") in ("text", "log"):
            sample, used = table.take(slice(_DECIMAL_SAMPLE)), {*self.time, value}
            cells = (cell for i in used if i is not None for cell in sample.text(i))
            decimal = decimal_shown(cells) or table.decimal_hint
        where = [
            {"column": i, "sign": c.sign, "values": list(c.values), "spelled": sorted(c.spelled)}
            for c in self.options.conditions
            if (i := table.find(c.column, "where")) not in self.time
        ]
        columns = list(table.names), table.has_header, list(map(int, self.time)), value
        dayfirst = None if times.dayfirst is None else bool(times.dayfirst)
        separator = table.facts.get("separator")
        return Schema(*columns, time_format, dayfirst, zone, separator, decimal, where)


def select_rows(
    table: Table,
    options: ReadOptions,
    time: list[int],
    group: Sequence[int] = (),
    marks: Mapping[str, int] | None = None,
    text: Collection[int] = (),
) -> Selection:
    """Read the times, labels and marks. Rows that `where` leaves out need not be readable.

    `text` are the marks' columns to read as text, whatever they look like.
    """
    size, skipped = len(table), []
    about_time = [c for c in options.conditions if is_about_time(table, c, time)]
    while True:
        keep = np.ones(len(table), dtype=bool)
        current, matches, failures = table, [], []
        try:
            for condition in (c for c in options.conditions if c not in about_time):
                try:
                    rows = rows_matching(table, condition, options.times)
                except UnreadableRows as error:
                    failures.append(error)  # another condition may yet leave those rows out
                    continue
                matches.append((table.find(condition.column, "where"), rows))
                keep &= rows
            if failures:
                raise next((e for e in failures if not (e.rows & keep).any()), failures[0])
            if options.gaps:  # which add up over all the rows
                read, times = (
                    keep | True,
                    _add_up(table, read_times(table, time, options.times), group),
                )
            else:
                read, times = _read_needed(table, time, options.times, keep)
            for condition in about_time:
                rows = np.ones(len(table), dtype=bool)
                rows[read] = rows_matching(table.take(read), condition, options.times, times)
                matches.append((time[0], rows))
                keep &= rows
            if not keep.all():
                current, times = table.take(keep), _take(times, keep[read])
            values = {name: read_mark(current, i, i in text) for name, i in (marks or {}).items()}
            for column in group:
                read_labels(current, column)
            break
        except UnreadableRows as error:
            bad = np.zeros(len(table), dtype=bool)
            bad[keep if current is not table else slice(None)] = error.rows
            if options.gaps:
                raise InputError(f"{error} Correct it: every gap moves the later events.") from None
            if (bad & ~keep).any():
                table = table.take(~(bad & ~keep))
                continue
            if bad.all() or not options.skip_unreadable:
                skip = f", or set {table.option('skip_unreadable')} to leave such rows out"
                cure = f" Correct the file{'' if table.wording.call else skip}."
                raise InputError(f"{error}{'' if bad.all() else cure}") from None
            skipped += table.lines[bad].tolist()
            table = table.take(~bad)
    if skipped := sorted(skipped):
        lines = list_lines(skipped, table.place)
        table.wording.warn(f"Left out {lines} of {table.source}, which could not be read.")
    if options.timezone is not None and times.stamps.kind != "date":
        option = table.option("time_format")
        table.wording.warn(f"timezone has no effect: the times are not dates. See {option}.")
    n_filtered = size - len(skipped) - len(current)
    return Selection(current, options, time, times, values, n_filtered, skipped, table, matches)


def _read_needed(
    table: Table, time: list[int], options: TimeOptions, needed: Flags
) -> tuple[Flags, Times]:
    """The rows whose times were read, and those times. Only the `needed` rows can be at fault.

    The others have their say where they can, as on the order of day and month or on the century.
    """
    if needed.all():
        return needed.copy(), read_times(table, time, options)
    read = np.ones(len(table), dtype=bool)
    if table.kind(time[0]) == "number" and len(time) == 1 and needed.any():
        with contextlib.suppress(InputError):  # 0 or -999 for "unknown" would hide Unix times
            read = needed | (read_numbers(table, time[0])[0] > 0)
    while True:
        try:
            return read, read_times(table.take(read), time, options)
        except InputError as error:
            bad = np.zeros(len(table), dtype=bool)
            bad[read] = error.rows if isinstance(error, UnreadableRows) else True
            if (bad & ~needed).any():
                read &= needed | ~bad
            elif (read & ~needed).any() and needed.any() and not (needed & ~bad).any():
                read = needed.copy()  # the others may have outvoted them on the kind of column
            else:
                if isinstance(error, UnreadableRows):
                    error.rows = bad
                raise


def is_about_time(table: Table, condition: Condition, time: list[int]) -> bool:
    """Whether a condition compares the events' times, and not the cells of a column."""
    column = table.find(condition.column, "where")
    if column != time[0]:
        return False
    # A year or a day's number is only a part of the time, and is compared as a number.
    is_part = len(time) > 1 and all(
        re.fullmatch(r"-?\d{1,4}(?:\.\d*)?", v) for v in condition.values
    )
    return not (is_part and is_date_part(table, column))


def _take(times: Times, rows: Flags) -> Times:
    written = None if times.unix_seconds is None else times.unix_seconds[rows]
    stamps = replace(times.stamps, values=times.stamps.values[rows])
    return replace(times, stamps=stamps, unix_seconds=written)


def _add_up(table: Table, gaps: Times, group: Sequence[int]) -> Times:
    values = gaps.stamps.values
    if gaps.stamps.kind == "date":
        raise InputError("gaps is set, but the time column holds dates. Leave gaps (--gaps) out.")
    if (negative := values < np.zeros_like(values)).any():
        raise InputError(f"The gap at {table.locate(int(negative.argmax()))} is negative.")
    totals = np.empty_like(values)
    for rows in split_groups(table, group).values():
        totals[rows] = np.cumsum(values[rows])
    return replace(gaps, stamps=Stamps(totals))
