"""A series from a file or a table. The table and its times are read just as for events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.series import Series, on_scale
from pystan_mm.data.text.cells import MISSING_NUMBER, TRUTH, counts_rows, fold, kind_of, name_key
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.data.text.table import Columns, Table, Wording, as_listed
from pystan_mm.io.detect.time_column import is_sorted, steps_of
from pystan_mm.io.reading import ReadOptions, data_columns, read_table, select_rows, time_columns
from pystan_mm.io.tables import names
from pystan_mm.io.tables.values import take_as_missing

_WORDING = Wording("row", "value")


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
    year: int | None = None,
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
    source, time, unit, where, time_format, dayfirst, timezone, year, skip_unreadable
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
    options = ReadOptions.among(locals(), wording=_WORDING)
    table = read_table(source, options)
    if not len(table):
        raise InputError(f"There are no rows in {table.source}. Check the file.")
    times, column = _columns(table, options, value)
    selection = select_rows(table, options, times)
    if not len(selection.table):
        raise InputError(f"{selection.why_empty}. Check where (--where).")
    scale, placed, _ = selection.on_scale()
    selection.warn_of_midnight(placed, scale)
    _warn_of_several(selection.table, placed, {*times, column})
    values = _read_values(selection.table, column, skip_unreadable)
    return on_scale(placed, values, scale, selection.schema(column))


def _warn_of_several(table: Table, times: Floats, used: set[int]) -> None:
    """Most times repeat, and a column of a few labels tells the repeats apart."""
    moments = len(np.unique(times))
    if 3 * moments > 2 * len(times):
        return
    for column in sorted(set(range(len(table.names))) - used):
        labels = list(table.text(column))
        count = len(set(labels))
        is_few = count <= 2 * len(times) / moments and 2 * count <= len(times)
        if is_few and len(set(zip(times.tolist(), labels, strict=True))) == len(times):
            name = table.names[column]
            warn_of_data(
                f"Column {name!r} seems to tell {count} series apart, which were read as repeated "
                f"measurements of one. To keep one, set where (--where), as in '{name} = "
                f"{labels[0]}'."
            )
            return


def _columns(table: Table, options: ReadOptions, value: str | int | None) -> tuple[list[int], int]:
    """The positions of the times and of the values, named or found."""
    if not isinstance(value, str | int | np.integer | None):
        raise InputError(f"value must be one column's name or position, not {value!r}.")
    column = None if value is None else table.find(value, "value")
    called = {i for i, name in enumerate(table.names) if name_key(name) == "value"}
    is_pair = len(table.names) == 2 and not as_listed(options.time)
    guess = _times_of_pair(table, column) if is_pair else []
    times = time_columns(table, options, called if column is None else {column}, set(), guess)
    if column in times:
        raise InputError(
            f"Column {table.names[times[0]]!r} of {table.source} cannot hold both the times and "
            "the values. Name them with time and value (--time, --value)."
        )
    return times, _find_value(table, times) if column is None else column


def _times_of_pair(table: Table, value: int | None) -> list[int]:
    """The times among two columns, where the rules for events would miss them; else nothing.

    Events seldom come at 1, 2, 3, ..., so those rules take such a column for row numbers.
    """
    first = 1 if value == 0 else 0
    name, other, kind = table.names[first], table.names[1 - first], table.kind(first)
    tests = (names.is_time_name, names.mentions_time, names.mentions_date, names.stated_unit)
    speaks_of_time = any(test(name) for test in tests)
    if value is None and kind == "number" and names.is_unit(other) and not speaks_of_time:
        raise InputError(
            f"Cannot tell whether {name!r} or {other!r} holds the times in {table.source}. Name "
            "the column with time (--time)."
        )
    is_contested = value is None and (names.is_time_name(other) or names.mentions_time(other))
    if is_contested or not _may_hold_values(table, 1 - first):
        return []
    # Text beside numbers holds the times, in a form that only time_format can read.
    fits = kind is None or (kind == "number" and is_sorted(steps_of(table, first)))
    return [first] if fits else []


def _may_hold_values(table: Table, column: int) -> bool:
    if table.is_numeric(column):
        return True
    cells = [cell for cell in table.text(column)[:500] if fold(cell) not in MISSING_NUMBER]
    numeric = [kind_of(cell) == "number" or fold(cell) in TRUTH for cell in cells]
    return bool(cells) and 2 * sum(numeric) >= len(cells)


def _find_value(table: Table, times: list[int]) -> int:
    others = [column for column in range(len(table.names)) if column not in times]
    if not others:
        raise InputError(
            f"{table.source} has times but no column of values. For event times, use read_events "
            "(on the command line, a Cox model); otherwise check separator (--separator)."
        )
    if len(others) > 1:
        others = [i for i in others if _may_hold_values(table, i)] or others
        others = [i for i in others if name_key(table.names[i]) == "value"] or others
        if len(table) > 2 and counts_rows(table.text(0)):
            others = [i for i in others if i] or others
        others = [i for i in data_columns(table) if i in others] or others
    if len(others) > 1:
        raise table.undecided("values", [[i] for i in others], table.option("value"))
    return others[0]


def _read_values(table: Table, column: int, skip_unreadable: bool) -> Floats:
    """A column of numbers, or of true and false; NaN where missing."""
    values, bad = read_numbers(table, column)
    if not bad.any():
        return values.astype(np.float64)
    words = np.array([cell.lower() for cell in table.text(column)])
    if np.isin(words[bad], list(TRUTH)).all():
        return np.where(bad, words == "true", values).astype(np.float64)
    problem = table.unreadable(column, bad, "is not a finite number")
    if bad.all():
        raise InputError(f"{problem} Write plain numbers, or name the column with value (--value).")
    take_as_missing(problem, skip_unreadable, "Correct the file", "values")
    return np.where(bad, np.nan, values)
