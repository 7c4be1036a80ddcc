"""Values measured at irregular times, some of them missing."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Floats, InputError
from pystan_mm.data.events import Contents, Timed
from pystan_mm.data.mark_columns import as_array, is_missing
from pystan_mm.data.packing import pack_date, unpack_date
from pystan_mm.data.scale import Scale, choose_scale
from pystan_mm.data.schema import Schema
from pystan_mm.data.stamps import as_stamps


class Series(Timed):
    """One number for each of some times. Immutable.

    Parameters
    ----------
    times : list, array, or pandas or polars column
        Numbers, dates or durations, in any order, as for `Events`. Equal times are several
        measurements of one moment.
    values : list, array, or pandas or polars column
        Numbers, with NaN or None where missing. True and False are 1 and 0.
    unit : str, optional
        The unit that dates and durations are counted in; a readable one by default. For plain
        numbers it only names the unit that they are already in.

    Examples
    --------
    >>> series = Series([2.5, 1.0, 4.0], [7, None, 3])
    >>> series.times.tolist(), series.values.tolist()
    ([1.0, 2.5, 4.0], [nan, 7.0, 3.0])
    >>> Series(["2024-03-01 06:00", "2024-03-02 12:00"], [1, 2], unit="hour").times
    array([ 0., 30.])
    """

    __slots__ = ()
    _called = "A Series"

    def __init__(self, times: Any, values: Any, *, unit: str | None = None) -> None:
        if str(getattr(times, "dtype", "")).startswith("period["):
            raise InputError("The times are periods. Give their starts, as to_timestamp() does.")
        stamps = as_stamps(times, "value")
        size = stamps.values.size
        if not size:
            raise InputError("There are no times. A series needs at least one.")
        scale = choose_scale([stamps], size, unit)
        self._hold(on_scale(scale.place(stamps), _as_values(values, size), scale)._contents)

    @property
    def values(self) -> Floats:
        """The value at each time, NaN where it is missing; read-only."""
        return self._contents.marks["value"]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        return (
            pack_scale(self._contents.scale) | {"automatic": None}
            == pack_scale(other._contents.scale) | {"automatic": None}
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )

    def __hash__(self) -> int:
        return hash((len(self), self.unit, *self.times[:8].tolist()))

    def __repr__(self) -> str:
        first, last = map(self._contents.scale.show, self.times[[0, -1]])
        parts = [f"{len(self)} value{'s' * (len(self) > 1)} from {first} to {last}"]
        if missing := int(np.isnan(self.values).sum()):
            parts.append(f"{missing} missing")
        if self.unit:
            parts.append(f"unit={self.unit!r}")
        return f"Series({', '.join(parts)})"


def on_scale(
    times: ArrayLike, values: ArrayLike, scale: Scale, schema: Schema | None = None
) -> Series:
    """Wrap floats that are already checked and on ``scale``."""
    order = np.argsort(times, kind="stable")
    times, values = (np.asarray(given, dtype=np.float64)[order] for given in (times, values))
    contents = Contents(times, None, None, {"value": values}, scale, schema=schema)
    return object.__new__(Series)._hold(contents)


def as_value(cell: Any, where: str) -> float:
    """One value as a float, NaN if it is missing."""
    if not np.ndim(cell) and is_missing(cell):
        return np.nan
    is_real = isinstance(cell, numbers.Number | np.bool_) and not isinstance(cell, complex)
    if not is_real or np.isinf(value := float(cell)):
        raise InputError(
            f"{where} is {cell!r}, but a value must be a finite number, or None or NaN where it "
            "is missing. Correct it."
        )
    return value


def _as_values(values: Any, size: int) -> Floats:
    column = as_array(list(values) if hasattr(values, "__next__") else values)
    if column.shape not in ((size,), (size, 1)):
        raise InputError(
            f"There are {size} times, but values has shape {column.shape}. Give one value for "
            "each time, with None or NaN where it is missing."
        )
    column = column.reshape(size)
    if column.dtype.kind in "biuf" and not np.isinf(column).any():
        return column.astype(np.float64)
    cells = column.astype(str).tolist() if column.dtype.kind in "Mm" else column.tolist()
    return np.array([as_value(cell, f"values[{row}]") for row, cell in enumerate(cells)])


def pack_scale(scale: Scale) -> dict[str, Any]:
    """A scale as JSON-ready data."""
    return vars(scale) | {"origin": pack_date(scale.origin)}


def unpack_scale(packed: Mapping[str, Any]) -> Scale:
    """The inverse of `pack_scale`."""
    return Scale(**{**packed, "origin": unpack_date(packed["origin"])})
