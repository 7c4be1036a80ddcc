"""The term for measured covariates: a table of times and values."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.data import Events
from pystan_mm.data.events import scale_of
from pystan_mm.data.placing import as_times
from pystan_mm.data.reading import read_with_facts
from pystan_mm.data.stamps import Stamps
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.errors import InputError
from pystan_mm.numerics.arrays import Floats
from pystan_mm.options import one_of
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Table
from pystan_mm.terms.term import Part, Term, checked_by_state, plain_times

MAX_COLUMNS = 100


class Covariates(Term):
    """Measured values: each column has a parameter of its name, its effect per unit.

    The model's own rate is that where a column is 0, or is at its mean if its range leaves out 0.
    The table must cover every window, and any forecast. It is kept in the model and in saved fits.

    Parameters
    ----------
    table : data frame, dict of columns, or path
        Anything that ``read_events`` reads, with a row for each time. An empty cell leaves the
        time up to the next row uncovered.
    columns : str or list of str, optional
        The covariates; by default every column but the time.
    time : str, optional
        The column of times. It is found by itself where only one is plausible, and may be a data
        frame's index of dates.
    time_format : str, optional
        As for ``read_events``. "number" keeps numbers that look like dates as they are.
    interpolation : {"step", "linear"}
        Whether a value holds until the next row, or moves towards it along a line.
    by_state : bool, optional
        As for ``Trend``.

    Examples
    --------
    >>> Covariates({"time": [0, 6, 6.5, 20], "odour": [0, 1, 0, 0]})
    Covariates(['odour'] at 4 times, interpolation='step')
    """

    def __init__(
        self,
        table: Any,
        columns: str | Sequence[str] | None = None,
        *,
        time: str | None = None,
        time_format: str | None = None,
        interpolation: str = "step",
        by_state: bool | None = None,
    ) -> None:
        one_of(interpolation, "interpolation", ("step", "linear"))
        try:
            rows = _read(
                table, [columns] if isinstance(columns, str) else columns, time, time_format
            )
        except InputError as error:
            raise InputError(f"In the table of covariates: {error}") from None
        self._define(
            times=plain_times(rows.clock(rows.times), "times"),
            unit=rows.unit if rows.origin is None else None,
            values={
                k: [None if np.isnan(x) else x for x in v.tolist()]
                for k, v in rows.mark_columns.items()
            },
            interpolation=interpolation,
            by_state=checked_by_state(by_state),
        )

    @classmethod
    def _restored(cls, arguments: Mapping[str, Any]) -> "Covariates":
        term = cls.__new__(cls)
        term._define(**arguments)
        return term

    @cached_property
    def _stamps(self) -> Stamps:
        return as_times(self._arguments["times"], "The covariates' times")

    def _parts(self) -> tuple[Part, ...]:
        return tuple(Column(self, name) for name in self._arguments["values"])

    def __repr__(self) -> str:
        given = self._arguments
        options = (f"{k}={given[k]!r}" for k in ("interpolation", "by_state") if k in given)
        rows = f"{list(given['values'])} at {len(given['times']):,} times"
        return f"Covariates({rows}, {', '.join(options)})"


class Column(Part):
    """One covariate."""

    _kind = "covariate"
    _table: Covariates

    def __init__(self, table: Covariates, name: str) -> None:
        self._define_part(table._arguments.get("by_state"), name)
        self.__dict__["_table"] = table

    @cached_property
    def _values(self) -> Floats:
        return np.array(self._table._arguments["values"][self._arguments["name"]], dtype=float)

    @property
    def _reference(self) -> float:
        reaches_zero = np.nanmin(self._values) <= 0 <= np.nanmax(self._values)
        return 0.0 if reaches_zero else float(np.nanmean(self._values))

    @property
    def _default_prior(self) -> str:  # type: ignore[override]
        spread = Table(np.empty(0), self._values, False).spread
        return f"Normal(0, {spread:.3g}), per unit above {self._reference:.6g}"

    def _shape(self, axis: Axis) -> Table:
        stamps, units = self._table._stamps, (self._table._arguments.get("unit"), axis.scale.unit)
        if units[0] in NANOSECONDS and units[1] in NANOSECONDS:
            stamps = Stamps(stamps.values * (NANOSECONDS[units[0]] / NANOSECONDS[units[1]]))
        times = axis.times(stamps, "the covariates' times")
        linear = self._table._arguments["interpolation"] == "linear"
        return Table(times, self._values - self._reference, linear)


def _read(
    table: Any, columns: Sequence[str] | None, time: str | None, time_format: str | None
) -> Events:
    if getattr(getattr(getattr(table, "index", None), "dtype", None), "kind", None) == "M":
        time = time or table.index.name or "time"
        table = table.rename_axis(table.index.name or "time").reset_index()
    options = {"time": time, "time_format": time_format, "ties": "keep"}
    if columns is None:
        facts = read_with_facts(table, **options)[1]
        columns = [name for name in facts["columns"] if name not in facts["column"].split(" + ")]
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise InputError(
            f"there are {len(columns)} columns beside the time. Give from 1 to {MAX_COLUMNS}."
        )
    rows = read_with_facts(table, marks=list(columns), **options)[0]
    assert isinstance(rows, Events)
    for row in np.flatnonzero(np.diff(rows.times) == 0):
        raise InputError(
            f"two rows have the time {scale_of(rows).show(rows.times[row])}. Keep one of them."
        )
    for name, values in rows.mark_columns.items():
        if values.dtype == object:
            raise InputError(
                f"the column {name!r} is text. Make a column of 0 and 1 for each level but one, "
                "or leave it out with columns."
            )
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise InputError(
                f"the column {name!r} never changes, so its effect cannot be told from the rate. "
                "Leave it out with columns."
            )
    return rows
