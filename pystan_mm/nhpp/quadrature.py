"""The running integral of a rate that is known only as a vectorised function, and may jump.

Each cell of a mesh is sampled at Chebyshev points. With c[k] the Chebyshev coefficients of the
polynomial through them, the Clenshaw-Curtis rule is

    area = width (sum over even k of c[k] / (1 - k^2))

A cell is bisected until its last coefficients are negligible. The points include the cell's two
ends, so that no jump can hide between the last point and the edge, as it can from the Gauss rules
of ``scipy.integrate``.

``running_integral`` serves many ends at once, and thousands of cells share one call of the rate.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from pystan_mm.core import Floats, InputError

MAX_BISECTIONS = 2_000_000
_CELLS = 4096
_DEGREE = 16
_TAIL = 4
_TOLERANCE = 1e-14
# The share of the integral that one cell may lose because times are floats.
_MOST_UNRESOLVED = 1e-6
_INSET = 2.0**-50


def running_integral(
    rate: Callable[[Floats], Floats], start: float, ends: Floats, breaks: Floats
) -> Floats:
    """The integral from ``start`` to each of ``ends``, none of which is before it."""
    edges = _mesh(start, ends, breaks)
    areas, bisections, worst = np.zeros(len(edges) - 1), 0, (0.0, start)
    pending = [(edges[:-1], edges[1:], np.arange(len(areas)))] if len(areas) else []
    while pending:
        cells = pending.pop()
        if len(cells[0]) > _CELLS:
            pending.append((cells[0][_CELLS:], cells[1][_CELLS:], cells[2][_CELLS:]))
        low, high, interval = cells[0][:_CELLS], cells[1][:_CELLS], cells[2][:_CELLS]
        area, error, rounding = _estimates(rate, low, high)
        done = error <= np.maximum(_TOLERANCE * (1 + area), rounding)
        np.add.at(areas, interval[done], area[done])
        worst = max(worst, (float((error * done).max()), float(low[(error * done).argmax()])))
        low, high, interval = low[~done], high[~done], interval[~done]
        if (bisections := bisections + len(low)) > MAX_BISECTIONS:
            raise InputError(
                f"The rate changes too often to integrate: {MAX_BISECTIONS:,} halvings of the "
                f"steps reached time {low.min():.12g}. Give its jumps as breaks, or shorten "
                "the span; it must also be free of random noise and of float32 rounding."
            )
        if len(low):
            middle = low + (high - low) / 2
            pending.append((np.r_[low, middle], np.r_[middle, high], np.r_[interval, interval]))
    if worst[0] > _MOST_UNRESOLVED * max(areas.sum(), 1):
        raise InputError(
            f"The rate is too steep to integrate near time {worst[1]:.12g}. If its integral is "
            "finite there, count time from that point, where floats are finest."
        )
    return np.asarray(np.append(0, np.cumsum(areas))[np.searchsorted(edges, ends)])


def _mesh(start: float, ends: Floats, breaks: Floats) -> Floats:
    """Edges that are fine on the way to every end, however much later the others are."""
    octaves = np.unique(np.frexp(ends[ends > start] - start)[1])
    even = start + np.ldexp(np.linspace(0, 1, _CELLS + 1)[:-1], octaves[:, None])
    edges = np.unique(np.concatenate([[start], even.ravel(), ends.ravel(), breaks]))
    return np.asarray(edges[(edges >= start) & (edges <= ends.max(initial=start))])


def _estimates(
    rate: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each cell's area, its error, and the error that the rounding of its times explains."""
    nodes, weights, tail = _rule()
    width = high - low
    # Just inside the ends, a jump on an edge costs nothing and a pole there is not met.
    last = np.maximum(np.nextafter(high, low), np.nextafter(low, high))
    times = np.clip(low + nodes[:, None] * width, np.nextafter(low, high), last)
    values = rate(times.ravel()).reshape(times.shape)
    level = values[_DEGREE // 2]
    changes = values - level
    rounding = np.spacing(np.maximum(np.abs(low), np.abs(high))) * np.ptp(values, axis=0)
    return width * (level + weights @ changes), width * np.abs(tail @ changes).max(axis=0), rounding


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """Points on (0, 1), and the maps from values there to the mean and to the last coefficients."""
    from numpy.polynomial import chebyshev

    points = chebyshev.chebpts2(_DEGREE + 1)
    coefficients = np.linalg.inv(chebyshev.chebvander(points, _DEGREE))
    means = 1 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2)
    nodes = np.clip((points + 1) / 2, _INSET, 1 - _INSET)
    return nodes, means @ coefficients[::2], coefficients[-_TAIL:].astype(float)
