"""The further groups that ArviZ's tools need, which are computed only on request.

    log_likelihood         for leaving out windows, and for scaling the likelihood's power
    log_prior              for scaling the prior's power
    prior                  independent draws, to set beside the posterior
    posterior_predictive   statistics of data that are simulated again, to set beside the observed

Events that follow each other are not independent, so the log-likelihood has one term for each
window, group or device, and none for a single event.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, one_of
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import xarray

GROUPS = ("log_likelihood", "log_prior", "prior", "posterior_predictive")
_BINS = 50


class Pointwise(NamedTuple):
    """``values`` is (draws, parts), for the independent parts that ``labels`` name on ``dim``."""

    values: Floats
    dim: str
    labels: Sequence[Hashable]


class Replicated(NamedTuple):
    """A statistic along ``dim``: as observed, and in a row for each draw.

    ``coords`` says where each of its entries belongs.
    """

    dim: str
    observed: Any
    simulated: Any
    coords: Mapping[str, Any] = {}


def checked_groups(groups: Any) -> list[str]:
    given = [groups] if isinstance(groups, str) or not isinstance(groups, Iterable) else groups
    return list(dict.fromkeys(one_of(name, "Each of groups", GROUPS) for name in given))


def check_several(count: int, groups: Sequence[str]) -> None:
    if count == 1 and "log_prior" not in groups:
        raise InputError(
            "These data are one sequence, so there is no independent part for az.loo to leave out. "
            "Use pystan_mm.compare, which predicts each observation from its past. For "
            "power-scaling sensitivity, ask for log_prior together with log_likelihood."
        )


def label_array(labels: Sequence[Hashable]) -> Any:
    """Whole numbers stay numbers, and any other labels become text."""
    is_numbered = all(type(label) is int and abs(label) < 2**63 for label in labels)
    return np.array(labels) if is_numbered else np.array(label_texts(labels), dtype=object)


def free_name(wanted: str, taken: Iterable[str]) -> str:
    """A user's name as that of a variable, which netCDF can hold and no other has."""
    name, taken = re.sub(r"\W+", "_", wanted).strip("_") or "mark", set(taken)
    while name in taken:
        name += "_"
    return name


def bin_edges(start: float, end: float, share: float = 1.0) -> Floats:
    """Equal bins over a window that has this share of all the observed time."""
    return np.linspace(start, end, max(round(_BINS * share), 1) + 1)


def log_likelihood_group(found: Pointwise, shape: tuple[int, ...]) -> Any:
    values, coords = found.values.reshape(*shape, -1), _counted(shape)
    if len(found.labels) > 1:
        coords[found.dim] = label_array(found.labels)
        return xarray.Dataset({"data": (("chain", "draw", found.dim), values)}, coords)
    # Power scaling adds up the variables. az.loo would treat one as a single observation and give
    # a meaningless number, but it refuses to choose between two, and its error quotes their names.
    parts = {"total": values[..., 0], "for_loo_use_pystan_mm.compare": np.zeros(shape)}
    return sample_group(parts)


def sample_group(arrays: Mapping[str, Floats]) -> Any:
    """Arrays of the shape (chains, draws) as a dataset."""
    variables = {name: (("chain", "draw"), values) for name, values in arrays.items()}
    return xarray.Dataset(variables, _counted(next(iter(arrays.values())).shape))


def predictive_groups(
    statistics: Mapping[str, Replicated], observed: Any, shape: tuple[int, ...]
) -> dict[str, Any]:
    """``posterior_predictive``, and ``observed_data`` with the same variables.

    ArviZ looks for a prediction of each observed variable, so the data become coordinates.
    """
    ours, coords = {}, dict[str, Any]()
    for name, each in statistics.items():
        simulated = np.reshape(each.simulated, (*shape, len(each.observed)))
        ours[name] = (("chain", "draw", each.dim), simulated)
        coords |= {each.dim: np.arange(len(each.observed))}
        coords |= {key: (each.dim, values) for key, values in each.coords.items()}
    seen = {name: (each.dim, each.observed) for name, each in statistics.items()}
    taken = {*seen, *coords}
    data = {
        free_name(name, [*taken, *observed]) if name in taken else name: values.variable
        for name, values in observed.items()
    }
    return {
        "posterior_predictive": xarray.Dataset(ours, _counted(shape) | coords),
        "observed_data": xarray.Dataset(seen, coords | data, observed.attrs),
    }


def _counted(shape: tuple[int, ...]) -> dict[str, Any]:
    return {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
