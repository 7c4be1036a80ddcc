"""What a term is once it lies on an axis: some functions of time, to be weighted and added.

Each is smooth between its breaks, and takes its new value at a break.

term(t) = design(t) . weights

The likelihood knows a term only as a ``Shape``. It reads the ``design``, cuts its mesh at the
``breaks`` into cells that suit the ``width``, and scales the default prior by the ``spread``.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.terms.axis import Axis


class Shape(ABC):
    """Functions of time. ``spread`` is a large weight: the default prior's standard deviation."""

    spread: float = 1.0

    @abstractmethod
    def design(self, times: Floats) -> Floats:
        """The value of each function: (times, functions)."""

    def weighted(self, times: Floats, weights: Floats) -> Floats:
        """The sum of the functions under each row of weights: (times, rows)."""
        return self.design(times) @ weights.T

    def breaks(self, low: float, high: float) -> Floats:
        """At least the times from ``low`` to ``high`` at which it is not smooth."""
        return np.empty(0)

    @property
    def width(self) -> float | None:
        """About the longest time in which it changes little; None for a step function."""
        return None

    @property
    def unknown(self) -> Floats:
        """The start and end of each span in which it has no value: (spans, 2)."""
        return np.empty((0, 2))


@dataclass(frozen=True)
class Line(Shape):
    """The time since ``origin``, over windows that span ``length``."""

    origin: float
    length: float

    def design(self, times: Floats) -> Floats:
        return (times - self.origin)[:, None]

    @property
    def width(self) -> float:
        return self.length / 4 or np.inf

    @cached_property
    def spread(self) -> float:  # type: ignore[override]
        return 2 / self.length


@dataclass(frozen=True)
class Waves(Shape):
    """The cosine and the sine of each harmonic, in turn, of the time on the wall."""

    period: float
    harmonics: int
    axis: Axis

    def design(self, times: Floats) -> Floats:
        changes, shifts = self.axis.wall_clock(times.min(initial=0), times.max(initial=0))
        wall = times + (shifts % self.period)[np.searchsorted(changes, times, side="right")]
        angles = np.outer(2 * np.pi * wall / self.period, np.arange(1, self.harmonics + 1))
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        return waves.reshape(len(times), 2 * self.harmonics)

    def breaks(self, low: float, high: float) -> Floats:
        return self.axis.wall_clock(low, high)[0]

    @property
    def width(self) -> float:
        return self.period / (4 * self.harmonics)


@dataclass(frozen=True, eq=False)
class Stairs(Shape):
    """For each break, 1 from there to the next. A time within ``drift`` of a break is at it."""

    times: Floats
    drift: float = 0.0
    spread = 2.0

    def design(self, times: Floats) -> Floats:
        stair = np.searchsorted(self.times, times + self.drift, side="right")
        return np.asarray(stair[:, None] == np.arange(1, len(self.times) + 1), dtype=float)

    def breaks(self, low: float, high: float) -> Floats:
        return self.times


@dataclass(frozen=True, eq=False)
class Table(Shape):
    """Values at times, each held until the next or joined to it by a line. NaN is missing.

    A time within ``drift`` of a row is at it.
    """

    times: Floats
    values: Floats
    linear: bool
    spread: float
    drift: float = 0.0

    def design(self, times: Floats) -> Floats:
        # Only rounding, or the very end of a window, reaches a missing value's span.
        known = ~np.isnan(self.values)
        if self.linear:
            return np.interp(times, self.times[known], self.values[known])[:, None]
        row = np.searchsorted(self.times[known], times + self.drift, side="right") - 1
        return np.asarray(self.values[known][np.maximum(row, 0), None])

    def breaks(self, low: float, high: float) -> Floats:
        return self.times if self.linear else self.times[1:][np.diff(self.values) != 0]

    @property
    def width(self) -> float | None:
        return 2 * float(np.median(np.diff(self.times))) if self.linear else None

    @property
    def unknown(self) -> Floats:
        missing = np.isnan(self.values[:-1]) | (self.linear & np.isnan(self.values[1:]))
        turns = np.diff(np.r_[False, True, missing, True, False].astype(int))
        edges = np.r_[-np.inf, self.times, np.inf]
        return np.column_stack([edges[turns == 1], edges[turns == -1]])


@dataclass(frozen=True)
class Splines(Shape):
    """B-splines on equally spaced knots, constant beyond the outer ones."""

    start: float
    spacing: float
    knots: int
    degree: int

    @property
    def end(self) -> float:
        return self.start + self.spacing * (self.knots - 1)

    def design(self, times: Floats) -> Floats:
        return self.weighted(times, np.eye(self.knots + self.degree - 1))

    def weighted(self, times: Floats, weights: Floats) -> Floats:
        from scipy.interpolate import BSpline

        knots = np.arange(-self.degree, self.knots + self.degree, dtype=float)
        inside = np.clip((times - self.start) / self.spacing, 0, self.knots - 1)
        return np.asarray(BSpline.construct_fast(knots, weights.T.copy(), self.degree)(inside))

    def breaks(self, low: float, high: float) -> Floats:
        return self.start + self.spacing * np.arange(self.knots)

    @property
    def width(self) -> float:
        return self.spacing

    def longer(self, extra: int) -> "Splines":
        return replace(self, knots=self.knots + extra)
