"""The laws of the count and of the wait.

Counts in disjoint stretches are independent, so all follows from L(t), the integral of the rate
from the start to t. The first event has not come by t exactly when the count is still 0:

    count up to t ~ Poisson(L(t))
    P(first event by t) = 1 - exp(-L(t)),    with the density rate(t) exp(-L(t))

``expected_count`` gives L by quadrature, and the other three functions apply these formulas.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import InputError, stats
from pystan_mm.nhpp.arguments import Rate, one_number, plain_numbers, rates_at
from pystan_mm.nhpp.quadrature import running_integral


def expected_count(rate: Rate, *, end: ArrayLike, start: float = 0, breaks: ArrayLike = ()) -> Any:
    """The integral of the rate, which is the mean number of events from ``start`` to ``end``.

    Parameters
    ----------
    rate : function
        From an array of times to the rate at each. It may jump.
    end : float or array
    start : float
    breaks : list of float, optional
        Times at which the rate jumps or peaks. They are found without help, except for a pulse
        narrower than 1/20,000 of the span, which can be missed.

    Returns
    -------
    float or array
        In the shape of ``end``.

    Examples
    --------
    >>> expected_count(lambda t: 2 * t, end=[1, 3]).round(10).tolist()
    [1.0, 9.0]
    """
    start, ends = one_number(start, "start"), plain_numbers(end, "end")
    if (ends < start).any():
        raise InputError(f"end ({ends.min():.12g}) must not be before start ({start:.12g}).")
    cuts = plain_numbers(breaks, "breaks").ravel()
    return running_integral(partial(rates_at, rate), start, ends, cuts)[()]


def count_law(rate: Rate, *, end: ArrayLike, start: float = 0, breaks: ArrayLike = ()) -> Any:
    """The law of the number of events from ``start`` to ``end``.

    The arguments are those of ``expected_count``.

    Returns
    -------
    scipy.stats.poisson
        Frozen, with ``pmf``, ``cdf``, ``interval`` and the rest.

    Examples
    --------
    >>> round(float(count_law(lambda t: 2 * t, end=1).pmf(0)), 4)
    0.3679
    """
    return stats.poisson(expected_count(rate, end=end, start=start, breaks=breaks))


def waiting_cdf(rate: Rate, wait: ArrayLike, *, start: float = 0, breaks: ArrayLike = ()) -> Any:
    """The probability that the first event after ``start`` comes within ``wait`` of it.

    Parameters
    ----------
    rate, start, breaks
        As for ``expected_count``.
    wait : float or array
        Lengths of time since ``start``.

    Returns
    -------
    float or array
        In the shape of ``wait``.
    """
    ends = one_number(start, "start") + np.maximum(plain_numbers(wait, "wait"), 0)
    return -np.expm1(-expected_count(rate, end=ends, start=start, breaks=breaks))


def waiting_density(
    rate: Rate, wait: ArrayLike, *, start: float = 0, breaks: ArrayLike = ()
) -> Any:
    """The density of the wait from ``start`` to the next event: the slope of ``waiting_cdf``.

    The arguments and the result's shape are those of ``waiting_cdf``.
    """
    waits = plain_numbers(wait, "wait")
    ends, density = one_number(start, "start") + waits[waits >= 0], np.zeros(waits.shape)
    silent = np.exp(-expected_count(rate, end=ends, start=start, breaks=breaks))
    density[waits >= 0] = rates_at(rate, ends) * silent
    return density[()]
