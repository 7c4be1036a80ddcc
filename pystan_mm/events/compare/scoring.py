"""The two predictive scores: leave-future-out and leave-one-window-out."""

from dataclasses import dataclass, field

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.events.compare.parts import of_steps, run_densities
from pystan_mm.events.compare.refitting import Refitter, Sample
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.inference.importance import Prediction, predict
from pystan_mm.numerics.dependence import standard_error_of_sum

MAX_REFITS = 100
_UNSCORED_SHARE = 0.2
_BLOCKS = 50
# Weights seldom last until the data have grown by this factor, so later steps wait their turn.
_HORIZON = 2.5
_WINDOWS_AT_ONCE = 2000


@dataclass
class Score:
    """The log predictive density of each block or window, and how well it was estimated.

    Attributes
    ----------
    untrusted
        How many estimates were used although their weights failed the check.
    variance
        The Monte Carlo variance of the sum of ``terms``.
    """

    terms: Floats
    pareto_k: float = -np.inf
    untrusted: int = 0
    variance: float = 0.0
    _influence: Floats | None = field(default=None, repr=False)

    def add(self, term: int, prediction: Prediction) -> None:
        self.terms[term] += prediction.log_density
        self.pareto_k = max(self.pareto_k, prediction.pareto_k)
        self.untrusted += not prediction.trusted
        self._influence = prediction.influence + (0 if self._influence is None else self._influence)

    def close_sample(self) -> None:
        """Estimates from the same draws share their errors; those from new draws do not."""
        if self._influence is not None:
            self.variance += standard_error_of_sum(self._influence) ** 2
        self._influence = None


def block_edges(timeline: Timeline) -> Integers:
    """The steps at which the scored blocks begin, and the end of the last."""
    # Steps of no length, such as the closing of a window without an end, are in no block's count.
    steps = np.flatnonzero(timeline.counted | (timeline.gap > 0))
    first = int(np.ceil(_UNSCORED_SHARE * len(steps)))
    # Tied events at the very start span no time, and a refit needs some.
    first = max(first, int(np.argmax(timeline.gap[steps] > 0)) + 1)
    ranks = np.linspace(first, len(steps), min(_BLOCKS, len(steps) - first), endpoint=False)
    return np.append(steps[ranks.astype(int)], len(timeline.gap))


def leave_future_out(refitter: Refitter, edges: Integers) -> Score:
    """log p(block | every earlier step), for the blocks between ``edges``."""
    score = Score(np.zeros(len(edges) - 1))
    _walk_forward(refitter, refitter.likelihood, edges, score, 0)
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
        part = of_steps(likelihood, np.arange(cuts[0], cuts[-1]))
        runs = zip(*run_densities(part, sample.draws, cuts - cuts[0]), strict=True)
        for window, (fitted, exact) in enumerate(runs, first):
            prediction = predict(sample.log_ratios - fitted, exact)
            if prediction.trusted or len(failed) == MAX_REFITS:
                score.add(window, prediction)
            else:
                failed.append((window, prediction))
    score.close_sample()
    for window, prediction in failed:
        if len(refitter.methods) >= MAX_REFITS:
            score.add(window, prediction)
            continue
        # With this window moved to the end, leaving it out is leaving out the future.
        own = np.arange(edges[window], edges[window + 1])
        moved = of_steps(likelihood, np.append(np.delete(np.arange(edges[-1]), own), own))
        _walk_forward(refitter, moved, np.array([edges[-1] - len(own), edges[-1]]), score, window)
    score.close_sample()
    return score


def _walk_forward(
    refitter: Refitter, likelihood: Likelihood, edges: Integers, score: Score, first_term: int
) -> None:
    """Add each block's log density to ``score``, refitting wherever the weights fail."""
    reached, sample = int(edges[0]), None
    while reached < edges[-1]:
        ahead = edges[edges > reached]
        ahead = ahead[ahead <= max(_HORIZON * reached, ahead[0])]
        cuts, fresh = np.append(reached, ahead), sample is None
        if sample is None:
            score.close_sample()
            sample = refitter.refit(of_steps(likelihood, np.arange(reached)))
            # The first block is cut finer, so that one that surprises the model is taken in parts.
            doubling = reached + 2 ** np.arange(int(ahead[0] - reached - 1).bit_length())
            cuts = np.insert(cuts, 1, doubling)
        may_refit = len(refitter.methods) < MAX_REFITS
        fitted, exact = run_densities(of_steps(likelihood, np.arange(cuts[-1])), sample.draws, cuts)
        for run in range(len(cuts) - 1):
            prediction = predict(sample.log_ratios, exact[run])
            # The step straight after a refit has nothing to gain from another.
            if not prediction.trusted and may_refit and not (fresh and run == 0):
                sample = None
                break
            score.add(first_term + int(np.searchsorted(edges, reached, "right")) - 1, prediction)
            sample = Sample(sample.draws, sample.log_ratios + fitted[run])
            reached = int(cuts[run + 1])
    score.close_sample()
