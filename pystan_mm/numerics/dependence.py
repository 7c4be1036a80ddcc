"""The standard error of a sum whose terms depend on their neighbours.

The variance of such a sum holds every autocovariance, not only the one at lag 0. They are added
with weights that fall linearly to nothing (Newey and West 1987). For the centred terms r,

    variance = sum r[t]^2 + 2 (sum over 0 < lag < L of (1 - lag / L) sum r[t] r[t + lag])

The bandwidth L grows with the terms' first autocorrelation (Andrews 1991). Comparisons of models
use ``standard_error_of_sum`` for their scores, whose terms are successive predictions.
"""

import numpy as np

from pystan_mm.core import Floats


def standard_error_of_sum(terms: Floats, sizes: Floats | None = None) -> float:
    """The standard error of ``terms.sum()``, never below that for independent terms.

    Where each term is itself a sum over ``sizes`` items, its mean is in proportion to its size.
    """
    count = len(terms)
    shares = np.full(count, 1 / count) if sizes is None else sizes / sizes.sum()
    residuals = terms - shares * terms.sum()
    squares = float(residuals @ residuals)
    if squares == 0:
        return 0.0
    correlation = max(float(residuals[1:] @ residuals[:-1]) / squares, 0.0)
    persistence = 2 * correlation / (1 - correlation**2)
    reach = min(1 + 1.1447 * (persistence**2 * count) ** (1 / 3), count / 3)
    variance = squares + 2 * sum(
        (1 - lag / reach) * float(residuals[lag:] @ residuals[:-lag])
        for lag in range(1, int(np.ceil(reach)))
    )
    # Taking out the mean removes about this share of the variance.
    return float(np.sqrt(max(variance / (1 - reach / count), squares / (1 - 1 / count))))
