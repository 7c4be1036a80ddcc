"""Times as the user has them in memory: plain numbers, dates or durations, typed or as text."""

import contextlib
import datetime as dt
import numbers
import re
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError, pd
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.mark_columns import is_missing
from pystan_mm.data.text.cells import fold, match_date
from pystan_mm.data.text.dates import read_dates, read_durations
from pystan_mm.data.text.numerals import finite_numbers
from pystan_mm.data.text.table import Table, one_cell, text_column
from pystan_mm.data.ticks import Stamps, from_pandas, parsed_by_pandas


def as_stamps(times: Any, item: str = "event") -> Stamps:
    """Take a list, an array or a pandas or polars column, with a time for each ``item``."""
    stamps = _convert(times, item)
    missing = ~np.isfinite(stamps.values)
    if missing.any():
        row = int(missing.argmax())
        raise InputError(
            f"times[{row}] is {stamps.values[row]}, and every {item} needs a time "
            f"({missing.sum()} of {missing.size} have none). Correct or remove those {item}s."
        )
    return stamps


def _convert(times: Any, item: str) -> Stamps:
    dtype = getattr(times, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        return from_pandas(pd.DatetimeIndex(times))
    if getattr(dtype, "time_zone", None) is not None:  # polars hands NumPy the UTC times
        from zoneinfo import ZoneInfo

        return Stamps(np.asarray(times), ZoneInfo(times.dtype.time_zone))
    values = _one_dimensional(times, item)
    if values.dtype.kind in "iuf":
        warn_of_lost_precision(values)
        return Stamps(values.astype(np.float64))
    if values.dtype.kind in "Mm":
        return Stamps(_in_ticks(values))
    if values.dtype.kind in "OUST":
        return _from_objects(values.tolist())
    raise InputError(f"times must be numbers, dates or durations, not {values.dtype} values.")


def _one_dimensional(times: Any, item: str) -> Array:
    if isinstance(times, np.ma.MaskedArray) and np.ma.getmaskarray(times).any():
        raise InputError(f"Some times are masked. Remove those {item}s: times.compressed().")
    per_window = ", and one Events for each observation window" if item == "event" else ""
    advice = f"Give one time for each {item}{per_window}."
    try:
        values = np.asarray(list(times) if hasattr(times, "__next__") else times)
    except ValueError:
        raise InputError(f"times must be a flat sequence. {advice}") from None
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim == 0:
        raise InputError(
            f"times must be a list, an array or a column, not a {type(times).__name__}. "
            f"To read a file, use {'read_events' if item == 'event' else 'read_series'}."
        )
    if values.ndim != 1:
        raise InputError(f"times must be one-dimensional, not of shape {values.shape}. {advice}")
    return values


def _in_ticks(values: Array) -> Array:
    tick = np.datetime_data(values.dtype)[0]
    if values.dtype.kind == "m" and tick in ("Y", "M"):
        raise InputError("Calendar months and years differ in length. Give the durations in days.")
    if tick in ("s", "ms", "us", "ns"):
        return values.astype(f"{values.dtype.kind}8[{tick}]")
    return values.astype(f"{values.dtype.kind}8[{'ns' if tick in ('ps', 'fs', 'as') else 's'}]")


def warn_of_lost_precision(values: Array) -> None:
    """Warn of narrow floats, and of whole numbers too large for a float64."""
    if values.size < 2 or (values.dtype.kind == "f" and values.dtype.itemsize >= 8):
        return
    low, high = float(values.min()), float(values.max())
    largest = max(abs(low), abs(high))
    if values.dtype.kind == "f":
        step = float(np.spacing(values.dtype.type(largest))) if np.isfinite(largest) else 0.0
        if step > 1 or step > 1e-3 * (high - low) / values.size > 0:
            warn_of_data(
                f"The times are {values.dtype}, whose precision near {largest:.6g} is only "
                f"{step:.3g}. Load them from their source again as float64."
            )
    elif largest > 2**53:
        warn_of_data(
            f"Whole numbers near {largest:.6g} lose precision as floats: they are rounded to "
            f"multiples of {np.spacing(largest):.0f}. If they are Unix nanoseconds, pass "
            "times.astype('datetime64[ns]'); otherwise subtract the first from all."
        )


def _from_objects(cells: list[Any]) -> Stamps:
    """Read what NumPy holds as text or objects: dates, durations, or numbers of other types."""
    present = [cell for cell in cells if np.ndim(cell) or not is_missing(cell)]
    if all(isinstance(cell, (dt.timedelta, np.timedelta64)) for cell in present) and present:
        return Stamps(pd.TimedeltaIndex(cells).to_numpy())
    if all(isinstance(cell, (dt.date, np.datetime64)) for cell in present) and present:
        if stamps := parsed_by_pandas(cells):  # several zones are reconciled below, as text
            return stamps
    elif all(isinstance(cell, (numbers.Integral, float)) for cell in present):
        return Stamps(np.array([np.nan if is_missing(c) else c for c in cells], dtype=np.float64))
    table = Table("the times", ["times"], [text_column(cells)], np.arange(len(cells)), "position")
    if (kind := table.kind(0)) == "number":
        return as_stamps(finite_numbers(table, 0, "is not a finite number, as the other times are"))
    return read_durations(table, 0) if kind == "clock" else read_dates(table, 0).stamps


def stamp_from_text(text: str, name: str, kind: str, dayfirst: bool | None = None) -> Stamps:
    """Read one date or duration, such as a window's bound."""
    written = text.strip()
    if kind == "duration" and written == "0":
        return Stamps(np.zeros(1, "m8[s]"))
    if kind == "date" and re.fullmatch(r"\d{4}(?:-\d\d)?", written):
        written = f"{written}-01-01"[:10]
    table = one_cell(name, written)
    if (
        kind == "date"
        and (found := match_date(fold(written)))
        and not found.groupdict().get("year")
    ):
        raise wrong_kind(text, name, kind)
    with contextlib.suppress(InputError):
        return read_dates(table, 0, dayfirst).stamps if kind == "date" else read_durations(table, 0)
    if kind == "date" and dayfirst is None and _reads_day_first(table):
        raise InputError(
            f"In {name}, {text!r} may have the day or the month first. Write it year first, "
            "like '2024-01-31', or set dayfirst (--dayfirst, --monthfirst) when reading a file."
        )
    raise wrong_kind(text, name, kind)


def wrong_kind(value: Any, name: str, kind: str) -> InputError:
    """The error for a bound that is not a date or a duration, as the times are."""
    example = "01:30:00" if kind == "duration" else "2024-01-31 12:00"
    return InputError(
        f"The times are {kind}s, so {name} must be one too, such as {example!r}, not {value!r}."
    )


def _reads_day_first(table: Table) -> bool:
    with contextlib.suppress(InputError):
        return bool(read_dates(table, 0, dayfirst=True))
    return False
