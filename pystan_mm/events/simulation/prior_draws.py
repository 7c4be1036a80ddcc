"""Independent draws from the prior that the Stan program states.

That prior is the product of the entries' densities, cut to each parameter's range and to the order
of the states. The cut changes the margins: of two ordered rates with one prior, the first is the
smaller of two draws.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Flat, Prior, StudentT
from pystan_mm.events.description.values import with_strengths, with_switching
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.simulation.population import with_curves, with_groups

# The quantiles of each prior, out to 1e-13, on which ordered entries are integrated.
_LEVELS = 1 / (1 + np.exp(-np.linspace(-30, 30, 12_001)))
_LEAST_ORDERED_MASS = 1e-10
_MOST_REJECTIONS = 200


def prior_draws(
    likelihood: Likelihood, count: int, rng: np.random.Generator, given: Sequence[Params] = ()
) -> list[Params]:
    """``given`` holds, for each draw, values that are known and so not drawn."""
    structure, defaults, stacked = likelihood.structure, Defaults(likelihood), {}
    for name, parameter in structure.parameters.items():
        predictor = parameter.predictor
        if given and predictor.pooling != "separate":
            continue
        if spread := predictor.spread:
            values = _entries(spread, defaults.of_spread(parameter), count, rng)
            stacked[spread.name] = (
                values if parameter.support == "curve" else parameter.placed(values)
            )
        if parameter.support == "curve":
            continue
        if predictor.pooling == "separate":
            own = [
                _entries(parameter, priors, count, rng) for priors in defaults.by_group(parameter)
            ]
            stacked[name] = np.stack(own, axis=1)
        else:
            values = _entries(parameter, defaults.of(parameter), count, rng)
            stacked[name + "_median" * predictor.has_median] = values
    for name in dict.fromkeys(effect.parameter.name for effect in structure.effects):
        effects = (effect for effect in structure.effects if effect.parameter.name == name)
        own = [_entries(each.parameter, defaults.of_effect(each), count, rng) for each in effects]
        stacked[name] = np.stack(own, axis=1)
    draws = (
        {name: values[k] for name, values in stacked.items()} | (given[k] if given else {})
        for k in range(count)
    )
    complete = (
        with_switching(with_strengths(structure, with_groups(structure, each, rng)))
        for each in draws
    )
    return [with_curves(structure, each, rng) for each in complete]


def _entries(
    parameter: Parameter, priors: list[Prior], count: int, rng: np.random.Generator
) -> Floats:
    flat = np.tile(parameter.fixed, (count, 1))
    if parameter.free.any():
        flat[:, parameter.free] = _free_entries(parameter, priors, count, rng)
    return parameter.assemble(flat)


def _free_entries(
    parameter: Parameter, priors: list[Prior], count: int, rng: np.random.Generator
) -> Floats:
    if parameter.support == "simplex":
        table = np.broadcast_to(priors[0]._numbers()["concentration"], parameter.shape)
        return np.hstack([rng.dirichlet(row, count) for row in np.atleast_2d(table)])
    bounds = (-np.pi, np.pi) if parameter.support == "angle" else parameter.bounds
    _check_proper(parameter, priors, bounds)
    if parameter.by_totals:
        return _by_totals(parameter, priors, count, rng)
    values, runs = np.empty((count, len(priors))), parameter.runs
    for run in runs:
        values[:, run] = _ordered(parameter.name, [priors[k] for k in run], bounds, count, rng)
    for entry in np.setdiff1d(range(len(priors)), np.concatenate([[], *runs])):
        values[:, entry] = priors[entry]._quantile(rng.random(count), *bounds)
    return values


def _by_totals(
    parameter: Parameter, priors: list[Prior], count: int, rng: np.random.Generator
) -> Floats:
    """Rows whose sums increase: sorted if all have the same priors, and otherwise by rejection."""
    rows, kept = parameter.free_rows, np.empty((0, len(priors)))
    own = [tuple(priors[k] for k in np.flatnonzero(rows == row)) for row in range(rows[-1] + 1)]
    for _ in range(_MOST_REJECTIONS):
        values = _free_entries(replace(parameter, ordered=False), priors, max(count, 1000), rng)
        totals = values @ np.eye(len(own))[rows]
        if len(set(own)) == 1:
            order = totals.argsort(axis=1)[:count, :, None]
            by_row = values[:count].reshape(count, len(own), -1)
            return np.take_along_axis(by_row, order, axis=1).reshape(count, -1)
        if len(kept := np.vstack([kept, values[(np.diff(totals) > 0).all(axis=1)]])) >= count:
            return kept[:count]
    raise _out_of_order(parameter.name)


def _out_of_order(name: str) -> InputError:
    return InputError(
        f"The priors of {name} all but rule out its increasing order. List them from the lowest "
        "state to the highest, or set order to another parameter or to None."
    )


def _check_proper(parameter: Parameter, priors: list[Prior], bounds: tuple[float, float]) -> None:
    """A flat entry needs a bound on each side: its range, or a prior with a light enough tail."""
    for bound, inwards in zip(bounds, (priors, priors[::-1]), strict=True):
        growth = 0.0
        for prior in inwards if np.isinf(bound) else ():
            # The power by which the mass of the entries so far grows as they move out together.
            if isinstance(prior, Flat):
                growth = growth + 1 if parameter.ordered else 1
            elif parameter.ordered:
                growth -= prior._numbers()["df"] if isinstance(prior, StudentT) else np.inf
            else:
                continue
            if growth >= 0:
                raise InputError(
                    f"The prior of {parameter.name} is improper, because nothing bounds its Flat "
                    "entries, so it cannot be simulated from. Give them a proper prior."
                )


def _ordered(
    name: str,
    priors: list[Prior],
    bounds: tuple[float, float],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Integrate upwards through the entries; then draw the last, and each below the one after."""
    proper = [prior for prior in priors if not isinstance(prior, Flat)]
    grid = np.concatenate([bounds, *(p._quantile(_LEVELS, *bounds) for p in proper or priors[:1])])
    grid = np.unique(grid[np.isfinite(grid)])
    masses, ordered_share = [np.ones(len(grid))], np.ones(len(grid))
    for prior in priors:
        cells = np.diff(grid if isinstance(prior, Flat) else prior._share_below(grid, *bounds))
        masses.append(_accumulated(masses[-1], cells))
        if not isinstance(prior, Flat):
            ordered_share = _accumulated(ordered_share, cells)
    if not ordered_share[-1] > _LEAST_ORDERED_MASS:
        raise _out_of_order(name)
    entries = [np.full(count, grid[-1])]
    for mass in masses[:0:-1]:
        entries.append(
            np.interp(rng.random(count) * np.interp(entries[-1], grid, mass), mass, grid)
        )
    return np.column_stack(entries[:0:-1])


def _accumulated(lower_entries: Floats, cells: Floats) -> Floats:
    return np.append(0, np.cumsum(cells * (lower_entries[1:] + lower_entries[:-1]) / 2))
