"""A table from text: find the separator, split the lines, keep their numbers.

The standard library's reader knows which line each row came from, but is slow. So a long file is
judged by its first and last lines, which say what each column holds, and the rest goes to pandas'
reader. That result is accepted only if it bears them out and has exactly one whole row for each
line. Any doubt sends the whole file the slow way.

Where there is no header and the lines carry timestamps, those are the test of a reading: it must
keep each of them whole, and have one row for each. Lines that no separator cuts so are a log.
"""

import contextlib
import io
import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import COMMENT, MISSING_TEXT, kind_of
from pystan_mm.data.text.dates import ISO_DATE
from pystan_mm.data.text.numerals import is_plain_column
from pystan_mm.data.text.table import Table, matching_columns
from pystan_mm.io.tables import layout, logs, trains
from pystan_mm.io.tables.aligned import split_aligned
from pystan_mm.io.tables.layout import SAMPLE, FileOptions
from pystan_mm.io.tables.names import mentions_date, mentions_time
from pystan_mm.io.tables.splitting import SINGLE_COLUMN, separator_named, split_line, split_rows
from pystan_mm.io.tables.unpacking import check_table_size

_SEPARATORS = ("\t", ";", "|", SINGLE_COLUMN, ",", " ")
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
# From 3.1 on, pandas reads floats exactly by default and deprecates the argument.
_EXACT_FLOATS = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}


def read_delimited(data: bytes, source: str, options: FileOptions) -> Table:
    """Read UTF-8 text whose lines end in a line feed."""
    separator = options.separator
    if declared := re.match(rb'"?sep=([^\n])"?[,;\t]*\n', data):
        data, separator = data[declared.end() - 1 :], separator or declared[1].decode()
    comments = re.match(rb"(?:(?:[#%/][^\n]*)?\n){0,5000}", data)
    cuts = [comments.end() if comments else 0]
    for _ in range(logs.LINES_EXAMINED):
        cuts.append(data.find(b"\n", cuts[-1]) + 1 or len(data))
    head = data[: cuts[SAMPLE]].decode().split("\n")
    options = replace(options, separator=separator and separator_named(separator))
    between_times = options.separator or trains.train_separator(head, options.decimal)
    if options.trains:
        lines = _lines(data, source)
        rows = [
            line.strip("[] ").replace('"', "").split(between_times.strip(" ") or None)
            for line in lines
        ]
        table = layout.tabulate(rows, [*range(1, len(rows) + 1)], source, options)
        return replace(
            table, facts={"file_format": "text", "separator": between_times, **table.facts}
        )
    check_table_size(0, max(line.count(mark) for line in head for mark in _SEPARATORS), source)
    if options.time is None and not options.header:
        trains.refuse_trains(
            [split_line(line, between_times) for line in head], source, options.wording
        )
    separator = options.separator or _choose_separator(head, source, options)
    log = logs.find_log(data[: cuts[-1]].decode().split("\n"), separator, options)
    is_table = log is None or log.is_table(separator)
    is_long = cuts[SAMPLE] < len(data)
    if is_table and is_long and (bulk := _read_regular(data, head, separator, source, options)):
        return bulk
    lines = _lines(data, source)
    if log is None or (is_table and not log.has_prose):
        return _read_lines(lines, separator, source, options)
    records = logs.find_records(lines, log)
    if is_table:
        with contextlib.suppress(InputError, Warning), warnings.catch_warnings(action="error"):
            table = _read_lines(lines, separator, source, options)
            if records.lines and log.agrees_with(table, records):
                return table
    if not records.lines:
        return _read_lines(lines, separator, source, options)
    return logs.tabulate_log(lines, records, log, source)


def _lines(data: bytes, source: str) -> list[str]:
    n_separators = max(data.count(mark.encode()) for mark in "\t;|,")
    check_table_size(n_lines := data.count(b"\n") + 1, n_separators // n_lines, source)
    return data.decode().split("\n")


def _read_lines(lines: list[str], separator: str, source: str, options: FileOptions) -> Table:
    if separator == " ":
        rows, numbers = split_aligned(lines, source, options), [*range(1, len(lines) + 1)]
    else:
        rows, numbers = split_rows(lines, separator, source, options.wording)
    quoted = all(line[0] in '"#' for line in lines[:SAMPLE] if line.strip())
    table = layout.tabulate(rows, numbers, source, options, separator=separator, quoted=quoted)
    shown = None if separator == SINGLE_COLUMN else separator
    return replace(table, facts={"file_format": "text", "separator": shown, **table.facts})


def _choose_separator(lines: list[str], source: str, options: FileOptions) -> str:
    """The separator that fits the header and leaves the least text outside numbers and dates."""
    lines = [line for line in lines if line.strip()]
    plain = [line for line in lines if not COMMENT.match(line)] or lines
    scores = {}
    for separator in _SEPARATORS:
        if separator == options.decimal and all(map(kind_of, plain[1:])):
            continue
        if separator != SINGLE_COLUMN and not any(separator in line for line in plain):
            continue
        rows = [split_line(line, separator) for line in lines]
        rows = [row for row in rows if "".join(row).strip()]
        shape = layout.shape_of(rows, options)
        if shape is None or (shape.width == 1) != (separator == SINGLE_COLUMN):
            continue
        found = layout.find_header(rows, shape)
        header = [] if found is None else rows[found]
        agrees = len(header) == shape.width
        if agrees and separator == SINGLE_COLUMN:
            words = header[0].split()
            two_columns = len(words) == 2 and mentions_date(words[0]) and " " in plain[-1].strip()
            agrees = not (two_columns or re.search(r"[,;|\t]", header[0]))
        later = (split_line(line, separator) for line in plain[len(plain) // 2 :][:40])
        stray = sum(len("".join(c.split())) for row in later for c in row if not options.kind(c))
        is_common = 2 * sum(len(row) == shape.width and shape.fits(row) for row in rows) >= sum(
            bool(re.search(r"\d", line)) for line in plain
        )
        scores[separator] = (is_common, agrees, agrees and any(map(mentions_time, header)), -stray)
    if not scores:
        counts = Counter(character for line in plain[:1] for character in line)
        return next((mark for mark in "\t;|," if counts[mark]), SINGLE_COLUMN)
    best = max(scores, key=scores.__getitem__)
    is_tied = best == SINGLE_COLUMN and scores.get(",") == scores[best]
    if is_tied and options.decimal is None and not re.search(r"[^\W\d].*,", plain[0]):
        raise InputError(
            f"A line of {source} such as {plain[-1].strip()!r} may be one number or two columns. "
            f"Set {options.wording.option('decimal')} to ',' for the first, or "
            f"{options.wording.option('separator')} to ',' for the second."
        )
    return "," if is_tied and options.decimal != "," else best


def _read_regular(
    data: bytes, head: list[str], separator: str, source: str, options: FileOptions
) -> Table | None:
    """The table by way of pandas, or None if the file needs to be read line by line."""
    end = len(data) - data.endswith(b"\n")
    if data.endswith(b"\n\n"):
        end = len(data.rstrip(b"\n"))
    last = data[data.rfind(b"\n", 0, end) + 1 : end].decode()
    try:
        with warnings.catch_warnings(action="error"):
            sample = _read_lines([*head[:-1], last], separator, source, options)
    except (InputError, Warning):
        return None
    if len(sample) < 2 or len(sample) != len(head) + 1 - sample.lines[0]:
        return None
    if len(split_line(last, separator)) != len(sample.names):
        return None
    begin = sum(len(line.encode()) + 1 for line in head[: sample.lines[0] - 1])
    return _read_in_bulk(data, slice(begin, end), sample, separator, options)


def _read_in_bulk(
    data: bytes, body: slice, sample: Table, separator: str, options: FileOptions
) -> Table | None:
    """The rows in `data[body]` as a table like `sample`, or None in any doubt."""
    every = range(len(sample.names))
    labels = {i for label in options.labels for i in matching_columns(sample.names, label)}
    if options.pattern:
        labels = set(every)  # a pattern reads the digits as they are written
    numeric = [i for i in every if i not in labels and is_plain_column(sample, i)]
    dated = [i for i in every if not options.pattern and _holds_instants(sample.text(i))]
    # Left to itself pandas is much quicker with text, but it must not take 007 for a number.
    verbatim = [i for i in every if i not in numeric and _may_convert(sample.text(i))]
    stream = io.BytesIO(data)
    stream.seek(body.start)
    try:
        with warnings.catch_warnings(action="error"):
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                header=None,
                dtype=dict.fromkeys(verbatim, str) or None,
                parse_dates=dated or None,
                date_format="ISO8601" if dated else None,
                keep_default_na=False,
                na_values={i: sorted(MISSING_TEXT) for i in numeric},
                skipinitialspace=True,
                **_EXACT_FLOATS,
            )
    except (ValueError, Warning):
        return None
    codes = np.frombuffer(data, np.uint8)[body]
    if frame.shape != (np.count_nonzero(codes == ord("\n")) + 1, len(every)):
        return None
    columns = [frame[i] for i in every]
    if any(columns[i].dtype.kind not in "if" and sample.text(i)[0] for i in numeric):
        return None
    if any(_may_have_lost_zeros(columns[i], sample.text(i)) for i in numeric):
        return None
    if _is_blank(columns[-1]).any():  # pandas pads a short row without a word
        n_separators = np.count_nonzero(codes == ord(separator))
        if separator == " " or n_separators != (len(every) - 1) * len(frame):
            return None
        if np.all([_is_blank(column) for column in columns], axis=0).any():
            return None
    if columns[0].dtype.kind not in "ifM" and _has_notes(data, body, sample):
        return None
    if not all(_are_whole_dates(columns[i], codes) for i in dated):
        return None
    return replace(sample, columns=columns, lines=sample.lines[0] + np.arange(len(frame)))


def _holds_instants(cells: list[str]) -> bool:
    if _PANDAS < (3, 0) and re.search("[Z+-]", cells[0][10:]):
        return False  # it would lend this offset to the cells that have none
    return all(len(cell) > 10 and ISO_DATE.fullmatch(cell) for cell in cells)


def _may_convert(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[\d.e+-]*|true|false|nan|[+-]?inf.*", cell.lower()) for cell in cells)


def _may_have_lost_zeros(column: Any, cells: list[str]) -> bool:
    """Whether numbers that began as wide as HHMM or HHMMSS later include narrower ones."""
    widths = {len(cell.partition(".")[0]) for cell in cells}
    is_clock = widths in ({4}, {6}) and column.dtype.kind in "if"
    return is_clock and bool(0 <= column.min() < 10 ** (max(widths) - 1) and column.max() < 240_000)


def _is_blank(column: Any) -> Any:
    return (column.isna() if column.dtype.kind in "biufM" else column == "").to_numpy(bool)


def _has_notes(data: bytes, body: slice, sample: Table) -> bool:
    """Whether a line is a comment, a rule or the header again."""
    openings = [b"#", b"%", b"//", b"--", b"<"]
    if (line := sample.facts["header_line"]) is not None:
        openings.append(data[: body.start].split(b"\n")[line - 1] + b"\n")
    return any(data.find(b"\n" + opening, body.start) >= 0 for opening in openings)


def _are_whole_dates(column: Any, codes: Any) -> bool:
    """pandas also takes "2024" and "now" for dates, so look at the lines that may say that."""
    if column.dtype.kind != "M":
        return True
    values = column.to_numpy(f"M8[{column.dt.unit}]")
    ticks, day = values.view(np.int64), np.timedelta64(1, "D")
    per_day = int(day / np.timedelta64(1, column.dt.unit))
    rows = np.flatnonzero(
        (ticks // per_day * per_day == ticks) | (values > np.datetime64("now") - day)
    )
    if not rows.size:
        return True
    edges = np.concatenate([[0], np.flatnonzero(codes == ord("\n")), [codes.size]])
    dates = np.datetime_as_string(column.iloc[rows].dt.tz_localize(None).to_numpy(), "D")
    return all(
        date.encode() in codes[edges[row] : edges[row + 1]].tobytes()
        for row, date in zip(rows.tolist(), dates.tolist(), strict=True)
    )
