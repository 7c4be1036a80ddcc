"""The term for measured covariates: a table of times and values."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import one_of
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.placing import as_times
from pystan_mm.data.stamps import Stamps
from pystan_mm.data.text.table import Columns
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.io.covariates import read_covariates
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Table
from pystan_mm.terms.term import Part, Term, checked_by_state, plain_times


class Covariates(Term):
    """Measured values: each column has a parameter of its name, its effect per unit.

    The model's own rate is that where a column is 0, or is at its mean if its range leaves out 0.
    The table must cover every window, and any forecast. It is kept in the model and in saved fits.

    Parameters
    ----------
    table : data frame, dict of columns, or path
        Anything that ``read_events`` reads, with a row for each time. An empty cell leaves the
        time up to the next row uncovered.
    columns : column or list of columns, optional
        The covariates; by default every column but the time, and the row numbers that pandas and R
        write in a first column without a name.
    time : column or list of columns, optional
        The column of times. It is found by itself where only one is plausible, and may be a data
        frame's index of dates.
    time_format : str, optional
        As for ``read_events``. "number" keeps numbers that look like dates as they are.
    interpolation : {"step", "linear"}
        Whether a value holds until the next row, or moves towards it along a line.
    by_state : bool, optional
        As for ``Trend``.
    dayfirst, timezone, encoding, separator, decimal, header, sheet
        As for ``read_events``. Dates without a zone are otherwise read on the events' own clock.

    Examples
    --------
    >>> Covariates({"time": [0, 6, 6.5, 20], "odour": [0, 1, 0, 0]})
    Covariates(['odour'] at 4 times, interpolation='step')
    """

    def __init__(
        self,
        table: Any,
        columns: Columns | None = None,
        *,
        time: Columns | None = None,
        time_format: str | None = None,
        interpolation: str = "step",
        by_state: bool | None = None,
        dayfirst: bool | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header: int | bool | None = None,
        sheet: str | None = None,
    ) -> None:
        one_of(interpolation, "interpolation", ("step", "linear"))
        rows = read_covariates(
            table,
            columns,
            time=time,
            time_format=time_format,
            dayfirst=dayfirst,
            timezone=timezone,
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            header=header,
            sheet=sheet,
        )[None]
        for name, values in rows.mark_columns.items():
            if np.nanmin(values) == np.nanmax(values):
                raise InputError(
                    f"In the table of covariates: the column {name!r} never changes, so its effect "
                    "cannot be told from the rate. Leave it out with columns."
                )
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
        elif units[0] is not None and units[1] is None and axis.scale.origin is None:
            warn_of_data(
                f"The covariates' times count {units[0]}s, and the events have no unit, so they "
                f"are taken to count {units[0]}s too. Give the events their unit (--unit)."
            )
        if stamps.kind == "date" and axis.scale.origin is None:
            raise InputError(
                "The events' times are plain numbers, but the covariates' were read as dates. Give "
                "the events dates too; or, for Unix times, use Covariates(time_format='number')."
            )
        times = axis.times(stamps, "the covariates' time column")
        linear = self._table._arguments["interpolation"] == "linear"
        shape = Table(times, self._values - self._reference, linear, axis.drift)
        name = f"the covariate {self._arguments['name']!r}"
        axis.warn_of_spread_ties(shape.breaks(0, axis.end), name)
        return shape
