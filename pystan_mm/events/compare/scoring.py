"""The two predictive scores: leave-future-out and leave-one-window-out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.compare.refitting import Refitter
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.recursions import Factors, filtered
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.inference.importance import Prediction, predict
from pystan_mm.results.compare.scores import Score

MAX_REFITS = 100
_UNSCORED_SHARE = 0.2
_BLOCKS, _BLOCKS_OF_ALL_GROUPS = 50, 200
# Weights seldom last until the data have grown by this factor, so later steps wait their turn.
_HORIZON = 2.5
# Groups learn from each other only at a refit, so they go no further than this without one.
_HORIZON_OF_GROUPS = 1.5
_WINDOWS_AT_ONCE = 2000


def block_edges(timeline: Timeline, bounds: Integers) -> list[Integers]:
    """For each group, whose steps lie between ``bounds``: its first step, and its blocks' edges."""
    count, found = min(-(-_BLOCKS_OF_ALL_GROUPS // (len(bounds) - 1)), _BLOCKS), []
    # Steps of no length, such as the closing of a window without an end, are in no block's count.
    every = np.flatnonzero(timeline.counted | (timeline.gap > 0))
    for steps, (begin, end) in zip(
        np.split(every, np.searchsorted(every, bounds[1:-1])), pairwise(bounds), strict=True
    ):
        # Tied events at the very start span no time, and a refit needs some.
        moving = np.argmax(np.append(timeline.gap[steps] > 0, True))
        first = min(max(int(np.ceil(_UNSCORED_SHARE * len(steps))), int(moving) + 1), len(steps))
        ranks = np.linspace(first, len(steps), min(count, len(steps) - first), endpoint=False)
        found.append(np.r_[begin, steps[ranks.astype(int)], end])
    return found


@dataclass
class _Walk:
    """Steps from ``begin`` on that are predicted in turn, in blocks, and how far that has come."""

    begin: int
    edges: Integers
    first_term: int
    reached: int
    log_ratios: Floats = field(init=False)

    def cuts(self, horizon: float, fresh: bool) -> Integers:
        """The edges of the runs of steps to try next."""
        ahead = self.edges[self.edges > self.reached]
        ahead = ahead[ahead <= max(self.begin + horizon * (self.reached - self.begin), ahead[0])]
        # After a refit the first block is cut finer, so that one that surprises is taken in parts.
        doubling = 2 ** np.arange(int(ahead[0] - self.reached - 1).bit_length() * fresh)
        return np.concatenate([[self.reached], self.reached + doubling, ahead])


def leave_future_out(refitter: Refitter, groups: list[Integers]) -> Score:
    """log p(block | every earlier step of its group), for the blocks of ``block_edges``."""
    firsts = np.cumsum([0, *(len(edges) - 2 for edges in groups)])
    walks = [_Walk(e[0], e[1:], first, e[1]) for e, first in zip(groups, firsts, strict=False)]
    score = Score(np.zeros(firsts[-1]))
    _walk_forward(refitter, walks, score, refitter.reached)
    return score


def leave_one_window_out(refitter: Refitter) -> Score:
    """log p(window | all the other windows), for each window."""
    likelihood = refitter.likelihood
    edges = np.append(0, np.cumsum(likelihood.timeline.window_steps))
    score = Score(np.zeros(len(edges) - 1))
    sample = refitter.whole()
    failed: list[tuple[int, Prediction]] = []
    for first in range(0, len(score.terms), _WINDOWS_AT_ONCE):
        cuts = edges[first : first + _WINDOWS_AT_ONCE + 1]
        ((fitted, exact),) = _densities(likelihood, sample.draws, [cuts[0]], [cuts])
        for run in range(len(cuts) - 1):
            prediction = predict(sample.log_ratios - fitted[run], exact[run])
            if prediction.trusted or len(failed) == MAX_REFITS:
                score.add(first + run, prediction)
            else:
                failed.append((first + run, prediction))
    score.close_sample()
    for count, (window, prediction) in enumerate(failed):
        refitter.reached((count + 1) / (len(failed) + 1))
        if len(refitter.methods) >= MAX_REFITS:
            score.add(window, prediction)
        else:
            begin = int(edges[window])
            _walk_forward(
                refitter, [_Walk(begin, edges[window : window + 2], window, begin)], score
            )
    score.close_sample()
    return score


def _walk_forward(
    refitter: Refitter,
    walks: list[_Walk],
    score: Score,
    reached: Callable[[float], None] = lambda share: None,
) -> None:
    """Add each block's log density to ``score``, with a refit wherever the weights fail."""
    likelihood, is_alone, fresh, draws = refitter.likelihood, len(walks) == 1, True, list[Params]()
    whole = sum(walk.edges[-1] - walk.begin for walk in walks)
    while walks := [walk for walk in walks if walk.reached < walk.edges[-1]]:
        reached(1 - sum(walk.edges[-1] - walk.reached for walk in walks) / whole)
        if fresh:
            known = np.ones(len(likelihood.timeline.gap), dtype=bool)
            for walk in walks:
                known[walk.reached : walk.edges[-1]] = False
            score.close_sample()
            draws, log_ratios = refitter.refit(likelihood.part(known))
            for walk in walks:
                walk.log_ratios = log_ratios
        may_refit, failed = len(refitter.methods) < MAX_REFITS, False
        every = [walk.cuts(_HORIZON if is_alone else _HORIZON_OF_GROUPS, fresh) for walk in walks]
        densities = _densities(likelihood, draws, [walk.begin for walk in walks], every)
        for walk, cuts, (fitted, exact) in zip(walks, every, densities, strict=True):
            for run in range(len(cuts) - 1):
                prediction = predict(walk.log_ratios, exact[run])
                # The step straight after a refit has nothing to gain from another.
                if not prediction.trusted and may_refit and not (fresh and run == 0):
                    failed = True
                    break
                block = int(np.searchsorted(walk.edges, walk.reached, "right")) - 1
                score.add(walk.first_term + block, prediction)
                walk.log_ratios, walk.reached = walk.log_ratios + fitted[run], int(cuts[run + 1])
        fresh = failed or (may_refit and not is_alone)
    score.close_sample()


def _densities(
    likelihood: Likelihood, draws: Sequence[Params], begins: list[int], cuts: list[Integers]
) -> Iterator[tuple[Floats, Floats]]:
    """For each set of cuts, log p(the steps between two | those since its begin): (runs, draws).

    It comes twice. The first is by the likelihood that the model is fitted with, and updates its
    posterior. The second is by the exact one, and scores it. They differ only for the bound.
    """
    kept = np.zeros(len(likelihood.timeline.gap), dtype=bool)
    for begin, own in zip(begins, cuts, strict=True):
        kept[begin : own[-1]] = True
    part, places = likelihood.part(kept), np.flatnonzero(kept | likelihood.timeline.closes)
    edges = np.searchsorted(places, np.concatenate(cuts))

    def table(exact: bool) -> list[Floats]:
        evidence = (filtered(_factors(part, params, exact)).log_evidence for params in draws)
        runs = np.column_stack([np.add.reduceat(np.append(each, 0), edges) for each in evidence])
        return np.split(runs, np.cumsum(list(map(len, cuts)))[:-1])

    exact = table(exact=True)
    return zip(table(exact=False) if likelihood.structure.bound else exact, exact, strict=True)


def _factors(part: Likelihood, params: Params, exact: bool) -> Factors:
    try:
        return part.factors(params, exact, quick=True)
    except InputError as error:
        raise InputError(
            "A refit to a part of the events drew values whose rates, on the other events, are too "
            "high to compute with. That part says little about them. Give the model tighter "
            "priors, or compare the log_evidence of fits by the method 'importance' or 'smc'."
        ) from error
