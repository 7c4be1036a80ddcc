"""Times from one or several columns, whether they hold numbers, dates or durations."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pystan_mm.core.errors import InputError
from pystan_mm.data.scale import zone_from_name
from pystan_mm.data.stamps import Stamps, as_stamps, from_pandas
from pystan_mm.data.text.dates import DATE_FORMATS, in_zone, read_dates, read_durations
from pystan_mm.data.text.table import Table
from pystan_mm.data.ticks import Times, parsed_by_pandas
from pystan_mm.io.tables.names import stated_zone
from pystan_mm.io.times.joining import join_columns
from pystan_mm.io.times.numbers import from_numbers
from pystan_mm.io.times.options import TimeOptions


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
        table, dayfirst = join_columns(table, columns, options.dayfirst, as_written=is_pattern)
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
        return from_numbers(table, column, options)
    return read_dates(table, column, options.dayfirst, options.zone)


def _from_pattern(table: Table, column: int, options: TimeOptions) -> Times:
    import pandas as pd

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
        stamps = parsed_by_pandas(cells, format=pattern) or replace(stamps, mixed_offsets=True)
    return Times(in_zone(stamps, options.zone, table, column), pattern)
