"""The data as the steps that every filter takes.

A step is a gap and what is seen at its end. A Cox process or an SDE needs short steps, so longer
gaps are divided evenly by steps at which nothing is seen. A Cox process's cumulative hazard is then
taken by the trapezoidal rule:

    integral of the rate = sum over k of rate[k] (gap[k] + gap[k + 1]) / 2

``steps_of`` gives the steps of a series or of events, and ``divided`` those of any further times.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import Flags, Floats, InputError, Integers
from pystan_mm.core.marks import DOMAINS
from pystan_mm.data import Counts, Events, Scale, Schema, Series, contents_of, scale_of
from pystan_mm.pomp.structure.composition import Composition

Observed = Series | Events
_MOST_NUMBERS = 50_000_000


@dataclass(frozen=True, eq=False)
class FilterSteps:
    """``rows`` are the steps at the given times; the others only divide gaps."""

    composition: Composition
    scale: Scale
    times: Floats
    gaps: Floats
    values: Floats
    rows: Integers

    @property
    def span(self) -> float:
        return float(self.times[-1] - self.times[0])

    @cached_property
    def design(self) -> Floats:
        return self.composition.design(self.times, self.scale)

    @cached_property
    def seen(self) -> Flags:
        return ~np.isnan(self.values)

    @cached_property
    def exposure(self) -> Floats:
        """Each step's weight in the trapezoidal rule."""
        return np.asarray((self.gaps + np.append(self.gaps[1:], 0)) / 2)

    @property
    def shown(self) -> Integers:
        """The steps that tables show: all for a Cox process, whose rate matters between events."""
        return np.arange(len(self.gaps)) if self.composition.is_cox else self.rows

    def contributions(self, path: Floats) -> Floats:
        """What each part adds to the signal at each step, given the states there."""
        starts = [rows.start for rows in self.composition.rows]
        return np.add.reduceat(path * self.design, starts, axis=-1)

    def refuse_impossible(self) -> None:
        law = self.composition.observation
        if (bad := self.seen & ~DOMAINS[law.domain](np.nan_to_num(self.values))).any():
            first = int(bad.argmax())
            raise InputError(
                f"The value {self.values[first]:g} at {self.scale.show(self.times[first])} is "
                f"impossible: {self.composition.family} observations are {law.domain} "
                f"({bad.sum()} of {self.seen.sum()} are not). Correct them, make them missing, "
                "or use another observation model."
            )


def schema_of(data: Observed) -> Schema | None:
    return contents_of(data).schema


def divided(
    composition: Composition, scale: Scale, times: Floats, values: Floats, since: float
) -> FilterSteps:
    """The steps from ``since`` through sorted ``times``."""
    gaps = times - np.concatenate(([since], times[:-1]))
    if composition.longest_step == np.inf:
        return FilterSteps(composition, scale, times, gaps, values, np.arange(len(times)))
    pieces = np.maximum(np.ceil(gaps / composition.longest_step - 1e-9), 1)
    if pieces.sum() > (most := _MOST_NUMBERS // (composition.size + 4)):
        raise InputError(
            f"With step={composition.longest_step:g}, the time from {scale.show(since)} to "
            f"{scale.show(times[-1])} takes {pieces.sum():.3g} steps, and the limit is {most:,}. "
            "Check that step is in the data's unit, or raise it."
        )
    counts = pieces.astype(np.int64)
    rows, lengths = np.cumsum(counts) - 1, np.repeat(gaps / counts, counts)
    left = np.repeat(rows, counts) - np.arange(len(lengths))
    seen = np.full(len(lengths), 0.0 if composition.is_cox else np.nan)
    seen[rows] = values
    ends = np.repeat(times, counts) - left * lengths
    return FilterSteps(composition, scale, ends, lengths, seen, rows)


def check_scale(composition: Composition, scale: Scale) -> None:
    has_period = any(isinstance(part.period, float) for part in composition.parts)
    if scale.automatic and (has_period or composition.longest_step < np.inf):
        raise InputError(
            "This model has a period or a step, but the times were given no unit to count it in. "
            "Set unit (--unit) where the data are built or read, such as unit='hour' for a daily "
            "period of 24. A period may also be written as '1 day'."
        )
    if scale.mixed_offsets and any(part.period for part in composition.parts):
        raise InputError(
            "The times have several UTC offsets, so the clock that a season follows is unknown. "
            "Read them with timezone (--timezone) set to their zone, or convert them to it."
        )


def check_kind(composition: Composition, data: Any) -> None:
    if composition.is_cox and (not isinstance(data, Events) or isinstance(data, Counts)):
        raise InputError(
            f"A Cox process takes the event times of one window as mm.Events, not a "
            f"{kind_name(data)}. For counts at given times, use pomp.Poisson."
        )
    if not composition.is_cox and not isinstance(data, Series):
        cure = "For event times, use pomp.Cox."
        cure = cure if isinstance(data, Events) else "Build one with mm.Series(times, values)."
        raise InputError(f"This model takes one mm.Series, not a {kind_name(data)}. {cure}")


def kind_name(data: Any) -> str:
    package = type(data).__module__.partition(".")[0]
    return f"{package} " * (package in ("pandas", "polars")) + type(data).__name__


def steps_of(composition: Composition, data: Any) -> FilterSteps:
    """The steps of a series, or of a window of events from its start to its end."""
    check_kind(composition, data)
    scale, times = scale_of(data), np.array(data.times)
    check_scale(composition, scale)
    if isinstance(data, Series):
        return divided(composition, scale, times, np.array(data.values), times[0])
    before, after = ([] if bound is None else [bound] for bound in (data.start, data.end))
    values = np.concatenate([np.zeros(len(before)), np.ones(len(times)), np.zeros(len(after))])
    values[0] = 0  # without a start, the first event only opens the window
    times = np.concatenate([before, times, after])
    return divided(composition, scale, times, values, times[0])
