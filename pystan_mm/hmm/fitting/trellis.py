"""The forward algorithm laid out as data, over only the states that the events leave possible.

Which states a device can be in at a step depends on the pattern of the transitions and emissions,
not on the parameters. A *move* is the sparse matrix from one step's possible states to the next's,
with that step's emission in it, so that

    likelihood = sum(move[n] ... move[2] move[1] start)

Steps that have the same two sets and event share one move. ``trellis_data`` finds the sets by a
pass in each direction, and writes the moves as the arrays that the Stan program loops over.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, Integers
from pystan_mm.hmm.likelihood import ModelAtPoint, informative
from pystan_mm.hmm.observations import MISSING, Observations
from pystan_mm.hmm.structure.parts import Parts

MOST_STEPS = 100_000
MOST_TERMS = 10_000_000
_OPENING = -1


class Move(NamedTuple):
    """A matrix by rows. Where ``width`` is not 0, each row is padded to that many terms.

    A term is its form's probability, times its factor, times the earlier vector at its source.
    """

    sizes: Integers
    width: int
    source: Integers
    form: Integers
    factor: Floats


class _Trellis:
    """Sets of states go by number, so that each piece of work is done once."""

    def __init__(self, parts: Parts, solved: bool) -> None:
        chain = parts.chain
        self._emissions, self._solved = parts.emissions, solved
        self._start = ModelAtPoint(parts, chain.interior).start
        # Entries are forms from 1, which leaves 0 for a transition that is held at 0.
        self._outward = chain.matrix((chain.form + 1) * chain.possible[chain.form])
        self._outward.eliminate_zeros()
        self._certain = chain.forms.shape[0]
        self._sets: list[Integers] = []
        self._numbers: dict[bytes, int] = {}
        self._held = 0
        self.after, self.before = cache(self._after), cache(self._before)

    def _number(self, states: Integers) -> int:
        number = self._numbers.setdefault(states.astype(np.int32).tobytes(), len(self._sets))
        if number == len(self._sets):
            self._sets.append(states)
            self._held += len(states)
            _check_size(0, self._held)
        return number

    def _column(self, event: int) -> tuple[Integers, Floats]:
        span = slice(*self._emissions.indptr[event : event + 2])
        return self._emissions.indices[span], self._emissions.data[span]

    def _after(self, earlier: int, event: int) -> int:
        """The states that can follow a set, and emit the event."""
        if earlier == _OPENING:
            states = np.arange(len(self._start)) if event == MISSING else self._column(event)[0]
            return self._number(states[self._start[states] > 0])
        states = np.unique(self._outward[self._sets[earlier]].indices)
        emits = slice(None) if event == MISSING else np.isin(states, self._column(event)[0])
        return self._number(states[emits])

    def _before(self, earlier: int, later: int) -> int:
        """Those of a set that can lead into the later one."""
        links = self._outward[self._sets[earlier]].tocoo()
        leading = np.unique(links.row[np.isin(links.col, self._sets[later])])
        return self._number(self._sets[earlier][leading])

    def move(self, earlier: int, later: int, event: int) -> Move:
        states = self._sets[later]
        factor = np.ones(len(states))
        if event != MISSING:
            emitting, weights = self._column(event)
            factor = weights[np.searchsorted(emitting, states)]
        if earlier == _OPENING:
            ones = np.ones(len(states), dtype=np.int64)
            if self._solved:
                return Move(ones, 1, states, self._certain * ones, factor)
            return Move(ones, 1, 0 * ones, self._certain * ones, factor * self._start[states])
        links = self._outward[self._sets[earlier]].tocoo()
        kept = np.flatnonzero(np.isin(links.col, states))
        kept = kept[np.argsort(links.col[kept], kind="stable")]
        row = np.searchsorted(states, links.col[kept])
        sizes = np.bincount(row)
        terms = links.row[kept], links.data[kept] - 1, factor[row]
        width = int(sizes.max())
        # Even rows make one vector operation of a step, but a hub would make them quadratic.
        if width * len(states) > 3 * len(kept):
            return Move(sizes, 0, *terms)
        filled = (np.arange(width) < sizes[:, None]).ravel()
        source, form, factor = padded = [np.zeros(len(filled), each.dtype) for each in terms]
        for into, each in zip(padded, terms, strict=True):
            into[filled] = each
        return Move(np.full(len(states), width), width, source, form, factor)


def trellis_data(parts: Parts, observations: Observations, solved: bool) -> dict[str, Any]:
    """Stan's data for the steps, counting from 1. The observations must be possible."""
    trellis = _Trellis(parts, solved)
    spans = list(informative(observations, parts))
    _check_size(sum(end - begin for _, begin, end in spans), 0)
    numbers: dict[tuple[int, int, int], int] = {}
    moves: list[Move] = []
    steps, terms = [], 0
    for device, begin, end in spans:
        events, sets = observations.sequences[device][begin:end].tolist(), [_OPENING]
        for event in events:
            sets.append(trellis.after(sets[-1], event))
        for k in range(len(events) - 1, 0, -1):
            sets[k] = trellis.before(sets[k], sets[k + 1])
        for key in zip(sets[:-1], sets[1:], events, strict=True):
            if key not in numbers:
                numbers[key] = len(moves)
                moves.append(trellis.move(*key))
            steps.append(numbers[key])
            terms += len(moves[steps[-1]].source)
        _check_size(0, terms)
    source, form, factor = (np.concatenate([move[k] for move in moves]) for k in (2, 3, 4))
    return {
        "devices": len(spans),
        "N": len(steps),
        "first_step": np.cumsum([1, *(end - begin for _, begin, end in spans)]),
        "move": np.array(steps) + 1,
        "M": len(moves),
        "height": np.array([len(move.sizes) for move in moves]),
        "width": np.array([move.width for move in moves]),
        "first_term": np.cumsum([1, *(len(move.source) for move in moves)]),
        "first_edge": np.cumsum([1, *(0 if move.width else len(move.sizes) + 1 for move in moves)]),
        "edge": np.concatenate(
            [np.zeros(0, int), *(np.cumsum([1, *move.sizes]) for move in moves if not move.width)]
        ),
        "T": len(source),
        "source": source + 1,
        "form": form + 1,
        "factor": factor,
    }


def _check_size(steps: int, terms: int) -> None:
    if steps > MOST_STEPS or terms > MOST_TERMS:
        raise InputError(
            f"This is too large for Stan: the limits are {MOST_STEPS:,} steps, and {MOST_TERMS:,} "
            "possible transitions summed over the steps of all the devices. Use mle, which has "
            "neither limit, or fit a sample of the devices."
        )
