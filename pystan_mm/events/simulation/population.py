"""Drawing groups from their populations, and random curves from their laws.

On the scale of a parameter's link, a group lies at the population's median, plus the effects of its
covariates, plus the spread times a standard normal.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.description.values import with_derived
from pystan_mm.terms.curves import Curve
from pystan_mm.terms.shapes import Splines


def from_populations(
    structure: Structure,
    draws: Params,
    rng: np.random.Generator | None,
    covariates: Mapping[str, Any] | None = None,
) -> Params:
    """One group's value of each parameter whose median is among the draws, but for random curves.

    Without ``rng`` the group has no deviation. ``covariates`` are centred, and broadcast against
    the draws' leading axes; without them the group is at their means.
    """
    params = {}
    for name, parameter in structure.parameters.items():
        if (median := draws.get(f"{name}_median")) is None or parameter.support == "curve":
            continue
        flat = median[..., parameter.entries]
        shift = np.zeros(flat.shape)
        if rng and parameter.predictor.spread:
            spread = draws[f"{name}_spread"][..., parameter.entries]
            shift += spread * rng.standard_normal(flat.shape)
        for sign, effect in parameter.predictor.effects if covariates else ():
            place = quantities(structure)[effect.parameter.name].labels.index(effect.covariate)
            sizes = draws[effect.parameter.name][..., parameter.entries][..., place, :]
            shift += sign * sizes * np.asarray((covariates or {})[effect.covariate])[..., None]
        shift *= parameter.free
        if parameter.support == "simplex":
            params[name] = parameter.shifted(median, shift.reshape(median.shape))
        else:
            params[name] = parameter.assemble(parameter.shifted(flat, shift))
    return params


def unseen_group(structure: Structure, draws: Params, rng: np.random.Generator | None) -> Params:
    """A new group for each draw, with the covariates of a random one of the groups.

    Without ``rng`` it is the group at the medians. What is separate has no population, so it is
    left out with all that follows from it.
    """
    known, covariates = quantities(structure), None
    if rng and structure.groups and structure.effects:
        chosen = rng.integers(len(structure.groups), size=next(iter(draws.values())).shape[:2])
        covariates = {name: x[chosen] for name, x in structure.centred_covariates.items()}
    params = {n: v for n, v in draws.items() if n in structure.parameters and not known[n].by_group}
    params |= from_populations(structure, draws, rng, covariates)
    return with_derived(structure, params) | params


def with_groups(structure: Structure, params: Params, rng: np.random.Generator) -> Params:
    """One set of values, with every group drawn from each population that it gives."""
    count, known = len(structure.groups), quantities(structure)
    populations = {
        name: np.broadcast_to(values, (count, *values.shape))
        for name, values in params.items()
        if known[name].of_population
    }
    return from_populations(structure, populations, rng, structure.centred_covariates) | params


def with_curves(structure: Structure, params: Params, rng: np.random.Generator) -> Params:
    """The values, with a draw of each random curve that they lack."""
    drawn, count = {}, len(structure.groups)
    for term in (
        term for term in structure.terms if term.roughness_names and term.name not in params
    ):
        name, predictor = term.name, structure.parameters[term.name].predictor
        laws = np.transpose([np.resize(params[n], max(count, 1)) for n in term.roughness_names])
        if predictor.pooling != "separate":
            median = params.get(f"{name}_median")
            drawn[name] = _curve(structure, term, laws[0], rng) if median is None else median
        if predictor.pooling != "shared":
            own = np.array([_curve(structure, term, law, rng) for law in laws])
            drawn[name] = drawn[name] + params[f"{name}_spread"] * own if predictor.spread else own
    return params | drawn


def _curve(
    structure: Structure, term: AppliedTerm, law: Floats, rng: np.random.Generator
) -> Floats:
    part, shape = term.part, structure.shape_of(term.name)
    assert isinstance(part, Curve) and isinstance(shape, Splines)
    entries = structure.parameters[term.name].entries
    rows = [part._draw(shape.spacing, rng, *law) for _ in range(entries.size // part._size)]
    return np.reshape(rows, entries.shape)
