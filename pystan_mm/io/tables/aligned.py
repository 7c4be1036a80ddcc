"""Text whose columns are set apart by spaces.

Splitting at spaces is right until a cell is blank or holds a space itself. Then the rows differ
in length, and the columns are cut where every line is blank.
"""

import re

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import HALF, counts_rows, kind_of
from pystan_mm.io.tables import trains
from pystan_mm.io.tables.layout import FileOptions, find_header, shape_of
from pystan_mm.io.tables.splitting import Row, split_words
from pystan_mm.io.tables.timestamps import finders


def split_aligned(lines: list[str], source: str, options: FileOptions) -> list[Row]:
    """One row for each line."""
    rows = [split_words(line) for line in lines]
    filled = [i for i, row in enumerate(rows) if row]
    shape = shape_of([rows[i] for i in filled], options)
    if shape is None:
        return rows
    found = find_header([rows[i] for i in filled], shape)
    header = None if found is None else filled[found]
    below = [i for i in filled if header is None or i > header]
    width = shape.width if header is None else len(rows[header])
    data = [i for i in below if options.kind(rows[i][0]) or shape.fits(rows[i])]
    data = [i for i in below if data and data[0] <= i <= data[-1] and not shape.is_note(rows[i])]
    uneven = [i for i in data if len(rows[i]) != width]
    if not uneven:
        return rows
    # R and pandas print row numbers, and no name above them.
    is_numbered = counts_rows([rows[i][0] for i in data])
    if header is not None and is_numbered and all(len(rows[i]) > width for i in data):
        rows[header].insert(0, "")
        if all(len(rows[i]) == width + 1 for i in data):
            return rows
    table = data if header is None else [header, *data]
    for cut in (
        [_with_halves(rows[i]) for i in table],
        [_with_whole_timestamps(lines[i], options) for i in table],
        [re.split(r"\s{2,}|\t", lines[i].strip()) for i in table],
        _cut_at_blank_columns([lines[i] for i in table], header is not None),
    ):
        if len(set(map(len, cut))) == 1 and len(cut[0]) > 1:
            for i, row in zip(table, cut, strict=True):
                rows[i] = row
            return rows
    are_numbers = all(kind_of(cell) == "number" for i in data for cell in rows[i][1:])
    raise InputError(
        f"Line {uneven[0] + 1} of {source} has {len(rows[uneven[0]])} space-separated fields where "
        f"the table has {width}, and the columns are not aligned. Write NA for a missing value and "
        f"put quotes around text with spaces, or set {options.wording.option('header')} if that "
        f"was misjudged.{trains.advice(options.wording) * are_numbers}"
    )


def _with_halves(row: Row) -> Row:
    """Put AM or PM back with its time of day."""
    joined = row[:1]
    for word in row[1:]:
        if kind_of(joined[-1]) == "clock" and HALF.fullmatch(word.lower()):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _with_whole_timestamps(line: str, options: FileOptions) -> Row:
    """The words of a line, of which a timestamp is one."""
    line = finders(options.pattern)[0].sub(lambda found: "\0".join(found[0].split()), line)
    return _with_halves([word.replace("\0", " ") for word in split_words(line)])


def _cut_at_blank_columns(lines: list[str], has_header: bool) -> list[Row]:
    """No rows if the lines are not aligned."""
    lines = [line.expandtabs() for line in lines]
    used = np.zeros(max(map(len, lines)), dtype=bool)
    for line in lines:
        used[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    edges = np.flatnonzero(np.diff(used, prepend=False, append=False)).reshape(-1, 2).tolist()
    spans: list[list[int]] = []
    for left, right in edges:
        # Two pieces one space apart, one of them without a name, are one column: a date and time.
        if has_header and spans and left - spans[-1][1] == 1:
            names = lines[0][left:right].strip(), lines[0][slice(*spans[-1])].strip()
            if not all(names):
                spans[-1][1] = right
                continue
        spans.append([left, right])
    rows = [[line[left:right].strip() for left, right in spans] for line in lines]
    for cell in (cell for row in rows[has_header:] for cell in row if " " in cell):
        if kind_of(cell) in (None, "number") and sum(bool(kind_of(w)) for w in cell.split()) > 1:
            return []
    return rows
