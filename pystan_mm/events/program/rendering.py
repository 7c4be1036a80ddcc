"""Rendering a model's Stan program from the Jinja templates.

The matrices are multiplied in one of two forms, which read the same data and give the same
number. Compiled Stan pays for each scalar, so it gets the plain sequential recursion. The embedded
engine pays for each operation, so it gets vector operations over all the steps at once.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pystan_mm.core.errors import InputError
from pystan_mm.core.marks import Categorical
from pystan_mm.events.description.structure import Mark, Structure
from pystan_mm.events.program.terms import declarations_of, effect_context
from pystan_mm.stan.templates import environment

if TYPE_CHECKING:
    pass


def uses_substeps(structure: Structure) -> bool:
    """Whether an exact MMHP with constant baselines is integrated over substeps."""
    other_scheme = structure.bound or structure.stepwise or structure.varies
    return structure.excites and structure.states > 1 and not other_scheme


def uses_interpolation(structure: Structure) -> bool:
    return structure.states > 2 and not (
        structure.stepwise or structure.one_way or structure.varies
    )


def uses_eigenbasis(structure: Structure) -> bool:
    """Whether every event has the same matrix, and both of two states can be left."""
    differ = structure.excites or structure.marks or structure.varies
    return structure.states == 2 and not (differ or structure.one_way)


def render(structure: Structure, vectorised: bool, overrides: Path | None = None) -> str:
    """The self-contained program. A file in ``overrides`` replaces the template of its name."""
    context = template_context(structure, vectorised)
    return _fill(overrides, **context, parameters=declarations_of(structure))


def template_context(
    structure: Structure, vectorised: bool, grouped: bool = False
) -> dict[str, Any]:
    """The choices that the templates read, and the functions that they then need."""
    single, eigenbasis = structure.states == 1, uses_eigenbasis(structure) and not grouped
    context = {
        "grouped": grouped,
        "single": single,
        "varies": structure.varies,
        "states": structure.states,
        "any_states": structure.states > 2 and not vectorised,
        "fused": structure.states == 2
        and uses_substeps(structure)
        and not (vectorised or grouped or structure.one_way),
        "one_way": structure.one_way,
        "excites": structure.excites,
        "bound": structure.bound,
        "stepwise": structure.stepwise,
        "substeps": uses_substeps(structure),
        "interpolated": uses_interpolation(structure),
        "eigenbasis": eigenbasis,
        "runs": eigenbasis and vectorised,
        "vectorised": vectorised,
        "stationary": not single and "initial" not in structure.parameters,
        "from_ratio": "branching_ratio" in structure.parameters,
    }
    scalar_eigenbasis = eigenbasis and not vectorised
    shared_drift = not (structure.bound or structure.stepwise or structure.varies)
    effects = [effect_context(structure, effect) for effect in structure.effects]
    general_forward = "forward_pairwise" if vectorised else "forward_sequential"
    needed = {
        "chain": not single,
        "stationary": context["stationary"],
        "winding": any(
            p.support == "angle" and p.free.any() for p in structure.parameters.values()
        ),
        "groups": grouped,
        "opened": grouped and not single,
        "excitation_lanes" if vectorised else "excitation_sequential": structure.excites,
        "interpolation": context["interpolated"],
        "silence_two_states": structure.states == 2 and shared_drift,
        "leading_eigenvalue": structure.states > 2 and shared_drift,
        "silence_by_gap" if structure.one_way else "silence_interpolated": structure.states > 2
        and shared_drift,
        "bound_two_states" if structure.states == 2 else "bound": structure.bound,
        "held_two_states" if structure.states == 2 else "held_many_states": structure.stepwise,
        "substeps": context["substeps"],
        "eigenbasis": eigenbasis,
        "runs": context["runs"],
        "forward_two_states": scalar_eigenbasis,
        "forward_two_states_excited": context["fused"],
        "forward_in_logs" if structure.one_way else general_forward: not (
            single or scalar_eigenbasis or context["fused"]
        ),
        "curves": any(effect["law"] for effect in effects),
        "reverting": any(effect["law"] == "OrnsteinUhlenbeck" for effect in effects),
        "magnus": structure.varies and not single,
        "magnus_excited": structure.varies and structure.excites and not single,
        "exponentials_two_states" if structure.states == 2 else "exponentials": structure.varies
        and not single,
        "whole_steps": context["substeps"] or (structure.varies and not single),
        "viterbi": not single,
    }
    return context | {
        "title": _title(structure, "K" if context["any_states"] else str(structure.states)),
        "functions": [name for name, wanted in needed.items() if wanted],
        "effects": effects,
        "marks": [_mark_context(mark) for mark in structure.marks],
    }


def _fill(overrides: Path | None, **context: Any) -> str:
    import jinja2

    templates = environment()
    if overrides is None:
        return templates.get_template("program.stan.jinja").render(context)
    theirs, known = jinja2.FileSystemLoader(overrides), templates.list_templates()
    unknown = [
        n for n in theirs.list_templates() if n.endswith((".stan", ".jinja")) and n not in known
    ]
    if unknown or not set(theirs.list_templates()) & set(known):
        raise InputError(
            f"{overrides} holds {unknown[0] if unknown else 'no template'}, which overrides "
            f"nothing. Name each file as the template that it replaces: {', '.join(known)}."
        )
    loader = jinja2.ChoiceLoader([theirs, templates.loader or theirs])
    try:
        overlay = templates.overlay(loader=loader, cache_size=0)
        return overlay.get_template("program.stan.jinja").render(context)
    except jinja2.TemplateError as error:
        raise InputError(
            f"A template in {overrides} does not render: {error}. Correct it."
        ) from None


def _title(structure: Structure, states: str) -> str:
    kind = "marked " * bool(structure.marks) + ("Hawkes" if structure.excites else "Poisson")
    terms = " whose rates vary in time" * structure.varies
    if structure.states == 1:
        return f"A {kind} process{terms.replace('rates vary', 'rate varies')}"
    likelihood = " and a variational bound for its likelihood" * structure.bound
    kernel = " and stepwise decay" * structure.stepwise
    return f"A Markov-modulated {kind} process with {states} states{kernel}{likelihood}{terms}"


def _mark_context(mark: Mark) -> dict[str, Any]:
    family, categorical = type(mark.family), isinstance(mark.family, Categorical)
    # Stan has a function called mean, so an argument cannot be.
    arguments = [f"{name}_" if name == "mean" else name for name in family._supports]
    types = ("array[] int", "vector") if categorical else ("vector", "real")
    return {
        "name": mark.stan_name,
        "family": family.__name__,
        "categorical": categorical,
        "function": re.sub(r"\B([A-Z])", r"_\1", family.__name__).lower() + "_marks",
        "signature": ", ".join([f"{types[0]} y", *(f"{types[1]} {name}" for name in arguments)]),
        "expression": [line.strip() for line in family._stan.splitlines()],
        "parameters": [f"{mark.stan_name}_{name}" for name in family._supports],
    }
