"""How a pooled parameter appears in Stan.

Whatever its mode, it ends as a matrix with a row for each group. Beneath that lies one ordinary
declaration: the shared value, the population's median, or all the groups' values end to end. The
effects of covariates are ordinary declarations too, which then shift the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.events.description.effects import Effect
from pystan_mm.events.description.pooling import LINKS
from pystan_mm.events.program.declarations import Declaration
from pystan_mm.stan.data import Data, Point

_SUFFIXES = {"shared": "shared", "partial": "median", "separate": "each", "fixed": "fixed"}


class Simplexes(NamedTuple):
    """In Stan's terms: the simplexes of one group, their length, and how many are sampled."""

    rows: str
    length: str
    sampled: str


@dataclass(frozen=True)
class _Sized(Declaration):
    """A declaration whose length is not that of its dimension."""

    length: str

    @property
    def size(self) -> str:
        return self.length


@dataclass(frozen=True)
class _Repeated(_Sized):
    """Every group's entries end to end. ``stride`` is the number of free entries in one group."""

    stride: int

    @cached_property
    def _groups(self) -> list[tuple[Any, int | None]]:
        return [pair for pair in super()._groups if (pair[1] or 0) < self.stride]

    def _entry(self, entry: int) -> tuple[str, str]:
        return f"to_matrix({self.free}, {self.stride}, G)[{entry + 1}]'", "G"

    def _entry_priors(self, priors: list[Prior], entry: int) -> list[Prior]:
        return priors[entry :: self.stride]


@dataclass(frozen=True, eq=False)
class PooledDeclaration:
    """The Stan side of a parameter in ``groups`` groups."""

    parameter: Parameter
    mode: str
    spread_parameter: Parameter
    groups: int
    shifts: Sequence[tuple[int, Effect]] = ()

    @property
    def effects(self) -> list[Declaration]:
        """The effects that are declared with this parameter. Those of decay may shift it too."""
        return [each.declaration for _, each in self.shifts if each.moved == self.parameter.name]

    @property
    def name(self) -> str:
        return self.parameter.stan_name

    @property
    def link(self) -> str:
        return LINKS[self.parameter.support]

    @property
    def simplex(self) -> Simplexes | None:
        if self.parameter.support != "simplex" or self.mode == "fixed":
            return None
        rows, length = self._simplex_shape
        return Simplexes(rows, length, f"G * {rows}" if self.mode == "separate" else rows)

    @property
    def _simplex_shape(self) -> tuple[str, str]:
        is_table = len(self.parameter.dims) == 2
        return ("K", f"{self.name.removesuffix('probs')}categories") if is_table else ("1", "K")

    @property
    def size(self) -> str:
        if self.parameter.support == "simplex":
            return " * ".join(self._simplex_shape).removeprefix("1 * ")
        return self._single.size

    @cached_property
    def _single(self) -> Declaration:
        return Declaration(replace(self.parameter, stan_name=f"{self.name}_{_SUFFIXES[self.mode]}"))

    @cached_property
    def base(self) -> Declaration:
        single = self._single.parameter
        if self.mode != "separate" or self.simplex:
            return self._single
        fixed = np.tile(single.fixed, self.groups)
        repeated = replace(
            single,
            entries=np.ones(len(fixed), bool),
            fixed=fixed,
            priors=single.priors * self.groups,
        )
        return _Repeated(repeated, f"G * {self.size}", int(single.free.sum()))

    @property
    def in_rows(self) -> str | None:
        """The type of one group's entries, where each group keeps its own order."""
        if self.mode != "separate" or not self.parameter.ordered:
            return None
        length = f"{self.base.free_size} %/% G" if self.base.partly_fixed else self.size
        return f"{self.base.sampled_type.split('[')[0]}[{length}]"

    @cached_property
    def spread(self) -> Declaration:
        free_size = self.size if self.simplex else self._single.free_size
        return _Sized(self.spread_parameter, free_size)

    def data(self, priors: list[list[Prior]], scalars: tuple[float, float]) -> Data:
        """The data that it reads, given each group's priors. Unless separate, all are the same."""
        if self.mode == "fixed":
            return {f"{self.name}_fixed": self.parameter.fixed}
        if self.simplex:
            table = np.broadcast_to(priors[0][0]._numbers()["concentration"], self.parameter.shape)
            data = {f"{self.name}_prior_concentration": np.atleast_2d(table)}
        else:
            used = priors if self.mode == "separate" else priors[:1]
            data = self.base.data([prior for group in used for prior in group], scalars)
        if self.mode == "partial":
            spread = self.spread_parameter
            data |= self.spread.data([prior for prior in spread.priors if prior], spread.bounds)
        return data

    def point(self, values: list[Floats], data: Data, rng: np.random.Generator) -> Point:
        """A starting point near ``values``, which has a value for each group."""
        if self.mode == "fixed":
            return {}
        used = values if self.mode == "separate" else values[:1]
        rows = np.array([self._single.sampled_value(value, data) for value in used])
        if self.simplex:
            point = {self.base.name: rows.reshape(-1, self.parameter.shape[-1])}
        else:
            name = self.base.sampled + "_rows" * bool(self.in_rows)
            point = {name: rows if self.in_rows else rows.ravel()}
        if self.mode == "partial":
            prior, size = self.spread_parameter.priors[0], len(self.spread_parameter.fixed)
            bounds = self.spread_parameter.bounds
            levels = rng.uniform(0.1, 0.4, size)
            point[self.spread.sampled] = prior._quantile(levels, *bounds) if prior else levels
            point[f"{self.name}_z"] = rng.normal(0, 0.5, (self.groups, size))
        return point
