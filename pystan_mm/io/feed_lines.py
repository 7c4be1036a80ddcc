"""The cells of a feed's lines: delimited, JSON Lines or the records of a log.

A file is judged by many lines, and a feed by the first that holds data. Until that line comes, each
is cut in whichever way suits it, so that a title decides nothing.
"""

import csv
import re
from dataclasses import dataclass, replace

from pystan_mm.core import InputError
from pystan_mm.data import Schema
from pystan_mm.data.text.cells import kind_of, tidy
from pystan_mm.io.tables import logs
from pystan_mm.io.tables.json_records import read_record
from pystan_mm.io.tables.layout import FileOptions
from pystan_mm.io.tables.splitting import Row, split_line

_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:"|-?\d[\d.eE+-]*\s*[,\]]).*\],?\s*$)')


class UnreadableLine(InputError):
    """A fault of one line, which leaves the later ones readable."""


@dataclass(frozen=True)
class LineFormat:
    """How lines are cut.

    Attributes
    ----------
    separator : str or None
        None for JSON Lines.
    names : list of str or None
        The columns' names where the format itself has them, as keys or as the fields of a log.
    in_parts : bool
        Whether a date and a time of day between spaces stay two cells.
    """

    separator: str | None
    names: Row | None = None
    log: logs.Log | None = None
    in_parts: bool = False

    def cells(self, line: str, number: int) -> Row | None:
        """None for a line that continues a log's record."""
        if self.log is not None:
            record = self.log.record(line)
            return record and record[0]
        if self.separator is None:
            named = _record(line, number)
            return [named.get(name, "") for name in self.names or named]
        try:
            cells = [tidy(cell) for cell in split_line(line, self.separator)]
        except csv.Error as error:
            raise UnreadableLine(f"Cannot read line {number}: {error}.") from None
        is_stamp = self.separator == " " and tuple(map(kind_of, cells[:2])) == ("date", "clock")
        return [" ".join(cells[:2]), *cells[2:]] if is_stamp and not self.in_parts else cells


def _record(line: str, number: int) -> dict[str, str]:
    try:
        return read_record(line)
    except ValueError as error:
        cause = getattr(error, "msg", error)
        raise UnreadableLine(f"Line {number} is not one whole JSON value: {cause}.") from None


def format_of(
    line: str, number: int, options: FileOptions, schema: Schema, events: bool
) -> LineFormat:
    """The format that a line has, given what the user said and how the fitted file was read."""
    if options.separator is None and _JSON.match(line):
        keys = list(_record(line, number))
        if {*keys} == {schema.columns[k] for k in schema.time} and schema.has_header:
            keys = schema.columns  # a record may leave out a value that is missing
        return LineFormat(None, keys if line.lstrip()[0] == "{" else None)
    marks = (schema.separator or "").strip(" ") + "\t;|" + "," * (options.decimal != ",")
    separator = options.separator or next((mark for mark in marks if mark in line), " ")
    was_log = not schema.has_header and schema.columns[-1:] == [logs.MESSAGE]
    log = logs.find_log([line], separator, options) if events or was_log else None
    is_bare = separator == " " and not schema.has_header
    if log is not None and log.has_prose and (was_log or is_bare or not log.is_table(separator)):
        return LineFormat(log.separator, log.names, log)
    found = LineFormat(separator, in_parts=True)
    is_as_wide = len(found.cells(line, number) or ()) == len(schema.columns)
    return replace(found, in_parts=schema.time[:2] == [0, 1] and is_as_wide)
