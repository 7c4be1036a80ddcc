"""Times that are written as numbers.

They may be plain numbers, Unix times, a spreadsheet's day numbers, or a date or a clock without
its marks (240115, 075951). Where two readings are plausible, the user is warned or asked.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data.stamps import as_stamps, warn_of_lost_precision
from pystan_mm.data.text import serials
from pystan_mm.data.text.cells import name_key
from pystan_mm.data.text.dates import in_zone, read_dates
from pystan_mm.data.text.numerals import finite_numbers
from pystan_mm.data.text.table import Table
from pystan_mm.data.ticks import Times
from pystan_mm.data.units import NANOSECONDS, unit_name
from pystan_mm.io.tables.names import mentions_date, stated_unit
from pystan_mm.io.times.options import NAMED_FORMATS, TimeOptions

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


def from_numbers(table: Table, column: int, options: TimeOptions) -> Times:
    """Read a column of numbers as plain times, or as the dates that they stand for."""
    values = finite_numbers(table, column, "is not a finite number, as the other times are")
    if (dtype := table.columns[column].dtype).kind == "f":
        warn_of_lost_precision(values.astype(f"f{min(dtype.itemsize, 8)}", copy=False))
    unit = stated_unit(f"t ({table.units[column]})") if column in table.units else None
    unit = unit or stated_unit(table.names[column])
    form = options.format
    if form is not None and form not in NAMED_FORMATS:
        form, unit = "number", unit_name(form)
    if not values.size:
        form = "number"
    elif form == "unix":
        form = serials.unix_format(np.abs(values).max(keepdims=True)) or "unix_s"
    elif form is None:
        if unit is None:
            _refuse_compact(table, column)
        form = _guess_format(table, column, values, unit, options.unit)
    if form == "number":
        return Times(as_stamps(values), form, unit)
    if form == "compact":
        return replace(
            read_dates(table, column, options.dayfirst, options.zone), format="compact date"
        )
    if (bad := serials.out_of_range(values, form)).any():
        raise table.unreadable(column, bad, f"is not a possible date in time_format {form!r}")
    if serials.has_finer_digits(table, column, form):
        stamps, written = serials.from_unix_text(table.text(column), form), None
    else:
        stamps = serials.from_serials(values, form)
        written = values.astype(np.float64) if form == "unix_s" else None
    return Times(in_zone(stamps, options.zone, table, column), form, unix_seconds=written)


def _guess_format(
    table: Table, column: int, values: NDArray[Any], unit: str | None, wanted: str | None
) -> str:
    """`unit` is the one that the column states, and `wanted` the one that the user asked for."""
    name = table.names[column]
    if wanted is not None and wanted not in NANOSECONDS:
        return "number"
    if unit in (None, "day") and serials.are_compact_dates(values):
        return "compact"
    if unit in (None, "day") and are_excel_dates(values, name):
        return "excel"
    if unit is None and wanted != "day" and values.min() > 30_000 and values.max() < 55_000:
        # Seconds since midnight fall in this range too, so it is not ours to decide.
        table.wording.warn(
            f"Column {name!r} was read as plain numbers, but they may be a spreadsheet's dates. "
            f"Set {table.option('time_format')} to 'excel' or 'number'."
        )
    form = serials.unix_format(values)
    is_long = NANOSECONDS[wanted or "second"] > NANOSECONDS["second"]
    if form is None and unit is None and is_long and np.abs(values).max() >= 1e8:
        table.wording.warn(
            f"Column {name!r} was read as plain {wanted}s, but is as large as Unix times. "
            f"Set {table.option('time_format')} to 'unix' or 'number'."
        )
    if form is None or unit not in (None, serials.UNIX_UNITS[form]):
        return "number"
    if unit is None and NANOSECONDS[wanted or "year"] < NANOSECONDS[serials.UNIX_UNITS[form]]:
        raise InputError(
            f"Column {name!r} may hold Unix {serials.UNIX_UNITS[form]}s or plain {wanted}s. "
            f"Set {table.option('time_format')} to {form!r} or 'number'."
        )
    return form


def are_excel_dates(values: NDArray[Any], name: str) -> bool:
    """Whether a column that is called a date holds a spreadsheet's day numbers."""
    return mentions_date(name) and serials.in_excel_range(values)


def short_date_patterns(table: Table, column: int) -> list[str]:
    """The patterns of six digits that fit every cell of a column that is called a date."""
    name = table.names[column]
    is_dated = mentions_date(name) or name_key(name) in ("yyyymm", "yearmonth", "month", "ddmmyy")
    return _fitting(table, column, _DATES) if is_dated else []


def _refuse_compact(table: Table, column: int) -> None:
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


def _fitting(table: Table, column: int, forms: dict[str, str]) -> list[str]:
    for part in (table.take(slice(20)), table):  # the first rows nearly always settle it
        if forms:
            cells = [cell for cell in part.text(column) if cell]
            forms = {
                pattern: form
                for pattern, form in forms.items()
                if cells and all(map(re.compile(form).fullmatch, cells))
            }
    return list(forms)
