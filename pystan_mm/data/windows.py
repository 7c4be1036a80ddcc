"""Independent observation windows that share parameters, in the one form that models use."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data.events import (
    Contents,
    Events,
    contents_of,
    from_contents,
    span_of,
    unfolded,
)
from pystan_mm.data.units import NANOSECONDS, readable_unit, unit_ratio


class GroupWindow(NamedTuple):
    """A key that names a group and one of its windows. It equals and prints as the plain pair."""

    group: Hashable
    window: Hashable

    def __repr__(self) -> str:
        return repr(tuple(self))


@dataclass(frozen=True)
class Windows:
    """One or more `Events` with one unit and the same marks. Build it with `as_windows`.

    Attributes
    ----------
    events : tuple of Events
    labels : tuple
        The keys of a dict, or 0 to n - 1.
    kind : {"single", "list", "dict"}
        The form in which the user gave them.
    """

    events: tuple[Events, ...]
    labels: tuple[Hashable, ...]
    kind: Literal["single", "list", "dict"]

    @property
    def unit(self) -> str | None:
        """The unit of time of every window."""
        return self.events[0].unit

    @property
    def n_events(self) -> int:
        """The number of events in all the windows."""
        return sum(map(len, self.events))

    @property
    def items(self) -> str:
        """What those are, in a word. For counts they are the bins."""
        return "bin" if contents_of(self.events[0]).binned else "event"

    def original(self) -> Events | list[Events] | dict[Any, Events]:
        """The windows as an `Events`, a list or a dict, as they were given."""
        if self.kind == "dict":
            return dict(zip(self.labels, self.events, strict=True))
        return self.events[0] if self.kind == "single" else list(self.events)


EventsLike: TypeAlias = Events | Sequence[Events] | Mapping[Any, Events] | Windows


def as_windows(events: EventsLike) -> Windows:
    """Take an `Events`, or a list or dict of them.

    Windows of dates whose units were chosen automatically are converted to one unit. A window
    without events takes on the others' marks.

    Examples
    --------
    >>> windows = as_windows({"quiet": Events([], 0, 5), "busy": Events([1, 2], 0, 5)})
    >>> windows.labels, windows.n_events
    (('quiet', 'busy'), 2)
    """
    if isinstance(events, Windows):
        return events
    if isinstance(events, Events):
        return Windows((events,), (0,), "single")
    advice = "Wrap the times of each window in Events(times, start, end), or use read_events."
    if (given := as_given(events)) is None:
        if hasattr(events, "events"):
            advice = "Give its .events."
        elif type(events).__module__ == "pystan_mm.data.series":
            advice = "Values at given times take the models of pystan_mm.pomp."
        raise InputError(
            f"Expected Events, or a list or dict of them, not {type(events).__name__}. {advice}"
        )
    if not given.events:
        raise InputError(f"There are no windows: the {given.kind} is empty. {advice}")
    for label, window in zip(given.labels, given.events, strict=True):
        if not isinstance(window, Events):
            raise InputError(f"Item {label!r} is a {type(window).__name__}, not Events. {advice}")
        if contents_of(window).binned != contents_of(given.events[0]).binned:
            raise InputError(
                f"Of the windows {given.labels[0]!r} and {label!r}, one is Counts and the other "
                "Events. Use binned() on the events."
            )
    return _with_same_marks(_in_one_unit(given))


def as_given(events: Any) -> Windows | None:
    """A dict or list as windows that are still unchecked; None for anything else."""
    if isinstance(events, Mapping):
        return Windows(tuple(events.values()), tuple(events), "dict")
    is_list = isinstance(events, (list, tuple))
    return Windows(tuple(events), tuple(range(len(events))), "list") if is_list else None


def _in_one_unit(windows: Windows) -> Windows:
    if len({events.unit for events in windows.events}) == 1:
        return windows
    stated = {
        events.unit: label
        for label, events in zip(windows.labels, windows.events, strict=True)
        if not contents_of(events).scale.automatic
    }
    if len(stated) > 1 or not stated.keys() <= NANOSECONDS.keys():
        labels = {e.unit: label for label, e in zip(windows.labels, windows.events, strict=True)}
        units = ", ".join(f"{unit or 'no unit'} in {label!r}" for unit, label in labels.items())
        raise InputError(
            f"The windows are in different units of time ({units}). Build them with the same unit."
        )
    if stated:
        unit = str(next(iter(stated)))
    else:
        seconds = sum(np.ptp(span_of(e)) * unit_ratio(e.unit, "second") for e in windows.events)
        unit = readable_unit(float(seconds), windows.n_events)
    return replace(windows, events=tuple(in_unit(events, unit) for events in windows.events))


def in_unit(events: Events, unit: str) -> Events:
    return from_contents(_rescaled(contents_of(events), unit, unit_ratio(events.unit, unit)))


def _rescaled(old: Contents, unit: str, factor: float) -> Contents:
    lengths: dict[str, Any] = {
        name: value * factor
        for name in ("times", "start", "end", "resolution", "last_stamp")
        if (value := getattr(old, name)) is not None
    }
    history = old.history and _rescaled(old.history, unit, factor)
    return replace(old, scale=replace(old.scale, unit=unit), history=history, **lengths)


def _with_same_marks(windows: Windows) -> Windows:
    pairs = zip(windows.labels, windows.events, strict=True)
    labelled = [
        (label, part) for label, events in pairs for part in unfolded([contents_of(events)])
    ]
    model_label, model = next((pair for pair in labelled if pair[1].times.size), labelled[0])
    names = list(model.marks)
    holds_text: dict[str, bool] = {}
    for label, part in labelled:
        if part.times.size and set(part.marks) != set(names):
            raise InputError(
                f"Window {label!r} has the marks {list(part.marks)} and window "
                f"{model_label!r} has {names}. Give every window the same marks."
            )
        for name, column in part.marks.items():
            text = column.dtype == object
            has_values = part.times.size and (text or not np.isnan(column).all())
            if has_values and holds_text.setdefault(name, text) != text:
                raise InputError(
                    f"The mark {name!r} is {'text' if text else 'numbers'} in window {label!r} "
                    "but not in the windows before it. Make it the same kind in all."
                )
    dtypes = {name: np.dtype(object if holds_text.get(name) else float) for name in names}
    return replace(windows, events=tuple(_conformed(events, dtypes) for events in windows.events))


def _conformed(events: Events, dtypes: dict[str, np.dtype[Any]]) -> Events:
    """Put the marks in the common order; those that are absent or all missing get its type."""
    columns = events.mark_columns
    if [(name, column.dtype) for name, column in columns.items()] == list(dtypes.items()):
        return events
    marks = {
        name: columns[name]
        if name in columns and columns[name].dtype == dtype
        else np.full(len(events), None, dtype)
        for name, dtype in dtypes.items()
    }
    history = None if events.history is None else contents_of(_conformed(events.history, dtypes))
    return from_contents(replace(contents_of(events), marks=marks, history=history))
