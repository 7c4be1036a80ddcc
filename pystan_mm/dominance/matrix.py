"""Reading a win/loss matrix, labelled or not, and lists of its animals."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, pd


def read_matrix(matrix: Any) -> tuple[Floats, list[Hashable]]:
    """A copy of the counts with a zero diagonal, and the labels: an array's are 0, 1, ..."""
    labels = None
    if hasattr(matrix, "index") and hasattr(matrix, "columns"):
        labels = distinct_labels(matrix.index, "The matrix's index")
        columns = distinct_labels(matrix.columns, "The matrix's header")
        if odd := set(labels) ^ set(columns):
            raise InputError(
                f"The matrix's rows and columns must name the same animals, but {some(odd)} are "
                "on one side only. Give both the same labels, or build it with win_loss."
            )
        matrix = matrix.iloc[:, [columns.index(label) for label in labels]]
        matrix = matrix.astype(object).where(matrix.notna(), np.nan)
    try:
        wins = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "A win/loss matrix is a square array or DataFrame of numbers. Make one from a table "
            "with win_loss, or pick one state's from win_loss_by_state."
        ) from None
    if wins.ndim != 2 or wins.shape[0] != wins.shape[1]:
        raise InputError(
            f"A win/loss matrix is square, a row and a column an animal; not of shape {wins.shape}."
        )
    labels = list(range(len(wins))) if labels is None else labels
    np.fill_diagonal(wins, 0)
    for row, column in np.argwhere(~np.isfinite(wins) | (wins < 0))[:1]:
        raise InputError(
            f"The wins of {labels[row]!r} over {labels[column]!r} are {wins[row, column]}. Counts "
            "must be finite and not negative; write 0 for a pair that never met."
        )
    return wins, labels


def distinct_labels(values: Any, name: str) -> list[Hashable]:
    if isinstance(values, str | Set | Mapping):
        raise InputError(f"{name} must be a list of labels, not a {type(values).__name__}.")
    try:
        labels = values.tolist() if hasattr(values, "tolist") else list(values)
        repeated = [label for label, times in Counter(labels).items() if times > 1]
    except TypeError:
        raise InputError(f"{name} must be a list of labels, such as numbers or names.") from None
    if repeated:
        raise InputError(f"{name} repeats {some(repeated)}. Name each animal once.")
    return list(labels)


def label_index(labels: list[Hashable], name: str) -> "pd.Index":
    return pd.Index(labels, name=name, tupleize_cols=False)


def in_order(labels: Iterable[Any]) -> list[Any]:
    """The distinct labels: sorted, or as they first come if they cannot be compared."""
    distinct = list(dict.fromkeys(labels))
    try:
        return sorted(distinct)
    except TypeError:
        return distinct


def some(labels: Iterable[Any]) -> str:
    names = [repr(label) for label in in_order(labels)]
    return ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
