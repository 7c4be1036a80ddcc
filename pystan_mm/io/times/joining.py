"""One column of text from a date that is spread over several, with any AM or PM and offset."""

import re
from collections.abc import Sequence

import numpy as np

from pystan_mm.core import Array, InputError
from pystan_mm.data.text import serials
from pystan_mm.data.text.cells import HALF, MONTHS, ZONE_OFFSET
from pystan_mm.data.text.dates import ZONES, read_dates
from pystan_mm.data.text.numerals import finite_numbers
from pystan_mm.data.text.table import Table, as_text
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.io.tables.names import counts_days, is_field, names_zone, stated_unit
from pystan_mm.io.times.compact import short_date_patterns

_WHOLE = re.compile(r"([+-]?\d+)[.,]0*")


def as_digits(table: Table, column: int, pattern: str | None = None) -> list[str]:
    """A column's text, with whole numbers as digits, whether written 2019, 2019.0 or 2.019e+03."""
    cells = table.text(column)
    if table.kind(column) != "number" or re.search(r"%f|[.,]%", pattern or ""):
        return cells
    plain = (
        as_text(float(cell)) if re.fullmatch(r"\d\.\d+[eE][+-]\d\d", cell) else cell
        for cell in cells
    )
    return [found[1] if (found := _WHOLE.fullmatch(cell)) else cell for cell in plain]


def join_columns(
    table: Table, columns: Sequence[int], dayfirst: bool | None, pattern: str | None
) -> tuple[Table, bool | None]:
    """Join a date and a time of day, or a year, month, day and so on, then AM or PM and offsets.

    Also returns the order of day and month, where the date column had to settle it.
    """
    name = " + ".join(table.names[column] for column in columns)
    parts = [as_digits(table, column, pattern) for column in columns]
    for column, part in zip(columns, parts, strict=True):
        table.require_values(column)
        if not all(part):
            raise table.unreadable(column, np.array(part) == "", "leaves the time incomplete")
    found = None
    if len(table) and pattern is None:
        columns, qualifiers = list(columns), list[list[str]]()
        while len(columns) > 1 and (cells := _read_qualifier(table, columns[-1])):
            columns, qualifiers = columns[:-1], [cells, *qualifiers]
        parts = parts[: len(columns)]
        if len(columns) > 1:
            parts, found = _date_and_clock(table, columns, parts, dayfirst)
        elif not isinstance(table.columns[columns[0]].iloc[0], str):
            # A typed midnight is written without its clock.
            parts = [[cell if ":" in cell else f"{cell} 00:00" for cell in parts[0]]]
        parts += qualifiers
    cells = [" ".join(row) for row in zip(*parts, strict=True)]
    return table.with_column(name, cells), found


def is_date_part(table: Table, column: int) -> bool:
    """Whether a column holds short numbers, as a year or a day is, and not whole dates."""
    return table.mostly(column, re.compile(r"-?\d{1,4}(?:[.,]\d*)?(?:e\+0[0-3])?").fullmatch)


def _date_and_clock(
    table: Table, columns: list[int], parts: list[list[str]], dayfirst: bool | None
) -> tuple[list[list[str]], bool | None]:
    kinds = [table.kind(column) for column in columns]
    if kinds[:2] == ["clock", "date"] or (kinds == ["clock", "number"]):
        columns, parts = [columns[1], columns[0], *columns[2:]], [parts[1], parts[0], *parts[2:]]
        kinds[:2] = kinds[1], kinds[0]
    first, second = (table.names[column] for column in columns[:2])
    is_short = kinds[0] == "number" and is_date_part(table, columns[0])
    found, used, counted = None, 1, False
    if is_short and is_field(second, "day of year", False):
        days, used = _from_day_of_year(table, columns[0], columns[1]), 2
    elif is_short and (
        kinds[1] == "clock" or (counts_days(first) and not is_field(second, "month", True))
    ):
        days, counted = _day_numbers(table, columns[0]), True
    elif is_short and kinds[2:3] == ["number"]:
        if (early := np.array([cell.startswith("-") for cell in parts[0]])).any():
            raise table.unreadable(columns[0], early, "is before the year 1, where dates begin")
        days, used = _from_calendar(parts[:3], is_field(first, "year", False)), 3
    elif kinds[0] is None:
        return parts, None
    else:
        days, found = _days(table, columns[0], kinds[0], dayfirst)
    rest, kinds = parts[used:], kinds[used:]
    is_hour = used > 1 and rest and max(map(len, rest[0])) < 3
    if kinds[:2] == ["number", "number"] or (kinds == ["number"] and is_hour):
        rest = [_from_fields(rest)]
    elif kinds[:1] == ["number"]:
        rest[0] = _clocks(table, columns[used])
    if counted:  # beside a day, 10:30 can only be hours and minutes
        rest[0] = [re.sub(r"^\d+:\d\d$", r"\g<0>:00", cell) for cell in rest[0]]
    return [days, *rest], found


def _from_calendar(parts: list[list[str]], year_leads: bool) -> list[str]:
    """Dates from three fields. A month's name keeps a short year from being taken for a day."""
    spelled = {str(number): name for name, number in MONTHS.items() if name.isascii()}
    years = [int(year) for year in parts[0] if year.isdigit()] if year_leads else []
    if any(100 <= year < 1900 for year in years):  # in a historical catalogue 62 is the year 62
        parts = [[year.zfill(4) for year in parts[0]], *parts[1:]]
    return [
        f"{day} {spelled.get(month.lstrip('0'), month)} {year:0>2}"
        if year_leads and len(year) < 3
        else f"{year}-{month}-{day}"
        for year, month, day in zip(*parts, strict=True)
    ]


def _from_day_of_year(table: Table, year_column: int, day_column: int) -> list[str]:
    years, days = (_date_part(table, column) for column in (year_column, day_column))
    if (bad := (years < 100) | (years > 9999) | (years % 1 > 0)).any():
        raise table.unreadable(year_column, bad, "is not a year in full")
    starts = (years.astype(np.int64) - 1970).astype("M8[Y]")
    dates = starts.astype("M8[D]") + (days.astype(np.int64) - 1).astype("m8[D]")
    if (bad := (dates.astype("M8[Y]") != starts) | (days % 1 > 0)).any():
        raise table.unreadable(day_column, bad, "is not a whole day of its year, from 1")
    return list(np.datetime_as_string(dates).tolist())


def _day_numbers(table: Table, column: int) -> list[str]:
    days = _date_part(table, column)
    if (bad := days % 1 > 0).any():
        raise table.unreadable(column, bad, "is not the whole number of a day")
    steps = np.diff(days.astype(np.int64))
    if days.max() <= 31 and np.count_nonzero(steps < 0) == np.count_nonzero(steps <= -25) > 0:
        table.wording.warn(
            f"Column {table.names[column]!r} was read as a count of days, but starts again as days "
            f"of the month do. If so, give the whole date in {table.option('time')}."
        )
    return [f"{day} days" for day in days.astype(np.int64).tolist()]


def _from_fields(parts: list[list[str]]) -> list[str]:
    """Times of day from hours, and any minutes and seconds."""
    rows = ([*row, "0"] if len(row) == 1 else row for row in zip(*parts, strict=True))
    return [":".join(cell.zfill(2) for cell in row) for row in rows]


def _date_part(table: Table, column: int) -> Array:
    return finite_numbers(table, column, "is not a part of a date", least=0)


def _days(
    table: Table, column: int, kind: str, dayfirst: bool | None
) -> tuple[list[str], bool | None]:
    found = None
    if kind == "number" and (patterns := short_date_patterns(table, column)):
        raise InputError(
            f"Column {table.names[column]!r} holds dates of six digits. Set "
            f"{table.option('time_format')} to the pattern of all the time's columns, with a space "
            f"between them, such as '{patterns[0]} %H:%M:%S'."
        )
    if kind == "number" and serials.in_excel_range(values := _date_part(table, column)):
        stamps = serials.from_serials(values, serials.excel_format(table))
    else:
        digits = table.with_column(table.names[column], as_digits(table, column))
        dates = read_dates(digits, 0, dayfirst)
        stamps, found = dates.stamps, dates.dayfirst
    days = stamps.values.astype("M8[D]")
    if (days != stamps.values).any():
        raise InputError(
            f"Column {table.names[column]!r} already has a time of day. Give it alone as "
            f"{table.option('time')}."
        )
    return np.datetime_as_string(days).tolist(), found


def _clocks(table: Table, column: int) -> list[str]:
    """Times of day from numbers: HHMMSS or HHMM, a fraction of a day, or a stated unit."""
    values, name = _date_part(table, column), table.names[column]
    unit = "hour" if is_field(name, "hour", True) and values.max() <= 24 else stated_unit(name)
    unit = None if is_field(name, "hour", True) and values.max() > 99 else unit
    unit = unit or ("day" if 0 < values.max() < 1 else None)
    if unit is not None:
        size = 10**6 if unit == "day" else 10**3
        counts = np.rint(values * (NANOSECONDS[unit] / size)).astype(np.int64) * (size // 1000)
        seconds, micro = np.divmod(counts, 10**6)
        fields = (seconds // 3600, seconds // 60 % 60, seconds % 60, micro)
    else:
        widths = {len(re.split("[.,]", cell)[0]) for cell in as_digits(table, column)}
        if not 4 <= max(widths) <= 6 or (max(widths) < 5 and (values % 1).any()):
            raise InputError(
                f"Column {name!r} does not read as times of day (HHMMSS or HHMM). Put its unit in "
                f"its name, as in 'time (h)', or choose other columns with {table.option('time')}."
            )
        counts = np.rint(values * (1e8 if max(widths) < 5 else 1e6)).astype(np.int64)
        digits, micro = np.divmod(counts, 10**6)
        fields = (digits // 10**4, digits // 100 % 100, digits % 100, micro)
    return [f"{h:02}:{m:02}:{s:02}.{f:06}" for h, m, s, f in np.transpose(fields).tolist()]


def is_offset(folded: str) -> bool:
    """Whether a cell is an offset such as +01:00, or the name of a zone that has only one."""
    return folded in ZONES or bool(ZONE_OFFSET.fullmatch(folded))


def _read_qualifier(table: Table, column: int) -> list[str] | None:
    """The cells as they would follow a time of day, or None for any other kind of column."""
    if table.mostly(column, lambda cell: is_offset(cell) or HALF.fullmatch(cell)):
        return table.text(column)
    name = table.names[column]
    if not names_zone(name) or not len(table):
        return None
    values = finite_numbers(table, column, "is not an offset from UTC, such as +01:00")
    largest, unit = np.abs(values).max(), stated_unit(name)
    if unit == "minute":
        minutes = values
    elif largest <= 14:
        minutes = values * 60
    elif largest > 1400 and not (values % 900).any():
        minutes = values / 60
    else:
        # 600 may be minutes or 06:00, and programs that count minutes differ on the sign.
        raise InputError(
            f"Column {name!r} does not read as hours from UTC. Write its offsets like +01:00, or "
            f"name the other columns with {table.option('time')} and set "
            f"{table.option('timezone')}."
        )
    whole = np.rint(minutes).astype(np.int64).tolist()
    return [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in whole]
