"""The posterior and the likelihood as smooth functions of an unconstrained position.

They come from the Stan program itself, on the embedded engine, whichever engine then samples.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.events.program.program import Program
from pystan_mm.inference.draws import spaced
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.sampling import Draws

# Beside a log prior below this, the likelihood would be lost in the rounding of their sum.
_LOST_IN_ROUNDING = -1e10


class Coordinates(NamedTuple):
    """The indices in a position of the groups' variables, as (groups, size), and of spreads."""

    own: dict[str, Integers]
    spreads: Integers

    @property
    def by_group(self) -> Integers:
        return np.hstack(list(self.own.values()))


class LogDensity:
    """A program on one grid."""

    def __init__(self, program: Program, grid: Data | None = None) -> None:
        grid = grid or program.scheme.grid(program.likelihood, (), program.scheme.search_level)
        self.program, self.grid, self.data = program, grid, program.data(grid)
        code = program.code(vectorised=True)
        self.engine = Embedded(code, self.data)
        self.prior = Embedded(code, program.prior_data())

    def log_posterior(self, position: Floats) -> tuple[float, Floats]:
        return self.engine.log_density(position)

    def log_prior(self, position: Floats) -> tuple[float, Floats]:
        return self.prior.log_density(position)

    def log_likelihood(self, position: Floats) -> tuple[float, Floats]:
        """The posterior less the prior, which also cancels the Jacobian."""
        return self._less(self.prior, position)

    def log_penalised(self, position: Floats) -> tuple[float, Floats]:
        """The log-likelihood, plus the log density of any random curve under its own law."""
        return self._less(self._prior_without_curves, position)

    @cached_property
    def _prior_without_curves(self) -> Embedded:
        if "penalised" not in self.data:
            return self.prior
        code = self.program.code(vectorised=True)
        return Embedded(code, self.program.prior_data() | {"penalised": 0})

    def _less(self, engine: Embedded, position: Floats) -> tuple[float, Floats]:
        value, gradient = self.engine.log_density(position)
        prior, prior_gradient = engine.log_density(position)
        if value == -np.inf or prior < _LOST_IN_ROUNDING:
            return -np.inf, np.zeros_like(gradient)
        return value - prior, gradient - prior_gradient

    def position(self, params: Params) -> Floats:
        return self.prior.position(self.program.point(params))

    def positions(self, points: Sequence[Point]) -> Floats:
        return np.array([self.prior.position(point) for point in points])

    def draws(self, positions: Floats) -> Draws:
        """Stan's variables at each position, as chains of one draw."""
        return self.prior.at(positions)

    def params(self, positions: Floats) -> list[Params]:
        stacked = self.program.params(self.draws(positions).variables)
        return [{name: v[k, 0] for name, v in stacked.items()} for k in range(len(positions))]

    @cached_property
    def coordinates(self) -> Coordinates:
        point, groups = (
            self.points(np.zeros((1, self.engine.size)))[0],
            len(self.program.likelihood.members),
        )
        own, spreads, first = {}, [np.empty(0, dtype=np.int64)], 0
        for name, kind, is_simplex in self.program.variables:
            # A simplex has one coordinate less than it has entries.
            size = point[name].size - is_simplex * (point[name].size // point[name].shape[-1])
            places, first = first + np.arange(size), first + size
            if kind == "spread":
                spreads.append(places)
            elif kind != "common":
                own[name] = places.reshape(groups, -1, order="C" if kind == "rows" else "F")
        return Coordinates(own, np.concatenate(spreads))

    def points(self, positions: Floats) -> list[Point]:
        return spaced(self.program.sampled(self.draws(positions).variables), len(positions))
