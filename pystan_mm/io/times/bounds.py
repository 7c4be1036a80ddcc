"""A window's start and end, read in the same way as the times that they enclose."""

import numbers
import re
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.data.scale import as_bound, match_zone
from pystan_mm.data.stamps import Stamps, stamp_from_text
from pystan_mm.data.text import serials
from pystan_mm.data.text.cells import kind_of
from pystan_mm.data.text.table import Table, as_text, one_cell
from pystan_mm.data.ticks import Times
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.io.times.columns import read_times
from pystan_mm.io.times.options import TimeOptions

_SERIAL_FORMATS = (*serials.UNIX_UNITS, "excel")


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
    if bounds.unit and times.unit and bounds.unit != times.unit:
        return Stamps(bounds.stamps.values * (NANOSECONDS[bounds.unit] / NANOSECONDS[times.unit]))
    return match_zone(bounds.stamps, like, name)
