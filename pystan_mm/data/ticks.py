"""The arrays that hold times before they are put on a float scale.

Dates and durations stay whole ticks here, so that nothing is rounded before an origin has been
subtracted. A float64 cannot tell apart Unix times that are less than 200 nanoseconds apart.
"""

import datetime as dt
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pystan_mm.core import Array, Floats, Integers


@dataclass(frozen=True)
class Stamps:
    """A float64, datetime64 or timedelta64 array. Dates that have a `zone` are held in UTC.

    Dates with `mixed_offsets` are shown in UTC for want of a zone; their local clock is unknown.
    """

    values: Array
    zone: dt.tzinfo | None = None
    mixed_offsets: bool = False

    @property
    def kind(self) -> Literal["number", "date", "duration"]:
        code = self.values.dtype.kind
        return "date" if code == "M" else "duration" if code == "m" else "number"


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
    unix_seconds: Floats | None = None


def from_pandas(index: Any) -> Stamps:
    """Take a pandas index of numbers, durations or dates, with or without a zone."""
    if getattr(index, "tz", None) is None:
        return Stamps(index.to_numpy())
    return Stamps(index.tz_convert(None).to_numpy(), index.tz)


def parsed_by_pandas(cells: Any, **options: Any) -> Stamps | None:
    """What ``to_datetime`` makes of the cells, or None if it objects, as to several offsets."""
    import pandas as pd

    try:
        with warnings.catch_warnings(action="error"):  # pandas 2 warns where pandas 3 raises
            return from_pandas(pd.DatetimeIndex(pd.to_datetime(cells, **options)))
    except (ValueError, TypeError, Warning):
        return None


def ticks(seconds: Integers, nanoseconds: Integers, kind: str) -> Array:
    """Join seconds and nanoseconds. Microseconds, where they suffice, reach beyond 1677-2262."""
    if (nanoseconds % 1000).any() and np.abs(seconds).max() < 9e9:
        return (seconds * 10**9 + nanoseconds).view(f"{kind}8[ns]")
    return (seconds * 10**6 + (nanoseconds + 500) // 1000).view(f"{kind}8[us]")
