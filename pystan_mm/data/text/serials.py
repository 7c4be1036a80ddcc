"""Numbers that stand for dates: Unix times, spreadsheet serials and compact dates (19861226)."""

import datetime as dt
import re

import numpy as np

from pystan_mm.core import Array, Floats
from pystan_mm.data.text.table import Table
from pystan_mm.data.ticks import Stamps, ticks
from pystan_mm.data.units import NANOSECONDS

UNIX_UNITS = {
    "unix_s": "second",
    "unix_ms": "millisecond",
    "unix_us": "microsecond",
    "unix_ns": "nanosecond",
}
_UNIX_SECONDS = (3e8, 4.2e9)  # 1979 to 2103
_EXCEL_DAYS = (10_000, 73_000)  # 1927 to 2099
# The serial of 1 January 1970, in workbooks that count from 1900 and from 1904.
EXCEL_1970 = {"excel": 25_569, "excel_1904": 24_107}


def unix_format(values: Array) -> str | None:
    """The Unix unit in which all the values are recent dates, if there is one."""
    low, high = float(values.min()), float(values.max())
    for name, unit in UNIX_UNITS.items():
        per_second = 1e9 / NANOSECONDS[unit]
        if _UNIX_SECONDS[0] * per_second <= low and high <= _UNIX_SECONDS[1] * per_second:
            return name
    return None


def in_excel_range(values: Array) -> bool:
    """Whether the values, as a spreadsheet's day numbers, are all recent dates."""
    return bool(_EXCEL_DAYS[0] <= values.min() and values.max() <= _EXCEL_DAYS[1])


def excel_format(table: Table, stated: str = "excel") -> str:
    """How a table's serials are counted. A workbook knows; for other files it must be `stated`."""
    return {1900: "excel", 1904: "excel_1904"}.get(table.facts.get("date_system", 0), stated)


def are_compact_dates(values: Array) -> bool:
    """Whether the values read as YYYYMMDD, alone or followed by HHMM or HHMMSS."""
    for size in (1, 10**4, 10**6):
        if 1600_01_01 * size <= values.min() and values.max() < 2200_00_00 * size:
            if size < 10**6 and (values % 1).any():
                return False
            dates = (values // size).astype(np.int64)
            month, day = dates // 100 % 100, dates % 100
            # A few bad ones are typing mistakes, which the date reader names by their lines.
            return bool(np.mean((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)) >= 0.9)
    return False


def read_serials(
    table: Table, column: int, values: Array, form: str
) -> tuple[Stamps, Floats | None]:
    """The dates of a column whose numbers are `values`, and those too if they are Unix seconds."""
    seconds = 86_400 if form in EXCEL_1970 else NANOSECONDS[UNIX_UNITS[form]] / 1e9
    if (bad := (values < -6e10 / seconds) | (values > min(2.5e11 / seconds, 9e18))).any():
        raise table.unreadable(column, bad, f"is not a possible date in time_format {form!r}")
    if form in ("unix_s", "unix_ms") and not table.is_numeric(column):
        # Text may have more decimals than a float holds, and is then read digit by digit.
        cells, places = table.text(column), 9 if form == "unix_s" else 6
        is_plain = all(re.fullmatch(r"\d+(?:[.,]\d*)?", cell) for cell in cells)
        if is_plain and any(re.search(rf"[.,]\d{{{places - 2}}}0*[1-9]", cell) for cell in cells):
            parts = (cell.replace(",", ".").partition(".") for cell in cells)
            counts = [int(whole + digits[:places].ljust(places, "0")) for whole, _, digits in parts]
            return Stamps(np.array(counts, dtype=np.int64).view("M8[ns]"), dt.UTC), None
    written = values.astype(np.float64) if form == "unix_s" else None
    return from_serials(values, form), written


def from_serials(values: Array, time_format: str) -> Stamps:
    """Read Unix times as dates in UTC, or spreadsheet serials as local dates."""
    if time_format in EXCEL_1970:
        # A serial's last digits are noise; spreadsheets themselves stop at milliseconds.
        days = values - EXCEL_1970[time_format]
        return Stamps(np.rint(days * 86_400e3).astype(np.int64).view("M8[ms]"))
    length = NANOSECONDS[UNIX_UNITS[time_format]]
    whole = values if values.dtype.kind == "i" else np.floor(values).astype(np.int64)
    seconds, rest = np.divmod(whole, 10**9 // length)
    nanoseconds = rest * length
    if values.dtype.kind == "f":
        nanoseconds += np.rint((values - whole) * length / 1000).astype(np.int64) * 1000
    return Stamps(ticks(seconds, nanoseconds, "M"), dt.UTC)
