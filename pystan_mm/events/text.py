"""A model in words, as ``print`` shows it; and the notes that help to read a fit of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core.marks import GutenbergRichter
from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.effects import OTHER_STRENGTH
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import TYPES
from pystan_mm.events.likelihood.defaults import (
    MARK_SIGMA,
    MARK_SPREADS,
    QUIET_RATE_PRIOR,
    UNSCALED,
)
from pystan_mm.results.described import from_plain


def describe(title: str, structure: Structure, arguments: Mapping[str, Any]) -> str:
    """All that the model assumes."""
    facts, kernel = [], structure.kernel
    if not structure.is_exponential:
        facts.append(("kernel", f"{kernel!r}: {kernel._formula}"))
    for column, reference, name, _ in structure.productivity:
        facts.append(
            ("kernel times", f"exp({name} * ({column} - {reference:g}))".replace("- -", "+ "))
        )
    if types := structure.types:
        facts.append(("types", f"{types.column}: {list(types.labels) or 'those of the events'}"))
        if structure.excites:
            how = {"shared": "shared", "type": "by excited type", "pair": "by pair"}[types.decays]
            facts.append(("decays", how))
        if types.unlinked:
            facts.append(("unlinked", ", ".join(f"{i} -> {j}" for i, j in types.unlinked)))
    if structure.states > 1:
        if structure.excites:
            likelihood = "the variational bound" if structure.bound else "exact"
            which = "state 0 is Poisson, the rest self-excite"
            if structure.has_other_exciting:
                which = f"the self-exciting states are {list(structure.exciting)}"
            facts.append(("likelihood", f"{likelihood}; {which}"))
        if structure.stepwise:
            facts.append(("kernel", "stepwise: the excitation is constant between events"))
        facts.append(
            (
                "ordered by",
                "total rate"
                if types and structure.order == "rate"
                else structure.order or "nothing",
            )
        )
        if structure.forbidden:
            facts.append(("forbidden", ", ".join(f"{i} -> {j}" for i, j in structure.forbidden)))
        if "initial" not in structure.parameters:
            facts.append(("initial", "the stationary law"))
    if structure.death is not None:
        facts.append(("death", f"where the first mark is {structure.death!r}"))
    facts += [(mark.column or mark.prefix, repr(mark.family)) for mark in structure.marks]
    for target in ("rate", "switching"):
        if target in arguments:
            facts.append((f"{target} terms", repr(from_plain(arguments[target]))))
    if any("switch" in each.dims for each in structure.parameters.values()):
        switches = np.argwhere(structure.allowed)
        facts.append(("switches", ", ".join(f"{i} -> {j}" for i, j in switches)))
    assumed = {
        name: _assumption(structure, each)
        for name, each in structure.base.parameters.items()
        if not each.is_constant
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
    # The pairs that are unlinked are shown by their labels.
    is_open = structure.candidates[parameter.name].free
    each = [text for text, shown in zip(each, is_open, strict=True) if shown] or each
    if len(set(each)) == 1:
        return each[0]
    indices = np.argwhere(parameter.entries)[is_open].tolist()
    return "; ".join(f"{index} {text}" for index, text in zip(indices, each, strict=True))


def _default(structure: Structure, parameter: Parameter) -> str:
    """The default prior in words, before the data are known."""
    term = structure.term_of.get(parameter.name)
    if term and parameter.name == term.name:
        on_location = structure.parameters[term.target].support == "real"
        return term.part._default_prior + ", times the spread of all marks" * on_location
    if rule := parameter.default:
        pace = " * mean visit rate" if structure.visits else " * mean event rate"
        if term:
            pace = " / sqrt(its span)" if parameter.time_power < 1 else " / its span"
        pace = " / mean event rate" if parameter.time_power < 0 else pace
        median = f"{rule.multiple:g}{pace * bool(parameter.time_power)}".removeprefix("1 * ")
        median += " / number of types" * rule.per_type
        wider = bool(structure.productivity) and parameter.name == "excitation"
        return f"LogNormal(log({median}), {rule.sigma:g}{', or more for a far reference' * wider})"
    if any(parameter.name == each.name for each in structure.productivity):
        return "Normal(0, 1 / the spread of that mark)"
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
    if any(parameter.name == each.name for each in structure.productivity):
        return "1 / the spread of that mark"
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
    if not structure.has_plain_ratio:
        return lines
    if named := [name for name in OTHER_STRENGTH if name in pooling.choices]:
        lines.append(f"  {OTHER_STRENGTH[named[0]]} follows from {named[0]} and decay")
    elif "decay" in pooling.choices:
        held = next(name for name in OTHER_STRENGTH if name in structure.parameters)
        lines.append(f"  {held} has no effects, so {OTHER_STRENGTH[held]} moves with decay")
    return lines


def notes(structure: Structure, provenance: Mapping[str, Any]) -> list[str]:
    """What the events settled, which a summary needs and does not show."""
    categories = (pair for pair in structure.categories.items() if pair[0] != TYPES)
    found = [f"The last index of {prefix}_probs counts {labels}" for prefix, labels in categories]
    if structure.types and structure.excites:
        found.append("Of two types in an index, the first is excited by the second")
    for mark in (mark for mark in structure.marks if isinstance(mark.family, GutenbergRichter)):
        least, step, _ = structure.constants_of(mark)
        rounded = f"are rounded to {step:g}" if step else "are not rounded"
        found.append(f"The values of {mark.column or mark.prefix} begin at {least:g} and {rounded}")
    if term := structure.since_last:
        *ages, last = (f"{age:.3g}" for age in (0, *structure.candidates[term.knots_name].fixed))
        found.append(f"{term.name} is given at the ages {', '.join(ages)}, and is 0 from {last} on")
    if structure.productivity:
        found.append("The branching ratio is the mean over the observed marks")
    if span := provenance.get("branching_span"):
        found.append(
            "In some draws the kernel's integral has no end, so the branching ratio counts only "
            f"the ages up to {span:.6g}, the span that was observed"
        )
    return found
