"""From a path, a stream or a frame to a table. Content decides the format, not the name."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from pystan_mm.core import InputError
from pystan_mm.data.text.table import Table
from pystan_mm.io.tables.delimited import read_delimited
from pystan_mm.io.tables.frames import read_frame, read_numpy, read_parquet
from pystan_mm.io.tables.json_records import looks_like_json, read_json
from pystan_mm.io.tables.layout import FileOptions
from pystan_mm.io.tables.workbook import read_workbook

_DAMAGED_ARCHIVE = OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "an Arrow file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}
# Bytes that are not UTF-8 arrive as lone surrogates; five of them mean nothing in Windows-1252.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def load_table(source: Any, options: FileOptions) -> Table:
    """Read any source that `read_events` takes."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    if isinstance(source, (str, os.PathLike)) or hasattr(source, "read"):
        data, name = _read_bytes(source)
        table = _parse(data, name, options)
    else:
        table = read_frame(source)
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


def _parse(data: bytes, name: str, options: FileOptions) -> Table:
    try:
        data = _decompress(data, name)
        members = zipfile.ZipFile(io.BytesIO(data)).namelist() if data[:4] == b"PK\x03\x04" else []
    except _DAMAGED_ARCHIVE as error:
        raise InputError(f"Cannot unpack {name} ({error}). Is the file whole?") from None
    if data.startswith(b"\x93NUMPY") or (members and all(m.endswith(".npy") for m in members)):
        return read_numpy(data, name)
    if members:
        return read_workbook(data, name, options)
    if data.startswith(b"PAR1\x15"):
        return read_parquet(data, name)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{name} is {what}. Save the table as CSV or xlsx.")
    data, encoding, guessed = _as_utf8(data, name, options)
    if looks_like_json(data):
        table = read_json(data.decode(), name)
    else:
        table = read_delimited(data, name, options)
    return replace(table, facts={**table.facts, "encoding": encoding, "encoding_guessed": guessed})


def _decompress(data: bytes, name: str) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.decompress(data)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.decompress(data)
    if not data.startswith(b"PK\x03\x04"):
        return data
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [m for m in archive.namelist() if not re.search(r"/$|__MACOSX|\.DS_Store", m)]
    if "[Content_Types].xml" in members or all(m.endswith(".npy") for m in members):
        return data
    if "mimetype" in members:
        raise InputError(f"{name} is an OpenDocument file. Save the table as CSV or xlsx.")
    if len(members) > 1:
        raise InputError(f"{name} holds {len(members)} files. Unpack it and name one of them.")
    return archive.read(members[0])


def _as_utf8(data: bytes, name: str, options: FileOptions) -> tuple[bytes, str, bool]:
    """Clean UTF-8 with line feeds, the file's own encoding, and whether that was a guess."""
    encoding = options.encoding or _marked_encoding(data)
    guessed = False
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
        except UnicodeError as error:
            if encoding is not None:
                raise InputError(
                    f"{name} is not valid {encoding} ({error}). Set "
                    f"{options.wording.option('encoding')} to the one it was saved in."
                ) from None
            text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
            encoding, guessed = "cp1252", True
        data = text.replace("\ufeff", "").encode()
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data)
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > min(len(data), 4096) / 50:
        raise InputError(f"{name} is not text. Save the table as CSV, xlsx, Parquet or JSON.")
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n"))
    return data.replace(b"\0", b" "), encoding or "utf-8", guessed


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
