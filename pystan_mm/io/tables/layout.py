"""Find the table among a file's rows: its header, and what is title, comment or footer.

The columns that mostly hold numbers or dates say what a row of data looks like. Only rows above
the header, comments, empty rows and a footer are set aside. Anything else stays in the table,
where a cell that cannot be read is reported by its line. A row whose time can be read, under the
user's ``time_format`` too, is data however little else it holds.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import (
    COMMENT,
    MISSING_NUMBER,
    SPREADSHEET_ERROR,
    Kind,
    counts_rows,
    fold,
    kind_of,
    tidy,
)
from pystan_mm.data.text.numerals import decimal_shown
from pystan_mm.data.text.patterns import kind_under
from pystan_mm.data.text.table import (
    Column,
    Columns,
    Table,
    Wording,
    as_listed,
    list_lines,
    matching_columns,
    text_column,
)
from pystan_mm.io.tables.names import is_time_name, mentions_time, stated_unit
from pystan_mm.io.tables.splitting import Row
from pystan_mm.io.tables.trains import refuse_trains, tabulate_trains
from pystan_mm.io.tables.unpacking import check_table_size
from pystan_mm.io.writing import unprotect

SAMPLE = 150
_MARKUP = re.compile(r"```\w*|(?:</?[a-zA-Z][^>]*>)+|[-=+|:_* ]{3,}|\x1a")
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average|count)\b.{0,12}")
_NEAR_VALUE = re.compile(r"^[+-]?\d|\d[.,:]\d|^-?inf")
_UNIT = re.compile(r"[(\[].*[)\]]|-|units?:?|utc|[ymdhs]{2,4}(?:[-/:. t][ymdhs]{2,4})+")


@dataclass(frozen=True)
class FileOptions:
    """What the user said about the file.

    `labels` are the columns whose spelling matters.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | bool | None = None
    sheet: str | None = None
    labels: Sequence[Column] = ()
    wording: Wording = field(default_factory=Wording)
    time: Columns | None = None
    time_format: str | None = None
    trains: bool = False

    @property
    def pattern(self) -> str | None:
        """`time_format`, if it is a `strptime` pattern."""
        is_pattern = isinstance(self.time_format, str) and "%" in self.time_format
        return self.time_format if is_pattern else None

    def kind(self, cell: str) -> Kind | None:
        """The kind of value that a cell of this file holds."""
        return kind_under(self.pattern, cell)


@dataclass(frozen=True)
class RowPattern:
    """The usual number of cells in a row of data, and the columns that hold values.

    `dated` are those of them that hold dates or times of day, and `timed` the likeliest times.
    """

    width: int
    valued: list[int]
    dated: Sequence[int] = ()
    timed: Sequence[int] = ()
    kind: Callable[[str], Kind | None] = kind_of

    def count_values(self, row: Row) -> int:
        return sum(self.kind(row[i]) is not None for i in self.valued if i < len(row))

    def has_time(self, row: Row) -> bool:
        """Whether the row has a time where the others do, or a spreadsheet's error in its place."""
        return not self.is_note(row) and any(
            SPREADSHEET_ERROR.match(row[i])
            or ((kind := self.kind(row[i])) and (kind != "number") == (i in self.dated))
            for i in self.timed
            if i < len(row)
        )

    def under(self, names: Row, options: FileOptions) -> "RowPattern":
        """The same, knowing the columns' names and which of them the user gave for the time."""
        names = names or [""] * self.width
        wanted = (name for each in as_listed(options.time) for name in str(each).split(","))
        timed = [i for name in wanted for i in matching_columns(names, name)]
        timed = timed or [i for i, name in enumerate(names) if is_time_name(name)]
        return replace(self, timed=timed or self.timed)

    def fits(self, row: Row) -> bool:
        """Whether the row looks like data."""
        values = self.count_values(row)
        blanks = sum(fold(row[i]) in MISSING_NUMBER for i in self.valued if i < len(row))
        return values > 0 and 2 * (values + blanks) > len(self.valued) and not self.is_note(row)

    def is_note(self, row: Row) -> bool:
        """Whether the row is a comment or markup. A label may start with # too."""
        if not COMMENT.match(row[0]):
            return bool(_MARKUP.fullmatch("".join(row).strip()))
        if SPREADSHEET_ERROR.match(row[0].strip()):
            return False
        is_label = 0 not in self.valued and len(row) == self.width and self.count_values(row)
        return not is_label or bool(re.match(r"\s*[#/%]+\s", row[0]))


def _head(rows: list[Row]) -> list[Row]:
    """The rows to judge by: the opening comments, however many, and a sample after them."""
    plain = (i for i, row in enumerate(rows) if row and not COMMENT.match(row[0]))
    return rows[: next(plain, 0) + SAMPLE]


def shape_of(rows: list[Row], options: FileOptions) -> RowPattern | None:
    """Judge from the first rows; None if they hold no value."""
    rows = [row for row in _head(rows) if row]
    plain = [row for row in rows if not COMMENT.match(row[0])]
    for candidates in (plain, rows):
        kinds = [list(map(options.kind, row)) for row in candidates]
        # The later rows are the least likely to be a preamble.
        kinds = [row for row in kinds if any(row)]
        kinds = kinds[len(kinds) // 3 :]
        if kinds:
            widths = Counter(map(len, kinds))
            width = max(widths, key=lambda width: (widths[width], width))
            kinds = [row for row in kinds if len(row) == width]
            shares = np.mean([[kind is not None for kind in row] for row in kinds], axis=0)
            valued = np.flatnonzero(shares >= min(0.5, shares.max())).tolist()
            numbers = np.mean([[kind == "number" for kind in row] for row in kinds], axis=0)
            dated = [i for i in valued if 2 * numbers[i] < shares[i]]
            return RowPattern(width, valued, dated, dated or valued[:1], options.kind)
    return None


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def uncomment(row: Row) -> Row:
    """A header from behind a comment sign."""
    first = COMMENT.sub("", row[0], count=1) if COMMENT.match(row[0]) else row[0]
    return [first, *row[1:]]


def is_units(row: Row) -> bool:
    cells = [fold(cell) for cell in row if cell.strip()]
    known = [c for c in cells if _UNIT.fullmatch(c) or (len(c) < 13 and stated_unit(f"t ({c})"))]
    return 2 * len(known) >= len(cells) and not any(map(is_time_name, cells))


def _is_damaged(row: Row, shape: RowPattern) -> bool:
    """Whether a row without a readable value is still more like data than like names."""
    cells = [row[i].strip() for i in shape.valued if i < len(row)]
    return len(row) == shape.width and all(
        fold(cell) in MISSING_NUMBER or SPREADSHEET_ERROR.match(cell) or _NEAR_VALUE.search(cell)
        for cell in cells
    )


def _header_rank(row: Row) -> tuple[bool, int, bool]:
    return not is_units(row), _filled(row), not re.search(r"\d", "".join(row))


def find_header(rows: list[Row], shape: RowPattern) -> int | None:
    """The position of the row of column names among rows that are not empty."""
    head = _head(rows)
    fits = [shape.fits(row) for row in head]
    # Details of an export ("Rows,40") can pass for data, but not for several rows on end.
    settled = next((i for i in range(len(head)) if all(fits[i : i + 8])), len(head))
    above = [i for i in range(settled) if not shape.is_note(head[i])]
    texts = [
        i for i in above if not shape.count_values(head[i]) and not _is_damaged(head[i], shape)
    ]
    first = fits.index(True) if any(fits) else len(head)
    named = [i for i in texts if any(map(is_time_name, head[i]))]
    texts = [i for i in texts if i < first or (i in named and not any(j < first for j in named))]
    wide = [i for i in texts if 2 * _filled(head[i]) > len(shape.valued)]
    wide = [i for i in wide if len(head[i]) >= shape.width - 1 and len(head[i]) > (shape.width > 1)]
    if wide:
        return max(wide, key=lambda i: (i in named, *_header_rank(head[i]), i))
    for i in reversed(range(min(first + 1, len(head)))):
        cells = [cell.strip() for cell in uncomment(head[i])]
        if len(cells) != shape.width:
            continue
        if not shape.is_note(head[i]):
            numbered = [str(n) for n in range(len(cells))]  # as pandas names unnamed columns
            if len(cells) > 1 and cells == ["", *numbered[:-1]]:
                return i
            is_dated = bool(shape.dated) and shape.has_time(head[i])
            if any(is_time_name(cells[j]) for j in shape.valued) and not is_dated:
                return i
        elif COMMENT.match(head[i][0]) and not shape.count_values(cells):
            return i if shape.width > 1 or mentions_time(cells[0]) else None
    return None


def _is_sentence(row: Row, shape: RowPattern) -> bool:
    """Whether a footer row is plainly prose, and so cannot be an event that lacks its time."""
    if shape.width == 1:
        return " " in row[0].strip() and not re.search(r"\d", row[0])
    in_prose = 0 in shape.valued and " " in row[0].strip()
    return not shape.count_values(row) and (len(row) < shape.width or in_prose)


def _footer_start(rows: list[Row], shape: RowPattern) -> int:
    end = len(rows)
    while end > 1:
        row = rows[end - 1]
        label = next(fold(cell) for cell in row if cell.strip())
        is_total = _TOTAL.fullmatch(label) and not any(
            label in map(fold, other) for other in rows[: end - 1][-SAMPLE:]
        )
        is_data = shape.fits(row) or shape.has_time(row)
        is_prose = not is_data and not re.match(r"[+-]?\.?\d|inf", label)
        is_prose = is_prose and label not in MISSING_NUMBER and not label.startswith("#")
        if not (is_total or (is_prose and (_filled(row) < shape.width or shape.width == 1))):
            break
        end -= 1
    return end


def tabulate(
    rows: list[Row],
    lines: list[int],
    source: str,
    options: FileOptions,
    place: str = "line",
    *,
    separator: str | None = None,
    quoted: bool = False,
) -> Table:
    """Build the table from rows of text and their line numbers. See `_has_row_names`."""
    if options.trains:
        return tabulate_trains(rows, lines, source, place, options.header, options.wording)
    if place == "row" and options.time is None and not options.header:
        refuse_trains(rows[:SAMPLE], source, options.wording)
    filled = [i for i, row in enumerate(rows) if "".join(row).strip()]
    rows, lines = [rows[i] for i in filled], [lines[i] for i in filled]
    if not rows:
        raise InputError(f"{source} is empty.")
    shape = shape_of(rows, options)
    if options.header is None or options.header is True:
        header = find_header(rows, shape) if shape else None
        header = 0 if header is None and (options.header or not shape) else header
    elif not options.header:
        header = None
    elif options.header in lines:
        header = lines.index(options.header)
    else:
        raise InputError(f"header is {options.header}, but {source} has nothing on that {place}.")
    shape = shape or RowPattern(len(rows[header or 0]), [])
    names = [] if header is None else [unprotect(tidy(cell)) for cell in rows[header]]
    if header is not None and len(names[0]) > 1:
        names = uncomment(names)
    shape = shape.under(names, options)
    begin, units = _body_start(rows, shape, header)
    doubtful = [
        i
        for i, row in enumerate(rows[:begin])
        if i != header and (shape.fits(row) or (_filled(row) > 1 and shape.has_time(row)))
    ]
    if header and not any(map(is_time_name, names)):
        above = rows[header - 1]  # if it is as full, it may be the header over a damaged row
        if _filled(above) == shape.width and not shape.is_note(above) and " " not in above[0]:
            doubtful.append(header - 1)
    if units and not is_units(rows[begin - 1]):
        doubtful.append(begin - 1)
    if options.header is not None:
        doubtful = [i for i in doubtful if header is None or i > header]
    body = []
    for i in range(begin, len(rows)):
        row = rows[i]
        if row[0].lstrip()[:1] in "#/%`<-=+|:_*\x1a" and shape.is_note(row):
            continue
        if header is None or row != rows[header]:  # joined files repeat their header
            body.append(i)
    end = _footer_start([rows[i] for i in body], shape) if shape.valued else len(body)
    doubtful += [i for i in body[end:] if not _is_sentence(rows[i], shape)]
    body = body[:end]
    if doubtful:
        options.wording.warn(
            f"Left out {list_lines([lines[i] for i in doubtful], place)} of {source} as a title "
            f"or footer: {' '.join(rows[doubtful[0]]).strip()[:60]!r}."
        )
    flagged = [lines[i] for i in body if rows[i][0][:1] == "#" and 0 not in shape.valued]
    if 0 < len(flagged) < len(body):
        options.wording.warn(
            f"{list_lines(flagged, place).capitalize()} of {source} starts with # but was read as "
            "data. Put a space after the # of a comment."
        )
    skipped = sorted(set(range(len(rows))) - {*body, header})
    facts = {
        "header_line": None if header is None else lines[header],
        "skipped_lines": [lines[i] for i in skipped],
    }
    rows, lines = [rows[i] for i in body], [lines[i] for i in body]
    if names and _has_row_names(names, rows[:SAMPLE], separator, quoted):
        names = ["", *names]
    names = names or [""] * shape.width
    while len(names) > shape.width and not names[-1]:
        names.pop()
    check_table_size(len(rows), len(names), source)  # short rows are padded to this width
    _even_out(rows, lines, len(names), source, place, options.wording)
    return Table(
        source,
        [name or str(position) for position, name in enumerate(names)],
        [text_column([row[i] for row in rows]) for i in range(len(names))],
        np.array(lines, dtype=np.int64),
        place,
        has_header=header is not None,
        decimal=options.decimal,
        decimal_hint=decimal_shown(cell for row in rows[:SAMPLE] for cell in row),
        units=units,
        facts=facts,
    )


def _body_start(
    rows: list[Row], shape: RowPattern, header: int | None
) -> tuple[int, dict[int, str]]:
    if header is None:
        for i, row in enumerate(rows):
            is_whole = len(row) == shape.width
            damaged = _is_damaged(row, shape) or (is_whole and shape.count_values(row))
            if shape.fits(row) or shape.has_time(row) or (damaged and not shape.is_note(row)):
                return i, {}
        return 0, {}
    below = rows[header + 1] if header + 1 < len(rows) else None
    if below is None or shape.count_values(below) or not shape.valued or shape.is_note(below):
        return header + 1, {}
    if is_units(below) or (_filled(below) > 1 and not _is_damaged(below, shape)):
        return header + 2, {i: cell.strip("()[] ") for i, cell in enumerate(below)}
    return header + 1, {}


def _even_out(
    rows: list[Row], lines: list[int], width: int, source: str, place: str, wording: Wording
) -> None:
    short = []
    for row, line in zip(rows, lines, strict=True):
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"{place.capitalize()} {line} of {source} has {len(row)} fields where the table "
                f"has {width}. Put quotes around a value that contains the separator, give every "
                f"column a name, or set {wording.option('separator')} or "
                f"{wording.option('header')} if the table was misjudged."
            )
        if len(row) < width:
            short.append(line)
            row.extend([""] * (width - len(row)))
    if short:
        wording.warn(
            f"There are fewer than {width} fields on {list_lines(short, place)} of {source}. "
            "The last ones were taken as missing; check that the file is whole."
        )


def _has_row_names(names: Row, rows: list[Row], separator: str | None, quoted: bool) -> bool:
    """Whether `rows` begin with R's row names. `quoted` says that all quote their first field.

    R writes nothing above those names. But a header that is one field short may also have lost
    its last name, or the rows may hold a decimal comma, so this takes evidence.
    """
    whole = [row for row in rows if len(row) == len(names) + 1]
    labels = [row[0].strip() for row in whole]
    if 2 * len(whole) <= len(rows) or len(set(labels)) < len(labels):
        return False
    if not any(row[-1].strip() for row in whole):
        return False
    if quoted:
        return True
    if counts_rows([row[0].strip() for row in rows], (1,)):
        has_points = decimal_shown(cell for row in rows for cell in row) == "."
        if len(rows) > 4 or (len(rows) > 1 and (separator != "," or has_points)):
            return True
    return not any(map(kind_of, labels)) and any(
        is_time_name(name) and all(kind_of(row[i + 1]) and not kind_of(row[i]) for row in whole)
        for i, name in enumerate(names)
    )
