"""Find the columns that make up one date between them.

A date may be written as a year, month, day and so on, or as the number of a day beside a time of
day. AM or PM, and the offset from UTC, may each have a column too.
"""

import re
from collections.abc import Collection

from pystan_mm.data.text.cells import HALF, fold, match_date
from pystan_mm.data.text.table import Table
from pystan_mm.io.tables import names
from pystan_mm.io.times.joining import as_digits, is_offset

_LARGEST = {"month": 12, "day": 31, "hour": 24, "minute": 59, "second": 60}
_QUARTERS = re.compile(r"[+-]?\d+(?:[.,](?:0|25|5|75)0*)?")
_PART_OF_DATE = re.compile(r"^\W?(?:[a-z]?\d{1,8}|\d{1,4}[-/.]\w{1,3}(?:[-/.]\d{1,4})?)\W?$")
_HOUR = re.compile(r"(\d\d?)(?:[:.h]\d\d){0,2}(?:[.,]\d+)?|(\d\d?)\d\d")


def calendar_fields(table: Table, free: Collection[int]) -> list[int]:
    """The year, month and day, or the year and the day of the year; else nothing."""
    year = _field(table, free, "year", None)
    if year is None:
        return []
    for month in free:
        if _is_field(table, month, "month", abs(month - year) <= 2):
            day = _field(table, set(free) - {month}, "day", month)
            if day is not None:
                return [year, month, day]
    day = _field(table, free, "day of year", None)
    return [] if day is None else [year, day]


def clock_fields(table: Table, free: Collection[int], date: list[int]) -> list[int]:
    """The hour, and the minute and second where they follow, that go with these date columns."""
    found: list[int] = []
    for field, later in (("hour", "minute"), ("minute", "second"), ("second", None)):
        before = found[-1] if found else max(date)
        column = _field(table, set(free) - {*date, *found}, field, before)
        if column is None:
            if (
                later
                and _field(table, {before + 2}, later, None)
                and _fits(table, before + 1, field)
            ):
                table.wording.warn(
                    f"Column {table.names[before + 1]!r} may hold the {field}, but the dates were "
                    "read without it and what follows. List all their columns in "
                    f"{table.option('time')}."
                )
            break
        found.append(column)
    if len(found) == len(date) == 1 and not names.is_field(table.names[found[0]], "hour", False):
        return []  # "hours" beside a date is more often an amount
    return found


def _field(table: Table, free: Collection[int], field: str, before: int | None) -> int | None:
    columns = (i for i in sorted(free) if i < len(table.names))
    return next((i for i in columns if _is_field(table, i, field, i - 1 == before)), None)


def _is_field(table: Table, column: int, field: str, in_place: bool) -> bool:
    """A name with other meanings, such as mm, counts only in its place and with fitting values."""
    name = table.names[column]
    if names.is_field(name, field, False):
        return True
    return in_place and names.is_field(name, field, True) and _fits(table, column, field)


def _fits(table: Table, column: int, field: str) -> bool:
    pattern = r"(\d\d?)(?:[.,]\d*)?" if field == "second" else r"(\d\d?)(?:[.,]0*)?"
    found = [
        re.fullmatch(pattern, cell) for cell in as_digits(table.take(slice(200)), column) if cell
    ]
    return sum(bool(f and int(f[1]) <= _LARGEST[field]) for f in found) > 0.6 * len(found)


def with_day_number(table: Table, time: list[int], splits: set[int], named: bool) -> list[int]:
    """Put the number of the day before a lone time of day, unless the days are windows."""
    days = [i for i, name in enumerate(table.names) if names.counts_days(name) and i not in time]
    if len(time) > 1 or table.kind(time[0]) != "clock":
        return time
    # What stands before a time of day may be its date, in a form that is not known.
    before = [] if table.has_header else range(max(time[0] - 2, 0), time[0])
    dated = [
        i for i in before if table.mostly(i, _PART_OF_DATE.search) and len({*table.text(i)}) > 1
    ]
    if not (days := days or dated) or splits & {*days}:
        return time
    cells = table.text(days[0])
    if len(set(cells)) < 2:
        return time
    has_months = any(names.is_field(name, "month", False) for name in table.names)
    if not (named or has_months or dated) and len(days) == 1 and table.kind(days[0]) == "number":
        return [days[0], *time]
    day, clock = table.names[days[0]], table.names[time[0]]
    table.wording.warn(
        f"The times in {clock!r} were read as one day's, although {day!r} varies. Give the date or "
        f"the day's number first in {table.option('time', '--time DAY --time TIME')}, or split the "
        f"days with {table.option('group')}."
        + f" {table.option('time_format')} can give the pattern of both."
        * bool(dated)
    )
    return time


def with_qualifiers(table: Table, time: list[int], pattern: str | None, named: bool) -> list[int]:
    """Add the columns of AM or PM and of offsets. Times that were `named` get no offsets."""
    time, clock = list(time), time[-1]
    others = [i for i in range(len(table.names)) if i not in time]
    halves = [i for i in others if i == clock + 1 or names.names_half(table.names[i])]
    halves = [i for i in halves if table.mostly(i, HALF.fullmatch)]
    if halves and (pattern is None or "%p" in pattern) and _lacks_half(table, time):
        time.append(halves[0])
    if named or (pattern is not None and "%z" not in pattern.lower()):
        return time
    for i in others:
        name, is_next = table.names[i], i == time[-1] + 1 and not table.has_header
        if (is_next or names.names_zone(name)) and _lacks_zone(table, time):
            in_numbers = names.names_utc_offset(name) and table.mostly(i, _QUARTERS.fullmatch)
            if in_numbers or table.mostly(i, is_offset):
                return [*time, i]
    return time


def _lacks_half(table: Table, time: list[int]) -> bool:
    """Whether the times have hours, none of them past 12, and no AM or PM of their own."""
    hours = [i for i in time if names.is_field(table.names[i], "hour", True)]
    column = hours[0] if hours else time[-1]
    kind = table.kind(column)
    if kind not in ("clock", "datetime") and not (kind == "number" and len(time) > 1):
        return False
    if not hours and kind == "number" and len(time) > 2:
        return False
    found = []
    for cell in map(fold, as_digits(table, column)):
        if date := match_date(cell):
            found.append(99 if date.groupdict().get("half") else int(date["hour"] or 0))
        elif clock := _HOUR.fullmatch(cell):
            found.append(int(clock[1] or clock[2]))
    return bool(found) and max(found) <= 12


def _lacks_zone(table: Table, time: list[int]) -> bool:
    """Whether the columns hold a date and a time of day on a clock that they do not name."""
    kinds = [table.kind(i) for i in time]
    if any(names.stated_zone(table.names[i]) for i in time) or kinds[0] == "clock":
        return False
    if kinds[0] == "number" and (len(time) == 1 or names.counts_days(table.names[time[0]])):
        return False
    if kinds == ["date"] or len(time) == len(calendar_fields(table, time)):
        return False
    cells = [cell for i in time for cell in table.sample(i)]
    return not any(
        re.search(r":\d\d[.,\d]* ?(?:[ap]m ?)?(?:[+-]\d|[b-oq-z]|[ap][^.m])", c) for c in cells
    )
