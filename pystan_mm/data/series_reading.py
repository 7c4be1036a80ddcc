"""A series from a file or a table. The table and its times are read just as for events."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.reading import Columns, as_listed
from pystan_mm.data.recipe import recipe_of
from pystan_mm.data.series import Series, on_scale, reworded
from pystan_mm.data.units import unit_name

if TYPE_CHECKING:
    from pystan_mm.data.table import Table


def read_series(
    source: Any,
    *,
    time: Columns | None = None,
    value: str | int | None = None,
    unit: str | None = None,
    where: str | Sequence[str] | Mapping[Any, Any] | None = None,
    time_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    skip_unreadable: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | None = None,
) -> Series:
    """Read a series from a file or a table.

    Parameters
    ----------
    value : column, optional
        The values, missing where empty or NA. Found by itself where only one column of numbers
        stands beside the times.
    source, time, unit, where, time_format, dayfirst, timezone, skip_unreadable
        As for `read_events`. Of two columns of numbers whose names say nothing, the first holds
        the times if it is in order.
    encoding, separator, decimal, header, sheet
        As for `read_events`.

    Examples
    --------
    >>> import io
    >>> text = "Date;Level\\n31.01.2024 06:00;2,5\\n31.01.2024 18:00;\\n01.02.2024 18:00;3\\n"
    >>> series = read_series(io.StringIO(text), unit="day")
    >>> series.times.tolist(), series.values.tolist()
    ([0.0, 0.5, 1.5], [2.5, nan, 3.0])
    """
    from pystan_mm.data.assembly import _on_one_scale, _warn_of_midnight
    from pystan_mm.data.conditions import parse_conditions
    from pystan_mm.data.scale import zone_from_name
    from pystan_mm.data.selection import Request, select_rows
    from pystan_mm.data.sources import load_table
    from pystan_mm.data.table import FileOptions
    from pystan_mm.data.times import TimeOptions

    zone = None if timezone is None else zone_from_name(timezone)
    options = TimeOptions(time_format, dayfirst, zone, unit_name(unit))
    conditions = parse_conditions(where)
    labels = [condition.column for condition in conditions if "in" in condition.sign]
    iso_dates = "%" not in (time_format or "")
    layout = FileOptions(encoding, separator, decimal, header, sheet, labels, iso_dates)
    try:
        table = load_table(source, layout)
        if not len(table):
            raise InputError(f"There are no rows in {table.source}. Check the file.")
        times, column = series_columns(table, time, value, time_format)
        request = Request(
            times, {}, [], conditions, options, None, None, False, "keep", None, skip_unreadable
        )
        selection = select_rows(table, request)
    except InputError as error:
        raise reworded(error) from None
    if not len(selection.table):
        raise InputError(f"No row matches where in {table.source}. Check where (--where).")
    kind = selection.times.stamps.kind
    if zone is not None and kind != "date":
        warn_of_data("timezone has no effect: the times are not dates. See time_format.")
    scale, placed, _ = _on_one_scale(selection.times, [], options.unit)
    if kind == "duration":
        _warn_of_midnight(placed, scale, table)
    _warn_of_several(selection.table, placed, {*times, column})
    values = read_values(selection.table, column, skip_unreadable)
    return on_scale(placed, values, scale, recipe_of(selection, request, column))


def _warn_of_several(table: "Table", times: NDArray[np.float64], used: set[int]) -> None:
    """Most times repeat, and a column of a few labels tells the repeats apart."""
    moments = len(np.unique(times))
    if 3 * moments > 2 * len(times):
        return
    for column in sorted(set(range(len(table.names))) - used):
        labels = list(table.text(column))
        count = len(set(labels))
        if count <= 2 * len(times) / moments and 2 * count <= len(times) == len(
            set(zip(times.tolist(), labels, strict=True))
        ):
            name = table.names[column]
            warn_of_data(
                f"Column {name!r} seems to tell {count} series apart, which were read as repeated "
                f"measurements of one. To keep one, set where (--where), as in '{name} = "
                f"{labels[0]}'."
            )
            return


def series_columns(
    table: "Table", time: Columns | None, value: str | int | None, time_format: str | None
) -> tuple[list[int], int]:
    """The positions of the times and of the values, named or found."""
    from pystan_mm.data.date_parts import with_day_number, with_qualifiers

    if not isinstance(value, str | int | np.integer | None):
        raise InputError(f"value must be one column's name or position, not {value!r}.")
    column = None if value is None else table.find(value, "value")
    named = list(table.find_all(as_listed(time), "time").values())
    times = named or _find_times(table, column)
    pattern = time_format if "%" in (time_format or "") else None
    if pattern in (None, "%H:%M"):
        times = with_day_number(table, times, set(), bool(named))
    times = with_qualifiers(table, times, pattern, bool(named))
    if column in times:
        raise InputError(
            f"Column {table.names[times[0]]!r} of {table.source} cannot hold both the times and "
            "the values. Name them with time and value (--time, --value)."
        )
    return times, _find_value(table, times) if column is None else column


def _find_times(table: "Table", value: int | None) -> list[int]:
    from pystan_mm.data import names
    from pystan_mm.data.finding import _is_sorted, find_time
    from pystan_mm.data.times import column_kind

    # Events seldom come at 1, 2, 3, ..., so their reader takes that for a row number.
    if len(table.names) == 2:
        first = 1 if value == 0 else 0
        other = table.names[1 - first]
        rival = value is None and (names.is_time_name(other) or names.mentions_time(other))
        kind, paired = column_kind(table, first), _may_hold_values(table, 1 - first)
        doubtful = (
            value is None and names.is_unit(other) and not _speaks_of_time(table.names[first])
        )
        if kind == "number" and doubtful:
            raise InputError(
                f"Cannot tell whether {table.names[first]!r} or {other!r} holds the times in "
                f"{table.source}. Name the column with time (--time)."
            )
        # Text beside numbers holds the times, in a form that only time_format can read.
        if (
            paired
            and not rival
            and (kind is None or (kind == "number" and _is_sorted(table, first)))
        ):
            return [first]
    called = {i for i, name in enumerate(table.names) if names.name_key(name) == "value"}
    return find_time(table, called if value is None else {value}, set(), False)


def _speaks_of_time(name: str) -> bool:
    from pystan_mm.data import names

    tests = (names.is_time_name, names.mentions_time, names.mentions_date, names.stated_unit)
    return any(test(name) for test in tests)


def _may_hold_values(table: "Table", column: int) -> bool:
    from pystan_mm.data.cells import MISSING_NUMBER, fold, kind_of

    if table.is_numeric(column):
        return True
    cells = [cell for cell in table.text(column)[:500] if fold(cell) not in MISSING_NUMBER]
    numeric = [kind_of(cell) == "number" or fold(cell) in ("true", "false") for cell in cells]
    return bool(cells) and 2 * sum(numeric) >= len(cells)


def _find_value(table: "Table", times: list[int]) -> int:
    from pystan_mm.data.names import name_key

    others = [column for column in range(len(table.names)) if column not in times]
    if not others:
        raise InputError(
            f"{table.source} has times but no column of values. For event times, use read_events "
            "(on the command line, a Cox model); otherwise check separator (--separator)."
        )
    if len(others) > 1:
        others = [column for column in others if _may_hold_values(table, column)] or others
        others = [i for i in others if name_key(table.names[i]) == "value"] or others
        others = [i for i in others if i or not _numbers_the_rows(table, i)] or others
    if len(others) > 1:
        raise InputError(
            f"Cannot tell which column of {table.source} holds the values. The candidates are "
            f"{', '.join(repr(table.names[i]) for i in others)}. Name it with value (--value)."
        )
    return others[0]


def _numbers_the_rows(table: "Table", column: int) -> bool:
    cells = table.text(column)
    return len(cells) > 2 and any(
        all(cell == str(row) for row, cell in enumerate(cells, first)) for first in (0, 1)
    )


def read_values(table: "Table", column: int, skip_unreadable: bool) -> NDArray[np.float64]:
    """A column of numbers, or of true and false; NaN where missing."""
    from pystan_mm.data.numerals import read_numbers

    values, bad = read_numbers(table, column)
    if not bad.any():
        return values.astype(np.float64)
    words = np.array([cell.lower() for cell in table.text(column)])
    if np.isin(words[bad], ("true", "false")).all():
        return np.where(bad, words == "true", values).astype(np.float64)
    problem = table.unreadable(column, bad, "is not a finite number")
    if bad.all():
        raise InputError(f"{problem} Write plain numbers, or name the column with value (--value).")
    if not skip_unreadable:
        raise InputError(
            f"{problem} Correct the file, or set skip_unreadable (--skip-unreadable) to take such "
            "values as missing."
        )
    warn_of_data(f"{problem} Such values were taken as missing.")
    return np.where(bad, np.nan, values)
