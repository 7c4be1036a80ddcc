"""A fit as one netCDF-4 file, without pickle. docs/fits.md describes the format."""

import io
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.lazy import xarray
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.run import Packed, Run
from pystan_mm.io.writing import replacing

# Format 2 only adds to format 1, so a file of that format needs no migration.
FORMAT_VERSION = 2
_COMMANDS = {"pomp": ", as do `pystan-mm pomp forecast` and `pystan-mm filter`"}
EVENTS = "events"
_OURS = "pystan_mm"


class Saved(NamedTuple):
    """What a file holds. ``family`` is "events", or a subpackage's name such as "hmm"."""

    family: str
    model: dict[str, Any]
    data: Packed
    run: Run


def read_whole(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Replace ``path`` only once all of the new content is on the disk."""
    try:
        with replacing(path.expanduser()) as draft, draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file there is unchanged; "
            "choose a folder that exists and has room."
        ) from None


def write_saved(path: Path, saved: Saved, groups: Mapping[str, Any]) -> None:
    """Save any family's fit. The header's entry and the group of its data bear its name."""
    family, model, data, run = saved
    header = {
        "model": model,
        family: data.metadata,
        "provenance": run.provenance,
        "problems": [asdict(problem) for problem in run.problems],
        **({} if family == EVENTS else {"family": family}),
    }
    attrs = {"format_version": FORMAT_VERSION, "header": json.dumps(header)}
    ours = {
        _OURS: xarray.Dataset(attrs=attrs | {"stan_code": run.stan_code}),
        f"{_OURS}_{family}": _plain_dataset(data.arrays),
        f"{_OURS}_stan_data": _plain_dataset(run.stan_data),
        f"{_OURS}_stan_draws": _plain_dataset(run.stan_draws),
    }
    # HDF5 does not recover from a failed write, so the file is built in memory.
    buffer = io.BytesIO()
    xarray.DataTree.from_dict({**groups, **ours}).to_netcdf(buffer, engine="h5netcdf")
    write_whole(path, buffer.getbuffer())


def check_family(path: Path, saved: Saved, family: str) -> None:
    if saved.family != family:
        found, wanted = (
            "event times" if name == EVENTS else f"pystan_mm.{name}"
            for name in (saved.family, family)
        )
        raise InputError(
            f"{path} holds a fit of {found}, and this needs one of {wanted}. Choose another file; "
            f"pystan_mm.load opens this one{_COMMANDS.get(saved.family, '')}."
        )


def read_saved(path: Path) -> Saved:
    content = read_whole(path)
    if content.startswith(b"PK"):
        raise InputError(
            f"{path} is a zip archive, and no fit. A saved filter opens with pomp.Filter.load, a "
            "checkpoint with the fit call that wrote it, and events with read_events."
        )
    with must_be_whole(path):
        with xarray.open_datatree(io.BytesIO(content), engine="h5netcdf") as tree:
            attrs = dict(tree[_OURS].attrs)
            version = int(attrs["format_version"])
            groups = {
                name: {key: variable.to_numpy() for key, variable in group.data_vars.items()}
                for name, group in tree.children.items()
            }
        if version <= FORMAT_VERSION:
            return _restored(attrs, groups)
    raise InputError(
        f"{path} has format version {version}, and this pystan_mm reads up to {FORMAT_VERSION}. "
        "Upgrade pystan_mm."
    )


@contextmanager
def must_be_whole(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a whole pystan_mm fit: it was cut off or damaged, or something else "
            "wrote it. Copy it again, or refit and use Fit.save. Events are read by read_events."
        ) from error


def _restored(attrs: dict[Any, Any], groups: dict[str, Any]) -> Saved:
    header = json.loads(attrs["header"])
    family = dict(header).get("family", EVENTS)
    run = Run(
        groups["posterior"],
        groups.get("sample_stats", {}),
        attrs["stan_code"],
        groups[f"{_OURS}_stan_data"],
        groups[f"{_OURS}_stan_draws"],
        header["provenance"],
        tuple(Problem(**problem) for problem in header["problems"]),
    )
    return Saved(family, header["model"], Packed(header[family], groups[f"{_OURS}_{family}"]), run)


def _plain_dataset(arrays: Mapping[str, Any]) -> Any:
    return xarray.Dataset(
        {
            name: ([f"{name}_dim_{axis}" for axis in range(np.ndim(values))], values)
            for name, values in arrays.items()
        }
    )
