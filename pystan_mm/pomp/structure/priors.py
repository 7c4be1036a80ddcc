"""The default priors of a state-space model.

A default must mean the same in any unit of time or of the values, so each is written in three
numbers that the data give: the signal's rough ``centre`` and ``spread``, and the series' ``span``.
A volatility, say, is centred where a Brownian path would wander by one spread over the span:

    volatility ~ LogNormal(log(spread / sqrt(span)), 2)

Only the first level is centred on the data. Other locations are centred on 0, since the parts add
up. ``default_prior`` gives the prior for a data set, and ``default_of`` its family and its text
before there are any data.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.priors import HalfNormal, LogNormal, Normal, Prior
from pystan_mm.pomp.structure.composition import Composition, StaticParameter
from pystan_mm.pomp.structure.steps import FilterSteps


class Scales(NamedTuple):
    centre: float
    spread: float
    span: float
    noise: float = 1.0


class Default(NamedTuple):
    """A family, with its arguments as text and as a function of the data's scales."""

    family: type[Prior]
    text: str
    arguments: Callable[[Scales], tuple[Any, ...]]


_DEFAULTS = {
    "drift": Default(Normal, "0, 5 spread / span", lambda s: (0, 5 * s.spread / s.span)),
    "volatility": Default(
        LogNormal, "log(spread / sqrt(span)), 2", lambda s: (np.log(s.spread / np.sqrt(s.span)), 2)
    ),
    "reversion": Default(LogNormal, "log(10 / span), 1.5", lambda s: (np.log(10 / s.span), 1.5)),
    "initial_sd": Default(HalfNormal, "spread", lambda s: (s.spread,)),
    "scale": Default(
        LogNormal, "log(sd of successive differences / 2), 1.5", lambda s: (np.log(s.noise), 1.5)
    ),
    "shape": Default(LogNormal, "log(10), 1.5", lambda _: (np.log(10), 1.5)),
}
_FIRST_LEVEL = Default(Normal, "centre, 2.5 spread", lambda s: (s.centre, 2.5 * s.spread))
_LOCATION = Default(Normal, "0, spread", lambda s: (0, s.spread))


def default_of(composition: Composition, parameter: StaticParameter) -> Default:
    levels = [index for index, part in enumerate(composition.parts) if part.period is None]
    location = _FIRST_LEVEL if [parameter.part] == levels[:1] else _LOCATION
    return _DEFAULTS.get(parameter.role, location)


def default_prior(steps: FilterSteps, parameter: StaticParameter) -> Prior:
    family, _, arguments = default_of(steps.composition, parameter)
    return family(*arguments(_scales(steps)))


def _scales(steps: FilterSteps) -> Scales:
    values, span, family = steps.values[steps.seen], steps.span, steps.composition.family
    if family != "Gaussian":
        mean = (values.sum() + 0.5) / (span if family == "Cox" else len(values) + 1)
        return Scales(np.log(mean / (1 - mean) if family == "Bernoulli" else mean), 1.0, span)
    if not 0 < (spread := values.std() * (np.ptp(values) > 0)) < np.inf:
        raise InputError(
            f"The values have the standard deviation {spread:g}, so their noise cannot be "
            "estimated. Check that this is the right column."
        )
    return Scales(values.mean(), spread, span, np.sqrt(np.mean(np.diff(values) ** 2)) / 2)
