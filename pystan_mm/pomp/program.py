"""A composed model as a Stan program and its data.

Gaussian observations are integrated out by the Kalman filter. For the others the path is sampled
too, non-centred and from coarse to fine, so that a diagonal metric suits it. templates/pomp has
the mathematics.
"""

import itertools
from dataclasses import fields
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.core.errors import InputError
from pystan_mm.inference.modes import Mode
from pystan_mm.pomp.approximation import Laplace, moves_of
from pystan_mm.pomp.bisection import halving
from pystan_mm.pomp.description import part_title, title
from pystan_mm.pomp.funnels import Funnel, funnelled
from pystan_mm.pomp.kalman import paired_paths, transitions
from pystan_mm.pomp.space import Space, default_family
from pystan_mm.pomp.states import OrnsteinUhlenbeck
from pystan_mm.pomp.steps import Steps
from pystan_mm.pomp.structure import Parameter, Params, Structure
from pystan_mm.stan.data import Data
from pystan_mm.stan.templates import environment

# A state that keeps more of its prior's variance than this is best left non-centred.
_WORTH_GUIDING, _GUIDING_DRAWS = 0.97, 200
# The precision is measured at the mode, and too little of it makes larger volatilities diverge.
_CAUTION = 2


def stan_name(name: str) -> str:
    return name.replace(".", "_")


def check_has_program(structure: Structure) -> None:
    if structure.sdes:
        raise InputError(
            "An SDE is Python code, so this model has no Stan program. Fit it with method='pmmh', "
            "which is its default."
        )


def render(structure: Structure) -> str:
    check_has_program(structure)
    parameters, first = [], 1
    for parameter in structure.parameters.values():
        parameters.append(_declaration(parameter, first))
        first += parameter.size * (parameter.fixed is None)
    for location in funnelled(structure):
        declared = next(each for each in parameters if each["name"] == stan_name(location.name))
        declared |= {
            "form": "stretched",
            "role": location.role,
            "part": location.name.split(".")[0],
        }
        declared["data"] += [f"{declared['name']}_{word}" for word in Funnel._fields]
    parts = []
    for name, rows, part in zip(structure.names, structure.rows, structure.parts, strict=True):
        given = {role for role in part.roles if f"{name}.{role}" in structure.parameters}
        stationary_sd = f"{name}_volatility[1] / sqrt(2 * {name}_reversion[1])"
        parts.append(
            {
                "name": name,
                "title": f"{name}, {part_title(part)}",
                "size": part.size,
                "first": rows.start + 1,
                "last": rows.stop,
                "reverts": isinstance(part.state, OrnsteinUhlenbeck),
                "initial_mean": f"{name}_{'initial_' * ('initial_mean' in given)}mean",
                "initial_sd": f"{name}_initial_sd[1]" if "initial_sd" in given else stationary_sd,
            }
        )
    return (
        environment()
        .get_template("pomp/program.stan.jinja")
        .render(
            title=title(structure),
            family=structure.family,
            link=structure.observation.link,
            linear=structure.is_linear,
            size=structure.size,
            parts=parts,
            parameters=parameters,
        )
    )


def _declaration(parameter: Parameter, first: int) -> dict[str, Any]:
    name = stan_name(parameter.name)
    shared = {"name": name, "type": f"vector[{parameter.size}]"}
    if parameter.fixed is not None:
        return shared | {"form": "fixed", "data": [name]}
    family = type(parameter.prior) if parameter.prior else default_family(parameter)
    numbers = {each.name: f"{name}_prior_{each.name}" for each in fields(family)}
    form = "positive" if parameter.positive else "real"
    return shared | {
        "form": "bounded" if parameter.bounds[1] < np.inf else form,
        "free": f"unconstrained[{first}:{first + parameter.size - 1}]",
        "density": family._density.format(x=name, **numbers),
        "data": list(numbers.values()) if family._density else [],
    }


def program_data(space: Space, mode: Mode, laplace: Laplace) -> Data:
    """The data, with the sampler's coordinates set by the approximate posterior."""
    structure = space.structure
    data: Data = {
        "P": space.size,
        "centre": space.centre + space.spread * mode.position,
        "root": space.spread[:, None] * mode.root,
    }
    for name, parameter in structure.parameters.items():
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
    if structure.is_linear:
        return data | kalman_data(space.steps)
    return data | _path_data(laplace, space.params(mode.position))


def kalman_data(steps: Steps) -> Data:
    seen = steps.seen
    return {
        "N": int(seen.sum()),
        "gap": np.diff(steps.times[seen], prepend=steps.times[0]),
        "span": steps.span,
        "first": np.eye(1, seen.sum())[0],
        "y": steps.values[seen],
        "design": np.ascontiguousarray(steps.design[seen].T),
    }


def _path_data(laplace: Laplace, params: Params) -> Data:
    steps = laplace.steps
    if (largest := np.nanmax(steps.values)) >= 2**31:
        raise InputError(
            f"Stan's whole numbers end at 2^31, and a count is {largest:g}. Model the counts' "
            "logarithms with pomp.Gaussian, or use method='pmmh'."
        )
    times, firsts, nodes = np.unique(steps.times, return_index=True, return_inverse=True)
    order, left, right, ends = halving(len(times))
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
    if steps.structure.family == "Cox":
        data |= {"y": steps.values, "exposure": steps.exposure}
    known, kept = _known(laplace, data, params, firsts[order])
    count = 1 + int(np.flatnonzero(kept.min(axis=0) < _WORTH_GUIDING).max(initial=1))
    guess = np.ascontiguousarray(laplace.path[firsts[order[:count]]].T)
    return data | {"G": count, "guess": guess, "known": _CAUTION * known[:, :count]}


def _known(laplace: Laplace, data: Data, params: Params, rows: Integers) -> tuple[Floats, Floats]:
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
    starts = [where.start for where in steps.structure.rows]
    prior, posterior = np.add.reduceat(squares, starts, axis=2)
    moving = (s[:, starts] > 0) & (prior > 0)
    kept = np.clip(np.divide(posterior, prior, out=np.ones_like(prior), where=moving), 1e-16, 1)
    return ((1 / kept - 1) / np.where(moving, s[:, starts], 1) ** 2).T, kept.T


def _bridges(steps: Steps, data: Data, params: Params) -> tuple[Floats, Floats, Floats, Floats]:
    """Given its neighbours, a state is normal with mean a left + b right + base, and sd s."""
    laws, initial, _ = steps.structure.dynamics(params)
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


def built_path(steps: Steps, data: Data, params: Params, z: Floats) -> Floats:
    """The state at each step, as the program builds it from ``z``; far quicker than asking Stan."""
    structure, guided = steps.structure, slice(data["G"])
    a, b, base, s = _bridges(steps, data, params)
    known = np.repeat(data["known"], [part.size for part in structure.parts], axis=0).T
    kept = np.ones_like(s)
    kept[guided] = 1 / (1 + known * s[guided] ** 2)
    x = kept * base + s * np.sqrt(kept) * z.T
    x[guided] += (1 - kept[guided]) * data["guess"].T
    for some in itertools.starmap(slice, itertools.pairwise(data["ends"])):
        left, right = (x[data[side][some] - 1] for side in ("left", "right"))
        x[some] += kept[some] * (a[some] * left + b[some] * right)
    return np.asarray(x[data["in_time"] - 1][np.unique(steps.times, return_inverse=True)[1]])
