"""One importance-sampling estimate of a predictive density, and whether to trust it.

Draws from one law stand in for another when each is weighted by the ratio of the two densities.
That fails where a few draws take all the weight. A generalised Pareto law fitted to the largest
weights tells when, by its shape k, and its quantiles then replace them (Vehtari et al. 2024).
"""

from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.inference.arviz_bridge import pareto_smoothed

_LEAST_EFFICIENCY = 0.05
# Pareto k is blind to scale, and can be high for weights that hardly differ.
_EVEN = 5.0


class Weights(NamedTuple):
    """Importance weights.

    Attributes
    ----------
    log : (draws,)
        The logarithms of weights that sum to 1.
    pareto_k
        The shape of their tail; minus infinity where they are too even to have one.
    """

    log: Floats
    pareto_k: float

    @classmethod
    def of(cls, log_ratios: Floats) -> "Weights":
        log = log_ratios - np.logaddexp.reduce(log_ratios)
        if log.max() <= np.log(_EVEN / len(log)):
            return cls(log, -np.inf)
        return cls(*pareto_smoothed(log))

    @property
    def efficiency(self) -> float:
        """The effective number of draws, as a share of them all."""
        return float(1 / (np.exp(2 * self.log).sum() * len(self.log)))

    @property
    def trusted(self) -> bool:
        """The Pareto k that is still reliable rises with the draws (Vehtari et al. 2024)."""
        limit = float(min(1 - 1 / np.log10(len(self.log)), 0.7))
        return self.pareto_k <= limit and self.efficiency >= _LEAST_EFFICIENCY


class Prediction(NamedTuple):
    """A log predictive density. ``influence`` is each draw's share of its Monte Carlo error."""

    log_density: float
    pareto_k: float
    trusted: bool
    influence: Floats


def predict(log_ratios: Floats, log_densities: Floats) -> Prediction:
    """The log of the weighted mean of the densities.

    That is a ratio of two sums, and either can rest on a few draws, so both are checked.
    """
    before, after = Weights.of(log_ratios), Weights.of(log_ratios + log_densities)
    terms = before.log + log_densities
    total = float(np.logaddexp.reduce(terms))
    return Prediction(
        total,
        max(before.pareto_k, after.pareto_k),
        before.trusted and after.trusted,
        np.exp(terms - total) - np.exp(before.log),
    )
