"""What each term of a fit does to its rates, along the time axis."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import Effect
from pystan_mm.events.likelihood.view import View
from pystan_mm.numerics.intervals import central_interval

if TYPE_CHECKING:
    import pandas as pd

_BATCH = 5_000_000


def check_has_terms(structure: Structure) -> None:
    if not structure.varies:
        raise InputError(
            "This model has no terms, so its rates are constant. Add some, as in "
            "rate=mm.terms.Seasonal(24), or use intensity. The effects of groups' covariates are "
            "in the pooled fit's summary, and in plots.posterior."
        )


def acted_on(structure: Structure, effect: Effect) -> list[str]:
    """What each row of the effect's weights multiplies."""
    if not effect.by_state or structure.states == 1:
        return ["rate" if effect.target == "rate" else "generator"]
    if effect.target == "rate":
        return [f"rate[{state}]" for state in range(structure.states)]
    return [f"generator[{i}, {j}]" for i, j in np.argwhere(structure.allowed)]


def factor_bands(
    structure: Structure, effect: Effect, draws: list[Params], times: Floats, prob: float
) -> Floats:
    """The median, lower and upper of the factor at times on the axis: (rows, 3, times)."""
    weights = np.array([each[effect.name].reshape(-1, effect.part._size) for each in draws])
    shape, parts = structure.shape_of(effect.name), []
    for batch in np.array_split(times, len(times) * len(draws) // _BATCH + 1):
        rows = (np.exp(shape.weighted(batch, row)).T for row in weights.swapaxes(0, 1))
        parts.append([[np.median(row, axis=0), *central_interval(row, prob)] for row in rows])
    return np.concatenate(parts, axis=2)


def effects_table(view: View, draws: list[Params], times: Any, prob: float) -> "pd.DataFrame":
    import pandas as pd

    structure = view.likelihood.structure
    check_has_terms(structure)
    assert structure.axis is not None
    window, times = view.points_or_grid(times)
    offsets = np.array([structure.axis.offset(scale_of(events)) for events in view.events])
    tables = []
    for effect in structure.effects:
        bands = factor_bands(structure, effect, draws, times + offsets[window], prob)
        for target, (median, lower, upper) in zip(acted_on(structure, effect), bands, strict=True):
            columns = {"term": effect.name, "acts_on": target}
            figures = {"median": median, "lower": lower, "upper": upper}
            tables.append(view.table(window, {"time": times}, columns | figures))
    return pd.concat(tables, ignore_index=True)
