"""What each term of a fit does to its rates, along the time axis."""

from itertools import product
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import pd
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.description.types import TYPES
from pystan_mm.events.likelihood.view import View
from pystan_mm.numerics.intervals import central_interval

_BATCH = 5_000_000


def check_has_terms(structure: Structure) -> None:
    if not structure.terms:
        raise InputError(
            "This model has no terms, so its rates are constant. Add some, as in "
            "rate=mm.terms.Seasonal(24), or use intensity. The effects of groups' covariates are "
            "in the pooled fit's summary, and in plots.posterior."
        )


def acted_on(structure: Structure, term: AppliedTerm) -> list[str]:
    """What each row of the term's weights acts on."""
    target, by_state = structure.candidates[term.target], term.by_state and structure.states > 1
    if not (by_state or term.by_type):
        return [term.target]
    if target.is_generator:
        return [f"{term.target}{index.tolist()}" for index in np.argwhere(target.entries)]
    states = list(map(str, target.states)) if by_state else []
    types = label_texts(structure.categories[TYPES]) if term.by_type else []
    return [
        f"{term.target}[{', '.join(words)}]" for words in product(*filter(None, [states, types]))
    ]


def is_additive(structure: Structure, term: AppliedTerm) -> bool:
    """Whether it shifts a location. Any other term multiplies a rate, a mean or some odds."""
    return structure.candidates[term.target].link == "identity"


def factor_bands(
    structure: Structure, term: AppliedTerm, draws: list[Params], times: Floats, prob: float
) -> Floats:
    """The median, lower and upper of the factor at times on the axis, or ages: (rows, 3, times)."""
    weights = np.array([each[term.name].reshape(-1, term.part._size) for each in draws])
    shape, parts = structure.shape_of(term.name), []
    for batch in np.array_split(times, len(times) * len(draws) // _BATCH + 1):
        sums = (shape.weighted(batch, row).T for row in weights.swapaxes(0, 1))
        rows = sums if is_additive(structure, term) else map(np.exp, sums)
        parts.append([[np.median(row, axis=0), *central_interval(row, prob)] for row in rows])
    return np.concatenate(parts, axis=2)


def effects_table(view: View, draws: list[Params], times: Any, prob: float) -> "pd.DataFrame":
    structure = view.likelihood.structure
    check_has_terms(structure)
    window, times = view.points_or_grid(times)
    offsets = np.array([view.offset(events) for events in view.events])
    tables = []
    for term in structure.terms:
        points = times + offsets[window]
        if term.by_age:
            steps, offset = view.locate(window, times)
            points = view.likelihood.timeline.age[steps] + offset
        bands = factor_bands(structure, term, draws, points, prob)
        for target, (median, lower, upper) in zip(acted_on(structure, term), bands, strict=True):
            columns = {"term": term.name, "acts_on": target}
            figures = {"median": median, "lower": lower, "upper": upper}
            tables.append(view.table(window, {"time": times}, columns | figures))
    return pd.concat(tables, ignore_index=True)
