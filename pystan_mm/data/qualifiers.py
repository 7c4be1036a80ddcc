"""Columns that qualify a time of day: AM or PM, and the offset from UTC."""

import re

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.data.cells import HALF, fold
from pystan_mm.data.dates import ZONES
from pystan_mm.data.names import names_zone, stated_unit
from pystan_mm.data.numerals import read_numbers
from pystan_mm.data.table import Table

_OFFSET = re.compile(r"[+-](?:\d\d?:|[01]\d)[0-5]\d|(?:utc|gmt)[+-]\d\d?(?::?\d\d)?")


def is_offset(folded: str) -> bool:
    """Whether a cell is an offset such as +01:00, or the name of a zone that has only one."""
    return folded in ZONES or bool(_OFFSET.fullmatch(folded))


def read_qualifier(table: Table, column: int) -> list[str] | None:
    """The cells as they would follow a time of day, or None for any other kind of column."""
    sample = [fold(cell) for cell in table.take(slice(200)).text(column) if cell]
    if 2 * sum(is_offset(cell) or bool(HALF.fullmatch(cell)) for cell in sample) > len(sample):
        return table.text(column)
    name = table.names[column]
    if not names_zone(name) or not len(table):
        return None
    values, bad = read_numbers(table, column)
    if (bad := bad | np.isnan(values)).any():
        raise table.unreadable(column, bad, "is not an offset from UTC, such as +01:00")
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
            "name the other columns with time (--time) and set timezone (--timezone)."
        )
    whole = np.rint(minutes).astype(np.int64).tolist()
    return [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in whole]
