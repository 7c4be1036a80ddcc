"""Digits that may be a plain number, or a clock or a date without its marks: 075951, 240115."""

import re

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import name_key
from pystan_mm.data.text.table import Table
from pystan_mm.io.tables.names import mentions_date

_MONTH, _DAY = r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_HOUR_MINUTE = r"(?:[01]\d|2[0-3])[0-5]\d"
_DATES = {
    "%y%m%d": rf"\d\d{_MONTH}{_DAY}",
    "%d%m%y": rf"{_DAY}{_MONTH}\d\d",
    "%m%d%y": rf"{_MONTH}{_DAY}\d\d",
    "%Y%m": rf"(?:1[6-9]|2[01])\d\d{_MONTH}",
}
_CLOCKS = {
    "%H%M": _HOUR_MINUTE,
    "%H%M%S": rf"{_HOUR_MINUTE}[0-5]\d",
    "%H%M%S.%f": rf"{_HOUR_MINUTE}[0-5]\d(?:\.\d+)?",
    "%H%M%S,%f": rf"{_HOUR_MINUTE}[0-5]\d(?:,\d+)?",
}


def short_date_patterns(table: Table, column: int) -> list[str]:
    """The patterns of six digits that fit every cell of a column that is called a date."""
    name = table.names[column]
    is_dated = mentions_date(name) or name_key(name) in ("yyyymm", "yearmonth", "month", "ddmmyy")
    return _fitting(table, column, _DATES) if is_dated else []


def refuse_compact(table: Table, column: int) -> None:
    """Ask for time_format where the numbers may as well be short dates or clock readings."""
    name, what = table.names[column], "date"
    patterns = short_date_patterns(table, column)
    is_named = "hhmm" in name_key(name)
    if not patterns and (is_named or not table.is_numeric(column)):
        what, patterns = "time of day", _fitting(table, column, _CLOCKS)[:1]
        if patterns and not is_named and not any(c[0] == "0" for c in table.text(column)):
            return
    if patterns:
        raise InputError(
            f"At {table.locate(0)}, {table.text(column)[0]!r} in column {name!r} may be a {what} "
            f"or a plain number. Set {table.option('time_format')} to "
            f"{', '.join(map(repr, patterns))} or 'number'."
        )


def refuse_compact_pair(table: Table, column: int) -> None:
    """Ask for time_format where a guessed column is one half of such as 081109 203615."""
    for day in {max(column - 1, 0), column} - {len(table.names) - 1}:
        dates = _fitting(table, day, _DATES)
        if dates and _fitting(table, day + 1, {"%H%M%S": _CLOCKS["%H%M%S"]}):
            raise InputError(
                f"Columns {table.names[day]!r} and {table.names[day + 1]!r} of {table.source} may "
                f"be a date and a time of day. If so, set {table.option('time_format')} to a "
                f"pattern such as '{dates[0]} %H%M%S'; if not, name the column with "
                f"{table.option('time')}."
            )


def with_leading_zeros(cells: list[str], pattern: str) -> list[str]:
    """Give back the zeros that a number loses, or %H%M%S would read 105 as 1:00:05."""
    words = pattern.split()
    is_clock = (re.fullmatch(r"%H%M(%S([.,]%f)?)?", word) for word in words)
    for k, clock in enumerate(is_clock):
        if clock:
            digits, width = re.compile(rf"^((?:\S+ ){{{k}}})(\d+)"), 6 if clock[1] else 4
            found = (digits.match(cell) for cell in cells)
            cells = [
                f[1] + f[2].zfill(width) + cell[f.end() :] if f else cell
                for f, cell in zip(found, cells, strict=True)
            ]
    return cells


def _fitting(table: Table, column: int, forms: dict[str, str]) -> list[str]:
    for part in (table.take(slice(20)), table):  # the first rows nearly always settle it
        cells = [cell for cell in part.text(column) if cell] if forms else []
        fits = (k for k, form in forms.items() if all(map(re.compile(form).fullmatch, cells)))
        forms = {pattern: forms[pattern] for pattern in fits} if cells else {}
    return list(forms)
