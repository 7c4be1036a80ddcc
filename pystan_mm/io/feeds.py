"""A series read a line at a time, as it arrives.

No later line can settle what an earlier one leaves open, so the first line that can be read as data
decides the format and the columns. The lines before it are its header, or titles. What a cell
leaves open is taken from the options, or else from the schema of the fitted file.
"""

import math
import re
import warnings
from dataclasses import replace

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.core.errors import DataWarning
from pystan_mm.data import Scale, Schema, placed, warn_of_data, zone_from_name
from pystan_mm.data.text.cells import COMMENT, MISSING_NUMBER, TRUTH, fold, kind_of
from pystan_mm.data.text.numerals import doubts_points, read_numbers
from pystan_mm.data.text.table import Table, text_column
from pystan_mm.data.units import NANOSECONDS, unit_length, unit_ratio
from pystan_mm.io.conditions import Condition, rows_matching
from pystan_mm.io.detect.feed_columns import FeedColumns, FeedOptions, choose_columns
from pystan_mm.io.feed_lines import LineFormat, UnreadableLine, format_of
from pystan_mm.io.tables import names
from pystan_mm.io.tables.layout import FileOptions, is_units
from pystan_mm.io.tables.splitting import Row, separator_named
from pystan_mm.io.times.columns import TimeOptions, read_times

Observation = tuple[float, float | None]
_PLAIN = re.compile(r"-?\d{1,30}(?:\.\d+)?", re.ASCII)
_MOST_TITLES = 50


class LineReader:
    """Turns lines into a time on ``scale`` and a value."""

    _format: LineFormat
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
        separator = None if separator is None else separator_named(separator)
        self._given_decimal = decimal
        if not decimal and (separator != "," or schema.separator == ","):
            decimal = schema.decimal
        time_format = options.format or schema.time_format
        self._file = FileOptions(
            separator=separator, decimal=decimal, time=asked.time, time_format=time_format
        )
        self._opening: list[tuple[str, int]] = []
        self._settled, self._reached = False, 0.0
        self._owes_notice, self._n_continued = asked.where is None, 0

    def read(self, line: str, number: int, reached: float) -> Observation | None:
        """None for a line that is not data, or that ``where`` leaves out.

        ``reached`` is the latest time so far, which gives its year to a date that has none.
        """
        self._reached = reached if math.isfinite(reached) else 0.0
        if not line.strip(" \t,;[]") or COMMENT.match(line):
            return None
        if not self._settled:
            return self._read_first(line, number)
        cells = self._format.cells(line, number)
        self._n_continued += cells is None
        is_header = self._columns.heading.has_header and cells == self._columns.heading.names
        return None if cells is None or is_header else self._observation(cells, number)

    def finish(self) -> None:
        """At the end of the feed, account for the lines that were passed over."""
        if self._n_continued:
            lines = f"{self._n_continued} line{'s' * (self._n_continued > 1)}"
            warn_of_data(f"Passed over {lines} without the log's timestamp.")
        if not self._settled and any(re.search(r"\d", line) for line, _ in self._opening):
            raise self._no_data()

    def _no_data(self) -> InputError:
        line, number = self._opening[-1]
        return InputError(
            f"No line up to line {number}, {line[:60]!r}, could be read as data. Check --time, "
            "--value, --time-format and --separator."
        )

    def _read_first(self, line: str, number: int) -> Observation | None:
        """Settle the format and the columns if the line is data, and else keep it as a title."""
        self._format = format_of(line, number, self._file, self._schema, self._asked.events)
        cells = self._format.cells(line, number) or []
        header = self._format.names or self._header(cells)
        kinds = [self._file.kind(cell) for cell in cells]
        is_names = self._schema.has_header and self._is_fitted_header(cells)
        is_names |= not self._format.names and sum(map(names.is_time_name, cells[:1])) > 0
        # Under a header, a line as wide is data. Without one, words before a value are a title.
        is_data = bool(header and (any(kinds) or not is_units(cells)) and self._is_sure(header))
        is_data |= bool(re.match(r"[+-]?\.?\d", cells[0]) and (kinds[0] or len(cells) < 4))
        is_prose = self._format.separator == " " != self._schema.separator and not any(kinds[:1])
        is_data |= 2 * sum(map(bool, kinds)) > len(cells) and not is_prose
        is_data |= self._format.separator is None
        if not is_names and (any(kinds) or is_data):
            try:
                if len(header or cells) == 1 and not self._asked.events:
                    raise UnreadableLine(
                        f"Line {number} has one cell, not a time and a value. Check --separator."
                    )
                self._settle(cells, header)
                found = self._observation(cells, number, is_title=not is_data)
            except InputError:
                if is_data:
                    raise
            else:
                self._settled = True
                self._warn_of_titles(header, len(cells))
                return found
        self._opening.append((line, number))
        if len(self._opening) > _MOST_TITLES:
            raise self._no_data()
        return None

    def _is_fitted_header(self, cells: Row) -> bool:
        return [cell or str(k) for k, cell in enumerate(cells)] == self._schema.columns

    def _is_sure(self, header: Row) -> bool:
        return self._is_fitted_header(header) or any(map(names.mentions_time, header))

    def _header(self, cells: Row) -> Row | None:
        """The row of names among the opening lines, if one is as wide as these cells."""
        rows = [self._format.cells(*each) or [] for each in self._opening if self._format.separator]
        widths = (len(cells), len(cells) + (self._format.separator == " "))
        rows = [row for row in rows if len(row) in widths]
        rows = [row for row in rows if self._is_fitted_header(row) or not any(map(kind_of, row))]
        if self._format.separator == " ":  # any sentence of the right length would do
            asked = {*self._asked.time, self._asked.value}
            rows = [row for row in rows if self._is_sure(row) or asked & {*row}]
        return max(reversed(rows), key=lambda r: (self._is_sure(r), not is_units(r)), default=None)

    def _warn_of_titles(self, header: Row | None, width: int) -> None:
        """Name an opening line that has the shape of data, and no header below it."""
        for line, number in reversed(self._opening if self._format.names is None else []):
            cells = self._format.cells(line, number) if self._format.separator else None
            if cells == header:
                return
            if cells and len(cells) == width and any(map(kind_of, cells)):
                warn_of_data(f"Left out line {number} as a title: {line[:60]!r}.")

    def _observation(self, cells: Row, number: int, is_title: bool = False) -> Observation | None:
        """`is_title` says that the line may be a title, which ``where`` must not take for data."""
        heading = self._columns.heading
        if (
            self._format.separator == " "
            and len(cells) == self._columns.value == len(heading.names) - 1
        ):
            if re.search("[\t;|,]", cells[-1]) and not kind_of(cells[-1]) == "datetime":
                raise UnreadableLine(
                    f"Line {number} is not split by spaces, as the others are. Check --separator "
                    "and --decimal."
                )
            cells = [*cells, ""]
        if len(cells) != len(heading.names):
            raise UnreadableLine(
                f"Line {number} has {len(cells)} cell{'s' * (len(cells) > 1)}, and the first had "
                f"{len(heading.names)}."
            )
        try:
            if is_title:
                self._time(cells, number), self._number(cells, number)
            if not all(self._meets(each, cells, number) for each in self._columns.where):
                return None
            return self._time(cells, number), self._number(cells, number)
        except InputError as error:
            raise UnreadableLine(str(error)) from None

    def _settle(self, cells: Row, header: Row | None) -> None:
        columns = choose_columns(cells, header, self._asked, self._schema)
        heading, first = columns.heading, columns.time[0]
        labels = list(heading.names)
        if not heading.has_header and self._schema.time == columns.time == [first]:
            labels[first] = str(first)  # what the fitted name stated is in the schema
        separator = self._format.separator
        self._decimal = self._file.decimal if separator else self._given_decimal
        facts = {"separator": separator}
        heading = replace(heading, names=labels, decimal=self._decimal, facts=facts)
        self._columns = replace(columns, heading=heading)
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
        if scale.origin is None:
            return self._placed(cells, number, options)
        # A date without a year is in that of the latest time, unless that puts it far in the past.
        year = max(options.year or 0, scale.clock(self._reached).year, 1000)
        time = self._placed(cells, number, replace(options, year=year))
        half_a_year = NANOSECONDS["year"] / unit_length(scale.unit or "second") / 2
        if time < self._reached - half_a_year:
            time = self._placed(cells, number, replace(options, year=year + 1))
        return time

    def _placed(self, cells: Row, number: int, options: TimeOptions) -> float:
        scale = self._scale
        times = read_times(self._row(cells, number), self._columns.time, options)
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
