"""A Stan program's data, and the translation of parameter values to and from its names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.marks import Categorical
from pystan_mm.events.description.excitation import seismic_values
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.description.values import with_derived, with_strengths, with_switching
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.declarations import Declaration, Variable
from pystan_mm.events.program.grouped import Grouped
from pystan_mm.events.program.rendering import declarations_of, render
from pystan_mm.events.program.terms import term_data
from pystan_mm.events.schemes import scheme_of
from pystan_mm.events.schemes.kernels import excitation_data
from pystan_mm.events.schemes.scheme import Scheme
from pystan_mm.events.schemes.varying import design_at_steps
from pystan_mm.stan.data import Data, Point


@dataclass(frozen=True, eq=False)
class Program:
    """The Stan side of a likelihood and its priors. ``centring`` is from ``fitting/groups.py``."""

    likelihood: Likelihood
    centring: Data = field(default_factory=dict)

    def code(self, vectorised: bool) -> str:
        return render(self.likelihood.structure, vectorised)

    @cached_property
    def scheme(self) -> Scheme:
        return scheme_of(self.likelihood.structure)

    @cached_property
    def declarations(self) -> Sequence[Declaration | Grouped]:
        return declarations_of(self.likelihood.structure)

    @cached_property
    def variables(self) -> list[Variable]:
        """Those of the ``parameters`` block, in its order."""
        return [variable for each in self.declarations for variable in each.variables]

    @cached_property
    def defaults(self) -> Defaults:
        return Defaults(self.likelihood)

    @cached_property
    def _prior_data(self) -> Data:
        data = term_data(self.likelihood)
        for declaration in self.declarations:
            data |= declaration.prior_data(self.defaults)
        return data | self.centring

    def data(self, grid: Data | None = None) -> Data:
        """The program's data, on the general grid unless one is given."""
        priors = self._prior_data
        return _steps(self.likelihood) | (grid or self.scheme.grid(self.likelihood)) | priors

    def prior_data(self) -> Data:
        """Data with the same priors and no likelihood, which load at once."""
        empty = self.likelihood.without_events()
        return _steps(empty) | self.scheme.grid(empty) | self._prior_data | {"prior_only": 1}

    def point(self, params: Params) -> Point:
        """The values of the ``parameters`` block. One that it cannot take is NaN."""
        point: Point = {}
        for each in self.declarations:
            point |= each.point(params, self._prior_data, self.defaults) if each.variables else {}
        return point

    def sampled(self, variables: Mapping[str, Floats]) -> dict[str, Floats]:
        """Those of Stan's variables that are in the ``parameters`` block."""
        return {each.name: variables[each.name] for each in self.variables}

    def params(self, variables: Mapping[str, Floats], derived: bool = False) -> Params:
        """The user's parameters, from Stan's variables with the shape (chains, draws, ...)."""
        structure, params = self.likelihood.structure, Params()
        for declaration in self.declarations:
            params |= declaration.values(variables)
        params = with_switching(params)
        params = (with_derived if derived else with_strengths)(structure, params)
        if structure.is_seismic:
            params |= seismic_values(structure.productivity, params)
        if not structure.pooling:
            return params
        known = quantities(structure)
        populations = [name for name in known if known[name].of_population]
        own = {name: values for name, values in params.items() if known[name].by_group}
        shared = {k: v[:, :, 0] for k, v in params.items() if k not in (*populations, *own)}
        return {name: params[name] for name in populations} | shared | own


def _steps(likelihood: Likelihood) -> Data:
    """The data that depend on neither the priors nor the grid."""
    structure, timeline, members = likelihood.structure, likelihood.timeline, likelihood.members
    closing = np.flatnonzero(timeline.closes) + 1
    data: Data = {"K": structure.states, "W": len(closing), "N": len(timeline.gap)}
    data |= {"closing": closing, "gap": timeline.gap, "counted": timeline.counted.astype(int)}
    before = np.cumsum([0, *(len(member.timeline.gap) for member in members)])
    if structure.pooling:
        data |= {"G": len(members), "steps_before": before}
    if timeline.types is not None:
        data |= {"T": structure.type_count, "type": timeline.types + 1}
    if timeline.counts is not None:
        observed = ~np.isnan(timeline.counts)
        data |= {"count": np.nan_to_num(timeline.counts), "observed": observed.astype(int)}
    if timeline.dies is not None:
        data["dies"] = timeline.dies.astype(int)
    if structure.has_latent_times:
        data["E"] = 1
    elif structure.excites:
        data |= excitation_data(structure, timeline)
    for mark, values in zip(structure.marks, likelihood.marks, strict=True):
        seen, name = ~np.isnan(values), mark.stan_name
        steps = np.flatnonzero(~timeline.closes)[seen]
        data |= {f"{name}_count": len(steps), f"{name}_step": steps + 1, name: values[seen]}
        if isinstance(mark.family, Categorical):
            data[f"{name}_categories"] = len(mark.family.categories or ())
            data[name] = values[seen].astype(int) + 1
        if structure.pooling:
            data[f"{name}_before"] = np.searchsorted(steps, before)
        data |= {f"{t.stan_name}_design": design_at_steps(likelihood, t) for t in mark.terms}
    if structure.states > 1:
        origin, destination = np.nonzero(structure.allowed)
        data |= {"S": len(origin), "origin": origin + 1, "destination": destination + 1}
        data["decode"] = 0
    return data | {"prior_only": 0}
