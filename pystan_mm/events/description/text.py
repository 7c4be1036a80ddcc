"""A model in words for people, and its arguments as JSON for files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.defaults import describe_default
from pystan_mm.results.described import from_plain


def describe(title: str, structure: Structure, arguments: Mapping[str, Any]) -> str:
    """All that the model assumes."""
    facts = []
    if structure.states > 1:
        if structure.excites:
            likelihood = "the variational bound" if structure.bound else "exact"
            facts.append(("likelihood", f"{likelihood}; state 0 is Poisson, the rest self-excite"))
        if structure.stepwise:
            facts.append(("kernel", "stepwise: the excitation is constant between events"))
        facts.append(("ordered by", structure.order or "nothing"))
        if structure.forbidden:
            facts.append(("forbidden", ", ".join(f"{i} -> {j}" for i, j in structure.forbidden)))
        if "initial" not in structure.parameters:
            facts.append(("initial", "the stationary law"))
    facts += [(mark.column or mark.prefix, repr(mark.family)) for mark in structure.marks]
    for target in ("rate", "switching"):
        if target in arguments:
            facts.append((f"{target} terms", repr(from_plain(arguments[target]))))
    if any("switch" in each.dims for each in structure.parameters.values()):
        switches = np.argwhere(structure.allowed)
        facts.append(("switches", ", ".join(f"{i} -> {j}" for i, j in switches)))
    facts += [(name, _assumption(structure, each)) for name, each in structure.parameters.items()]
    width = max(len(name) for name, _ in facts)
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in facts)])


def _assumption(structure: Structure, parameter: Parameter) -> str:
    default = f"~ {describe_default(structure, parameter)}"
    each = [f"~ {prior!r}" if prior else default for prior in parameter.priors]
    if parameter.support == "simplex":
        fixed = parameter.assemble(parameter.fixed).tolist()
        return each[0] if parameter.free.all() else f"= {fixed}"
    each = [
        text if np.isnan(value) else f"= {value:g}"
        for text, value in zip(each, parameter.fixed, strict=True)
    ]
    if len(set(each)) == 1:
        return each[0]
    indices = np.argwhere(parameter.entries).tolist()
    return "; ".join(f"{index} {text}" for index, text in zip(indices, each, strict=True))
