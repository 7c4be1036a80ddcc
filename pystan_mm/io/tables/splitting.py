"""Cutting lines into cells at a separator, with quotes as RFC 4180 has them.

A quoted cell may run over several lines. So may a stray quote, which then swallows the rows down to
the next one. The two are told apart by whether the quotes are well formed, and by whether the
swallowed lines look like the rows around them.
"""

import csv
import re
from collections.abc import Iterator

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import COMMENT, kind_of
from pystan_mm.data.text.table import Wording

Row = list[str]
SINGLE_COLUMN = "\x1f"  # a separator that no line contains
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_SEPARATOR_NAMES |= {"comma": ",", "semicolon": ";", "none": SINGLE_COLUMN}
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_ADVICE = "Close the quote, or double it if it is part of the text."


def separator_named(name: str) -> str:
    """The character that the option ``separator`` stands for."""
    separator = _SEPARATOR_NAMES.get(name.lower(), name)
    if len(separator) != 1 or separator in '"\n\r':
        raise InputError(
            f"separator must be one character, or 'tab', 'space' or 'none', not {separator!r}."
        )
    return separator


def split_words(line: str) -> Row:
    """Split at white space, keeping quoted text whole and a comment sign with its first word."""
    words = [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    if len(words) > 1 and COMMENT.fullmatch(words[0]):
        return [f"{words[0]} {words[1]}", *words[2:]]
    return words


def split_line(line: str, separator: str) -> Row:
    """The cells of one line by itself."""
    if separator == " ":
        return split_words(line)
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))


def split_rows(
    lines: list[str], separator: str, source: str, wording: Wording
) -> tuple[list[Row], list[int]]:
    """The rows, and the number of the line on which each begins."""
    rows, numbers, line = [], [], 1

    def feed() -> Iterator[str]:
        for number, text in enumerate(lines, 1):
            # A lone quote in a comment would swallow the lines after it.
            is_comment = text[:1] == "#" and number == line and text.count('"') % 2
            yield (text.replace('"', "") if is_comment else text) + "\n"

    reader, doubtful = csv.reader(feed(), delimiter=separator, skipinitialspace=True), []
    try:
        for row in reader:
            if reader.line_num > line:
                own, after = lines[line - 1 : reader.line_num], lines[reader.line_num :][:1]
                if _swallows_rows(row, own, after, separator, f"line {line} of {source}"):
                    doubtful.append(line)
            # In a single column, "" is how programs write a missing value, not an empty line.
            is_gap = row == [""] and separator == SINGLE_COLUMN and '"' in lines[line - 1]
            rows.append(["NA"] if is_gap else row)
            numbers.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Cannot read line {line} of {source}: {error}. {_ADVICE}") from None
    if doubtful:
        wording.warn(
            f"The quoted text that opens on line {doubtful[0]} of {source} was read as one cell, "
            "but its further lines look like rows. If they are, double that quote."
        )
    return rows, numbers


def _swallows_rows(row: Row, own: list[str], after: list[str], separator: str, where: str) -> bool:
    """Whether a row's further lines may be rows of their own. Raises if they plainly are."""
    swallowed = [line.split(separator) for line in own[1:]]
    kinds, spaced = list(map(kind_of, row)), f"{separator} "
    # Prose has a space after its commas, which the file's own separators then lack.
    is_spaced = spaced in own[0].partition('"')[0]
    alike = [
        any(kinds) and list(map(kind_of, cells)) == kinds and (is_spaced or spaced not in line)
        for line, cells in zip(own[1:], swallowed, strict=True)
    ]
    try:
        next(csv.reader(own, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        is_stray = any(len(cells) >= len(row) and any(map(kind_of, cells)) for cells in swallowed)
    else:
        below = [split_line(line, separator) for line in after if line.strip()]
        is_stray = len(alike) > 1 and all(alike) and _are_in_order([row, *swallowed, *below])
    if is_stray:
        raise InputError(f"A quote opens on {where} and runs on into the rows below. {_ADVICE}")
    return any(alike)


def _are_in_order(rows: list[Row]) -> bool:
    """Whether some column of values rises through these rows."""
    for cells in zip(*rows, strict=False):
        keys = [[int(digits) for digits in re.findall(r"\d{1,30}", cell)] for cell in cells]
        if all(map(kind_of, cells)) and keys == sorted(keys) and keys[0] != keys[-1]:
            return True
    return False
