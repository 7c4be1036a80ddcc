"""Equal-tailed intervals whose ends are draws, as counts and infinite waits need.

A quantile that interpolates between draws may be no possible value, such as half a count. With n
sorted draws, ``central_interval`` leaves out

    floor(n (1 - prob) / 2)

of them at each end, so that the interval holds at least ``prob`` of the draws, its ends included.
"""

from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError


def checked_prob(prob: Any) -> float:
    if not isinstance(prob, float | np.floating) or not 0 < prob < 1:
        raise InputError(f"prob must be between 0 and 1, such as 0.95; not {prob!r}.")
    return float(prob)


def central_interval(draws: Array, prob: float) -> Array:
    """The two ends, along the first axis. At most (1 - prob) / 2 of the draws lie beyond each."""
    beyond = int(len(draws) * (1 - checked_prob(prob)) / 2 + 1e-9)
    return np.sort(draws, axis=0)[[beyond, -1 - beyond]]
