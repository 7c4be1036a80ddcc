"""A Poisson process whose rate is a known function of time: its simulation and its laws.

With L(t) the integral of the rate from the start to t, the count up to t is Poisson with mean L(t).
So the first event has come by t with probability 1 - exp(-L(t)), and has the density
rate(t) exp(-L(t)). Thinning simulates the process with no integral at all: draw candidates at a
constant rate that bounds the true one, and keep each with probability rate / bound.

>>> import numpy as np
>>> import pystan_mm as mm
>>> def rate(t):
...     return 1.15 + np.sin(t / 10)
>>> events = mm.simulate_nhpp(rate, bound=2.15, end=500, seed=1)
>>> low, high = mm.nhpp.count_law(rate, end=500).interval(0.99)
>>> bool(low <= len(events) <= high)
True
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.data import Events
from pystan_mm.errors import InputError, described
from pystan_mm.numerics.arrays import Floats
from pystan_mm.numerics.quadrature import running_integral
from pystan_mm.options import seed_or_new, whole_number

__all__ = ["count_law", "expected_count", "simulate_nhpp", "waiting_cdf", "waiting_density"]

Rate = Callable[[Floats], ArrayLike]

_BATCH = 8192
_PROBES = 1024
_MOST_CANDIDATES = 200_000_000
_CANDIDATES_AN_EVENT = 20
# A rate of 0.1 + 0.2 is within a bound of 0.3.
_ROUNDING = 1 + 1e-12


def simulate_nhpp(
    rate: Rate,
    *,
    bound: ArrayLike,
    end: float,
    start: float = 0,
    breaks: ArrayLike = (),
    seed: int | None = None,
    max_events: int = 10_000_000,
) -> Events:
    """Simulate a nonhomogeneous Poisson process by thinning.

    Parameters
    ----------
    rate : function
        From an array of times to the rate at each.
    bound : float or list of float
        At least the rate at every time; or one such number for each piece that ``breaks`` makes.
        The time taken follows the area under the bound.
    end, start : float
        The window.
    breaks : list of float, optional
        The increasing times at which the bound changes: one fewer than there are bounds.
    seed : int, optional
    max_events : int
        More events than this are an error, never a silent cut.

    Returns
    -------
    Events

    Examples
    --------
    >>> import numpy as np
    >>> def pulse(t):
    ...     return np.where((t >= 4) & (t < 5), 100, 0)
    >>> events = simulate_nhpp(pulse, bound=[0, 100, 0], breaks=[4, 5], end=10, seed=1)
    >>> np.unique(np.floor(events.times)).tolist()
    [4.0]
    """
    start, end = _number(start, "start"), _number(end, "end")
    if end <= start:
        raise InputError(f"end ({end:.12g}) must be later than start ({start:.12g}).")
    max_events = whole_number(max_events, "max_events", 1, 10**9)
    rng = np.random.default_rng(seed_or_new(seed))
    edges, bounds = _pieces(bound, breaks, start, end)
    with np.errstate(over="ignore"):
        areas = np.append(0, np.cumsum(bounds * np.diff(edges)))
    limit = max(_MOST_CANDIDATES, _CANDIDATES_AN_EVENT * max_events)
    if not areas[-1] <= limit:
        raise InputError(
            f"The bound asks for about {areas[-1]:.3g} candidate events, and the limit is "
            f"{limit:,}. Lower the bound, give piecewise bounds with breaks, stop earlier, or "
            "raise max_events."
        )
    # Where the bound is far too low, no candidate may come to show it.
    even = start + (end - start) * (np.arange(_PROBES) + 0.5) / _PROBES
    probes = np.setdiff1d(np.r_[even, edges[:-1] + np.diff(edges) / 2], edges)
    _bounded_rates(rate, probes, bounds[np.searchsorted(edges, probes) - 1])

    kept, count = [np.empty(0)], 0
    for times, ceiling in _candidates(edges, bounds, areas, rng):
        rates = _bounded_rates(rate, times, ceiling)
        kept.append(times.compress(rng.random(len(times)) * ceiling < rates))
        if (count := count + len(kept[-1])) > max_events:
            raise InputError(
                f"The simulation passed the limit of {max_events:,} events at time "
                f"{kept[-1][max_events - count]:.12g}. Stop earlier, or raise max_events."
            )
    return Events(np.concatenate(kept), start, end, ties="keep")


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
    start, ends = _number(start, "start"), _numbers(end, "end")
    if (ends < start).any():
        raise InputError(f"end ({ends.min():.12g}) must not be before start ({start:.12g}).")
    cuts = _numbers(breaks, "breaks").ravel()
    return running_integral(partial(_rates, rate), start, ends, cuts)[()]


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
    from scipy import stats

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
    ends = _number(start, "start") + np.maximum(_numbers(wait, "wait"), 0)
    return -np.expm1(-expected_count(rate, end=ends, start=start, breaks=breaks))


def waiting_density(
    rate: Rate, wait: ArrayLike, *, start: float = 0, breaks: ArrayLike = ()
) -> Any:
    """The density of the wait from ``start`` to the next event: the slope of ``waiting_cdf``.

    The arguments and the result's shape are those of ``waiting_cdf``.
    """
    waits = _numbers(wait, "wait")
    ends, density = _number(start, "start") + waits[waits >= 0], np.zeros(waits.shape)
    silent = np.exp(-expected_count(rate, end=ends, start=start, breaks=breaks))
    density[waits >= 0] = _rates(rate, ends) * silent
    return density[()]


def _pieces(bound: Any, breaks: Any, start: float, end: float) -> tuple[Floats, Floats]:
    """The edges and the bounds of the pieces that reach into the window."""
    bounds, cuts = np.atleast_1d(_numbers(bound, "bound"), _numbers(breaks, "breaks"))
    if bounds.ndim > 1 or cuts.ndim > 1 or len(bounds) != len(cuts) + 1:
        raise InputError(
            f"bound has {bounds.size} numbers and breaks has {cuts.size}. Give flat lists with one "
            "more bound than breaks, as in bound=[2, 50, 2], breaks=[10, 11]."
        )
    if (bounds < 0).any():
        raise InputError(f"bound must be at least 0, not {bounds.min():g}.")
    for place in np.flatnonzero(np.diff(cuts) <= 0):
        raise InputError(
            f"breaks must increase, but {cuts[place + 1]:.12g} follows {cuts[place]:.12g}."
        )
    edges = np.clip(np.r_[start, cuts, end], start, end)
    return np.unique(edges), bounds[np.diff(edges) > 0]


def _candidates(
    edges: Floats, bounds: Floats, areas: Floats, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Batches of a process with the bound as its rate, and the bound at each time.

    Measured in area under the bound, that process has rate 1 whatever the pieces are.
    """
    # A time that rounds onto a break could meet the rate of the piece next door.
    lows, highs = np.nextafter(edges[:-1], np.inf), np.nextafter(edges[1:], -np.inf)
    reached = 0.0
    while reached < areas[-1]:
        spent = reached + np.cumsum(rng.standard_exponential(_BATCH))
        reached, spent = spent[-1], spent[: np.searchsorted(spent, areas[-1])]
        if len(spent):
            piece = np.searchsorted(areas, spent[[0, -1]], side="right") - 1
            piece = piece[:1] if piece[0] == piece[1] else areas.searchsorted(spent, "right") - 1
            times = edges[piece] + (spent - areas[piece]) / bounds[piece]
            yield np.clip(times, lows[piece], highs[piece], out=times), bounds[piece]


def _bounded_rates(rate: Rate, times: Floats, ceiling: Floats) -> Floats:
    rates = _rates(rate, times)
    if (above := rates > ceiling * _ROUNDING).any():
        first = above.argmax()
        raise InputError(
            f"The rate is {rates[first]:.13g} at time {times[first]:.12g}, above its bound of "
            f"{np.broadcast_to(ceiling, times.shape)[first]:.13g}. Raise the bound to the rate's "
            "highest value."
        )
    return rates


def _rates(rate: Rate, times: Floats) -> Floats:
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


def _numbers(given: Any, name: str) -> Floats:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise InputError(f"{name} takes plain numbers, in the rate's unit of time; not {given!r}.")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite, not {values[~np.isfinite(values)][0]}.")
    return values.astype(float)


def _number(given: Any, name: str) -> float:
    if (values := _numbers(given, name)).ndim:
        raise InputError(f"{name} must be one number, not {given!r}.")
    return float(values)
