"""A number for each tile, drawn as a map."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Axes, InputError, whole_number
from pystan_mm.hmm.model import Model
from pystan_mm.hmm.structure.plane import Plane
from pystan_mm.numerics.arguments import array_or_empty
from pystan_mm.plots.style import INK, LITERAL, STATE_COLORS, axes, check_axes, legend

__all__ = ["tiles"]


def tiles(
    model: Model,
    values: ArrayLike,
    ax: "Axes | None" = None,
    *,
    time: int | None = None,
    towers: ArrayLike | None = None,
    path: ArrayLike | None = None,
    label: str = "expected devices",
    origin: ArrayLike = (0, 0),
    tile_size: float = 1,
) -> "Axes":
    """Colour each tile of the model's map, with x to the right and y upwards.

    Parameters
    ----------
    values : (tiles,) or (time, tiles)
        Such as what ``occupancy`` or ``smooth`` gives. States that share a tile are added up.
    time : int, optional
        The step to draw; by default the mean over the steps.
    towers, origin, tile_size : optional
        As for ``tower_emissions``. The axes count tiles.
    path : states, optional
        Such as what ``viterbi`` gives.
    label : str
        What the colour bar says.
    """
    from matplotlib.ticker import MaxNLocator

    if not isinstance(model, Model) or model.shape is None:
        raise InputError(
            "This plot needs a Grid, or a Model with shape=(width, height); for a fit, fit.model."
        )
    check_axes(ax)
    (width, height), (shown, when) = model.shape, _by_tile(model, values, time)
    plane = Plane.of(width, height, origin, tile_size)
    places = None
    if towers is not None:
        placed = plane.towers(towers)
        plane.check_near(placed, np.zeros(len(placed.names), dtype=bool), far_allowed=True)
        places = placed.places
    visited = None if path is None else _tiles_of(model, path)
    ax = axes(ax, (5.6, float(np.clip(0.9 + 3.8 * height / width, 2.4, 6.5))))
    least, most = np.nanmin(shown, initial=0), np.nanmax(shown, initial=0)
    image = ax.imshow(
        shown.reshape(height, width), "Blues", origin="lower", vmin=least, vmax=most or 1
    )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_label(f"{label}{when}", **LITERAL)
    if visited is not None:
        y, x = np.divmod(visited, width)
        ax.plot(x, y, "o-", color=STATE_COLORS[1], markevery=[0], label="path, from the dot")
    if places is not None:
        style: dict[str, Any] = {"marker": "^", "color": "white", "edgecolor": INK, "zorder": 3}
        x, y = places.T
        ax.scatter(x, y, s=45 if len(places) < 50 else 12, label="tower", **style)
    if visited is not None or places is not None:
        legend(ax)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.spines[:].set_visible(True)
    ax.set(xlabel="x (tiles)", ylabel="y (tiles)")
    return ax


def _by_tile(model: Model, values: ArrayLike, time: int | None) -> tuple[Any, str]:
    parts, rows = model._parts, array_or_empty(values)
    if rows.ndim not in (1, 2) or rows.shape[-1] not in (parts.tile_count, model.states):
        raise InputError(
            f"values must have the shape ({parts.tile_count},) or (time, {parts.tile_count}), with "
            "a number for each tile. For several devices, choose one, or use occupancy."
        )
    when = ""
    if rows.ndim == 1 and time is not None:
        raise InputError("values has no axis of time. Leave out time.")
    if time is not None:
        rows, when = rows[whole_number(time, "time", 0, len(rows) - 1)], f"\nat step {time}"
    elif rows.ndim == 2:
        rows, when = rows.mean(axis=0), f"\nmean of {len(rows):,} steps" * (len(rows) > 1)
    return rows if len(rows) == parts.tile_count else parts.by_tile(rows[None])[0], when


def _tiles_of(model: Model, path: Any) -> Any:
    states, places = np.asarray(path), model._parts.tiles
    is_whole = states.ndim == 1 and states.size and states.dtype.kind in "iu"
    if not is_whole or states.min() < 0 or states.max() >= model.states:
        raise InputError(f"path must be one device's states, from 0 to {model.states - 1}.")
    return states if places is None else places[states]
