"""Rendering a model's Stan program from the Jinja templates.

The matrices are multiplied in one of two forms, which read the same data and give the same
number. Compiled Stan pays for each scalar, so it gets the plain sequential recursion. The embedded
engine pays for each operation, so it gets vector operations over all the steps at once.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pystan_mm.core.marks import Categorical
from pystan_mm.events.description.marks import Mark
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.program.declarations import Declaration
from pystan_mm.events.program.grouped import Grouped
from pystan_mm.events.program.terms import CurveDeclaration
from pystan_mm.events.schemes import scheme_of
from pystan_mm.kernels.mixture import Mixture
from pystan_mm.stan.templates import environment


def declarations_of(structure: Structure) -> Sequence[Declaration | Grouped]:
    """The Stan side of each of a model's parameters."""
    plain = [
        CurveDeclaration(each, structure.term_of[name])
        if each.support == "curve"
        else Declaration(each)
        for name, each in structure.parameters.items()
    ]
    return [Grouped(each, structure) for each in plain] if structure.pooling else plain


def render(structure: Structure, vectorised: bool, overrides: Path | None = None) -> str:
    """The self-contained program. A file in ``overrides`` replaces the template of its name."""
    scheme, grouped, single = scheme_of(structure), bool(structure.pooling), structure.states == 1
    context, parameters = scheme.context(vectorised), structure.parameters.values()
    any_states = structure.states > 2 and not vectorised
    terms = {term.name: _term_context(structure, term) for term in structure.terms}
    stationary = not single and "initial" not in structure.parameters
    mixture = isinstance(structure.kernel, Mixture)
    sums = structure.excites and not mixture
    shared_by_all = {
        "computable": not single,
        "chain": not single,
        "stationary": stationary,
        "winding": any(each.support == "angle" and each.free.any() for each in parameters),
        "groups": grouped,
        "opened": grouped and not single,
        "excitation_lanes" if vectorised else "excitation_sequential": sums,
        "inherited": sums and not (structure.types or structure.binned),
        "totals": any(each.by_totals and each.free.any() for each in parameters),
        "mixture": mixture,
        "resolved": structure.since_last,
        "curves": any(term["law"] for term in terms.values()),
        "reverting": any(term["law"] == "OrnsteinUhlenbeck" for term in terms.values()),
    }
    decoding = ["whole_steps"] * context["substeps"] + ["viterbi"] * (not single)
    functions = [name for name, wanted in shared_by_all.items() if wanted]
    return _fill(
        overrides,
        **context,
        scheme=scheme.template,
        title=_title(structure, "K" if any_states else str(structure.states)),
        functions=[*functions, *scheme.functions(vectorised), *decoding],
        parameters=declarations_of(structure),
        terms=list(terms.values()),
        marks=[_mark_context(structure, mark) for mark in structure.marks],
        states=structure.states,
        any_states=any_states,
        single=single,
        stationary=stationary,
        one_way=structure.one_way,
        excites=structure.excites,
        kernel=_kernel_context(structure),
        productivity=[each.stan_name for each in structure.productivity],
        types=structure.types and structure.types.decays,
        varies=structure.varies,
        binned=structure.binned,
        visits=structure.visits,
        mortal=structure.death is not None,
        grouped=grouped,
        mice="switching_ratio" in structure.parameters,
        from_ratio="branching_ratio" in structure.parameters,
        vectorised=vectorised,
    )


def _fill(overrides: Path | None, **context: Any) -> str:
    if overrides is None:
        return environment().get_template("program.stan.jinja").render(context)
    from pystan_mm.stan.sandbox import render_with

    return render_with(overrides, "program.stan.jinja", context, (Declaration, Grouped))


def _title(structure: Structure, states: str) -> str:
    kind = "marked " * bool(structure.marks) + ("Hawkes" if structure.excites else "Poisson")
    terms = " whose rates vary in time" * structure.varies
    terms += ", for several event types" * bool(structure.types)
    terms += ", with death" * (structure.death is not None)
    terms += ", seen as counts in bins" * structure.binned
    terms += ", for many groups" * bool(structure.pooling)
    if not structure.is_exponential:
        terms = f", of the kernel {type(structure.kernel).__name__}{',' * structure.varies}{terms}"
    if structure.visits:
        return f"A hidden Markov chain with {states} states that is seen at visits{terms}"
    if structure.states == 1:
        return f"A {kind} process{terms.replace('rates vary', 'rate varies')}"
    likelihood = " and a variational bound for its likelihood" * structure.bound
    kernel = " and stepwise decay" * structure.stepwise
    return f"A Markov-modulated {kind} process with {states} states{kernel}{likelihood}{terms}"


def _kernel_context(structure: Structure) -> dict[str, Any]:
    kernel = structure.kernel
    return {
        "formula": kernel._formula,
        "components": bool(kernel._shape),
        "density": [line.strip() for line in getattr(kernel, "_stan", "").splitlines()],
        "parameters": [f"kernel_{name}" for name in kernel._parameters],
        "any_states": structure.has_other_exciting,
    }


def _term_context(structure: Structure, term: AppliedTerm) -> dict[str, Any]:
    return {
        "name": term.stan_name,
        "target": structure.candidates[term.target].stan_name.removeprefix("type_"),
        "by_state": term.by_state and structure.states > 1,
        "by_type": term.by_type,
        "by_age": term.by_age,
        "by_group": structure.parameters[term.name].predictor.by_group,
        "law": type(term.part).__name__ if term.roughness_names else None,
    }


def _mark_context(structure: Structure, mark: Mark) -> dict[str, Any]:
    family, categorical = type(mark.family), isinstance(mark.family, Categorical)
    # Stan has a function called mean, so an argument cannot be.
    arguments = [f"{name}_" if name == "mean" else name for name in family._supports]
    types = ["vector" if categorical or mark.terms else "real", *["real"] * len(arguments)]
    signature = [f"{kind} {name}" for kind, name in zip(types, arguments, strict=False)]
    expression = re.sub(r"{(.)}", r".\1" if mark.terms else r"\1", family._stan)
    function = re.sub(r"\B([A-Z])", r"_\1", family.__name__).lower() + "_marks"
    return {
        "name": mark.stan_name,
        "family": family.__name__,
        "categorical": categorical,
        "link": mark.terms and structure.parameters[mark.parameter_names[0]].link,
        "function": function + "_varying" * bool(mark.terms),
        "signature": ", ".join(["array[] int y" if categorical else "vector y", *signature]),
        "expression": [line.strip() for line in expression.splitlines()],
        "parameters": [f"{mark.stan_name}_{name}" for name in family._supports],
    }
