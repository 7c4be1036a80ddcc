"""Spike trains written one to a line, as a table with one row for each spike.

Each line holds the times of one trial or one neuron, behind a label if it has one. The table has
the columns ``train`` and ``time``, and from there on is read as any table with groups is. A line
without times is a train in which nothing happened.
"""

import re
from itertools import pairwise

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import COMMENT, MISSING_NUMBER, SPREADSHEET_ERROR, fold, kind_of
from pystan_mm.data.text.numerals import decimal_shown
from pystan_mm.data.text.table import Table, Wording, list_lines, text_column
from pystan_mm.io.tables.splitting import Row

COLUMNS = ("train", "time")


def train_separator(lines: list[str], decimal: str | None) -> str:
    """Lines of any length show no columns, so the separator is what stands between two numbers."""
    text = "\n".join(line for line in lines if not COMMENT.match(line))
    between = set(re.findall(r'\d"? *([\t;|]|,(?= )| ) *"?[-+.]?\d', text))
    commas = "," if decimal != "," and re.search(r'\d"?,', text) else " "
    return next((mark for mark in "\t;|, " if mark in between), commas)


def _is_comment(row: Row) -> bool:
    return bool(row and COMMENT.match(row[0]) and not SPREADSHEET_ERROR.match(row[0]))


def _label_and_times(row: Row) -> tuple[str | None, Row]:
    cells = [cell.strip() for cell in row]
    # A time with a slip in it must be reported, and not become a label.
    is_label = cells and re.fullmatch(r"[^\W\d].*|\d+:", cells[0]) and not kind_of(cells[0])
    label = cells.pop(0).removesuffix(":") if is_label else None
    label = None if label is not None and fold(label) in MISSING_NUMBER else label
    return label, [cell for cell in cells if len(cell) > 4 or fold(cell) not in MISSING_NUMBER]


def advice(wording: Wording) -> str:
    """The sentence that names the option, for a reader that has it."""
    if wording != Wording():
        return ""
    return f" If each line holds the times of one spike train, set {wording.option('trains')}."


def refuse_trains(rows: list[Row], source: str, wording: Wording) -> None:
    """Ask for the option where lines of different lengths each hold rising numbers."""
    rows = [row for row in rows if any(row) and not _is_comment(row)]
    trains, longest = [_label_and_times(row)[1] for row in rows], max(map(len, rows[1:]), default=0)
    if trains and trains[0] and not kind_of(trains[0][0]):
        if abs(len(rows[0]) - longest) <= 1 and not any(map(kind_of, rows[0])):
            return  # a header, and not a title
        del trains[0]
    try:
        times = [[float(cell.replace(",", ".")) for cell in train] for train in trains if train]
    except ValueError:
        return
    lengths = sorted(set(map(len, times)))
    rising = all(a <= b for train in times for a, b in pairwise(train))
    if advice(wording) and len(lengths) > 1 and lengths[-1] > 2 and rising:
        raise InputError(
            f"The lines of {source} hold from {lengths[0]} to {lengths[-1]} rising numbers."
            f"{advice(wording)} If they are a table, write NA for each missing value and name the "
            f"column with {wording.option('time')}."
        )


def tabulate_trains(
    rows: list[Row], lines: list[int], source: str, place: str, header: int | None, wording: Wording
) -> Table:
    """The table of all the times. Trains without labels are numbered from 0."""
    numbered = list(zip(lines, rows, strict=True))
    while place == "line" and numbered and len(numbered[-1][1]) < 2 and not any(numbered[-1][1]):
        numbered.pop()
    parsed = [
        (line, *_label_and_times(row), row)
        for line, row in numbered
        if not _is_comment(row) and line > (header or 0)
    ]
    has_labels = 2 * sum(bool(p[1] and p[2]) for p in parsed) > sum(bool(p[2]) for p in parsed)
    while parsed and _is_title(*parsed[0][1:], has_labels):
        parsed.pop(0)
    if has_labels:
        parsed = [each for each in parsed if any(each[3])]
    labels, cells, places, empty, blank = [], [], [], [], []
    for position, (line, label, times, row) in enumerate(parsed):
        if has_labels and label is None:
            raise InputError(f"The train at {place} {line} of {source} has no label. Give it one.")
        if not has_labels:
            label, times = str(position), times if label is None else [label, *times]
        labels += [label] * len(times)
        cells += times
        places += [line] * len(times)
        empty += [] if times else [label]
        blank += [line] if not any(row) and len(row) < 2 else []
    if has_labels and len({each[1] for each in parsed}) < len(parsed):
        raise InputError(f"Two trains in {source} have the same label. Give each its own.")
    if blank and place == "line":
        wording.warn(
            f"Each empty line of {source} was read as a train without events: {list_lines(blank)}. "
            "Remove any that is not one."
        )
    used = {each[0] for each in parsed}
    skipped = [line for line, row in numbered if line not in used and any(row)]
    return Table(
        source,
        list(COLUMNS),
        [text_column(labels), text_column(cells)],
        np.array(places, dtype=np.int64),
        place,
        decimal_hint=decimal_shown(cells[:1000]),
        facts={"header_line": header or None, "skipped_lines": skipped, "empty_trains": empty},
    )


def _is_title(label: str | None, times: Row, row: Row, has_labels: bool) -> bool:
    """Whether an opening row is a title, a row of names, or the space below them."""
    if not times:
        return not has_labels if label else len(row) < 2 and not any(row)
    return label is not None and not kind_of(times[0])


def as_trains(table: Table) -> Table:
    """The trains in the rows of an array, a frame or JSON, which may be padded with NaN."""
    columns = [table.text(column) for column in range(len(table.names))]
    rows = [[*row, ""] for row in zip(*columns, strict=True)]
    found = tabulate_trains(
        rows, table.lines.tolist(), table.source, table.place, -1, table.wording
    )
    found.facts.update(table.facts, header_line=None)
    return found
