"""Where a grid lies in the plane of the towers' coordinates, and whether they stand near it."""

import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core import Flags, Floats, InputError, Integers, described
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.text.table import from_polars, matching_columns
from pystan_mm.hmm.columns import AXES
from pystan_mm.hmm.structure.lattice import checked_shape
from pystan_mm.numerics.arguments import array_or_empty, is_number

# In lengths of the map's longer side. From farther off, all the tiles look much alike.
_FAR = 3


class Towers(NamedTuple):
    """``places`` has their x and y in tiles, from the centre of tile 0."""

    names: list[Hashable]
    places: Floats


@dataclass(frozen=True, eq=False)
class Plane:
    """The centre of tile ``x + width * y`` is at ``origin + tile_size * (x, y)``."""

    size: Integers
    origin: Floats
    tile_size: float

    @classmethod
    def of(cls, width: int, height: int, origin: ArrayLike, tile_size: float) -> "Plane":
        if (centre := _numbers(origin)).shape != (2,):
            raise InputError(
                "origin (--origin) must be two finite numbers, the x and y of the first tile's "
                f"centre; not {described(origin)}."
            )
        size = np.array(checked_shape(width, height))
        return cls(size, centre, checked_length(tile_size, "tile_size (--tile-size)"))

    def centres(self, tiles: ArrayLike) -> Floats:
        """A row of x and y for each."""
        row, column = np.divmod(tiles, self.size[0])
        return np.asarray(self.origin + self.tile_size * np.column_stack([column, row]))

    def towers(self, given: ArrayLike) -> Towers:
        given = from_polars(given)
        pandas = sys.modules.get("pandas")
        frame: Any = given if pandas and isinstance(given, pandas.DataFrame) else None
        places = _numbers(given if frame is None else _coordinates(frame))
        if places.shape[1:] != (2,) or not places.size:
            raise InputError(
                "towers must have a row of two finite numbers for each tower, its x and y, as in "
                "[(2.2, 5.1), (4.9, 8.3)]."
            )
        names = [*range(len(places))] if frame is None else frame.index.tolist()
        return Towers(names, (places - self.origin) / self.tile_size)

    def check_near(self, towers: Towers, idle: Flags, far_allowed: bool) -> None:
        """Warn of towers that are ``idle`` or far off. It is an error if no other is left."""
        outside = towers.places - np.clip(towers.places, 0, self.size - 1)
        far = np.hypot(*outside.T) > _FAR * self.size.max()
        faulty, fault = (idle, "reach no tile") if idle.any() else (far, "stand far off the map")
        if not faulty.any():
            return
        example, corners = int(faulty.argmax()), self.centres([0, self.size.prod() - 1])
        place = self.origin + self.tile_size * towers.places[example]
        at, first, last = (f"({x:.10g}, {y:.10g})" for x, y in (place, *corners))
        message = (
            f"{faulty.sum():,} of {len(faulty):,} towers, such as {towers.names[example]!r}, "
            f"{fault}. That one is at {at}, and the tiles' centres run from {first} to {last}. "
            f"Check {'reach (--reach), ' * bool(idle.any())}origin (--origin) and tile_size "
            "(--tile-size)."
        )
        if (idle if far_allowed else idle | far).all():
            raise InputError(message)
        warn_of_data(message)


def checked_length(length: Any, name: str) -> float:
    if not (is_number(length) and length > 0):
        raise InputError(
            f"{name} must be above 0, in the unit of the towers' x and y; not {described(length)}."
        )
    return float(length)


def _coordinates(frame: Any) -> Any:
    """The columns x and y, by name unless the columns are only numbered."""
    names = [*map(str, frame.columns)]
    if names == ["0", "1"]:
        return frame
    found = [[k for name in each for k in matching_columns(names, name)] for each in AXES.values()]
    if any(len(columns) != 1 for columns in found):
        raise InputError(
            "A data frame of towers needs one column called x and one called y, and has "
            f"{', '.join(map(repr, names[:10])) or 'none'}. Rename them, or use read_towers."
        )
    return frame.iloc[:, np.ravel(found)]


def _numbers(given: Any) -> Floats:
    """Empty unless all are finite numbers."""
    values = array_or_empty(given)
    return values if np.isfinite(values).all() else np.zeros(0)
