"""The known emissions: P(event | state), given or built from towers.

A device connects to each tower in proportion to the strength of that tower's signal at its tile:

    P(tower k | tile i) = signal(distance[i, k]) / sum over j of signal(distance[i, j])

A signal ends at its reach, so the matrix is sparse. It is kept by columns, since a step of the
forward algorithm needs the tiles of one event. ``tower_emissions`` builds it, and
``checked_emissions`` takes a user's own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Floats, InputError, sparse
from pystan_mm.hmm.structure.plane import Plane, checked_length
from pystan_mm.numerics.arguments import array_or_empty

_MOST_DISTANCES = 500_000_000


def tower_emissions(
    width: int,
    height: int,
    towers: ArrayLike,
    signal: Callable[[Any], Any],
    *,
    reach: float | None = None,
    origin: ArrayLike = (0, 0),
    tile_size: float = 1,
) -> Any:
    """The probability that a device in each tile connects to each tower: its share of the signal.

    A tile that no signal reaches has a row of zeros: a device can pass through it, but is never
    seen there. A tower whose signal is infinite at a tile's centre takes the whole tile. All
    lengths are in the unit of the towers' x and y.

    Parameters
    ----------
    towers : (towers, 2), or a DataFrame with the columns x and y
        They may stand outside the grid. One that reaches no tile, or stands over three of the
        map's lengths away, gets a warning. It is an error if none reaches a tile, or if all are
        that far away and there is no ``reach``.
    signal : callable
        The strength, 0 or more, at a distance. It is faster if it takes arrays.
    reach : float, optional
        The signal is 0 beyond this distance, and is not evaluated there. Large grids need it.
    origin, tile_size
        The centre of tile ``x + width * y`` is at ``origin + tile_size * (x, y)``.

    Returns
    -------
    scipy.sparse.csc_array
        Of shape (tiles, towers).

    Examples
    --------
    >>> tower_emissions(3, 1, [(0, 0), (2, 0)], lambda distance: 3 - distance).toarray()
    array([[0.75, 0.25],
           [0.5 , 0.5 ],
           [0.25, 0.75]])
    """
    plane = Plane.of(width, height, origin, tile_size)
    placed = plane.towers(towers)
    if not callable(signal):
        raise InputError(f"signal must be a function of the distance, not {signal!r}.")
    limit = np.inf if reach is None else checked_length(reach, "reach (--reach)")
    size, places, radius = plane.size, placed.places, limit / plane.tile_size
    lows = np.clip(np.ceil(places - radius), 0, size).astype(int)
    highs = np.clip(np.floor(places + radius) + 1, 0, size).astype(int)
    if (count := (highs - lows).prod(axis=1).sum()) > _MOST_DISTANCES:
        raise InputError(
            f"There are {count:,} pairs of a tile and a tower, and the limit is "
            f"{_MOST_DISTANCES:,}. Set a shorter reach, or use larger tiles."
        )
    tiles, strengths = [], []
    for place, low, high in zip(places, lows, highs, strict=True):
        x, y = np.arange(low[0], high[0]), np.arange(low[1], high[1])[:, None]
        distances = plane.tile_size * np.hypot(x - place[0], y - place[1])
        near = distances <= limit
        strength = _strengths(signal, distances[near])
        tiles.append((x + size[0] * y)[near][strength > 0].astype(np.int32))
        strengths.append(strength[strength > 0])
    edges = np.cumsum([0, *map(len, tiles)], dtype=np.int32)
    tile, strength = np.concatenate(tiles), np.concatenate(strengths)
    if (infinite := np.isinf(strength)).any():
        strength = np.where(np.isin(tile, tile[infinite]), infinite, strength)
    strength /= np.bincount(tile, strength)[tile]
    matrix = sparse.csc_array((strength, tile, edges), shape=(size.prod(), len(places)))
    matrix.eliminate_zeros()
    plane.check_near(placed, np.diff(matrix.indptr) == 0, far_allowed=reach is not None)
    return matrix


def _strengths(signal: Callable[[Any], Any], distances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        try:
            # A function of one number fails on an array, but may not on an array of one.
            found = np.asarray(signal(distances.copy()), float) if distances.size > 1 else None
        except (TypeError, ValueError):
            found = None
        if found is None or found.shape != distances.shape:
            found = np.array([signal(distance) for distance in distances], dtype=float)
    if found.shape != distances.shape:
        raise InputError("signal must give one number for each distance.")
    if (bad := ~(found >= 0)).any():
        raise InputError(
            f"signal gives {found[bad][0]:g} at the distance {distances[bad][0]:g}, and must give "
            "0 or more. Set reach to where it ends, or convert decibels to power."
        )
    return found


def checked_emissions(given: Any, states: int) -> Any:
    """A sparse copy, by columns, without zeros."""
    try:
        matrix = given if sparse.issparse(given) else np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("emissions must be a dense or sparse matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape[0] != states or not matrix.shape[1]:
        cure = " Transpose it." if matrix.shape[1:] == (states,) else ""
        raise InputError(
            f"emissions must have a row for each of the {states:,} states and a column for each "
            f"event, and has the shape {matrix.shape}.{cure}"
        )
    matrix = sparse.csc_array(matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    if (bad := ~(np.isfinite(matrix.data) & (matrix.data >= 0))).any():
        k = bad.argmax()
        event = np.searchsorted(matrix.indptr, k, side="right") - 1
        raise InputError(
            f"emissions[{matrix.indices[k]}, {event}] is {matrix.data[k]:g}. Each must be a "
            "probability or a density: finite, and 0 or more."
        )
    matrix.eliminate_zeros()
    matrix.indptr, matrix.indices = (
        part.astype(np.int32, copy=False) for part in (matrix.indptr, matrix.indices)
    )
    return matrix


def checked_initial(given: Any, states: int) -> Floats | None:
    """The fixed law of the first state; None for the steady state."""
    if given is None or (isinstance(given, str) and given == "stationary"):
        return None
    law = array_or_empty(given)
    if law.shape != (states,) or not (law >= 0).all() or not abs(law.sum() - 1) < 1e-5:
        raise InputError(
            f"initial must be {states:,} probabilities that sum to 1, one for each state; or "
            "'stationary' for the steady state."
        )
    return np.asarray(law / law.sum())
