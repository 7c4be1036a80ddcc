"""The hidden state inside the silent gaps between events.

Write F(u, v) for the matrix of silence from u to v, both measured from a gap's start. If ``left``
weighs the states at the start and ``right`` those at the end, the law of the state at u is

    (left F(0, u)) * (F(u, gap) right),    normalised.

With the filter on the left and the future's likelihood on the right, that is the smoother at any
time. With one state on each side, it is a bridge. All weights are logarithms.

``Gaps.log_between`` gives these weights at any points, and ``Gaps.log_forward`` the left half
alone, which is the filter inside a gap.
"""

from dataclasses import dataclass

import numpy as np

from pystan_mm.core import Flags, Floats, Integers
from pystan_mm.events.numerics.intensity import Dynamics, excitation_levels
from pystan_mm.events.numerics.recursions import Factors, Filtered
from pystan_mm.events.numerics.silence import series_work
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.numerics.compiled import compiled


def log_total(log_weights: Floats, axis: int = -1) -> Floats:
    """The logarithm of the sum of the weights along an axis."""
    return np.asarray(np.logaddexp.reduce(log_weights, axis=axis))


def normalised(log_weights: Floats) -> Floats:
    """Probabilities in proportion to the weights, along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def log_opening(factors: Factors, past: Filtered) -> Floats:
    """log P(state at each step's start | the steps before): (steps, states)."""
    opens = np.roll(factors.closes, 1)
    return np.where(opens[:, None], factors.log_initial, np.roll(past.log_probs, 1, axis=0))


@dataclass(frozen=True, eq=False)
class Gaps:
    """Gaps of some ``length``, with the (gaps, components) excitation ``levels`` at their starts.

    Each method takes points as the index of a gap, in ``steps``, and an offset from its start.
    """

    dynamics: Dynamics
    length: Floats
    levels: Floats

    @classmethod
    def of(cls, timeline: Timeline, dynamics: Dynamics) -> "Gaps":
        return cls(dynamics, timeline.gap, excitation_levels(timeline, dynamics))

    def excitation(self, steps: Integers, offset: Floats) -> Floats:
        """What is left of each component: (points, components)."""
        return self.dynamics.faded(self.levels[steps], offset[:, None])

    def baseline(self, steps: Integers, offset: Floats) -> Floats:
        """Each state's rate without excitation, to be broadcast to (points, states, types)."""
        return self.dynamics.by_type.rate if self.dynamics.by_type else self.dynamics.rate[:, None]

    def log_switching(self, steps: Integers, offset: Floats, state: Integers) -> Floats:
        """The log rate of the switch from each point's ``state`` to each: (points, states)."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.maximum(self.dynamics.generator, 0))[state])

    def intensity(self, steps: Integers, offset: Floats) -> Floats:
        """The intensity that each state would have: (points, states)."""
        return np.asarray(self.type_intensity(steps, offset).sum(axis=2))

    def type_intensity(self, steps: Integers, offset: Floats) -> Floats:
        """The same for each type: (points, states, types)."""
        return self.baseline(steps, offset) + self.dynamics.excited(self.excitation(steps, offset))

    def log_stay(self, steps: Integers, begin: Floats, end: Floats) -> Floats:
        """log P(neither an event nor a switch from ``begin`` to ``end`` | each state)."""
        return self.dynamics.log_stay(self.excitation(steps, begin), end - begin)

    def log_silence(self, steps: Integers, begin: Floats, end: Floats) -> Floats:
        """log F(begin, end): (points, states, states)."""
        return self.dynamics.log_silence(
            self.excitation(steps, begin), np.maximum(end - begin, 0.0)
        )

    def work(self) -> float:
        """About how many steps of a series the exact matrices of all the gaps take."""
        drift = self.dynamics.generator - np.diag(self.dynamics.rate)
        return series_work(self.length, drift, self.levels, self.dynamics.decay)[1]

    def log_forward(self, left: Floats, steps: Integers, offset: Floats) -> Floats:
        """log(left F(0, offset)), where ``left`` has a row for every gap."""
        silence = self.log_silence(steps, np.zeros(len(steps)), offset)
        return log_total(left[steps][:, :, None] + silence, axis=1)

    def log_between(self, left: Floats, right: Floats, steps: Integers, offset: Floats) -> Floats:
        """The log weight of each state at the points, given both ends of their gaps."""
        # Points that share a gap are reached from each other, so each gap is integrated once.
        order = np.lexsort((offset, steps))
        steps, offset = steps[order], offset[order]
        first = np.diff(steps, prepend=-1) != 0
        last = np.roll(first, -1)
        into = self.log_silence(steps, np.where(first, 0.0, np.roll(offset, 1)), offset)
        rest = self.log_silence(steps[last], offset[last], self.length[steps[last]])
        behind = np.zeros((len(steps), left.shape[1]))
        behind[last] = log_total(rest + right[steps[last]][:, None])
        weights = np.empty(behind.shape)
        weights[order] = _from_both_ends(left[steps], into, behind, first)
        return weights


@compiled
def _from_both_ends(left: Floats, into: Floats, behind: Floats, first: Flags) -> Floats:
    """Carry ``left`` up from each gap's first point, and ``behind`` down from its last."""
    count, states = left.shape
    ahead = np.full((count, states), -np.inf)
    for point in range(count):
        for i in range(states):
            before = left[point, i] if first[point] else ahead[point - 1, i]
            for j in range(states):
                ahead[point, j] = np.logaddexp(ahead[point, j], before + into[point, i, j])
    for point in range(count - 1, 0, -1):
        if not first[point]:
            for i in range(states):
                total = -np.inf
                for j in range(states):
                    total = np.logaddexp(total, into[point, i, j] + behind[point, j])
                behind[point - 1, i] = total
    ahead += behind
    return ahead
