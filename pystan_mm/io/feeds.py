"""A series read a line at a time, as it arrives.

No later line can settle what an earlier one leaves open, so the first line decides the separator
and the columns. What a cell leaves open is taken from the options, or else from the schema of the
fitted file.
"""

import csv
import math
import re
import warnings
from dataclasses import replace

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.errors import DataWarning
from pystan_mm.data import Scale, Schema, placed, warn_of_data, zone_from_name
from pystan_mm.data.text.cells import MISSING_NUMBER, TRUTH, fold, kind_of, tidy
from pystan_mm.data.text.numerals import doubts_points, read_numbers
from pystan_mm.data.text.table import Table, text_column
from pystan_mm.data.units import NANOSECONDS, unit_ratio
from pystan_mm.io.conditions import Condition, rows_matching
from pystan_mm.io.detect.feed_columns import FeedColumns, FeedOptions, choose_columns
from pystan_mm.io.tables import names
from pystan_mm.io.tables.delimited import separator_named
from pystan_mm.io.times.columns import TimeOptions, read_times

_PLAIN = re.compile(r"-?\d{1,30}(?:\.\d+)?", re.ASCII)


class UnreadableLine(InputError):
    """A fault of one line, which leaves the later ones readable."""


class LineReader:
    """Turns lines into a time on ``scale`` and a value."""

    _columns: FeedColumns

    def __init__(
        self,
        scale: Scale,
        schema: Schema | None,
        asked: FeedOptions,
        options: TimeOptions,
        separator: str | None,
        decimal: str | None,
    ) -> None:
        schema = schema or Schema()
        self._scale, self._schema, self._asked = scale, schema, asked
        self._given = self._options = options
        self._separator = None if separator is None else separator_named(separator)
        if not decimal and (self._separator != "," or schema.separator == ","):
            decimal = schema.decimal
        self._decimal = decimal
        self._marks = (schema.separator or "").strip(" ") + "\t;|" + "," * (decimal != ",")
        self._settled, self._guessing = False, self._separator is None
        self._owes_notice = asked.where is None

    def read(self, line: str, number: int) -> tuple[float, float | None] | None:
        """None for a blank line, a comment, the header, or a line that ``where`` leaves out."""
        line = line.lstrip("\ufeff").rstrip("\r\n")
        if not line.strip(" \t,;") or line.lstrip().startswith("#"):
            return None
        mark = next((mark for mark in self._marks if mark in line), " ")
        # A space would cut no cell from this line, and its comma would pass for a decimal mark.
        foreign = self._separator == " " != mark and len(self._cells(line, number)) == 1
        foreign &= not self._asked.events
        if self._guessing and (not self._settled or foreign):
            self._separator, self._settled = mark, False  # what came before was only a greeting
        elif foreign:
            raise UnreadableLine(
                f"Line {number} is split by {mark!r}, and the others by spaces. Check --separator "
                "and --decimal."
            )
        cells = self._cells(line, number)
        if not self._settled:
            if len(cells) == 1 and not self._asked.events:
                raise UnreadableLine(
                    f"Line {number} has one cell, not a time and a value. Check --separator."
                )
            self._settle(cells)
        heading = self._columns.heading
        if heading.has_header and cells == heading.names:
            return None
        self._guessing = False
        if self._separator == " " and len(cells) == self._columns.value == len(heading.names) - 1:
            cells.append("")
        if len(cells) != len(heading.names):
            raise UnreadableLine(
                f"Line {number} has {len(cells)} cell{'s' * (len(cells) > 1)}, and the first had "
                f"{len(heading.names)}."
            )
        try:
            if not all(self._meets(each, cells, number) for each in self._columns.where):
                return None
            return self._time(cells, number), self._number(cells, number)
        except InputError as error:
            raise UnreadableLine(str(error)) from None

    def _cells(self, line: str, number: int) -> list[str]:
        if self._separator == " ":
            cells = line.split()
            is_stamp = tuple(map(kind_of, cells[:2])) == ("date", "clock")
            if is_stamp and not self._has_time_in_parts(cells):
                cells[:2] = [" ".join(cells[:2])]
            return cells
        try:
            rows = csv.reader([line], delimiter=str(self._separator), skipinitialspace=True)
            return [tidy(cell) for cell in next(rows)]
        except csv.Error as error:
            raise UnreadableLine(f"Cannot read line {number}: {error}.") from None

    def _has_time_in_parts(self, cells: list[str]) -> bool:
        if self._settled:
            return self._columns.time[:2] == [0, 1]
        return self._schema.time[:2] == [0, 1] and len(self._schema.columns) == len(cells)

    def _settle(self, cells: list[str]) -> None:
        columns = choose_columns(cells, self._asked, self._schema)
        heading, first = columns.heading, columns.time[0]
        labels = list(heading.names)
        if not heading.has_header and self._schema.time == columns.time == [first]:
            labels[first] = str(first)  # what the fitted name stated is in the schema
        facts = {"separator": self._separator}
        heading = replace(heading, names=labels, decimal=self._decimal, facts=facts)
        self._columns, self._settled = replace(columns, heading=heading), True
        # The schema fills in what the user left open, unless a new name states a unit of its own.
        given, schema, name = self._given, self._schema, labels[first]
        restated = names.stated_unit(name) and name not in (schema.columns[k] for k in schema.time)
        self._options = replace(
            given,
            format=given.format or (None if restated else schema.time_format),
            dayfirst=schema.dayfirst if given.dayfirst is None else given.dayfirst,
            zone=given.zone or (zone_from_name(schema.timezone) if schema.timezone else None),
        )

    def _row(self, cells: list[str], number: int) -> Table:
        columns = [text_column([cell]) for cell in cells]
        return replace(self._columns.heading, columns=columns, lines=np.array([number]))

    def _meets(self, condition: Condition, cells: list[str], number: int) -> bool:
        # One line cannot tell that its column never holds a value, as the warning would say.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            meets = bool(rows_matching(self._row(cells, number), condition, self._options)[0])
        if not meets and self._owes_notice:
            self._owes_notice, name = False, self._columns.heading.names[int(condition.column)]
            test = f"{name} {condition.sign} {', '.join(condition.values)}"
            warn_of_data(
                f"Line {number} does not meet the fit's condition {test!r}, and all such lines are "
                "passed over. --where sets another condition, and --where none takes every line."
            )
        return meets

    def _is_plain(self, cell: str) -> bool:
        is_doubtful = "." in cell and doubts_points(self._columns.heading)
        return bool(_PLAIN.fullmatch(cell)) and not is_doubtful

    def _time(self, cells: list[str], number: int) -> float:
        scale, options, columns = self._scale, self._options, self._columns.time
        if len(columns) == 1 and scale.origin is None and self._is_plain(cell := cells[columns[0]]):
            unit = options.format
            if unit in (None, "number"):
                unit = names.stated_unit(self._columns.heading.names[columns[0]])
            if unit is None or unit in NANOSECONDS:
                return float(cell) * unit_ratio(unit, scale.unit)
        if scale.origin is None and options.format is None:
            options = replace(options, format="number")
        times = read_times(self._row(cells, number), columns, options)
        if times.dayfirst is not None:
            self._options = replace(self._options, dayfirst=times.dayfirst)
        stamps = times.stamps
        if stamps.kind == "date" and scale.origin is not None:
            if stamps.zone is not None and scale.origin.tz is None:
                raise InputError(
                    f"The time on line {number} is in a time zone, and the fit's dates had none. "
                    "Write it as they were written, or fit again with --timezone."
                )
            return float(placed(stamps, scale, f"The time on line {number}")[0])
        is_stopwatch = stamps.kind == "duration" and scale.unit in NANOSECONDS
        if scale.origin is None and (stamps.kind == "number" or is_stopwatch):
            return float(scale.place(stamps)[0]) * unit_ratio(times.unit, scale.unit)
        ours = "plain numbers" if scale.origin is None else "dates"
        raise InputError(
            f"The time on line {number} is a {stamps.kind}, but the fit's times are {ours}. Write "
            f"{ours}, or set --time-format."
        )

    def _number(self, cells: list[str], number: int) -> float | None:
        if (column := self._columns.value) is None:
            return None
        cell = cells[column]
        if self._is_plain(cell):
            return float(cell)
        if fold(cell) in MISSING_NUMBER or fold(cell) in TRUTH:
            return TRUTH.get(fold(cell), math.nan)
        values, bad = read_numbers(row := self._row(cells, number), column)
        if bad[0]:
            cause = "is not a finite number"
            if self._decimal and kind_of(cell) == "number":
                cause += f" with the decimal mark {self._decimal!r}; --decimal sets another"
            raise row.unreadable(column, bad, cause)
        return float(values[0])
