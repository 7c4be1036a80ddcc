"""The posterior of a group that was not fitted, given its own events.

Each draw of the fit says what the populations are. Under that draw the new group's parameters have
a prior, and with its events a posterior, from which they are drawn once:

    p(new values | all the data) = the mean over draws of p(new values | new events, draw)

The populations learn nothing from the new events, which is what spares a refit. The densities are
those of the model's own Stan program with this one group in it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import InputError, listed
from pystan_mm.events.description.pooling import Pooling
from pystan_mm.events.description.quantities import layouts, of_group, quantities
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import with_derived
from pystan_mm.events.fitting import problems
from pystan_mm.events.fitting.groups import group_mode
from pystan_mm.events.fitting.running import integration_error, tuned
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.events.simulation.population import from_populations
from pystan_mm.events.simulation.prior_draws import prior_draws
from pystan_mm.inference.conditional import conditional_draws
from pystan_mm.inference.diagnostics import Problem, mixing
from pystan_mm.inference.draws import rows
from pystan_mm.inference.modes import climb, polish, restricted

_STARTS = 5


def new_centres(structure: Structure, draws: list[Params], row: Mapping[str, Any]) -> list[Params]:
    """For each draw: what is shared, the spreads, and the medians at the group's covariates."""
    table, known = structure.pooling and structure.pooling.covariates, quantities(structure)
    if row and not table:
        raise InputError(f"This model has no covariates of its groups. Leave out {listed([*row])}.")
    values = table.of_new_group(row) if table else {}
    centred = {name: value - structure.covariates[name].mean() for name, value in values.items()}
    kept = [
        n for n, each in known.items() if each.role in ("estimated", "spread") and not each.by_group
    ]
    curves = [
        n for n, p in structure.parameters.items() if p.support == "curve" and p.predictor.spread
    ]
    return [
        {name: draw[name] for name in kept}
        | {name: draw[f"{name}_median"] for name in curves}
        | from_populations(structure, draw, None, centred)
        for draw in draws
    ]


def drawn_group(
    fitted: Likelihood, own: Likelihood, centres: list[Params], rng: np.random.Generator
) -> tuple[Params, list[Problem]]:
    """The draws of the group with the likelihood ``own``, as one chain, and any problems."""
    alone = Likelihood.of(_alone(fitted.structure, own.structure), [own.windows.original()])
    alone = replace(alone, whole=fitted)
    if own.timeline.duration and alone.structure.has_own:
        return _updated(alone, centres, rng)
    if "switching_ratio" in alone.structure.parameters:
        raise InputError("The mice model takes a pair's priors from its events. Give some.")
    modes = {name: each.predictor.pooling for name, each in alone.structure.parameters.items()}
    given = [
        {n + "_median" * (modes.get(n) == "partial"): v for n, v in c.items()} for c in centres
    ]
    draws = [
        of_group(alone.structure, each, 0) for each in prior_draws(alone, len(given), rng, given)
    ]
    stacked = {name: np.array([[each[name] for each in draws]]) for name in draws[0]}
    return with_derived(own.structure, stacked), []


def _updated(
    likelihood: Likelihood, centres: list[Params], rng: np.random.Generator
) -> tuple[Params, list[Problem]]:
    check_size(likelihood)
    density = LogDensity(Program(likelihood))
    own, known = density.coordinates.by_group[0], quantities(likelihood.structure)
    # The group is centred for the widest populations, in which its own events count the most.
    widest = {
        n: np.max([c[n] for c in centres], 0) for n in centres[0] if known[n].role == "spread"
    }
    guesses = starting_values(likelihood, _STARTS, rng)
    starts = [density.position(guess | centres[0] | widest) for guess in guesses]
    modes = group_mode(density, density.log_posterior, starts, 1e-3, lambda _: False, own)
    if not modes:
        raise InputError("These events are impossible under the fit. Check their unit and marks.")
    density, modes = tuned(density, modes, rng)
    positions = np.array([density.position(guesses[0] | centre) for centre in centres])
    objectives = [restricted(density.log_posterior, position, own) for position in positions]
    mode = polish(objectives[0], climb(objectives[0], modes[0].position[own], 1e-3)[0])
    positions[:, own] = conditional_draws(objectives, mode, rng)
    draws = density.draws(positions)
    error = integration_error(density, draws)[0]
    params = density.program.params(draws.variables, derived=True)
    params = of_group(likelihood.structure, {n: v.swapaxes(0, 1) for n, v in params.items()}, 0, 2)
    drawn = {
        label: v
        for name, label, v in rows(params, layouts(likelihood.structure.base))
        if known[name].by_group
    }
    # A fit with few draws has said so itself.
    doubts = mixing(drawn, np.zeros((1, len(centres)))) if len(centres) >= 1000 else ()
    return params, [*(d for d in doubts if d.kind != "r_hat"), *problems.integration(error)]


def _alone(structure: Structure, base: Structure) -> Structure:
    """The model of one group whose populations are given, so that they need no bounds or order."""
    assert structure.pooling is not None
    modes = {n: p.predictor.pooling for n, p in structure.parameters.items() if not p.is_fixed}
    priors = {n: prior if modes[n] == "separate" else None for n, prior in base.priors.items()}
    order = base.order if modes.get(base.order or "") == "separate" else None
    pooling, decays = Pooling(modes, {}, structure.pooling.mice), modes.get("decay") == "separate"
    return replace(base, priors=priors, order=order, pooling=pooling, orders_decays=decays)
