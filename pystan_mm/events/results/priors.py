"""The prior of each entry of an event fit, and draws from all of them.

In a pooled model these are the priors at the top: those of the medians, the spreads and the
effects. The groups' laws around their medians, and a random curve's law, are part of the model,
and power scaling leaves them alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Dirichlet, Prior
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.description.values import with_derived
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.simulation.prior_draws import prior_draws
from pystan_mm.results.priors import EntryPrior


def entry_priors(likelihood: Likelihood) -> Iterator[EntryPrior]:
    structure, defaults = likelihood.structure, Defaults(likelihood)
    for name, parameter in structure.parameters.items():
        predictor = parameter.predictor
        if predictor.pooling == "separate":
            for row, priors in enumerate(defaults.by_group(parameter)):
                yield from _entries(name, parameter, priors, (row,))
        else:
            shown = name + "_median" * predictor.has_median
            yield from _entries(shown, parameter, defaults.of(parameter))
        if (spread := predictor.spread) and structure.pooling:
            is_default = name not in structure.pooling.spreads
            places = _places(spread if parameter.support == "curve" else parameter)
            for place, prior in zip(places, defaults.of_spread(parameter), strict=True):
                yield EntryPrior(spread.name, place, prior, is_default)
    for effect in structure.effects:
        name = effect.parameter.name
        row = quantities(structure)[name].labels.index(effect.covariate)
        yield from _entries(name, effect.parameter, defaults.of_effect(effect), (row,))


def stacked_prior(likelihood: Likelihood, count: int, rng: np.random.Generator) -> Params:
    """Independent draws along a leading axis, and without pooling what is derived from them."""
    draws = prior_draws(likelihood, count, rng)
    stacked = {name: np.array([each[name] for each in draws]) for name in draws[0]}
    return stacked if likelihood.structure.pooling else with_derived(likelihood.structure, stacked)


def _entries(
    name: str, parameter: Parameter, priors: Sequence[Prior], leading: tuple[int, ...] = ()
) -> Iterator[EntryPrior]:
    if priors and parameter.support == "simplex":
        table = np.broadcast_to(priors[0]._numbers()["concentration"], parameter.shape)
        for row in np.ndindex(parameter.shape[:-1]):
            yield EntryPrior(name, (*leading, *row), Dirichlet(table[row]), False)
    elif priors:
        for place, prior, given in zip(
            _places(parameter), priors, parameter.free_priors, strict=True
        ):
            yield EntryPrior(name, (*leading, *place), prior, given is None)


def _places(parameter: Parameter) -> list[tuple[int, ...]]:
    return list(map(tuple, np.argwhere(parameter.entries)[parameter.free].tolist()))
