"""Times as the user has them: plain numbers, dates or durations.

Dates and durations stay whole ticks here, so that nothing is rounded before an origin has been
subtracted. A float64 cannot tell apart Unix times that are less than 200 nanoseconds apart.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data.caller import warn_of_data


@dataclass(frozen=True)
class Stamps:
    """A float64, datetime64 or timedelta64 array. Dates that have a `zone` are held in UTC.

    Dates with `mixed_offsets` are shown in UTC for want of a zone; their local clock is unknown.
    """

    values: NDArray[Any]
    zone: dt.tzinfo | None = None
    mixed_offsets: bool = False

    @property
    def kind(self) -> Literal["number", "date", "duration"]:
        code = self.values.dtype.kind
        return "date" if code == "M" else "duration" if code == "m" else "number"


def as_stamps(times: Any) -> Stamps:
    """Take a list, an array or a pandas or polars column. A missing time is refused."""
    stamps = _convert(times)
    missing = ~np.isfinite(stamps.values)
    if missing.any():
        row = int(missing.argmax())
        raise InputError(
            f"times[{row}] is {stamps.values[row]}, and every event needs a time "
            f"({missing.sum()} of {missing.size} have none). Correct or remove those events."
        )
    return stamps


def from_pandas(index: Any) -> Stamps:
    """Take a DatetimeIndex, with or without a zone."""
    if index.tz is None:
        return Stamps(index.to_numpy())
    return Stamps(index.tz_convert(None).to_numpy(), index.tz)


def _convert(times: Any) -> Stamps:
    dtype = getattr(times, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        import pandas as pd

        return from_pandas(pd.DatetimeIndex(times))
    if getattr(dtype, "time_zone", None) is not None:  # polars hands NumPy the UTC times
        from zoneinfo import ZoneInfo

        return Stamps(np.asarray(times), ZoneInfo(times.dtype.time_zone))
    values = _one_dimensional(times)
    if values.dtype.kind in "iuf":
        warn_of_lost_precision(values)
        return Stamps(values.astype(np.float64))
    if values.dtype.kind in "Mm":
        return Stamps(_in_ticks(values))
    if values.dtype.kind in "OUST":
        from pystan_mm.data.times import stamps_from_objects

        return stamps_from_objects(values)
    raise InputError(f"times must be numbers, dates or durations, not {values.dtype} values.")


def _one_dimensional(times: Any) -> NDArray[Any]:
    if isinstance(times, np.ma.MaskedArray) and np.ma.getmaskarray(times).any():
        raise InputError("Some times are masked. Remove those events: times.compressed().")
    advice = "Give one time for each event, and one Events for each observation window."
    try:
        values = np.asarray(list(times) if hasattr(times, "__next__") else times)
    except ValueError:
        raise InputError(f"times must be a flat sequence. {advice}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim == 0:
        raise InputError(
            f"times must be a list, an array or a column, not a {type(times).__name__}. "
            "To read a file, use read_events."
        )
    if values.ndim != 1:
        raise InputError(f"times must be one-dimensional, not of shape {values.shape}. {advice}")
    return values


def _in_ticks(values: NDArray[Any]) -> NDArray[Any]:
    tick = np.datetime_data(values.dtype)[0]
    if values.dtype.kind == "m" and tick in ("Y", "M"):
        raise InputError("Calendar months and years differ in length. Give the durations in days.")
    if tick in ("s", "ms", "us", "ns"):
        return values.astype(f"{values.dtype.kind}8[{tick}]")
    return values.astype(f"{values.dtype.kind}8[{'ns' if tick in ('ps', 'fs', 'as') else 's'}]")


def warn_of_lost_precision(values: NDArray[Any]) -> None:
    """Warn of narrow floats, and of whole numbers too large for a float64."""
    if values.size < 2 or (values.dtype.kind == "f" and values.dtype.itemsize >= 8):
        return
    low, high = float(values.min()), float(values.max())
    largest = max(abs(low), abs(high))
    if values.dtype.kind == "f":
        step = float(np.spacing(values.dtype.type(largest))) if np.isfinite(largest) else 0.0
        if step > 1 or step > 1e-3 * (high - low) / values.size > 0:
            message = (
                f"The times are {values.dtype}, whose precision near {largest:.6g} is only "
                f"{step:.3g}. Load them from their source again as float64."
            )
            warn_of_data(message)
    elif largest > 2**53:
        message = (
            f"Whole numbers near {largest:.6g} lose precision as floats: they are rounded to "
            f"multiples of {np.spacing(largest):.0f}. If they are Unix nanoseconds, pass "
            "times.astype('datetime64[ns]'); otherwise subtract the first from all."
        )
        warn_of_data(message)
