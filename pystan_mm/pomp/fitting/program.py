"""A composed model as a Stan program and its data.

Gaussian observations are integrated out by the Kalman filter. For the others the path is sampled
too, from coarse to fine, so that a diagonal metric suits it. Given its two neighbours, a state has
a normal prior with mean m and sd s. The program builds it from an unconstrained z as

    x = kept m + (1 - kept) guess + s sqrt(kept) z,    kept = 1 / (1 + known s^2)

where ``known`` is the precision that the data add, measured at the mode. The path is non-centred
where the data say little, and nearly centred where they say much. The posterior is unchanged.

``render`` writes the program from templates/pomp, ``program_data`` gives its data, and
``built_path`` repeats the formula in Python for the draws that a fit keeps.
"""

import itertools
from dataclasses import fields
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Integers, Params
from pystan_mm.inference.modes import Mode
from pystan_mm.pomp.fitting.laplace import Laplace, moves_of
from pystan_mm.pomp.fitting.space import Funnel, Space, is_funnelled
from pystan_mm.pomp.numerics.bisection import bisection
from pystan_mm.pomp.numerics.kalman import paired_paths, transitions
from pystan_mm.pomp.structure.composition import Composition, StaticParameter
from pystan_mm.pomp.structure.description import part_title, title
from pystan_mm.pomp.structure.priors import default_of
from pystan_mm.pomp.structure.states import OrnsteinUhlenbeck
from pystan_mm.pomp.structure.steps import FilterSteps
from pystan_mm.stan import Data, environment

# A state that keeps more of its prior's variance than this is best left non-centred.
_WORTH_GUIDING, _GUIDING_DRAWS = 0.97, 200
# The precision is measured at the mode, and too little of it makes larger volatilities diverge.
_CAUTION = 2


def stan_name(name: str) -> str:
    return name.replace(".", "_")


def check_has_program(composition: Composition) -> None:
    if composition.sdes:
        raise InputError(
            "An SDE is Python code, so this model has no Stan program. Fit it with method='pmmh', "
            "which is its default."
        )


def render(composition: Composition) -> str:
    check_has_program(composition)
    parameters, first = [], 1
    for parameter in composition.parameters.values():
        parameters.append(_declaration(composition, parameter, first))
        first += parameter.size * (parameter.fixed is None)
    parts = [_part(composition, index) for index in range(len(composition.parts))]
    template = environment().get_template("pomp/program.stan.jinja")
    return template.render(
        title=title(composition),
        family=composition.family,
        link=composition.observation.link,
        linear=composition.is_linear,
        size=composition.size,
        parts=parts,
        parameters=parameters,
    )


def _part(composition: Composition, index: int) -> dict[str, Any]:
    name, rows, part = composition.names[index], composition.rows[index], composition.parts[index]
    given = {role for role in part.roles if f"{name}.{role}" in composition.parameters}
    stationary_sd = f"{name}_volatility[1] / sqrt(2 * {name}_reversion[1])"
    return {
        "name": name,
        "title": f"{name}, {part_title(part)}",
        "size": part.size,
        "first": rows.start + 1,
        "last": rows.stop,
        "reverts": isinstance(part.state, OrnsteinUhlenbeck),
        "initial_mean": f"{name}_{'initial_' * ('initial_mean' in given)}mean",
        "initial_sd": f"{name}_initial_sd[1]" if "initial_sd" in given else stationary_sd,
    }


def _declaration(
    composition: Composition, parameter: StaticParameter, first: int
) -> dict[str, Any]:
    name = stan_name(parameter.name)
    shared = {"name": name, "type": f"vector[{parameter.size}]"}
    if parameter.fixed is not None:
        return shared | {"form": "fixed", "data": [name]}
    family = type(parameter.prior) if parameter.prior else default_of(composition, parameter).family
    numbers = {each.name: f"{name}_prior_{each.name}" for each in fields(family)}
    data = list(numbers.values()) if family._density else []
    form = "positive" if parameter.positive else "real"
    if is_funnelled(composition, parameter):
        form, data = "stretched", [*data, *(f"{name}_{word}" for word in Funnel._fields)]
    return shared | {
        "form": "bounded" if parameter.bounds[1] < np.inf else form,
        "role": parameter.role,
        "part": parameter.name.split(".")[0],
        "free": f"unconstrained[{first}:{first + parameter.size - 1}]",
        "density": family._density.format(x=name, **numbers),
        "data": data,
    }


def program_data(space: Space, mode: Mode, laplace: Laplace) -> Data:
    """The data, with the sampler's coordinates set by the approximate posterior."""
    composition = space.composition
    data: Data = {
        "P": space.size,
        "centre": space.centre + space.spread * mode.position,
        "root": space.spread[:, None] * mode.root,
    }
    for name, parameter in composition.parameters.items():
        if parameter.fixed is not None:
            data[stan_name(name)] = np.atleast_1d(parameter.fixed)
    for block in space.blocks:
        name, (low, high) = stan_name(block.parameter.name), block.parameter.bounds
        for field, numbers in block.prior._numbers().items() if block.prior._density else ():
            data[f"{name}_prior_{field}"] = np.full(block.parameter.size, numbers)
        if high < np.inf:
            data |= {f"{name}_lower": low, f"{name}_upper": high}
    for block, funnel in space.funnels:
        name = stan_name(block.parameter.name)
        data |= {f"{name}_{word}": numbers for word, numbers in funnel._asdict().items()}
    if composition.is_linear:
        return data | kalman_data(space.steps)
    return data | _path_data(laplace, space.params(mode.position))


def kalman_data(steps: FilterSteps) -> Data:
    seen = steps.seen
    return {
        "N": int(seen.sum()),
        "gap": np.diff(steps.times[seen], prepend=steps.times[0]),
        "span": steps.span,
        "first": np.eye(1, seen.sum())[0],
        "y": steps.values[seen],
        "design": np.ascontiguousarray(steps.design[seen].T),
        "prior_only": 0,
    }


def _path_data(laplace: Laplace, params: Params) -> Data:
    steps = laplace.steps
    if (largest := np.nanmax(steps.values)) >= 2**31:
        raise InputError(
            f"Stan's whole numbers end at 2^31, and a count is {largest:g}. Model the counts' "
            "logarithms with pomp.Gaussian, or use method='pmmh'."
        )
    times, firsts, nodes = np.unique(steps.times, return_index=True, return_inverse=True)
    order, left, right, ends = bisection(len(times))
    place, placed = np.argsort(order), times[order]
    data: Data = {
        "N": len(times),
        "R": len(ends),
        "ends": ends,
        "left": left + 1,
        "right": right + 1,
        "in_time": place + 1,
        "span": steps.span,
        "before": (placed - placed[left])[2:],
        "after": (placed[right] - placed)[2:],
        "design": np.ascontiguousarray(steps.design[firsts[order]].T),
        "M": int(steps.seen.sum()),
        "at": place[nodes[steps.seen]] + 1,
        "y": steps.values[steps.seen].astype(np.int64),
        "keep_path": 0,
    }
    if steps.composition.is_cox:
        data |= {"y": steps.values, "exposure": steps.exposure}
    known, kept = _added_precision(laplace, data, params, firsts[order])
    count = 1 + int(np.flatnonzero(kept.min(axis=0) < _WORTH_GUIDING).max(initial=1))
    guess = np.ascontiguousarray(laplace.path[firsts[order[:count]]].T)
    return data | {"G": count, "guess": guess, "known": _CAUTION * known[:, :count]}


def _added_precision(
    laplace: Laplace, data: Data, params: Params, rows: Integers
) -> tuple[Floats, Floats]:
    """By part, the precision that the data add to each bridge, and the share of its variance left.

    Draws from the approximate posterior are compared with the prior's draws that they came from,
    so the share is nearly exact where it is near 1.
    """
    steps, rng = laplace.steps, np.random.default_rng(0)
    a, b, _, s = _bridges(steps, data, params)
    moves = moves_of(steps, params) * np.array([1.0, 0.0, 1.0])[:, None, None]
    squares = np.zeros((2, *s.shape))
    for _ in range(_GUIDING_DRAWS):
        paths = paired_paths(moves, steps.design, 0 * laplace.precisions, laplace.precisions, rng)
        x = np.array(paths)[:, rows]
        squares += (x - a * x[:, data["left"] - 1] - b * x[:, data["right"] - 1]) ** 2
    starts = [where.start for where in steps.composition.rows]
    prior, posterior = np.add.reduceat(squares, starts, axis=2)
    moving = (s[:, starts] > 0) & (prior > 0)
    kept = np.clip(np.divide(posterior, prior, out=np.ones_like(prior), where=moving), 1e-16, 1)
    return ((1 / kept - 1) / np.where(moving, s[:, starts], 1) ** 2).T, kept.T


def _bridges(
    steps: FilterSteps, data: Data, params: Params
) -> tuple[Floats, Floats, Floats, Floats]:
    """Given its neighbours, a state is normal with mean a left + b right + base, and sd s."""
    laws, initial, _ = steps.composition.dynamics(params)
    # Without noise, a unit volatility still gives the bridge's weights.
    unit = np.column_stack([laws[:, :2], np.ones(len(laws))])
    before, after = (
        transitions(unit, initial, np.append([0, data["span"]], data[side]))
        for side in ("before", "after")
    )
    whole = after[2] + after[0] ** 2 * before[2]
    whole[:2] = 1
    b = after[0] * before[2] / whole
    b[:2] = 0
    rest = after[2] / whole
    rest[:2] = 1
    a, base, s = before[0] * rest, before[1] * rest - b * after[1], np.sqrt(before[2] * rest)
    s[1:] *= laws[:, 2]
    return a, b, base, s


def built_path(steps: FilterSteps, data: Data, params: Params, z: Floats) -> Floats:
    """The state at each step, as the program builds it from ``z``; far quicker than asking Stan."""
    composition, guided = steps.composition, slice(data["G"])
    a, b, base, s = _bridges(steps, data, params)
    known = np.repeat(data["known"], [part.size for part in composition.parts], axis=0).T
    kept = np.ones_like(s)
    kept[guided] = 1 / (1 + known * s[guided] ** 2)
    x = kept * base + s * np.sqrt(kept) * z.T
    x[guided] += (1 - kept[guided]) * data["guess"].T
    for some in itertools.starmap(slice, itertools.pairwise(data["ends"])):
        left, right = (x[data[side][some] - 1] for side in ("left", "right"))
        x[some] += kept[some] * (a[some] * left + b[some] * right)
    return np.asarray(x[data["in_time"] - 1][np.unique(steps.times, return_inverse=True)[1]])
