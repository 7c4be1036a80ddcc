"""Maximum likelihood, with standard errors from the observed information."""

import warnings
from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.events.description.values import DERIVED, in_display_order
from pystan_mm.events.fitting.accuracy import largest, refined
from pystan_mm.events.fitting.search import search
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.hawkes import hawkes_maximum
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.inference.modes import Mode, climb, polish
from pystan_mm.results.estimate import Estimate

# On the log scale, less curvature than this is a standard error of a factor e^30: none at all.
_FLAT = 1e-3


def maximum_likelihood(
    likelihood: Likelihood, starts: int | None, rng: np.random.Generator
) -> Estimate:
    """The best of the maxima that the starts lead to. Priors play no part, nor do their bounds."""
    plain_hawkes = likelihood.structure.states == 1 and likelihood.structure.excites
    if plain_hawkes and not (likelihood.structure.fixed or likelihood.structure.varies):
        # Boundary cases go on to the general search, which reports them.
        found = hawkes_maximum(likelihood.timeline, starts)
        if found is not None:
            names = ["rate", "excitation", "decay"]
            values, errors = (dict(zip(names, row[:, None], strict=True)) for row in found[:2])
            return Estimate(values, errors, float(found.log_likelihood))
    check_size(likelihood.structure, likelihood.timeline)
    estimates_initial = "initial" in likelihood.structure.parameters
    structure = replace(likelihood.structure, priors={}, estimates_initial=estimates_initial)
    surface = Surface(Program(replace(likelihood, structure=structure)))
    position = search(surface, surface.log_penalised, rng, starts)[0].position
    goal = max(1e-4, 1e-6 * len(likelihood.timeline.gap))
    surface, _ = refined(surface, position[None], largest, goal)
    mode = polish(surface.log_penalised, climb(surface.log_penalised, position, 1e-8)[0])
    params = surface.params(mode.position[None])[0]
    if mark := likelihood.collapsed_mark(params):
        raise InputError(
            f"The likelihood has no maximum: it grows without bound as one state's law of {mark!r} "
            "shrinks onto a single value. Use fewer states or a discrete family, fix that state's "
            "spread, or use fit with a prior that keeps it from 0."
        )
    value = likelihood.log_likelihood(params)
    error = abs(value - surface.log_likelihood(mode.position)[0])
    if not error < max(100 * goal, 0.05):
        warnings.warn(
            f"This may not be the maximum: the search's log-likelihood is off by "
            f"{error:.2g} there. Fix extreme parameters, or use fewer states.",
            FitWarning,
            stacklevel=3,
        )
    names = [name for name in in_display_order(params) if name not in DERIVED]
    stderr = _standard_errors(surface, mode, names)
    if unknown := [name for name in names if np.isnan(stderr[name]).any()]:
        warnings.warn(
            f"The maximum is on a boundary or a ridge, so some standard errors of "
            f"{', '.join(unknown)} are NaN. Use fewer states, fix those parameters, or use fit, "
            "whose priors keep them finite.",
            FitWarning,
            stacklevel=3,
        )
    return Estimate({name: params[name] for name in names}, stderr, value)


def _standard_errors(surface: Surface, mode: Mode, names: list[str]) -> Params:
    curvature, directions = np.linalg.eigh(mode.precision)
    flat = curvature < _FLAT
    offsets = 1e-5 * np.concatenate([directions.T, -directions.T])
    shifted = surface.params(mode.position + offsets)
    stderr = {}
    for name in names:
        above, below = np.split(np.array([params[name] for params in shifted]), 2)
        slopes = (above - below) / 2e-5
        error = np.sqrt(np.tensordot(1 / curvature[~flat], slopes[~flat] ** 2, axes=1))
        on_ridge = np.linalg.norm(slopes[flat], axis=0) > 0.1 * np.linalg.norm(slopes, axis=0)
        # A free entry can be so near its bound that it no longer moves at all.
        parameter = surface.program.likelihood.structure.parameters.get(name)
        if parameter is not None:
            on_ridge[parameter.entries] |= parameter.free & (error[parameter.entries] == 0)
        stderr[name] = np.where(on_ridge, np.nan, error)
    return stderr
