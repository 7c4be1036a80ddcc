"""Columns that would make most events tie.

The date of a session, or the day beside a full timestamp, looks like a time and may even be called
one. But it gives many events the same time, while another column tells them apart.
"""

from collections.abc import Sequence

import numpy as np

from pystan_mm.core import Floats, pd

_DAY, _WIDEST_OFFSET = 86_400, 14 * 3600
_MOST_REVERSED = 0.2


def mostly_tie(values: Floats, keys: Sequence[Floats | list[str]]) -> bool:
    """Whether most rows share their value with another that has the same `keys`."""
    rows = pd.DataFrame(dict(enumerate([values, *keys])))[np.isfinite(values)]
    return bool(len(rows) > 2 and 2 * rows.duplicated(keep=False).sum() > len(rows))


def orders_ties(values: Floats, tied: Floats, keys: list[list[str]]) -> bool:
    """Whether the values run one way among the rows that `tied` and the `keys` make equal."""
    steps = pd.Series(values).groupby([tied, *map(np.array, keys)]).diff()
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(min(up, down) <= _MOST_REVERSED * (up + down) and up + down > 0)


def rises_through_ties(values: Floats, tied: Floats, keys: list[list[str]]) -> bool:
    """Whether the values always rise among equal rows, and are no row numbers or labels."""
    if mostly_tie(values, keys):
        return False
    steps = pd.Series(values).groupby([tied, *map(np.array, keys)]).diff().dropna()
    return bool(len(steps) > 3 and (steps > 0).all() and (steps != 1).mean() > 0.5)


def is_day_of(days: Floats, instants: Floats) -> bool:
    """Whether whole days are the dates of these instants, on some clock. Both are in seconds."""
    known = np.isfinite(days) & np.isfinite(instants)
    days, into = days[known], (instants - days)[known]
    is_within = (into >= -_WIDEST_OFFSET) & (into < _DAY + _WIDEST_OFFSET)
    return bool(known.any() and not (days % _DAY).any() and (into % _DAY).any() and is_within.all())
