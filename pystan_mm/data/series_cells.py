"""Which cells of a feed's lines hold the time, the value and what ``where`` tests.

The user's options come first, then the recipe of the fitted file, and only then a guess.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from pystan_mm.core.errors import InputError
from pystan_mm.data import names
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.cells import kind_of
from pystan_mm.data.conditions import Condition
from pystan_mm.data.recipe import Recipe
from pystan_mm.data.table import Table


@dataclass(frozen=True)
class Asked:
    """The user's options. With ``events`` a value is optional; ``where`` None is the recipe's."""

    time: list[str]
    value: str | None
    where: list[Condition] | None
    events: bool


@dataclass(frozen=True)
class Columns:
    """``heading`` is a table without rows. The others are positions in it."""

    heading: Table
    time: list[int]
    value: int | None
    where: list[Condition]


def choose_columns(cells: list[str], asked: Asked, recipe: Recipe | None) -> Columns:
    """Settle the columns from the first line, which may be a header."""
    heading = _heading(cells, recipe)
    time = list(heading.find_all(asked.time, "time").values())
    value = None if asked.value is None else heading.find(asked.value, "value")
    moved = _positions_in(heading, recipe) if recipe else {}
    if recipe:
        its_time = [moved[k] for k in recipe.time] if moved.keys() >= {*recipe.time} else []
        its_value = None if recipe.value is None else moved.get(recipe.value)
        if value not in its_time and its_value not in time:
            time, value = time or its_time, its_value if value is None else value
        elif not (heading.has_header and recipe.has_header):
            moved = {}  # the options say that these lines only happen to be as wide as the file's
    # A column that the fitted file had for something else is never taken on a guess.
    others = {moved[k] for k in moved if recipe and k not in (*recipe.time, recipe.value)}
    time = time or [k for k in _guess_time(heading, value, asked, recipe) if k not in others]
    if value is None and not asked.events:
        free = [k for k in range(len(cells)) if k not in time]
        if recipe is None:
            free = [k for k in free if names.name_key(heading.names[k]) == "value"] or free
        value = free[0] if len(free) == 1 and free[0] not in others else None
    if not time or value in time or (value is None and not asked.events):
        raise InputError(
            f"Cannot tell the time{' and the value' * (not asked.events)} among the cells of the "
            f"first line, {cells}.{_as_fitted(recipe)} Name the columns with --time and --value, "
            "or set --separator."
        )
    if asked.where is not None:
        where = [replace(each, column=heading.find(each.column, "where")) for each in asked.where]
    else:
        if recipe and recipe.value is not None and value is not None and asked.value is None:
            moved[recipe.value] = value  # a condition on the values follows them
        where = _fitted_where(recipe, moved, len(cells) > len({*time, value} - {None}))
    return Columns(heading, time, value, where)


def _heading(cells: list[str], recipe: Recipe | None) -> Table:
    labels = [cell or str(k) for k, cell in enumerate(cells)]
    has_header = not any(map(kind_of, cells)) and not re.match(r"\d", cells[0])
    has_header |= bool(recipe and recipe.has_header and labels == recipe.columns)
    if has_header:
        labels = cells
    elif recipe and len(recipe.columns) == len(cells):
        labels = recipe.columns
    else:
        labels = [str(k) for k in range(len(cells))]
    return Table("standard input", labels, [], np.empty(0, np.int64), has_header=has_header)


def _positions_in(heading: Table, recipe: Recipe) -> dict[int, int]:
    """Where each column of the fitted file is: by name if both have names, or else in place."""
    ours = [names.name_key(name or str(k)) for k, name in enumerate(heading.names)]
    theirs = list(map(names.name_key, recipe.columns))
    if ours != theirs and heading.has_header and recipe.has_header:
        return {
            k: ours.index(name)
            for k, name in enumerate(theirs)
            if ours.count(name) == theirs.count(name) == 1
        }
    return {k: k for k in range(len(ours))} if len(ours) == len(theirs) else {}


def _guess_time(
    heading: Table, value: int | None, asked: Asked, recipe: Recipe | None
) -> list[int]:
    free = [k for k in range(len(heading.names)) if k != value]
    timely = [k for k in free if heading.has_header and names.is_time_name(heading.names[k])]
    if len(timely) == 1 or len(free) == 1:
        return (timely or free)[:1]
    may_be_second = asked.events and recipe is not None and recipe.time != [0]
    return (timely or free)[:1] if len(heading.names) == 2 and not may_be_second else []


def _as_fitted(recipe: Recipe | None) -> str:
    if recipe is None:
        return ""
    used = [*recipe.time, *([] if recipe.value is None else [recipe.value])]
    return (
        f" The fit read {' and '.join(repr(recipe.columns[k]) for k in used)} of the columns "
        f"{recipe.columns}."
    )


def _fitted_where(recipe: Recipe | None, moved: dict[int, int], has_spare: bool) -> list[Condition]:
    """Lines that hold no more than a time and a value were chosen before they came."""
    where = []
    for test in recipe.where if recipe else ():
        if test["column"] in moved:
            values, spelled = tuple(test["values"]), frozenset(test["spelled"])
            where.append(Condition(moved[test["column"]], test["sign"], values, spelled))
        elif has_spare and recipe:
            warn_of_data(
                f"The fit chose its rows by column {recipe.columns[test['column']]!r}, which was "
                "not found in these lines, so that test is not applied. Choose lines with --where, "
                "or take all with --where none."
            )
    return where
