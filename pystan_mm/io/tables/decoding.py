"""From bytes to clean lines of text, for a whole file or for a stream as it arrives.

The encoding is the user's, or the one that the first bytes show. Failing both it is UTF-8, and any
byte that is not is taken as Windows-1252. Lines may end in LF, CRLF or CR.
"""

import codecs
import contextlib
import re
from collections.abc import Iterator
from typing import Any

from pystan_mm.core import InputError
from pystan_mm.data.text.table import Wording
from pystan_mm.io.tables.unpacking import is_packed

# Bytes that are not UTF-8 arrive as lone surrogates; five of them mean nothing in Windows-1252.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_PIECE = 2**16


def as_utf8(
    data: bytes, name: str, encoding: str | None, wording: Wording
) -> tuple[bytes, str, bool]:
    """Clean UTF-8 with line feeds, the file's own encoding, and whether that was a guess."""
    encoding, guessed = encoding or _marked_encoding(data), False
    if encoding is not None or not data.isascii():
        try:
            with _decoding(name, encoding, wording):
                data = data.decode(encoding or "utf-8").encode()
        except InputError:
            if encoding is not None:
                raise
            data = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252).encode()
            encoding, guessed = "cp1252", True
    data = _cleaned(data)
    if _is_binary(data):
        raise InputError(f"{name} is not text. Save the table as CSV, xlsx, Parquet or JSON.")
    if b"\r" in data:
        data = re.sub(rb"\r+\n?", b"\n", data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n"))
    return data, encoding or "utf-8", guessed


def arriving_lines(stream: Any, name: str, encoding: str | None, wording: Wording) -> Iterator[str]:
    """Each line of a binary stream, without its end, as soon as that end has arrived."""
    data = b""
    # Two plain characters rule out the wide encodings, and may be all that comes for an hour.
    while len(data) < 4 and not re.match(rb"[\t-~]{2}", data) and (more := stream.read1(_PIECE)):
        data += more
    encoding = encoding or _marked_encoding(data)
    if is_packed(data) or (encoding is None and len(data) > 200 and _is_binary(_cleaned(data))):
        raise InputError(f"{name.capitalize()} is not text. Unpack or convert it on the way in.")
    with _decoding(name, encoding, wording):
        "".encode(encoding or "utf-8")  # refuses codecs that are not of text, such as zlib
        errors = "strict" if encoding else "surrogateescape"
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    rest, after_return = "", False
    while True:
        with _decoding(name, encoding, wording):
            text = decoder.decode(data, final=not data).translate(_WINDOWS_1252)
        if text:
            ended = re.match(r"\r*\n?" if after_return else "", text)
            after_return, text = text.endswith("\r"), text[ended.end() if ended else 0 :]
            *lines, rest = re.split(r"\r+\n?|\n", rest + text)
            yield from (_cleaned(line.encode()).decode() for line in lines)
        if not data:
            break
        data = stream.read1(_PIECE)
    if rest:
        yield _cleaned(rest.encode()).decode()


@contextlib.contextmanager
def _decoding(name: str, encoding: str | None, wording: Wording) -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        raise InputError(
            f"{name} is not valid {encoding} ({error}). Set {wording.option('encoding')} to the "
            "one it was saved in."
        ) from None


def _cleaned(data: bytes) -> bytes:
    """Without byte order marks, a terminal's colours and NULs."""
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[\d;]*m", b"", data)
    if b"\xef" in data:
        data = data.replace(codecs.BOM_UTF8, b"")
    return data.replace(b"\0", b" ")


def _is_binary(data: bytes) -> bool:
    return len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > min(len(data), 4096) / 50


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
