"""The windows that a question is about, and the way between their times and a timeline's steps."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.core.errors import InputError, listed
from pystan_mm.data import Events, Windows
from pystan_mm.data.events import scale_of, span_of
from pystan_mm.data.placing import as_times, placed, rounding
from pystan_mm.events.likelihood.likelihood import Likelihood

if TYPE_CHECKING:
    import pandas as pd

_INTERVALS, _LEAST_INTERVALS = 500, 10


@dataclass(frozen=True, eq=False)
class View:
    """A likelihood of all the windows or of one. A point is a window's position and a time."""

    likelihood: Likelihood
    is_whole: bool = True

    @classmethod
    def of(cls, likelihood: Likelihood, window: Hashable | None) -> "View":
        """The window with this label, or all of them for None."""
        if window is None:
            return cls(likelihood)
        windows = likelihood.windows
        if not isinstance(window, Hashable) or window not in windows.labels:
            raise InputError(
                f"There is no window {window!r}. The labels are {listed(windows.labels)}."
            )
        place = windows.labels.index(window)
        ends = np.cumsum([len(each.windows.events) for each in likelihood.members])
        member = likelihood.members[int(np.searchsorted(ends, place, side="right"))]
        chosen = Windows((windows.events[place],), (window,), "single")
        return cls(replace(Likelihood.of(member.structure, chosen), row=member.row))

    def by_member(self, times: Any = None, name: str = "times") -> list["View"]:
        """A view of each member, or of each that holds one of the ``times``."""
        if len(members := self.likelihood.members) > 1 and times is not None:
            self.points(times, name)
            views = [View(member, is_whole=False) for member in members]
            return [view for view in views if len(view.points(times, name)[0])]
        return list(map(View, members))

    @property
    def events(self) -> tuple[Events, ...]:
        return self.likelihood.windows.events

    def only(self) -> Events:
        """The one window, for what cannot be said of several."""
        if len(self.events) > 1:
            raise InputError(
                f"There are {len(self.events):,} windows. Choose one with window (--window): "
                f"{listed(self.likelihood.windows.labels)}."
            )
        return self.events[0]

    def offset(self, events: Events) -> float:
        """What takes a window's times to the terms' axis."""
        axis = self.likelihood.structure.axis
        return axis.offset(scale_of(events)) if axis else 0.0

    @cached_property
    def spans(self) -> Floats:
        """The start and end of each window: (windows, 2)."""
        return np.array([span_of(events) for events in self.events])

    @cached_property
    def step_window(self) -> Integers:
        return np.repeat(np.arange(len(self.events)), self.likelihood.timeline.window_steps)

    @cached_property
    def step_start(self) -> Floats:
        pairs = zip(self.spans[:, 0], self.events, strict=True)
        return np.concatenate([np.append(start, events.times) for start, events in pairs])

    @cached_property
    def step_end(self) -> Floats:
        closes = self.likelihood.timeline.closes
        return np.where(closes, self.spans[self.step_window, 1], np.roll(self.step_start, -1))

    def grid(self, intervals: int, least: int) -> tuple[Integers, Floats]:
        """Regular points from end to end of each window. Windows share ``intervals`` by length."""
        lengths = np.diff(self.spans).ravel()
        shares = np.maximum(np.rint(intervals * lengths / lengths.sum().clip(1e-300)), least)
        counts = np.where(lengths > 0, shares, 0).astype(np.int64) + 1
        times = [np.linspace(a, b, count) for (a, b), count in zip(self.spans, counts, strict=True)]
        return np.repeat(np.arange(len(counts)), counts), np.concatenate(times)

    def points(self, times: Any, name: str = "times") -> tuple[Integers, Floats]:
        """Each of the user's times, in every window that holds it."""
        stamps = as_times(times, name)
        found, held = [], np.zeros(len(stamps.values), dtype=bool)
        for events, (start, end) in zip(self.events, self.spans, strict=True):
            scale = scale_of(events)
            values, slack = placed(stamps, scale, name), rounding(scale, start, end)
            inside = (values >= start - slack) & (values <= end + slack)
            found.append(np.clip(values[inside], start, end))
            held |= inside
        for row in np.flatnonzero(~held & self.is_whole):
            where = f"the window, {scale.show(start)} to {scale.show(end)}"
            raise InputError(
                f"{name}[{row}] is {scale.show(values[row])}, which is outside "
                f"{where if len(found) == 1 else 'every window'}. Leave it out; for what follows "
                "a window, use forecast or filter."
            )
        return np.repeat(np.arange(len(found)), list(map(len, found))), np.concatenate(found)

    def points_or_grid(self, times: Any) -> tuple[Integers, Floats]:
        """The user's times, or a regular grid for None."""
        return self.grid(_INTERVALS, _LEAST_INTERVALS) if times is None else self.points(times)

    def locate(self, window: Integers, times: Floats) -> tuple[Integers, Floats]:
        """The step of each point and the offset into it. An event ends the step that it is in."""
        # Complex numbers sort by their real part first.
        steps = np.searchsorted(self.step_window + 1j * self.step_end, window + 1j * times)
        return steps, times - self.step_start[steps]

    def table(
        self, window: Integers, times: Mapping[str, Floats], values: Mapping[str, Any]
    ) -> "pd.DataFrame":
        """Rows with their window's label, where there are several, and times as the user's own."""
        import pandas as pd

        windows, columns = self.likelihood.windows, {}
        if windows.kind != "single":
            columns["window"] = pd.Series(list(windows.labels)).take(window).reset_index(drop=True)
        for name, column in times.items():
            columns[name] = self._clock(window, column)
        return pd.DataFrame(columns | dict(values))

    def _clock(self, window: Integers, times: Floats) -> Any:
        import pandas as pd

        if not len(times) or all(events.origin is None for events in self.events):
            return self.events[0].clock(times)
        parts = [
            pd.Series(self.events[position].clock(part), index=part.index)
            for position, part in pd.Series(times).groupby(window)
        ]
        return pd.concat(parts).sort_index().reset_index(drop=True)


def stacked(labels: Iterable[Hashable], tables: Sequence["pd.DataFrame"]) -> "pd.DataFrame":
    """The groups' tables as one, with each row's ``group`` in the first column."""
    import pandas as pd

    table = pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)
    names = sorted(table.columns, key=lambda name: name != "window")
    table.insert(0, "group", pd.Series(list(labels)).repeat(list(map(len, tables))).to_numpy())
    return table[["group", *names]]
