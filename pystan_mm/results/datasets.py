"""A fit's draws as xarray datasets with named dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.marks import Categorical
from pystan_mm.events.description.structure import Structure
from pystan_mm.inference.run import Record, Run


def dimensions(structure: Structure) -> dict[str, tuple[str, ...]]:
    """The dimensions of each parameter and derived quantity, after chain and draw."""
    dims = {name: parameter.dims for name, parameter in structure.parameters.items()}
    dims |= dict.fromkeys(("excitation", "branching_ratio"), ("exciting_state",))
    return dims | dict.fromkeys(("dwell_time", "stationary"), ("state",))


def datasets(
    structure: Structure, record: Record, dims: dict[str, tuple[str, ...]] | None = None
) -> dict[str, Any]:
    """The groups that ArviZ knows."""
    labels = {
        f"{mark.prefix}_category": list(mark.family.categories or ())
        for mark in structure.marks
        if isinstance(mark.family, Categorical)
    }
    labels |= {effect.dimension: effect.part._labels for effect in structure.effects}
    if structure.varies:
        labels["switch"] = [f"{i} -> {j}" for i, j in np.argwhere(structure.allowed)]
    times = np.concatenate([events.times for events in record.windows.events])
    observed = {"time": ("event", times)}
    return run_datasets(
        record, dims or dimensions(structure), observed, labels, record.windows.unit
    )


def run_datasets(
    run: Run,
    dims: Mapping[str, tuple[str, ...]],
    observed: Mapping[str, Any],
    labels: Mapping[str, Any] | None = None,
    unit: str | None = None,
) -> dict[str, Any]:
    """Those groups for a run of any family. A dimension without ``labels`` is counted from 0."""
    import xarray

    attrs = {"inference_library": "pystan_mm", "engine": run.provenance["engine_version"]}
    if unit:
        attrs["time_unit"] = unit

    def dataset(arrays: Mapping[str, Floats]) -> Any:
        variables = {}
        for name, values in arrays.items():
            own = dims.get(name) or [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
            variables[name] = (("chain", "draw", *own), values.copy())
        plain = xarray.Dataset(variables, attrs=attrs)
        named = labels or {}
        return plain.assign_coords(
            {dim: named.get(str(dim), np.arange(size)) for dim, size in plain.sizes.items()}
        )

    groups = {"posterior": dataset(run.posterior)}
    if run.statistics:
        groups["sample_stats"] = dataset(run.statistics)
    if observed:
        groups["observed_data"] = xarray.Dataset(observed, attrs=attrs).copy(deep=True)
    return groups
