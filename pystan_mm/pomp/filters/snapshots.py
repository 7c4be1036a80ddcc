"""Filters and checkpoints on disk: a NumPy archive with a JSON header, and no pickle.

The archive is a zip file, which has a checksum for each array. Those are checked, and so is the
size that each array declares, before any memory is set aside for it.
"""

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.size_limit import check_unpacked
from pystan_mm.results.storage import must_be_whole, read_whole, write_whole

_VERSION = 1
_NETCDF = b"\x89HDF"


def write_snapshot(
    path: str | os.PathLike[str], kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Replace an earlier file only once the new one is whole."""
    text = json.dumps({"kind": kind, "version": _VERSION, **header}, default=np.ndarray.tolist)
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    write_whole(Path(path), buffer.getbuffer())


def read_snapshot(path: str | os.PathLike[str], kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    content = read_whole(path)
    if content.startswith(_NETCDF):
        raise InputError(
            f"{path} is a netCDF file, as a saved fit is, and not a {kind}. It is unchanged; "
            f"mm.load opens a fit. Name another file for the {kind}."
        )
    with must_be_whole(path, kind):
        arrays = _arrays(content, path)
        header = json.loads(arrays.pop("header").tobytes())
        found, version = header["kind"], int(header["version"])
    if found != kind:
        raise InputError(
            f"{path} holds a {found}, not a {kind}. It is unchanged; name another file."
        )
    if version > _VERSION:
        raise InputError(f"{path} was written by a later pystan_mm. Upgrade pystan_mm.")
    return header, arrays


def _arrays(content: bytes, path: str | os.PathLike[str]) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if (size := sum(member.file_size for member in members)) > len(content):
            check_unpacked(size, path)
        for member in members:
            # Python unpacks the other methods without regard to the declared size.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("NumPy does not pack arrays so")
            with archive.open(member) as file:
                # Only a read that reaches the end is compared with the checksum.
                stream = io.BytesIO(file.read(member.file_size + 1))
            np.lib.format.read_magic(stream)
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
            if (declared := math.prod(shape) * dtype.itemsize) > member.file_size:
                check_unpacked(declared, path)
            if dtype.kind not in "biuf" or declared != member.file_size - stream.tell():
                raise ValueError("an array is not what it declares")
            stream.seek(0)
            arrays[member.filename.removesuffix(".npy")] = np.load(stream, allow_pickle=False)
    return arrays
