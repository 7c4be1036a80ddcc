"""Simulation by thinning.

If each event of a Poisson process is kept independently, the kept ones are Poisson too, at the rate
times the probability of being kept. So candidates are drawn at a bound on the rate, and

    P(keep the candidate at t) = rate(t) / bound(t)

The result is exact, and needs no integral of the rate. The work follows the area under the bound,
so ``simulate_nhpp`` takes a bound in pieces. It refuses a rate that it finds above its bound.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Floats, InputError, seed_or_new, whole_number
from pystan_mm.data import Events
from pystan_mm.nhpp.arguments import Rate, one_number, plain_numbers, rates_at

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
    start, end = one_number(start, "start"), one_number(end, "end")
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


def _pieces(bound: Any, breaks: Any, start: float, end: float) -> tuple[Floats, Floats]:
    """The edges and the bounds of the pieces that reach into the window."""
    bounds, cuts = np.atleast_1d(plain_numbers(bound, "bound"), plain_numbers(breaks, "breaks"))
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
    rates = rates_at(rate, times)
    if (above := rates > ceiling * _ROUNDING).any():
        first = above.argmax()
        raise InputError(
            f"The rate is {rates[first]:.13g} at time {times[first]:.12g}, above its bound of "
            f"{np.broadcast_to(ceiling, times.shape)[first]:.13g}. Raise the bound to the rate's "
            "highest value."
        )
    return rates
