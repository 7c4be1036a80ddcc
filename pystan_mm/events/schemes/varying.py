"""The schemes for rates that vary in time, which evaluate the terms at nodes.

With one state the nodes are those of Gauss-Legendre quadrature. With more, each gap is cut where a
term breaks or bends, and a piece becomes the two substeps of a fourth-order Magnus scheme. A piece
over which nothing changes, or next to nothing, is one substep, so step functions are exact. A term
reaches Stan as its design: the value of each of its functions at each node. A term in
the time since the latest event is cut at its knots in every gap. Magnus steps also serve a hidden
chain whose excitation the schemes of ``excited.py`` do not cover.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.events.description.dynamics import leaving_rates, total_rate
from pystan_mm.events.description.excitation import unit_kernels
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.modulation import mesh, narrowest
from pystan_mm.events.numerics.mesh import cells_of, cut_at
from pystan_mm.events.numerics.substeps import Substeps, geometric_substeps, shares
from pystan_mm.events.schemes.kernels import kernel_bytes, mixture_data
from pystan_mm.events.schemes.scheme import Probes, Scheme, end_to_end, short_gap
from pystan_mm.stan.data import Data

_BATCH = 50_000
_STAYS = 20
# Over one piece, the log factor in the time since the latest event is meant to change by no more
# than the first of these. The program rejects a change above the second, which it would misjudge.
_USUAL_RISE, _STEEPEST_RISE = 8.0, 20.0


class _AtNodes(Scheme):
    @property
    def approximates(self) -> bool:
        return True

    def _with_designs(self, likelihood: Likelihood, parts: list[Data], by_knot: Integers) -> Data:
        """The members' nodes as one grid, with each term at them, and a rate's at the events."""
        nodes, members = [part.pop("times") for part in parts], likelihood.members
        ages = [part.pop("ages") for part in parts]
        data = end_to_end(likelihood, parts)
        if self.structure.pooling:
            data["node_group"] = np.repeat(np.arange(len(nodes)) + 1, list(map(len, nodes)))
        for term in self.structure.rate_terms:
            shapes = [member.structure.shape_of(term.name) for member in members]
            pairs = zip(shapes, ages if term.by_age else nodes, strict=True)
            rows = [shape.design(points) for shape, points in pairs]
            if term.target == "rate":
                rows.append(self._at_events(likelihood, term))
            data[f"{term.stan_name}_design"] = np.vstack(rows)
            if term.by_age:
                data["steepest"] = _STEEPEST_RISE * by_knot
        return data

    def _pieces_by_knot(self, probes: Probes, fineness: float) -> Integers:
        """How many pieces lie before each knot of the time since the latest event."""
        if not (term := self.structure.since_last):
            return np.empty(0, dtype=np.int64)
        widths = np.diff(self.structure.candidates[term.knots_name].fixed, prepend=0)
        wanted = []
        for probe in (probe for own in probes for probe in own):
            logs = np.pad(probe[term.name].reshape(-1, len(widths)), ((0, 0), (0, 1)))
            pieces = np.abs(np.diff(logs)).max(axis=0) / _USUAL_RISE
            if "generator" in probe:
                # A Magnus step errs where both events and switches are likely within it.
                peaks = total_rate(probe)[:, None] * np.exp(np.maximum(logs[:, 1:], logs[:, :-1]))
                leaving = -probe["generator"].trace()
                turns = widths * np.sqrt(leaving * (leaving + peaks.max(axis=0)))
                wanted.append(np.maximum(pieces, 0.6 * fineness * np.minimum(turns, 1e3) ** 0.6))
            else:
                wanted.append(pieces * fineness)
        pieces = np.median(wanted, axis=0) if wanted else np.full(len(widths), fineness / 1.8)
        return np.asarray(np.maximum(np.ceil(pieces), 1), dtype=np.int64)

    def _at_events(self, likelihood: Likelihood, term: AppliedTerm) -> Floats:
        return design_at_steps(likelihood, term)

    @property
    def _nodes_by_age(self) -> int:
        """About how many nodes a term in the time since the latest event adds to a gap."""
        return 2 * term.part._size if (term := self.structure.since_last) else 0

    @property
    def _design_bytes(self) -> float:
        """A group's own weights are gathered for every node."""
        own = (self.structure.parameters[t.name].predictor.by_group for t in self.structure.terms)
        types = self.structure.type_count
        sizes = (term.part._size + 10 * types * term.by_type for term in self.structure.terms)
        return 12.0 * sum(size * (1 + 3 * is_own) for size, is_own in zip(sizes, own, strict=True))


class Quadrature(_AtNodes):
    """One state: the integral of the rate is a weighted sum over the nodes."""

    template = "one_state"

    @property
    def _summed(self) -> bool:
        """Whether the events' times enter only through the sum of the design's rows at them."""
        return not (self.structure.excites or self.structure.pooling or self.structure.types)

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"summed": self._summed}

    def functions(self, vectorised: bool) -> list[str]:
        return []

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        parts, by_knot = [], self._pieces_by_knot(probes, 1.5 ** (level / 2))
        for member in likelihood.members:
            shapes, timeline = member.structure.rate_shapes, member.timeline
            low, high, windows = mesh(shapes, timeline.window_spans, 1.5 ** (level / 2))
            ages, is_smooth = low, any(shape.width for shape in shapes)
            if self.structure.since_last:
                assert timeline.spans is not None
                by_age = _cut_by_age(member, None, by_knot)
                owner, elapsed, width = cut_at(timeline.gap, timeline.spans, low, by_age)
                low, ages = timeline.spans[owner, 0] + elapsed, timeline.age[owner] + elapsed
                windows, is_smooth = np.ones(len(low)), True
                if len(shapes) == 1:
                    # With no term in the clock, most gaps begin with the same pieces.
                    pieces = np.column_stack([ages, width])
                    pieces, counts = np.unique(pieces, axis=0, return_counts=True)
                    (ages, width), low, windows = (
                        pieces.T,
                        np.zeros(len(pieces)),
                        counts.astype(float),
                    )
            else:
                width = high - low
            order = 3 + math.ceil(level) if is_smooth else 1
            nodes, weights = np.polynomial.legendre.leggauss(order)
            within = np.outer(width / 2, 1 + nodes)
            part = {"times": low[:, None] + within, "ages": ages[:, None] + within}
            part["weight"] = np.outer(width / 2 * windows, weights)
            part = {name: v.ravel() if len(low) else np.zeros(1) for name, v in part.items()}
            parts.append({"M": len(part["times"]), **part})
        return self._with_designs(likelihood, parts, by_knot) | mixture_data(
            likelihood, probes, level
        )

    def _at_events(self, likelihood: Likelihood, term: AppliedTerm) -> Floats:
        if not self._summed:
            return super()._at_events(likelihood, term)
        total = np.zeros(term.part._size)
        for member in likelihood.members:
            times = _ends(member, term)[member.timeline.counted]
            for batch in np.array_split(times, len(times) // _BATCH + 1):
                total += member.structure.shape_of(term.name).design(batch).sum(axis=0)
        return total

    def tolerance(self, steps: int) -> float:
        return 1e-6 + 1e-9 * steps if self.mixes else 1e-9 + 1e-13 * steps

    def memory(self, steps: int, grid: Data) -> float:
        rows = int(grid.get("M", self._nodes_by_age * steps)) + steps * (not self._summed)
        kernel = steps * kernel_bytes(self.structure, grid)
        return rows * (self._matrix_bytes + self._design_bytes) + kernel


class Magnus(_AtNodes):
    """A hidden chain: each substep takes the exponential of its integrated rates."""

    template = "magnus"

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"substeps": True}

    def functions(self, vectorised: bool) -> list[str]:
        exponentials = "exponentials" + "_two_states" * (self.structure.states == 2)
        excited = ["magnus_excited"] * (self.structure.excites and not self.mixes)
        return [
            *["magnus"] * self.structure.varies,
            *excited,
            exponentials,
            *super().functions(vectorised),
        ]

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        parts, turns, by_knot = [], 0.0, self._pieces_by_knot(probes, 1.8**level)
        for place, member in enumerate(likelihood.members):
            own = probes[place] if probes else ()
            parts.append(self._substeps(likelihood, member, own, level, by_knot))
            speeds = [leaving_rates(probe).max() for probe in own]
            speed = float(np.median(speeds)) if own else 10 * likelihood.timeline.mean_rate
            turns = max(turns, speed * parts[-1]["width"].max())
        squarings = {"squarings": math.ceil(math.log2(1 + turns) + 1 + level)}
        data = self._with_designs(likelihood, parts, by_knot)
        data |= mixture_data(likelihood, probes, level, data["M"])
        is_squared = self.structure.states > 2 and not self.structure.binned
        return data | (squarings if is_squared else {})

    def _substeps(
        self,
        whole: Likelihood,
        member: Likelihood,
        probes: Sequence[Params],
        level: float,
        by_knot: Integers,
    ) -> Data:
        structure, timeline = member.structure, member.timeline
        gap, fineness, cuts = timeline.gap, 1.8**level, None
        spans = timeline.spans
        if spans is None:
            spans = np.column_stack([np.cumsum(gap) - gap, np.cumsum(gap)])
        if structure.excites:
            kernel = structure.kernel
            memories = [min(kernel._memory(**k) for k in unit_kernels(kernel, p)) for p in probes]
            scale = float(np.median(memories)) if probes else short_gap(whole)
            cuts = geometric_substeps(gap, scale, 0.7 * fineness)
        if structure.since_last:
            cuts = _cut_by_age(member, cuts, by_knot)
        windows = np.column_stack([spans[timeline.opens, 0], spans[timeline.closes, 1]])
        edges = mesh(structure.rate_shapes, windows, fineness)[0]
        if structure.states > 2 and not structure.binned:
            # Only the lowest event rate is taken out of these matrices, so a switch may underflow.
            leaving = [-p["generator"].diagonal()[total_rate(p).argmin()] for p in probes]
            slowest = max(np.median(leaving) if probes else whole.timeline.mean_rate, 1e-100)
            edges = np.union1d(edges, cells_of(windows, edges, _STAYS / slowest)[0])
        owner, elapsed, width = cut_at(gap, spans, edges, cuts)
        is_curved = structure.excites or structure.since_last
        brief = 0 if is_curved else narrowest(structure.rate_shapes) / (16 * 4**level)
        counts = np.where(width > brief, 2, 1)
        piece = np.repeat(np.arange(len(owner)), counts)
        side = np.where(counts[piece] == 1, 0, np.where(np.diff(piece, prepend=-1) > 0, -1, 1))
        within = elapsed[piece] + width[piece] * (0.5 + side / math.sqrt(12))
        data: Data = {
            "M": len(piece),
            "times": spans[owner[piece], 0] + within,
            "ages": timeline.age[owner[piece]] + within,
            "last": np.cumsum(np.bincount(owner[piece])),
            "width": (width / counts)[piece],
            "partner": np.arange(len(piece)) - side + 1,
        }
        if structure.excites:
            data |= {"owner": owner[piece] + 1, "elapsed": elapsed[piece], "side": side}
        return data

    def tolerance(self, steps: int) -> float:
        structure = self.structure
        is_smooth = (
            structure.excites or structure.since_last or any(s.width for s in structure.rate_shapes)
        )
        return max(1e-5, 1e-7 * steps) if is_smooth else super().tolerance(steps)

    def memory(self, steps: int, grid: Data) -> float:
        nodes = int(grid.get("M", (2 + 4 * self.structure.excites + self._nodes_by_age) * steps))
        products = 3 if self.structure.states == 2 else 15
        kernel = 2 * (nodes + steps) * kernel_bytes(self.structure, grid)
        return nodes * (products * self._matrix_bytes + 2 * self._design_bytes) + kernel


def _cut_by_age(member: Likelihood, earlier: Substeps | None, by_knot: Integers) -> Substeps:
    """The gaps, cut at the knots of the time since the latest event and evenly between them."""
    term, timeline = member.structure.since_last, member.timeline
    assert term is not None
    knots = np.append(0, member.structure.candidates[term.knots_name].fixed)
    interval, share = shares(by_knot)
    edges = np.append(knots[interval] + share * np.diff(knots)[interval], knots[-1])
    ages = np.minimum(timeline.age, knots[-1])
    return cut_at(timeline.gap, np.column_stack([ages, ages + timeline.gap]), edges, earlier)


def _ends(member: Likelihood, term: AppliedTerm) -> Floats:
    """What a term is a function of, at the end of each step."""
    timeline = member.timeline
    assert timeline.spans is not None
    return timeline.age + timeline.gap if term.by_age else timeline.spans[:, 1]


def design_at_steps(likelihood: Likelihood, term: AppliedTerm) -> Floats:
    """A term's functions at the end of each step: (steps, functions)."""
    members = likelihood.members
    return np.vstack(
        [each.structure.shape_of(term.name).design(_ends(each, term)) for each in members]
    )
