"""Lines that have a timestamp at a steady place, and free text around it.

A log has no header, and its lines differ in length. Each line with the timestamp is a record. The
lines between, such as a traceback or the message of a commit, continue the record above them.

A record is cut at its separator, or else into words, as any table is, so that a level or a status
has a position. The column in which the timestamp begins holds all of it and is called ``time``.
The last column, ``message``, holds all the text after it.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import COMMENT, HALF, ZONE_OFFSET, kind_of
from pystan_mm.data.text.dates import ZONES
from pystan_mm.data.text.table import Table, as_listed, list_lines, text_column
from pystan_mm.io.tables import names
from pystan_mm.io.tables.layout import FileOptions, uncomment
from pystan_mm.io.tables.splitting import SINGLE_COLUMN, Row, split_line
from pystan_mm.io.tables.timestamps import Finder, find_timestamp, finders, form_of, whole_timestamp

T = TypeVar("T")
Span = tuple[int, int]
LINES_EXAMINED = 1000
MESSAGE = "message"
_FIELDS_AFTER, _MOST_DETAILS = 10, 5
_HOLE = "\0"  # stands for the timestamp while a line is cut; decoding leaves no NUL in the text
_INDENTED = re.compile(r"\t| [ \t]")
_LETTERS = re.compile(r"[^\W\d_]")


def _commonest(values: Iterable[T]) -> T:
    return Counter(values).most_common(1)[0][0]


def _label_of(stamped: list[tuple[str, Span]]) -> str:
    """The word, such as ``Date:``, that opens nearly all the lines and has the timestamp next."""
    label, count = Counter(line[: span[0]].rstrip() for line, span in stamped).most_common(1)[0]
    return label if re.fullmatch(r"[^\W\d]+:", label) and 5 * count >= 4 * len(stamped) else ""


def _cut(line: str, span: Span, separator: str) -> tuple[Row, Row] | None:
    """The cells before and after a timestamp; None if the separator leaves text attached to it."""
    before, after = line[: span[0]], line[span[1] :]
    if before.endswith(("[", "(", "<", '"', "'")):
        before, after = before[:-1], after[after[:1] in "])>\"'" :]
    if separator == " ":
        return split_line(before, " "), split_line(after.lstrip(":,;"), " ")
    cells = [cell.strip() for cell in split_line(f"{before}{_HOLE}{after}", separator)]
    if _HOLE not in cells:
        return None
    return cells[: cells.index(_HOLE)], cells[cells.index(_HOLE) + 1 :]


@dataclass(frozen=True)
class Log:
    """How a log's records are recognised and cut.

    Attributes
    ----------
    stamped : list
        The lines that it was judged by, each with the span of its timestamp.
    """

    finder: Finder
    separator: str
    stamped: list[tuple[str, Span]]
    options: FileOptions

    @cached_property
    def _usual(self) -> tuple[int, str, Span]:
        """The number of cells before the timestamp, and a line that has it there."""
        cuts = [(_cut(*each, self.separator), *each) for each in self.stamped]
        placed = [(len(cut[0]), line, span) for cut, line, span in cuts if cut]
        # A message may quote many timestamps, but never to the left of the record's own.
        outer = [each for each in placed if not _INDENTED.match(each[1])] or placed
        counts = Counter(place for place, _, _ in outer)
        place = 0 if 4 * counts[0] >= max(counts.values()) else _commonest(counts.elements())
        return next(each for each in outer if each[0] == place)

    @property
    def place(self) -> int:
        return self._usual[0]

    @cached_property
    def _timestamp(self) -> str:
        _, line, span = self._usual
        return line[slice(*span)]

    @cached_property
    def _label(self) -> str:
        return _label_of(self.stamped)

    @cached_property
    def names(self) -> list[str]:
        own = len(self._timestamp.split()) if self.separator == " " else 1
        names = [*map(str, range(self.place + own + _FIELDS_AFTER)), MESSAGE]
        if not self._is_in_parts:
            names[self.place] = "time"
        return names

    @cached_property
    def _is_in_parts(self) -> bool:
        """Whether the user named several columns for the time."""
        return len(",".join(map(str, as_listed(self.options.time))).split(",")) > 1

    @property
    def has_prose(self) -> bool:
        rest = (line[: span[0]] + line[span[1] :] for line, span in self.stamped)
        return 2 * sum(bool(_LETTERS.search(text)) for text in rest) >= len(self.stamped)

    def is_table(self, separator: str) -> bool:
        """Whether this separator leaves the times in cells that a table's rules can read."""
        _, line, span = self._usual
        cells = [cell.strip() for cell in split_line(line, separator)]
        within = [i for i, cell in enumerate(cells) if self._timestamp in cell]
        if self._is_in_parts or (within and self.options.kind(cells[within[0]])):
            return True
        if separator != " ":  # the timestamp may be a part of a note, after the row's own time
            return bool(within) and any(map(self.options.kind, cells[: within[0]]))
        words, first = self._timestamp.lower().split(), len(line[: span[0]].split())
        return (
            self.options.pattern is None
            and words == line.lower().split()[first : first + len(words)]
            and list(map(kind_of, words[:2])) in (["date", "clock"], ["clock", None])
            and all(HALF.fullmatch(w) or ZONE_OFFSET.fullmatch(w) or w in ZONES for w in words[2:])
        )

    def agrees_with(self, table: Table, records: "Records") -> bool:
        """Whether a table has one row for each record, and a cell that holds the timestamp."""
        cells = (table.take(slice(1)).text(i)[0] for i in range(len(table.names)))
        return table.lines.tolist() == records.lines and any(
            self.options.kind(cell) and cell.startswith(tuple(records.rows[0][self.place].split()))
            for cell in cells
        )

    def record(self, line: str) -> tuple[Row, bool] | None:
        """A record's cells, and whether its timestamp is at the usual place; None for others."""
        if COMMENT.match(line) and not COMMENT.match(self._usual[1]):
            return None
        span = find_timestamp(line, self.finder)
        if span is not None and self.options.pattern is not None:
            span = whole_timestamp(line, span)
        cut = None if span is None else _cut(line, span, self.separator)
        if span is None or cut is None:
            return self._damaged(line)
        (before, after), timestamp = cut, line[slice(*span)].strip()
        _, usual, (column, _) = self._usual
        if _INDENTED.match(line) and not _INDENTED.match(usual) and span[0] != column:
            return None
        if len(before) != self.place:
            # What stands before a timestamp, such as an author's name, may vary in its words.
            if not self.place or not before or form_of(timestamp) != form_of(self._timestamp):
                return self._damaged(line)
            last = " ".join(before[self.place - 1 :])
            before = [*(before + [""] * self.place)[: self.place - 1], last]
        own = timestamp.split() if self.separator == " " else [timestamp]
        if not self._is_in_parts:  # its further words keep their positions, and are no rivals
            own = [timestamp, *(word * (self.options.time is not None) for word in own[1:])]
        cells, is_in_place = [*before, *own, *after], len(cut[0]) == self.place or span[0] == column
        return self._padded(cells, line[span[1] :].lstrip(" \t])>:,;|-").rstrip()), is_in_place

    def _padded(self, cells: Row, message: str) -> Row:
        width = len(self.names) - 1
        return [*cells[:width], *[""] * (width - len(cells)), message]

    def _damaged(self, line: str) -> tuple[Row, bool] | None:
        """A line that has the form of a record but for its timestamp, which is then reported."""
        cells, usual = split_line(line, self.separator), split_line(self._usual[1], self.separator)
        if len(cells) <= self.place or line[:1].isspace() or len(usual) <= self.place:
            return None
        if not line.startswith(self._label):
            return None
        if self.separator == " ":
            ours, theirs = (" ".join(row[self.place :]) for row in (cells, usual))
            size = max(len(self._timestamp) // 2, 5)
            ours, theirs = (re.sub(r"\d", "0", text[:size]) for text in (ours, theirs))
            if ours != theirs or "0" not in ours:
                return None
            cells[self.place] = " ".join(cells[self.place :][: len(self._timestamp.split())])
        elif len(cells) != len(usual) or (" " in cells[0].strip() and not cells[0][0].isdigit()):
            return None
        return self._padded(cells, ""), True


def find_log(lines: list[str], separator: str, options: FileOptions) -> Log | None:
    """The log that these lines begin, unless they have a header or are a table of other values.

    `separator` is the one that fits them best as a table.
    """
    lines = [line for line in lines if line.strip()]
    if options.header or _has_header(lines, separator, options):
        return None
    lines = [line for line in lines if not COMMENT.match(line)]
    comma = _has_milliseconds(lines, options)
    found = {
        finder: [(line, span) for line in lines if (span := find_timestamp(line, finder))]
        for finder in finders(options.pattern, comma is True)
    }
    outer = {k: sum(not _INDENTED.match(line) for line, _ in each) for k, each in found.items()}
    counts = outer if any(outer.values()) else {k: len(each) for k, each in found.items()}
    finder = next(k for k in found if 2 * counts[k] >= max(counts.values()))
    stamped, records = found[finder], {line for line, _ in found[finder]}
    others = (split_line(line, separator) for line in lines if line not in records)
    widths = Counter(len(row) for row in others if _is_row_of_values(row, separator, options))
    is_labelled = len(stamped) > 2 and _label_of(stamped)
    if len(stamped) <= max(widths.values(), default=0) and not is_labelled:
        return None
    if comma is None:
        options.wording.warn(
            f"In a line such as {stamped[0][0][:60]!r}, the three digits after the time were read "
            f"as a column. If they are milliseconds, set {options.wording.option('time_format')} "
            f"to a pattern that ends in ',%f'; if not, set {options.wording.option('separator')}."
        )
    for mark in "\t|;," if options.separator is None else separator:
        if 2 * sum(bool((cut := _cut(*each, mark)) and any(cut)) for each in stamped) > len(
            stamped
        ):
            return Log(finder, mark, stamped, options)
    return Log(finder, " ", stamped, options) if options.separator is None else None


def _is_row_of_values(row: Row, separator: str, options: FileOptions) -> bool:
    """Prose has numbers too, but a smaller share of them."""
    values = sum(options.kind(cell) is not None for cell in row)
    if not values or separator != " " or kind_of(row[0]):
        return values > 0
    return 2 * values >= len(row) and not row[0].endswith(":")


def _has_header(lines: list[str], separator: str, options: FileOptions) -> bool:
    """Whether a row of names stands above the rows that have timestamps.

    Details of an export, such as its date, may stand above a header, but unlike the records of a
    log they are not cut as the rows below it are.
    """
    above: list[Row] = []
    named, widths = False, set()
    # Any title with a comma is as wide as "09:15:00,120 INFO started" is when cut at its comma.
    is_cut = separator == "," and _has_milliseconds(lines, options)
    is_cut = is_cut and any(re.search(r":\d\d,\d{3}[] ]", line) for line in lines)
    for line in lines if options.header is None else ():
        cells = split_line(line, separator)
        is_stamped = any(find_timestamp(line, finder) for finder in finders(options.pattern))
        if not is_stamped and not any(map(kind_of, cells)) and not re.search(r"[:.](?: |$)", line):
            is_delimited = separator not in (" ", SINGLE_COLUMN) and len(cells) > 1
            is_named = names.mentions_time if is_delimited else names.is_time_name
            named = named or (bool(cells) and any(map(is_named, uncomment(cells))))
            if is_delimited and not is_cut and not COMMENT.match(line):
                widths.add(len(cells))
        elif not COMMENT.match(line):
            # A traceback or a message may look like names too, but has a record above it.
            is_alike = any(_opens_alike(row, cells, options) for row in above)
            if (named or len(cells) in widths) and not (above and (is_alike or not is_stamped)):
                return True
            if is_stamped and is_alike and (named or widths):
                break
            if is_stamped:
                above.append(cells)
            if len(above) > _MOST_DETAILS:
                break
    return False


def _opens_alike(ours: Row, theirs: Row, options: FileOptions) -> bool:
    """Whether two rows have their first date or time of day in the same column."""
    places = (
        next((i for i, cell in enumerate(row) if options.kind(cell) not in (None, "number")), None)
        for row in (ours, theirs)
    )
    return len(set(places)) == 1


def _has_milliseconds(lines: list[str], options: FileOptions) -> bool | None:
    """Whether the digits behind the comma in 09:15:00,120 belong to the time; None in doubt."""
    if options.separator is not None and options.separator.lower() in (",", "comma"):
        return False
    pattern = re.compile(r"\d:\d\d:\d\d,(\d+)(?:\.\d+)?(.?)")
    found = [match for line in lines if (match := pattern.search(line, 0, 500))]
    digits = [match[1] for match in found]
    if not found or options.pattern or {len(each) for each in digits} not in ({3}, {6}, {9}):
        return False
    if any(each[0] == "0" for each in digits) or any(m[2] not in ("", ",") for m in found):
        return True
    return None if len(digits) > 2 and 4 * len(set(digits[:50])) > 3 * len(digits[:50]) else False


@dataclass(frozen=True)
class Records:
    """A log's records, the lines that they are on, and those that were found at another place."""

    rows: list[Row]
    lines: list[int]
    displaced: list[int]


def find_records(lines: list[str], log: Log) -> Records:
    """The records among all the lines."""
    records = Records([], [], [])
    for number, line in enumerate(lines, 1):
        if line and (found := log.record(line)):
            records.rows.append(found[0])
            records.lines.append(number)
            if not found[1]:
                records.displaced.append(number)
    return records


def tabulate_log(lines: list[str], records: Records, log: Log, source: str) -> Table:
    """The table of the records, with a warning that counts the other lines."""
    kept, wording = set(records.lines), log.options.wording
    skipped = [n for n, line in enumerate(lines, 1) if n not in kept and line.strip()]
    continued = [n for n in skipped if n > records.lines[0] and not COMMENT.match(lines[n - 1])]
    _refuse_several_labels(records.rows, log, source)
    if continued:
        wording.warn(
            f"Passed over {len(continued)} line{'s' * (len(continued) > 1)} of {source} that "
            f"continue{'s' * (len(continued) == 1)} a record without the log's timestamp: "
            f"{list_lines(continued)}, such as {lines[continued[0] - 1].strip()[:60]!r}."
        )
    if records.displaced:
        wording.warn(
            f"On {list_lines(records.displaced)} of {source} the timestamp is not at its usual "
            "place. Each was read as a record; remove any that only quotes a time."
        )
    facts = {
        "file_format": "log",
        "separator": log.separator,
        "header_line": None,
        "skipped_lines": skipped,
        "n_continuation_lines": len(continued),
    }
    columns = [text_column(cells) for cells in zip(*records.rows, strict=True)]
    numbers = np.array(records.lines, dtype=np.int64)
    return Table(source, list(log.names), columns, numbers, has_header=False, facts=facts)


def _refuse_several_labels(rows: list[Row], log: Log, source: str) -> None:
    """AuthorDate and CommitDate, or a start time and an end time, are two times of one event."""
    if not log.place or any(str(each).isdigit() for each in log.options.labels):
        return
    found = {re.sub(r"^\W+", "", " ".join(row[: log.place])) for row in rows}
    labels = sorted(
        label
        for label in found
        if label.endswith(":") and (names.mentions_time(label) or label.lower().endswith("date:"))
    )
    if len(labels) > 1:
        raise InputError(
            f"The timestamps in {source} follow several labels, such as {labels[0]!r} and "
            f"{labels[1]!r}. Choose one with {log.options.wording.option('where')}, as in "
            f"'0 == {labels[0].split()[0]}'."
        )
