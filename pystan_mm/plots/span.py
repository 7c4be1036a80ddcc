"""The stretch of one window that a plot shows, and its time axis in the user's own terms."""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Axes, Floats, InputError
from pystan_mm.data import Counts, Events, as_times, placed, rounding, scale_of, span_of
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.plots import style

STRETCHES = 150
# More events or bins than this cannot be told apart, and are drawn as averages.
_DISTINCT = 2000
_EVENT_DRAWS = 1_000_000
# An event whose time is latent is followed by particles, at the cost of about this many events.
_LATENT_COST = 20


@dataclass(frozen=True)
class Span:
    """From ``start`` to ``end`` in one window, on the scale of its times.

    Attributes
    ----------
    label
        What selects this window in the fit's methods.
    note
        What tells it from other windows and groups in an axis label; empty if there are none.
    death
        The time of the death that ends the window, if one does.
    """

    events: Events
    label: Hashable
    note: str
    start: float
    end: float
    death: float | None = None

    @classmethod
    def of(cls, fit: Fit, window: Hashable) -> "Span":
        """The whole of a window, up to any death; the first by default."""
        label = fit._data.labels[0] if window is None else window
        view = fit._view(label)
        events, dies = view.only(), view.likelihood.timeline.dies
        death = float(events.times[-1]) if dies is not None and dies.any() else None
        start, end = span_of(events)
        note = window_note(fit, label)
        return cls(events, label, note, start, end if death is None else death, death)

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
        return replace(self, start=first, end=last)

    @property
    def is_binned(self) -> bool:
        return isinstance(self.events, Counts)

    @property
    def rows(self) -> slice:
        """The positions of the events that it holds, less any death; or of the bins it touches."""
        times = self.events.times
        if self.is_binned:
            first, last = np.searchsorted(times, self.start, "right"), times.searchsorted(self.end)
            return slice(int(first), int(last) + 1)
        times = times if self.death is None else times[:-1]
        return slice(np.searchsorted(times, self.start), np.searchsorted(times, self.end, "right"))

    @property
    def times(self) -> Floats:
        """The times of its events; of counts, the ends of the bins."""
        return self.events.times[self.rows]

    @property
    def is_dense(self) -> bool:
        return len(self.times) > _DISTINCT

    @property
    def is_stepped(self) -> bool:
        """Whether it is drawn as a value for each of its ``stretches``."""
        return self.is_binned or self.is_dense

    @property
    def bins(self) -> tuple[Floats, Floats]:
        """The edges and the counts of the bins that it touches."""
        assert isinstance(self.events, Counts)
        rows = self.rows
        return self.events.edges[rows.start : rows.stop + 1], self.events.counts[rows]

    @property
    def stretches(self) -> Floats:
        """The edges of equal stretches; of counts, those of the bins, or of runs of very many."""
        if not self.is_binned:
            return np.linspace(self.start, self.end, STRETCHES + 1)
        edges = self.bins[0]
        if self.is_dense:
            return edges.take(np.linspace(0, len(edges) - 1, STRETCHES + 1).round().astype(int))
        return edges

    def observed_rates(self) -> Floats:
        """The events in each stretch, per time observed. It is NaN where none was observed."""
        stretches = self.stretches
        if not self.is_binned:
            return np.asarray(np.histogram(self.times, stretches)[0] / np.diff(stretches))
        edges, counts = self.bins
        firsts = np.searchsorted(edges, stretches[:-1])
        watched = np.add.reduceat(np.diff(edges) * ~np.isnan(counts), firsts)
        totals = np.add.reduceat(np.nan_to_num(counts), firsts)
        return np.asarray(totals / np.where(watched > 0, watched, np.nan))

    def stretch_means(self, values: Floats) -> Floats:
        """The means of values that are given for each bin, or else at even times."""
        if not self.is_binned:
            return np.asarray(values.reshape(STRETCHES, -1, *values.shape[1:]).mean(axis=1))
        edges, stretches = self.bins[0], self.stretches
        firsts = np.searchsorted(edges, stretches[:-1])
        totals = np.add.reduceat(values.T * np.diff(edges), firsts, axis=-1)
        return np.asarray((totals / np.diff(stretches)).T)

    @property
    def rate_label(self) -> str:
        return f"Events per {self.events.unit or 'unit of time'}"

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


def affordable_draws(fit: Fit, window: Hashable, least: int = 10, most: int = 200) -> int:
    """Each draw costs a pass over the data, and with more events the draws differ less."""
    likelihood = fit._view(window).likelihood
    work = event_count(likelihood) * (_LATENT_COST if likelihood.structure.has_latent_times else 1)
    return int(np.clip(_EVENT_DRAWS // max(work, likelihood.windows.n_events, 1), least, most))


def event_count(likelihood: Likelihood) -> int:
    counts = likelihood.timeline.counts
    return likelihood.windows.n_events if counts is None else int(np.nansum(counts))


def window_note(fit: Fit, window: Hashable) -> str:
    """The group and the window, for the end of an axis label."""
    if isinstance(fit, PooledFit):
        return ", all groups"
    group = f", {fit._whose}" * bool(fit._whose)
    return group + f", window {window}" * (window is not None and len(fit._data.events) > 1)
