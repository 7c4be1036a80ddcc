"""How a parameter appears in Stan when there are groups.

Whatever its pooling, it ends as a matrix with a row for each group. Beneath that lies one ordinary
declaration: the shared value, the population's median, or all the groups' values end to end. The
spread and the effects of covariates are ordinary declarations too, which then shift the rows.

A group's deviation d from its population has the prior Normal(0, s). If its events alone would put
it at m with the precision I, its posterior is about normal, and it is sampled in those terms:

    d = m * I s^2 / (1 + I s^2) + z * s / sqrt(1 + I s^2)

With I = 0 that is the non-centred form, which suits a group with few events. With many it is the
centred one. I and m are data, so they change how well the chains mix and never the posterior.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.parameters import Effect, Parameter
from pystan_mm.core.priors import Prior
from pystan_mm.events.description.effects import OTHER_STRENGTH
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.program.declarations import Declaration, Variable, assembled
from pystan_mm.events.program.terms import CurveDeclaration
from pystan_mm.stan.data import Data, Point

_SUFFIXES = {"shared": "shared", "partial": "median", "separate": "each"}


class Simplexes(NamedTuple):
    """In Stan's terms: the simplexes of one group, their length, and how many are sampled."""

    rows: str
    length: str
    sampled: str


@dataclass(frozen=True)
class _Repeated(Declaration):
    """Every group's entries end to end. ``single`` is one group's parameter."""

    single: Parameter

    @property
    def stride(self) -> int:
        return int(self.single.free.sum())

    @property
    def _free_rows(self) -> Integers:
        return self.single.free_rows

    @cached_property
    def _groups(self) -> list[tuple[Any, int | None]]:
        return [pair for pair in super()._groups if (pair[1] or 0) < self.stride]

    def _entry(self, entry: int) -> tuple[str, str]:
        return f"to_matrix({self.free}, {self.stride}, G)[{entry + 1}]'", "G"

    def _entry_priors(self, priors: list[Prior], entry: int) -> list[Prior]:
        return priors[entry :: self.stride]


@dataclass(frozen=True, eq=False)
class Grouped:
    """The Stan side of a parameter of a pooled model. ``plain`` is that of one group's."""

    plain: Declaration
    structure: Structure

    @property
    def parameter(self) -> Parameter:
        return self.plain.parameter

    @property
    def name(self) -> str:
        return self.plain.name

    @property
    def mode(self) -> str:
        return "fixed" if self.parameter.is_fixed else self.parameter.predictor.pooling

    @property
    def _count(self) -> int:
        return max(len(self.structure.groups), 1)

    @property
    def _declared_effects(self) -> list[Effect]:
        """The effects that are declared with it. Those of decay may shift another parameter too."""
        own = (self.parameter.name, OTHER_STRENGTH.get(self.parameter.name))
        return [effect for _, effect in self.parameter.predictor.effects if effect.target in own]

    @property
    def effects(self) -> list[Declaration]:
        return [Declaration(effect.parameter) for effect in self._declared_effects]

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
        return self.plain.size

    @cached_property
    def _single(self) -> Declaration:
        name = f"{self.name}_{_SUFFIXES.get(self.mode, 'fixed')}"
        single = replace(self.plain, parameter=replace(self.parameter, stan_name=name))
        return replace(single, at="1, 1") if isinstance(single, CurveDeclaration) else single

    @cached_property
    def own_curve(self) -> CurveDeclaration | None:
        """Each group's own curve, or its own part of a partial one."""
        if not isinstance(self.plain, CurveDeclaration) or self.mode == "shared":
            return None
        return replace(
            self.plain, at="g, 1", scale=f"{self.name}_spread[1]" * (self.mode == "partial")
        )

    @cached_property
    def base(self) -> Declaration | None:
        """The declaration beneath the rows. Separate curves have none."""
        single = self._single.parameter
        if self.mode != "separate" or self.simplex:
            return self._single
        fixed, priors = np.tile(single.fixed, self._count), single.priors * self._count
        repeated = replace(single, entries=np.ones(len(fixed), bool), fixed=fixed, priors=priors)
        repeated = replace(repeated, stan_size=f"G * {self.size}")
        return None if self.own_curve else _Repeated(repeated, single)

    @property
    def in_rows(self) -> str | None:
        """The type of one group's entries, where each group keeps its own order."""
        is_ordered = self.parameter.ordered and not self.parameter.by_totals
        if self.mode != "separate" or not is_ordered or not self.base:
            return None
        length = f"{self.base.free_size} %/% G" if self.base.partly_fixed else self.size
        return f"{self.base.sampled_type.split('[')[0]}[{length}]"

    @cached_property
    def spread(self) -> Declaration | None:
        spread = self.parameter.predictor.spread
        size = "1" if self.own_curve else self.size if self.simplex else self._single.free_size
        return Declaration(replace(spread, stan_size=size)) if spread else None

    @property
    def is_centred(self) -> bool:
        """Whether its deviations are sampled by what the events say of them."""
        return bool(self.spread and not self.simplex and not self.own_curve)

    @property
    def variables(self) -> list[Variable]:
        found = []
        if self.base and self.mode != "fixed":
            name = self.base.sampled + "_rows" * bool(self.in_rows)
            kind = "rows" if self.mode == "separate" else "common"
            found.append(Variable(name, kind, bool(self.simplex)))
        if self.spread:
            found.append(Variable(self.spread.sampled, "spread"))
        if self.spread or self.own_curve:
            found.append(Variable(f"{self.name}_z", "rows" if self.own_curve else "columns"))
        return found + [Variable(effect.sampled) for effect in self.effects]

    def prior_data(self, defaults: Defaults) -> Data:
        parameter, data = self.parameter, Data()
        priors = defaults.by_group(parameter)[: None if self.mode == "separate" else 1]
        if self.mode == "fixed":
            return {f"{self.name}_fixed": parameter.fixed}
        if self.simplex:
            table = np.broadcast_to(priors[0][0]._numbers()["concentration"], parameter.shape)
            data[f"{self.name}_prior_concentration"] = np.atleast_2d(table)
        elif self.base:
            every = [prior for group in priors for prior in group]
            data |= self.base.data(every, self.plain._scalars(defaults))
        if self.spread:
            data |= self.spread.data(defaults.of_spread(parameter), self.spread.parameter.bounds)
        if self.is_centred:
            nothing = np.zeros((self._count, parameter.free.sum()))
            data |= {f"{self.name}_information": nothing, f"{self.name}_estimate": nothing}
        for effect, declared in zip(self._declared_effects, self.effects, strict=True):
            scalars = effect.parameter.prior_bounds or (0.0, defaults.effect_unit(effect))
            data |= declared.data(defaults.of_effect(effect), scalars)
            data[f"{declared.name}_covariate"] = self.structure.centred_covariates[effect.covariate]
        return data

    def point(self, params: Params, data: Data, defaults: Defaults) -> Point:
        """Its variables, with no deviation and next to no effect.

        A value in the shape of one group's serves for all. A spread that ``params`` lacks is at
        the median of its prior.
        """
        parameter, name, values = self.parameter, self.parameter.name, []
        if self.mode == "fixed":
            return {}
        given = params.get(f"{name}_median", params.get(name, np.empty(0)))
        rows = np.broadcast_to(given, (self._count, *parameter.shape))
        rows = rows[: None if self.mode == "separate" else 1]
        if isinstance(curve := self.plain, CurveDeclaration):
            law = [np.resize(params[each], len(rows)) for each in curve.term.roughness_names]
            pairs = zip(rows, np.transpose(law), strict=True)
            rows = np.array([curve.standardised(*pair, data, len(rows)) for pair in pairs])
        else:
            rows = np.array([self._single.sampled_value(row, data) for row in rows])
        if self.simplex:
            values.append(rows.reshape(-1, parameter.shape[-1]))
        else:
            values.append(rows if self.in_rows or not self.base else rows.ravel())
        if self.spread:
            spread, prior = self.spread.parameter, defaults.of_spread(parameter)[0]
            if (known := params.get(spread.name)) is None:
                values.append(prior._quantile(np.full(len(spread.fixed), 0.5), *spread.bounds))
            else:
                values.append(known if self.own_curve else known[parameter.entries][parameter.free])
            values.append(np.zeros((self._count, parameter.free.sum())))
        for effect, declared in zip(self._declared_effects, self.effects, strict=True):
            priors = defaults.of_effect(effect)
            start = np.clip(np.zeros(len(priors)), *priors[0]._law().ppf([0.05, 0.95]))
            values.append(
                start / (1 if declared.form == "bounded" else defaults.effect_unit(effect))
            )
        return {each.name: value for each, value in zip(self.variables, values, strict=True)}

    def values(self, variables: Mapping[str, Floats]) -> Params:
        """Each group's draws, with those of the population."""
        parameter, name = self.parameter, self.parameter.name
        found = {name: assembled(parameter, variables[self.name])}
        if parameter.predictor.has_median:
            found[f"{name}_median"] = self._single.values(variables)[name]
        if self.spread:
            spread = variables[self.spread.name]
            found[f"{name}_spread"] = spread if self.own_curve else parameter.placed(spread)
        if effects := self.effects:
            each = [effect.values(variables)[effect.parameter.name] for effect in effects]
            found[effects[0].parameter.name] = np.stack(each, axis=2)
        return found
