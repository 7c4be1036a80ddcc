"""The events of one observation window.

The window is part of the data. With a `start`, the silence before the first event counts;
without one, the likelihood is conditional on the first event. With an `end`, the silence after
the last event counts; without one, the window closes at that event. Events before the start may be
kept as its history: they excite what follows, and are neither modelled nor counted.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Array, Floats, Frozen, InputError
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.mark_columns import (
    MarkColumns,
    as_mark_columns,
    joined_streams,
    rows_by_type,
    same_marks,
)
from pystan_mm.data.scale import Scale, as_bound, choose_scale
from pystan_mm.data.schema import Schema
from pystan_mm.data.stamps import as_stamps
from pystan_mm.data.ticks import Stamps
from pystan_mm.data.ties import check_policy, estimate_resolution, spread


@dataclass(frozen=True, eq=False)
class Contents:
    """What an `Events` or a `Series` holds, open to the code that builds, converts and stores one.

    `last_stamp` is the last event's time as it was given, where spreading ties moved it later.
    `history` holds any events before `start`, as a window that ends there. Where it is `binned`,
    the times are the ends of bins, and the one mark is their counts.
    """

    times: Floats
    start: float | None
    end: float | None
    marks: MarkColumns
    scale: Scale
    n_ties: int = 0
    resolution: float | None = None
    last_stamp: float | None = None
    schema: Schema | None = None
    history: "Contents | None" = None
    binned: bool = False


class Timed(Frozen):
    """What `Events` and `Series` share: sorted times on a scale, with columns beside them."""

    __slots__ = ("_contents",)
    _contents: Contents

    def _hold(self, contents: Contents) -> Self:
        for array in (contents.times, *contents.marks.values()):
            array.flags.writeable = False
        object.__setattr__(self, "_contents", contents)
        return self

    @property
    def times(self) -> Floats:
        """The sorted times, read-only. Dates are floats in `unit` since `origin`."""
        return self._contents.times

    @property
    def unit(self) -> str | None:
        """The unit of `times`, where it is known."""
        return self._contents.scale.unit

    @property
    def origin(self) -> Any:
        """The pandas Timestamp at time zero, or None where the times were not dates."""
        return self._contents.scale.origin

    def clock(self, times: ArrayLike) -> Any:
        """Show times on this scale as the user gave them: dates in their zone, or numbers.

        Examples
        --------
        >>> events = Events(["2024-03-01 06:00", "2024-03-02 12:00"], unit="hour")
        >>> events.clock(1.5)
        Timestamp('2024-03-01 07:30:00')
        """
        return self._contents.scale.clock(times)

    def __len__(self) -> int:
        return self.times.size

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self._contents

    __setstate__ = _hold


class Events(Timed):
    """Event times in one observation window, with their marks. Immutable.

    Parameters
    ----------
    times : list, array, or pandas or polars column
        Numbers, dates or durations, in any order. Numbers are kept as they are; dates become
        floats in `unit` since `origin`. A dict holds the times of each type by its label.
    start, end : number, date or duration, optional
        The observation window, in the same kind of time. Events may fall on either bound.
    marks : array, dict of arrays or data frame, optional
        Numbers or text for each event, with NaN or None where missing.
    ties : {"spread", "keep", "drop", "error"}
        What to do with events at the same time. "spread" spaces them evenly within the clock's
        resolution and "drop" keeps the first; both warn.
    unit : str, optional
        The unit that dates and durations are counted in; a readable one by default. For plain
        numbers it only names the unit that they are already in.
    resolution : float, optional
        The clock's tick in `unit`, for spreading ties. Estimated from the gaps by default.
    history : bool
        Keep the events before `start` as the window's `history`, where they would be an error.
    types : str, optional
        The mark that holds the events' types; for a dict of times, the name that it gets in place
        of "type". `ties` then applies within each type, and events of different types may share
        an instant.

    Examples
    --------
    >>> events = Events([3.0, 1.0, 2.5], start=0, end=10, marks=["c", "a", "b"])
    >>> events.times.tolist(), events.marks.tolist()
    ([1.0, 2.5, 3.0], ['a', 'b', 'c'])
    >>> Events(["2024-03-01 06:00", "2024-03-02 12:00"], start="2024-03-01", unit="day").times
    array([0.25, 1.5 ])
    >>> Events({"buy": [1, 4], "sell": [1, 2]}, types="side").marks.tolist()
    ['buy', 'sell', 'sell', 'buy']
    """

    __slots__ = ()
    _called = "Events"

    def __init__(
        self,
        times: Any,
        start: Any = None,
        end: Any = None,
        marks: Any = None,
        ties: str = "spread",
        *,
        unit: str | None = None,
        resolution: float | None = None,
        history: bool = False,
        types: str | None = None,
    ) -> None:
        check_policy(ties, resolution)
        if isinstance(times, Mapping):
            types = types or "type"
            times, marks = joined_streams(times, marks, types)
        stamps = as_stamps(times)
        if not stamps.values.size and stamps.kind == "number":
            stamps = _empty_like(start)
        bounds = [
            None if value is None else as_bound(value, name, stamps)
            for name, value in (("start", start), ("end", end))
        ]
        size = stamps.values.size
        scale = choose_scale([stamps, *(b for b in bounds if b is not None)], size, unit)
        first, last = (None if b is None else float(scale.place(b)[0]) for b in bounds)
        placed = scale.place(stamps) if size else np.empty(0)
        contents = Contents(placed, first, last, as_mark_columns(marks, size), scale)
        contents = in_order(contents, lambda row: f"times[{row}]", history)
        self._hold(settle_ties([contents], ties, resolution, types)[0])

    @property
    def start(self) -> float | None:
        """The window's start on the scale of `times`, or None to condition on the first event."""
        return self._contents.start

    @property
    def end(self) -> float | None:
        """The window's end on the scale of `times`, or None to end at the last event."""
        return self._contents.end

    @property
    def history(self) -> "Events | None":
        """Any events before `start`. They excite, but are neither modelled nor counted."""
        return from_contents(self._contents.history) if self._contents.history else None

    @property
    def marks(self) -> Array | Mapping[str, Array] | None:
        """None, the array of the only mark, or a mapping from name to array for several."""
        columns = self._contents.marks
        return MappingProxyType(columns) if len(columns) > 1 else next(iter(columns.values()), None)

    @property
    def mark_columns(self) -> Mapping[str, Array]:
        """The marks as a mapping from name to array, however many there are."""
        return MappingProxyType(self._contents.marks)

    @property
    def n_ties(self) -> int:
        """The number of events given, less the number of distinct times among them."""
        return self._contents.n_ties

    @property
    def resolution(self) -> float | None:
        """The tick within which ties were spread, or None where none were."""
        return self._contents.resolution

    def binned(self, width: Any = None) -> Any:
        """The events as `Counts` in bins of one width, without their marks or history.

        A time stamp stands for the tick that begins at it, as a date does for its day, and ties
        that were spread go back to their stamps. Without `start` and `end`, the bins are the whole
        ones that hold the events.

        Parameters
        ----------
        width : float, timedelta or str, optional
            A number in `unit`, or a duration such as "6 hours". By default it is the stamps' tick.

        Examples
        --------
        >>> Events([1, 1, 2, 5], ties="keep").binned().counts.tolist()
        [2.0, 1.0, 0.0, 0.0, 1.0]
        """
        return from_contents(_counts_class()._from_events(self._contents, width))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Events) or other._contents.binned != self._contents.binned:
            return NotImplemented
        ours, theirs = self._contents.scale, other._contents.scale
        return (
            (self.start, self.end, self.unit) == (other.start, other.end, other.unit)
            and self.origin == other.origin
            and (ours.zone, ours.mixed_offsets) == (theirs.zone, theirs.mixed_offsets)
            and np.array_equal(self.times, other.times)
            and same_marks(self.mark_columns, other.mark_columns)
            and self.history == other.history
        )

    def __hash__(self) -> int:
        return hash((len(self), self.start, self.end, self.unit, *self.times[:8].tolist()))

    def __repr__(self) -> str:
        show = self._contents.scale.show
        parts = [f"{len(self)} event{'' if len(self) == 1 else 's'}"]
        if len(self):
            parts[0] += f" from {show(self.times[0])} to {show(self.times[-1])}"
        for name, bound in (("start", self.start), ("end", self.end)):
            if bound is not None:
                parts.append(f"{name}={show(bound)}")
        if (history := self.history) is not None:
            parts.append(f"{len(history)} more as history")
        if self.unit:
            parts.append(f"unit={self.unit!r}")
        if self.mark_columns:
            parts.append(f"marks={list(self.mark_columns)}")
        return f"Events({', '.join(parts)})"


def _empty_like(bound: Any) -> Stamps:
    """No times, of the kind that a window's bound is."""
    if isinstance(bound, (str, dt.date, dt.timedelta, np.datetime64, np.timedelta64)):
        like = as_stamps([bound])
        return Stamps(like.values[:0], like.zone)
    return Stamps(np.empty(0))


def from_contents(contents: Contents) -> Events:
    """Wrap contents that are already checked and sorted."""
    kind: type[Events] = _counts_class() if contents.binned else Events
    return object.__new__(kind)._hold(contents)


def _counts_class() -> Any:
    """`Counts` is built on this module, which therefore cannot import it."""
    return next(kind for kind in Events.__subclasses__() if kind._called == "Counts")


def contents_of(events: Timed) -> Contents:
    """The inverse of `from_contents`."""
    return events._contents


def scale_of(events: Timed) -> Scale:
    return events._contents.scale


def span_of(events: Events) -> tuple[float, float]:
    """The time observed: from ``start`` or the first event, to ``end`` or the last."""
    start = events.times[0] if events.start is None else events.start
    return float(start), float(events.times[-1] if events.end is None else events.end)


def _take(contents: Contents, rows: Array) -> Contents:
    marks = {name: column[rows] for name, column in contents.marks.items()}
    return replace(contents, times=contents.times[rows], marks=marks)


def unfolded(windows: Sequence[Contents]) -> list[Contents]:
    """The windows, and then their histories as windows of their own."""
    histories = [window.history for window in windows if window.history]
    return [*(replace(w, history=None) if w.history else w for w in windows), *histories]


def folded(parts: Sequence[Contents], with_history: Sequence[int]) -> list[Contents]:
    """The inverse of `unfolded`, given the positions of the windows that have a history."""
    windows = list(parts[: len(parts) - len(with_history)])
    for position, history in zip(with_history, parts[len(windows) :], strict=True):
        windows[position] = replace(windows[position], history=history)
    return windows


def with_history(windows: Sequence[Contents]) -> list[int]:
    return [position for position, window in enumerate(windows) if window.history]


def in_order(contents: Contents, locate: Callable[[int], str], history: bool = False) -> Contents:
    """Check the events against their window and sort them. `locate` names a row in a message."""
    times, start, end, show = contents.times, contents.start, contents.end, contents.scale.show
    if not isinstance(history, bool | np.bool_):
        raise InputError(
            "history must be True or False. Give the earlier events among the others, and say "
            "with start where they end."
        )
    if history and start is None:
        raise InputError("The history is the events before start, so give start (--start) too.")
    if history and (earlier := np.less(times, start or 0.0)).any():
        rows = np.flatnonzero(~earlier)
        before = replace(_take(contents, earlier), start=None, end=start)
        window = in_order(_take(contents, rows), lambda row: locate(int(rows[row])))
        return replace(window, history=in_order(before, locate))
    if start is not None and end is not None and end <= start:
        raise InputError(f"end ({show(end)}) must be later than start ({show(start)}).")
    if not times.size and (start is None or end is None):
        raise InputError("There are no events. A window without events needs both start and end.")
    for name, bound, beyond in (("start", start, np.less), ("end", end, np.greater)):
        if bound is not None and (outside := beyond(times, bound)).any():
            row = int(outside.argmax())
            raise InputError(
                f"The event at {show(times[row])} ({locate(row)}) is outside the window, "
                f"{'before' if name == 'start' else 'after'} {name} = {show(bound)} "
                f"({outside.sum()} of {times.size} events are). Move {name}, or leave those "
                "events out (with where, when reading a file)."
                + " To let them excite, set history=True (--history)."
                * (name == "start")
            )
    if (times[1:] < times[:-1]).any():
        return _take(contents, np.argsort(times, kind="stable"))
    return contents


def settle_ties(
    windows: Sequence[Contents], ties: str, resolution: float | None, types: str | None = None
) -> list[Contents]:
    """Apply a tie policy to sorted windows that share a clock, with one warning for all.

    Where a mark holds the `types`, only the events of one type tie with each other.
    """
    if positions := with_history(windows):
        return folded(settle_ties(unfolded(windows), ties, resolution, types), positions)
    if types is not None:
        return _settled_by_type(windows, ties, resolution, types)
    repeats = [window.times[1:] == window.times[:-1] for window in windows]
    n_ties = sum(int(np.count_nonzero(repeat)) for repeat in repeats)
    if not n_ties:
        return list(windows)
    if ties == "spread" and resolution is None:
        resolution = _shared_resolution(windows)
    settled = []
    for window, repeat in zip(windows, repeats, strict=True):
        window = replace(window, n_ties=int(repeat.sum()))
        if window.n_ties and ties == "error":
            raise InputError(
                f"{n_ties} events are tied with the event before them, the first at "
                f"{window.scale.show(window.times[repeat.argmax()])}. Correct them, or set ties "
                "to 'spread', 'keep' or 'drop'."
            )
        if window.n_ties and ties == "drop":
            window = _take(window, np.append(True, ~repeat))
        if window.n_ties and ties == "spread" and resolution is not None:
            times = spread(window.times, resolution, window.start, window.end)
            last = float(window.times[-1]) if times[-1] > window.times[-1] else None
            window = replace(window, times=times, resolution=float(resolution), last_stamp=last)
        settled.append(window)
    n_events = sum(window.times.size for window in windows)
    found = f"{n_ties} of {n_events} events are tied with the event before them"
    if ties == "drop":
        warn_of_data(f"{found} and were dropped; the first event at each time was kept.")
    if ties == "spread":
        tick = f"{resolution:.6g} {windows[0].scale.unit or ''}".strip()
        warn_of_data(
            f"{found}. They were spread evenly within the clock's resolution, {tick}. Set "
            "resolution if the clock's tick is another, or set ties to 'keep', 'drop' or 'error'."
        )
    return settled


def _settled_by_type(
    windows: Sequence[Contents], ties: str, resolution: float | None, types: str
) -> list[Contents]:
    streams = [
        [_take(w, rows) for rows in rows_by_type(w.marks, types, w.times.size)] for w in windows
    ]
    every = [stream for own in streams for stream in own]
    if all(np.diff(stream.times).all() for stream in every):
        return list(windows)
    if ties == "spread" and resolution is None:
        resolution = _shared_resolution(windows)
    settled, merged = iter(settle_ties(every, ties, resolution)), []
    for window, own in zip(windows, streams, strict=True):
        parts = [next(settled) for _ in own]
        times = np.concatenate([part.times for part in parts])
        marks = {
            name: np.concatenate([part.marks[name] for part in parts]) for name in window.marks
        }
        n_ties = sum(part.n_ties for part in parts)
        tick = max((part.resolution for part in parts if part.resolution), default=None)
        last = float(window.times[-1]) if tick and times.max() > window.times[-1] else None
        whole = replace(
            window, times=times, marks=marks, n_ties=n_ties, resolution=tick, last_stamp=last
        )
        merged.append(_take(whole, np.argsort(times, kind="stable")))
    return merged


def _shared_resolution(windows: Sequence[Contents]) -> float:
    resolution = estimate_resolution([window.times for window in windows])
    if resolution is None:
        resolution = estimate_resolution(
            [np.array([t for t in (w.start, *w.times, w.end) if t is not None]) for w in windows]
        )
    if resolution is None:
        raise InputError(
            "All the events are at one time, so the clock's resolution is unknown. Check that "
            "these are the event times; then set resolution, or set ties to 'keep' or 'drop'."
        )
    return resolution
