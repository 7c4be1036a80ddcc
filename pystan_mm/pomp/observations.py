"""The laws of an observation, given the signal: the sum of what the model's parts contribute.

The particle filter has its own compiled densities; these serve whole series at once.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core.arrays import Flags, Floats
from pystan_mm.pomp import particle_filter

# NumPy draws no Poisson count with a larger mean. Up there the count is its mean, to 1e-9.
_LARGEST_MEAN = 1e18


class Observation(ABC):
    """``extra`` is the value of the law's own parameter, where it has one."""

    code: ClassVar[int]
    link: ClassVar[str]
    extra: ClassVar[str | None] = None
    domain: ClassVar[str] = "counts (0, 1, 2, ...)"

    def mean(self, signal: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(signal)

    def possible(self, values: Floats) -> Flags:
        return np.asarray((values >= 0) & (values % 1 == 0))

    def rough_signal(self, values: Floats) -> Floats:
        """A finite signal that would give about these values."""
        return np.log(values + 0.5)

    @abstractmethod
    def terms(self, values: Floats, signal: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        """The log density, its slope in the signal, and minus its curvature."""

    @abstractmethod
    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        """A value for each signal."""


class Gaussian(Observation):
    code, link, extra, domain = particle_filter.GAUSSIAN, "mean", "scale", "numbers"

    def mean(self, signal: Floats) -> Floats:
        return signal

    def possible(self, values: Floats) -> Flags:
        return np.isfinite(values)

    def rough_signal(self, values: Floats) -> Floats:
        return values

    def terms(self, values: Floats, signal: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        score = (values - signal) / extra
        density = -0.5 * score**2 - np.log(extra * np.sqrt(2 * np.pi))
        return density, score / extra, np.full_like(score, extra**-2.0)

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return signal + extra * rng.standard_normal(signal.shape)


class Poisson(Observation):
    code, link = particle_filter.POISSON, "log mean"

    def terms(self, values: Floats, signal: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        from scipy.special import gammaln

        mean = np.exp(signal)
        return values * signal - mean - gammaln(values + 1), values - mean, mean

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return _counts(self.mean(signal), rng)


class NegativeBinomial(Observation):
    code, link, extra = particle_filter.NEGATIVE_BINOMIAL, "log mean", "shape"

    def terms(self, values: Floats, signal: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        from scipy.special import gammaln

        log_odds, total = signal - np.log(extra), values + extra
        odds = np.exp(log_odds)
        ways, share = gammaln(total) - gammaln(extra) - gammaln(values + 1), odds / (1 + odds)
        density = ways + values * log_odds - total * np.log1p(odds)
        return density, values - total * share, total * share / (1 + odds)

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return _counts(self.mean(signal) * rng.gamma(extra, 1 / extra, signal.shape), rng)


class Bernoulli(Observation):
    code, link, domain = particle_filter.BERNOULLI, "log odds", "0 or 1"

    def mean(self, signal: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -signal))

    def possible(self, values: Floats) -> Flags:
        return np.asarray((values == 0) | (values == 1))

    def rough_signal(self, values: Floats) -> Floats:
        return 2 * values - 1

    def terms(self, values: Floats, signal: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(signal)
        return values * signal - np.logaddexp(0, signal), values - mean, mean * self.mean(-signal)

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return (rng.random(signal.shape) < self.mean(signal)).astype(float)


class Cox(Observation):
    """A value counts the events at a time, and ``extra`` is the time's share of the window."""

    code, link = particle_filter.COX, "log rate"

    def terms(self, values: Floats, signal: Floats, extra: Any) -> tuple[Floats, Floats, Floats]:
        hazard = extra * np.exp(signal)
        return values * signal - hazard, values - hazard, hazard

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        """There is no value to draw, so what is forecast is the rate."""
        return self.mean(signal)


def _counts(means: Floats, rng: np.random.Generator) -> Floats:
    usual = means < _LARGEST_MEAN
    return np.where(usual, rng.poisson(np.where(usual, means, 0)), means)


OBSERVATIONS: dict[str, Observation] = {
    law.__name__: law() for law in (Gaussian, Poisson, NegativeBinomial, Bernoulli, Cox)
}
