"""Reading the numbers of a netCDF-4 file that anyone may have written.

Such a file is HDF5, in which an array may be a link to another file, keep its bytes in one, name a
plug-in that decodes it, or declare any size. So the file is surveyed before an array is read, and
only plain numbers that it holds itself are taken. Labels along dimensions are left unread, since a
fit builds them again from its model and data.
"""

import io
import math
import re
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.size_limit import check_unpacked

Groups = dict[str, dict[str, Any]]
# The attribute that holds a variable's own name, where a dimension has taken that.
OWN_NAME = "long_name"
# HDF5 keeps about this much for each chunk that it reads.
_CHUNK_OVERHEAD = 4096
_SHUFFLE, _DEFLATE, _FLETCHER = 2, 1, 3


def read_groups(
    content: bytes, wanted: Callable[[str], bool], described: str, name: object
) -> tuple[dict[str, Any], Groups]:
    """The attributes of the group ``described``, and the arrays of each ``wanted`` group.

    Damage is an error of whatever kind HDF5 makes it.
    """
    import h5py

    _check_heaps(content)
    with h5py.File(io.BytesIO(content), "r") as file:
        groups = {key: _members(group, name) for key, group in _members(file, name).items()}
        arrays = {
            key: {_own_name(each, label): each for label, each in members.items() if _is_data(each)}
            for key, members in groups.items()
            if wanted(key)
        }
        size = sum(_unpacked_size(each) for group in arrays.values() for each in group.values())
        if size > len(content):
            check_unpacked(size, name)
        attributes = {key: _attribute(file[described], key) for key in file[described].attrs}
        return attributes, {
            key: {label: _values(each) for label, each in group.items()}
            for key, group in arrays.items()
        }


def _check_heaps(content: bytes) -> None:
    """HDF5 loops for ever, deaf to Ctrl-C, on a heap of texts in which an entry has no length."""
    for heap in re.finditer(b"GCOL\x01", content):
        start = heap.start()
        at, end = start + 16, start + int.from_bytes(content[start + 8 : start + 16], "little")
        while at + 16 <= end <= len(content):
            size = int.from_bytes(content[at + 8 : at + 16], "little")
            # Entry 0 is the free space, whose size counts its own heading.
            step = size if content[at : at + 2] == b"\0\0" else 16 + -(-size // 8) * 8
            if not 16 <= step <= end - at:
                raise ValueError("a heap is damaged")
            at += step


def _members(group: Any, name: object) -> dict[str, Any]:
    import h5py

    members = {}
    for key in group if isinstance(group, h5py.Group) else ():
        is_own = isinstance(group.get(key, getlink=True), h5py.HardLink)
        member = members[key] = group[key] if is_own else None
        if not is_own or (
            isinstance(member, h5py.Dataset) and (member.is_virtual or member.external)
        ):
            raise InputError(
                f"{name} points elsewhere for {key!r}, which a saved fit never does. Nothing "
                "outside it was read. Ask its author for the file that Fit.save wrote."
            )
    return members


def _attribute(owner: Any, key: str) -> Any:
    """A single number or text, or else None."""
    if key not in owner.attrs:
        return None
    found = owner.attrs.get_id(key)
    if found.shape not in ((), (1,)) or found.dtype.kind not in "iufSO":
        return None
    value = np.ravel(owner.attrs[key])[0] if found.shape else owner.attrs[key]
    return value.decode() if isinstance(value, bytes) else value


def _own_name(array: Any, label: str) -> str:
    return str(_attribute(array, OWN_NAME) or label)


def _is_data(member: Any) -> bool:
    return hasattr(member, "dtype") and _attribute(member, "CLASS") != "DIMENSION_SCALE"


def _unpacked_size(array: Any) -> int:
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{array.name} does not hold numbers")
    if not array.chunks:
        return int(math.prod(array.shape) * array.dtype.itemsize)
    count = math.prod(-(-n // each) for n, each in zip(array.shape, array.chunks, strict=True))
    return int(count * (math.prod(array.chunks) * array.dtype.itemsize + _CHUNK_OVERHEAD))


def _values(array: Any) -> Any:
    layout = array.id.get_create_plist()
    filters = [layout.get_filter(k)[0] for k in range(layout.get_nfilters())]
    packing = [each for each in filters if each != _FLETCHER]
    if packing not in ([], [_SHUFFLE], [_DEFLATE], [_SHUFFLE, _DEFLATE]):
        raise ValueError(f"{array.name} is packed in another way than netCDF's own")
    for k in range(array.id.get_num_chunks() if _DEFLATE in packing else 0):
        # HDF5 inflates a chunk to its end, however far that is past its declared size.
        skipped, packed = array.id.read_direct_chunk(array.id.get_chunk_info(k).chunk_offset)
        most = math.prod(array.chunks) * array.dtype.itemsize + 4 * len(filters)
        is_deflated = not skipped >> filters.index(_DEFLATE) & 1
        if is_deflated and len(zlib.decompressobj().decompress(packed, most + 1)) > most:
            raise ValueError(f"{array.name} holds more than it declares")
    values = array[...]
    return values.astype(bool) if _attribute(array, "dtype") == "bool" else values
