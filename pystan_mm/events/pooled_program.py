"""The Stan program for groups: its text, its data, and its variables by the user's names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pystan_mm.core import priors
from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.priors import Prior
from pystan_mm.data import Groups
from pystan_mm.events.description.effects import BoundEffect, check_distinct
from pystan_mm.events.description.pooling import Scheme
from pystan_mm.events.description.values import with_derived
from pystan_mm.events.likelihood.defaults import (
    centre_and_spread,
    check_marks_inform,
    pooled_estimates,
    resolved_priors,
)
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.substeps import Substeps
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.program.grouped import PooledDeclaration
from pystan_mm.events.program.program import on_one_turn, step_data
from pystan_mm.events.program.rendering import template_context
from pystan_mm.events.schemes.grid import Grid
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.templates import environment

# The standard deviation of the paper's prior for a pair's quiet rate, per hour.
_MICE_RATE_SD = 0.1
QUIET_RATE_PRIOR = f"Normal(1 / the group's longest gap, {_MICE_RATE_SD})"


def render_pooled(scheme: Scheme, vectorised: bool) -> str:
    """The self-contained program. It does not depend on the number of groups."""
    context = template_context(scheme.structure, vectorised, grouped=True)
    declarations = [
        PooledDeclaration(parameter, scheme.mode(name), scheme.spread(name), 1, scheme.shifts(name))
        for name, parameter in scheme.parameters.items()
    ]
    template = environment().get_template("pooled/program.stan.jinja")
    return template.render(context, parameters=declarations, mice=scheme.mice)


class Posterior(NamedTuple):
    """Draws by the user's names. Those named in ``grouped`` are (chains, draws, groups, ...)."""

    draws: Params
    grouped: tuple[str, ...]

    def of_group(self, group: int) -> Params:
        """One group's parameters, without those of the populations."""
        return {
            name: values[:, :, group] if name in self.grouped else values
            for name, values in self.draws.items()
            if not is_population(name, self.draws)
        }


def is_population(name: str, draws: Mapping[str, Floats]) -> bool:
    stem, _, suffix = name.rpartition("_")
    return suffix in ("median", "spread", "effect") and stem in draws


def stem_of(name: str, draws: Mapping[str, Floats]) -> str:
    """The parameter whose population ``name`` describes, or else ``name`` itself."""
    return name.rpartition("_")[0] if is_population(name, draws) else name


@dataclass(frozen=True, eq=False)
class PooledProgram:
    """A scheme with its groups. ``whole`` takes all the windows as if they were one group's."""

    scheme: Scheme
    groups: Groups
    whole: Likelihood

    @classmethod
    def of(cls, scheme: Scheme, groups: Groups) -> "PooledProgram":
        if scheme.mice and groups.flat.unit not in (None, "hour"):
            raise InputError(
                "The mice model's priors are per hour, and the events' unit is "
                f"{groups.flat.unit!r}. Give the times in hours, with unit='hour'."
            )
        whole = Likelihood.of(scheme.structure, groups.flat)
        check_marks_inform(whole)
        return cls(replace(scheme, structure=whole.structure), groups, whole)

    @cached_property
    def members(self) -> list[Likelihood]:
        return [Likelihood.of(self.whole.structure, windows) for windows in self.groups.members]

    @cached_property
    def declarations(self) -> list[PooledDeclaration]:
        scheme, count, found = self.scheme, len(self.members), []
        for name, parameter in scheme.parameters.items():
            spread = scheme.spread(name, self._units[name])
            found.append(
                PooledDeclaration(parameter, scheme.mode(name), spread, count, scheme.shifts(name))
            )
        return found

    @cached_property
    def _units(self) -> dict[str, float]:
        """A large difference between groups in each parameter, on the scale of its link."""
        estimates = pooled_estimates(self.whole)
        return {
            name: centre_and_spread(name, estimates)[1] if parameter.support == "real" else 1.0
            for name, parameter in self.scheme.parameters.items()
        }

    @cached_property
    def covariates(self) -> dict[str, Floats]:
        """Each covariate's value in each group."""
        table = self.scheme.covariates
        return table.values(self.groups.labels) if table else {}

    @cached_property
    def effects(self) -> list[BoundEffect]:
        bound = [
            BoundEffect(effect, self.covariates[effect.term], self._units[effect.moved])
            for effect in self.scheme.effects
        ]
        check_distinct(bound)
        return bound

    def effects_named(self, name: str) -> list[BoundEffect]:
        """The effects along the first axis of a name such as "decay_effect"; none for others."""
        return [each for each in self.effects if each.effect.name == name]

    @cached_property
    def priors(self) -> dict[str, list[list[Prior]]]:
        """The prior of each parameter, group and free entry. Defaults scale with all the data."""
        common = resolved_priors(self.whole)
        each = {
            name: [common.get(name) or [p for p in parameter.priors if p]] * len(self.members)
            for name, parameter in self.scheme.parameters.items()
        }
        if self.scheme.mice:
            longest = [_longest_gap(member.timeline) or np.inf for member in self.members]
            each["rate"] = [
                [priors.Normal(1 / gap, _MICE_RATE_SD), common["rate"][1]] for gap in longest
            ]
        return each

    @cached_property
    def _prior_data(self) -> Data:
        estimates = pooled_estimates(self.whole)
        data: Data = {}
        for declaration in self.declarations:
            name, scalars = declaration.parameter.name, declaration.parameter.bounds
            if declaration.base.form == "standardised":
                scalars = centre_and_spread(name, estimates)
            data |= declaration.data(self.priors[name], scalars)
        for each in self.effects:
            data |= each.data()
        return data

    @cached_property
    def general_grid(self) -> Grid:
        """A grid for any plausible parameters. Many windows are empty, and need no substeps."""
        timeline = self.whole.timeline
        grid = Grid.general(self.whole.structure, timeline)
        if grid.substeps is None:
            return grid
        # Nothing excites before a window's first event, so that gap is exact in one piece.
        owner, elapsed, width = grid.substeps
        uncut = timeline.opens[owner]
        kept = ~uncut | (np.diff(owner, prepend=-1) > 0)
        width = np.where(uncut, timeline.gap[owner], width)
        return replace(grid, substeps=Substeps(owner[kept], elapsed[kept], width[kept]))

    def data(self, grid: Grid | None = None) -> Data:
        whole, members = self.whole, self.members
        data = step_data(whole.structure, whole.timeline, whole.marks, grid or self.general_grid)
        steps = [len(member.timeline.gap) for member in members]
        data |= {"G": len(members), "steps_before": np.cumsum([0, *steps])}
        for position, mark in enumerate(whole.structure.marks):
            seen = [np.count_nonzero(~np.isnan(member.marks[position])) for member in members]
            data[f"{mark.stan_name}_before"] = np.cumsum([0, *seen])
        return data | self._prior_data

    def point(self, params: list[Params], rng: np.random.Generator) -> Point:
        """A starting point, with the parameters that are not separate at the first group's."""
        point: Point = {}
        for each in self.declarations:
            values = [group[each.parameter.name] for group in params]
            point |= each.point(values, self._prior_data, rng)
        for effect in self.effects:
            point |= effect.point(rng)
        return point

    def posterior(self, variables: Mapping[str, Floats]) -> Posterior:
        """The user's parameters, derived quantities and populations, from Stan's variables."""
        leading = next(iter(variables.values())).shape[:2]
        params: Params = {}
        populations: Params = {}
        varies: set[str] = set()
        for each in self.declarations:
            parameter, name = each.parameter, each.parameter.name
            flat = variables[each.name]
            if parameter.support == "angle":
                flat = np.where(parameter.free, on_one_turn(flat), flat)
            params[name] = parameter.assemble(flat)
            varies |= {name} if each.mode in ("partial", "separate") or each.shifts else set()
            if self.scheme.has_median(name):
                median = variables[each.base.name].reshape(*leading, -1)
                median = on_one_turn(median) if parameter.support == "angle" else median
                populations[f"{name}_median"] = parameter.assemble(median)
            if each.mode == "partial":
                spread = np.zeros((*leading, *parameter.shape))
                free = parameter.entries.copy()
                free[parameter.entries] = parameter.free
                spread[..., free] = variables[each.spread.name]
                populations[f"{name}_spread"] = spread
        for name in (f"{target}_effect" for target in self.scheme.choices):
            own = [bound.effect.declaration for bound in self.effects_named(name)]
            stacked = np.stack([variables[one.name].reshape(*leading, -1) for one in own], axis=2)
            populations[name] = own[0].parameter.assemble(stacked)
        if self.scheme.mice:
            generator = self.whole.structure.parameters["generator"]
            params["generator"] = generator.assemble(variables["switching"])
            varies.add("generator")
        if "generator" in varies:
            varies |= {"dwell_time", "stationary"}
        given = set(params)
        params = with_derived(params)
        if varies & {"excitation", "branching_ratio", "decay"}:
            varies |= {"excitation", "branching_ratio"} - given
        common = {name: values[:, :, 0] for name, values in params.items() if name not in varies}
        grouped = {name: values for name, values in params.items() if name in varies}
        return Posterior(populations | common | grouped, tuple(grouped))


def _longest_gap(timeline: Timeline) -> float:
    """The most time observed without an event, with the windows laid end to end."""
    clock = np.cumsum(timeline.gap)
    return float(np.diff(clock[~timeline.closes], prepend=0, append=clock[-1]).max())
