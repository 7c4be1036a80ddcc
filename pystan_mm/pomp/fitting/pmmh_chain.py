"""One chain of particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

The likelihood is unknown, but the particle filter gives an unbiased estimate L of it. A proposal
from the density q is accepted with the probability

    min(1, L(new) prior(new) q(old | new) / (L(old) prior(old) q(new | old)))

where L(old) is kept, and never estimated again. The chain's target is then the exact posterior of
the parameters and the path. Each run of the filter has a seed of its own. The chain keeps that seed
in place of the path, which can be traced from it later.

Half of the proposals are steps of a random walk, and half are independent draws from a Student's
t. During warm-up both follow the draws' mean and covariance, and the walk's length follows its
rate of acceptance. Afterwards they are fixed. ``started`` begins a chain and ``advanced`` runs it.
"""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError
from pystan_mm.pomp.filters.particles import generator, log_likelihoods, traced_path
from pystan_mm.pomp.fitting.space import Space

# A noisy likelihood is accepted less often than an exact one (Sherlock et al. 2015).
_WALK_ACCEPTANCE = 0.15
_DEGREES, _ADAPT_EVERY, _FIRST_GUESS_WEIGHT = 5, 25, 50
_RUNS, _SEEDS = 60, 2**53
# The columns of a chain's history, after which comes the position.
LOG_PRIOR, LOG_LIKELIHOOD, SEED, ACCEPTANCE, POSITION = range(5)


class Sampler(NamedTuple):
    """What all the chains share.

    ``centre`` and ``root`` are the first guess at the posterior, and ``variance`` is that of the
    estimated log-likelihood at the centre.
    """

    space: Space
    particles: int
    resampling: str
    centre: Floats
    root: Floats
    warmup: int
    variance: float = np.nan

    def evaluate(self, position: Floats, rng: np.random.Generator) -> Floats:
        """A row of history for one position."""
        prior, likelihood = self.space.log_prior(position), -np.inf
        seed = int(rng.integers(_SEEDS))
        if prior > -np.inf:
            params, steps = self.space.params(position), self.space.steps
            likelihood = log_likelihoods(steps, params, self.particles, self.resampling, seed).sum()
        return np.array([prior, likelihood, seed, 0, *position])

    def measured(self, particles: int, rng: np.random.Generator) -> "Sampler":
        """The sampler with this many particles, and the variance that they give."""
        other = self._replace(particles=particles)
        runs = np.array([other.evaluate(self.centre, rng)[LOG_LIKELIHOOD] for _ in range(_RUNS)])
        return other._replace(variance=float(runs.var(ddof=1)) if runs.min() > -np.inf else np.inf)

    def path(self, row: Floats) -> Floats:
        """The hidden path that goes with a row of history, traced again from its seed."""
        params, seed = self.space.params(row[POSITION:]), int(row[SEED])
        return traced_path(self.space.steps, params, self.particles, self.resampling, seed)


@dataclass(frozen=True, eq=False)
class ChainState:
    """All that a chain needs to go on. ``history`` has its start, then one row per iteration."""

    history: Floats
    log_length: float
    random_state: dict[str, Any]

    @property
    def iterations(self) -> int:
        return len(self.history) - 1


def started(sampler: Sampler, seed: int, number: int) -> ChainState:
    """A chain at a random point near the guess, drawn in until the filter survives there."""
    rng = generator(seed, 4, number)
    for shrink in 0.8 ** np.arange(40):
        offset = shrink * sampler.root @ rng.uniform(-1.5, 1.5, len(sampler.centre))
        if (row := sampler.evaluate(sampler.centre + offset, rng))[LOG_LIKELIHOOD] > -np.inf:
            log_length = float(np.log(2.38 / np.sqrt(len(offset))))
            return ChainState(row[None], log_length, dict(rng.bit_generator.state))
    raise InputError(
        "No particle explains the data at any starting value. Check that the priors and fixed "
        "values are in the data's units, and that an SDE's step keeps it stable."
    )


def proposal(sampler: Sampler, history: Any) -> tuple[Floats, Floats]:
    """The centre and a root of the covariance: the later draws, shrunk towards the first guess."""
    known = min(len(history) - 1, sampler.warmup) // _ADAPT_EVERY * _ADAPT_EVERY
    draws = np.array(history[known // 3 : known + 1])[:, POSITION:]
    moves, centre, root = np.count_nonzero(np.diff(draws[:, 0])), sampler.centre, sampler.root
    share = moves / (moves + _FIRST_GUESS_WEIGHT + len(centre) ** 2 / 2)
    spread = draws - draws.mean(axis=0)
    covariance = share * spread.T @ spread / len(draws) + (1 - share) * root @ root.T
    return centre + share * (draws.mean(axis=0) - centre), np.linalg.cholesky(covariance)


def advanced(sampler: Sampler, chain: ChainState, goal: int, seconds: float) -> ChainState:
    """The chain after ``goal`` iterations in all, or about ``seconds`` later if that is sooner."""
    rng, history, log_length = generator(0), list(chain.history), chain.log_length
    rng.bit_generator.state = chain.random_state
    centre, root = proposal(sampler, history)
    deadline = time.monotonic() + seconds
    while len(history) <= goal:
        current, noise = history[-1], root @ rng.standard_normal(len(centre))
        if walks := len(history) % 2:
            position, correction = current[POSITION:] + np.exp(log_length) * noise, 0.0
        else:
            position = centre + noise * np.sqrt(_DEGREES / rng.chisquare(_DEGREES))
            old, new = (_log_student(at - centre, root) for at in (current[POSITION:], position))
            correction = old - new
        row, chance = sampler.evaluate(position, rng), 0.0
        if (log_p := row[:SEED].sum()) > -np.inf:
            chance = float(np.exp(min(log_p - current[:SEED].sum() + correction, 0)))
        row = row if rng.random() < chance else current.copy()
        row[ACCEPTANCE] = chance
        history.append(row)
        if (done := len(history) - 1) <= sampler.warmup:
            if walks:
                # Past a point, shorter steps cannot help: the estimate's own noise is rejecting.
                log_length += (chance - _WALK_ACCEPTANCE) / (1 + done / 10) ** 0.6
                log_length = max(log_length, np.log(0.3 / np.sqrt(len(centre))))
            if done % _ADAPT_EVERY == 0:
                centre, root = proposal(sampler, history)
        if time.monotonic() > deadline:
            break
    return ChainState(np.array(history), float(log_length), dict(rng.bit_generator.state))


def _log_student(offset: Floats, root: Floats) -> float:
    distance = np.square(np.linalg.solve(root, offset)).sum()
    return float(-(_DEGREES + len(offset)) / 2 * np.log1p(distance / _DEGREES))
