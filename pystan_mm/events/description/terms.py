"""Terms in a model: what each acts on, and the parameters that it brings."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core.errors import InputError, described
from pystan_mm.core.parameters import Parameter
from pystan_mm.terms.curves import Curve
from pystan_mm.terms.term import Part, Term


@dataclass(frozen=True, eq=False)
class Effect:
    """A term that acts on the "rate" or on the "switching" rates, as ``target`` says."""

    part: Part
    target: str
    name: str
    stan_name: str

    @property
    def by_state(self) -> bool:
        return bool(self.part._arguments.get("by_state", self.target == "switching"))

    @property
    def roughness_names(self) -> list[str]:
        """The parameters of a random curve's law."""
        suffixes = self.part._roughness if isinstance(self.part, Curve) else ()
        return [f"{self.name}_{suffix}" for suffix in suffixes]

    @property
    def dimension(self) -> str:
        return f"{self.name}_weight"

    def parameters(self, states: int, switches: int) -> list[Parameter]:
        """Its weights, after the parameters of their law if they have one."""
        sizes = {}
        if self.by_state and states > 1:
            sizes = {"state": states} if self.target == "rate" else {"switch": switches}
        if self.part._size > 1 or not sizes:
            sizes[self.dimension] = self.part._size
        law = [
            Parameter.plain(
                name,
                self.stan_name + name.removeprefix(self.name),
                "positive",
                (f"{self.name}_curve",),
                np.ones(1, dtype=bool),
            )
            for name in self.roughness_names
        ]
        entries, support = np.ones(tuple(sizes.values()), dtype=bool), "curve" if law else "real"
        return [*law, Parameter.plain(self.name, self.stan_name, support, tuple(sizes), entries)]


def as_effects(**targets: Any) -> tuple[Effect, ...]:
    """Name the terms on each target. A second term of one kind is numbered: ``seasonal_2``."""
    found = []
    for target, given in targets.items():
        if not isinstance(given, Term | None):
            raise InputError(
                f"{target} must be terms from pystan_mm.terms, such as Trend() + Seasonal(24) with "
                f"their parentheses; not {described(given)}. To hold a rate at a value, use fixed; "
                "to simulate from a function, use simulate_nhpp."
            )
        kinds: Counter[str] = Counter()
        for part in given._parts() if given else ():
            kinds[part._kind] += 1
            numbered = part._kind + f"_{kinds[part._kind]}" * (kinds[part._kind] > 1)
            # Users' names never reach the Stan source.
            name = re.sub(r"\W+", "_", part._arguments.get("name", numbered)).strip("_") or numbered
            prefix = "switching_" * (target == "switching")
            found.append(Effect(part, target, prefix + name, f"{target}_{numbered}"))
    return tuple(found)
