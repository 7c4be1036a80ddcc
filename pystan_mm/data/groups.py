"""Groups of windows: pairs of animals, users or neurons, each observed once or many times.

A key such as ``("a", "b")`` may name a pair of animals, or a group and its window. Guessing would
misread one of them silently, so the reader marks the second kind as a `GroupWindow`, and every
unmarked key is the label of a group.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeAlias

from pystan_mm.core import InputError
from pystan_mm.data.events import Contents, Events, contents_of, from_contents
from pystan_mm.data.windows import EventsLike, GroupWindow, Windows, as_given, as_windows


@dataclass(frozen=True)
class Groups:
    """Groups of windows with one unit and the same marks. Build it with `as_groups`.

    Attributes
    ----------
    labels : tuple
        The keys of a dict, or 0 to n - 1.
    members : tuple of Windows
        Each group's windows.
    flat : Windows
        All the windows, group after group, each labelled ``(group, window)``; or just ``group``
        where that group was a single `Events`.
    """

    labels: tuple[Hashable, ...]
    members: tuple[Windows, ...]
    flat: Windows


GroupsLike: TypeAlias = Sequence[EventsLike] | Mapping[Any, EventsLike] | Windows | Groups


def as_groups(events: GroupsLike, labels: Iterable[Hashable] | None = None) -> Groups:
    """Take a dict or list of groups, or what ``read_events`` returns for a ``group``.

    Parameters
    ----------
    events : dict or list
        Each value is an `Events`, or a list or dict of them.
    labels : iterable, optional
        All the groups, in the order wanted. One that ``events`` lacks is taken to have been
        observed in the windows that all the others share, without an event.

    Returns
    -------
    Groups
        To be given to ``Pooled.fit`` or ``fit_many``. Only its ``labels`` are public.

    Examples
    --------
    >>> seen = {"ann": [Events([1], 0, 5), Events([7, 8], 6, 9)]}
    >>> as_groups(seen, labels=["ann", "bo"]).labels
    ('ann', 'bo')
    """
    if isinstance(events, Groups):
        given = dict(zip(events.labels, events.members, strict=True))
    else:
        given = {label: _member(label, item) for label, item in _nested(events).items()}
    groups = _conformed(given)
    return groups if labels is None else _conformed(_completed(groups, list(labels)))


def _nested(events: Any) -> dict[Hashable, Any]:
    if isinstance(events, Windows):
        events = events.original()
    if not isinstance(events, (Mapping, list, tuple)):
        raise InputError(
            f"Expected a dict or list of groups, not {type(events).__name__}. Give each group "
            "its Events, as in {'a': events}, or use read_events with group."
        )
    if not events:
        raise InputError("There are no groups. Give each group its Events, as in {'a': events}.")
    if not isinstance(events, Mapping):
        return dict(enumerate(events))
    whole = {key for key in events if not isinstance(key, GroupWindow)}
    nested: dict[Hashable, Any] = {}
    for key, item in events.items():
        if not isinstance(key, GroupWindow):
            nested[key] = item
        elif key.group in whole:
            raise InputError(
                f"The group {key.group!r} is given both whole and by window. Give it one way."
            )
        else:
            nested.setdefault(key.group, {})[key.window] = item
    return nested


def _member(label: Hashable, item: Any) -> Windows:
    """The group's windows as given: their unit is settled once, across all the groups."""
    if (given := as_given(item)) and not given.events:
        raise InputError(
            f"The group {label!r} has no windows. For a group without events, give the time in "
            "which it was observed: Events([], start, end)."
        )
    try:
        return given or as_windows(item)
    except InputError as error:
        raise InputError(f"In the group {label!r}: {error}") from None


def _conformed(given: Mapping[Hashable, Windows]) -> Groups:
    windows: dict[Hashable, Events] = {}
    for group, member in given.items():
        for window, events in zip(member.labels, member.events, strict=True):
            label = group if member.kind == "single" else GroupWindow(group, window)
            if label in windows:
                raise InputError(
                    f"{label!r} names both a group and a window of another group. Rename one."
                )
            windows[label] = events
    flat = as_windows(windows)
    remaining = iter(flat.events)
    members = (replace(m, events=tuple(islice(remaining, len(m.events)))) for m in given.values())
    return Groups(tuple(given), tuple(members), flat)


def _completed(groups: Groups, labels: list[Hashable]) -> dict[Hashable, Windows]:
    given = dict(zip(groups.labels, groups.members, strict=True))
    listed = set(labels)
    if len(listed) < len(labels):
        raise InputError("labels names a group twice. List each once.")
    if unlisted := [label for label in given if label not in listed]:
        raise InputError(
            f"The group {unlisted[0]!r} is not among labels. Add it, spelled so, or leave its "
            "events out."
        )
    if absent := [label for label in labels if label not in given]:
        given |= dict.fromkeys(absent, _silent(groups.members, absent[0]))
    return {label: given[label] for label in labels}


def _silent(members: Sequence[Windows], label: Hashable) -> Windows:
    """The windows that all the members share, without their events."""
    spans = {
        (member.labels, tuple((e.start, e.end, e.origin) for e in member.events))
        for member in members
    }
    parts = [contents_of(events) for events in members[0].events]
    if len(spans) > 1 or any(part.start is None or part.end is None for part in parts):
        raise InputError(
            f"When the group {label!r} was observed is unknown: it has no events, and the others "
            "do not share one set of windows with starts and ends. Add it as Events([], start, "
            "end), or list it in the windows table."
        )
    if parts[0].binned:
        raise InputError(f"The group {label!r} has no counts. Give it its own Counts, of zeros.")
    emptied = (
        Contents(part.times[:0], part.start, part.end, {}, part.scale, schema=part.schema)
        for part in parts
    )
    return replace(members[0], events=tuple(map(from_contents, emptied)))
