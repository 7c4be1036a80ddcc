"""The likelihood of counts in bins, without Stan.

A step is now a bin, and its matrix is P(the count, state j at its end | state i at its start). The
recursions take those matrices as they take silences. They come from the generating function in
``numerics/count_matrices.py``; where rates vary, that is taken over ever more Magnus substeps.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.events.description.dynamics import dynamics_of
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.modulation import Modulation, mesh
from pystan_mm.events.numerics.gaps import log_opening, log_total
from pystan_mm.events.numerics.mesh import cut_at
from pystan_mm.events.numerics.recursions import Factors, Filtered, filtered, log_future
from pystan_mm.events.numerics.substeps import shares
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.numerics.count_matrices import count_matrices

_MOST_DOUBLINGS = 7
_EXACT, _QUICK = 1e-7, 1e-2
# A mean is found as the slope of a log probability, over a step of this size.
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Bins:
    """The bins of one member of a likelihood, at one set of its values."""

    structure: Structure
    timeline: Timeline
    params: Params
    quick: bool = True

    @cached_property
    def factors(self) -> Factors:
        matrices = self._solved[1][0]
        with np.errstate(divide="ignore"):
            initial = np.log(dynamics_of(self.params, self.structure).initial)
        return Factors(initial, matrices, np.zeros(matrices.shape[:2]), self.timeline.closes)

    @property
    def below(self) -> Floats:
        """P(a count below the bin's own | the bins before)."""
        return np.asarray((np.exp(self._opening) * self._solved[1][1]).sum(axis=1))

    @property
    def equal(self) -> Floats:
        """P(the bin's own count | the bins before)."""
        return np.exp(self._past.log_evidence)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each bin's count, given the bins before."""
        pieces, each = self._solved[0], np.arange(self.structure.states)
        most = np.add.reduceat(pieces.flows[:, each, each].max(axis=1), pieces.first[:-1]) + 1e-100
        logs, none = [], np.zeros(len(most))
        for multiple in (1, 2):
            flows = pieces.flows.copy()
            flows[:, each, each] *= np.repeat(multiple * 1e-3 / most, np.diff(pieces.first))[
                :, None
            ]
            silences = replace(pieces, flows=flows).matrices(none)[0]
            logs.append(log_total(self._opening + log_total(silences)) * most / 1e-3)
        mean = logs[1] / 2 - 2 * logs[0]
        return mean, mean + np.maximum(logs[1] - 2 * logs[0], 0) * most / 1e-3

    @cached_property
    def shares(self) -> Floats:
        """The expected share of each bin that each state holds, given all the counts."""
        factors, (pieces, _), states = self.factors, self._solved, self.structure.states
        if states == 1:
            return np.ones((len(factors.closes), 1))
        ends = self._opening[:, :, None] + log_future(factors, self._past)[:, None]

        def total(matrices: Floats) -> Floats:
            return log_total((ends + matrices).reshape(len(ends), -1))

        # A state that is discounted for as long as it holds costs the likelihood its share.
        nudged = (pieces.matrices(self._counts, _NUDGE * each)[0] for each in np.eye(states))
        lost = np.column_stack([total(factors.log_silence) - total(each) for each in nudged])
        lost = np.where(self.timeline.gap[:, None] > 0, lost.clip(0), np.exp(log_total(ends, 1)))
        return np.asarray(lost / lost.sum(axis=1, keepdims=True))

    @property
    def _counts(self) -> Floats:
        assert self.timeline.counts is not None
        return self.timeline.counts

    @cached_property
    def _past(self) -> Filtered:
        return filtered(self.factors)

    @cached_property
    def _opening(self) -> Floats:
        return log_opening(self.factors, self._past)

    @cached_property
    def _solved(self) -> tuple["_Pieces", tuple[Floats, Floats]]:
        if not (self.structure.varies and self.timeline.duration):
            pieces = self._constant()
            return pieces, pieces.matrices(self._counts)
        modulation, before = Modulation.of(self.structure, self.params), np.array(np.nan)
        is_smooth = any(shape.width for shape in self.structure.rate_shapes)
        for doubling in range(_MOST_DOUBLINGS):
            pieces = self._varying(modulation, 2**doubling)
            found = pieces.matrices(self._counts)
            with np.errstate(invalid="ignore"):
                peak = found[0].max(axis=(1, 2), keepdims=True)
                change = np.nan_to_num(np.abs(np.exp(found[0] - peak) - np.exp(before - peak)))
            if not is_smooth or (doubling and change.max() < (_QUICK if self.quick else _EXACT)):
                break
            before = found[0]
        return pieces, found

    def _constant(self) -> "_Pieces":
        gap, dynamics = self.timeline.gap, dynamics_of(self.params, self.structure)
        rates = dynamics.generator * self.structure.allowed + np.diag(dynamics.rate)
        return _Pieces(gap[:, None, None] * rates, np.ones(len(gap)), np.arange(len(gap) + 1), gap)

    def _varying(self, modulation: Modulation, parts: int) -> "_Pieces":
        timeline = self.timeline
        assert timeline.spans is not None
        edges = mesh(self.structure.rate_shapes, timeline.window_spans, 1.0)[0]
        owner, elapsed, width = cut_at(timeline.gap, timeline.spans, edges, None)
        piece, share = shares(np.full(len(owner), parts))
        start = (timeline.spans[owner, 0] + elapsed)[piece] + share * width[piece]
        owner, width = owner[piece], width[piece] / parts
        early, late = (modulation.rates(start + width * (0.5 + x / 12**0.5)) for x in (-1, 1))
        mean, slope = (early + late) / 4, (late - early) / 12**0.5
        slope = slope.clip(-mean, mean)
        flows = np.stack([mean - slope, mean + slope], axis=1) * width[:, None, None, None]
        first = 2 * np.searchsorted(owner, np.arange(len(timeline.gap) + 1))
        share = np.repeat(width / 2 / timeline.gap[owner].clip(1e-300), 2)
        return _Pieces(flows.reshape(-1, *mean.shape[1:]), share, first)


@dataclass(frozen=True, eq=False)
class _Pieces:
    """The bins in substeps, as ``count_matrices`` takes them, each with its ``share`` of its bin.

    Under constant rates, bins of one ``width`` and count have one matrix.
    """

    flows: Floats
    share: Floats
    first: Integers
    width: Floats | None = None

    def matrices(self, counts: Floats, discount: Floats | None = None) -> tuple[Floats, Floats]:
        lost = np.outer(self.share, np.zeros(self.flows.shape[1]) if discount is None else discount)
        if self.width is None:
            return count_matrices(self.flows, lost, self.first, counts)
        own, kind = kinds_of(self.width, counts)
        logs, below = count_matrices(
            self.flows[own], lost[own], np.arange(len(own) + 1), counts[own]
        )
        return logs[kind], below[kind]


def kinds_of(width: Floats, counts: Floats) -> tuple[Integers, Integers]:
    """One bin of each distinct width and count, and the place of every bin among those."""
    # Widths that are meant to be equal differ by the rounding of their edges.
    keys = np.round(np.log(width + 1e-300), 11) + 1j * np.nan_to_num(counts, nan=-1)
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
