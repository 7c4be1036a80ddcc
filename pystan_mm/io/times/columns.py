"""Times from one or several columns, and the bounds of windows, which are read in the same way.

A column may hold dates, durations or numbers. Numbers may be plain, Unix times, a spreadsheet's
day numbers or compact dates; where two readings are plausible, the user is warned or asked.
"""

import datetime as dt
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError, pd
from pystan_mm.data.scale import as_bound, match_zone, zone_from_name
from pystan_mm.data.stamps import as_stamps, stamp_from_text, warn_of_lost_precision
from pystan_mm.data.text import serials
from pystan_mm.data.text.cells import kind_of
from pystan_mm.data.text.dates import DATE_FORMATS, in_zone, read_dates, read_durations
from pystan_mm.data.text.numerals import finite_numbers
from pystan_mm.data.text.table import Table, as_text, one_cell
from pystan_mm.data.text.years import missing_years
from pystan_mm.data.ticks import Stamps, Times, from_pandas, parsed_by_pandas
from pystan_mm.data.units import NANOSECONDS, unit_name, unit_ratio
from pystan_mm.io.tables.names import mentions_date, stated_unit, stated_zone
from pystan_mm.io.times.compact import refuse_compact, with_leading_zeros
from pystan_mm.io.times.joining import as_digits, join_columns

_NAMED_FORMATS = ("number", "unix", *serials.UNIX_UNITS, *serials.EXCEL_1970)
_SERIAL_FORMATS = (*serials.UNIX_UNITS, *serials.EXCEL_1970)


@dataclass(frozen=True)
class TimeOptions:
    """`format` is the option ``time_format``, and `unit` the one that the times are wanted in."""

    format: str | None = None
    dayfirst: bool | None = None
    zone: dt.tzinfo | None = None
    unit: str | None = None
    year: int | None = None

    def __post_init__(self) -> None:
        is_whole = isinstance(self.year, numbers.Integral) and not isinstance(self.year, bool)
        if self.year is not None and not (is_whole and 1000 <= self.year <= 9998):
            raise InputError(f"year must be a year in full, such as 2024, not {self.year!r}.")
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True, False or None, not {self.dayfirst!r}.")
        given = self.format
        if given is None or given in _NAMED_FORMATS or "%" in str(given):
            return
        if not isinstance(given, str) or not given or unit_name(given) not in NANOSECONDS:
            raise InputError(
                f"Unknown time_format {given!r}. Use one of {', '.join(_NAMED_FORMATS)}; the unit "
                "of a column of numbers, such as 'ms'; or a pattern such as '%d/%m/%Y %H:%M'."
            )

    @property
    def pattern(self) -> str | None:
        """The format, if it is a `strptime` pattern."""
        return self.format if "%" in (self.format or "") else None


def read_times(table: Table, columns: Sequence[int], options: TimeOptions) -> Times:
    """Read the times. Several columns are the parts of one date."""
    stated = zone_in_header(table, columns)
    if stated is None or options.zone is None:
        times = _read_columns(table, columns, options)
    else:
        # The header says which clock the dates were written on; timezone, how to show them.
        times = _read_columns(table, columns, replace(options, zone=zone_from_name(stated)))
        if times.stamps.kind == "date":
            times = replace(times, stamps=Stamps(times.stamps.values, options.zone))
    return replace(times, dayfirst=options.dayfirst) if times.dayfirst is None else times


def zone_in_header(table: Table, columns: Sequence[int]) -> str | None:
    """The zone that the columns' names or their row of units state."""
    labels = (label for i in columns for label in (table.names[i], table.units.get(i, "")))
    return next(filter(None, map(stated_zone, labels)), None)


def _read_columns(table: Table, columns: Sequence[int], options: TimeOptions) -> Times:
    is_pattern = options.pattern is not None
    if len(columns) > 1:
        is_pattern = is_pattern and options.format != "%H:%M"  # which only describes the clock
        if options.format == "excel_1904" and "date_system" not in table.facts:
            table = replace(table, facts=table.facts | {"date_system": 1904})
        pattern = options.pattern if is_pattern else None
        table, dayfirst = join_columns(table, columns, options.dayfirst, pattern)
        joined = _read_columns(table, [0], options if is_pattern else replace(options, format=None))
        if dayfirst is None:
            return joined
        return replace(joined, format=DATE_FORMATS[dayfirst], dayfirst=dayfirst)
    column = columns[0]
    cells = table.columns[column]
    if cells.dtype.kind in "Mm":
        if cells.hasnans:
            raise table.unreadable(column, cells.isna().to_numpy(), "is not a time")
        if cells.dtype.kind == "m":
            return Times(as_stamps(cells), "duration")
        return Times(in_zone(as_stamps(cells), options.zone, table, column), "date")
    if options.format in ("%H:%M", "%M:%S"):
        return Times(read_durations(table, column, options.format), "duration")
    if is_pattern:
        return _from_pattern(table, column, options)
    kind = table.kind(column)
    if kind == "clock":
        return Times(read_durations(table, column), "duration")
    if kind == "number" or not len(table):
        return _from_numbers(table, column, options)
    return read_dates(table, column, options.dayfirst, options.zone, options.year)


def _from_pattern(table: Table, column: int, options: TimeOptions) -> Times:
    pattern = str(options.format)
    has_zone = bool(re.search("%[zZ]", pattern))
    cells = ["" if cell in ("now", "today") else cell for cell in as_digits(table, column, pattern)]
    cells = with_leading_zeros(cells, pattern)

    def parse(cells: list[str], form: str) -> Any:
        try:
            index = pd.to_datetime(cells, format=form, errors="coerce", utc=has_zone)
        except (ValueError, re.error) as error:
            raise InputError(f"time_format {pattern!r} is not a valid pattern: {error}.") from None
        if index.hasnans:
            raise table.unreadable(column, index.isna(), f"does not match time_format {pattern!r}")
        return index

    form = pattern
    if re.search("%[mbB]", pattern) and not re.search("%[YyGcx]", pattern):
        form = f"%Y {pattern}"
        days = parse([f"2000 {cell}" for cell in cells], form)  # a leap year has every date
        month, day = (np.asarray(part, dtype=np.int64) for part in (days.month, days.day))
        years = missing_years(table, month, day, options.year)
        cells = [f"{year} {cell}" for year, cell in zip(years.tolist(), cells, strict=True)]
    index = parse(cells, form)
    if not re.search("%[YyGmbBdjcx]", pattern):
        return Times(Stamps((index - index.normalize().min()).to_numpy()), pattern)
    stamps = from_pandas(index)
    if has_zone and options.zone is None:
        stamps = parsed_by_pandas(cells, format=form) or replace(stamps, mixed_offsets=True)
    return Times(in_zone(stamps, options.zone, table, column), pattern)


def _from_numbers(table: Table, column: int, options: TimeOptions) -> Times:
    """Read a column of numbers as plain times, or as the dates that they stand for."""
    values = finite_numbers(table, column, "is not a finite number, as the other times are")
    if (dtype := table.columns[column].dtype).kind == "f":
        warn_of_lost_precision(values.astype(f"f{min(dtype.itemsize, 8)}", copy=False))
    unit = stated_unit(f"t ({table.units[column]})") if column in table.units else None
    unit = unit or stated_unit(table.names[column])
    form = options.format
    if form is not None and form not in _NAMED_FORMATS:
        form, unit = "number", unit_name(form)
    if not values.size:
        form = "number"
    elif form == "unix":
        form = serials.unix_format(np.abs(values).max(keepdims=True)) or "unix_s"
    elif form is None:
        if unit is None:
            refuse_compact(table, column)
        form = _guess_format(table, column, values, unit, options.unit)
    if form == "number":
        return Times(as_stamps(values), form, unit)
    if form == "compact":
        digits = table.with_column(table.names[column], as_digits(table, column))
        dates = read_dates(digits, 0, options.dayfirst, options.zone)
        return replace(dates, format="compact date")
    if form in serials.EXCEL_1970:
        form = serials.excel_format(table, form)
    stamps, written = serials.read_serials(table, column, values, form)
    return Times(in_zone(stamps, options.zone, table, column), form, unix_seconds=written)


def _guess_format(
    table: Table, column: int, values: Array, unit: str | None, wanted: str | None
) -> str:
    """`unit` is the one that the column states, and `wanted` the one that the user asked for."""
    name = table.names[column]
    if wanted is not None and wanted not in NANOSECONDS:
        return "number"
    if unit in (None, "day") and serials.are_compact_dates(values):
        return "compact"
    if unit in (None, "day") and mentions_date(name) and serials.in_excel_range(values):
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


def read_bound(value: Any, name: str, times: Times) -> Stamps:
    """Read one bound: a date, or a number as the time column writes them."""
    like = times.stamps
    if like.kind == "number":
        return as_bound(value, name, like)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, np.timedelta64)
    text = as_text(value) if is_number else value
    if not isinstance(text, str):
        return as_bound(value, name, like)
    table = one_cell(name, text)
    is_date = re.fullmatch(r"(?:19|20)\d\d(?:[01]\d[0-3]\d)?", text)  # 2024 or 20240131
    is_serial = times.format in _SERIAL_FORMATS and kind_of(text) == "number" and not is_date
    if is_serial or "%" in times.format:
        try:
            return match_zone(read_times(table, [0], TimeOptions(times.format)).stamps, like, name)
        except InputError:
            if is_serial:  # a bound need not follow the column's pattern
                raise
    return match_zone(stamp_from_text(text, name, like.kind, times.dayfirst), like, name)


def read_bounds(table: Table, column: int, times: Times, options: TimeOptions) -> Stamps:
    """Read a column of bounds."""
    like, name = times.stamps, f"Column {table.names[column]!r} of {table.source}"
    form = options.pattern
    if table.kind(column) == "number" and times.format in (*_SERIAL_FORMATS, "number"):
        form = times.format
    dayfirst = options.dayfirst if times.dayfirst is None else times.dayfirst
    bounds = read_times(table, [column], replace(options, format=form, dayfirst=dayfirst))
    if bounds.stamps.kind != like.kind:
        raise InputError(
            f"{name} holds {bounds.stamps.kind}s, but the event times are {like.kind}s. Name the "
            "matching columns with start and end (--start, --end)."
        )
    if (ratio := unit_ratio(bounds.unit, times.unit)) != 1:
        return Stamps(bounds.stamps.values * ratio)
    return match_zone(bounds.stamps, like, name)
