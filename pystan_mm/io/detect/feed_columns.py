"""Which cells of a feed's lines hold the time, the value and what ``where`` tests.

The user's options come first, then the schema of the fitted file, and only then a guess.
"""

from dataclasses import dataclass, replace

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data import Schema, warn_of_data
from pystan_mm.data.text.cells import name_key
from pystan_mm.data.text.table import Table
from pystan_mm.io.conditions import Condition
from pystan_mm.io.tables import names


@dataclass(frozen=True)
class FeedOptions:
    """The user's options. With ``events`` a value is optional; ``where`` None is the schema's."""

    time: list[str]
    value: str | None
    where: list[Condition] | None
    events: bool


@dataclass(frozen=True)
class FeedColumns:
    """``heading`` is a table without rows. The others are positions in it."""

    heading: Table
    time: list[int]
    value: int | None
    where: list[Condition]


def choose_columns(
    cells: list[str], header: list[str] | None, asked: FeedOptions, schema: Schema
) -> FeedColumns:
    """Settle the columns from the first line of data, and the header if there was one."""
    heading = _heading(cells, header, schema)
    time = heading.positions(asked.time, "time")
    value = None if asked.value is None else heading.find(asked.value, "value")
    moved = _positions_in(heading, schema)
    used = [k for k in (*schema.time, schema.value) if k is not None]
    its_time = [moved[k] for k in schema.time] if moved.keys() >= {*schema.time} else []
    its_value = None if schema.value is None else moved.get(schema.value)
    if value not in its_time and its_value not in time:
        time, value = time or its_time, its_value if value is None else value
    elif not (heading.has_header and schema.has_header):
        moved = {}  # the options say that these lines only happen to be as wide as the file's
    # A column that the fitted file had for something else is never taken on a guess.
    others = {moved[k] for k in moved if k not in used}
    time = time or [k for k in _guess_time(heading, value, asked, schema) if k not in others]
    if value is None and not asked.events:
        free = [k for k in range(len(heading.names)) if k not in time]
        if not schema.columns:
            free = [k for k in free if name_key(heading.names[k]) == "value"] or free
        value = free[0] if len(free) == 1 and free[0] not in others else None
    if not time or value in time or (value is None and not asked.events):
        read = " and ".join(repr(schema.columns[k]) for k in used)
        fitted = f" The fit read {read} of the columns {schema.columns}." if used else ""
        raise InputError(
            f"Cannot tell the time{' and the value' * (not asked.events)} among the cells of the "
            f"first line, {header or cells}.{fitted} Name the columns with --time and --value, or "
            "set --separator."
        )
    if schema.value is not None and value is not None and asked.value is None:
        moved[schema.value] = value  # a condition on the values follows them
    where = [replace(each, column=heading.find(each.column, "where")) for each in asked.where or ()]
    for test in schema.where if asked.where is None else ():
        if test["column"] in moved:
            values, spelled = tuple(test["values"]), frozenset(test["spelled"])
            where.append(Condition(moved[test["column"]], test["sign"], values, spelled))
        elif len(cells) > len({*time, value} - {None}):  # bare lines were chosen before they came
            warn_of_data(
                f"The fit chose its rows by column {schema.columns[test['column']]!r}, which was "
                "not found in these lines, so that test is not applied. Choose lines with --where, "
                "or take all with --where none."
            )
    return FeedColumns(heading, time, value, where)


def _heading(cells: list[str], header: list[str] | None, schema: Schema) -> Table:
    if header is not None:
        labels = header
    elif len(schema.columns) == len(cells):
        labels = schema.columns
    else:
        labels = [str(k) for k in range(len(cells))]
    return Table("standard input", labels, [], np.empty(0, np.int64), has_header=bool(header))


def _positions_in(heading: Table, schema: Schema) -> dict[int, int]:
    """Where each column of the fitted file is: by name if both have names, or else in place."""
    ours = [name_key(name or str(k)) for k, name in enumerate(heading.names)]
    theirs = list(map(name_key, schema.columns))
    if ours != theirs and heading.has_header and schema.has_header:
        return {
            k: ours.index(name)
            for k, name in enumerate(theirs)
            if ours.count(name) == theirs.count(name) == 1
        }
    return {k: k for k in range(len(ours))} if len(ours) == len(theirs) else {}


def _guess_time(heading: Table, value: int | None, asked: FeedOptions, schema: Schema) -> list[int]:
    free = [k for k in range(len(heading.names)) if k != value]
    timely = [k for k in free if heading.has_header and names.is_time_name(heading.names[k])]
    if len(timely) == 1 or len(free) == 1:
        return (timely or free)[:1]
    may_be_second = asked.events and schema.time not in ([], [0])
    return (timely or free)[:1] if len(heading.names) == 2 and not may_be_second else []
