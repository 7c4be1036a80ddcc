"""How each parameter appears in Stan: its names, its types, its prior, and the data for them.

Most parameters are sampled directly. A location is standardised, so that the sampler's scale does
not depend on the marks' unit. A vector that is both ordered and bounded, which Stan has no type
for, is sampled as ordered logits. Entries that increase within each row are sampled by their
increments. Rates by type whose totals increase are sampled likewise: each state's row is scaled
up until its total includes those of the states below. An angle is sampled on the whole line.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from dataclasses import fields as fields_of
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.stan.data import Data, Point

_TRANSFORMED = ("standardised", "logit", "increments", "totals")


class Statement(NamedTuple):
    """One statement of a prior, and the type and names of the data that it reads."""

    density: str
    type: str
    numbers: list[str]
    each_state: bool = False


class Variable(NamedTuple):
    """A variable of the ``parameters`` block.

    ``kind`` is "common", or "spread" for that of a population. One that holds each group's own
    values is "rows" if they come group after group, and "columns" if entry after entry.
    """

    name: str
    kind: str = "common"
    is_simplex: bool = False


def assembled(parameter: Parameter, flat: Floats) -> Floats:
    """Draws in the user's shape. Angles lie within half a turn of their mean direction."""
    if parameter.support == "angle":
        centre = np.angle(np.exp(1j * flat).mean(axis=(0, 1)))
        flat = np.where(parameter.free, centre + np.angle(np.exp(1j * (flat - centre))), flat)
    return parameter.assemble(flat)


@dataclass(frozen=True)
class Declaration:
    """The Stan side of a parameter."""

    parameter: Parameter

    @property
    def name(self) -> str:
        return self.parameter.stan_name

    @cached_property
    def form(self) -> str:
        parameter = self.parameter
        if parameter.is_fixed:
            return "fixed"
        if parameter.support in ("simplex", "angle"):
            return parameter.support
        if parameter.by_totals:
            return "totals"
        if np.isfinite(parameter.bounds[1]):
            return "logit" if parameter.ordered else "bounded"
        if parameter.increasing > 1:
            return "increments"
        return "standardised" if parameter.support == "real" else "positive"

    @property
    def partly_fixed(self) -> bool:
        return self.form != "fixed" and not self.parameter.free.all()

    @property
    def size(self) -> str:
        return self.parameter.stan_size

    @property
    def free(self) -> str:
        """The name of the vector of free entries."""
        return f"{self.name}_free" if self.partly_fixed else self.name

    @property
    def free_size(self) -> str:
        return f"{self.name}_n_free" if self.partly_fixed else self.size

    @property
    def sampled(self) -> str:
        """The name in the ``parameters`` block."""
        return f"{self.name}_{self.form}" if self.form in _TRANSFORMED else self.free

    @property
    def _is_table(self) -> bool:
        return self.parameter.support == "simplex" and len(self.parameter.dims) == 2

    @property
    def type(self) -> str:
        if self._is_table:
            return f"array[K] vector[{self.name.removesuffix('probs')}categories]"
        return f"vector[{self.size}]"

    @property
    def sampled_type(self) -> str:
        if self.form == "simplex":
            return self.type.replace("vector", "simplex")
        if self.parameter.ordered and self.form != "totals":
            kind = "positive_ordered" if self.form == "positive" else "ordered"
        elif self.form == "bounded":
            kind = f"vector<lower={self.name}_lower, upper={self.name}_upper>"
        else:
            kind = (
                "vector" if self.form in ("standardised", "angle", "curve") else "vector<lower=0>"
            )
        return f"{kind}[{self.free_size}]"

    @property
    def scalars(self) -> list[str]:
        """The names of the two numbers that define the transform, where it has any."""
        if self.form in ("bounded", "logit"):
            return [f"{self.name}_lower", f"{self.name}_upper"]
        return [f"{self.name}_centre", f"{self.name}_spread"] if self.form == "standardised" else []

    @cached_property
    def _groups(self) -> list[tuple[Any, int | None]]:
        """Each family of the prior, with the free entry that it is for, or None for all."""
        families = self.parameter.families if self.form != "fixed" else []
        if len(set(families)) == 1:
            return [(family, None) for family in families[:1] if family._density]
        return [(family, entry) for entry, family in enumerate(families) if family._density]

    @cached_property
    def terms(self) -> list[Statement]:
        if self.form == "simplex":
            numbers, row = f"{self.name}_prior_concentration", "[k]" * self._is_table
            density = f"dirichlet_lpdf({self.name}{row} | {numbers}{row})"
            return [Statement(density, self.type, [numbers], self._is_table)]
        terms = []
        for family, entry in self._groups:
            stem = f"{self.name}_prior{'' if entry is None else entry + 1}"
            names = {field.name: f"{stem}_{field.name}" for field in fields_of(family)}
            value, size = (self.free, self.free_size) if entry is None else self._entry(entry)
            density = family._density.format(x=value, **names)
            terms.append(Statement(density, f"vector[{size}]", [*names.values()]))
        return terms

    def _entry(self, entry: int) -> tuple[str, str]:
        """One free entry as a vector in Stan, and that vector's size."""
        return f"{self.free}[{entry + 1}:{entry + 1}]", "1"

    def _entry_priors(self, priors: list[Prior], entry: int) -> list[Prior]:
        return [priors[entry]]

    @property
    def _free_rows(self) -> Integers:
        return self.parameter.free_rows

    def data(self, priors: list[Prior], scalars: tuple[float, float]) -> dict[str, Any]:
        """The data that the declaration reads, given the prior of each free entry."""
        parameter = self.parameter
        if self.form == "fixed":
            return {self.name: self._shaped(parameter.fixed)}
        data: dict[str, Any] = dict(zip(self.scalars, scalars, strict=False))
        if self.partly_fixed:
            data[f"{self.name}_fixed"] = np.nan_to_num(parameter.fixed)
            data[f"{self.name}_n_free"] = int(parameter.free.sum())
            data[f"{self.name}_free_at"] = np.flatnonzero(parameter.free) + 1
        if self.form == "increments":
            below = np.full(parameter.free.sum(), parameter.free.sum())
            for run in parameter.runs:
                below[run[1:]] = run[:-1]
            data[f"{self.name}_below"] = below + 1
        if self.form == "totals":
            data[f"{self.name}_n_each"] = len(rows := self._free_rows)
            data[f"{self.name}_beside"] = (rows[:, None] == rows).astype(int)
            data[f"{self.name}_below"] = (rows[:, None] > rows).astype(int)
        if self.form == "simplex":
            concentration = priors[0]._numbers()["concentration"]
            return {self.terms[0].numbers[0]: np.broadcast_to(concentration, parameter.shape)}
        for (_, entry), term in zip(self._groups, self.terms, strict=True):
            chosen = priors if entry is None else self._entry_priors(priors, entry)
            columns = np.array([list(prior._numbers().values()) for prior in chosen]).T
            data.update(zip(term.numbers, columns, strict=True))
        return data

    def prior_data(self, defaults: Defaults) -> Data:
        return self.data(defaults.of(self.parameter), self._scalars(defaults))

    def _scalars(self, defaults: Defaults) -> tuple[float, float]:
        standardised = self.form == "standardised"
        return defaults.centre_and_spread(self.parameter) if standardised else self.parameter.bounds

    @property
    def variables(self) -> list[Variable]:
        """What it puts in the ``parameters`` block."""
        return (
            []
            if self.form == "fixed"
            else [Variable(self.sampled, "common", self.form == "simplex")]
        )

    def point(self, params: Params, data: Data, defaults: Defaults) -> Point:
        """Their values at the user's ``params``."""
        value = params[self.parameter.name]
        return {name: self.sampled_value(value, data) for name, *_ in self.variables}

    def values(self, variables: Mapping[str, Floats]) -> Params:
        """Its draws by the user's names, from Stan's variables of shape (chains, draws, ...)."""
        parameter, leading = self.parameter, next(iter(variables.values())).shape[:2]
        if self.form == "fixed":
            flat = np.broadcast_to(parameter.fixed, (*leading, len(parameter.fixed)))
        else:
            flat = variables[self.name].reshape(*leading, -1)
        return {parameter.name: assembled(parameter, flat)}

    def sampled_value(self, value: Floats, data: dict[str, Any]) -> Floats:
        """The value in the ``parameters`` block that gives ``value``; NaN if none does."""
        free = value[self.parameter.entries][self.parameter.free]
        low, high = self.parameter.bounds
        inside = ((free > low) & (free < high)).all()
        if not inside or any((np.diff(free[run]) <= 0).any() for run in self.parameter.runs):
            return np.full_like(free, np.nan)
        for run in self.parameter.runs if self.form == "increments" else ():
            free[run] = np.diff(free[run], prepend=0)
        if self.form == "totals":
            totals = np.bincount(self._free_rows, free)
            shares = np.diff(totals, prepend=0) / totals
            return np.where(shares.min() > 0, free * shares[self._free_rows], np.nan)
        if self.form == "standardised":
            return np.asarray((free - data[self.scalars[0]]) / data[self.scalars[1]])
        if self.form == "logit":
            return np.asarray(np.log((free - low) / (high - free)))
        return self._shaped(free)

    def _shaped(self, flat: Floats) -> Floats:
        return flat.reshape(self.parameter.shape) if self._is_table else flat
