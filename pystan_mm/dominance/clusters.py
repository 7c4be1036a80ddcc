"""Clusters of animals that fight mostly among themselves, and the fights between clusters.

With A = W + W', k its row sums and m their total, the modularity of a partition is the sum of
(A_ij - k_i k_j / m) / m over all i, j in the same cluster: the share of fights within clusters,
less what it would be if opponents were met at random. It adds up over clusters, so the best
partition of a set is its first animal's cluster plus the best partition of the rest.

``find_clusters`` solves that recursion exactly. ``between_cluster_share`` then follows, over time,
how many fights cross the clusters.
"""

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Integers, pd
from pystan_mm.dominance.fights import column, read_fights
from pystan_mm.dominance.matrix import distinct_labels, label_index, read_matrix, some
from pystan_mm.dominance.orders import subset_sums
from pystan_mm.numerics.arguments import is_number

_MOST_CLUSTERED = 16
_ROUNDING = 1e-13


def find_clusters(matrix: Any, /) -> "pd.Series":
    """The partition with the greatest modularity, whoever won. Exact, for up to 16 animals.

    Returns
    -------
    Series
        Each animal's cluster, numbered from 0 in the order of the rows. An animal with no fight is
        a cluster of its own.
    """
    wins, labels = read_matrix(matrix)
    if len(labels) > _MOST_CLUSTERED:
        raise InputError(
            f"find_clusters takes at most {_MOST_CLUSTERED} animals, not {len(labels)}. Give "
            "between_cluster_share clusters of your own, such as NetworkX's Louvain communities."
        )
    clusters = _best_partition(wins + wins.T)
    return pd.Series(clusters, label_index(labels, "animal"), name="cluster")


def between_cluster_share(
    fights: Any,
    clusters: Any,
    *,
    by: Hashable | list[Hashable] | None = None,
    width: float | str | timedelta | None = None,
    time: Hashable = "time",
    winner: Hashable = "winner",
    loser: Hashable = "loser",
    cohort: Hashable | None = None,
    count: Hashable | None = None,
) -> "pd.DataFrame":
    """The share of fights that are between clusters, period by period or in a sliding span.

    Parameters
    ----------
    fights, winner, loser, cohort, count
        As in `win_loss`.
    clusters : Series, dict or list of lists
        Each animal's cluster, as from `find_clusters`; or each cluster's animals.
    by : column name or list of them, optional
        The periods, such as ``"day"``. By default ``"window"``, if there is one; ``[]`` for none.
    width : float or duration, optional
        Gives a row for each time t of a fight, which counts its period's fights in (t - width, t].
        For dates, a duration such as ``"1h"``.
    time : column name
        Read only with ``width``.

    Returns
    -------
    DataFrame
        The ``by`` columns, ``time`` with a width, the counts ``between`` and ``within``, ``share``
        (between / all) and ``ratio`` (between / within). Self-fights are in neither count.
    """
    read = read_fights(fights, winner, loser, cohort, count)
    codes = _cluster_codes(clusters, read.animals)
    apart = codes[read.winners] != codes[read.losers]
    together = ~apart & (read.winners != read.losers)
    table = pd.DataFrame({"between": read.counts * apart, "within": read.counts * together})
    if by is None:
        by = ["window"] if "window" in read.table else []
    periods = by if isinstance(by, list) else [by]
    names = periods if width is None else [*periods, time]
    keys = [column(read.table, name, "by" if name in periods else "time") for name in names]
    if len({*names, *table.columns, "share", "ratio"}) < len(names) + 4:
        raise InputError(
            f"by and time name {names}. They must differ from each other and from 'between', "
            "'within', 'share' and 'ratio'; rename the column."
        )
    span = None if width is None else _span(width, keys[-1])
    if keys:
        keys = [key.reset_index(drop=True) for key in keys]
        table = table.groupby(keys, observed=True).sum().reset_index()
    else:
        table = table.sum().to_frame().T
    if span is not None:
        table[["between", "within"]] = _sliding_sums(table, periods, time, span)
    table["share"] = table["between"] / (table["between"] + table["within"])
    table["ratio"] = table["between"] / table["within"]
    return table


def _best_partition(fights: Floats) -> Integers:
    size, degrees = len(fights), fights.sum(axis=1)
    total = degrees.sum() or 1.0
    excess = (fights - np.outer(degrees, degrees / total)) / total
    bits = 1 << np.arange(size)
    members = np.arange(1 << size)[:, None] & bits > 0
    gain = ((members @ excess) * members).sum(axis=1)
    best, first = np.zeros(1 << size), np.zeros(1 << size, dtype=np.int64)
    # Once the first animal's cluster is gone, only sets without that animal are left.
    for animals in [*range(2, 1 << size, 2), (1 << size) - 1] if size else []:
        lead, *others = bits[members[animals]]
        clusters = lead + subset_sums(np.array(others))
        totals = gain[clusters] + best[animals ^ clusters]
        # The first of those tied within rounding, so that no animal joins a cluster for nothing.
        choice = (totals > totals.max() - _ROUNDING).argmax()
        best[animals], first[animals] = totals[choice], clusters[choice]
    codes, left, code = np.zeros(size, dtype=np.int64), (1 << size) - 1, 0
    while left:
        codes[members[first[left]]] = code
        left, code = left ^ int(first[left]), code + 1
    return codes


def _cluster_codes(clusters: Any, animals: list[Hashable]) -> Integers:
    cure = (
        "clusters must be a dict or Series from animal to cluster, or a list of lists of animals."
    )
    if isinstance(clusters, Mapping | pd.Series):
        pairs = list(clusters.items())
    elif isinstance(clusters, list | tuple) and all(
        isinstance(group, list | tuple | set | frozenset | np.ndarray) for group in clusters
    ):
        pairs = [(animal, code) for code, group in enumerate(clusters) for animal in group]
    else:
        raise InputError(cure)
    if not all(isinstance(cluster, Hashable) for _, cluster in pairs):
        raise InputError(cure)
    distinct_labels([animal for animal, _ in pairs], "clusters")
    known = {animal: cluster for animal, cluster in pairs if not pd.isna(cluster)}
    if absent := set(animals) - set(known):
        raise InputError(f"clusters lacks {some(absent)}. Give every animal that fights a cluster.")
    codes = {cluster: code for code, cluster in enumerate(known.values())}
    return np.array([codes[known[animal]] for animal in animals], dtype=np.int64)


def _span(width: Any, times: "pd.Series") -> Any:
    """The width, as something that can be taken from these times."""
    if times.dtype.kind in "iuf" and np.isfinite(times).all():
        if is_number(width) and width > 0:
            return float(width)
        raise InputError(f"width must be a positive number, in the times' unit; not {width!r}.")
    if times.dtype.kind not in "Mm":
        raise InputError(
            f"{times.name!r} must hold finite numbers or dates. Convert text with "
            "pandas.to_numeric or pandas.to_datetime."
        )
    # pandas would read a bare number as nanoseconds.
    has_unit = isinstance(width, timedelta | np.timedelta64) or (
        isinstance(width, str) and any(char.isalpha() or char == ":" for char in width)
    )
    span = pd.to_timedelta(width, errors="coerce") if has_unit else pd.NaT
    if not span > pd.Timedelta(0):
        raise InputError(f"For dates, width must be a positive duration, like '1h'; not {width!r}.")
    return span


def _sliding_sums(table: "pd.DataFrame", periods: list[Hashable], time: Hashable, span: Any) -> Any:
    counts = table[["between", "within"]].to_numpy(copy=True)
    parts = [part for _, part in table.groupby(periods, observed=True)] if periods else [table]
    for part in parts:
        running = np.insert(counts[part.index].cumsum(axis=0), 0, 0, axis=0)
        starts = part[time] - span
        before = part[time].astype(starts.dtype).searchsorted(starts, side="right")
        counts[part.index] = running[1:] - running[before]
    return counts
