"""A model in words, as ``print`` shows it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.effects import OTHER_STRENGTH
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.defaults import (
    MARK_SIGMA,
    MARK_SPREADS,
    QUIET_RATE_PRIOR,
    UNSCALED,
)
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
    assumed = {
        name: _assumption(structure, each) for name, each in structure.base.parameters.items()
    }
    if structure.pooling and structure.pooling.mice:
        title += ": the paper's model of the mice, for times in hours"
        active, ratio = (structure.parameters[n].priors[-1] for n in ("rate", "switching_ratio"))
        assumed["rate"] = f"[0] ~ {QUIET_RATE_PRIOR}; [1] ~ {active!r}"
        assumed["generator"] = (
            f"= switching_ratio * rate of the state left; switching_ratio ~ {ratio!r}"
        )
    lines = [title, *_aligned([*facts, *assumed.items()])]
    return "\n".join(lines + (_between_groups(structure) if structure.pooling else []))


def _aligned(facts: list[tuple[str, str]]) -> list[str]:
    width = max(len(name) for name, _ in facts)
    return [f"  {name:<{width}}  {text}" for name, text in facts]


def _assumption(structure: Structure, parameter: Parameter) -> str:
    default = f"~ {_default(structure, parameter)}"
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


def _default(structure: Structure, parameter: Parameter) -> str:
    """The default prior in words, before the data are known."""
    term = structure.term_of.get(parameter.name)
    if term and parameter.name == term.name:
        on_location = structure.parameters[term.target].support == "real"
        return term.part._default_prior + ", times the spread of all marks" * on_location
    if rule := parameter.default:
        pace = " * mean event rate"
        if term:
            pace = " / sqrt(its span)" if parameter.time_power < 1 else " / its span"
        median = f"{rule.multiple:g}{pace * bool(parameter.time_power)}".removeprefix("1 * ")
        return f"LogNormal(log({median}), {rule.sigma:g})"
    if parameter.support == "positive":
        return f"LogNormal(log(its estimate from all marks), {MARK_SIGMA:g})"
    if parameter.support == "real":
        return f"Normal(centre of all marks, {MARK_SPREADS:g} * their spread)"
    return repr(UNSCALED[parameter.support])


def scale_name(parameter: Parameter) -> str:
    return "plain" if parameter.link == "identity" else parameter.link


def _link_unit(structure: Structure, parameter: Parameter) -> str:
    if parameter.support != "real":
        return "1"
    return (
        "sd of its default prior" if parameter.name in structure.term_of else "spread of all marks"
    )


def _between_groups(structure: Structure) -> list[str]:
    pooling, facts = structure.pooling, []
    assert pooling is not None
    for name, parameter in structure.parameters.items():
        text = "fixed" if parameter.is_fixed else parameter.predictor.pooling
        if parameter.predictor.spread:
            prior = pooling.spreads.get(name) or f"HalfNormal({_link_unit(structure, parameter)})"
            text += f", on the {scale_name(parameter)} scale"
            text += f"; median ~ its prior above, spread ~ {prior}"
        elif parameter.predictor.effects:
            text += ", but for the covariates; median ~ its prior above"
        facts.append((name, text))
    lines, facts = ["between groups", *_aligned(facts)], []
    if not (table := pooling.covariates):
        return lines
    lines.append(
        f"effects of the covariates of {len(table.labels):,} groups, centred on their means"
    )
    for effect in structure.effects:
        target = structure.candidates[effect.target]
        scale = _link_unit(structure, target)
        if cells := table.columns.get(effect.covariate):
            scale += " / its range" if len(set(cells)) == 2 else " / its standard deviation"
        prior = effect.parameter.free_priors[0] or f"Normal(0, {scale})"
        label = f"{effect.parameter.name}[{effect.covariate}]"
        facts.append((label, f"on the {scale_name(target)} scale ~ {prior}"))
    lines += _aligned(facts)
    lines += [f"  the reference of {name} is {levels[0]}" for name, levels in table.levels.items()]
    if named := [name for name in OTHER_STRENGTH if name in pooling.choices]:
        lines.append(f"  {OTHER_STRENGTH[named[0]]} follows from {named[0]} and decay")
    elif "decay" in pooling.choices:
        held = next(name for name in OTHER_STRENGTH if name in structure.parameters)
        lines.append(f"  {held} has no effects, so {OTHER_STRENGTH[held]} moves with decay")
    return lines
