"""How terms appear in Stan: their parameters, and the data for their laws.

A random curve is sampled along the columns of its basis, each scaled by what its standard
deviation would be given the roughness and the events. Where the events say little that is the
non-centred form, and where they say much the centred one, so neither funnel appears.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import Effect
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.declarations import Declaration
from pystan_mm.terms.curves import Brownian, Curve, OrnsteinUhlenbeck
from pystan_mm.terms.shapes import Splines

# A rough count of the switches that the events reveal, for each event.
_SWITCHES_SEEN = 0.03


@dataclass(frozen=True)
class Weights(Declaration):
    """A term's weights as one vector, state after state."""

    @property
    def size(self) -> str:
        return f"{self.name}_size"


@dataclass(frozen=True)
class Roughness(Declaration):
    """One parameter of a curve's law."""

    @property
    def size(self) -> str:
        return "1"


@dataclass(frozen=True)
class CurveWeights(Weights):
    """The weights of a random curve."""

    effect: Effect

    @cached_property
    def form(self) -> str:
        return "curve"

    @property
    def sampled(self) -> str:
        return f"{self.name}_standardised"

    @property
    def precision(self) -> str:
        """In Stan: the precision along each column of the basis."""
        name, part = self.name, self.effect.part
        if isinstance(part, OrnsteinUhlenbeck):
            return f"reverting_precision({self._reverting}, {name}_penalty)"
        if isinstance(part, Brownian):
            return (
                f"{name}_penalty / ({name}_spacing * square({name}_volatility[1])) + {name}_pinned"
            )
        return f"{name}_penalty / square({name}_sd[1]) + {name}_pinned"

    @property
    def density(self) -> str:
        """In Stan: the log density of the curve, with the Jacobian of its standardisation."""
        name, function, first = self.name, "curve_density", self.sampled
        law = self.precision
        if isinstance(self.effect.part, OrnsteinUhlenbeck):
            function, first, law = "reverting_density", name, f"{self._reverting}, {name}_penalty"
        return f"{function}(\n    {first},\n    {law},\n    {name}_information)"

    @property
    def _reverting(self) -> str:
        return f"{self.name}_sd[1], {self.name}_reversion[1] * {self.name}_spacing"

    def start(self, params: Mapping[str, Floats], data: dict[str, Any]) -> Floats:
        part = self.effect.part
        assert isinstance(part, Curve)
        roughness = (params[name].item() for name in self.effect.roughness_names)
        precision = part._precision(data[f"{self.name}_spacing"], *roughness)
        along = params[self.effect.name].reshape(-1, part._size) @ data[f"{self.name}_basis"]
        return np.ravel(along * np.sqrt(precision + data[f"{self.name}_information"]))


def declarations_of(structure: Structure) -> list[Declaration]:
    """The Stan side of each of a model's parameters."""
    found: list[Declaration] = []
    for name, parameter in structure.parameters.items():
        effect = structure.effect_of.get(name)
        if effect is None:
            found.append(Declaration(parameter))
        elif parameter.support == "curve":
            found.append(CurveWeights(parameter, effect))
        else:
            found.append(Weights(parameter) if name == effect.name else Roughness(parameter))
    return found


def effect_context(structure: Structure, effect: Effect) -> dict[str, Any]:
    """What the templates read of an effect."""
    return {
        "name": effect.stan_name,
        "target": effect.target,
        "by_state": effect.by_state and structure.states > 1,
        "law": type(effect.part).__name__ if isinstance(effect.part, Curve) else None,
    }


def effect_data(likelihood: Likelihood) -> dict[str, Any]:
    """The sizes of the terms, and the bases of the random curves."""
    structure, data = likelihood.structure, dict[str, Any]()
    for effect in structure.effects:
        name, part, shape = effect.stan_name, effect.part, structure.shape_of(effect.name)
        size = structure.parameters[effect.name].entries.size
        data |= {f"{name}_size": size, f"{name}_columns": part._size}
        if isinstance(part, Curve) and isinstance(shape, Splines):
            share = part._size / size * (_SWITCHES_SEEN if effect.target == "switching" else 1)
            information = share * _information(likelihood, shape, part._spectrum.basis)
            law = part._spectrum._asdict() | {"spacing": shape.spacing, "information": information}
            data |= {f"{name}_{key}": value for key, value in law.items()} | {"penalised": 1}
    return data


def _information(likelihood: Likelihood, shape: Splines, basis: Floats) -> Floats:
    """What Poisson events say of the weights along each column of the basis."""
    times, stride = likelihood.timeline.sampled_times()
    return np.asarray(stride * (shape.weighted(times, basis.T) ** 2).sum(axis=0))
