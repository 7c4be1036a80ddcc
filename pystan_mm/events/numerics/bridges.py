"""Hidden paths in continuous time: drawn from the posterior, or the most probable.

A path is drawn in two stages. The states at the ends of all gaps come from the filter, backwards.
Each gap is then a bridge from state i to state j, which has not yet switched at u with probability

    P(neither event nor switch up to u | i) F(u, gap)[i, j] / F(0, gap)[i, j].

Inverting that gives the first switch, and what remains is a shorter bridge. There is no grid and
no rejection, so self-excitation and unlikely end states need nothing special.

``sampled_entries`` draws one path in this way. ``interpolated_entries`` decodes instead: it fills
each gap with the state that is most probable between the Viterbi states at its ends.
"""

from typing import NamedTuple

import numpy as np

from pystan_mm.core import Flags, Floats, Integers
from pystan_mm.events.numerics.gaps import Gaps, log_opening, log_total
from pystan_mm.events.numerics.recursions import Factors, filtered, viterbi
from pystan_mm.numerics.compiled import compiled

_TOLERANCE = 1e-10
_MOST_ITERATIONS = 200
# Where in a gap the most probable state is first looked up; changes are then found by halving.
_SHARES = np.union1d(np.linspace(0, 1, 17), [1 / 256, 1 / 64, 63 / 64, 255 / 256])
_HALVINGS = 20


class Entries(NamedTuple):
    """The path is in ``state`` from ``offset`` into ``step``. Each step has an entry at 0."""

    step: Integers
    offset: Floats
    state: Integers


def sampled_entries(gaps: Gaps, factors: Factors, rng: np.random.Generator) -> Entries:
    """One path from P(path | all the events). ``factors`` must be the exact ones."""
    past = filtered(factors)
    joint = log_opening(factors, past)[:, :, None] + factors.log_silence
    origins = _choose(joint.swapaxes(1, 2), rng)
    state, goal = _trace_back(origins, _choose(past.log_probs, rng), factors.closes)
    steps, now = np.arange(len(state)), np.zeros(len(state))
    whole = factors.log_silence[steps, state, goal]
    found = [Entries(steps, now, state)]
    can_leave = gaps.dynamics.generator.diagonal() < 0
    while True:
        level = whole - rng.standard_exponential(len(steps))
        stay = gaps.log_stay(steps, now, gaps.length[steps])[np.arange(len(steps)), state]
        moves = ((state != goal) | (level > stay)) & can_leave[state]
        if not moves.any():
            return _in_order(found)
        steps, now, state, goal, level = (each[moves] for each in (steps, now, state, goal, level))
        now, onward = _next_switch(gaps, Entries(steps, now, state), goal, level)
        state = _choose(gaps.log_switching(steps, now, state) + onward, rng)
        whole = onward[np.arange(len(steps)), state]
        found.append(Entries(steps, now, state))


def interpolated_entries(gaps: Gaps, factors: Factors) -> Entries:
    """At each time, the most probable state given the Viterbi states at the events around it."""
    count, states = factors.log_emission.shape
    right = np.zeros((count, states))
    right[~factors.closes] = np.where(viterbi(factors)[:, None] == np.arange(states), 0, -np.inf)
    opens = np.roll(factors.closes, 1)
    left = np.where(opens[:, None], factors.log_initial, np.roll(right, 1, axis=0))

    def best(steps: Integers, offset: Floats) -> Integers:
        return np.asarray(gaps.log_between(left, right, steps, offset).argmax(axis=1))

    steps, zeros = np.arange(count), np.zeros(count)
    opening = left + log_total(gaps.log_silence(steps, zeros, gaps.length) + right[:, None])
    found = [Entries(steps, zeros, opening.argmax(axis=1))]
    # A state that more likely than not holds all through a gap is the most probable all through.
    steady = (left + gaps.log_stay(steps, zeros, gaps.length) + right).max(axis=1)
    steps = steps[steady < log_total(opening) - np.log(2)]
    nodes = np.outer(gaps.length[steps], _SHARES)
    at_nodes = best(steps.repeat(len(_SHARES)), nodes.ravel()).reshape(nodes.shape)
    row, node = np.nonzero(np.diff(at_nodes, axis=1))
    steps, low, high = steps[row], nodes[row, node], nodes[row, node + 1]
    before, after = at_nodes[row, node], at_nodes[row, node + 1]
    for _ in range(_HALVINGS if len(steps) else 0):
        middle = (low + high) / 2
        between = best(steps, middle)
        changes = np.append(before != between, between != after)
        steps = np.tile(steps, 2)[changes]
        low, high = np.append(low, middle)[changes], np.append(middle, high)[changes]
        before, after = np.append(before, between)[changes], np.append(between, after)[changes]
    return _in_order([*found, Entries(steps, (low + high) / 2, after)])


def _choose(log_weights: Floats, rng: np.random.Generator) -> Integers:
    return np.asarray((log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1))


def _in_order(found: list[Entries]) -> Entries:
    step, offset, state = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((offset, step))
    return Entries(step[order], offset[order], state[order])


def _next_switch(gaps: Gaps, last: Entries, goal: Integers, level: Floats) -> tuple[Floats, Floats]:
    """Where the log weight of not having switched falls to ``level``, and log F[:, goal] there."""
    length = gaps.length[last.step]
    low, high = last.offset.copy(), length.copy()
    offset, onward = (low + high) / 2, np.empty((len(low), len(gaps.dynamics.rate)))
    rows = np.arange(len(low))
    for iteration in range(_MOST_ITERATIONS):
        steps, state, here = last.step[rows], last.state[rows], offset[rows]
        each = np.arange(len(rows))
        onward[rows] = gaps.log_silence(steps, here, length[rows])[each, :, goal[rows]]
        rest = onward[rows, state]
        excess = gaps.log_stay(steps, last.offset[rows], here)[each, state] + rest - level[rows]
        low[rows] = np.where(excess > 0, here, low[rows])
        high[rows] = np.where(excess > 0, high[rows], here)
        # Newton's method, whose slope is the bridge's hazard, with halving to fall back on.
        with np.errstate(over="ignore", invalid="ignore"):
            hazard = log_total(gaps.log_switching(steps, here, state) + onward[rows]) - rest
            guess = here + excess * np.exp(-hazard)
        inside = (guess > low[rows]) & (guess < high[rows]) & (iteration % 4 != 3)
        guess = np.where(inside, guess, (low[rows] + high[rows]) / 2)
        open_ = (np.abs(excess) > _TOLERANCE) & (high[rows] - low[rows] > 1e-14 * length[rows])
        rows = rows[open_]
        offset[rows] = guess[open_]
        if not len(rows):
            break
    return offset, onward


@compiled
def _trace_back(origins: Integers, closing: Integers, closes: Flags) -> tuple[Integers, Integers]:
    """The states at each step's start and end, given the start drawn for each possible end."""
    first, last = np.empty_like(closing), np.empty_like(closing)
    for step in range(len(closes) - 1, -1, -1):
        last[step] = closing[step] if closes[step] else first[step + 1]
        first[step] = origins[step, last[step]]
    return first, last
