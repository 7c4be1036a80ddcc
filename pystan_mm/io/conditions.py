"""The conditions of ``where``: a column, a comparison and a value. Nothing is evaluated."""

import datetime as dt
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pystan_mm.core import Flags, InputError, listed
from pystan_mm.data import Times, warn_of_data
from pystan_mm.data.text.cells import MISSING_TEXT, kind_of, tidy
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.data.text.table import Column, Table, as_listed, as_text
from pystan_mm.io.times.columns import TimeOptions, read_bound, read_times
from pystan_mm.io.writing import unprotect

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MEMBERSHIP = {"=": "in", "==": "in", "!=": "not in"}
_FLOAT = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_PLAIN_NUMBER = re.compile(rf"(?!0\d){_FLOAT.pattern}")
_VALUE = r"""(?:"[^"]*"|'[^']*'|[^"'=<>&|,\s][^=<>&|,]*?)"""
_CONDITION = re.compile(
    r"\s*(?P<column>[^=<>!]+?)\s*(?:"
    rf"(?P<sign>==|!=|<=|>=|=|<|>)\s*(?P<value>{_VALUE})"
    rf"|\s(?P<member>not in|in)\s+[\[(]?(?P<values>{_VALUE}(?:\s*,\s*{_VALUE})*)[\])]?"
    r")\s*(?:$|\sand\s|&&?)"
)


@dataclass(frozen=True)
class Condition:
    """`sign` is an order, or "in" or "not in", which stand for == and != too.

    `spelled` are the values that were given as text, which a cell must match letter for letter.
    """

    column: Column
    sign: str
    values: tuple[str, ...]
    spelled: frozenset[str] = frozenset()


def parse_conditions(where: Any) -> list[Condition]:
    """Take text, a list of texts, or a dict from column to a value or a list of values."""
    if where is None:
        return []
    if isinstance(where, Mapping):
        return [_one_of(column, values) for column, values in where.items()]
    conditions = []
    for text in as_listed(where):
        position = 0
        while not position or position < len(text):
            found = _CONDITION.match(text, position) if isinstance(text, str) else None
            if found is None:
                raise InputError(
                    f"Cannot read the condition {text!r}. Write it like 'mag >= 5', "
                    "'type == blast' or 'site in A, B', and join several with 'and'. Put quotes "
                    "around a value that contains a comma or a sign."
                )
            sign = found["member"] or _MEMBERSHIP.get(found["sign"], found["sign"])
            values = re.findall(rf"\s*({_VALUE})\s*(?:,|$)", found["value"] or found["values"])
            quoted = frozenset(tidy(value[1:-1]) for value in values if value[0] in "\"'")
            values = [tidy(value[1:-1] if value[0] in "\"'" else value) for value in values]
            conditions.append(Condition(found["column"], sign, tuple(values), quoted))
            position = found.end()
    return conditions


def _one_of(column: Column, given: Any) -> Condition:
    values = [None] if given is None else as_listed(given)
    spelled = frozenset(tidy(value) for value in values if isinstance(value, str))
    return Condition(column, "in", tuple(tidy(as_text(value)) for value in values), spelled)


def rows_matching(
    table: Table, condition: Condition, options: TimeOptions, times: Times | None = None
) -> Flags:
    """Flag the rows that meet a condition. `times` are given if it is about the event times."""
    column = table.find(condition.column, "where")
    table.require_values(column)
    kind = table.kind(column)
    is_order = condition.sign in _ORDERS
    wanted: list[Any] = list(condition.values)
    # A column that is stored as numbers has no spelling to compare.
    is_spelled = bool(condition.spelled) and not is_order and not table.is_numeric(column)
    is_spelled = is_spelled and any(isinstance(cell, str) for cell in table.columns[column])
    if is_spelled and kind == "number" and (plain := set(wanted) - condition.spelled):
        parts = (
            Condition(column, "in", tuple(sorted(condition.spelled)), condition.spelled),
            Condition(column, "in", tuple(sorted(plain))),
        )
        found = np.any([rows_matching(table, part, options, times) for part in parts], axis=0)
        return np.asarray(found == (condition.sign == "in"))
    is_numeric = kind == "number" and not is_spelled and all(map(_PLAIN_NUMBER.fullmatch, wanted))
    if times is None and kind in ("date", "datetime", "clock") and (is_order or kind != "clock"):
        times = read_times(table, [column], replace(options, format=None))
    if times is not None and times.stamps.kind != "number":
        cells, present = times.stamps.values, np.ones(len(table), dtype=bool)
        name = f"the value that {condition.column!r} is compared with"
        wanted = [read_bound(value, name, times).values[0] for value in wanted]
        if not is_order and all(kind_of(value) == "date" for value in condition.values):
            # "date == 2024-01-05" means that whole day.
            day = np.timedelta64(dt.timedelta(days=1))
            hits = np.any([(cells >= value) & (cells < value + day) for value in wanted], axis=0)
            return np.asarray(hits == (condition.sign == "in"))
    elif is_order or is_numeric:
        if not all(map(_FLOAT.fullmatch, wanted)):
            raise InputError(
                f"where compares {condition.column!r} by size, so {wanted[0]!r} must be a number."
            )
        cells, bad = read_numbers(table, column)
        if is_order and bad.any():
            raise table.unreadable(column, bad, "is not a number, so where cannot compare it")
        wanted = [
            int(value) if value.isdigit() and len(value) < 19 else float(value) for value in wanted
        ]
        present = bad | ~np.isnan(cells)
    else:
        cells = np.array([unprotect(cell) for cell in table.text(column)], dtype=object)
        present = ~np.isin(cells, list(MISSING_TEXT - set(wanted)))
        held = set(cells)
        if absent := [value for value in wanted if value not in held]:
            warn_of_data(
                f"where names {absent[0]!r}, which column {table.names[column]!r} of "
                f"{table.source} never holds. It has {listed(sorted(held))}."
            )
    if is_order:
        return np.asarray(_ORDERS[condition.sign](cells, wanted[0]) & present)
    hits = np.isin(cells, wanted)
    return hits if condition.sign == "in" else ~(hits & present)
