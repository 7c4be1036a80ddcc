"""Counts from a file or a table: each row is a bin that begins at its time.

A bin ends where a column says, or else after the table's own step: a number of calendar months or
days where the dates are such, and otherwise the tick of the times. A step that has no row may be
a zero or a gap in the record. Nothing in the table tells which, so the user must.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, pd
from pystan_mm.data import Contents, Counts, Events, contents_of, duration, from_contents
from pystan_mm.data.counts import in_bins, regular_edges
from pystan_mm.data.placing import as_times, placed
from pystan_mm.data.text.table import Table, matching_columns
from pystan_mm.data.ties import estimate_resolution
from pystan_mm.data.units import unit_ratio
from pystan_mm.io.events import read_with_facts
from pystan_mm.io.reading import Selection
from pystan_mm.io.times.columns import read_bounds

ABSENT = ("zero", "unobserved")
_FOR_EVENTS = ("marks", "text_marks", "types", "ties", "resolution", "gaps", "trains", "history")


def read_counts(
    source: Any,
    *,
    count: str | int = "count",
    width: Any = None,
    absent: str | None = None,
    **options: Any,
) -> Counts | dict[Any, Counts]:
    """Read counts in bins from a file or a table, in which each row is one bin.

    Parameters
    ----------
    count : column
        The counts. An empty cell or NA is a bin that was not observed.
    width : float, timedelta or str, optional
        The width of every bin. By default a column named "end" holds their ends. Without one, the
        width is the step of the times, which for dates may be calendar days, months or years.
    absent : {"zero", "unobserved"}, optional
        What it means that some bin has no row. Without it, that is an error.
    **options
        As for `read_events`, but for those of marks, ties, gaps, trains and history. ``time``
        holds the starts of the bins, and ``end`` may name the column of their ends.

    Returns
    -------
    Counts or dict of Counts

    Examples
    --------
    >>> import io
    >>> text = "day,cases\\n2024-02-27,3\\n2024-02-28,1\\n2024-03-01,4\\n"
    >>> read_counts(io.StringIO(text), count="cases", absent="zero").counts.tolist()
    [3.0, 1.0, 0.0, 4.0]
    """
    found: Counts | dict[Any, Counts] = counts_with_facts(source, count, width, absent, options)[0]
    return found


def counts_with_facts(
    source: Any, count: str | int, width: Any, absent: str | None, options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """`read_counts`, along with the facts of how the file was read."""
    for name in (name for name in options if name in _FOR_EVENTS):
        raise InputError(f"{name} (--{name.replace('_', '-')}) is for events. Leave it out.")
    if absent not in (None, *ABSENT):
        raise InputError(f"absent must be 'zero' or 'unobserved', not {absent!r}.")
    rows = _Rows(width is None)
    found, facts = read_with_facts(source, marks=[count], ties="keep", _rows=rows, **options)
    windows = {(): found} if isinstance(found, Events) else found
    parts = list(map(contents_of, windows.values()))
    if width is not None:
        width = duration(width, parts[0].scale, "width")
    step = None if rows.widths is not None else _Step(parts, width)
    counts = [from_contents(_in_bins(part, rows, step, absent)) for part in parts]
    return counts[0] if isinstance(found, Events) else dict(
        zip(windows, counts, strict=True)
    ), facts


class _Rows:
    """What the reader of events leaves out: where each row is, and any column of ends."""

    table: Table

    def __init__(self, finds_ends: bool) -> None:
        self.column: int | None = None
        self.widths: Floats | None = None
        self.unit: str | None = None
        self._finds_ends = finds_ends

    def claim(self, table: Table, asked: dict[str, Any]) -> set[int]:
        """The columns that it uses. An ``end`` that names one is no bound of the window."""
        named = asked["end"] if isinstance(asked["end"], str) else None
        for name in (named, "end" * self._finds_ends) if asked["windows"] is None else ():
            if name and (columns := matching_columns(table.names, name)):
                self.column, asked["end"] = columns[0], None if name == named else asked["end"]
                return {self.column}
        return set()

    def marked(self, selection: Selection) -> Selection:
        self.table, (counts,) = selection.table, selection.marks.values()
        if self.column is not None:
            ends = read_bounds(self.table, self.column, selection.times, selection.options.times)
            scale, starts, (placed_ends,) = selection.on_scale(ends)
            self.widths, self.unit = np.subtract(placed_ends, starts), scale.unit  # type: ignore[arg-type]
        return replace(selection, marks={"count": counts, "row": np.arange(len(counts)) * 1.0})


class _Step:
    """The step from one bin's start to the next's, which all the windows share."""

    def __init__(self, parts: list[Contents], width: float | None) -> None:
        self._scale, self._width, self._calendar = parts[0].scale, width, None
        times = np.unique(np.concatenate([part.times for part in parts]))
        if width is None and self._scale.origin is not None and len(times) > 1:
            dates = pd.DatetimeIndex(self._scale.clock(times)).tz_localize(None).round("s")
            if (dates == dates.normalize()).all():
                name = "months" if (dates.day == 1).all() else "days"
                counted = dates.to_numpy().astype("M8[M]" if name == "months" else "M8[D]")
                self._calendar = name, int(np.gcd.reduce(np.diff(counted).astype(np.int64)))
        if width is None and not self._calendar:
            self._width = estimate_resolution([part.times for part in parts], on_grid=True)
            if self._width is None:
                raise InputError(
                    "The times have no regular step, so the ends of the bins are unknown. Give "
                    "their width (--bin-width), or name the column of their ends with end (--end)."
                )

    def after(self, starts: Floats) -> Floats:
        if not self._calendar:
            return starts + (self._width or 0.0)
        dates, (name, count) = pd.DatetimeIndex(self._scale.clock(starts)), self._calendar
        later = dates.tz_localize(None).round("s") + pd.DateOffset(**{name: count})
        later = later.tz_localize(dates.tz, ambiguous=True, nonexistent="shift_forward")
        return placed(as_times(later, "The bins' ends"), self._scale, "The bins' ends")

    def edges(self, start: float, end: float) -> Floats:
        if self._width:
            return regular_edges(start, end, self._width)
        edges = [start]
        while (edge := float(self.after(np.array(edges[-1:]))[0])) < end - 1e-6 * (
            edge - edges[-1]
        ):
            edges.append(edge)
        return np.array([*edges, end])


def _in_bins(part: Contents, rows: _Rows, step: _Step | None, absent: str | None) -> Contents:
    starts, counts, places = part.times, part.marks["count"], part.marks["row"].astype(np.int64)
    if step:
        ends = step.after(starts)
    else:
        assert rows.widths is not None
        ratio = 1.0 if rows.unit == part.scale.unit else unit_ratio(rows.unit, part.scale.unit)
        ends = starts + rows.widths[places] * ratio
    held = np.empty((0, 2))
    if len(starts):
        in_bins(counts, starts, ends, part.scale, lambda row: rows.table.locate(int(places[row])))
        held = np.column_stack([starts, ends])
    first = starts[0] if part.start is None else part.start
    gaps = np.r_[first, held.ravel(), ends[-1] if part.end is None else part.end].reshape(-1, 2)
    for low, high in gaps[
        np.diff(gaps).ravel() > 1e-6 * np.diff(held).min(initial=np.inf) * bool(len(held))
    ]:
        if absent is None:
            raise InputError(
                f"No row of {rows.table.source} covers the time from {part.scale.show(low)} to "
                f"{part.scale.show(high)}. If no event happened there, set absent to 'zero' "
                "(--absent zero); if nothing was recorded, to 'unobserved'."
            )
        edges = step.edges(low, high) if step and absent == "zero" else np.array([low, high])
        starts, ends = np.append(starts, edges[:-1]), np.append(ends, edges[1:])
        counts = np.append(counts, np.full(len(edges) - 1, 0 if absent == "zero" else np.nan))
    return in_bins(counts, starts, ends, part.scale, str)
