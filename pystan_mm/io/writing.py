"""The package's one CSV writer, and the one way in which it replaces a file.

A spreadsheet runs a cell that starts with ``=``, ``+``, ``-`` or ``@`` as a formula. Such labels
are written behind an apostrophe, which the reader takes off again. Numbers are left alone. A
spreadsheet that splits at semicolons or tabs does not see the quotes of a comma-separated field,
so a formula that follows one of those or a line break within a label gets an apostrophe too.
"""

import io
import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from pystan_mm.core import InputError

_BREAKS = ";\t\r\n"
_FORMULA = re.compile(rf"""(?:\A(?='*[=+\-@\t\r])|(?<=[{_BREAKS}])(?=['" ]*[=+\-@]))""")
_PROTECTED = re.compile(rf"""\A'(?='*[=+\-@\t\r])|(?<=[{_BREAKS}])'(?=['" ]*[=+\-@])""")
# What `withdraw` removed, so that the next file of each name is no more open to others.
_WITHDRAWN: dict[Path, os.stat_result] = {}


def protect(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run."""
    return _FORMULA.sub("'", cell) if isinstance(cell, str) else cell


def unprotect(cell: str) -> str:
    """The inverse of `protect`."""
    return _PROTECTED.sub("", cell) if "'" in cell else cell


class _Rows(io.TextIOBase):
    """Ends each row with a newline in place of ``_BREAKS``.

    Python's writer quotes a field that holds any character of the row's ending, and has no other
    way to be told which fields to quote.
    """

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream

    def write(self, row: str) -> int:
        return self._stream.write(row.removesuffix(_BREAKS) + "\n")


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
            table[position] = table[position].astype(object).map(_cell, na_action="ignore")

    def write(stream: IO[str]) -> None:
        table.to_csv(_Rows(stream), header=header, index=False, lineterminator=_BREAKS)

    if not isinstance(path_or_stream, (str, os.PathLike)):
        with as_utf8(path_or_stream):
            write(path_or_stream)
        return
    path = Path(path_or_stream).expanduser()
    try:
        with (
            replacing(path) as draft,
            draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            write(file)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def _cell(value: Any) -> Any:
    """A tuple of labels is written as text, which needs the same care as any other."""
    return protect(str(value) if isinstance(value, tuple | list) else value)


@contextmanager
def as_utf8(stream: IO[str]) -> Iterator[None]:
    """Write UTF-8 to standard output that is redirected, which Windows would give a code page."""
    if stream is not sys.stdout or not isinstance(stream, io.TextIOWrapper) or stream.isatty():
        yield
        return
    encoding, errors = stream.encoding, stream.errors
    stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        yield
    finally:
        stream.reconfigure(encoding=encoding, errors=errors)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """An empty file beside ``path``, which is removed afterwards."""
    draft = path.with_name(f".draft-{os.urandom(6).hex()}")
    try:
        draft.touch(0o600 if path.exists() or path in _WITHDRAWN else 0o666, exist_ok=False)
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def is_device(path: Path) -> bool:
    """Whether it is a pipe or the like, which is written to and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the place and the permissions of ``path``.

    If the writing fails, ``path`` is left as it was.
    """
    if is_device(path):
        yield path
        return
    target = Path(os.path.realpath(path))
    with drafting(target) as draft:
        yield draft
        if earlier := target.stat() if target.exists() else _WITHDRAWN.pop(target, None):
            _inherit(draft, earlier)
        draft.replace(target)


def withdraw(path: Path) -> None:
    """Remove a file that is out of date. The one that replaces it later takes its permissions."""
    if path.is_file() and not path.is_symlink():
        _WITHDRAWN[path.resolve()] = path.stat()
    path.unlink(missing_ok=True)


def _inherit(draft: Path, earlier: os.stat_result) -> None:
    mode = stat.S_IMODE(earlier.st_mode)
    if sys.platform != "win32" and draft.stat().st_gid != earlier.st_gid:
        try:
            os.chown(draft, -1, earlier.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # what one group was allowed must not pass to another
    with suppress(OSError):  # some shared and removable drives have no modes
        draft.chmod(mode)
