"""Paths that are constant between switches: their majority vote, and the distance between two.

Such a path is its list of sojourns, so both results are exact and need no grid. Votes change only
where some path switches, and a running sum over the sorted switches counts them. Two paths differ
by a constant between the switches of either:

    distance = sum over those stretches of |state - true state| length

``majority_vote`` makes one decoded path of many, and ``integrated_absolute_error`` scores it
against the true path of a simulation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, Integers


class Sojourns(NamedTuple):
    """A path through some windows, in order. A sojourn ends at the next, or with its window."""

    window: Integers
    start: Floats
    state: Integers

    def merged(self) -> "Sojourns":
        """The same path without sojourns of no length, and with repeats of a state joined."""
        lasts = np.append((np.diff(self.start) != 0) | (np.diff(self.window) != 0), True)
        window, start, state = (column[lasts] for column in self)
        new = np.append(True, (np.diff(state) != 0) | (np.diff(window) != 0))
        return Sojourns(window[new], start[new], state[new])

    def ends(self, window_ends: Floats) -> Floats:
        closes = np.diff(self.window, append=-1) != 0
        return np.where(closes, window_ends[self.window], np.roll(self.start, -1))


def majority_vote(paths: Sequence[Sojourns], states: int) -> Sojourns:
    """The state that most paths are in at each time; the lowest where they tie."""
    one_hot = np.eye(states, dtype=np.int64)
    changes = np.concatenate([np.diff(one_hot[p.state], axis=0, prepend=0) for p in paths])
    window, start, _ = map(np.concatenate, zip(*paths, strict=True))
    order = np.lexsort((start, window))
    return Sojourns(window[order], start[order], changes[order].cumsum(0).argmax(1)).merged()


def integrated_absolute_error(
    edges: Floats, states: Integers, true_edges: Floats, true_states: Integers
) -> float:
    """The integral of |state - true state| from ``edges[0]`` to ``edges[-1]``.

    ``states[k]`` holds from ``edges[k]`` to ``edges[k + 1]``, and likewise for the true path,
    which must cover that span.

    Examples
    --------
    >>> edges, true_edges = np.array([0.0, 1, 4]), np.array([0.0, 2.5, 9])
    >>> integrated_absolute_error(edges, np.array([0, 1]), true_edges, np.array([0, 1]))
    1.5
    """
    cuts = np.union1d(edges, np.clip(true_edges, edges[0], edges[-1]))
    ours = states[np.searchsorted(edges[1:-1], cuts[:-1], side="right")]
    truth = true_states[np.searchsorted(true_edges[1:-1], cuts[:-1], side="right")]
    return float(np.abs(ours - truth) @ np.diff(cuts))
