"""A table with a row for each group, and the columns of numbers that it becomes.

A column of numbers is one covariate. A column of text is an indicator for each level but the first.
"""

import numbers
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.labels import places, plain_label
from pystan_mm.data.mark_columns import is_missing
from pystan_mm.data.packing import pack_label, unpack_label
from pystan_mm.data.text.cells import NUMBER, fold
from pystan_mm.data.text.table import from_polars

MAX_COVARIATES = 50
# What pandas calls the index that it wrote to a file, on reading it back.
_ROW_NUMBERS = "Unnamed: 0"


@dataclass(frozen=True, eq=False)
class GroupCovariates:
    """The user's table as plain data.

    Attributes
    ----------
    columns
        Each column's cells, in the order of ``labels``.
    levels
        The levels of each column of text, the reference first.
    candidates
        The columns that could be the labels, where ``labels`` may only be a frame's row numbers.
    numerals
        A cell that reads as a number, for each column of text that has one and is no Categorical.
    """

    labels: list[Hashable]
    columns: dict[str, list[Any]]
    levels: dict[str, list[str]]
    candidates: dict[str, list[Hashable]] = field(default_factory=dict)
    numerals: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Any) -> "GroupCovariates":
        """Take a frame, a column or a dict by label. ``only`` checks the cells that are used."""
        if isinstance(table, cls):
            return table
        frame = _frame(table)
        labels, names = [plain_label(label) for label in frame.index], list(map(str, frame.columns))
        if not labels or not names:
            raise InputError("covariates is empty. Give a row for each group, and a column.")
        for what, every in (("rows for the group", labels), ("columns named", names)):
            for twice in (item for item, count in Counter(every).items() if count > 1):
                raise InputError(f"covariates has two {what} {twice!r}. Keep one.")
        columns, levels, candidates, numerals = {}, {}, {}, {}
        for name, (_, column) in zip(names, frame.items(), strict=True):
            cells = [cell.strip() if isinstance(cell, str) else cell for cell in column.tolist()]
            if _is_unlabelled(frame) and len(set(own := list(map(plain_label, cells)))) == len(own):
                candidates[name] = own
            if name == _ROW_NUMBERS and column.dtype.kind == "i" and len(names) > 1:
                continue
            columns[name] = cells
            if hasattr(column, "cat"):
                levels[name] = list(map(str, column.cat.remove_unused_categories().cat.categories))
                columns[name] = [None if is_missing(cell) else str(cell) for cell in column]
            elif texts := {str(cell) for cell in cells if isinstance(cell, str)}:
                levels[name] = sorted(texts, key=lambda text: (text.casefold(), text))
                if numeral := next(filter(_is_numeral, levels[name]), None):
                    numerals[name] = numeral
        return cls(labels, columns, levels, candidates, numerals)

    def only(self, names: Sequence[str]) -> "GroupCovariates":
        """These columns, checked."""
        columns = {name: self._checked(name) for name in names}
        levels = {name: self.levels[name] for name in names if name in self.levels}
        table = GroupCovariates(self.labels, columns, levels, self.candidates)
        terms = [term for name in names for term in table.terms(name)]
        if len(terms) > MAX_COVARIATES:
            widest = max(names, key=lambda name: len(table.terms(name)))
            raise InputError(
                f"The columns make {len(terms):,} covariates ({len(table.terms(widest)):,} from "
                f"{widest!r}), and the limit is {MAX_COVARIATES}. Choose fewer with effects."
            )
        for twice in (term for term, count in Counter(terms).items() if count > 1):
            raise InputError(f"Two covariates would be named {twice!r}. Rename a column.")
        table.values(self.labels)
        return table

    def _checked(self, name: str) -> list[Any]:
        is_text = name in self.levels
        for label, cell in zip(self.labels, self.columns[name], strict=True):
            where = f"The covariate {name!r} of the group {label!r} is"
            if np.ndim(cell) == 0 and (is_missing(cell) or cell == ""):
                raise InputError(
                    f"{where} missing. Fill it in, or leave out that group's row or the column."
                )
            is_number = isinstance(cell, numbers.Real | np.bool_) and np.isfinite(float(cell))
            if is_text and is_number:
                raise InputError(
                    f"{where} the number {cell!r}, but the column also has the text "
                    f"{self.levels[name][0]!r}. Make it all numbers or all text."
                )
            if not is_number and not isinstance(cell, str):
                raise InputError(f"{where} {cell!r}. Make it a finite number or text.")
        if name in self.numerals:
            words = [level for level in self.levels[name] if not _is_numeral(level)]
            beside = f", beside {words[0]!r}" if words else ""
            raise InputError(
                f"The covariate {name!r} has numbers as text, such as {self.numerals[name]!r}"
                f"{beside}. For one effect per unit, convert it to numbers; for an effect of each "
                "level, make it a pandas Categorical."
            )
        return list(map(str if is_text else float, self.columns[name]))

    def terms(self, name: str) -> list[str]:
        """The names of the covariates that a column makes."""
        if name not in self.levels:
            return [name]
        return [f"{name}={level}" for level in self.levels[name][1:]]

    def rows(self, labels: Sequence[Hashable]) -> list[int]:
        """Each group's row. A file's 7 is the group "7", unless the table has a "7" too."""
        found = places(labels, self.labels)
        for name, cells in self.candidates.items():
            if -1 not in (other := places(labels, cells)) and other != found:
                raise InputError(
                    f"The column {name!r} of covariates holds the groups' labels, but rows are "
                    f"matched by the index, which differs. Use set_index({name!r}); or if the "
                    "index is right, name it with rename_axis('group')."
                )
        if absent := [label for label, row in zip(labels, found, strict=True) if row < 0]:
            raise InputError(
                f"covariates has no row for the group{'s' * (len(absent) > 1)} {listed(absent)}. "
                f"Its rows are {listed(self.labels)}. Give each group a row under its own label "
                "(a data frame's index), or leave its events out."
            )
        return found

    def values(self, labels: Sequence[Hashable]) -> dict[str, Floats]:
        """Each covariate's value in each of the groups."""
        rows, found = self.rows(labels), {}
        for name, cells in self.columns.items():
            own = [cells[row] for row in rows]
            if len(set(own)) == 1 or (name not in self.levels and _is_rounding(own)):
                raise InputError(
                    f"The covariate {name!r} is {own[0]!r} in every group, so its effect cannot "
                    "be estimated. Leave that column out."
                )
            if name not in self.levels:
                found[name] = np.array(own)
                continue
            for level in (level for level in self.levels[name] if level not in own):
                raise InputError(
                    f"None of the fitted groups has the level {level!r} of the covariate "
                    f"{name!r}. Remove the rows that have it."
                )
            for term, level in zip(self.terms(name), self.levels[name][1:], strict=True):
                found[term] = np.array([cell == level for cell in own], dtype=float)
        return found

    def of_new_group(self, row: Mapping[str, Any]) -> dict[str, float]:
        """Each covariate's value in a group that the table lacks."""
        found: dict[str, float] = {}
        for name, cells in self.columns.items():
            cell, levels = row.get(name), self.levels.get(name)
            if levels and str(cell) in levels:
                found |= {f"{name}={level}": float(str(cell) == level) for level in levels[1:]}
            elif (
                not levels
                and isinstance(cell, numbers.Real | np.bool_)
                and np.isfinite(float(cell))
            ):
                found[name] = float(cell)
            else:
                raise InputError(
                    f"The new group's {name!r} is {'missing' if cell is None else repr(cell)}. "
                    f"Give it as {f'one of {listed(levels)}' if levels else 'a number'}, as in "
                    f"covariates={{{name!r}: {cells[0]!r}}}."
                )
        return found

    def described(self) -> dict[str, Any]:
        """The table as JSON-ready data."""
        labels = list(map(pack_label, self.labels))
        return {"labels": labels, "columns": self.columns, "levels": self.levels}

    @classmethod
    def restored(cls, plain: Mapping[str, Any]) -> "GroupCovariates":
        labels = list(map(unpack_label, plain["labels"]))
        return cls(labels, plain["columns"], plain["levels"])


def typical_change(values: Floats) -> float:
    """A covariate's own scale: the difference of its two values, or its standard deviation."""
    span = float(np.ptp(values))
    return span if len(np.unique(values)) == 2 else span * float(np.std(values / span))


def _frame(table: Any) -> Any:
    import pandas as pd

    table = from_polars(table)
    if isinstance(table, pd.Series):
        table = table.to_frame("covariate" if table.name is None else table.name)
    if isinstance(table, Mapping):
        rows = [dict(row) if hasattr(row, "keys") else {"covariate": row} for row in table.values()]
        if not any(np.ndim(row.get("covariate", 0)) for row in rows):
            return pd.DataFrame(rows, pd.Index(list(table), dtype=object, tupleize_cols=False))
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            "covariates must be a data frame indexed by group, or a dict by group such as "
            f"{{'ann': {{'weight': 21}}}}; not this {type(table).__name__}."
        )
    return table.set_index("group") if _is_unlabelled(table) and "group" in table else table


def _is_unlabelled(frame: Any) -> bool:
    return bool(frame.index.names == [None] and frame.index.dtype.kind == "i")


def _is_numeral(text: str) -> bool:
    return any(pattern.fullmatch(fold(text)) for pattern in NUMBER.values())


def _is_rounding(values: Sequence[float]) -> bool:
    """Whether the values differ only as 0.3 and 0.1 + 0.2 do."""
    return bool(max(values) - min(values) <= 4 * np.spacing(max(map(abs, values))))
