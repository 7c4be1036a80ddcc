"""The laws of an observation, given the signal: the sum of what the model's parts contribute.

As in a generalised linear model, the signal s is the observation's mean on the scale of a link:

    Gaussian(s, scale)    Poisson(exp(s))    NegativeBinomial(exp(s), shape)    Bernoulli(expit(s))

A Cox process has events at the rate exp(s). On a grid of times, its log-likelihood is the sum of
events s - exposure exp(s), which has the form of a Poisson count's.

``OBSERVATIONS`` has each law by its name. A law draws values for simulations and forecasts, and
gives Newton's method the derivatives of its log density for a whole series at once. The particle
filter has compiled densities of its own.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.core.lazy import special
from pystan_mm.pomp.numerics import particle_filter

# NumPy draws no Poisson count with a larger mean. Up there the count is its mean, to 1e-9.
_LARGEST_MEAN = 1e18
Derivatives = tuple[Floats, Floats, Floats]


class Observation(ABC):
    """``extra`` is the value of the law's own parameter, where it has one.

    ``domain`` names the values that are possible, as a mark family's does.
    """

    code: ClassVar[int]
    link: ClassVar[str]
    extra: ClassVar[str | None] = None
    domain: ClassVar[str] = "counts (0, 1, 2, ...)"

    def mean(self, signal: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(signal)

    def rough_signal(self, values: Floats) -> Floats:
        """A finite signal that would give about these values."""
        return np.log(values + 0.5)

    def derivatives(self, values: Floats, signal: Floats, extra: Any) -> Derivatives:
        """The log density, its slope in the signal, and minus its curvature.

        Gaussian values need none of these, since the Kalman filter takes them exactly.
        """
        raise NotImplementedError

    @abstractmethod
    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        """A value for each signal."""


class GaussianLaw(Observation):
    code, link, extra, domain = particle_filter.GAUSSIAN, "mean", "scale", "finite numbers"

    def mean(self, signal: Floats) -> Floats:
        return signal

    def rough_signal(self, values: Floats) -> Floats:
        return values

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return signal + extra * rng.standard_normal(signal.shape)


class PoissonLaw(Observation):
    code, link = particle_filter.POISSON, "log mean"

    def derivatives(self, values: Floats, signal: Floats, extra: Any) -> Derivatives:
        mean = np.exp(signal)
        return values * signal - mean - special.gammaln(values + 1), values - mean, mean

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return _counts(self.mean(signal), rng)


class NegativeBinomialLaw(Observation):
    code, link, extra = particle_filter.NEGATIVE_BINOMIAL, "log mean", "shape"

    def derivatives(self, values: Floats, signal: Floats, extra: Any) -> Derivatives:
        log_odds, total = signal - np.log(extra), values + extra
        odds = np.exp(log_odds)
        ways, share = (
            special.gammaln(total) - special.gammaln(extra) - special.gammaln(values + 1),
            odds / (1 + odds),
        )
        density = ways + values * log_odds - total * np.log1p(odds)
        return density, values - total * share, total * share / (1 + odds)

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return _counts(self.mean(signal) * rng.gamma(extra, 1 / extra, signal.shape), rng)


class BernoulliLaw(Observation):
    code, link, domain = particle_filter.BERNOULLI, "log odds", "0 or 1"

    def mean(self, signal: Floats) -> Floats:
        return np.exp(-np.logaddexp(0, -signal))

    def rough_signal(self, values: Floats) -> Floats:
        return 2 * values - 1

    def derivatives(self, values: Floats, signal: Floats, extra: Any) -> Derivatives:
        mean = self.mean(signal)
        return values * signal - np.logaddexp(0, signal), values - mean, mean * self.mean(-signal)

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        return (rng.random(signal.shape) < self.mean(signal)).astype(float)


class CoxLaw(Observation):
    """A value counts the events at a time, and ``extra`` is the time's share of the window."""

    code, link = particle_filter.COX, "log rate"

    def derivatives(self, values: Floats, signal: Floats, extra: Any) -> Derivatives:
        hazard = extra * np.exp(signal)
        return values * signal - hazard, values - hazard, hazard

    def sample(self, signal: Floats, extra: Floats, rng: np.random.Generator) -> Floats:
        """There is no value to draw, so what is forecast is the rate."""
        return self.mean(signal)


def _counts(means: Floats, rng: np.random.Generator) -> Floats:
    usual = means < _LARGEST_MEAN
    return np.where(usual, rng.poisson(np.where(usual, means, 0)), means)


OBSERVATIONS: dict[str, Observation] = {
    law.__name__.removesuffix("Law"): law() for law in Observation.__subclasses__()
}
