"""The term for measured covariates: a table of times and values."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.labels import places, plain_label
from pystan_mm.core.options import one_of
from pystan_mm.data import Events
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.packing import pack_label, unpack_label
from pystan_mm.data.placing import as_times
from pystan_mm.data.text.table import Columns
from pystan_mm.data.ticks import Stamps
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.io.covariates import read_covariates
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Table
from pystan_mm.terms.term import Part, Term, checked_sharing, plain_times

_OPTIONS = ("interpolation", "by_state", "by_type")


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
    group : column or list of columns, optional
        The column that says whose row it is, where each group has a history of its own. Its labels
        match those of a pooled model's groups, of a batch, or of a dict of windows.
    time_format : str, optional
        As for ``read_events``. "number" keeps numbers that look like dates as they are.
    interpolation : {"step", "linear"}
        Whether a value holds until the next row, or moves towards it along a line.
    by_state, by_type : bool, optional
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
        group: Columns | None = None,
        time_format: str | None = None,
        interpolation: str = "step",
        by_state: bool | None = None,
        by_type: bool = False,
        dayfirst: bool | None = None,
        timezone: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header: int | bool | None = None,
        sheet: str | None = None,
    ) -> None:
        one_of(interpolation, "interpolation", ("step", "linear"))
        histories = read_covariates(
            table,
            columns,
            time=time,
            group=group,
            time_format=time_format,
            dayfirst=dayfirst,
            timezone=timezone,
            encoding=encoding,
            separator=separator,
            decimal=decimal,
            header=header,
            sheet=sheet,
        )
        sharing = checked_sharing(by_state, by_type)
        self._define(**_plain(histories, group), interpolation=interpolation, **sharing)
        for column in self._parts():
            if np.nanmin(column._values) == np.nanmax(column._values):
                raise InputError(
                    f"In the table of covariates: the column {column._arguments['name']!r} never "
                    "changes, so its effect cannot be told from the rate. Leave it out with "
                    "columns. For a scenario, give with_data the table itself."
                )

    @classmethod
    def _restored(cls, arguments: Mapping[str, Any]) -> "Covariates":
        term = cls.__new__(cls)
        term._define(**arguments)
        return term

    @cached_property
    def _stamps(self) -> Stamps:
        return as_times(self._arguments["times"], "The covariates' times")

    @cached_property
    def _groups(self) -> tuple[Hashable, ...]:
        return tuple(map(unpack_label, self._arguments.get("labels", ())))

    @cached_property
    def _scales(self) -> dict[str, list[float]]:
        """Each column's reference and a large effect of it. They follow the table first given."""
        if "scales" in self._arguments:
            return dict(self._arguments["scales"])
        scales = {}
        for name, cells in self._arguments["values"].items():
            values = np.array(cells, dtype=float)
            low, high = np.nanmin(values), np.nanmax(values)
            # An on-off stimulus that is seldom on has a tiny deviation, and an ordinary effect.
            spread = float(max(np.nanstd(values), (high - low) / 4))
            scales[name] = [0.0 if low <= 0 <= high else float(np.nanmean(values)), spread]
        return scales

    def _parts(self) -> tuple["Column", ...]:
        return tuple(Column(self, name) for name in self._arguments["values"])

    def _with_rows(self, rows: Mapping[str, Any]) -> "Covariates":
        """The same term on other rows, under which its effects mean what they did."""
        kept = {key: self._arguments.get(key) for key in _OPTIONS}
        values = {name: rows["values"][name] for name in self._scales}
        return self._restored({**rows, **kept, "values": values, "scales": self._scales})

    def _of_group(self, label: Hashable) -> "Covariates":
        if not self._groups:
            return self
        given, (place,) = self._arguments, places([label], self._groups)
        if place < 0:
            raise InputError(
                f"The table of covariates has no rows for {label!r}. Its groups are "
                f"{listed(self._groups)}. Add those rows, or label the events as the table does, "
                f"as in {{{self._groups[0]!r}: events}}."
            )
        rows = slice(*given["edges"][place : place + 2])
        values = {name: cells[rows] for name, cells in given["values"].items()}
        own = {"times": given["times"][rows], "unit": given.get("unit"), "values": values}
        return self._with_rows(own)

    def _from(self, table: Any, by_group: bool) -> "Covariates":
        """This term on a new table, or on that of another term."""
        if isinstance(table, Covariates):
            return self._with_rows(table._arguments)
        group = self._arguments.get("group") if by_group else None
        if group and hasattr(table, "keys") and not set(np.ravel(group)) <= set(table.keys()):
            group = None
        return self._with_rows(_plain(read_covariates(table, [*self._scales], group=group), group))

    def __repr__(self) -> str:
        given = self._arguments
        options = (f"{k}={given[k]!r}" for k in _OPTIONS if k in given)
        rows = f"{list(given['values'])} at {len(given['times']):,} times"
        rows += f" of {len(self._groups):,} groups" * bool(self._groups)
        return f"Covariates({rows}, {', '.join(options)})"


def _plain(histories: Mapping[Hashable, Events], group: Any) -> dict[str, Any]:
    """The rows as JSON-ready data, group after group."""
    every = list(histories.values())
    values = {
        name: [
            None if np.isnan(x) else x for rows in every for x in rows.mark_columns[name].tolist()
        ]
        for name in every[0].mark_columns
    }
    plain = {
        "times": [time for rows in every for time in plain_times(rows.clock(rows.times), "times")],
        "unit": every[0].unit if every[0].origin is None else None,
        "values": values,
    }
    if group is None:
        return plain
    labels = [pack_label(plain_label(label)) for label in histories]
    edges = np.cumsum([0, *map(len, every)]).tolist()
    return plain | {"group": np.array(group, object).tolist(), "labels": labels, "edges": edges}


class Column(Part):
    """One covariate."""

    _kind = "covariate"
    _table: Covariates

    def __init__(self, table: Covariates, name: str) -> None:
        given = table._arguments
        self._define_part(given.get("by_state"), name, given.get("by_type", False))
        self.__dict__["_table"] = table

    @cached_property
    def _values(self) -> Floats:
        return np.array(self._table._arguments["values"][self._arguments["name"]], dtype=float)

    @property
    def _groups(self) -> tuple[Hashable, ...]:
        return self._table._groups

    def _of_group(self, label: Hashable) -> Part:
        return Column(self._table._of_group(label), self._arguments["name"])

    @property
    def _default_prior(self) -> str:  # type: ignore[override]
        reference, spread = self._table._scales[self._arguments["name"]]
        return f"Normal(0, {1 / spread:.3g}), per unit above {reference:.6g}"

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
        reference, spread = self._table._scales[self._arguments["name"]]
        shape = Table(times, self._values - reference, linear, 1 / spread, axis.drift)
        name = f"the covariate {self._arguments['name']!r}"
        axis.warn_of_spread_ties(shape.breaks(0, axis.end), name)
        return shape
