"""What each name in a posterior stands for.

Beside the parameters, a posterior holds what is derived from them, and the populations of those
that differ by group: ``rate_median``, ``rate_spread`` and ``rate_effect``. Summaries, files and
plots look a name up here, and never take it apart.
"""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.labels import label_texts
from pystan_mm.core.parameters import SUPPORT_BOUNDS, Parameter
from pystan_mm.events.description.effects import OTHER_STRENGTH
from pystan_mm.events.description.excitation import seismic_sources
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import DIMENSIONS, TYPES
from pystan_mm.inference.draws import Layout

DERIVED = ("dwell_time", "stationary", "branching_ratio", "spectral_radius")


class Quantity(NamedTuple):
    """One name of a posterior.

    Attributes
    ----------
    stem
        The parameter or derived quantity that it is, or whose population it describes.
    role
        "estimated", "derived", "median", "spread" or "effect".
    dims
        Its dimensions after chain and draw.
    labels
        The groups or the covariates along the first of those, where it has them.
    """

    stem: Parameter
    role: str
    bounds: tuple[float, float]
    dims: tuple[str, ...]
    labels: tuple[str, ...] = ()

    @property
    def by_group(self) -> bool:
        return self.dims[0] == "group"

    @property
    def of_population(self) -> bool:
        return self.role not in ("estimated", "derived")


@lru_cache(maxsize=8)
def _stems(structure: Structure) -> dict[str, Parameter]:
    """All that one group's values may hold, whether it is estimated or derived."""
    stems = dict(structure.candidates)
    each = np.ones(structure.states, dtype=bool)
    for name, support, power in (("dwell_time", "positive", -1), ("stationary", "unit", 0)):
        facts = {"time_power": power, "states": tuple(range(structure.states))}
        stems[name] = Parameter.plain(name, support, ("state",), each, **facts)
    if structure.types and structure.excites:
        states, name = structure.exciting, "spectral_radius"
        each = np.ones(len(states), dtype=bool)
        stems[name] = Parameter.plain(name, "positive", ("exciting_state",), each, states=states)
    seismic = seismic_sources(structure.productivity) if structure.is_seismic else {}
    for name, (first, *rest) in seismic.items():
        if name in stems:
            raise InputError(f"A term has the name {name!r}, which ETAS uses. Give it another.")
        stems[name] = replace(
            stems[first], name=name, time_power=stems[first].time_power * (not rest)
        )
    return stems


def derived_names(structure: Structure) -> list[str]:
    """What a posterior may hold that follows from its parameters, but for ``excitation``."""
    seismic = seismic_sources(structure.productivity) if structure.is_seismic else {}
    return [*seismic, *DERIVED]


@lru_cache(maxsize=8)
def quantities(structure: Structure) -> dict[str, Quantity]:
    """Every name that a posterior of this model may hold."""
    estimated, groups = structure.parameters, tuple(label_texts(structure.groups))
    varying = {name for name, each in estimated.items() if each.predictor.by_group}
    stems, kernel = _stems(structure) | estimated, {"excitation", *structure.kernel._parameters}
    seismic = seismic_sources(structure.productivity) if structure.is_seismic else {}
    for sources, derived in (
        ({"switching_ratio"}, {"generator"}),
        ({"generator"}, {"dwell_time", "stationary"}),
        ({"death_rate"}, {"dwell_time"}),
        ({*kernel, *OTHER_STRENGTH, *(p.name for p in structure.productivity)}, {*OTHER_STRENGTH}),
        ({"branching_ratio"}, {"spectral_radius"}),
        *((set(sources), {name}) for name, sources in seismic.items()),
    ):
        varying |= derived - estimated.keys() if varying & sources else set()
    found: list[tuple[str, Quantity]] = []
    for name, stem in stems.items():
        bounds, spread = stem.bounds, stem.predictor.spread
        if stem.predictor.has_median:
            found.append((f"{name}_median", Quantity(stem, "median", bounds, stem.dims)))
            # A prior's bounds hold a population's median, and not its groups.
            bounds = SUPPORT_BOUNDS[stem.support]
        if spread:
            dims = spread.dims if stem.support == "curve" else stem.dims
            found.append((spread.name, Quantity(stem, "spread", spread.bounds, dims)))
        if effects := [each for each in structure.effects if each.target == name]:
            low, high = np.array([each.parameter.bounds for each in effects]).T
            labels, dims = tuple(e.covariate for e in effects), (f"{name}_covariate", *stem.dims)
            effect = Quantity(stem, "effect", (low.min(), high.max()), dims, labels)
            found.append((f"{name}_effect", effect))
        role = "estimated" if name in estimated else "derived"
        axes = (("group", *stem.dims), groups) if name in varying else (stem.dims, ())
        found.append((name, Quantity(stem, role, bounds, *axes)))
    names = Counter([*(name for name, _ in found), *["group"] * bool(structure.pooling)])
    for name in (name for name, count in names.items() if count > 1):
        raise InputError(
            f"A term has the name {name!r}, which a pooled fit uses. Give it another name, or "
            "rename that column of covariates."
        )
    return dict(found)


def layouts(structure: Structure) -> dict[str, Layout]:
    types, found = label_texts(structure.categories.get(TYPES, ())), {}
    for name, each in quantities(structure).items():
        words = {axis: types for axis, dim in enumerate(each.dims) if dim in DIMENSIONS}
        words |= {0: list(each.labels)} if each.labels else {}
        found[name] = Layout(words, each.stem.is_generator)
    return found


def of_group(structure: Structure, values: Params, row: int, leading: int = 0) -> Params:
    """One group's own values, without the populations. They follow ``leading`` axes of draws."""
    ranks = {name: len(each.dims) for name, each in _stems(structure).items()}
    index = (slice(None),) * leading + (row,)
    return {
        name: each[index] if each.ndim > leading + ranks[name] else each
        for name, each in values.items()
        if name in ranks
    }
