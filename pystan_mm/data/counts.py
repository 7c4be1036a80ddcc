"""Counts of events in bins of time, where the exact times are unknown.

The bins of a window lie end to end. Time that no bin covers becomes a bin whose count is missing,
so a model still follows its hidden state through it. Inside, the ends of the bins are held as the
times, and the counts as their one mark, so that windows, groups and files need nothing new.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, pd
from pystan_mm.data.events import Contents, Events
from pystan_mm.data.mark_columns import as_mark_columns
from pystan_mm.data.placing import duration
from pystan_mm.data.scale import Scale, choose_scale
from pystan_mm.data.stamps import as_stamps
from pystan_mm.data.ties import estimate_resolution

MAX_BINS = 10_000_000
_MAX_COUNT = 1e9
# Edges that differ by less than this share of a bin differ only in how they were written.
_SLACK = 1e-6


class Counts(Events):
    """The number of events in each bin of one observation window. Immutable.

    ``Poisson``, ``MMPP`` and ``Hawkes`` take it wherever they take ``Events``.

    Parameters
    ----------
    counts : list, array, or pandas or polars column
        Whole numbers, with NaN or None for a bin that was not observed.
    edges : list or array
        Numbers, dates or durations: one more than there are counts, or a pair (start, end) for
        each count. Any time between such pairs was not observed.
    unit : str, optional
        As for `Events`.

    Examples
    --------
    >>> counts = Counts([3, 0, 5], [(0, 1), (1, 2), (4, 6)])
    >>> counts.counts.tolist(), counts.edges.tolist()
    ([3.0, 0.0, nan, 5.0], [0.0, 1.0, 2.0, 4.0, 6.0])
    """

    __slots__ = ()
    _called = "Counts"

    def __init__(self, counts: Any, edges: Any, *, unit: str | None = None) -> None:
        if np.ndim(counts) != 1 or not (size := len(counts)):
            raise InputError("counts must be a list or an array with a number for each bin.")
        if (is_paired := np.ndim(edges) == 2) and np.shape(edges) == (size, 2):
            edges = [edge for pair in np.array(edges, dtype=object) for edge in pair]
        elif np.shape(edges) != (size + 1,):
            raise InputError(
                f"There are {size:,} counts, so edges must be {size + 1:,} times, or {size:,} "
                f"pairs (start, end). It has the shape {np.shape(edges)}."
            )
        stamps = as_stamps(edges)
        scale = choose_scale([stamps], size, unit)
        placed = scale.place(stamps)
        bounds = (placed[::2], placed[1::2]) if is_paired else (placed[:-1], placed[1:])
        (values,) = as_mark_columns({"count": counts}, size).values()
        self._hold(in_bins(values, *bounds, scale, lambda row: f"row {row}, counting from 0"))

    @property
    def counts(self) -> Floats:
        """The count of each bin, read-only. It is NaN where the bin was not observed."""
        return self._contents.marks["count"]

    @property
    def edges(self) -> Floats:
        """The start of the first bin, and then the end of each, which are also the `times`."""
        return np.append(self.start or 0.0, self.times)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each bin, with its ``start``, ``end`` and ``count``."""
        start, end = self.clock(self.edges[:-1]), self.clock(self.times)
        return pd.DataFrame({"start": start, "end": end, "count": pd.array(self.counts, "Int64")})

    @staticmethod
    def _from_events(events: Contents, width: Any) -> Contents:
        return _binned(events, width)

    def __repr__(self) -> str:
        show, missing = self._contents.scale.show, int(np.isnan(self.counts).sum())
        parts = [
            f"{np.nansum(self.counts):.0f} events in {len(self)} bin{'s' * (len(self) > 1)} from "
            f"{show(self.edges[0])} to {show(self.edges[-1])}",
            *[f"{missing} not observed"] * bool(missing),
            *[f"unit={self.unit!r}"] * bool(self.unit),
        ]
        return f"Counts({', '.join(parts)})"


def in_bins(
    counts: Any, starts: Floats, ends: Floats, scale: Scale, locate: Callable[[int], str]
) -> Contents:
    """Check the bins and sort them. Any time between them was not observed."""
    show = scale.show
    if counts.dtype == object:
        given = [row for row, cell in enumerate(counts) if cell is not None]
        text = next((row for row in given if not counts[row].isdecimal()), given[0])
        raise InputError(f"A count must be a number, not {counts[text]!r} ({locate(text)}).")
    for row in np.flatnonzero((counts < 0) | (counts % 1 > 0) | (counts > _MAX_COUNT)):
        raise InputError(
            f"A count must be a whole number from 0 to {_MAX_COUNT:,.0f}, not {counts[row]:.10g} "
            f"({locate(int(row))}). Correct it, or make it missing if that bin was not observed. "
            "For rates or other measured values, see pystan_mm.pomp."
        )
    for row in np.flatnonzero(ends <= starts):
        raise InputError(
            f"A bin must end after it starts, and one runs from {show(starts[row])} to "
            f"{show(ends[row])} ({locate(int(row))}). Correct it."
        )
    order = np.argsort(starts, kind="stable")
    counts, starts, ends = counts[order], starts[order], ends[order]
    widths, apart = ends - starts, starts[1:] - ends[:-1]
    slack = _SLACK * np.minimum(widths[1:], widths[:-1]) + 4 * np.spacing(np.abs(ends[:-1]))
    for row in np.flatnonzero(apart < -slack):
        raise InputError(
            f"The bin from {show(starts[row + 1])} ({locate(order[row + 1])}) overlaps the one "
            f"from {show(starts[row])} to {show(ends[row])} ({locate(order[row])}). Correct "
            "them, add them up, or give each sequence a window of its own (group, --group)."
        )
    gaps = np.flatnonzero(apart > slack) + 1
    counts, ends = np.insert(counts, gaps, np.nan), np.insert(ends, gaps, starts[gaps])
    return Contents(ends, float(starts[0]), float(ends[-1]), {"count": counts}, scale, binned=True)


def regular_edges(start: float, end: float, width: float) -> Floats:
    """Edges at every ``width`` from the start. The last bin may be shorter."""
    if (count := np.ceil((end - start) / width - _SLACK)) > MAX_BINS:
        raise InputError(
            f"Bins of {width:.6g} would number {count:,.0f}, and the limit is {MAX_BINS:,}. Give "
            "a larger width."
        )
    return np.append(start + width * np.arange(max(count, 1)), end)


def counted_in(times: Floats, edges: Floats) -> Floats:
    """A bin holds its start, and the last one its end too."""
    places = np.searchsorted(edges[:-1] - _SLACK * np.diff(edges), times, side="right") - 1
    return np.bincount(places, minlength=len(edges) - 1).astype(float)


def _binned(events: Contents, width: Any) -> Contents:
    times, tick, start, end = stamps_of(events), events.resolution, events.start, events.end
    if events.binned:
        raise InputError("These are counts already. For wider bins, add them up and use Counts.")
    if width is not None:
        width = duration(width, events.scale, "width")
    elif (width := (tick := tick or estimate_resolution([times], on_grid=True))) is None:
        raise InputError(
            "These times lie on no grid, so they have no tick to bin by. Give the width of the "
            "bins, as in binned(1) or --bin-width 1."
        )
    if start is None:
        start = times[0] if tick else width * np.floor(times[0] / width + _SLACK)
    # A stamp stands for the tick that begins at it, so the last one may reach past the end.
    reach = times[-1] + (tick or 0) if len(times) else start
    if end is None:
        end = reach if tick else start + width * (np.floor((reach - start) / width + _SLACK) + 1)
    elif tick and len(times) and end - times[-1] < _SLACK * tick:
        end = reach
    edges = regular_edges(start, end, width)
    counts = {"count": counted_in(times, edges)}
    return Contents(edges[1:], float(start), float(end), counts, events.scale, binned=True)


def stamps_of(events: Contents) -> Floats:
    """The times as they were given, before any ties were spread."""
    times, tick, end = events.times, events.resolution, events.end
    if not tick:
        return times
    # Ties at the very end of a window were spread backwards from it.
    last = float(times[-1]) if events.last_stamp is None else events.last_stamp
    if events.last_stamp is None and end is not None and end - last < tick / 2 > last - times[-2]:
        last = end
    return np.asarray(last + np.rint((times - last) / tick) * tick)
