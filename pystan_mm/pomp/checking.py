"""The check of a fit by its one-step forecasts.

Under the right model, where each value falls within its forecast is uniform and independent of
the past. This is the probability integral transform, and it makes

    residual = -log P(a higher value | the earlier values)

a standard exponential. For a Cox process that is just the rescaled gap, so the tests are those of
time rescaling. Ties between counts are broken at random. ``check`` takes the probability from the
Kalman filter where that is exact, and otherwise from the value's rank among the particles' values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from pystan_mm.core import Floats, Integers, Params
from pystan_mm.core.lazy import special
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.filters.particles import ParticleSystem
from pystan_mm.pomp.fitting.laplace import innovations
from pystan_mm.pomp.structure.steps import FilterSteps
from pystan_mm.results import check as rescaling


@dataclass(frozen=True, eq=False, repr=False)
class Check(rescaling.Check):
    """Tests of the one-step forecasts, with the fields of the time-rescaling check.

    ``gaps`` holds -log P(a higher value | the past) for each value, randomised for counts.
    """

    _title, _items = "One-step forecast check", "values"
    _residuals, _misfit = "forecasts' errors", "have the wrong spread or shape"

    def coverage(self, prob: float = 0.95) -> float:
        """The share of values inside the central ``prob`` of their forecasts."""
        return float(np.mean(np.abs(np.exp(-self.gaps) - 0.5) < checked_prob(prob) / 2))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"coverage_90": self.coverage(0.9)}

    def _rows(self) -> dict[str, str]:
        return super()._rows() | {"inside the 90% interval": f"{self.coverage(0.9):.1%}"}


def check(
    steps: FilterSteps, draws: Sequence[Params], particles: int, rng: np.random.Generator
) -> rescaling.Check:
    """The check at the first of ``draws``, and its spread over the others."""
    if steps.composition.is_linear:
        gaps = np.array([-special.log_ndtr(-innovations(steps, params)[0]) for params in draws])
    else:
        system = ParticleSystem(steps.composition, draws, particles, "systematic", rng)
        gaps = (_rescaled_gaps if steps.composition.is_cox else _rank_residuals)(steps, system)
    found = rescaling.check_of(gaps[0], gaps[1:])
    return found if steps.composition.is_cox else Check(**vars(found))


def _stretches(steps: FilterSteps, ends: Integers) -> Iterator[FilterSteps]:
    """The steps up to and including each of ``ends``, from the one before."""
    for some in starmap(slice, pairwise([0, *(ends + 1)])):
        times, gaps, values = steps.times[some], steps.gaps[some], steps.values[some]
        yield replace(steps, times=times, gaps=gaps, values=values)


def _rank_residuals(steps: FilterSteps, system: ParticleSystem) -> Floats:
    """From each value's randomised rank among values drawn from its forecast."""
    law, count, shares = steps.composition.observation, system.signals.shape[1], []
    stretches = _stretches(steps, np.flatnonzero(steps.seen))
    for stretch, uniform in zip(stretches, system.rng.random(steps.seen.sum()), strict=True):
        weights, value = system.weights, stretch.values[-1]
        system.advance(stretch)
        simulated = law.sample(system.signals, system.extras[:, None], system.rng)
        above = count * (weights * (simulated > value)).sum(axis=1)
        tied = count * (weights * (simulated == value)).sum(axis=1)
        shares.append((above + (1 - uniform) * (tied + 1)) / (count + 1))
    return np.asarray(-np.log(shares).T)


def _rescaled_gaps(steps: FilterSteps, system: ParticleSystem) -> Floats:
    gaps = []
    for stretch in _stretches(steps, np.flatnonzero(steps.values)):
        gaps.append(-system.advance(replace(stretch, values=0 * stretch.values))[0].sum(axis=1))
        event = replace(stretch, times=stretch.times[-1:], gaps=np.zeros(1), values=np.ones(1))
        system.advance(event)
    return np.reshape(gaps, (-1, len(system.draws))).T
