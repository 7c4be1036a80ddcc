"""A Stan program's data, and the translation of parameter values to and from its names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.marks import Categorical
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import with_strengths
from pystan_mm.events.likelihood.defaults import (
    centre_and_spread,
    pooled_estimates,
    resolved_priors,
)
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.program.declarations import Declaration
from pystan_mm.events.program.rendering import render, uses_eigenbasis
from pystan_mm.events.program.terms import declarations_of, effect_data
from pystan_mm.events.schemes.grid import Grid
from pystan_mm.stan.data import Data, Point

# Runs are not rescaled, so they stay short. The length that leaves the fewest pieces is used.
_RUN_LENGTHS = range(2, 13)


@dataclass(frozen=True, eq=False)
class Program:
    """The Stan side of a likelihood and its priors."""

    likelihood: Likelihood

    def code(self, vectorised: bool) -> str:
        return render(self.likelihood.structure, vectorised)

    @cached_property
    def declarations(self) -> list[Declaration]:
        return declarations_of(self.likelihood.structure)

    @cached_property
    def _prior_data(self) -> Data:
        priors, estimates = resolved_priors(self.likelihood), pooled_estimates(self.likelihood)
        structure, data = self.likelihood.structure, effect_data(self.likelihood)
        for declaration in self.declarations:
            name, scalars = declaration.parameter.name, declaration.parameter.bounds
            if name in structure.effect_of and declaration.form == "standardised":
                scalars = 0.0, structure.shape_of(name).spread
            elif declaration.form == "standardised":
                scalars = centre_and_spread(name, estimates)
            data |= declaration.data(priors.get(name, []), scalars)
        return data

    def data(self, grid: Grid | None = None) -> Data:
        """The program's data, on the general grid unless one is given."""
        return self._data(self.likelihood.timeline, self.likelihood.marks, grid)

    def prior_data(self) -> Data:
        """Data with the same priors and no likelihood, which load at once."""
        spans = np.zeros((1, 2)) if self.likelihood.structure.varies else None
        empty = Timeline(np.ones(1), np.ones(1, dtype=bool), np.zeros(1, dtype=bool), spans)
        marks = tuple(values[:0] for values in self.likelihood.marks)
        return self._data(empty, marks, None) | {"prior_only": 1}

    def _data(self, timeline: Timeline, marks: tuple[Floats, ...], grid: Grid | None) -> Data:
        structure, priors = self.likelihood.structure, self._prior_data
        data = step_data(structure, timeline, marks, grid)
        return data | (_runs(timeline) if uses_eigenbasis(structure) else {}) | priors

    def point(self, params: Params) -> Point:
        """The values of the ``parameters`` block. One that it cannot take is NaN."""
        return {
            each.sampled: each.start(params, self._prior_data)
            for each in self.declarations
            if each.form != "fixed"
        }

    def sampled(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """Those of Stan's variables that are in the ``parameters`` block."""
        names = [each.sampled for each in self.declarations if each.form != "fixed"]
        return {name: variables[name] for name in names}

    def params(self, variables: Mapping[str, Floats]) -> Params:
        """The user's parameters, from Stan's variables with the shape (chains, draws, ...)."""
        leading = next(iter(variables.values())).shape[:2]
        params = {}
        for declaration in self.declarations:
            parameter = declaration.parameter
            if declaration.form == "fixed":
                flat = np.broadcast_to(parameter.fixed, (*leading, len(parameter.fixed)))
            else:
                flat = variables[declaration.name].reshape(*leading, -1)
            if declaration.form == "angle":
                flat = np.where(parameter.free, on_one_turn(flat), flat)
            params[parameter.name] = parameter.assemble(flat)
        return with_strengths(params)


def step_data(
    structure: Structure, timeline: Timeline, marks: tuple[Floats, ...], grid: Grid | None
) -> Data:
    """The data that do not depend on the priors."""
    closing = np.flatnonzero(timeline.closes) + 1
    data: Data = {"K": structure.states, "W": len(closing), "N": len(timeline.gap)}
    data |= {"closing": closing, "gap": timeline.gap, "counted": timeline.counted.astype(int)}
    if structure.excites:
        data |= {"E": structure.exciting_states, "jump": timeline.jump.astype(int)}
    for mark, values in zip(structure.marks, marks, strict=True):
        seen, name = ~np.isnan(values), mark.stan_name
        steps = np.flatnonzero(~timeline.closes)[seen] + 1
        data |= {f"{name}_count": len(steps), f"{name}_step": steps, name: values[seen]}
        if isinstance(mark.family, Categorical):
            data[f"{name}_categories"] = len(mark.family.categories or ())
            data[name] = values[seen].astype(int) + 1
    if structure.states > 1:
        origin, destination = np.nonzero(structure.allowed)
        data |= {"S": len(origin), "origin": origin + 1, "destination": destination + 1}
        data["decode"] = 0
    data |= (grid or Grid.general(structure, timeline)).data(structure)
    return data | {"prior_only": 0}


def on_one_turn(angles: Floats) -> Floats:
    """Angles within half a turn of their mean direction, so that summaries make sense."""
    centre = np.angle(np.exp(1j * angles).mean(axis=(0, 1)))
    return np.asarray(centre + np.angle(np.exp(1j * (angles - centre))))


def _runs(timeline: Timeline) -> Data:
    """Cut each window's counted events into full runs, and list the steps that are left."""
    steps = np.arange(len(timeline.gap))
    counted = timeline.counted
    rank = steps - np.maximum.accumulate(np.where(counted, -1, steps)) - 1
    sizes = np.diff(counted.cumsum()[timeline.closes], prepend=0)
    length = min(_RUN_LENGTHS, key=lambda length: (sizes // length + sizes % length).sum())
    run_start = np.flatnonzero(counted & (rank % length == length - 1)) - length + 1
    is_loose = np.ones(len(steps), dtype=bool)
    is_loose[run_start[:, None] + np.arange(length)] = False
    starts = np.concatenate([run_start, steps[is_loose]])
    piece = np.argsort(starts, kind="stable")
    return {
        "run_length": length,
        "R": len(run_start),
        "run_start": run_start + 1,
        "loose": steps[is_loose] + 1,
        "piece": piece + 1,
        "closing_piece": np.flatnonzero(timeline.closes[starts[piece]]) + 1,
    }
