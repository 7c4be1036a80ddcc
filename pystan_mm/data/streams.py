"""Events of several types, as one stream for each and as one sequence with a mark of labels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError, Integers, listed
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.mark_columns import MarkColumns, as_mark_columns


def joined_streams(streams: Mapping[Any, Any], marks: Any, types: str) -> tuple[Any, MarkColumns]:
    """The times of a dict by label end to end, and their marks with the labels as ``types``."""
    import pandas as pd

    for label in (label for label, own in streams.items() if np.ndim(own) != 1):
        raise InputError(
            f"A dict of times needs a list or an array for each type, and {label!r} has none. For "
            "a table with a column of times, use read_events."
        )
    if marks is not None and not (isinstance(marks, Mapping) and marks.keys() == streams.keys()):
        raise InputError(
            f"The times are a dict by type, so marks must be one too, with the same labels: "
            f"{listed(list(streams))}. Give each type a dict of its marks by name."
        )
    if empty := [label for label, own in streams.items() if not len(own)]:
        warn_of_data(
            f"The type {listed(empty)} has no events, so these events do not name it. To have it "
            "in a model, list all the types there with labels."
        )
    kept = {label: own for label, own in streams.items() if len(own)}
    columns = [as_mark_columns(marks and marks[label], len(own)) for label, own in kept.items()]
    if len({tuple(sorted(own)) for own in columns}) > 1 or any(types in own for own in columns):
        raise InputError(f"Give every type the same marks, and call none of them {types!r}.")
    joined = {
        name: np.concatenate([own[name] for own in columns]) for name in next(iter(columns), ())
    }
    labels = [label for label, own in kept.items() for _ in range(len(own))]
    # A Series keeps the zone of dates, which an array would lose.
    times = [own if isinstance(own, pd.Series) else pd.Series(own) for own in kept.values()]
    whole = pd.concat(times, ignore_index=True) if times else []
    return whole, as_mark_columns(joined | {types: labels}, len(labels))


def rows_by_type(marks: Mapping[str, Array], types: str, count: int) -> list[Integers]:
    """The rows of each type. A missing label counts as one here, and a model refuses it."""
    if not count:
        return [np.arange(0)]
    if not isinstance(types, str) or types not in marks:
        raise InputError(
            f"types must name the mark that holds the events' types, and the marks are "
            f"{list(marks)}; not {types!r}."
        )
    codes = np.unique(marks[types].astype(str), return_inverse=True)[1]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
