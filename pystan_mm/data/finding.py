"""Find the time column where only one is plausible."""

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data import names, serials
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.compact import short_date_patterns
from pystan_mm.data.date_parts import calendar_fields, clock_fields
from pystan_mm.data.numerals import read_numbers
from pystan_mm.data.rivals import find_rivals, runs_like_time
from pystan_mm.data.table import Table
from pystan_mm.data.times import column_kind


def find_time(table: Table, taken: set[int], splits: set[int], gaps: bool) -> list[int]:
    """The column of times, or the columns that make up a date.

    `taken` have other uses, and `splits` tell groups or windows apart.
    """
    taken = {i for i in taken if not names.is_time_name(table.names[i])}
    kinds = {i: _kind(table, i) for i in range(len(table.names)) if i not in taken}
    numeric = [i for i, kind in kinds.items() if kind == "number"]
    if gaps:
        usable = [i for i, kind in kinds.items() if kind in ("number", "clock")]
        named = [i for i in usable if names.mentions_gaps(table.names[i])]
        named = named or [i for i in usable if names.is_time_name(table.names[i])]
        return _only(table, [[i] for i in named or usable])
    candidates = _dates(table, kinds)
    used = {i for candidate in candidates for i in candidate}
    for i, kind in kinds.items():
        name = table.names[i]
        is_named = names.is_time_name(name) or (kind == "number" and names.mentions_time(name))
        if i not in used and is_named and not names.mentions_gaps(name):
            candidates.append([i])
    exact = [c for c in candidates if all(names.is_time_name(table.names[i]) for i in c)]
    if candidates:
        chosen = _only(table, exact if len(exact) == 1 else sorted(candidates))
        return _only(
            table, sorted([chosen, *find_rivals(table, chosen, candidates, kinds, splits)])
        )
    if len(kinds) == 1:
        numeric = list(kinds)
    spaced = [i for i in numeric if names.mentions_gaps(table.names[i])]
    if spaced and len(numeric) == 1:
        raise InputError(
            f"Column {table.names[spaced[0]]!r} seems to hold the gaps between events. If so, set "
            "gaps (--gaps); if it holds their times, name it with time (--time)."
        )
    ordered = [i for i in numeric if i not in spaced and _runs_like_time(table, i)]
    if len(ordered) != 1 and len(kinds) > 1:
        raise _undecided(table, [[i] for i in ordered or numeric])
    (column,) = _only(table, [[i] for i in ordered or numeric])
    if kinds[column] == "number" and len(table) > 2:
        name = table.names[column]
        if not ordered and not _is_sorted(table, column):
            doubt = (
                "is not in order. If it holds the gaps between events, set gaps (--gaps); if not,"
            )
        elif (
            table.has_header
            and len(numeric) > 1
            and not (name.isdigit() or names.stated_unit(name))
        ):
            doubt = "was taken only because it is in order. To be sure,"
        else:
            return [column]
        message = f"The time column, {name!r}, {doubt} name the column with time (--time)."
        warn_of_data(message)
    return [column]


def _kind(table: Table, column: int) -> str | None:
    kind = column_kind(table, column)
    if kind != "number" or not len(table):
        return kind
    name = table.names[column]
    try:
        values = read_numbers(table.take(slice(200)), column)[0]
    except InputError:
        return kind
    values = values[np.isfinite(values)]
    if not values.size or names.mentions_counter(name):
        return kind
    if names.is_time_name(name) and short_date_patterns(table, column):
        return "date"
    if serials.are_compact_dates(values) or serials.are_excel_dates(values, name):
        return "date" if values.max() < 1e8 and not (values % 1).any() else "datetime"
    return kind


def _dates(table: Table, kinds: dict[int, str | None]) -> list[list[int]]:
    days = [i for i, kind in kinds.items() if kind == "date"]
    clocks = [i for i, kind in kinds.items() if kind == "clock"]
    fields = calendar_fields(table, kinds)
    numeric = {i: table.names[i] for i, kind in kinds.items() if kind == "number"}
    if days and not clocks:
        clocks = [i for i, n in numeric.items() if names.is_time_name(n) or n[:4].lower() == "hhmm"]
    elif fields and not clocks:
        clocks = [i for i in kinds if table.names[i][:4].lower() == "hhmm"]
    is_length = names.mentions_length if days or fields else names.mentions_gaps
    clocks = [i for i in clocks if not is_length(table.names[i])]
    found = [[i] for i, kind in kinds.items() if kind == "datetime"]
    if fields:
        joined = [*fields, *(clock_fields(table, numeric, fields) or clocks[:1])]
        return [*found, joined, *([i] for i in days)]
    if days and not clocks:
        return found + [[day, *clock_fields(table, numeric, [day])] for day in days]
    if not (days and clocks):
        return found + [[i] for i in days + clocks]
    pairs = [[min(days, key=lambda day: abs(day + 0.5 - clock)), clock] for clock in clocks]
    return found + pairs + [[day] for day in days if all(day != pair[0] for pair in pairs)]


def _steps(table: Table, column: int) -> NDArray[np.float64]:
    values = read_numbers(table, column)[0].astype(np.float64)
    return np.diff(values[np.isfinite(values)])


def _is_sorted(table: Table, column: int) -> bool:
    steps = _steps(table, column)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _runs_like_time(table: Table, column: int) -> bool:
    """Whether a column is sorted, and is neither a row number nor a label."""
    if names.mentions_counter(table.names[column]) or not _is_sorted(table, column):
        return False
    return runs_like_time(_steps(table, column))


def _only(table: Table, candidates: list[list[int]]) -> list[int]:
    if len(candidates) != 1:
        raise _undecided(table, candidates)
    return candidates[0]


def _undecided(table: Table, candidates: list[list[int]]) -> InputError:
    shown = [" + ".join(repr(table.names[i]) for i in columns) for columns in candidates]
    found = (
        f"The candidates are {', '.join(shown)}"
        if shown
        else f"None of {', '.join(map(repr, table.names))} holds numbers or dates"
    )
    return InputError(
        f"Cannot tell which column of {table.source} holds the event times. {found}. Name it "
        f"with time (--time).{table.encoding_advice(table.names)}"
    )
