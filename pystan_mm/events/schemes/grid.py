"""The numerical resolution of a Stan program: its interpolation nodes and its substeps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.events.description.structure import Structure
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.substeps import Substeps, geometric_substeps, tuned_substeps
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.program.rendering import uses_interpolation, uses_substeps
from pystan_mm.events.schemes.nodes import Nodes


def needs_grid(structure: Structure) -> bool:
    """Whether the program approximates anything. The others are in closed form."""
    return uses_interpolation(structure) or uses_substeps(structure) or structure.varies


def integrates(structure: Structure) -> bool:
    """Whether the rates change within the gaps of a hidden chain, other than by steps."""
    if not structure.varies or structure.states == 1:
        return uses_substeps(structure)
    return structure.excites or any(shape.width for shape in structure.shapes)


@dataclass(frozen=True, eq=False)
class Grid:
    """A resolution. Programs in closed form ignore it."""

    n_nodes: int
    gap_scale: float
    substeps: Substeps | None
    nodes: Nodes | None = None

    @classmethod
    def general(cls, structure: Structure, timeline: Timeline) -> "Grid":
        """A grid for any parameters under which the observed gaps are plausible."""
        if structure.varies:
            return cls(0, 0, None, Nodes.of(structure, timeline, (), 1))
        gap = timeline.gap
        scale = float(np.quantile(gap[gap > 0], 0.1)) if needs_grid(structure) else 1.0
        # On small data a finer grid costs next to nothing.
        density = min(max(1000 / len(gap), 2), 16)
        substeps = geometric_substeps(gap, scale, density) if uses_substeps(structure) else None
        nodes = (6 + 3.5 * math.log1p(gap.max() / scale)) * (2 if len(gap) < 100 else 1)
        return cls(math.ceil(nodes), scale, substeps)

    @classmethod
    def tuned(
        cls, structure: Structure, timeline: Timeline, probes: Sequence[Dynamics], level: int
    ) -> "Grid":
        """A grid for parameters like the probes. Each level cuts the error about sixfold."""
        if structure.varies:
            return cls(0, 0, None, Nodes.of(structure, timeline, probes, level))
        gap = timeline.gap
        speeds = [
            (-probe.generator.diagonal() + (probe.decay if structure.bound else probe.rate))[
                structure.bound :
            ].max()
            for probe in probes
        ]
        scale = 2 / float(np.median(speeds))
        nodes = math.ceil((5 + 2.5 * math.log1p(gap.max() / scale)) * 1.25**level)
        substeps = None
        if uses_substeps(structure):
            substeps = tuned_substeps(timeline, probes, level, len(gap))
        return cls(nodes, scale, substeps)

    def data(self, structure: Structure) -> dict[str, Any]:
        data: dict[str, Any] = self.nodes.data(structure) if self.nodes else {}
        if uses_interpolation(structure):
            data |= {"n_nodes": self.n_nodes, "gap_scale": self.gap_scale}
        if self.substeps is not None:
            owner, elapsed, width = self.substeps
            last = np.cumsum(np.bincount(owner))
            data |= {"M": len(owner), "owner": owner + 1, "last": last}
            data |= {"elapsed": elapsed, "width": width}
        return data
