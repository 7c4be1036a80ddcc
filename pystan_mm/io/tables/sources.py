"""From a path, a stream or a frame to a table. Content decides the format, not the name."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from pystan_mm.core import InputError
from pystan_mm.data.text.table import Table
from pystan_mm.io.tables.decoding import as_utf8
from pystan_mm.io.tables.delimited import read_delimited
from pystan_mm.io.tables.frames import NUMPY, read_frame, read_numpy, read_parquet
from pystan_mm.io.tables.json_records import looks_like_json, read_json
from pystan_mm.io.tables.layout import FileOptions
from pystan_mm.io.tables.trains import as_trains
from pystan_mm.io.tables.unpacking import holds_arrays, unpack
from pystan_mm.io.tables.workbook import read_workbook

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "an Arrow file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}


def load_table(source: Any, options: FileOptions) -> Table:
    """Read any source that `read_events` takes."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    if isinstance(source, (str, os.PathLike)) or hasattr(source, "read"):
        data, name = _read_bytes(source)
        try:
            table = _parse(data, name, options)
        except MemoryError:
            raise InputError(
                f"There is not enough memory to read {name}. Save only the rows and columns that "
                "you need."
            ) from None
    else:
        table = read_frame(source)
    if options.trains and "empty_trains" not in table.facts:
        table = as_trains(table)
    return replace(table, decimal=options.decimal, wording=options.wording)


def _read_bytes(source: Any) -> tuple[bytes, str]:
    if isinstance(source, str) and source == "-":
        source, name = getattr(sys.stdin, "buffer", sys.stdin), "standard input"
    else:
        name = str(getattr(source, "name", "the stream") if hasattr(source, "read") else source)
    try:
        data = source.read() if hasattr(source, "read") else Path(source).expanduser().read_bytes()
    except FileNotFoundError:
        advice = "Download it first." if "://" in name else "Check the path."
        raise InputError(f"There is no file {name}. {advice}") from None
    except UnicodeError as error:
        raise InputError(f"Cannot decode {name} ({error}). Open it in binary mode.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {name}: {reason}.") from None
    return data.encode(errors="surrogateescape") if isinstance(data, str) else bytes(data), name


def _parse(packed: bytes, name: str, options: FileOptions) -> Table:
    data = unpack(packed, name)
    if isinstance(data, dict):
        return read_numpy(data, name) if holds_arrays(data) else read_workbook(data, name, options)
    if data.startswith(NUMPY):
        return read_numpy(data, name)
    if data.startswith(b"PAR1\x15"):
        return read_parquet(data, name)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {what}. Save the table as CSV or xlsx.")
    data, encoding, guessed = as_utf8(data, name, options.encoding, options.wording)
    if looks_like_json(data):
        table = read_json(data.decode(), name)
    else:
        table = read_delimited(data, name, options)
    return replace(table, facts={**table.facts, "encoding": encoding, "encoding_guessed": guessed})
