"""A fit's draws as xarray datasets with named dimensions."""

from typing import Any

import numpy as np

from pystan_mm.fits.record import Record
from pystan_mm.marks import Categorical
from pystan_mm.process.structure import Structure


def dimensions(structure: Structure) -> dict[str, tuple[str, ...]]:
    """The dimensions of each parameter and derived quantity, after chain and draw."""
    dims = {name: parameter.dims for name, parameter in structure.parameters.items()}
    dims |= dict.fromkeys(("excitation", "branching_ratio"), ("exciting_state",))
    return dims | dict.fromkeys(("dwell_time", "stationary"), ("state",))


def datasets(
    structure: Structure, record: Record, dims: dict[str, tuple[str, ...]] | None = None
) -> dict[str, Any]:
    """The groups that ArviZ knows."""
    import xarray

    dims = dict(dims or dimensions(structure))
    for name, values in record.posterior.items():
        dims.setdefault(name, tuple(f"{name}_dim_{axis}" for axis in range(values.ndim - 2)))
    labels = {
        f"{mark.prefix}_category": list(mark.family.categories or ())
        for mark in structure.marks
        if isinstance(mark.family, Categorical)
    }
    labels |= {effect.dimension: effect.part._labels for effect in structure.effects}
    if structure.varies:
        labels["switch"] = [f"{i} -> {j}" for i, j in np.argwhere(structure.allowed)]
    attrs = {"inference_library": "pystan_mm", "engine": record.provenance["engine_version"]}
    if record.windows.unit:
        attrs["time_unit"] = record.windows.unit

    def dataset(variables: dict[str, Any]) -> Any:
        plain = xarray.Dataset(variables, attrs=attrs)
        coords = {dim: labels.get(str(dim), np.arange(size)) for dim, size in plain.sizes.items()}
        return plain.assign_coords(coords)

    sample = ("chain", "draw")
    posterior = record.posterior.items()
    groups = {"posterior": dataset({k: (sample + dims[k], v.copy()) for k, v in posterior})}
    if record.statistics:
        groups["sample_stats"] = dataset(
            {k: (sample, v.copy()) for k, v in record.statistics.items()}
        )
    times = np.concatenate([events.times for events in record.windows.events])
    groups["observed_data"] = xarray.Dataset({"time": ("event", times)}, attrs=attrs)
    return groups
