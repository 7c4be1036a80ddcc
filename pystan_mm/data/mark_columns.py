"""Marks as named columns: float64 with NaN for missing, or text with None for missing.

The types of events are one such column, which a dict of times by type is turned into.
"""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError, Integers, listed
from pystan_mm.data.caller import warn_of_data

MarkColumns = dict[str, Array]


def as_mark_columns(marks: Any, n_events: int) -> MarkColumns:
    """Take a list, an array, a column, a dict of those, a data frame or a 2-D array."""
    if marks is None:
        return {}
    columns = {}
    for name, values in _named(marks):
        if name in columns:
            raise InputError(f"Two marks are named {name!r}. Give each its own name.")
        column = as_array(values)
        if column.shape != (n_events,):
            raise InputError(
                f"There are {n_events} times, but the mark {name!r} has shape {column.shape}. "
                "Give one value for each event, with None or NaN where it is missing."
            )
        columns[name] = _typed(column, name)
    return columns


def _named(marks: Any) -> list[tuple[str, Any]]:
    if isinstance(marks, Mapping):
        return [(str(name), values) for name, values in marks.items()]
    if hasattr(marks, "columns"):
        return [(str(name), marks[name]) for name in marks.columns]
    values = as_array(marks)
    if values.dtype.names:
        return [(name, values[name]) for name in values.dtype.names]
    if values.ndim == 2:
        names = ["mark"] if values.shape[1] == 1 else [f"mark{j}" for j in range(values.shape[1])]
        return list(zip(names, values.T, strict=True))
    name = getattr(marks, "name", None)
    return [(name if isinstance(name, str) and name else "mark", values)]


def as_array(values: Any) -> Array:
    """A list, a column or a masked array as an array in which missing values stay missing."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    # NumPy would turn the NaN of ["a", nan] into the text "nan".
    return np.asarray(values, dtype=object if isinstance(values, (list, tuple)) else None)


def is_missing(value: Any) -> bool:
    """Whether a cell is None, NaN, NaT or pandas' NA."""
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _typed(column: Array, name: str) -> Array:
    if column.dtype.kind in "OUST":
        cells = column.astype(str).tolist() if column.dtype.kind == "S" else column.tolist()
        kinds = set(map(type, cells))
        if any(issubclass(kind, (list, tuple, dict, np.ndarray)) for kind in kinds):
            raise InputError(f"The mark {name!r} holds sequences. Give each mark its own column.")
        if any(issubclass(kind, str) for kind in kinds):
            return _as_text(cells, name)
        cells = [np.nan if is_missing(cell) else cell for cell in cells]
        if all(isinstance(cell, (numbers.Number, np.bool_)) for cell in cells):
            column = np.array(cells, dtype=complex if complex in kinds else np.float64)
    if column.dtype.kind not in "biuf":
        raise InputError(
            f"The mark {name!r} must be real numbers or text, not {type(column[0]).__name__}. "
            "Convert it first."
        )
    values = column.astype(np.float64)
    if np.isinf(values).any():
        raise InputError(
            f"The mark {name!r} is infinite at position {np.isinf(values).argmax()}. "
            "Correct it, or make it NaN to treat it as missing."
        )
    return values


def _as_text(cells: list[Any], name: str) -> Array:
    for row, cell in enumerate(cells):
        if type(cell) is str:
            continue
        if not isinstance(cell, str) and not is_missing(cell):
            raise InputError(
                f"The mark {name!r} mixes text with {cell!r} (position {row}). Make it all "
                "numbers or all text, with None where it is missing."
            )
        cells[row] = str(cell) if isinstance(cell, str) else None
    return np.array(cells, dtype=object)


def same_marks(left: Mapping[str, Array], right: Mapping[str, Array]) -> bool:
    """Equality in which missing values match, and an empty column is of any kind."""
    return list(left) == list(right) and all(
        np.array_equal(column, right[name], equal_nan=column.dtype != object)
        if column.dtype == right[name].dtype
        else len(column) == len(right[name]) == 0
        for name, column in left.items()
    )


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
