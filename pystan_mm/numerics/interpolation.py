"""Interpolation as a matrix: a function at many points, from its values at a few nodes.

    f(point) = sum over nodes of share[point, node] * f(node)

The shares do not depend on f, so a sum of f over the points becomes a short sum over the nodes.
Lines between even nodes give no negative share. A polynomial through Chebyshev nodes is far more
accurate where f is smooth enough for it, and can be far worse where it is not.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats

_ANY_SLOPE = 1e100


class Nodes(NamedTuple):
    """A grid with an axis for each coordinate of the points."""

    axes: list[Floats]
    polynomial: bool

    @classmethod
    def over(cls, points: Floats, counts: Floats, polynomial: bool = False) -> "Nodes":
        """So many along each axis; or the points' own values if those are fewer, which is exact."""
        axes = []
        for column, count in zip(points.T, np.maximum(np.round(counts), 2), strict=True):
            own = np.unique(column) if len(column) else np.zeros(1)
            places = np.linspace(0, 1, int(count))
            places = (1 - np.cos(np.pi * places)) / 2 if polynomial else places
            axes.append(own if len(own) <= count else own[0] + places * np.ptp(own))
        return cls(axes, polynomial)

    @property
    def points(self) -> Floats:
        """(nodes, coordinates)."""
        return np.array(list(product(*self.axes)), dtype=float, ndmin=2)

    def shares(self, points: Floats) -> Floats:
        """(points, nodes). A point beyond the grid counts as one on its edge."""
        shares = np.ones((len(points), 1))
        for column, axis in zip(points.T, self.axes, strict=True):
            along = self._along(np.clip(column, axis[0], axis[-1]), axis)
            shares = (shares[:, :, None] * along[:, None]).reshape(len(points), -1)
        return shares

    def reach(self, coordinate: int, values: Floats) -> float:
        """About the largest slope, of either sign, at which exp(slope * x) stays positive."""
        axis = self.axes[coordinate]
        if not self.polynomial or np.isin(values, axis).all():
            return _ANY_SLOPE
        slopes = np.geomspace(0.01, 100, 150) / np.ptp(axis)
        shares = self._along(np.linspace(axis[0], axis[-1], 20 * len(axis)), axis)
        lowest = (shares @ np.exp(np.outer(axis - axis[-1], slopes))).min(axis=0)
        return float(slopes[np.argmax(np.append(lowest[1:], -1) <= 0)])

    def _along(self, values: Floats, axis: Floats) -> Floats:
        places = np.arange(len(axis))
        if not self.polynomial or np.isin(values, axis).all():
            apart = np.abs(np.interp(values, axis, places)[:, None] - places)
            return np.asarray(np.maximum(1 - apart, 0))
        shares = np.ones((len(values), len(axis)))
        for place, node in enumerate(axis):
            others = places != place
            shares[:, others] *= (values[:, None] - node) / (axis[others] - node)
        return shares
