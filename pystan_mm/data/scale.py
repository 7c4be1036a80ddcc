"""The float scale of a set of events, and the way back from it to the user's dates.

Plain numbers are their own scale. A date becomes (date - origin) / unit, with the subtraction
done in whole ticks. A duration becomes duration / unit.
"""

import datetime as dt
import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Array, Flags, Floats, InputError, Integers, pd
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.stamps import stamp_from_text, wrong_kind
from pystan_mm.data.ticks import Stamps, from_pandas
from pystan_mm.data.units import readable_unit, unit_length, unit_name

_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_CALENDAR = (-62_135_596_800, 253_402_300_799)  # the years 1 to 9999, in Unix seconds


@dataclass(frozen=True)
class Scale:
    """A unit and, for dates, the Timestamp at zero. `automatic` says that we chose the unit.

    With `mixed_offsets` the origin is in UTC only because the dates' own zone is unknown.
    """

    unit: str | None = None
    origin: Any = None
    automatic: bool = False
    mixed_offsets: bool = False

    @property
    def zone(self) -> str | None:
        """The name of the zone that dates are shown in, if they have one."""
        if self.origin is None or self.origin.tz is None:
            return None
        return zone_name(self.origin.tz, self.origin)

    def unix_seconds(self, times: ArrayLike) -> Floats:
        """Floats on a scale of dates as seconds since 1970, to a float's precision."""
        zero = float(_split(np.array([self.origin.asm8]))[0][0])
        with np.errstate(over="ignore"):
            return zero + np.asarray(times, dtype=np.float64) * (unit_length(str(self.unit)) / 1e9)

    def beyond_calendar(self, times: ArrayLike) -> Flags:
        """Flag the floats that would be dates outside the years 1 to 9999."""
        if self.origin is None:
            return np.zeros(np.shape(times), dtype=bool)
        seconds = self.unix_seconds(times)
        return np.asarray(
            np.isfinite(times) & ((seconds < _CALENDAR[0]) | (seconds > _CALENDAR[1]))
        )

    def place(self, stamps: Stamps) -> Floats:
        """Put times on this scale."""
        if stamps.kind == "number":
            return stamps.values
        seconds, nanoseconds = _split(stamps.values)
        if self.origin is not None:
            zero = _split(np.array([self.origin.asm8]))
            seconds, nanoseconds = seconds - zero[0], nanoseconds - zero[1]
        assert self.unit is not None
        return (seconds * 1e9 + nanoseconds) / float(unit_length(self.unit))

    def clock(self, times: ArrayLike) -> Any:
        """Turn floats on this scale into dates, or hand back the numbers."""
        values = np.asarray(times, dtype=np.float64)
        if self.origin is None or self.unit is None:
            return values if values.ndim else float(values)
        if (beyond := self.beyond_calendar(values)).any():
            raise InputError(
                f"{self.show(values[beyond][0])} is outside the years 1 to 9999, so it has no "
                f"date. Check that the time is in {self.unit}s."
            )
        dates = self._dates(values.ravel(), unit_length(self.unit))
        return dates if values.ndim else dates[0]

    def show(self, time: float) -> str:
        """One time as a message should print it."""
        if self.beyond_calendar(time):
            return f"{time:.15g} {self.unit}s from {self.origin}"
        return f"{time:.15g}" if self.origin is None else str(self.clock(time))

    def _dates(self, values: Floats, length: int) -> Any:
        known = np.isfinite(values)
        elapsed = np.where(known, values, 0.0) * float(length)
        reach = float(np.abs(elapsed).max(initial=1.0))
        # Digits below the floats' precision are noise that would turn 12:00 into 11:59:59.999.
        digits = max(0, math.ceil(math.log10(reach * 5e-16)))
        tick, size = ("ns", 1) if digits < 3 and 1680 < self.origin.year < 2260 else ("us", 1000)
        step = max(10**digits // size, 1)
        zero = self.origin.asm8.astype(f"M8[{tick}]")
        spare = int(zero.astype(np.int64)) % step
        ticks = np.rint((elapsed / size + spare) / step).astype(np.int64) * step - spare
        dates = zero + ticks.astype(f"m8[{tick}]")
        dates[~known] = np.datetime64("NaT", "us")
        index = pd.DatetimeIndex(dates)
        zone = self.origin.tz
        return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def _split(values: Array) -> tuple[Integers, Integers]:
    """Whole seconds and the nanoseconds left over, which no span of dates can overflow."""
    per_second = _TICKS_PER_SECOND[np.datetime_data(values.dtype)[0]]
    seconds, rest = np.divmod(values.view(np.int64), per_second)
    return seconds, rest * (10**9 // per_second)


def choose_scale(parts: list[Stamps], n_events: int, unit: str | None) -> Scale:
    """The scale for event times and their windows' bounds, all of one kind."""
    unit = unit_name(unit)
    if parts[0].kind == "number":
        return Scale(unit)
    filled = [part for part in parts if part.values.size]
    if not filled:
        return Scale(unit)
    origin, mixed = None, filled[0].mixed_offsets
    if filled[0].kind == "date":
        origin = min(pd.Timestamp(part.values.min()) for part in filled)
        if filled[0].zone is not None:
            origin = origin.tz_localize("UTC")
            origin = origin.tz_convert(zone_from_name(zone_name(filled[0].zone, origin)))
    if unit is not None:
        unit_length(unit)
        return Scale(unit, origin, mixed_offsets=mixed)
    seconds = np.concatenate([Scale("second", origin).place(part) for part in filled])
    return Scale(readable_unit(float(np.ptp(seconds)), n_events), origin, True, mixed)


def as_bound(value: Any, name: str, like: Stamps) -> Stamps:
    """Take a window's start or end, which must be the same kind of time as the events."""
    if like.kind == "number":
        if isinstance(value, (numbers.Number, str)) and not isinstance(value, np.timedelta64):
            try:
                number = float(value)  # type: ignore[arg-type]
            except (TypeError, ValueError):
                number = math.nan
            if math.isfinite(number):
                return Stamps(np.array([number]))
        raise InputError(
            f"The times are plain numbers, so {name} must be a finite number, not {value!r}."
        )
    if isinstance(value, str):
        return match_zone(stamp_from_text(value, name, like.kind), like, name)
    if like.kind == "duration":
        if isinstance(value, (dt.timedelta, np.timedelta64)) and not pd.isna(value):
            return Stamps(pd.TimedeltaIndex([value]).to_numpy())
        if isinstance(value, numbers.Real) and value == 0:
            return Stamps(np.zeros(1, "m8[s]"))
    elif isinstance(value, (dt.date, np.datetime64)) and not pd.isna(value):
        return match_zone(from_pandas(pd.DatetimeIndex([pd.Timestamp(value)])), like, name)
    raise wrong_kind(value, name, like.kind)


def match_zone(bounds: Stamps, like: Stamps, name: str) -> Stamps:
    """Read bounds that have no zone on the events' own clock."""
    if (bounds.zone is None) == (like.zone is None):
        return bounds
    if like.mixed_offsets:
        raise InputError(
            f"The times have several UTC offsets, so {name} needs one too, as in "
            "'2024-01-31 00:00+01:00'. Or read the data with timezone (--timezone) set to "
            "their zone."
        )
    if like.zone is None:
        raise InputError(
            f"{name} has a time zone and the events have none. Leave its offset out, or give "
            "the events their zone (timezone, when reading a file)."
        )
    local = pd.DatetimeIndex(bounds.values)
    placed = local.tz_localize(like.zone, ambiguous="NaT", nonexistent="NaT")
    if placed.hasnans:
        raise InputError(
            f"{name} {local[placed.isna()][0]} is skipped or repeated when the clocks change in "
            f"{like.zone}. Write it with its offset, such as +01:00."
        )
    return from_pandas(placed)


def zone_name(zone: dt.tzinfo, at: Any) -> str:
    """The IANA name of any library's zone, or else its offset at one instant."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name is None and (path := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(\w.*)'\)", repr(zone))):
        name = path[1]
    if name is not None:
        return str(name)
    offset = at.tz_convert(zone).strftime("%z")
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"


def zone_from_name(name: str) -> dt.tzinfo:
    """The zone of an IANA name, or of an offset such as +09:00."""
    from zoneinfo import ZoneInfo

    if str(name).upper() in ("UTC", "Z"):
        return dt.UTC
    if offset := re.fullmatch(r"([+-])([01]\d):?([0-5]\d)?", str(name)):
        shift = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(shift if offset[1] == "+" else -shift)
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"Unknown timezone {name!r}. Use a name such as 'Europe/Berlin' or 'UTC', "
            "or an offset such as '+09:00'."
        ) from None


def warn_of_chosen_unit(scale: Scale, what: str) -> None:
    """Numbers per unit of time mean nothing definite where the unit follows the data's spacing."""
    if scale.automatic:
        warn_of_data(
            f"The times were given no unit, so {what} are taken per {scale.unit}, which suits "
            "their spacing; other data may get another unit. Set unit (--unit) where the data are "
            f"built or read, such as unit={scale.unit!r}."
        )
