"""Cutting observed time into short cells, and gaps into pieces that each lie within one.

A rate that varies in time is smooth between its breaks, so on a short enough cell a simple rule
follows it closely. Each stretch between two breaks is divided evenly, into

    ceil(length / widest)

cells. Windows may lie on top of each other, so a cell also counts the windows that hold it, and an
integral over all the observed time is the sum over cells of that count times the cell's integral.

``cells_of`` makes the cells. ``cut_at`` splits the gaps between events at the cells' edges, which
gives the pieces whose matrices the Stan program multiplies.
"""

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics.profile import check_cells
from pystan_mm.events.numerics.substeps import Substeps, from_starts, shares


def cells_of(spans: Floats, breaks: Floats, widest: float) -> tuple[Floats, Floats, Floats]:
    """The start and end of each cell, and how many of the (spans, 2) hold it.

    No cell has a break or a span's end inside it, or is wider than ``widest``.
    """
    edges = np.union1d(spans, breaks[(breaks > spans.min()) & (breaks < spans.max())])
    begun, ended = (np.searchsorted(np.sort(side), edges[:-1], side="right") for side in spans.T)
    held = begun > ended
    low, high = edges[:-1][held], edges[1:][held]
    counts = np.maximum(np.ceil((high - low) / widest - 1e-9), 1)
    check_cells(counts.sum())
    owner, share = shares(counts.astype(np.int64))
    starts = low[owner] + share * (high - low)[owner]
    ends = np.where(np.diff(owner, append=-1) == 0, np.roll(starts, -1), high[owner])
    return starts, ends, (begun - ended)[held][owner].astype(float)


def cut_at(gap: Floats, spans: Floats, edges: Floats, earlier: Substeps | None) -> Substeps:
    """The gaps, which lie at ``spans``, cut at the sorted ``edges`` and where ``earlier`` is."""
    first = np.searchsorted(edges, spans[:, 0], side="right")
    counts: Integers = np.maximum(np.searchsorted(edges, spans[:, 1]) - first, 0)
    owner = np.repeat(np.arange(len(gap)), counts)
    inside = edges[np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]]
    starts = earlier or Substeps(np.arange(len(gap)), np.zeros(len(gap)), gap)
    elapsed = np.append(starts.elapsed, np.minimum(inside - spans[owner, 0], gap[owner]))
    owner = np.append(starts.owner, owner)
    order = np.lexsort((elapsed, owner))
    return from_starts(gap, owner[order], elapsed[order])
