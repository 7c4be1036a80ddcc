"""A table from text: find the separator, split the lines, keep their numbers.

The standard library's reader knows which line each row came from, but is slow. So a long file is
judged by its first and last lines, and the rest goes to pandas' reader if it proves regular: one
row a line, and nothing to set aside. Any doubt sends the whole file the slow way.
"""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from pystan_mm.core.errors import InputError
from pystan_mm.data.aligned import split_aligned, split_words
from pystan_mm.data.bulk import read_in_bulk
from pystan_mm.data.cells import kind_of
from pystan_mm.data.layout import COMMENT, SAMPLE, Row, find_header, shape_of, tabulate
from pystan_mm.data.names import mentions_date
from pystan_mm.data.table import FileOptions, Table

_SINGLE_COLUMN = "\x1f"  # a separator that no line contains
_SEPARATORS = ("\t", ";", "|", _SINGLE_COLUMN, ",", " ")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_SEPARATOR_NAMES |= {"comma": ",", "semicolon": ";", "none": _SINGLE_COLUMN}


def read_delimited(data: bytes, source: str, options: FileOptions) -> Table:
    """Read UTF-8 text whose lines end in a line feed."""
    separator = options.separator
    if declared := re.match(rb'"?sep=([^\n])"?[,;\t]*\n', data):
        data, separator = data[declared.end() - 1 :], separator or declared[1].decode()
    comments = re.match(rb"(?:(?:[#%/][^\n]*)?\n){0,5000}", data)
    cut = comments.end() if comments else 0
    for _ in range(SAMPLE):
        cut = data.find(b"\n", cut) + 1 or len(data)
    head = data[:cut].decode().split("\n")
    separator = _choose_separator(head, source, options) if separator is None else separator
    separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(separator) != 1 or separator in '"\n\r':
        raise InputError(
            f"separator must be one character, or 'tab', 'space' or 'none', not {separator!r}."
        )
    table = _read_regular(data, head, separator, source, options) if cut < len(data) else None
    if table is None:
        table = _read_lines(data.decode().split("\n"), separator, source, options)
    return table


def _read_lines(lines: list[str], separator: str, source: str, options: FileOptions) -> Table:
    if separator == " ":
        rows, numbers = split_aligned(lines, source), list(range(1, len(lines) + 1))
    else:
        rows, numbers = _split(lines, separator, source)
    quoted = all(line[0] in '"#' for line in lines[:SAMPLE] if line.strip())
    table = tabulate(rows, numbers, source, options, separator=separator, quoted=quoted)
    shown = None if separator == _SINGLE_COLUMN else separator
    return replace(table, facts={"file_format": "text", "separator": shown, **table.facts})


def _split(lines: list[str], separator: str, source: str) -> tuple[list[Row], list[int]]:
    rows, numbers, line = [], [], 1

    def feed() -> Iterator[str]:
        for number, text in enumerate(lines, 1):
            # A lone quote in a comment would swallow the lines after it.
            is_comment = text[:1] == "#" and number == line and text.count('"') % 2
            yield (text.replace('"', "") if is_comment else text) + "\n"

    reader = csv.reader(feed(), delimiter=separator, skipinitialspace=True)
    advice = "Close the quote, or double it if it is part of the text."
    try:
        for row in reader:
            for swallowed in lines[line : reader.line_num]:
                cells = swallowed.split(separator)
                if len(cells) >= len(row) and any(map(kind_of, cells)):
                    raise InputError(
                        f"A quote opens on line {line} of {source} and runs on into the rows "
                        f"below. {advice}"
                    )
            # In a single column, "" is how programs write a missing value, not an empty line.
            is_gap = row == [""] and separator == _SINGLE_COLUMN and '"' in lines[line - 1]
            rows.append(["NA"] if is_gap else row)
            numbers.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Cannot read line {line} of {source}: {error}. {advice}") from None
    return rows, numbers


def _split_alone(line: str, separator: str) -> Row:
    if separator == " ":
        return split_words(line)
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))


def _choose_separator(lines: list[str], source: str, options: FileOptions) -> str:
    """The separator that fits the header and leaves the least text outside numbers and dates."""
    lines = [line for line in lines if line.strip()]
    plain = [line for line in lines if not COMMENT.match(line)] or lines
    scores = {}
    for separator in _SEPARATORS:
        if separator == options.decimal and all(map(kind_of, plain[1:])):
            continue
        if separator != _SINGLE_COLUMN and not any(separator in line for line in plain):
            continue
        rows = [_split_alone(line, separator) for line in lines]
        rows = [row for row in rows if "".join(row).strip()]
        shape = shape_of(rows)
        if shape is None or (shape.width == 1) != (separator == _SINGLE_COLUMN):
            continue
        found = find_header(rows, shape)
        header = [] if found is None else rows[found]
        agrees = len(header) == shape.width
        if agrees and separator == _SINGLE_COLUMN:
            words = header[0].split()
            two_columns = len(words) == 2 and mentions_date(words[0]) and " " in plain[-1].strip()
            agrees = not (two_columns or re.search(r"[,;|\t]", header[0]))
        later = (_split_alone(line, separator) for line in plain[len(plain) // 2 :][:40])
        stray = sum(len("".join(c.split())) for row in later for c in row if not kind_of(c))
        is_common = 2 * sum(len(row) == shape.width and shape.fits(row) for row in rows) >= sum(
            bool(re.search(r"\d", line)) for line in plain
        )
        scores[separator] = (is_common, agrees, -stray)
    if not scores:
        counts = Counter(character for line in plain[:1] for character in line)
        return next((mark for mark in "\t;|," if counts[mark]), _SINGLE_COLUMN)
    best = max(scores, key=scores.__getitem__)
    is_tied = best == _SINGLE_COLUMN and scores.get(",") == scores[best]
    if is_tied and options.decimal is None and not re.search(r"[^\W\d].*,", plain[0]):
        raise InputError(
            f"A line of {source} such as {plain[-1].strip()!r} may be one number or two columns. "
            "Set decimal (--decimal) to ',' for the first, or separator (--separator) to ',' for "
            "the second."
        )
    return "," if is_tied and options.decimal is None else best


def _read_regular(
    data: bytes, head: list[str], separator: str, source: str, options: FileOptions
) -> Table | None:
    """The table by way of pandas, or None if the file needs to be read line by line."""
    end = len(data)
    while data[end - 1 : end] == b"\n":
        end -= 1
    last = data[data.rfind(b"\n", 0, end) + 1 : end].decode()
    try:
        with warnings.catch_warnings(action="error"):
            sample = _read_lines([*head[:-1], last], separator, source, options)
    except (InputError, Warning):
        return None
    if len(sample) < 2 or len(sample) != len(head) + 1 - sample.lines[0]:
        return None
    if len(_split_alone(last, separator)) != len(sample.names):
        return None
    begin = sum(len(line.encode()) + 1 for line in head[: sample.lines[0] - 1])
    return read_in_bulk(data, slice(begin, end), sample, separator, options)
