"""The one time axis on which the terms of all the windows are laid.

It counts the events' unit from the start of the earliest window. Windows of dates keep their
places in the calendar. Windows of plain numbers keep their numbers, so trials that each start at 0
lie on top of each other.

time on the axis = time in a window + offset(that window's scale)

``Axis.of`` finds the axis of some windows, ``Axis.times`` puts a user's numbers or dates on it, and
``Axis.wall_clock`` gives the clock that a season follows through daylight saving.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, pd
from pystan_mm.data import NANOSECONDS, Events, Scale, Stamps, warn_of_data, zone_from_name
from pystan_mm.data.events import contents_of, scale_of, span_of
from pystan_mm.data.placing import as_times, placed, rounding

# Midnight, a Monday and a new year at once.
_EPOCH = "2001-01-01"
# The share of the events that spreading ties may carry over a break before it is worth a warning.
_MOST_CARRIED = 0.02


class Ties(NamedTuple):
    """This ``share`` of the events was spread over a ``tick``, around stamps such as ``stamp``."""

    share: float
    tick: float
    stamp: float


@dataclass(frozen=True)
class Axis:
    """Time 0 is ``zero`` on ``scale``. The last window ends at ``end``, which may be infinite."""

    scale: Scale
    zero: float
    end: float
    ties: Ties | None = None

    @classmethod
    def of(cls, windows: Sequence[Events]) -> "Axis":
        base = cls(scale_of(windows[0]), 0.0, np.inf)
        spans = np.array([np.add(span_of(each), base.offset(scale_of(each))) for each in windows])
        axis = cls(base.scale, float(spans.min()), float(np.ptp(spans)))
        spread = [contents_of(each) for each in windows if each.n_ties and each.resolution]
        if not spread:
            return axis
        share, one = sum(each.n_ties for each in spread) / sum(map(len, windows)), spread[0]
        stamp = float(one.times[-1] if one.last_stamp is None else one.last_stamp)
        return replace(axis, ties=Ties(share, one.resolution or 0, stamp + axis.offset(one.scale)))

    def offset(self, scale: Scale) -> float:
        """What to add to a time on a window's own scale."""
        if (scale.origin is None) != (self.scale.origin is None) or scale.zone != self.scale.zone:
            raise InputError(
                "Terms need one clock for all the windows, but these mix numbers and dates, or "
                "time zones. Give every window the same kind of time, in the same zone."
            )
        if scale.origin == self.scale.origin:
            return -self.zero
        return float(self.scale.place(Stamps(np.array([scale.origin.asm8])))[0]) - self.zero

    def times(self, given: Any, name: str) -> Floats:
        """The user's numbers or dates, on this axis."""
        stamps = given if isinstance(given, Stamps) else as_times(given, name)
        if stamps.kind == "number" and self.scale.origin is not None:
            raise InputError(f"The events' times are dates, so {name} must be dates too.")
        return placed(stamps, self.scale, name) - self.zero

    def show(self, time: float) -> str:
        return self.scale.show(time + self.zero)

    def slack(self, time: float) -> float:
        """How far apart two times near this one may be, and still be the same."""
        return rounding(self.scale, self.zero, self.zero + time) + 8 * float(np.spacing(abs(time)))

    @property
    def drift(self) -> float:
        """How far rounding can move a date from its place, where windows have their own origins."""
        if self.scale.origin is None or self.end == np.inf:
            return 0.0
        return 8 * float(np.spacing(abs(self.zero) + self.end))

    def warn_of_spread_ties(self, breaks: Floats, name: str) -> None:
        """Ties are spread around their stamp, so half of a day's events land on the day before."""
        if self.ties is None:
            return
        share, tick, stamp = self.ties
        phases = (breaks[(breaks > 0) & (breaks < self.end)] - stamp) / tick % 1
        # A break at a stamp has half a tick on its wrong side, and one between two stamps none.
        if share * tick * np.abs(phases - 0.5).sum() > _MOST_CARRIED * self.end:
            warn_of_data(
                f"Tied events were spread to both sides of their stamps, so many took the value "
                f"that {name} had before theirs, which weakens its effect. If a stamp is the start "
                "of its day or hour, add half of that to the events' times; or, for a model "
                "without excitation, read them with ties='keep' (--ties keep)."
            )

    def wall_clock(self, low: float, high: float) -> tuple[Floats, Floats]:
        """When the clocks change, and what to add to a time before, between and after those.

        The sum is the plain number, or the time on the wall since a Monday that began a year.
        """
        if self.scale.origin is None:
            return np.empty(0), np.array([self.zero])
        per_second = 1e9 / NANOSECONDS[str(self.scale.unit)]
        epoch = Stamps(np.array([_EPOCH], dtype="M8[s]"))
        since = self.zero - float(self.scale.place(epoch)[0])
        if self.scale.zone is None:
            return np.empty(0), np.array([since])
        first, last = (pd.Timestamp(self.scale.clock(t + self.zero)).year for t in (low, high))
        years = [
            _offsets(self.scale.zone, year)
            for year in range(max(first - 1, 2), min(last + 2, 9999))
        ]
        instants, seconds = map(np.concatenate, zip(*years, strict=True))
        changes = np.append(True, np.diff(seconds) != 0)
        moments = self.scale.place(Stamps(instants[changes][1:])) - self.zero
        return moments, since + seconds[changes] * per_second


@cache
def _offsets(zone: str, year: int) -> tuple[Any, Floats]:
    """The year's first instant and those at which the clocks change, and the UTC offset at each."""
    first, last = (np.datetime64(f"{each:04}-01-01", "s") for each in (year, year + 1))
    instants = np.arange(first, last, np.timedelta64(15, "m"))
    wall = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone_from_name(zone)).tz_localize(None)
    seconds = (wall.to_numpy() - instants) / np.timedelta64(1, "s")
    changes = np.append(True, np.diff(seconds) != 0)
    return instants[changes], seconds[changes]
