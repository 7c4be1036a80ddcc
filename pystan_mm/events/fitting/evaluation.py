"""The log-likelihood at given parameters, from the Stan program on either engine."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.events.description.pooling import Pooling
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.fitting.accuracy import largest, refined
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.chain import switches_of
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.stan.engines import load


def program_through(likelihood: Likelihood, params: Params) -> Program:
    """The model's program, changed as little as lets its ``parameters`` block take ``params``.

    Values that no sampler can reach, such as zeros or unordered rates, become fixed data.
    """
    given = likelihood.structure
    forbidden: tuple[Any, ...] = ()
    if any("switch" in each.dims for each in given.parameters.values()):
        forbidden = given.forbidden
    elif "generator" in params and params["generator"].any():
        absent = ~switches_of(params["generator"]) & ~np.eye(given.states, dtype=bool)
        forbidden = tuple(map(tuple, np.argwhere(absent).tolist()))
    initial = params.get("initial", np.array(0.0))
    structure = replace(
        given.base,
        forbidden=forbidden,
        estimates_initial=np.ndim(initial) == 2,
        priors={},
        fixed={"initial": initial} if np.ndim(initial) == 1 else {},
        order=None if given.pooling else given.order,
        orders_decays=False,
    )

    def program_of(base: Structure) -> Program:
        free = {name: each for name, each in base.parameters.items() if not each.is_fixed}
        own = (name for name, each in free.items() if params[name].ndim > len(each.dims))
        modes = dict.fromkeys(free, "shared") | dict.fromkeys(own, "separate")
        pooling = given.pooling and Pooling(modes)
        return Program(likelihood.under(replace(base, pooling=pooling, groups=given.groups)))

    program, unreachable = program_of(structure), {}
    point = program.point(params)
    for each in program.declarations:
        if any(np.isnan(point[variable.name]).any() for variable in each.variables):
            name = each.parameter.name
            rows = params[name].reshape(-1, *each.parameter.shape)
            # Of values that differ by group, the entries that all the groups have alike are held.
            unreachable[name] = np.where((rows == rows[0]).all(axis=0), rows[0], np.nan)
    if len(unreachable) == len(point) and not any(np.isnan(v).any() for v in unreachable.values()):
        raise InputError("Stan cannot run with every parameter at 0. Leave out engine.")
    program = program_of(replace(structure, fixed={**structure.fixed, **unreachable}))
    if any(np.isnan(values).any() for values in program.point(params).values()):
        raise InputError("Stan cannot run with a value at 0 in some groups only. Leave out engine.")
    return program


def stan_log_likelihood(likelihood: Likelihood, params: Params, engine: str) -> float:
    """The program's log density with the likelihood, less that without it."""
    check_size(likelihood)
    structure, defaults = likelihood.structure, Defaults(likelihood)
    names = (name for term in structure.terms for name in term.roughness_names)
    params = {n: np.array([defaults.median(structure.parameters[n])]) for n in names} | params
    program = program_through(likelihood, params)
    density = LogDensity(program)
    position = density.position(params)
    if likelihood.log_likelihood(params) == -np.inf:
        return density.log_likelihood(position)[0]
    goal = program.scheme.tolerance(len(likelihood.timeline.gap))
    density, error = refined(density, position[None], largest, goal)
    if error > 10 * goal:
        warnings.warn(
            f"The Stan program's log-likelihood is off by {error:.2g} at these parameters, which "
            "are too extreme for it. Leave out engine for the exact value.",
            FitWarning,
            stacklevel=3,
        )
    if engine == "embedded":
        return density.log_likelihood(position)[0]
    code, points = program.code(vectorised=False), [program.point(params)]
    both, prior = (
        load(engine, code, data).evaluate(points).statistics["lp"].item()
        for data in (density.data, program.prior_data())
    )
    return float(both - prior)
