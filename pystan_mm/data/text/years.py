"""Years that a date leaves out, as syslog does, or writes with two digits."""

import numpy as np

from pystan_mm.core import Flags, InputError, Integers
from pystan_mm.data.text.table import Table

_UNKNOWN = 1900  # as strptime has it
_HALF_YEAR, _ELEVEN_MONTHS = 186, 341  # in months of 31 days


def missing_years(table: Table, month: Integers, day: Integers, first: int | None) -> Integers:
    """The years of dates that have none, from that of the `first` row and the order of the rows.

    A step far back in the calendar is a new year. A short one is a line a little out of order.
    """
    steps = np.diff(month * 31 + day, prepend=month[:1] * 31 + day[:1])
    way = 1 if np.sign(steps[np.abs(steps) <= _HALF_YEAR]).sum() >= 0 else -1
    turns = (way * steps < -_HALF_YEAR).astype(np.int64) - (way * steps > _ELEVEN_MONTHS)
    since = way * np.cumsum(turns)
    if first is None:
        leap_days = since[(month == 2) & (day == 29)]
        first = _UNKNOWN + (4 - int(leap_days[0]) if leap_days.size else 0)
        cure = f"Set {table.option('year')} to the year of the first"
        table.wording.warn(
            f"The dates in {table.source} have no year, and were read as if they began in {first}. "
            f"{'Write it in' if table.wording.call else cure}, so that weekdays, leap days and "
            "clock changes are right."
        )
    return first + since


def full_years(table: Table, column: int, written: Integers, short: Flags) -> Integers:
    """Years of two digits as 1969 to 2068, unless the others in the column cast doubt on that."""
    years = written + short * np.where(written < 69, 2000, 1900)
    full = written[~short & (written > 0)]
    is_far = is_doubtful = False
    if short.any() and full.size:
        is_far = bool(years[short].min() < full.min() - 10 or years[short].max() > full.max() + 10)
        is_doubtful = full.min() < 1900 or (
            is_far and _is_sorted(written) and not _is_sorted(years)
        )
    if is_doubtful:
        row = int(short.argmax())
        raise InputError(
            f"At {table.locate(row)}, {table.text(column)[row]!r} may be in the year "
            f"{written[row]} or {years[row]}, since the column also has the year {full.min()}. "
            f"Write every year with four digits, such as {written[row]:04}."
        )
    if is_far or (short & (years > 2039)).any():
        table.wording.warn(
            f"Two-digit years in {table.source} were read as 1969 to 2068. Write them in full."
        )
    return years


def _is_sorted(values: Integers) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())
