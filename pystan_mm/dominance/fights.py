"""From a table with a row a fight to win/loss matrices.

A table names the two animals in two columns, or, as a pooled fit's states do, in a ``group``
column of tuples that end in (winner, loser). Whatever comes before those two is the cohort. Mouse
3 of one cohort is not mouse 3 of the next, so cohorts are never added up unasked.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core import Flags, Floats, InputError, Integers, pd
from pystan_mm.data import warn_of_data
from pystan_mm.dominance.matrix import distinct_labels, in_order, label_index, some


@dataclass(frozen=True)
class Fights:
    """One cohort's rows. ``winners`` and ``losers`` are positions in ``animals``."""

    table: "pd.DataFrame"
    animals: list[Hashable]
    winners: Integers
    losers: Integers
    counts: Floats | Integers

    def matrix(self, rows: Flags | slice = slice(None)) -> "pd.DataFrame":
        wins = np.zeros((len(self.animals),) * 2, dtype=self.counts.dtype)
        np.add.at(wins, (self.winners[rows], self.losers[rows]), self.counts[rows])
        return pd.DataFrame(
            wins, label_index(self.animals, "winner"), label_index(self.animals, "loser")
        )


def win_loss(
    fights: Any,
    *,
    winner: Hashable = "winner",
    loser: Hashable = "loser",
    cohort: Hashable | None = None,
    count: Hashable | None = None,
    animals: Sequence[Hashable] | None = None,
) -> "pd.DataFrame":
    """Count the wins of each animal over each other.

    Parameters
    ----------
    fights : DataFrame or dict of columns
        A row a fight, with a winner and a loser column, or with a ``group`` column of tuples
        (winner, loser) or (cohort, winner, loser).
    winner, loser : column names
    cohort : label, optional
        The cohort to take, from the groups or from a ``cohort`` column, if there are several.
    count : column name, optional
        How many fights a row stands for. ``"p_1"`` gives the expected counts in state 1.
    animals : list of labels, optional
        All the animals, in the order wanted. By default those in the table, sorted.

    Returns
    -------
    DataFrame
        Winners in rows and losers in columns. Self-fights are on the diagonal, with a warning.
    """
    return read_fights(fights, winner, loser, cohort, count, animals).matrix()


def win_loss_by_state(
    fights: Any,
    *,
    winner: Hashable = "winner",
    loser: Hashable = "loser",
    state: Hashable = "state",
    cohort: Hashable | None = None,
    count: Hashable | None = None,
    animals: Sequence[Hashable] | None = None,
) -> dict[Hashable, "pd.DataFrame"]:
    """A win/loss matrix for each value of the column ``state``; all else is as in `win_loss`.

    Returns
    -------
    dict
        From state to matrix. All have the same animals, and they add up to `win_loss`. A state
        with a column ``p_0``, ``p_1``, ... but no fight has a matrix of zeros.
    """
    read = read_fights(fights, winner, loser, cohort, count, animals)
    states = column(read.table, state, "state").tolist()
    named = [re.fullmatch(r"p_([0-9]+)", str(name)) for name in read.table.columns]
    possible = [int(match[1]) for match in named if match]
    labels = in_order(states + possible if set(states) <= set(possible) else states)
    codes = _positions(states, labels)
    return {label: read.matrix(codes == code) for code, label in enumerate(labels)}


def read_fights(
    fights: Any,
    winner: Hashable,
    loser: Hashable,
    cohort: Hashable | None,
    count: Hashable | None,
    animals: Sequence[Hashable] | None = None,
) -> Fights:
    table = _as_table(fights)
    if winner == loser:
        raise InputError(f"winner and loser are both {winner!r}. Name two different columns.")
    cohorts = column(table, "cohort", "cohort").tolist() if "cohort" in table else None
    unnamed = (winner, loser) == ("winner", "loser") and not (winner in table or loser in table)
    if unnamed and "group" in table:
        groups = _groups(table)
        pairs = [group[-2:] for group in groups]
        if any(len(group) > 2 for group in groups):
            cohorts = [group[0] if len(group) == 3 else group[:-2] for group in groups]
    else:
        sides = column(table, winner, "winner").tolist(), column(table, loser, "loser").tolist()
        pairs = list(zip(*sides, strict=True))
    rows = _cohort_rows(cohorts, cohort, len(table))
    table, named = table.iloc[rows], [animal for row in rows for animal in pairs[row]]
    labels = in_order(named) if animals is None else distinct_labels(animals, "animals")
    if absent := set(named) - set(labels):
        raise InputError(f"animals lacks {some(absent)}. Add them, or take their fights out.")
    winners, losers = _positions(named, labels).reshape(-1, 2).T
    counts = _counts(table, count)
    if (own := (winners == losers) & (counts > 0)).any():
        warn_of_data(
            f"The winner is also the loser in {own.sum()} of the rows ({some(table.index[own])}). "
            "Self-fights stay on a matrix's diagonal and count in no measure. Correct or remove "
            "the rows to end this warning."
        )
    return Fights(table, labels, winners, losers, counts)


def column(table: "pd.DataFrame", name: Hashable, keyword: str) -> "pd.Series":
    """A column that exists, once, and has no gaps."""
    if list(table.columns).count(name) != 1:
        raise InputError(
            f"The table needs exactly one column {name!r}; it has {list(table.columns)}. "
            f"Name the right one with {keyword}=."
        )
    values = table[name]
    if (missing := values.isna().to_numpy()).any():
        raise InputError(
            f"{name!r} is missing in rows {some(table.index[missing])}. Fill or remove them."
        )
    return values


def _as_table(fights: Any) -> "pd.DataFrame":
    if isinstance(fights, pd.DataFrame):
        return fights
    if hasattr(fights, "columns"):
        fights = {name: fights[name].to_list() for name in fights.columns}
    cure = "fights must be a DataFrame, or a dict of columns of one length"
    if not isinstance(fights, Mapping):
        raise InputError(f"{cure}; not a {type(fights).__name__}. For a fit, pass fit.states().")
    try:
        return pd.DataFrame(dict(fights))
    except ValueError as error:
        raise InputError(f"{cure}: {error}.") from None


def _groups(table: "pd.DataFrame") -> list[tuple[Any, ...]]:
    groups = column(table, "group", "winner= and loser").tolist()
    for row, group in zip(table.index, groups, strict=True):
        if not isinstance(group, tuple | list) or len(group) < 2 or any(map(pd.isna, group)):
            raise InputError(
                f"The group in row {row!r} is {group!r}, not a tuple (winner, loser) or (cohort, "
                "winner, loser). Label the groups so, or add the columns 'winner' and 'loser'."
            )
    return [tuple(group) for group in groups]


def _cohort_rows(cohorts: list[Any] | None, cohort: Hashable | None, size: int) -> list[int]:
    if cohort is None:
        if cohorts and len(set(cohorts)) > 1:
            raise InputError(
                f"The table holds several cohorts ({some(cohorts)}), whose animals would be mixed "
                "up. Choose one with cohort=."
            )
        return list(range(size))
    if cohorts is None:
        raise InputError(
            "cohort= needs a 'cohort' column or groups (cohort, winner, loser). Leave it out."
        )
    if not isinstance(cohort, Hashable) or cohort not in set(cohorts):
        raise InputError(f"There is no cohort {cohort!r}. Choose one of {some(cohorts)}.")
    return [row for row, label in enumerate(cohorts) if label == cohort]


def _positions(values: list[Any], labels: list[Hashable]) -> Integers:
    places = {label: place for place, label in enumerate(labels)}
    return np.array([places[value] for value in values], dtype=np.int64)


def _counts(table: "pd.DataFrame", count: Hashable | None) -> Floats | Integers:
    if count is None:
        return np.ones(len(table), dtype=np.int64)
    values = np.array(column(table, count, "count").tolist())
    if values.dtype.kind not in "biuf" or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError(f"The counts in {count!r} must be finite numbers, none negative.")
    return values.astype(np.float64) if values.dtype.kind == "f" else values.astype(np.int64)
