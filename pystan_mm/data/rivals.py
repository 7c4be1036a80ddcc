"""Check a time column that was chosen by its name against the order of the rows.

A latency or the length of a call is called "time" too. Such a column goes up and down while
another, which holds dates or is clearly a time, runs steadily one way.
"""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pystan_mm.core.errors import InputError
from pystan_mm.data import names, serials
from pystan_mm.data.numerals import read_numbers
from pystan_mm.data.table import Table, UnreadableRows
from pystan_mm.data.times import TimeOptions, read_times

_ROWS_EXAMINED = 2000
_MOST_REVERSED = 0.2  # logs are a little out of order; unrelated values reverse half of the time


def find_rivals(
    table: Table,
    chosen: list[int],
    candidates: list[list[int]],
    kinds: Mapping[int, str | None],
    splits: set[int],
) -> list[list[int]]:
    """The sorted columns that have as good a claim as `chosen`. `splits` name the sequences."""
    table = table.take(slice(_ROWS_EXAMINED))
    numeric = {i for i, kind in kinds.items() if kind == "number"}
    others = [c for c in candidates if c != chosen]
    others += [[i] for i in sorted(numeric) if i not in chosen and [i] not in others]
    only_mentions = chosen[0] in numeric and len(chosen) == 1
    only_mentions = only_mentions and not names.is_time_name(table.names[chosen[0]])
    rivals, ours = [], None
    for other in others:
        is_number = len(other) == 1 and other[0] in numeric
        name = table.names[other[0]]
        if is_number and (names.mentions_counter(name) or names.mentions_gaps(name)):
            continue
        if is_number and (
            other[0] in splits or (kinds[chosen[0]] == "clock" and names.counts_days(name))
        ):
            continue
        values = _values(table, other, is_number)
        known = values[np.isfinite(values)]
        steps = np.diff(known)
        if not steps.any() or (steps.min() < 0 < steps.max()):
            continue
        is_unix = is_number and serials.unix_format(known) is not None
        is_temporal = other in candidates or names.is_unit(name)
        if is_number and not is_unix and not (is_temporal and runs_like_time(steps)):
            continue
        if ours is None:
            ours = _values(table, chosen, len(chosen) == 1 and chosen[0] in numeric)
        in_step = _keeps_order(table, ours * np.sign(steps.sum()), chosen, splits)
        is_ours_unix = np.isfinite(ours).any() and serials.unix_format(ours[np.isfinite(ours)])
        if not in_step or (is_unix and only_mentions and not is_ours_unix):
            rivals.append(other)
    return rivals


def runs_like_time(steps: NDArray[np.float64]) -> bool:
    """Whether a sorted column with these steps is neither a row number nor a label."""
    return bool((np.abs(steps) != 1).any() and 2 * np.count_nonzero(steps) > steps.size)


def _values(table: Table, columns: list[int], is_number: bool) -> NDArray[np.float64]:
    """Numbers in the order of the times, NaN where unreadable. Faults are reported later."""
    values, rows = np.full(len(table), np.nan), np.arange(len(table))
    attempts = [TimeOptions(dayfirst=order) for order in (None, True, False)]
    for options in (*attempts, TimeOptions("%H:%M")):
        try:
            with warnings.catch_warnings(action="ignore"):
                if is_number:
                    return read_numbers(table, columns[0])[0].astype(np.float64)
                values[rows] = read_times(table.take(rows), columns, options).stamps.values.astype(
                    np.int64
                )
        except UnreadableRows as error:
            rows = rows if error.rows.all() else rows[~error.rows]
        except InputError:
            continue
        else:
            steps = np.diff(values[rows])
            if options.dayfirst is not True or (steps >= 0).all() or (steps <= 0).all():
                break
    return values


def _keeps_order(
    table: Table, values: NDArray[np.float64], chosen: list[int], splits: set[int]
) -> bool:
    """Whether the values rise, throughout or within each label of some other column."""
    series = pd.Series(values)
    steps = series.dropna().diff()
    if (steps < 0).sum() <= _MOST_REVERSED * (steps.abs() > 0).sum():
        return True
    if len(series) > 5 and series.dropna().is_monotonic_decreasing:
        return True
    keys = [np.array(table.text(column)) for column in splits - set(chosen)]
    if keys and not (series.groupby(keys).diff() < 0).any():
        return True
    for column in set(range(len(table.names))) - set(chosen):
        steps = series.groupby(np.array(table.text(column))).diff().dropna()
        if 3 * len(steps) >= len(series) and (steps >= 0).all() and (steps > 0).sum() > 1:
            return True
    return False
