"""The check of a fit by its one-step forecasts.

Under the right model, where each value falls within its forecast is uniform and independent of
the past. Minus the log of the share above it is then a standard exponential, and for a Cox process
that is just the rescaled gap. So the tests are those of time rescaling.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.approximation import innovations
from pystan_mm.pomp.cloud import Cloud
from pystan_mm.pomp.steps import Steps
from pystan_mm.pomp.structure import Params
from pystan_mm.results import check as rescaling


@dataclass(frozen=True, eq=False, repr=False)
class Check(rescaling.Check):
    """Tests of the one-step forecasts, with the fields of the time-rescaling check.

    ``gaps`` holds -log P(a higher value | the past) for each value, randomised for counts.
    """

    def coverage(self, prob: float = 0.95) -> float:
        """The share of values inside the central ``prob`` of their forecasts."""
        return float(np.mean(np.abs(np.exp(-self.gaps) - 0.5) < checked_prob(prob) / 2))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"coverage_90": self.coverage(0.9)}

    def __repr__(self) -> str:
        _, *tests, verdict = super().__repr__().splitlines()
        verdict = verdict.replace("rescaled gaps", "forecasts' errors")
        return "\n".join(
            [
                f"One-step forecast check of {len(self.gaps)} values",
                *tests,
                f"  {'inside the 90% interval':<28} {self.coverage(0.9):.1%}",
                verdict.replace("are not exponential", "have the wrong spread or shape"),
            ]
        )


def check(
    steps: Steps, draws: Sequence[Params], particles: int, rng: np.random.Generator
) -> rescaling.Check:
    """The check at the first of ``draws``, and its spread over the others."""
    from scipy.special import log_ndtr

    if steps.structure.is_linear:
        gaps = np.array([-log_ndtr(-innovations(steps, params)[0]) for params in draws])
    else:
        cloud = Cloud(steps.structure, draws, particles, "systematic", rng)
        gaps = (_rescaled_gaps if steps.structure.family == "Cox" else _surprises)(steps, cloud)
    found = rescaling.check_of(gaps[0], gaps[1:])
    return found if steps.structure.family == "Cox" else Check(**vars(found))


def _stretches(steps: Steps, ends: Any) -> Any:
    for first, last in pairwise([0, *(ends + 1)]):
        some = slice(first, last)
        yield replace(
            steps, times=steps.times[some], gaps=steps.gaps[some], values=steps.values[some]
        )


def _surprises(steps: Steps, cloud: Cloud) -> Floats:
    """From each value's randomised rank among values drawn from its forecast."""
    count, shares = cloud.signals.shape[1], []
    jitters = cloud.rng.random(steps.seen.sum())
    for stretch, jitter in zip(_stretches(steps, np.flatnonzero(steps.seen)), jitters, strict=True):
        weights, value = cloud.weights, stretch.values[-1]
        cloud.advance(stretch)
        imagined = cloud.imagine(cloud.rng)
        above, tied = (
            count * (weights * test).sum(axis=1) for test in (imagined > value, imagined == value)
        )
        shares.append((above + (1 - jitter) * (tied + 1)) / (count + 1))
    return np.asarray(-np.log(shares).T)


def _rescaled_gaps(steps: Steps, cloud: Cloud) -> Floats:
    gaps = []
    for stretch in _stretches(steps, np.flatnonzero(steps.values)):
        gaps.append(-cloud.advance(replace(stretch, values=0 * stretch.values))[0].sum(axis=1))
        cloud.advance(
            replace(stretch, times=stretch.times[-1:], gaps=np.zeros(1), values=np.ones(1))
        )
    return np.reshape(gaps, (-1, len(cloud.draws))).T
