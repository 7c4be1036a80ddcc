"""One chain of particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The likelihood in the acceptance ratio is the particle filter's unbiased estimate, so the chain's
target is the exact posterior of the parameters and the path. Each run of the filter has a seed of
its own. The chain keeps that seed in place of the path, which can be traced from it later.

Half of the proposals are steps of a random walk, and half are independent draws from a Student's
t. During warm-up both follow the draws' mean and covariance, and the walk's length follows its
rate of acceptance. Afterwards they are fixed.
"""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.pomp.cloud import generator, log_likelihoods
from pystan_mm.pomp.space import Space

# A noisy likelihood is accepted less often than an exact one (Sherlock et al. 2015).
_WALK_ACCEPTANCE = 0.15
_DEGREES, _ADAPT_EVERY, _FIRST_GUESS_WEIGHT = 5, 25, 50
SEEDS = 2**53
# The columns of a chain's history, after which comes the position.
LOG_PRIOR, LOG_LIKELIHOOD, SEED, ACCEPTANCE, POSITION = range(5)


class Task(NamedTuple):
    """What all the chains share. ``centre`` and ``root`` are the first guess at the posterior."""

    space: Space
    particles: int
    resampling: str
    centre: Floats
    root: Floats
    warmup: int

    def visit(self, position: Floats, rng: np.random.Generator) -> Floats:
        """A row of history for one position."""
        prior, likelihood, seed = self.space.log_prior(position), -np.inf, int(rng.integers(SEEDS))
        if prior > -np.inf:
            params, steps = self.space.params(position), self.space.steps
            likelihood = log_likelihoods(steps, params, self.particles, self.resampling, seed).sum()
        return np.array([prior, likelihood, seed, 0, *position])


@dataclass(frozen=True, eq=False)
class Chain:
    """All that a chain needs to go on. ``history`` has its start, then a row an iteration."""

    history: Floats
    log_length: float
    random_state: dict[str, Any]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


def started(task: Task, *seed: int) -> Chain:
    """A chain at a random point near the guess, drawn in until the filter survives there."""
    rng = generator(*seed)
    for shrink in 0.8 ** np.arange(40):
        offset = shrink * task.root @ rng.uniform(-1.5, 1.5, len(task.centre))
        if (row := task.visit(task.centre + offset, rng))[LOG_LIKELIHOOD] > -np.inf:
            break
    return Chain(
        row[None], float(np.log(2.38 / np.sqrt(len(offset)))), dict(rng.bit_generator.state)
    )


def proposal(task: Task, history: Any) -> tuple[Floats, Floats]:
    """The centre and a root of the covariance: the later draws, shrunk towards the first guess."""
    known = min(len(history) - 1, task.warmup) // _ADAPT_EVERY * _ADAPT_EVERY
    draws = np.array(history[known // 3 : known + 1])[:, POSITION:]
    moves = np.count_nonzero(np.diff(draws[:, 0]))
    share = moves / (moves + _FIRST_GUESS_WEIGHT + len(task.centre) ** 2 / 2)
    spread = draws - draws.mean(axis=0)
    covariance = share * spread.T @ spread / len(draws) + (1 - share) * task.root @ task.root.T
    return task.centre + share * (draws.mean(axis=0) - task.centre), np.linalg.cholesky(covariance)


def advanced(task: Task, chain: Chain, goal: int, seconds: float) -> Chain:
    """The chain after ``goal`` iterations in all, or about ``seconds`` later if that is sooner."""
    rng, history, log_length = generator(0), list(chain.history), chain.log_length
    rng.bit_generator.state = chain.random_state
    centre, root = proposal(task, history)
    deadline = time.monotonic() + seconds
    while len(history) <= goal:
        current, noise = history[-1], root @ rng.standard_normal(len(centre))
        if walks := len(history) % 2:
            row, correction = task.visit(current[POSITION:] + np.exp(log_length) * noise, rng), 0.0
        else:
            row = task.visit(centre + noise * np.sqrt(_DEGREES / rng.chisquare(_DEGREES)), rng)
            old, new = (_log_student(each[POSITION:] - centre, root) for each in (current, row))
            correction = old - new
        if (height := row[:SEED].sum()) > -np.inf:
            chance = float(np.exp(min(height - current[:SEED].sum() + correction, 0)))
        else:
            chance = 0.0
        row = row if rng.random() < chance else current.copy()
        row[ACCEPTANCE] = chance
        history.append(row)
        if (done := len(history) - 1) <= task.warmup:
            if walks:
                # Past a point, shorter steps cannot help: the estimate's own noise is rejecting.
                log_length += (chance - _WALK_ACCEPTANCE) / (1 + done / 10) ** 0.6
                log_length = max(log_length, np.log(0.3 / np.sqrt(len(centre))))
            if done % _ADAPT_EVERY == 0:
                centre, root = proposal(task, history)
        if time.monotonic() > deadline:
            break
    state = dict(rng.bit_generator.state)
    return replace(
        chain, history=np.array(history), log_length=float(log_length), random_state=state
    )


def _log_student(offset: Floats, root: Floats) -> float:
    distance = np.square(np.linalg.solve(root, offset)).sum()
    return float(-(_DEGREES + len(offset)) / 2 * np.log1p(distance / _DEGREES))
