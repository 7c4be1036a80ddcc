"""A user's rate function and times, checked."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Floats, InputError, described

Rate = Callable[[Floats], ArrayLike]


def rates_at(rate: Rate, times: Floats) -> Floats:
    if not callable(rate):
        raise InputError(
            f"rate must be a function of time, such as lambda t: 2 * t; not {described(rate)}. "
            "For terms, use Poisson(rate=terms).simulate."
        )
    if not len(times):
        return times
    try:
        # A copy, since the function may work in place. What NumPy would warn of is refused below.
        with np.errstate(all="ignore"):
            values = np.asarray(rate(times.copy()))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rate failed on an array of times from {times.min():.12g} to {times.max():.12g} "
            f"({error}). If it takes one time only, wrap it in np.vectorize(rate, otypes=[float])."
        ) from error
    if values.dtype.kind not in "biuf" or values.shape not in ((), times.shape):
        raise InputError(
            f"rate must return one real number for each time. For {len(times)} times it returned "
            f"{values.dtype} values of shape {values.shape}."
        )
    rates = np.broadcast_to(values.astype(float, copy=False), times.shape)
    if not (rates.min() >= 0 and rates.max() < np.inf):
        first = np.where(np.isfinite(rates) & (rates >= 0), np.inf, times).argmin()
        raise InputError(
            f"The rate is {rates[first]:g} at time {times[first]:.12g}. Make it finite and at "
            "least 0 at every time."
        )
    return rates


def plain_numbers(given: Any, name: str) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} takes plain numbers, in the rate's unit of time; not {given!r}.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, not {values[~np.isfinite(values)][0]}.")
    return values.astype(float)


def one_number(given: Any, name: str) -> float:
    if (values := plain_numbers(given, name)).ndim:
        raise InputError(f"{name} must be one number, not {given!r}.")
    return float(values)
