"""Compressed files and archives, unpacked within the limit on their size.

An archive declares the sizes of its members, and none is read past what it declares. A compressed
stream declares nothing, so a large one is measured first, with each piece thrown away, and only
then kept. A file past the limit is thus refused in little memory.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from pystan_mm.core import InputError
from pystan_mm.core.size_limit import check_unpacked

Members = dict[str, bytes]
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh.1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
_DAMAGE = (
    *(OSError, EOFError, RuntimeError, ValueError, OverflowError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)
_PIECE, _KEPT_UNMEASURED, _MOST_LAYERS = 2**20, 2**26, 3


def check_table_size(n_rows: int, n_columns: int, name: str) -> None:
    """Count each row, column and cell against the limit, since even an empty one takes memory."""
    check_unpacked(100 * n_rows + 1000 * n_columns + 8 * n_rows * n_columns, name)


def is_packed(data: bytes) -> bool:
    """Whether these opening bytes are those of a compressed file or an archive."""
    return data.startswith(_ZIP) or any(re.match(signature, data) for signature in _STREAMS)


def unpack(data: bytes, name: str) -> bytes | Members:
    """The file within any compression, or the members of a workbook or a .npz."""
    for _ in range(_MOST_LAYERS):
        if not is_packed(data):
            break
        try:
            content = _unzip(data, name) if data.startswith(_ZIP) else _decompress(data, name)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"Cannot unpack {name} ({error}). Is the file whole?") from None
        if isinstance(content, dict):
            return content
        data = content
    return data


def _decompress(data: bytes, name: str) -> bytes:
    opener = next(each for signature, each in _STREAMS.items() if re.match(signature, data))
    size, pieces = 0, []
    with opener(io.BytesIO(data)) as stream:
        while piece := stream.read(_PIECE):
            check_unpacked(size := size + len(piece), name)
            if size <= _KEPT_UNMEASURED:
                pieces.append(piece)
    if size <= _KEPT_UNMEASURED:
        return b"".join(pieces)
    pieces.clear()
    with opener(io.BytesIO(data)) as stream:
        return bytes(stream.read(size))


def _unzip(data: bytes, name: str) -> bytes | Members:
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [m for m in archive.infolist() if not re.search(r"/$|__MACOSX|\.DS_Store", m.filename)]
    names = [member.filename for member in files]
    if "mimetype" in names:
        raise InputError(f"{name} is an OpenDocument file. Save the table as CSV or xlsx.")
    is_one_table = "[Content_Types].xml" in names or (names and holds_arrays(names))
    if not is_one_table and len(files) != 1:
        raise InputError(f"{name} holds {len(files)} files. Unpack it and name one of them.")
    check_unpacked(sum(member.file_size for member in files), name)
    members = {member.filename: b"".join(_pieces(archive, member)) for member in files}
    return members if is_one_table else members[names[0]]


def holds_arrays(names: Members | list[str]) -> bool:
    """Whether the members are those of a .npz."""
    return all(name.endswith(".npy") for name in names)


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    # zipfile bounds what one read gives only for deflate. Other methods get a little at a time.
    step = _PIECE if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) else 64
    stream: Any = archive.open(member)
    with stream:
        stream.MIN_READ_SIZE = step
        while piece := stream.read1(step):
            yield piece
