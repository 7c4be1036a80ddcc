"""The log-likelihood at given parameters, from the Stan program on either engine."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.events.fitting.accuracy import largest, refined
from pystan_mm.events.likelihood.defaults import typical_roughness
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.events.schemes.grid import integrates
from pystan_mm.stan.engines import load


def program_through(likelihood: Likelihood, params: Params) -> Program:
    """The model's program, changed as little as lets its ``parameters`` block take ``params``.

    Values that no sampler can reach, such as zeros or unordered rates, become fixed data.
    """
    forbidden: tuple[Any, ...] = ()
    if any("switch" in each.dims for each in likelihood.structure.parameters.values()):
        forbidden = likelihood.structure.forbidden
    elif "generator" in params and params["generator"].any():
        absent = (params["generator"] == 0) & ~np.eye(len(params["rate"]), dtype=bool)
        forbidden = tuple(map(tuple, np.argwhere(absent).tolist()))
    structure = replace(
        likelihood.structure,
        forbidden=forbidden,
        estimates_initial=False,
        priors={},
        fixed={"initial": params["initial"]} if "initial" in params else {},
    )
    program = Program(replace(likelihood, structure=structure))
    point = program.point(params)
    unreachable = {
        each.parameter.name: params[each.parameter.name]
        for each in program.declarations
        if np.isnan(point.get(each.sampled, 0)).any()
    }
    if len(unreachable) == len(point):
        raise InputError("Stan cannot run with every parameter at 0. Leave out engine.")
    structure = replace(structure, fixed={**structure.fixed, **unreachable})
    return Program(replace(likelihood, structure=structure))


def stan_log_likelihood(likelihood: Likelihood, params: Params, engine: str) -> float:
    """The program's log density with the likelihood, less that without it."""
    check_size(likelihood.structure, likelihood.timeline)
    structure = likelihood.structure
    names = (name for effect in structure.effects for name in effect.roughness_names)
    params = {name: np.array([typical_roughness(structure, name)]) for name in names} | params
    program = program_through(likelihood, params)
    surface = Surface(program)
    position = surface.position(params)
    if likelihood.log_likelihood(params) == -np.inf:
        return surface.log_likelihood(position)[0]
    steps = len(likelihood.timeline.gap)
    goal = max(1e-5, 1e-7 * steps) if integrates(structure) else 1e-7 + 1e-11 * steps
    goal = 1e-9 + 1e-13 * steps if structure.varies and structure.states == 1 else goal
    surface, error = refined(surface, position[None], largest, goal)
    if error > 10 * goal:
        warnings.warn(
            f"The Stan program's log-likelihood is off by {error:.2g} at these parameters, which "
            "are too extreme for it. Leave out engine for the exact value.",
            FitWarning,
            stacklevel=3,
        )
    if engine == "embedded":
        return surface.log_likelihood(position)[0]
    code, points = program.code(vectorised=False), [program.point(params)]
    both, prior = (
        load(engine, code, data).evaluate(points).statistics["lp"].item()
        for data in (surface.data, program.prior_data())
    )
    return float(both - prior)
