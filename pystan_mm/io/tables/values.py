"""The columns beside the times: marks, and the labels of groups and windows."""

import re
from collections.abc import Hashable

import numpy as np

from pystan_mm.core import Array, InputError, pd
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.text.cells import MISSING_NUMBER, MISSING_TEXT, TRUTH, fold, kind_of
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.data.text.table import Table
from pystan_mm.io.writing import unprotect

_MOST_DAMAGED = 0.01  # a greater share of unreadable marks suggests a misjudged column
_SIGN = re.compile(
    r"(?:\b[A-Z]{1,2})?[$¢£¥\u20a0-\u20bf]|[%‰]|(?<![A-Za-z])(?:USD|EUR|GBP|CHF|JPY)"
)


def read_mark(table: Table, column: int, as_text: bool) -> Array:
    """Numbers if most cells are, else text. With `as_text`, only an empty cell is missing."""
    table.require_values(column)
    if as_text:
        return _read_text(table, column, frozenset({""}))
    if not table.is_numeric(column):
        distinct = set(table.text(column))
        present = [cell for cell in distinct if fold(cell) not in MISSING_NUMBER]
        if present and all(cell.lower() in TRUTH for cell in present):
            return np.array([TRUTH.get(cell.lower(), np.nan) for cell in table.text(column)])
        if not _holds_numbers(sorted(present)):
            sign = _common_sign(table, column, sorted(present))
            if sign is None:
                return _read_text(table, column, MISSING_TEXT)
            cells = [_without(sign, cell) for cell in table.text(column)]
            table, column = table.with_column(table.names[column], cells), 0
    values, bad = read_numbers(table, column)
    if not bad.any():
        return values.astype(np.float64)
    cause, words = "is not a finite number, as the others are", table.wording
    if bad.mean() > _MOST_DAMAGED:
        cure = f" A missing {words.value} is an empty cell or NA."
        raise table.unreadable(column, bad, cause, cure + _if_categories(table))
    # The event did happen, so dropping its row would distort the rate.
    kept = f" The {words.row} was kept, with that {words.value} missing."
    words.warn(str(table.unreadable(column, bad, cause, kept + _if_categories(table))))
    return np.where(bad, np.nan, values)


def _if_categories(table: Table) -> str:
    advice = f" If the column holds categories, name it with {table.option('text_marks')}."
    return "" if table.wording.call else advice


def _holds_numbers(distinct: list[str]) -> bool:
    if any(unprotect(cell) != cell for cell in distinct):
        return False
    sample = distinct[:: len(distinct) // 500 + 1]
    return 2 * sum(kind_of(cell) == "number" for cell in sample) >= len(sample)


def _without(sign: str, cell: str) -> str:
    """Take off a sign that stands before or after the digits."""
    mark = rf"\s*{re.escape(sign)}\s*"
    return re.sub(rf"^([-+(\u2212]?){mark}|{mark}(?=\)?$)", r"\1", cell, count=1)


def _common_sign(table: Table, column: int, distinct: list[str]) -> str | None:
    """The currency or percent sign of a column of amounts, with a warning; None for text."""
    signs = {cell: found[0] for cell in distinct if (found := _SIGN.search(cell))}
    signs = {c: sign for c, sign in signs.items() if kind_of(_without(sign, c)) == "number"}
    if 2 * len(signs) <= len(distinct):
        return None
    name, used = table.names[column], sorted(set(signs.values()))
    if "%" in used and any(kind_of(c) == "number" and re.search("[1-9]", c) for c in distinct):
        used.append("no sign")  # 0.05 beside 5% may be either
    if len(used) > 1:
        raise InputError(
            f"Column {name!r} of {table.source} mixes amounts with {' and '.join(used)}. Write "
            f"them all in one unit.{_if_categories(table)}"
        )
    table.wording.warn(
        f"Column {name!r} was read as numbers, without the {used[0]} sign and not rescaled."
        f"{_if_categories(table)}"
    )
    return used[0]


def _read_text(table: Table, column: int, missing: frozenset[str]) -> Array:
    cells = table.text(column)
    _warn_of_garbling(table, column, set(cells))
    return np.array([None if cell in missing else unprotect(cell) for cell in cells], dtype=object)


def _warn_of_garbling(table: Table, column: int, labels: set[str]) -> None:
    foreign = sorted(label for label in labels if not label.isascii())
    if advice := table.encoding_advice(foreign):
        table.wording.warn(
            f"Column {table.names[column]!r} has labels such as {foreign[0]!r}.{advice}"
        )


def read_labels(table: Table, column: int) -> Array:
    """Labels as whole numbers where all are written as such (007 is not), else as text."""
    table.require_values(column)
    codes, distinct = pd.factorize(table.columns[column], use_na_sentinel=False)
    cells = table.with_column("", list(distinct)).text(0)
    empty = np.array([not cell for cell in cells], dtype=bool)[codes]
    if empty.any():
        raise table.unreadable(column, empty, f"leaves the row without {table.wording.label}")
    _warn_of_garbling(table, column, set(cells))
    labels: list[Hashable]
    if all(re.fullmatch(r"(?:0|-?[1-9][0-9]{0,30})(?:\.0)?", cell) for cell in cells):
        labels = [int(cell.removesuffix(".0")) for cell in cells]
    else:
        labels = [unprotect(cell) for cell in cells]
    return np.array(labels, dtype=object).take(np.asarray(codes, dtype=np.intp))


def take_as_missing(problem: InputError, allowed: bool, cure: str, what: str) -> None:
    """Warn that unreadable cells count as missing, or refuse them unless that is `allowed`."""
    if not allowed:
        skip = f"set skip_unreadable (--skip-unreadable) to count such {what} as missing"
        raise InputError(f"{problem} {cure}, or {skip}.")
    warn_of_data(f"{problem} Such {what} count as missing.")
