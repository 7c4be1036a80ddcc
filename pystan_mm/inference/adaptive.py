"""Adaptive importance sampling: a proposal that learns the posterior from its own draws.

Draws from a proposal q stand in for a density p when each has the weight p / q, and the mean weight
estimates the integral of p. The first proposal has a component at every mode, and a share for the
prior. Unless that already serves, the rounds aim at flattened versions of p and then at p itself,
which finds the ridges and shoulders that hold mass but have no peak. After each round, components
are added where the weights are greatest, and all are refitted. Earlier draws keep serving, weighted
against all the rounds' proposals together (Cornuet et al. 2012).

Results never use the draws that a proposal was fitted to, since it would flatter them. They come
from fresh ones: resampled by ``importance_draws``, or offered to another sampler's draws as
independence Metropolis moves by ``jumped``, which carries those between modes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.inference import progress
from pystan_mm.inference.importance import Weights
from pystan_mm.inference.mixture import Mixture
from pystan_mm.inference.modes import Mode, Objective, climb, curvature, mass_shares

_PILOT = 400
_TEMPERATURES = (0.2, 0.3, 0.45, 0.6, 0.8, 1, 1, 1, 1)
_MOST_COMPONENTS = 20
_FITTED_POINTS = 3000
_SIMPLE = 0.5
# Modes this far below the best in log mass can still lead to a part of the posterior that counts.
_WITHIN = 6.0
_MOST_PER_DRAW = 15
_LEAST_WORTH = 1000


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
    return np.asarray(np.searchsorted(ends, (rng.random() + np.arange(count)) / count * ends[-1]))


def relevant(modes: Sequence[Mode]) -> list[Mode]:
    """The modes that may hold mass, the one with the most first."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _WITHIN][:10]


def at_modes(modes: Sequence[Mode]) -> Mixture:
    """Minor modes get more than their share, which Laplace's estimate often understates."""
    centres, covariances = zip(*((mode.position, mode.covariance) for mode in modes), strict=True)
    return Mixture.of(np.sqrt(mass_shares(modes)), np.array(centres), np.array(covariances))


def mode_of_prior(log_prior: Objective, start: Floats) -> Mode | None:
    """None where a flat prior leaves it without one, and so without a finite integral."""
    position = climb(log_prior, start, 1e-6)[0]
    precision = curvature(log_prior, position, np.arange(len(start))[None])[0]
    mode = _Wide(position, *log_prior(position), precision)
    is_peak = np.linalg.eigvalsh(precision).min() > 1e-9 and np.abs(mode.gradient).max() < 0.1
    return mode if is_peak else None


class _Wide(Mode):
    """A prior may be as wide as it likes."""

    least_curvature = 0.0


def adapted(
    objective: Objective, modes: Sequence[Mode], wide: Mixture, each: int, rng: np.random.Generator
) -> tuple[Mixture, bool]:
    """A proposal, from rounds of ``each`` draws; and whether the density is simply near normal."""
    core = at_modes(modes)
    tried = [_defended(core, wide, 0.05)]
    samples = [Weighted.drawn(objective, tried[0], _PILOT, rng)]
    if len(modes) == 1 and samples[0].efficiency >= _SIMPLE:
        core = _refitted(core, samples[0].positions, samples[0].log_ratios, rng)
        return Mixture.joined([core, core.widened, wide], [0.9, 0.09, 0.01]), True
    with progress.step("Adapting the proposal", len(_TEMPERATURES)) as reached:
        for temperature in _TEMPERATURES:
            positions, values, _ = Weighted.joined(samples)
            if not np.isfinite(values).any():
                break
            every = Mixture.joined(tried, [len(each.values) for each in samples])
            target = temperature * values + (1 - temperature) * wide.log_density(positions)
            log_ratios = target - every.log_density(positions)
            core = _refitted(
                _grown(core, positions, target, log_ratios), positions, log_ratios, rng
            )
            tried.append(_defended(core, wide, 0.03 + 0.2 * (1 - temperature)))
            if len(samples) < len(_TEMPERATURES):
                samples.append(Weighted.drawn(objective, tried[-1], each, rng))
            reached(len(tried) - 1)
    return tried[-1], False


def _defended(core: Mixture, wide: Mixture, share: float) -> Mixture:
    """Small components get more than their shares, so that what lies around them is found."""
    core = core._replace(shares=core.shares**0.4 / (core.shares**0.4).sum())
    return Mixture.joined([core, core.widened, wide], [0.75, 0.25, share])


def _refitted(
    core: Mixture, positions: Floats, log_ratios: Floats, rng: np.random.Generator
) -> Mixture:
    """The greatest weights are cut, so that no component shrinks onto one draw (Ionides 2008)."""
    highest = np.logaddexp.reduce(log_ratios) - 0.5 * np.log(len(log_ratios))
    chosen = resampled(np.minimum(log_ratios, highest), _FITTED_POINTS, rng)
    kept, copies = np.unique(chosen, return_counts=True)
    return core.refitted(positions[kept], copies.astype(float), 4)


def _grown(core: Mixture, positions: Floats, target: Floats, log_ratios: Floats) -> Mixture:
    """With components at the draws that it serves worst, shaped like the nearest ones."""
    best = np.argsort(-log_ratios)[:200]
    positions, need = positions[best], (log_ratios + target)[best]
    for _ in range(min(2, _MOST_COMPONENTS - len(core.shares))):
        centre = positions[np.argmax(need - core.log_density(positions))]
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
            reached(reach := worth / max(count, _LEAST_WORTH))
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
