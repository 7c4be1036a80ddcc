"""A column of numbers, whichever way its decimals, thousands and signs are written.

One convention has to fit the whole column. Where both do and they disagree, as for 1,234, the
rest of the table may decide; otherwise the user is asked.
"""

import contextlib
import re
from collections.abc import Iterable

import numpy as np

from pystan_mm.core import Array, Flags, InputError
from pystan_mm.data.text.cells import MISSING_NUMBER, NUMBER, fold
from pystan_mm.data.text.table import Table

_PLAIN_CHARACTERS = re.compile(r"[0-9eE.+\-\n]*")
_POINT_MAY_GROUP = re.compile(r"[+-]?(?:\d+|[1-9]\d{0,2}\.\d{3})?")


def decimal_shown(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove exactly one."""
    proven = set()
    for cell in map(fold, cells):
        fits = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            proven.add(fits[0])
    return proven.pop() if len(proven) == 1 else None


def doubts_points(table: Table) -> bool:
    """Whether 1.234 could mean 1234 in this table."""
    if table.decimal or table.decimal_hint:
        return (table.decimal or table.decimal_hint) == ","
    return table.facts.get("separator") == ";"


def read_numbers(table: Table, column: int) -> tuple[Array, Flags]:
    """The values, NaN where missing, and a flag for each cell that is no finite number.

    Whole numbers come back as int64, which keeps Unix nanoseconds exact.
    """
    if table.is_numeric(column):
        series = table.columns[column]
        whole = series.dtype.kind == "i" and not series.hasnans
        values = series.to_numpy(np.int64) if whole else series.to_numpy(float, na_value=np.nan)
        return values, np.isinf(values)
    cells = table.text(column)
    if not doubts_points(table) and _PLAIN_CHARACTERS.fullmatch("\n".join(cells)):
        with contextlib.suppress(ValueError):
            values = _convert(cells)
            return values, np.isinf(values)
    cells = ["" if cell in MISSING_NUMBER else cell for cell in map(fold, cells)]
    fits = {
        mark: np.array([bool(pattern.fullmatch(cell)) for cell in cells], dtype=bool)
        for mark, pattern in NUMBER.items()
    }
    decimal = table.decimal or _choose_decimal(table, column, cells, fits)
    plain = [
        _plain(cell, decimal) if fit else "" for cell, fit in zip(cells, fits[decimal], strict=True)
    ]
    values = _convert(plain)
    filled = np.array([bool(cell) for cell in cells], dtype=bool)
    return values, (filled & ~fits[decimal]) | np.isinf(values)


def finite_numbers(table: Table, column: int, cause: str, least: float = -np.inf) -> Array:
    """A column in which every cell is a number, of at least `least`; `cause` says why not."""
    values, bad = read_numbers(table, column)
    if (bad := bad | ~(values >= least)).any():
        raise table.unreadable(column, bad, cause)
    return values


def _convert(cells: list[str]) -> Array:
    try:
        return np.array([int(cell) for cell in cells], dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array([float(cell or "nan") for cell in cells])


def _plain(cell: str, decimal: str) -> str:
    if cell.endswith((")", "-")):
        cell = "-" + cell.strip("()-")
    return re.sub("[,' ]" if decimal == "." else "[.' ]", "", cell).replace(",", ".")


def _choose_decimal(table: Table, column: int, cells: list[str], fits: dict[str, Flags]) -> str:
    only_point, only_comma = fits["."] & ~fits[","], fits[","] & ~fits["."]
    if only_point.any() or only_comma.any():
        return "." if only_point.sum() >= only_comma.sum() else ","
    doubtful = [row for row in np.flatnonzero(fits["."]) if re.search("[.,]", cells[row])]
    if not doubtful:
        return "."
    cell = cells[doubtful[0]]
    if "," in cell and table.decimal_hint:
        return table.decimal_hint
    if "." in cell and not doubts_points(table):
        return "."
    if table.decimal_hint == "," and len(doubtful) < fits["."].sum():  # 796 beside 2.156
        return ","
    raise InputError(
        f"At {table.locate(int(doubtful[0]))}, {cell!r} in column {table.names[column]!r} may be "
        f"{_plain(cell, '.')} or {_plain(cell, ',')}, and no other cell tells which. Set "
        f"{table.option('decimal')} to '.' or ',', whichever is the file's decimal mark."
    )


def is_plain_column(table: Table, column: int) -> bool:
    """Whether pandas would read these cells as the same numbers, and lose no digit."""
    cells = table.text(column)
    if table.decimal == "," or not _PLAIN_CHARACTERS.fullmatch("\n".join(cells)):
        return False
    if doubts_points(table) and all(map(_POINT_MAY_GROUP.fullmatch, cells)):
        return False
    return not any(
        re.match(r"[+-]?0\d|\+\d{4}$|\d{9,}\.\d{8}|\d{12,}\.\d{5}", cell) for cell in cells
    )
