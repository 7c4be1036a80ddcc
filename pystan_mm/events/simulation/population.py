"""Groups that were not observed: the one at the populations' medians, and a new one."""

from collections.abc import Mapping

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.effects import Effect
from pystan_mm.events.description.pooling import LINKS, Scheme
from pystan_mm.events.description.values import with_derived

_STRENGTHS = ("excitation", "branching_ratio")


def unseen_group(
    scheme: Scheme,
    draws: Params,
    rng: np.random.Generator | None,
    covariates: Mapping[str, Floats] | None = None,
) -> Params:
    """A new group for each draw; without ``rng``, the group at the medians.

    What is separate has no population, so it is left out with all that follows from it. A new group
    has the ``covariates`` of a random one of the groups; without those, their means.
    """
    params, moves = {}, _moves(scheme, draws, rng, covariates) if rng and covariates else {}
    for name, parameter in scheme.parameters.items():
        if scheme.has_median(name):
            median = draws[f"{name}_median"]
            shift = np.zeros(median.shape)
            if rng and scheme.mode(name) == "partial":
                shift += draws[f"{name}_spread"] * rng.standard_normal(median.shape)
            for sign, effect in scheme.shifts(name) if moves else ():
                shift += sign * moves[effect] * parameter.assemble(parameter.free.astype(float))
            params[name] = _shifted(parameter, median, shift)
        elif scheme.mode(name) != "separate":
            params[name] = draws[name]
    whole = {name: params[name] for name in params if "decay" in params or name not in _STRENGTHS}
    return with_derived(whole) | params


def _moves(
    scheme: Scheme, draws: Params, rng: np.random.Generator, covariates: Mapping[str, Floats]
) -> dict[Effect, Floats]:
    """What each effect adds at each draw, all for the same random group."""
    moves: dict[Effect, Floats] = {}
    chosen = None
    for effect in scheme.effects:
        values, rank = covariates[effect.term], effect.declaration.parameter.entries.ndim
        place = sum(other.name == effect.name for other in moves)
        sizes = draws[effect.name].take(place, axis=-rank - 1)
        chosen = rng.integers(len(values), size=sizes.shape[:-rank]) if chosen is None else chosen
        moves[effect] = sizes * (values - values.mean())[chosen].reshape(chosen.shape + (1,) * rank)
    return moves


def _shifted(parameter: Parameter, median: Floats, shift: Floats) -> Floats:
    link = LINKS[parameter.support]
    values = median + shift if link == "identity" else median * np.exp(shift)
    if link == "logit":
        values /= values + 1 - median
    if parameter.support == "simplex":
        values /= values.sum(axis=-1, keepdims=True)
    return parameter.assemble(values[..., parameter.entries])
