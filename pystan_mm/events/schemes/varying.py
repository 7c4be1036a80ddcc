"""The schemes for rates that vary in time, which evaluate the terms at nodes.

With one state the nodes are those of Gauss-Legendre quadrature. With more, each gap is cut where a
term breaks or bends, and a piece becomes the two substeps of a fourth-order Magnus scheme. A piece
over which nothing changes, or next to nothing, is one substep, so step functions are exact. A term
reaches Stan as its design: the value of each of its functions at each node.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.modulation import mesh, narrowest
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.mesh import cells_of, cut_at
from pystan_mm.events.numerics.substeps import geometric_substeps
from pystan_mm.events.schemes.scheme import Probes, Scheme, end_to_end, short_gap
from pystan_mm.stan.data import Data

_BATCH = 50_000
_STAYS = 20


class _AtNodes(Scheme):
    @property
    def approximates(self) -> bool:
        return True

    def _with_designs(self, likelihood: Likelihood, parts: list[Data]) -> Data:
        """The members' nodes as one grid, with each term at them, and a rate's at the events."""
        nodes, members = [part.pop("times") for part in parts], likelihood.members
        data = end_to_end(likelihood, parts)
        if self.structure.pooling:
            data["node_group"] = np.repeat(np.arange(len(nodes)) + 1, list(map(len, nodes)))
        for term in self.structure.rate_terms:
            shapes = [member.structure.shape_of(term.name) for member in members]
            rows = [shape.design(times) for shape, times in zip(shapes, nodes, strict=True)]
            if term.target == "rate":
                rows.append(self._at_events(likelihood, term))
            data[f"{term.stan_name}_design"] = np.vstack(rows)
        return data

    def _at_events(self, likelihood: Likelihood, term: AppliedTerm) -> Floats:
        return design_at_steps(likelihood, term)

    @property
    def _design_bytes(self) -> float:
        """A group's own weights are gathered for every node."""
        own = (self.structure.parameters[t.name].predictor.by_group for t in self.structure.terms)
        sizes = (term.part._size for term in self.structure.terms)
        return 12.0 * sum(size * (1 + 3 * is_own) for size, is_own in zip(sizes, own, strict=True))


class Quadrature(_AtNodes):
    """One state: the integral of the rate is a weighted sum over the nodes."""

    template = "one_state"

    @property
    def _summed(self) -> bool:
        """Whether the events' times enter only through the sum of the design's rows at them."""
        return not (self.structure.excites or self.structure.pooling)

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"summed": self._summed}

    def functions(self, vectorised: bool) -> list[str]:
        return []

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        parts = []
        for member in likelihood.members:
            shapes = member.structure.rate_shapes
            low, high, windows = mesh(shapes, member.timeline.window_spans, 1.5 ** (level / 2))
            order = 3 + math.ceil(level) if any(shape.width for shape in shapes) else 1
            nodes, weights = np.polynomial.legendre.leggauss(order)
            half = (high - low) / 2
            times = ((low + half)[:, None] + np.outer(half, nodes)).ravel()
            weights = np.outer(half * windows, weights).ravel()
            if not len(times):
                times = weights = np.zeros(1)
            parts.append({"M": len(times), "times": times, "weight": weights})
        return self._with_designs(likelihood, parts)

    def _at_events(self, likelihood: Likelihood, term: AppliedTerm) -> Floats:
        if not self._summed:
            return super()._at_events(likelihood, term)
        total = np.zeros(term.part._size)
        for member in likelihood.members:
            times = member.event_times[member.timeline.counted[~member.timeline.closes]]
            for batch in np.array_split(times, len(times) // _BATCH + 1):
                total += member.structure.shape_of(term.name).design(batch).sum(axis=0)
        return total

    def tolerance(self, steps: int) -> float:
        return 1e-9 + 1e-13 * steps

    def memory(self, steps: int, grid: Data) -> float:
        rows = int(grid.get("M", 0)) + steps * (not self._summed)
        return rows * (self._matrix_bytes + self._design_bytes)


class Magnus(_AtNodes):
    """A hidden chain: each substep takes the exponential of its integrated rates."""

    template = "magnus"

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"substeps": True}

    def functions(self, vectorised: bool) -> list[str]:
        exponentials = "exponentials" + "_two_states" * (self.structure.states == 2)
        excited = ["magnus_excited"] * self.structure.excites
        return ["magnus", *excited, exponentials, *super().functions(vectorised)]

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        parts, turns = [], 0.0
        for place, member in enumerate(likelihood.members):
            own = probes[place] if probes else ()
            parts.append(self._substeps(likelihood, member, own, level))
            speeds = [(probe.rate - probe.generator.diagonal()).max() for probe in own]
            speed = float(np.median(speeds)) if own else 10 * likelihood.timeline.mean_rate
            turns = max(turns, speed * parts[-1]["width"].max())
        squarings = {"squarings": math.ceil(math.log2(1 + turns) + 1 + level)}
        return self._with_designs(likelihood, parts) | (
            squarings if self.structure.states > 2 else {}
        )

    def _substeps(
        self, whole: Likelihood, member: Likelihood, probes: Sequence[Dynamics], level: float
    ) -> Data:
        structure, timeline = member.structure, member.timeline
        assert timeline.spans is not None
        gap, fineness, fading = timeline.gap, 1.8**level, None
        if structure.excites:
            decays = [probe.decay[1:].max() for probe in probes]
            scale = 1 / float(np.median(decays)) if probes else short_gap(whole)
            fading = geometric_substeps(gap, scale, 0.7 * fineness)
        edges = mesh(structure.rate_shapes, timeline.window_spans, fineness)[0]
        if structure.states > 2:
            # Only the lowest event rate is taken out of these matrices, so a switch may underflow.
            leaving = [-probe.generator.diagonal()[probe.rate.argmin()] for probe in probes]
            slowest = max(np.median(leaving) if probes else whole.timeline.mean_rate, 1e-100)
            edges = np.union1d(edges, cells_of(timeline.window_spans, edges, _STAYS / slowest)[0])
        owner, elapsed, width = cut_at(gap, timeline.spans, edges, fading)
        brief = 0 if structure.excites else narrowest(structure.rate_shapes) / (16 * 4**level)
        counts = np.where(width > brief, 2, 1)
        piece = np.repeat(np.arange(len(owner)), counts)
        side = np.where(counts[piece] == 1, 0, np.where(np.diff(piece, prepend=-1) > 0, -1, 1))
        within = elapsed[piece] + width[piece] * (0.5 + side / math.sqrt(12))
        data: Data = {
            "M": len(piece),
            "times": timeline.spans[owner[piece], 0] + within,
            "last": np.cumsum(np.bincount(owner[piece])),
            "width": (width / counts)[piece],
            "partner": np.arange(len(piece)) - side + 1,
        }
        if structure.excites:
            data |= {"owner": owner[piece] + 1, "elapsed": elapsed[piece], "side": side}
        return data

    def tolerance(self, steps: int) -> float:
        is_smooth = self.structure.excites or any(s.width for s in self.structure.rate_shapes)
        return max(1e-5, 1e-7 * steps) if is_smooth else super().tolerance(steps)

    def memory(self, steps: int, grid: Data) -> float:
        nodes = int(grid.get("M", (2 + 4 * self.structure.excites) * steps))
        products = 3 if self.structure.states == 2 else 15
        return nodes * (products * self._matrix_bytes + 2 * self._design_bytes)


def design_at_steps(likelihood: Likelihood, term: AppliedTerm) -> Floats:
    """A term's functions at the end of each step: (steps, functions)."""
    rows = []
    for member in likelihood.members:
        assert member.timeline.spans is not None
        rows.append(member.structure.shape_of(term.name).design(member.timeline.spans[:, 1]))
    return np.vstack(rows)
