"""Times from one or several columns, whether they hold numbers, dates or durations."""

import datetime as dt
import numbers
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data import serials
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.cells import Kind, kind_of
from pystan_mm.data.compact import refuse_compact
from pystan_mm.data.dates import in_zone, read_dates, read_durations
from pystan_mm.data.frames import read_frame, warn_of_narrow_floats
from pystan_mm.data.joining import join_columns
from pystan_mm.data.mark_columns import is_missing
from pystan_mm.data.names import stated_unit, stated_zone
from pystan_mm.data.numerals import read_numbers
from pystan_mm.data.scale import zone_from_name
from pystan_mm.data.stamps import Stamps, as_stamps, from_pandas
from pystan_mm.data.table import Table
from pystan_mm.data.units import NANOSECONDS, unit_name

_DATE_FORMATS = {None: "date", True: "date, day first", False: "date, month first"}
_NAMED_FORMATS = ("number", "unix", *serials.UNIX_UNITS, "excel")


@dataclass(frozen=True)
class TimeOptions:
    """What the user said about the times."""

    format: str | None = None
    dayfirst: bool | None = None
    zone: dt.tzinfo | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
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


@dataclass(frozen=True)
class Times:
    """The times of a column, and how they were written.

    `unit` is that of plain numbers, where it is stated. `unix_seconds` holds a column of Unix
    seconds as it was written, beside the dates in `stamps`.
    """

    stamps: Stamps
    format: str
    unit: str | None = None
    dayfirst: bool | None = None
    unix_seconds: NDArray[np.float64] | None = None


def column_kind(table: Table, column: int) -> Kind | None:
    """The kind of value that most cells of a sample hold."""
    code = table.columns[column].dtype.kind
    if code in "iuf":
        return "number"
    sample = table.take(np.unique(np.linspace(0, len(table) - 1, min(len(table), 60)).astype(int)))
    kinds = Counter(kind_of(cell) for cell in sample.text(column) if cell)
    if kinds["datetime"]:
        kinds["datetime"] += kinds.pop("date", 0)
    return max(kinds, key=lambda kind: (kinds[kind], kind is not None), default=None)


def read_times(table: Table, columns: Sequence[int], options: TimeOptions) -> Times:
    """Read the times. Several columns are the parts of one date."""
    labels = [label for i in columns for label in (table.names[i], table.units.get(i, ""))]
    stated = next(filter(None, map(stated_zone, labels)), None)
    if stated is None or options.zone is None:
        times = _read_columns(table, columns, options)
    else:
        # The header says which clock the dates were written on; timezone, how to show them.
        times = _read_columns(table, columns, replace(options, zone=zone_from_name(stated)))
        if times.stamps.kind == "date":
            times = replace(times, stamps=Stamps(times.stamps.values, options.zone))
    return replace(times, dayfirst=options.dayfirst) if times.dayfirst is None else times


def _read_columns(table: Table, columns: Sequence[int], options: TimeOptions) -> Times:
    is_pattern = "%" in (options.format or "")
    if len(columns) > 1:
        is_pattern = is_pattern and options.format != "%H:%M"  # which only describes the clock
        table, dayfirst = join_columns(table, columns, options.dayfirst, as_written=is_pattern)
        joined = _read_columns(table, [0], options if is_pattern else replace(options, format=None))
        if dayfirst is None:
            return joined
        return replace(joined, format=_DATE_FORMATS[dayfirst], dayfirst=dayfirst)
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
    kind = column_kind(table, column)
    if kind == "clock":
        return Times(read_durations(table, column, None), "duration")
    if kind == "number" or not len(table):
        return _from_numbers(table, column, options)
    return _from_dates(table, column, options)


def _from_dates(table: Table, column: int, options: TimeOptions) -> Times:
    dates = read_dates(table, column, options.dayfirst, options.zone)
    name = _DATE_FORMATS[dates.dayfirst]
    return Times(dates.stamps, name, None, dates.dayfirst)


def _from_pattern(table: Table, column: int, options: TimeOptions) -> Times:
    pattern = str(options.format)
    has_zone = bool(re.search("%[zZ]", pattern))
    cells = ["" if cell in ("now", "today") else cell for cell in table.text(column)]
    try:
        index = pd.to_datetime(cells, format=pattern, errors="coerce", utc=has_zone)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format {pattern!r} is not a valid pattern: {error}.") from None
    if index.hasnans:
        raise table.unreadable(column, index.isna(), f"does not match time_format {pattern!r}")
    if not re.search("%[YyGmbBdjcx]", pattern):
        return Times(Stamps((index - index.normalize().min()).to_numpy()), pattern)
    stamps = from_pandas(index)
    if has_zone and options.zone is None:
        stamps = _in_written_zone(stamps, cells, pattern)
    return Times(in_zone(stamps, options.zone, table, column), pattern)


def _in_written_zone(stamps: Stamps, cells: list[str], pattern: str) -> Stamps:
    try:
        with warnings.catch_warnings(action="error"):
            return from_pandas(pd.DatetimeIndex(pd.to_datetime(cells, format=pattern)))
    except (ValueError, TypeError, Warning):  # how pandas 3 and 2 object to several offsets
        return replace(stamps, mixed_offsets=True)


def _from_numbers(table: Table, column: int, options: TimeOptions) -> Times:
    values, bad = read_numbers(table, column)
    if (bad := bad | np.isnan(values)).any():
        raise table.unreadable(column, bad, "is not a finite number, as the other times are")
    warn_of_narrow_floats(table, column)
    name = table.names[column]
    unit = stated_unit(f"t ({table.units[column]})") if column in table.units else None
    unit = unit or stated_unit(name)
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
        form = _guess_format(values, name, unit, options)
    if form == "number":
        return Times(as_stamps(values), form, unit)
    if form == "compact":
        return replace(_from_dates(table, column, options), format="compact date")
    if (bad := serials.out_of_range(values, form)).any():
        raise table.unreadable(column, bad, f"is not a possible date in time_format {form!r}")
    if serials.has_finer_digits(table, column, form):
        stamps, written = serials.from_unix_text(table.text(column), form), None
    else:
        stamps = serials.from_serials(values, form)
        written = values.astype(np.float64) if form == "unix_s" else None
    return Times(in_zone(stamps, options.zone, table, column), form, unix_seconds=written)


def _guess_format(values: NDArray[Any], name: str, unit: str | None, options: TimeOptions) -> str:
    if options.unit is not None and options.unit not in NANOSECONDS:
        return "number"
    if unit in (None, "day") and serials.are_compact_dates(values):
        return "compact"
    if unit in (None, "day") and serials.are_excel_dates(values, name):
        return "excel"
    if unit is None and options.unit != "day" and values.min() > 30_000 and values.max() < 55_000:
        # Seconds since midnight fall in this range too, so it is not ours to decide.
        warn_of_data(
            f"Column {name!r} was read as plain numbers, but they may be a spreadsheet's dates. "
            "Set time_format (--time-format) to 'excel' or 'number'."
        )
    form = serials.unix_format(values)
    is_long = NANOSECONDS[options.unit or "second"] > NANOSECONDS["second"]
    if form is None and unit is None and is_long and np.abs(values).max() >= 1e8:
        warn_of_data(
            f"Column {name!r} was read as plain {options.unit}s, but is as large as Unix times. "
            "Set time_format (--time-format) to 'unix' or 'number'."
        )
    if form is None or unit not in (None, serials.UNIX_UNITS[form]):
        return "number"
    if unit is None and NANOSECONDS[options.unit or "year"] < NANOSECONDS[serials.UNIX_UNITS[form]]:
        raise InputError(
            f"Column {name!r} may hold Unix {serials.UNIX_UNITS[form]}s or plain {options.unit}s. "
            f"Set time_format (--time-format) to {form!r} or 'number'."
        )
    return form


def stamps_from_objects(values: NDArray[Any]) -> Stamps:
    """Read what NumPy holds as text or objects: dates, durations, or numbers of other types."""
    cells = values.tolist()
    present = [cell for cell in cells if np.ndim(cell) or not is_missing(cell)]
    if all(isinstance(cell, (dt.timedelta, np.timedelta64)) for cell in present) and present:
        return Stamps(pd.TimedeltaIndex(cells).to_numpy())
    if all(isinstance(cell, (dt.date, np.datetime64)) for cell in present) and present:
        try:
            with warnings.catch_warnings(action="error"):
                return from_pandas(pd.DatetimeIndex(cells))
        except (ValueError, TypeError, Warning):
            pass  # several zones, which the text reader reconciles
    elif all(isinstance(cell, (numbers.Integral, float)) for cell in present):
        return Stamps(np.array([np.nan if is_missing(c) else c for c in cells], dtype=np.float64))
    table = read_frame({"times": pd.Series(cells, dtype=object)}, "the times")
    return read_times(replace(table, place="position"), [0], TimeOptions("number")).stamps


def stamp_from_text(text: str, name: str, kind: str, dayfirst: bool | None = None) -> Stamps:
    """Read one date or duration, such as a window's bound."""
    if kind == "duration" and text.strip() == "0":
        return Stamps(np.zeros(1, "m8[s]"))
    written = text.strip()
    if kind == "date" and re.fullmatch(r"\d{4}(?:-\d\d)?", written):
        written = f"{written}-01-01"[:10]
    table = read_frame({name: [written]}, name)
    try:
        if kind == "duration":
            return read_durations(table, 0, None)
        return read_dates(table, 0, dayfirst, None).stamps
    except InputError:
        if kind == "date" and dayfirst is None and _reads_day_first(table):
            raise InputError(
                f"In {name}, {text!r} may have the day or the month first. Write it year first, "
                "like '2024-01-31', or set dayfirst (--dayfirst, --monthfirst) when reading a file."
            ) from None
        example = "01:30:00" if kind == "duration" else "2024-01-31 12:00"
        raise InputError(
            f"The times are {kind}s, so {name} must be one too, written like {example!r}, "
            f"not {text!r}."
        ) from None


def _reads_day_first(table: Table) -> bool:
    try:
        read_dates(table, 0, True, None)
    except InputError:
        return False
    return True
