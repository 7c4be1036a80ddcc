"""Terms in a model: the parameter that each acts on, and the parameters that it brings."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core.errors import InputError, described
from pystan_mm.core.parameters import DefaultPrior, Parameter
from pystan_mm.terms.curves import Curve
from pystan_mm.terms.since_last import SinceLast
from pystan_mm.terms.term import Part, Term


@dataclass(frozen=True, eq=False)
class AppliedTerm:
    """A term that acts on the parameter ``target``. Its weights have the ``name``."""

    part: Part
    target: str
    name: str
    stan_name: str
    by_state: bool
    by_type: bool = False

    @property
    def roughness_names(self) -> list[str]:
        """The parameters of a random curve's law."""
        suffixes = self.part._roughness if isinstance(self.part, Curve) else ()
        return [f"{self.name}_{suffix}" for suffix in suffixes]

    @property
    def by_age(self) -> bool:
        """Whether it is a function of the time since the latest event, and not of the clock."""
        return isinstance(self.part, SinceLast)

    @property
    def knots_name(self) -> str:
        return f"{self.name}_knots"

    @property
    def dimension(self) -> str:
        return f"{self.name}_weight"

    def parameters(self, target: Parameter) -> list[Parameter]:
        """Its weights, after the parameters of their law and before their knots, if any."""
        sizes, states = {}, tuple[int, ...]()
        if self.by_state and len(target.states) > 1:
            origins = np.nonzero(target.entries)[0].tolist()
            states = tuple(origins if target.is_generator else target.states)
            sizes = {"switch" if target.is_generator else "state": len(states)}
        if self.by_type and "type" in target.dims:
            sizes["type"] = target.shape[-1]
        if self.part._size > 1 or not sizes:
            sizes[self.dimension] = self.part._size
        law = [
            Parameter.plain(
                f"{self.name}_{suffix}",
                "positive",
                (f"{self.name}_curve",),
                np.ones(1, dtype=bool),
                stan_name=f"{self.stan_name}_{suffix}",
                stan_size="1",
                time_power=-roughness.power,
                default=DefaultPrior(roughness.multiple, roughness.sigma),
            )
            for suffix, roughness in getattr(self.part, "_roughness", {}).items()
        ]
        weights = Parameter.plain(
            self.name,
            "curve" if law else "real",
            tuple(sizes),
            np.ones(tuple(sizes.values()), dtype=bool),
            stan_name=self.stan_name,
            stan_size=f"{self.stan_name}_size",
            time_power=self.part._time_power,
            states=states,
        )
        knots = Parameter.plain(
            self.knots_name,
            "positive",
            (f"{self.name}_knot",),
            np.ones(self.part._size, dtype=bool),
            stan_name=f"{self.stan_name}_knots",
            stan_size=f"{self.stan_name}_columns",
            time_power=-1,
            is_constant=True,
        )
        return [*law, weights, *[knots] * self.by_age]


def applied_terms(
    given: Any, argument: str, target: str, prefix: str, stan_prefix: str
) -> Iterator[AppliedTerm]:
    """Name the terms of one argument. A second term of one kind is numbered: ``seasonal_2``."""
    if not isinstance(given, Term | None):
        raise InputError(
            f"{argument} must be terms from pystan_mm.terms, such as Trend() + Seasonal(24) with "
            f"their parentheses; not {described(given)}. To hold it at a value, use fixed; "
            "to simulate from a function, use simulate_nhpp."
        )
    kinds: Counter[str] = Counter()
    for part in given._parts() if given else ():
        kinds[part._kind] += 1
        numbered = part._kind + f"_{kinds[part._kind]}" * (kinds[part._kind] > 1)
        # Users' names never reach the Stan source.
        name = re.sub(r"\W+", "_", part._arguments.get("name", numbered)).strip("_") or numbered
        by_state = bool(part._arguments.get("by_state", argument == "switching"))
        by_type, stan_name = bool(part._arguments.get("by_type")), f"{stan_prefix}_{numbered}"
        yield AppliedTerm(part, target, prefix + name, stan_name, by_state, by_type)
