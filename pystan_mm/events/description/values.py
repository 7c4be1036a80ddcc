"""Parameter values: checking those that users give, and deriving the rest from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError, described
from pystan_mm.core.labels import places, plain_label
from pystan_mm.core.marks import Categorical
from pystan_mm.core.parameters import Parameter, rounding_of
from pystan_mm.data.caller import warn_of_data
from pystan_mm.events.description.excitation import (
    branching_ratio,
    branching_span,
    seismic_sources,
    seismic_values,
)
from pystan_mm.events.description.quantities import DERIVED, derived_names, of_group, quantities
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import TYPES, spectral_radius
from pystan_mm.events.numerics.chain import has_one_stationary_law, stationary_law, switches_of
from pystan_mm.terms.since_last import checked_knots


def category_counts(structure: Structure, given: Any) -> dict[str, int]:
    """How many categories ``given`` implies for each Categorical mark that lists none.

    The types count as one such mark.
    """
    if not isinstance(given, Mapping):
        raise InputError(
            f"params must be a dict from parameter name to value, not {described(given)}. It comes "
            "after the events. Of an estimate, give its .params; a fit has its own verbs, such as "
            "predictive, states and forecast."
        )
    given = {**structure.fixed, **given}
    counts = {}
    if structure.types and not structure.types.labels:
        rate = given.get("rate", given.get("rate_median"))
        rate = list(rate.values()) if isinstance(rate, Mapping) else rate
        if not (shape := np.array(rate, dtype=object).shape):
            raise InputError("params needs 'rate', as a table of states by types.")
        counts[TYPES] = shape[-1]
    for mark in structure.marks:
        if mark.family == Categorical():
            name = mark.parameter_names[0]
            probs = given.get(name, given.get(f"{name}_median"))
            probs = list(probs.values()) if isinstance(probs, Mapping) else probs
            if len(shape := np.array(probs, dtype=object).shape) < 2:
                raise InputError(f"params needs {name!r}, with a row of probabilities a state.")
            counts[mark.prefix] = shape[-1]
    return counts


def with_given_constants(structure: Structure, given: Mapping[str, Any]) -> Structure:
    """The model with those of its open constants that ``given`` holds."""
    if (term := structure.since_last) and term.knots_name in given:
        checked_knots(given[term.knots_name], f"params[{term.knots_name!r}]")
    return structure.with_constants(given)


def settled_by_params(structure: Structure, given: Mapping[str, Any]) -> Structure:
    """The model where there are no events to settle its categories and its constants.

    Magnitudes that excite then begin at their reference, and are neither rounded nor limited.
    """
    counts = category_counts(structure, given)
    structure = structure.with_categories({k: range(n) for k, n in counts.items()})
    structure = with_given_constants(structure, given)
    references = {each.column: each.reference for each in structure.productivity}
    for mark in (mark for mark in structure.marks if mark.family._constants):
        first = structure.constants.get(f"{mark.prefix}_{mark.family._constants[0]}")
        if (value := references.get(mark.column or "") if first is None else first) is not None:
            rough = mark.family._estimate(np.ravel(value)[:1].astype(float))
            structure = structure.with_constants(
                dict(zip(mark.parameter_names, rough, strict=True))
            )
            mark.family._check(np.empty(0), mark.prefix, *structure.constants_of(mark))
    for name in structure.unsettled:
        raise InputError(
            f"There are no events to find {name} from. Add it to params, or give it as an argument "
            "of its family or its term."
        )
    return structure


def checked_params(
    structure: Structure, given: Mapping[str, Any], draws_curves: bool = False
) -> Params:
    """Arrays of the right shapes for every parameter, with fixed values filled in.

    ``initial`` is optional, and derived quantities are ignored, so a posterior draw is valid. A
    random curve that is given needs no roughness; with ``draws_curves``, the reverse holds too.
    """
    if structure.pooling:
        return _checked_by_group(structure, given, draws_curves)
    expected = dict(structure.parameters)
    if structure.states > 1:
        expected.setdefault("initial", structure.candidates["initial"])
    if structure.has_plain_ratio:
        strength = "branching_ratio" if "branching_ratio" in expected else "excitation"
        other = "excitation" if strength == "branching_ratio" else "branching_ratio"
        if "excitation" in given or (strength not in given and strength not in structure.fixed):
            chosen = "excitation" if "excitation" in given or other not in given else other
            if chosen != strength:
                del expected[strength]
                expected[chosen] = structure.candidates[chosen]
    for name in given:
        if name not in expected and name not in derived_names(structure):
            raise InputError(
                f"params has {name!r}, which is no parameter of this model. "
                f"The valid names are: {', '.join(expected)}."
            )
    optional = {"initial"}
    for term in structure.terms:
        if term.name in given:
            optional |= set(term.roughness_names)
        elif term.roughness_names:
            optional |= {term.name} if draws_curves else set(term.roughness_names)
    params = {
        name: _checked(parameter, given)
        for name, parameter in expected.items()
        if name not in optional or name in given or name in structure.fixed
    }
    if "initial" not in params and not has_one_stationary_law(
        params.get("generator", np.zeros((1, 1))) > 0
    ):
        raise InputError(
            "This generator has no single stationary law to start from. Add 'initial' to params."
        )
    params = with_strengths(structure, params)
    if structure.is_seismic:
        _warn_of_seismic(structure, given, params)
    for name in structure.fixed.keys() - expected.keys():
        _check_held(structure.parameters[name], params[name], "What params implies")
    return params


def _warn_of_seismic(structure: Structure, given: Mapping[str, Any], params: Params) -> None:
    """The seismologists' names are derived, so changing one of them alone changes nothing."""
    for name, implied in seismic_values(structure.productivity, params).items():
        if name in given:
            sources = seismic_sources(structure.productivity)[name]
            values = structure.candidates[sources[0]].as_array(given[name], f"params[{name!r}]")
            if not np.allclose(values, implied, 0.1 if name == "K" else 0.002, rounding_of(values)):
                warn_of_data(
                    f"params[{name!r}] is not used, and differs from what follows from "
                    f"{' and '.join(sources)}: {implied.round(6).tolist()}. Change that instead, "
                    f"and leave {name} out."
                )


def _checked_by_group(structure: Structure, given: Mapping[str, Any], draws_curves: bool) -> Params:
    """A value in the shape of one group's holds for all. Otherwise each group has its own."""
    known, groups = quantities(structure), structure.groups
    ignored = set(DERIVED) - ({"branching_ratio"} if structure.has_plain_ratio else set())
    rows: dict[str, Any] = {}
    for name, value in given.items():
        if name in known and (known[name].of_population or name in ignored):
            continue
        shape, cells = (
            known[name].stem.shape if name in known else (),
            np.array(value, dtype=object),
        )
        if isinstance(value, Mapping):
            found = places(groups, list(map(plain_label, value)))
            for absent in (label for label, row in zip(groups, found, strict=True) if row < 0):
                raise InputError(f"params[{name!r}] has no value for the group {absent!r}. Add it.")
            rows[name] = [list(value.values())[row] for row in found]
        elif name in known and (cells.ndim > len(shape) or cells.size > np.prod(shape) == 1):
            if len(cells) != len(groups):
                raise InputError(
                    f"params[{name!r}] has values for {len(cells)} groups, and there are "
                    f"{len(groups)}. Give one of shape {shape} for all the groups, or one for each."
                )
            rows[name] = cells.tolist()
        else:
            rows[name] = [value] * len(groups)
    rows = with_switching(rows)
    if "switching_ratio" in known:
        rows.pop("switching_ratio", None)
    each = [
        checked_params(structure.base, {k: v[row] for k, v in rows.items()}, draws_curves)
        for row in range(len(groups))
    ]
    params = {}
    for name in each[0]:
        values = np.array([own[name] for own in each])
        differ = not np.allclose(values, values[0], 1e-9, 0)
        if differ and name in structure.parameters and not known[name].by_group:
            raise InputError(
                f"In params, {name} differs by group, but this model shares it. Give one value, "
                "or pool it in another way."
            )
        params[name] = values if differ or known[name].by_group else values[0]
    return params


def checked_populations(structure: Structure, given: Mapping[str, Any]) -> Params:
    """The medians, spreads and effects of each parameter whose groups are left to chance."""
    known, found = quantities(structure), {}
    for name, parameter in structure.parameters.items():
        median, spread = f"{name}_median", parameter.predictor.spread
        if name in given and np.size(np.array(given[name], object)) > parameter.entries.size:
            continue
        if (
            name in given
            and spread
            and spread.name in given
            and not isinstance(given[name], Mapping)
        ):
            raise InputError(
                f"params has {spread.name}, and one {name} for all the groups. To draw the groups "
                f"around that value, call it {median}."
            )
        if median in given and parameter.predictor.has_median:
            found[median] = _checked(replace(parameter, name=median), given)
        elif parameter.support != "curve" or name in given:
            continue
        effects = (effect.parameter.name for _, effect in parameter.predictor.effects)
        for needed in [*([spread.name] if spread else []), *effects]:
            shape = (1,) if parameter.support == "curve" else parameter.shape
            shape = (len(labels), *shape) if (labels := known[needed].labels) else shape
            try:
                values = np.array(given[needed], dtype=float)
                found[needed] = (
                    np.broadcast_to(values, shape) if values.size == 1 else values.reshape(shape)
                )
            except (KeyError, TypeError, ValueError):
                found[needed] = np.array(np.nan)
            if not np.isfinite(found[needed]).all() or not (labels or (found[needed] >= 0).all()):
                raise InputError(
                    f"To draw the groups' {name}, params needs {needed!r}: one number, or values "
                    f"of shape {shape}{', none of them negative' * (not labels)}."
                )
    return found


def _checked(parameter: Parameter, given: Mapping[str, Any]) -> Floats:
    name, role = parameter.name, f"params[{parameter.name!r}]"
    if name not in given:
        if parameter.free.any():
            raise InputError(f"params lacks {name!r}. Give it values of shape {parameter.shape}.")
        return parameter.assemble(parameter.fixed)
    flat = parameter.checked_entries(parameter.as_array(given[name], role), role)
    if np.isnan(flat[parameter.free]).any():
        raise InputError(f"{role} has a missing value: {given[name]!r}. Give every entry a number.")
    _check_held(parameter, flat, role)
    return parameter.assemble(np.where(parameter.free, flat, parameter.fixed))


def _check_held(parameter: Parameter, flat: Floats, role: str) -> None:
    held = ~parameter.free & ~np.isnan(flat)
    if not np.allclose(flat[held], parameter.fixed[held], 0.02, rounding_of(flat[held])):
        raise InputError(
            f"{role} differs from the value that the model fixes for {parameter.name}. Leave it "
            "out of params, or use a model that does not fix it."
        )


def with_strengths(structure: Structure, params: Params) -> Params:
    """Add whichever of ``excitation`` and ``branching_ratio`` follows from the other and decay."""
    if not (structure.has_plain_ratio and "decay" in params):
        return params
    decay = structure.types.by_pair(params["decay"]) if structure.types else params["decay"]
    if "excitation" in params:
        return params | {"branching_ratio": params["excitation"] / decay}
    if "branching_ratio" in params:
        return params | {"excitation": params["branching_ratio"] * decay}
    return params


def with_switching(params: Params) -> Params:
    """Add the mice's generator: each state is left at a fraction of its event rate."""
    if "switching_ratio" not in params or "generator" in params:
        return params
    leaving = np.multiply(params["switching_ratio"], params.get("rate", np.nan))
    return params | {"generator": leaving[..., None] * (1 - 2 * np.eye(2))}


def with_derived(structure: Structure, params: Params) -> Params:
    """Add the derived quantities, for one set of values or for draws along leading axes."""
    params = with_strengths(structure, params)
    kernel, productivity = structure.kernel, structure.productivity
    needed = {"excitation", *kernel._parameters, *(each.name for each in productivity)}
    if not structure.has_plain_ratio and needed <= params.keys():
        ratio = branching_ratio(kernel, productivity, structure.types, params, structure.observed)
        params = params | {"branching_ratio": ratio}
    if structure.types and "branching_ratio" in params:
        params = params | {"spectral_radius": spectral_radius(params["branching_ratio"])}
    if structure.is_seismic:
        params = params | seismic_values(productivity, params)
    if "generator" in params:
        generator = params["generator"]
        leaving = np.abs(generator.diagonal(axis1=-2, axis2=-1)) + params.get("death_rate", 0)
        with np.errstate(divide="ignore"):
            params = params | {"dwell_time": 1 / leaving}
        if structure.death is None and has_one_stationary_law(switches_of(generator)):
            params["stationary"] = stationary_law(generator)
    return in_display_order(structure, params)


def branching_facts(structure: Structure, posterior: Params) -> dict[str, Any]:
    """For the provenance: the age up to which the branching ratio counts, where that is finite."""
    if not structure.observed:
        return {}
    groups = (of_group(structure, posterior, row, 2) for row in range(len(structure.groups) or 1))
    kernel, types = structure.kernel, structure.types
    span = min(branching_span(kernel, types, own, structure.observed) for own in groups)
    return {"branching_span": span if span < np.inf else None}


def in_display_order(structure: Structure, params: Params) -> Params:
    """The dynamics first, then the marks and the terms, then what is derived."""
    first, last = (
        ["rate", "generator", "death_rate", "initial", "excitation", "decay"],
        derived_names(structure),
    )
    marks = [name for name in params if name not in first + last]
    return {name: params[name] for name in (*first, *marks, *last) if name in params}
