"""Filters and checkpoints on disk: a NumPy archive with a JSON header, and no pickle."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.results.storage import read_whole, write_whole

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
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        found, version = header["kind"], header["version"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        found = None
    if found is None:
        raise InputError(
            f"{path} is not a whole pystan_mm {kind}: it was damaged, or something else wrote "
            "it. It is unchanged; name another file."
        )
    if found != kind:
        raise InputError(
            f"{path} holds a {found}, not a {kind}. It is unchanged; name another file."
        )
    if version > _VERSION:
        raise InputError(f"{path} was written by a later pystan_mm. Upgrade pystan_mm.")
    return header, arrays
