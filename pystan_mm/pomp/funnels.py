"""Locations that are known only as well as other parameters allow, which makes a funnel.

One path tells its initial mean to within its initial sd, and its drift or its mean to within what
its volatility and reversion leave open. No one step size suits both ends of such a funnel, so the
samplers stretch each location's distance from its mode to match. The posterior is unchanged.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.pomp.structure import Parameter, Params, Structure

_DRIVERS = {
    "initial_mean": ("initial_sd",),
    "drift": ("volatility",),
    "mean": ("volatility", "reversion"),
}


class Funnel(NamedTuple):
    """The stretch is 1 / sqrt(weight / (doubt + floor) + rest): the data's say and the prior's."""

    anchor: Floats
    weight: Floats
    floor: Floats
    rest: Floats

    def stretch(self, doubt: Floats) -> Floats:
        return np.asarray((self.weight / (doubt + self.floor) + self.rest) ** -0.5)


def _drivers(location: Parameter) -> list[str]:
    return [f"{location.name.partition('.')[0]}.{role}" for role in _DRIVERS[location.role]]


def funnelled(structure: Structure) -> Iterator[Parameter]:
    """The free, unbounded locations whose doubt depends on a free parameter."""
    known = structure.known
    for each in structure.parameters.values():
        if each.role in _DRIVERS and not each.custom and each.fixed is None:
            drivers = [known[name] for name in _drivers(each)]
            given = not any(driver.optional or driver.fixed == 0 for driver in drivers)
            if given and each.bounds[1] == np.inf and any(d.fixed is None for d in drivers):
                yield each


def doubt(location: Parameter, values: Params, span: float) -> Floats:
    """The variance of a location's estimate if the whole path were seen."""
    spread, *rate = (values[name] for name in _drivers(location))
    if rate:
        return np.asarray(spread**2 / (rate[0] * (rate[0] * span + 2)))
    return spread**2 / (span if location.role == "drift" else 1)


def fitted_funnel(anchor: Floats, doubt: Floats, told: Floats, prior: Floats) -> Funnel:
    """The funnel with a stretch of 1 at the mode, given the data's and the prior's precisions."""
    floor = np.maximum(1 / told - doubt, 1e-4 * doubt)
    weight = 1 / (1 / (doubt + floor) + prior)
    return Funnel(anchor, weight, floor, weight * prior)
