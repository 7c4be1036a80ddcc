"""Times and durations that users give beside the events, put on the events' float scale."""

import contextlib
import datetime as dt
import numbers
import re
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError
from pystan_mm.data.scale import Scale, match_zone
from pystan_mm.data.stamps import as_stamps
from pystan_mm.data.text import serials
from pystan_mm.data.ticks import Stamps
from pystan_mm.data.units import NANOSECONDS, unit_name


def as_times(given: Any, name: str) -> Stamps:
    """One time or several: numbers, dates or durations."""
    single = np.isscalar(given) or isinstance(given, dt.date | dt.timedelta)
    try:
        return as_stamps([given] if single else given)
    except InputError as error:
        shown = f", not {given!r}" if single or given is None else f" ({error})"
        raise InputError(f"{name} must be finite numbers or dates{shown}.") from None


def placed(stamps: Stamps, scale: Scale, name: str) -> Floats:
    """Numbers as they are. Dates without a zone are read on the events' own clock."""
    if stamps.kind == "date" and scale.origin is not None:
        like = Stamps(stamps.values, scale.origin.tz, scale.mixed_offsets)
        return scale.place(match_zone(stamps, like, name))
    if stamps.kind == "number" and (beyond := scale.beyond_calendar(stamps.values)).any():
        raise _not_on_scale(stamps.values[beyond][0], scale, name)
    is_stopwatch = scale.origin is None and scale.unit in NANOSECONDS
    if stamps.kind == "number" or (stamps.kind == "duration" and is_stopwatch):
        return scale.place(stamps)
    ours = "plain numbers" if scale.origin is None else "dates"
    raise InputError(
        f"The data's times are {ours}, so {name} cannot be {stamps.kind}s. Give {ours}."
    )


def one_time(given: Any, scale: Scale, name: str, near: float = 0.0) -> float:
    """One time. A number is refused if it is far closer to ``near`` as a file's kind of date."""
    stamps = as_times(given, name)
    times = placed(stamps, scale, name)
    if len(times) != 1:
        raise InputError(f"{name} must be one time, not {len(times)}.")
    time = float(times[0])
    if stamps.kind == "number" and (date := _as_serial(time, scale)) is not None:
        expected = scale.unix_seconds(near)
        if 10 * abs(date - expected) < abs(scale.unix_seconds(time) - expected):
            raise _not_on_scale(time, scale, name)
    return time


def _as_serial(number: float, scale: Scale) -> float | None:
    """The Unix seconds of a number that may be a Unix time, a compact date or an Excel date."""
    if scale.origin is None:
        return None
    values = np.array([number])
    if serials.are_compact_dates(values):
        with contextlib.suppress(ValueError):
            return float(np.datetime64(dt.date.fromisoformat(f"{number:.0f}"[:8]), "s").astype(int))
    form = "excel" if serials.in_excel_range(values) else serials.unix_format(values)
    if form is None:
        return None
    return float(serials.from_serials(values, form).values.astype("M8[s]").astype(int)[0])


def _not_on_scale(number: float, scale: Scale, name: str) -> InputError:
    return InputError(
        f"{name} is {number:.15g}, but a number counts {scale.unit}s since {scale.origin}, not as "
        "the file did. Give a date, such as '2024-01-31 12:00', or for Unix milliseconds "
        "pandas.Timestamp(number, unit='ms', tz='UTC')."
    )


def rounding(scale: Scale, start: float, end: float) -> float:
    """How far a time near ``start`` or ``end`` may move on its way to a date and back."""
    tick = 0.0 if scale.origin is None else 1 / NANOSECONDS[str(scale.unit)]
    return tick + 8 * float(np.spacing(max(abs(start), abs(end))))


def duration(given: Any, scale: Scale, name: str) -> float:
    """A positive length of time: a number in the events' unit, a timedelta, or text ("36 h")."""
    length, nanoseconds = np.nan, None
    if isinstance(given, dt.timedelta | np.timedelta64):
        nanoseconds = 1e9 * Scale("second").place(as_times(given, name))[0]
    elif isinstance(given, numbers.Real) and not isinstance(given, bool):
        length = float(given)
    elif isinstance(given, str) and (
        parts := re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*", given)
    ):
        unit = unit_name(parts[2] or scale.unit)
        if unit == scale.unit:
            length = float(parts[1])
        elif unit in NANOSECONDS:
            nanoseconds = float(parts[1]) * NANOSECONDS[unit]
    if nanoseconds is not None:
        if scale.unit not in NANOSECONDS:
            raise InputError(
                f"The times have no known unit of time, so {name} must be a plain number on "
                f"their scale, not {given!r}. Or read or simulate them with their unit (--unit)."
            )
        length = nanoseconds / NANOSECONDS[scale.unit]
    if not 0 < length < np.inf:
        raise InputError(
            f"{name} must be a positive length of time: a number in the data's unit, or a "
            f"duration such as '36 hours'; not {given!r}."
        )
    return float(length)
