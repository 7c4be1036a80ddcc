"""Observation windows laid end to end as one sequence of steps.

A step is a silent gap and whatever ends it: an event, or the end of a window. A window of
n events has n + 1 steps, so an empty window has one and nothing is padded. The conventions
of the likelihood are settled here, once, for Python and Stan alike:

- without ``start``, the first step has no length and its event has no rate factor;
- without ``end``, the closing step has no length;
- an event excites only strictly later times, so tied events do not excite each other;
- a window's history excites its steps, and has none of its own;
- after a death, the closing step has no length.

Of counts, a step is a bin. Of visits, it ends in one. Neither has a factor for a rate.

``Timeline.of`` builds the steps of any windows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Flags, Floats, Integers
from pystan_mm.data import Events, span_of

_SAMPLED_EVENTS = 20_000


class History(NamedTuple):
    """For each event before a window: that window, its age at the start, its marks and type."""

    window: Integers = np.empty(0, dtype=np.int64)
    age: Floats = np.empty(0)
    sizes: Floats = np.empty((0, 0))
    types: Integers | None = None


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps of one or more windows.

    Attributes
    ----------
    gap
        The length of each step's silence.
    closes
        Whether the step ends a window. Every other step ends in an event.
    counted
        Whether the step ends in an event whose rate is a factor of the likelihood.
    spans : (steps, 2)
        Where each step begins and ends on a common axis. Only rates that vary in time need it.
    sizes : (steps, marks)
        The marks that scale the excitation, less their references; 0 at a step without an event.
    types
        The position of each event's type among the labels, likewise.
    counts
        Of bins: the number of events in each step, NaN where it was not observed.
    dies
        In a model with death: whether the step ends in one whose rate is a factor.
    """

    gap: Floats
    closes: Flags
    counted: Flags
    spans: Floats | None = None
    sizes: Floats | None = None
    history: History = History()  # noqa: RUF009
    types: Integers | None = None
    counts: Floats | None = None
    dies: Flags | None = None
    visits: bool = False

    @classmethod
    def of(cls, windows: Sequence[Events], offsets: Sequence[float] | None = None) -> "Timeline":
        """Lay the windows end to end. ``offsets`` takes each one's times to the common axis."""
        closing = np.cumsum([len(events) + 1 for events in windows]) - 1
        gap = np.zeros(closing[-1] + 1)
        closes = np.zeros(len(gap), dtype=bool)
        closes[closing] = True
        counted = ~closes
        for events, last in zip(windows, closing, strict=True):
            times, first = events.times, last - len(events)
            start = times[0] if events.start is None else events.start
            if len(times):
                gap[first] = times[0] - start
                gap[first + 1 : last] = times[1:] - times[:-1]
                counted[first] = events.start is not None
            if events.end is not None:
                gap[last] = events.end - (times[-1] if len(times) else start)
        ages = [
            np.empty(0) if each.history is None else span_of(each)[0] - each.history.times
            for each in windows
        ]
        owners = np.repeat(np.arange(len(ages)), list(map(len, ages)))
        history = History(owners, np.concatenate(ages), np.empty((len(owners), 0)))
        if offsets is None:
            return cls(gap, closes, counted, history=history)
        edges = [
            np.insert(span_of(events), 1, events.times) + offset
            for events, offset in zip(windows, offsets, strict=True)
        ]
        spans = np.concatenate([np.column_stack([each[:-1], each[1:]]) for each in edges])
        return cls(gap, closes, counted, spans, history=history)

    def with_sizes(self, of_events: Floats, of_history: Floats) -> "Timeline":
        sizes = np.zeros((len(self.gap), of_events.shape[1]))
        sizes[~self.closes] = of_events
        return replace(self, sizes=sizes, history=self.history._replace(sizes=of_history))

    def with_types(self, of_events: Integers, of_history: Integers) -> "Timeline":
        types = np.zeros(len(self.gap), dtype=np.int64)
        types[~self.closes] = of_events
        return replace(self, types=types, history=self.history._replace(types=of_history))

    def with_deaths(self, of_events: Flags) -> "Timeline":
        dies = np.zeros(len(self.gap), dtype=bool)
        dies[~self.closes] = of_events
        after = np.roll(dies, 1)
        spans = self.spans
        if spans is not None:
            spans = np.where(after[:, None], spans[:, :1], spans)
        ends = {"counted": self.counted & ~dies, "dies": dies & self.counted}
        return replace(self, gap=self.gap * ~after, spans=spans, **ends)  # type: ignore[arg-type]

    def own(self, values: Floats) -> Floats:
        """From values of each state and type, at each step or at all: those of the step's type."""
        if self.types is None:
            return values[..., 0]
        every = np.broadcast_to(values, (len(self.gap), *values.shape[-2:]))
        return np.asarray(every[np.arange(len(self.gap)), :, self.types])

    def part(self, kept: Flags) -> "Timeline":
        """The ``kept`` steps, which begin their windows. Every window stays, and closes where
        it is cut, so one that has no kept step is left without length.
        """
        steps = kept | self.closes
        spans = None
        if self.spans is not None:
            reached = np.maximum.accumulate(np.where(kept | self.opens, np.arange(len(kept)), 0))
            now = np.where(kept[reached], self.spans[reached, 1], self.spans[reached, 0])
            spans = np.where(kept[:, None], self.spans, now[:, None])[steps]
        columns = (self.gap * kept)[steps], self.closes[steps], self.counted[steps]
        sizes = None if self.sizes is None else self.sizes[steps]
        types = None if self.types is None else self.types[steps]
        counts = None if self.counts is None else np.where(kept, self.counts, 0)[steps]
        dies = None if self.dies is None else self.dies[steps]
        return Timeline(*columns, spans, sizes, self.history, types, counts, dies, self.visits)

    @cached_property
    def window_spans(self) -> Floats:
        """Where each window begins and ends on the common axis: (windows, 2)."""
        assert self.spans is not None
        return np.column_stack([self.spans[self.opens, 0], self.spans[self.closes, 1]])

    def sampled_times(self) -> tuple[Floats, int]:
        """An even sample of the counted events' times on the axis, and how many each stands for."""
        assert self.spans is not None
        if self.counts is not None:
            totals = np.nancumsum(self.counts)
            stride = int(totals[-1]) // _SAMPLED_EVENTS + 1
            bins = np.searchsorted(totals, np.arange(0, totals[-1], stride), side="right")
            return self.spans[bins].mean(axis=1), stride
        times = self.spans[(self.gap > 0) if self.visits else self.counted, 1]
        stride = len(times) // _SAMPLED_EVENTS + 1
        return times[::stride], stride

    @cached_property
    def opens(self) -> Flags:
        """Whether the step is the first of its window."""
        return np.roll(self.closes, 1)

    @cached_property
    def jump(self) -> Floats:
        """How many events begin to excite at the start of each step."""
        # Tied events wait for the next step that has a length, and then jump together.
        moving = np.flatnonzero((self.gap > 0) | self.opens)
        jump = np.zeros(len(self.gap))
        jump[moving[1:]] = np.diff(moving)
        jump[self.opens] = 0
        return jump

    @cached_property
    def event_sizes(self) -> Floats:
        """The ``sizes`` of all the events, with those of the history last."""
        if self.sizes is None:
            return np.empty((0, 0))
        return np.vstack([self.sizes[~self.closes], self.history.sizes])

    def arrivals(self, gains: Floats) -> Floats:
        """As ``jump``, where the event that ends each step counts by its row of ``gains``."""
        arrivals, is_moving = np.empty(gains.shape), (self.gap > 0) | self.opens
        arrivals[1:], arrivals[:1] = gains[:-1], 0
        if len(tied := np.flatnonzero(~is_moving)):
            # What arrives at a step without length waits for the next step that has one.
            firsts = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
            nexts = tied[np.append(firsts[1:], len(tied)) - 1] + 1
            inside = nexts < len(gains)
            arrivals[nexts[inside]] += np.add.reduceat(arrivals[tied], firsts, axis=0)[inside]
            arrivals[tied] = 0
        arrivals[self.opens] = 0
        return arrivals

    def inherited(self, gains: Floats, decay: Floats) -> Floats:
        """What each window's history has left of its (events, decays) gains: (windows, decays)."""
        left = np.zeros((int(self.closes.sum()), len(decay)))
        np.add.at(left, self.history.window, gains * np.exp(-np.outer(self.history.age, decay)))
        return left

    @cached_property
    def age(self) -> Floats:
        """At each step's start, the time since the latest event that excites it; or infinity."""
        first = np.full(int(self.closes.sum()), np.inf)
        np.minimum.at(first, self.history.window, self.history.age)
        age, steps = np.zeros(len(self.gap)), np.arange(len(self.gap))
        age[self.opens] = first
        moving = np.maximum.accumulate(np.where((self.gap > 0) | self.opens, steps, 0))
        return np.where(moving == steps, age, (age + self.gap)[moving])

    @cached_property
    def reach(self) -> float:
        """At least the age of any event at any time that it excites, and above 0."""
        lengths = np.add.reduceat(self.gap, np.flatnonzero(self.opens))
        return float(lengths.max() + self.history.age.max(initial=0)) or 1.0

    @cached_property
    def held(self) -> Floats:
        """The time between the last two jumps, at the step before each jump; 0 elsewhere.

        That is the step's own gap, except among tied events.
        """
        moving = np.flatnonzero((self.gap > 0) | self.opens)
        held = np.zeros(len(self.gap))
        held[moving[1:] - 1] = self.gap[moving[:-1]]
        return held

    @cached_property
    def window_steps(self) -> Integers:
        """The number of steps in each window."""
        return np.diff(np.flatnonzero(self.closes), prepend=-1)

    @property
    def duration(self) -> float:
        """The time observed, over all windows."""
        return float(self.gap.sum())

    @property
    def mean_rate(self) -> float:
        """Events per unit of time, as if there were one where there are none."""
        if self.counts is not None:
            observed = self.gap[~np.isnan(self.counts)].sum()
            return max(float(np.nansum(self.counts)), 1) / (observed or self.duration)
        if self.visits:
            return self.pace
        return max(int(self.counted.sum()), 1) / self.duration

    @property
    def pace(self) -> float:
        """How often the hidden state shows: the rate of the events, or of fewer bins or visits."""
        if self.counts is None and not self.visits:
            return self.mean_rate
        steps = max(int(np.count_nonzero(self.gap[~self.closes])), 1) / self.duration
        return steps if self.visits else min(steps, self.mean_rate)
