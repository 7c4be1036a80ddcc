"""Sequential Monte Carlo, which carries particles from a wide law q to the posterior p.

On the way lie the densities q^(1 - t) p^t, for temperatures t from 0 to 1. Each rise of t weights
the particles by (p / q)^rise, and is as large as leaves half of them effective. They are resampled,
and then moved by Metropolis steps that keep the new density. The mean weights multiply to the
integral of p (Del Moral et al. 2006). No mode has to be known, and each gets its weight by itself.

The particles form islands that never trade places, so the differences between the islands measure
the error. Half of them propose the moves of the other half: draws from a mixture that is fitted to
them, and steps along the difference between two of them (ter Braak 2006).
"""

from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError
from pystan_mm.core.lazy import optimize, special
from pystan_mm.inference import progress
from pystan_mm.inference.adaptive import efficiency_of, resampled, values_at
from pystan_mm.inference.mixture import Mixture
from pystan_mm.inference.modes import Objective

ISLANDS = 8
_KEPT = 0.5
_MOST_STAGES = 200
_MOST_MOVES = 30
# Moves go on until only this share of the particles are copies that no independent draw replaced.
_STAYED, _STAYED_AT_LAST = 0.2, 0.03


class Tempered(NamedTuple):
    """The particles as (islands, particles, ...), and each island's log of the integral of p."""

    positions: Floats
    values: Floats
    log_integrals: Floats
    stages: int

    @property
    def log_integral(self) -> tuple[float, float]:
        """That of all the islands, and its standard error."""
        total = special.logsumexp(self.log_integrals) - np.log(ISLANDS)
        return float(total), float(self.log_integrals.std(ddof=1) / np.sqrt(ISLANDS))


def tempered(objective: Objective, wide: Mixture, count: int, rng: np.random.Generator) -> Tempered:
    """``count`` particles on each island."""
    positions = wide.draw(ISLANDS * count, rng)
    values, base = values_at(objective, positions), wide.log_density(positions)
    islands = np.arange(len(values)).reshape(ISLANDS, count)
    if not np.isfinite(values[islands]).any(axis=1).all():
        raise InputError(
            "The data are impossible at nearly every draw from the priors. Use the method 'nuts'."
        )
    temperature, log_integrals, stages, first = 0.0, np.zeros(ISLANDS), 0, 0.0
    with progress.step("Tempering", 1) as reached:
        while temperature < 1:
            if (stages := stages + 1) > _MOST_STAGES:
                raise InputError(
                    f"{_MOST_STAGES} temperatures did not lead from the priors to the posterior. "
                    "Use the method 'nuts', or tighter priors."
                )
            rise = _rise(values - base, 1 - temperature)
            temperature = 1.0 if rise == 1 - temperature else temperature + rise
            log_weights = rise * (values - base)[islands]
            log_integrals += special.logsumexp(log_weights, axis=1) - np.log(count)
            pairs = zip(islands, log_weights, strict=True)
            chosen = np.concatenate([own[resampled(each, count, rng)] for own, each in pairs])
            positions, values, base = positions[chosen], values[chosen], base[chosen]
            halves = islands.reshape(2, -1)
            for own, others in (halves, halves[::-1]):
                moved = positions[own], values[own], base[own]
                _move(objective, wide, temperature, moved, positions[others], rng)
                positions[own], values[own], base[own] = moved
            # The temperatures rise about geometrically.
            first = first or temperature / 3
            reached(1 - np.log(temperature) / np.log(first))
    return Tempered(positions[islands], values[islands], log_integrals, stages)


def _rise(log_ratios: Floats, most: float) -> float:
    possible = log_ratios[np.isfinite(log_ratios)]
    if efficiency_of(most * possible) >= _KEPT:
        return most
    found = optimize.brentq(
        lambda x: efficiency_of(np.exp(x) * possible) - _KEPT, -700, np.log(most)
    )
    return float(np.exp(found))


def _move(
    objective: Objective,
    wide: Mixture,
    temperature: float,
    particles: tuple[Floats, Floats, Floats],
    others: Floats,
    rng: np.random.Generator,
) -> None:
    """Move the particles in place: their positions, and the log densities of p and q there."""
    positions, values, base = particles
    (count, size), stayed = positions.shape, np.ones(len(positions), dtype=bool)
    core = Mixture.around(others, int(np.clip(len(others) // (8 * size**2), 1, 8)), rng)
    proposal = Mixture.joined([core, core.widened], [0.8, 0.2])
    for move in range(_MOST_MOVES):
        if is_independent := move % 3 != 1:
            offered = proposal.draw(count, rng)
            gain = proposal.log_density(positions) - proposal.log_density(offered)
        else:
            one, other = others[rng.integers(len(others), size=(2, count))]
            length = rng.uniform(0.3, 1.5, (count, 1)) / np.sqrt(size)
            offered, gain = positions + length * (one - other), np.zeros(count)
        new, new_base = values_at(objective, offered), wide.log_density(offered)
        gain += temperature * (new - values) + (1 - temperature) * (new_base - base)
        taken = gain > np.log(rng.random(count))
        positions[taken], values[taken], base[taken] = offered[taken], new[taken], new_base[taken]
        stayed &= ~(taken & is_independent)
        if move >= 2 and stayed.mean() < (_STAYED if temperature < 1 else _STAYED_AT_LAST):
            return
