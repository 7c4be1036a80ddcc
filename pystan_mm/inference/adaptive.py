"""Adaptive importance sampling: a proposal that learns the posterior from its own draws.

Draws from a proposal q stand in for a density p when each has the weight p / q, and the mean weight
estimates the integral of p. The first proposal has a component at every mode, and a share for the
prior, which finds mass that the modes do not account for. After each round, components are added
where the weights are greatest, and all are refitted. Earlier draws keep serving, weighted against
all the rounds' proposals together (Cornuet et al. 2012).

Results never use the draws that a proposal was fitted to, since it would flatter them. They come
from fresh ones: resampled by ``importance_draws``, or offered to another sampler's draws as
independence Metropolis moves by ``jumped``, which carries those between modes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.inference import progress
from pystan_mm.inference.importance import Weights
from pystan_mm.inference.mixture import Mixture
from pystan_mm.inference.modes import Mode, Objective, climb, mass_shares, polish

_ROUND = 1000
_MOST_ROUNDS = 12
_MOST_COMPONENTS = 20
_FITTED_POINTS = 3000
_GOOD_EFFICIENCY = 0.6
# Modes this far below the best in log mass can still lead to a part of the posterior that counts.
_WITHIN = 8.0
_MOST_PER_DRAW = 15
_MOST_JUMPS = 8


class Weighted(NamedTuple):
    """Draws from a proposal, with the log density at each and its log ratio to the proposal's."""

    positions: Floats
    values: Floats
    log_ratios: Floats

    @classmethod
    def drawn(
        cls, objective: Objective, proposal: Mixture, count: int, rng: np.random.Generator
    ) -> "Weighted":
        positions = proposal.draw(count, rng)
        values = values_at(objective, positions)
        return cls(positions, values, values - proposal.log_density(positions))

    @classmethod
    def joined(cls, parts: Sequence["Weighted"]) -> "Weighted":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def efficiency(self) -> float:
        return efficiency_of(self.log_ratios)

    @property
    def log_integral(self) -> tuple[float, float]:
        """The logarithm of the density's integral, and its standard error."""
        count = len(self.values)
        error = np.sqrt((1 / self.efficiency - 1) / count)
        return float(np.logaddexp.reduce(self.log_ratios) - np.log(count)), float(error)


def values_at(objective: Objective, positions: Floats) -> Floats:
    return np.array([objective(position)[0] for position in positions])


def efficiency_of(log_ratios: Floats) -> float:
    """The effective number of weighted draws, as a share of them all."""
    if not np.isfinite(log_ratios.max()):
        return 1 / len(log_ratios)
    weights = np.exp(log_ratios - log_ratios.max())
    return float(min(weights.mean() ** 2 / (weights**2).mean(), 1))


def resampled(log_weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling. Copies are neighbours, so they show as autocorrelation."""
    ends = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(ends, (rng.random() + np.arange(count)) / count * ends[-1])


def relevant(modes: Sequence[Mode]) -> list[Mode]:
    """The modes that may hold mass, the one with the most first."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _WITHIN][:10]


def at_modes(modes: Sequence[Mode]) -> Mixture:
    """Minor modes get more than their share, which Laplace's estimate often understates."""
    centres, covariances = zip(*((mode.position, mode.covariance) for mode in modes), strict=True)
    return Mixture.of(np.sqrt(mass_shares(modes)), np.array(centres), np.array(covariances))


def like_the_prior(log_prior: Objective, start: Floats) -> Mixture:
    """A wide law around the prior's mode; or around ``start``, in directions where it is flat."""
    position = climb(log_prior, start, 1e-3)[0]
    position = np.where(np.abs(position - start) < 30, position, start)
    return at_modes([polish(log_prior, position, steps=1)]).widened


def adapted(
    objective: Objective,
    core: Mixture,
    wide: Mixture,
    rng: np.random.Generator,
    rounds: int = _MOST_ROUNDS,
    least_rounds: int = 1,
) -> tuple[Mixture, list[Weighted]]:
    """The proposal that ``core`` grows into beside the ``wide`` law, and each round's draws."""
    tried: list[Mixture] = []
    samples: list[Weighted] = []
    proposal = _defended(core, wide, 0.3 if least_rounds > 1 else 0.1)
    with progress.step("Adapting the proposal", rounds) as reached:
        while len(tried) < rounds:
            tried.append(proposal)
            samples.append(Weighted.drawn(objective, proposal, _ROUND, rng))
            positions, values, _ = Weighted.joined(samples)
            if not np.isfinite(values).any():
                break
            log_ratios = values - Mixture.joined(tried, [1] * len(tried)).log_density(positions)
            if samples[-1].efficiency < _GOOD_EFFICIENCY:
                core = _grown(core, positions, values, log_ratios)
            elif len(tried) >= least_rounds:
                return _defended(core, wide, 0.03), samples
            # A root of the weights makes the fit a little wider than the posterior.
            kept, copies = np.unique(resampled(log_ratios, _FITTED_POINTS, rng), return_counts=True)
            core = core.refitted(positions[kept], copies.astype(float), 4)
            proposal = _defended(core, wide, 0.3 if len(tried) + 1 < least_rounds else 0.03)
            reached(len(tried))
    return proposal, samples


def _defended(core: Mixture, wide: Mixture, share: float) -> Mixture:
    return Mixture.joined([core, core.widened, wide], [0.85 * (1 - share), 0.15 * (1 - share), share])


def _grown(core: Mixture, positions: Floats, values: Floats, log_ratios: Floats) -> Mixture:
    """With components at the draws that it serves worst, shaped like the nearest ones."""
    for _ in range(min(2, _MOST_COMPONENTS - len(core.shares))):
        centre = positions[np.argmax(log_ratios + 0.5 * (values - core.log_density(positions)))]
        nearest = core.covariances[core.log_parts(centre[None])[0].argmax()]
        core = Mixture.joined([core, Mixture.of(np.ones(1), centre[None], nearest[None])], [20, 1])
    return core


def importance_draws(
    objective: Objective, proposal: Mixture, count: int, rng: np.random.Generator
) -> tuple[Weighted, Weighted, Weights]:
    """``count`` draws; the weighted ones that they were taken from; and the smoothed weights."""
    parts, reach = list[Weighted](), 0.0
    with progress.step("Sampling", 1) as reached:
        while reach < 1:
            parts.append(Weighted.drawn(objective, proposal, max(count // 20, 100), rng))
            every = Weighted.joined(parts)
            worth = max(every.efficiency, 1 / _MOST_PER_DRAW) * len(every.values)
            reached(reach := worth / max(count, _ROUND))
    weights = Weights.of(every.log_ratios)
    chosen = resampled(weights.log, count, rng)
    return Weighted(*(each[chosen] for each in every)), every, weights


def jumped(
    objective: Objective, proposal: Mixture, positions: Floats, most: int, rng: np.random.Generator
) -> tuple[Weighted, Weighted, float]:
    """The draws after some moves each, what was proposed, and the share that never moved.

    That share bounds how much of any error in the modes' weights is left.
    """
    values = values_at(objective, positions)
    now = Weighted(positions.copy(), values, values - proposal.log_density(positions))
    stayed, offers = np.ones(len(positions), dtype=bool), list[Weighted]()
    with progress.step("Weighing the modes", most) as reached:
        while len(offers) < most and stayed.mean() > 0.03:
            offers.append(offer := Weighted.drawn(objective, proposal, len(positions), rng))
            taken = offer.log_ratios > now.log_ratios + np.log(rng.random(len(positions)))
            for own, offered in zip(now, offer, strict=True):
                own[taken] = offered[taken]
            stayed &= ~taken
            reached(len(offers))
    return now, Weighted.joined(offers), float(stayed.mean())
