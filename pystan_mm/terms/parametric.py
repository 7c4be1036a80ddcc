"""The terms with a few weights: a trend, a season and steps.

Each is a regression on known functions of time, whose weighted sum is added to a log rate:

    Trend       trend (t - start)
    Seasonal    sum over h of a[h] cos(2 pi h t / period) + b[h] sin(2 pi h t / period)
    Steps       steps[k], from break k up to the next, and 0 before the first

A term holds only what the user wrote. Its ``_shape`` gives those functions once the events' axis is
known, so that a date or a period such as "1 day" means the same in any unit.
"""

from typing import Any

import numpy as np

from pystan_mm.core import InputError, whole_number
from pystan_mm.data import Scale, as_times, duration
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Line, Stairs, Waves
from pystan_mm.terms.term import Part, plain_length, plain_time, plain_times

MAX_WEIGHTS = 500


class Trend(Part):
    """``trend * (t - start)``: the rate grows by the factor ``exp(trend)`` in each unit of time.

    Parameters
    ----------
    start : number or date, optional
        Where the term is 0; by default the start of the earliest window. The prior of ``rate``
        applies there, so a start far from the windows pulls a fit's trend towards 0.
    by_state : bool, optional
        Whether each state, or each switch, has its own effect. By default the states share an
        effect on their rates, and each switch has its own.
    by_type : bool
        Whether each event type has its own effect on its rate.
    name : str, optional
        The name of its parameter, in place of "trend".
    """

    _kind = "trend"
    _default_prior = "Normal(0, 2 / the time spanned)"
    _time_power = 1

    def __init__(
        self,
        *,
        start: Any = None,
        by_state: bool | None = None,
        by_type: bool = False,
        name: str | None = None,
    ) -> None:
        self._define_part(by_state, name, by_type, start=plain_time(start, "The trend's start"))

    def _shape(self, axis: Axis) -> Line:
        start = self._arguments.get("start")
        origin = 0.0 if start is None else float(axis.times(start, "the trend's start")[0])
        return Line(origin, axis.end)


class Seasonal(Part):
    """A Fourier series: ``seasonal`` weighs the cosine and the sine of each harmonic in turn.

    For plain numbers the phase is 0 at time 0. For dates it follows the clock on the wall, through
    daylight saving, and is 0 at midnight, on Monday, and at the new year of 2001.

    Parameters
    ----------
    period : float, timedelta or str
        A duration such as "1 day", or a number in the events' unit. Dates need theirs stated then.
    harmonics : int
        More of them give sharper peaks.
    by_state, by_type, name
        As for ``Trend``.
    """

    _kind = "seasonal"

    def __init__(
        self,
        period: Any,
        harmonics: int = 1,
        *,
        by_state: bool | None = None,
        by_type: bool = False,
        name: str | None = None,
    ) -> None:
        duration(period, Scale("second"), "period")
        count = whole_number(harmonics, "harmonics", 1, MAX_WEIGHTS // 2)
        self._define_part(by_state, name, by_type, period=plain_length(period), harmonics=count)

    @property
    def _size(self) -> int:
        return 2 * int(self._arguments["harmonics"])

    @property
    def _labels(self) -> list[Any]:
        return [f"{wave} {k + 1}" for k in range(self._size // 2) for wave in ("cos", "sin")]

    def _shape(self, axis: Axis) -> Waves:
        if axis.scale.mixed_offsets:
            raise InputError(
                "The events have several UTC offsets, so the clock that a season follows is "
                "unknown. Read them with timezone (--timezone) set to their zone."
            )
        given = self._arguments["period"]
        if axis.scale.automatic and not str(given).strip()[-1].isalpha():
            raise InputError(
                f"The period {given} has no unit, and the events' unit ({axis.scale.unit}) was "
                "chosen to suit their spacing. Write it with its unit, as in Seasonal('24 hours'), "
                "or give the events a unit (--unit)."
            )
        return Waves(duration(given, axis.scale, "period"), self._size // 2, axis)


class Steps(Part):
    """A level that changes at each break. ``steps[k]`` holds from break k up to the next.

    Each is the logarithm of the ratio to the rate before the first break.

    Parameters
    ----------
    breaks : numbers or dates
        In increasing order.
    by_state, by_type, name
        As for ``Trend``.
    """

    _kind = "steps"
    _default_prior = "Normal(0, 2)"

    def __init__(
        self,
        breaks: Any,
        *,
        by_state: bool | None = None,
        by_type: bool = False,
        name: str | None = None,
    ) -> None:
        stamps = as_times(breaks, "breaks")
        if not 0 < len(stamps.values) <= MAX_WEIGHTS:
            raise InputError(f"Give from 1 to {MAX_WEIGHTS} breaks, not {len(stamps.values)}.")
        for row in np.flatnonzero(stamps.values[1:] <= stamps.values[:-1]):
            raise InputError(
                f"breaks[{row + 1}] is not later than the one before. Sort them, without repeats."
            )
        self._define_part(by_state, name, by_type, breaks=plain_times(stamps, "breaks"))

    @property
    def _size(self) -> int:
        return len(self._arguments["breaks"])

    def _shape(self, axis: Axis) -> Stairs:
        breaks = axis.times(self._arguments["breaks"], "breaks")
        axis.warn_of_spread_ties(breaks, self._arguments.get("name", "the steps"))
        return Stairs(breaks, axis.drift)
