"""The package's one CSV writer.

A spreadsheet runs a cell that starts with ``=``, ``+``, ``-`` or ``@`` as a formula. Such labels
are written behind an apostrophe, which the reader takes off again. Numbers are left alone.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO, Any

from pystan_mm.core import InputError

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def protect(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unprotect(cell: str) -> str:
    """The inverse of `protect`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(frame: Any, path_or_stream: str | os.PathLike[str] | IO[str]) -> None:
    """Write a pandas DataFrame as UTF-8 CSV, with floats in full precision.

    The index is written unless it is unnamed row numbers. An existing file is replaced only
    once the new one is whole.

    Examples
    --------
    >>> import sys, pandas as pd
    >>> write_csv(pd.DataFrame({"time": [-0.1], "label": ["=A1"]}), sys.stdout)
    time,label
    -0.1,'=A1
    """
    keep_index = frame.index.names != [None] or frame.index.dtype.kind not in "iu"
    table = frame.reset_index(drop=not keep_index, allow_duplicates=True)
    header = [protect(str(name)) for name in table.columns]
    table.columns = range(len(header))
    for position in table.columns:
        if table[position].dtype.kind not in "biufcMm":
            table[position] = table[position].astype(object).map(protect)

    write = partial(table.to_csv, header=header, index=False, lineterminator="\n", compression=None)
    if not isinstance(path_or_stream, (str, os.PathLike)):
        write(path_or_stream)
        return
    path = Path(path_or_stream).expanduser()
    try:
        is_special = path.exists() and not path.is_file()
        with nullcontext(path) if is_special else replacing(path := path.resolve()) as target:
            write(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the place of ``path`` unless the writing fails."""
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
