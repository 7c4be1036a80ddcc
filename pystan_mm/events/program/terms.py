"""How random curves appear in Stan, and the data of all the terms.

A random curve is sampled along the columns of its basis, each scaled by what its standard
deviation would be given the roughness and the events. Where the events say little that is the
non-centred form, and where they say much the centred one, so neither funnel appears.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.declarations import Declaration
from pystan_mm.stan.data import Data, Point
from pystan_mm.terms.curves import Brownian, Curve, OrnsteinUhlenbeck
from pystan_mm.terms.shapes import Splines

# A rough count of the switches that the events reveal, for each event.
_SWITCHES_SEEN = 0.03


@dataclass(frozen=True)
class CurveDeclaration(Declaration):
    """The weights of a random curve.

    Attributes
    ----------
    at
        In Stan: the index of its roughness.
    scale
        In Stan: the spread that multiplies it, for a group's own part of a partial curve.
    """

    term: AppliedTerm
    at: str = "1"
    scale: str = ""

    @cached_property
    def form(self) -> str:
        return "curve"

    @property
    def sampled(self) -> str:
        return f"{self.name}_standardised"

    def _roughness(self, suffix: str) -> str:
        return f"{self.term.stan_name}_{suffix}[{self.at}]"

    @property
    def _reverting(self) -> str:
        name, sd = (
            self.term.stan_name,
            " * ".join(filter(None, [self._roughness("sd"), self.scale])),
        )
        return f"{sd}, {self._roughness('reversion')} * {name}_spacing, {name}_penalty"

    @property
    def precision(self) -> str:
        """In Stan: the precision along each column of the basis."""
        name, part = self.term.stan_name, self.term.part
        if isinstance(part, OrnsteinUhlenbeck):
            return f"reverting_precision({self._reverting})"
        variance = f"square({self._roughness('sd')})"
        if isinstance(part, Brownian):
            variance = f"({name}_spacing * square({self._roughness('volatility')}))"
        precision = f"{name}_penalty / {variance} + {name}_pinned"
        return f"({precision}) / square({self.scale})" if self.scale else precision

    def density(self, sampled: str, values: str, information: str) -> str:
        """In Stan: the log density of the curve, with the Jacobian of its standardisation."""
        function, first, law = "curve_density", sampled, self.precision
        if isinstance(self.term.part, OrnsteinUhlenbeck):
            function, first, law = "reverting_density", values, self._reverting
        return f"{function}(\n    {first},\n    {law},\n    {information})"

    def standardised(
        self, weights: Floats, roughness: Iterable[float], data: Data, groups: int = 1
    ) -> Floats:
        """The sampled values that give these weights, where so many groups share the events."""
        part, name = self.term.part, self.term.stan_name
        assert isinstance(part, Curve)
        precision = part._precision(data[f"{name}_spacing"], *roughness)
        along = weights.reshape(-1, part._size) @ data[f"{name}_basis"]
        return np.ravel(along * np.sqrt(precision + data[f"{name}_information"] / groups))

    def point(self, params: Params, data: Data, defaults: Defaults) -> Point:
        roughness = (params[name].flat[0] for name in self.term.roughness_names)
        return {self.sampled: self.standardised(params[self.term.name], roughness, data)}


def term_data(likelihood: Likelihood) -> Data:
    """The sizes of the terms, and the bases of the random curves."""
    structure, data = likelihood.structure, Data()
    for term in structure.terms:
        name, part, shape = term.stan_name, term.part, structure.shape_of(term.name)
        size = structure.parameters[term.name].entries.size
        data |= {f"{name}_size": size, f"{name}_columns": part._size}
        if isinstance(part, Curve) and isinstance(shape, Splines):
            times, stride = likelihood.timeline.sampled_times()
            # This is what Poisson events say of the weights along each column of the basis.
            information = stride * (shape.weighted(times, part._spectrum.basis.T) ** 2).sum(axis=0)
            information *= part._size / size * (1 if term.target == "rate" else _SWITCHES_SEEN)
            law = part._spectrum._asdict() | {"spacing": shape.spacing, "information": information}
            data |= {f"{name}_{key}": value for key, value in law.items()} | {"penalised": 1}
    return data
