"""The times at which a Stan program evaluates its terms.

With one state they are the nodes of Gauss-Legendre quadrature. With more, each gap is cut where a
term breaks or bends, and a piece becomes the two substeps of a fourth-order Magnus scheme. A piece
over which nothing changes, or next to nothing, is one substep, so step functions are exact.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.modulation import mesh, narrowest
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.mesh import cells_of, cut_at
from pystan_mm.events.numerics.substeps import geometric_substeps
from pystan_mm.events.numerics.timeline import Timeline

_BATCH = 50_000
_STAYS = 20


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes' ``times``, with the data that say how to use them."""

    times: Floats
    usage: dict[str, Any]
    timeline: Timeline

    @classmethod
    def of(
        cls, structure: Structure, timeline: Timeline, probes: Sequence[Dynamics], level: int
    ) -> "Nodes":
        """Each level cuts the error about tenfold. Without probes the events set the scales."""
        if structure.states == 1:
            return cls(*_quadrature(structure, timeline, level), timeline)
        return cls(*_substeps(structure, timeline, probes, level), timeline)

    @property
    def count(self) -> int:
        return len(self.times)

    def data(self, structure: Structure) -> dict[str, Any]:
        """With the functions of each term at the nodes; on the rate, at the events too."""
        assert self.timeline.spans is not None
        data, ends = {"M": self.count, **self.usage}, self.timeline.spans[:, 1]
        for effect, shape in zip(structure.effects, structure.shapes, strict=True):
            rows = [shape.design(self.times)]
            if structure.states == 1 and not structure.excites:
                counted = ends[self.timeline.counted]
                batches = np.array_split(counted, len(counted) // _BATCH + 1)
                rows.append(np.sum([shape.design(each).sum(axis=0) for each in batches], axis=0))
            elif effect.target == "rate":
                rows.append(shape.design(ends))
            data[f"{effect.stan_name}_design"] = np.vstack(rows)
        return data


def _quadrature(
    structure: Structure, timeline: Timeline, level: int
) -> tuple[Floats, dict[str, Any]]:
    low, high, windows = mesh(structure.shapes, timeline.window_spans, 1.5 ** (level / 2))
    if not len(low):
        return np.zeros(1), {"weight": np.zeros(1)}
    order = 3 + level if any(shape.width for shape in structure.shapes) else 1
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = (high - low) / 2
    times = (low + half)[:, None] + np.outer(half, nodes)
    return times.ravel(), {"weight": np.outer(half * windows, weights).ravel()}


def _substeps(
    structure: Structure, timeline: Timeline, probes: Sequence[Dynamics], level: int
) -> tuple[Floats, dict[str, Any]]:
    assert timeline.spans is not None
    gap, fineness, fading = timeline.gap, 1.8**level, None
    if structure.excites:
        decays = [probe.decay[1:].max() for probe in probes]
        scale = 1 / np.median(decays) if probes else np.quantile(gap[gap > 0], 0.1)
        fading = geometric_substeps(gap, float(scale), 0.7 * fineness)
    edges = mesh(structure.shapes, timeline.window_spans, fineness)[0]
    if structure.states > 2:
        # Only the lowest event rate is taken out of these matrices, so switches could underflow.
        leaving = [-probe.generator.diagonal()[probe.rate.argmin()] for probe in probes]
        slowest = max(np.median(leaving) if probes else timeline.mean_rate, 1e-100)
        edges = np.union1d(edges, cells_of(timeline.window_spans, edges, _STAYS / slowest)[0])
    owner, elapsed, width = cut_at(gap, timeline.spans, edges, fading)
    brief = 0 if structure.excites else narrowest(structure.shapes) / (16 * 4**level)
    counts = np.where(width > brief, 2, 1)
    piece = np.repeat(np.arange(len(owner)), counts)
    side = np.where(counts[piece] == 1, 0, np.where(np.diff(piece, prepend=-1) > 0, -1, 1))
    within = elapsed[piece] + width[piece] * (0.5 + side / math.sqrt(12))
    usage: dict[str, Any] = {
        "last": np.cumsum(np.bincount(owner[piece])),
        "width": (width / counts)[piece],
        "partner": np.arange(len(piece)) - side + 1,
    }
    if structure.excites:
        usage |= {"owner": owner[piece] + 1, "elapsed": elapsed[piece], "side": side}
    if structure.states > 2:
        speeds = [(probe.rate - probe.generator.diagonal()).max() for probe in probes]
        speed = float(np.median(speeds)) if probes else 10 * timeline.mean_rate
        usage["squarings"] = math.ceil(math.log2(1 + speed * usage["width"].max())) + 1 + level
    return timeline.spans[owner[piece], 0] + within, usage
