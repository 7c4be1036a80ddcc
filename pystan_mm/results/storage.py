"""A fit as one netCDF-4 file, without pickle. docs/reference/saved-files.md has the format."""

import hashlib
import io
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.lazy import pd, xarray
from pystan_mm.core.size_limit import check_unpacked
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.run import Packed, Run
from pystan_mm.io.writing import is_device, replacing
from pystan_mm.results.netcdf import OWN_NAME, Groups, read_groups

# Format 2 only adds to format 1, so a file of that format needs no migration.
FORMAT_VERSION = 2
EVENTS = "events"
_OURS = "pystan_mm"
_ARVIZ_GROUPS = ("posterior", "sample_stats", "observed_data", "constant_data")
# HDF5's texts are UTF-8 and end at a NUL.
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


class Saved(NamedTuple):
    """What a file holds. ``family`` is "events", or a subpackage's name such as "hmm"."""

    family: str
    model: dict[str, Any]
    data: Packed
    run: Run


def read_whole(path: str | os.PathLike[str]) -> bytes:
    """A file's content. That of a pipe or a device may have no end, so it has a limit."""
    source, content = Path(path).expanduser(), bytearray()
    try:
        if not is_device(source):
            return source.read_bytes()
        with source.open("rb") as stream:
            while block := stream.read(2**20):
                check_unpacked(len(content) + len(block), path)
                content += block
        return bytes(content)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Replace ``path`` only once all of the new content is on the disk."""
    try:
        with replacing(path.expanduser()) as draft, draft.open("wb") as file:
            file.write(content)
            file.flush()
            if not is_device(draft):
                os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file there is unchanged; "
            "choose a folder that exists and has room."
        ) from None


def header_text(header: Mapping[str, Any]) -> str:
    try:
        return json.dumps(header, default=_plain_number)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The fit cannot be saved: {error}. Build the model and the data from plain numbers "
            "and text."
        ) from None


def _plain_number(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if hasattr(value, "__float__"):
        return float(value)
    raise TypeError(f"it holds {value!r}")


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
    attrs = {"format_version": FORMAT_VERSION, "header": header_text(header)}
    attrs["stan_code"] = _escaped(run.stan_code)
    datasets = {name: _storable(group) for name, group in groups.items()} | {
        f"{_OURS}_{family}": _plain_dataset(data.arrays),
        f"{_OURS}_stan_data": _plain_dataset(run.stan_data),
        f"{_OURS}_stan_draws": _plain_dataset(run.stan_draws),
    }
    arrays = {
        name: {each.attrs.get(OWN_NAME, key): each.values for key, each in group.data_vars.items()}
        for name, group in datasets.items()
        if _is_read(name)
    }
    datasets[_OURS] = xarray.Dataset(attrs=attrs | {"sha256": _checksum(attrs, arrays)})
    # HDF5 does not recover from a failed write, so the file is built in memory.
    buffer = io.BytesIO()
    xarray.DataTree.from_dict(datasets).to_netcdf(buffer, engine="h5netcdf")
    write_whole(path, buffer.getbuffer())


def _escaped(text: str) -> str:
    return _UNSTORABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def _storable(group: Any) -> Any:
    """With labels that netCDF can hold. They are for ArviZ: the header has the exact ones."""
    labels = {
        name: [_escaped(str(label)) for label in index]
        for name, index in group.indexes.items()
        if index.dtype.kind not in "biufMm"
    }
    attrs = {name: _escaped(text) for name, text in group.attrs.items()}
    texts = {name: _coded(each) for name, each in group.data_vars.items() if each.dtype == object}
    return group.assign(texts).assign_coords(labels).assign_attrs(attrs)


def _coded(variable: Any) -> tuple[Any, ...]:
    """A file's variables are numbers, so each text is its place among ``labels``; -1 if missing."""
    codes, labels = pd.factorize(variable.values)
    return variable.dims, codes, {"labels": json.dumps(list(map(str, labels)))}


def _is_read(group: str) -> bool:
    return group in _ARVIZ_GROUPS or group.startswith(f"{_OURS}_")


def _checksum(attrs: Mapping[str, Any], groups: Groups) -> str:
    """Of the content and not of its layout, so that a copy by netCDF's own tools still opens."""
    digest = hashlib.sha256(json.dumps([attrs["header"], attrs["stan_code"]]).encode())
    for group in sorted(groups):
        for name, values in sorted(groups[group].items()):
            little = np.asarray(values, values.dtype.newbyteorder("<"))
            digest.update(json.dumps([group, name, little.dtype.str, little.shape]).encode())
            digest.update(little.ravel().data)
    return digest.hexdigest()


def check_family(path: Path, saved: Saved, family: str) -> None:
    if saved.family != family:
        found, wanted = (
            "event times" if name == EVENTS else f"pystan_mm.{name}"
            for name in (saved.family, family)
        )
        raise InputError(
            f"{path} holds a fit of {found}, and this needs one of {wanted}. Choose another file; "
            "pystan_mm.load opens this one."
        )


def read_saved(path: Path) -> Saved:
    content = read_whole(path)
    if content.startswith(b"PK"):
        raise InputError(
            f"{path} is a zip archive, and no fit. A saved filter opens with pomp.Filter.load, a "
            "checkpoint with the fit call that wrote it, and events with read_events."
        )
    with must_be_whole(path):
        attrs, groups = read_groups(content, _is_read, _OURS, path)
        if (version := int(attrs["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this pystan_mm reads up to "
                f"{FORMAT_VERSION}. Upgrade pystan_mm."
            )
        has_checksum = version != 1 or "sha256" in attrs
        if has_checksum and attrs.get("sha256") != _checksum(attrs, groups):
            raise InputError(
                f"{path} is not a whole pystan_mm fit: it does not match its checksum, so it was "
                "damaged or changed after it was saved. Copy it again, or refit."
            )
        return _restored(attrs, groups)


@contextmanager
def must_be_whole(path: str | os.PathLike[str], kind: str = "fit") -> Iterator[None]:
    """A damaged file can make its reader raise anything."""
    try:
        yield
    except (InputError, ImportError, Warning):
        raise
    except MemoryError:
        raise InputError(
            f"{path} needs more memory than there is. Open it on a larger machine, if you trust it."
        ) from None
    except Exception as error:
        cure = "Copy it again, or refit and use Fit.save. Events are read by read_events."
        raise InputError(
            f"{path} is not a whole pystan_mm {kind}: it was cut off or damaged, or something else "
            f"wrote it. {cure if kind == 'fit' else 'It is unchanged; name another file.'}"
        ) from error


def _restored(attrs: dict[Any, Any], groups: dict[str, Any]) -> Saved:
    header = json.loads(attrs["header"])
    family = dict(header).get("family", EVENTS)
    drawn = (*groups["posterior"].values(), *groups.get("sample_stats", {}).values())
    ((chains, draws),) = {values.shape[:2] for values in drawn}
    if not (chains and draws and isinstance(attrs["stan_code"], str)):
        raise ValueError("the draws or the program are missing")
    run = Run(
        groups["posterior"],
        groups.get("sample_stats", {}),
        attrs["stan_code"],
        groups[f"{_OURS}_stan_data"],
        groups[f"{_OURS}_stan_draws"],
        header["provenance"],
        tuple(Problem(**problem) for problem in header["problems"]),
        is_stored=True,
    )
    return Saved(family, header["model"], Packed(header[family], groups[f"{_OURS}_{family}"]), run)


def _plain_dataset(arrays: Mapping[str, Any]) -> Any:
    return xarray.Dataset(
        {
            name: ([f"{name}_dim_{axis}" for axis in range(np.ndim(values))], values)
            for name, values in arrays.items()
        }
    )
