"""The stretch of one window that a plot shows, and its time axis in the user's own terms."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Axes, Floats, InputError
from pystan_mm.data import Events, as_times, placed, rounding, scale_of, span_of
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.plots import style


@dataclass(frozen=True)
class Span:
    """From ``start`` to ``end`` in one window, on the scale of its times.

    Attributes
    ----------
    label
        What selects this window in the fit's methods.
    note
        What tells it from other windows and groups in an axis label; empty if there are none.
    """

    events: Events
    label: Hashable
    note: str
    start: float
    end: float

    @classmethod
    def of(cls, fit: Fit, window: Hashable) -> "Span":
        """The whole of a window; the first by default."""
        label = fit._data.labels[0] if window is None else window
        events = fit._view(label).only()
        return cls(events, label, window_note(fit, label), *span_of(events))

    def cut(self, start: Any, end: Any) -> "Span":
        """The part between two of the user's times, either of which may be None."""
        scale, bounds = scale_of(self.events), [self.start, self.end]
        slack = rounding(scale, *bounds)
        for side, (name, given) in enumerate({"start": start, "end": end}.items()):
            if given is not None:
                time = float(placed(as_times([given], name), scale, name)[0])
                # The window's own bound, given as a date, comes back a rounding error away.
                bounds[side] = time if abs(time - bounds[side]) > slack else bounds[side]
        first, last = bounds
        if self.start == self.end:
            raise InputError(
                "No time was observed in this window, so there is nothing to plot along it. Choose "
                "another window, or give plots.forecast a horizon to see what follows."
            )
        if not self.start <= first < last <= self.end:
            raise InputError(
                f"start and end must be in order and within the window, {scale.show(self.start)} "
                f"to {scale.show(self.end)}; not {scale.show(first)} and {scale.show(last)}."
            )
        return Span(self.events, self.label, self.note, first, last)

    @property
    def rows(self) -> slice:
        """The positions of the events that it holds."""
        times = self.events.times
        return slice(np.searchsorted(times, self.start), np.searchsorted(times, self.end, "right"))

    @property
    def times(self) -> Floats:
        return self.events.times[self.rows]

    def x(self, times: ArrayLike) -> Floats:
        """Times as the axis counts them."""
        if self.events.origin is None:
            return np.asarray(times, dtype=float)
        from matplotlib.dates import date2num

        instants = self.events.clock(times).to_numpy(dtype="datetime64[us]")
        return np.asarray(date2num(instants))  # type: ignore[no-untyped-call]

    def label_axis(self, ax: "Axes") -> None:
        """Make the horizontal axis this span."""
        from matplotlib import dates

        origin, detail = self.events.origin, self.events.unit and style.plural(self.events.unit)
        if origin is not None:
            zone, detail = origin.tz or dt.UTC, origin.tz
            ax.xaxis_date(zone)
            locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
        ax.set_xlim(*self.x([self.start, self.end]))
        label = f"Time{f' ({detail})' if detail else ''}{self.note}"
        # Dates have their year at the right, which a long label would run into.
        crowded = origin is not None and self.note
        ax.set_xlabel(label, loc="left" if crowded else "center", **style.LITERAL)


def window_note(fit: Fit, window: Hashable) -> str:
    """The group and the window, for the end of an axis label."""
    if isinstance(fit, PooledFit):
        return ", all groups"
    group = f", {fit._whose}" * bool(fit._whose)
    return group + f", window {window}" * (window is not None and len(fit._data.events) > 1)
