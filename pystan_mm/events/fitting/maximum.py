"""Maximum likelihood, with standard errors from the observed information."""

import warnings
from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.events.description.quantities import DERIVED, layouts
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import in_display_order
from pystan_mm.events.fitting.accuracy import errors_at, largest, reference_value, refined
from pystan_mm.events.fitting.hawkes import hawkes_maximum
from pystan_mm.events.fitting.nested import nested_starts
from pystan_mm.events.fitting.network import at_zero, network_maximum
from pystan_mm.events.fitting.search import check_curvature_size, search
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.inference.modes import Mode, climb, polish
from pystan_mm.results.estimate import Estimate

# On the log scale, less curvature than this is a standard error of a factor e^30: none at all.
_FLAT = 1e-3
_MOST_CLIMBS = 4


def maximum_likelihood(
    likelihood: Likelihood, starts: int | None, rng: np.random.Generator
) -> Estimate:
    """The best of the maxima that the starts lead to. Priors play no part, nor do their bounds."""
    given = likelihood.structure
    if partial := [name for name, each in given.parameters.items() if each.predictor.spread]:
        raise InputError(
            f"A population has no maximum of the likelihood, and {', '.join(partial)} "
            f"{'are' if partial[1:] else 'is'} partial. Use fit, or make that shared or separate."
        )
    has_history = len(likelihood.timeline.history.age)
    extras = given.fixed or given.terms or given.marks or given.pooling or given.types
    if estimate := network_maximum(likelihood, starts):
        return estimate
    if given.states == 1 and given.has_plain_ratio and not (extras or has_history):
        # Boundary cases go on to the general search, which reports them.
        found = hawkes_maximum(likelihood.timeline, starts)
        if found is not None:
            names = ["rate", "excitation", "decay"]
            values, errors = (dict(zip(names, row[:, None], strict=True)) for row in found[:2])
            return Estimate(values, errors, float(found.log_likelihood))
    check_size(likelihood)
    density = LogDensity(Program(likelihood.under(_without_priors(given))))
    check_curvature_size(density)
    nested = nested_starts(density.program.likelihood, rng.spawn(1)[0]) if starts is None else []
    position = search(density, density.log_penalised, rng, starts, further=nested)[0].position
    goal = max(1e-4, 1e-6 * len(likelihood.timeline.gap))
    for _ in range(_MOST_CLIMBS):
        tuned, mode = _finished(density, position, goal)
        params, onward = tuned.params(mode.position[None])[0], None
        if given.types and not given.effects:
            params, onward = at_zero(density.program.likelihood, params)
        if onward is None or np.isnan(position := density.position(onward)).any():
            break
    density = tuned
    if mark := likelihood.collapsed_mark(params):
        raise InputError(
            f"The likelihood has no maximum: it grows without bound as one state's law of {mark!r} "
            "shrinks onto a single value. Use fewer states or a discrete family, fix that state's "
            "spread, or use fit with a prior that keeps it from 0."
        )
    value = reference_value(likelihood, params)
    error = abs(value - density.log_likelihood(mode.position)[0])
    if not error < max(100 * goal, 0.05):
        warnings.warn(
            f"This may not be the maximum: the search's log-likelihood is off by "
            f"{error:.2g} there. Fix extreme parameters, or use fewer states.",
            FitWarning,
            stacklevel=3,
        )
    names = [name for name in in_display_order(given, params) if name not in DERIVED]
    stderr = _standard_errors(density, mode, names)
    # A link that is absent from a network is a finding, and no fault of the fit.
    absent = {name: (params[name] == 0) & (stderr[name] != 0) & bool(given.types) for name in names}
    stderr = {name: np.where(absent[name], np.nan, stderr[name]) for name in names}
    if unknown := [name for name in names if np.isnan(stderr[name][~absent[name]]).any()]:
        warnings.warn(
            f"The maximum is on a boundary or a ridge, so some standard errors of "
            f"{', '.join(unknown)} are NaN. Use fewer states, fix those parameters, or use fit, "
            "whose priors keep them finite.",
            FitWarning,
            stacklevel=3,
        )
    return Estimate(
        {n: params[n] for n in names}, stderr, value, layouts(given), tuple(given.constants)
    )


def _finished(density: LogDensity, position: Floats, goal: float) -> tuple[LogDensity, Mode]:
    """The maximum near a position, on a grid that is tuned for it.

    Where the grid is tuned again, a climb counts only if the exact likelihood rose too.
    """
    first, best = density, None
    for _ in range(density.program.scheme.tunings):
        density, _ = refined(first, position[None], largest, goal)
        mode = polish(density.log_penalised, climb(density.log_penalised, position, 1e-8)[0])
        before = density.log_penalised(position)[0]
        if mode.value < before + 10 * goal or density.program.scheme.tunings == 1:
            return density, mode
        (error,) = np.append(errors_at(density, mode.position[None])(density), np.inf)[:1]
        if best and not mode.value - error > before:
            break
        best, position = (density, mode), mode.position
    assert best is not None
    return best


def _without_priors(structure: Structure) -> Structure:
    priors, pooling = {}, structure.pooling
    if pooling:
        # Which of excitation and branching_ratio is pooled goes by which is named.
        priors = dict.fromkeys(structure.priors)
        choices = {name: dict.fromkeys(columns) for name, columns in pooling.choices.items()}
        pooling = replace(pooling, choices=choices)
    initial = "initial" in structure.parameters
    return replace(structure, priors=priors, estimates_initial=initial, pooling=pooling)


def _standard_errors(density: LogDensity, mode: Mode, names: list[str]) -> Params:
    sizes, directions = np.linalg.eigh(mode.precision)
    flat = sizes < _FLAT
    offsets = 1e-5 * np.concatenate([directions.T, -directions.T])
    shifted = density.params(mode.position + offsets)
    stderr = {}
    for name in names:
        above, below = np.split(np.array([params[name] for params in shifted]), 2)
        slopes = (above - below) / 2e-5
        error = np.sqrt(np.tensordot(1 / sizes[~flat], slopes[~flat] ** 2, axes=1))
        on_ridge = np.linalg.norm(slopes[flat], axis=0) > 0.1 * np.linalg.norm(slopes, axis=0)
        # A free entry can be so near its bound that it no longer moves at all.
        parameter = density.program.likelihood.structure.parameters.get(name)
        if parameter is not None:
            entries = (..., parameter.entries)
            on_ridge[entries] |= parameter.free & (error[entries] == 0)
        stderr[name] = np.where(on_ridge, np.nan, error)
    return stderr
