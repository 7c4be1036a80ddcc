"""The limit on how large a file may become when it is unpacked.

A few kilobytes of compressed data can hold gigabytes, and the header of an array can declare any
shape. Readers therefore compare the size that a file declares, or has produced so far, with one
limit before they set memory aside. The default is far above real use: a million events take
about 0.03 GB as text, and 4,000 draws of 10,000 values take 0.32 GB.
"""

import math
import os

from pystan_mm.core.errors import InputError

LIMIT_VARIABLE = "PYSTAN_MM_MAX_UNPACKED_GB"
DEFAULT_GB = 1.0
BYTES_PER_GB = 10**9


def unpacked_limit() -> int:
    """The most bytes that one input may unpack to."""
    text = os.environ.get(LIMIT_VARIABLE, "").strip()
    try:
        limit = (float(text) if text else DEFAULT_GB) * BYTES_PER_GB
    except ValueError:
        limit = math.nan
    if not 0 < limit < math.inf:
        raise InputError(
            f"{LIMIT_VARIABLE} must be a positive number of gigabytes, such as 8, not {text!r}."
        )
    return round(limit)


def check_unpacked(size: int, name: object) -> None:
    """Refuse the input called `name` if it unpacks to `size` bytes, and that is past the limit."""
    limit = unpacked_limit()
    if size > limit:
        raise InputError(
            f"{name} unpacks to more than the limit of {limit / BYTES_PER_GB:g} GB (at least "
            f"{size:,} bytes). If you trust the file and have the memory, set the environment "
            f"variable {LIMIT_VARIABLE} to a larger number of gigabytes."
        )
