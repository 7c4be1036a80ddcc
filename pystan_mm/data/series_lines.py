"""A series read a line at a time, as it arrives.

No later line can settle what an earlier one leaves open, so the first line decides the separator
and the columns, and a cell that is ambiguous on its own needs an option.
"""

import csv
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pystan_mm.data import names
from pystan_mm.data.cells import MISSING_NUMBER, fold, kind_of, tidy
from pystan_mm.data.delimited import _SEPARATOR_NAMES
from pystan_mm.data.numerals import read_numbers
from pystan_mm.data.scale import Scale, match_zone
from pystan_mm.data.stamps import Stamps
from pystan_mm.data.table import Table
from pystan_mm.data.times import TimeOptions, read_times
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.errors import InputError

_PLAIN = re.compile(r"-?\d{1,30}(?:\.\d+)?", re.ASCII)
_TRUTH = {"true": 1.0, "false": 0.0}


class UnreadableLine(InputError):
    """A fault of one line, which leaves the later ones readable."""


class LineReader:
    """Turns lines into a time on ``scale`` and a value. With ``events``, a value is optional."""

    def __init__(
        self,
        scale: Scale,
        options: TimeOptions,
        *,
        time: list[str] | None = None,
        value: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        events: bool = False,
    ) -> None:
        self._scale, self._options, self._asked = scale, options, (time or [], value)
        self._separator = separator and _SEPARATOR_NAMES.get(separator.lower(), separator)
        if self._separator is not None and len(self._separator) != 1:
            raise InputError(
                f"separator must be one character, 'tab' or 'space', not {separator!r}."
            )
        self._decimal, self._events = decimal, events
        self._heading: Table | None = None
        self._guessing = self._separator is None

    def read(self, line: str, number: int) -> tuple[float, float | None] | None:
        """None for a blank line, a comment or the header."""
        line = line.lstrip("\ufeff").rstrip("\r\n")
        if not line.strip(" \t,;") or line.lstrip().startswith("#"):
            return None
        marks = "\t;|" + "," * (self._decimal != ",")
        mark = next((mark for mark in marks if mark in line), " ")
        # A space would cut no cell from this line, and its comma would pass for a decimal mark.
        foreign = self._separator == " " != mark and len(self._cells(line, number)) == 1
        foreign &= not self._events
        if self._guessing and (self._heading is None or foreign):
            self._separator, self._heading = mark, None  # what came before was only a greeting
        elif foreign:
            raise UnreadableLine(
                f"Line {number} is split by {mark!r}, and the others by spaces. Check --separator "
                "and --decimal."
            )
        cells = self._cells(line, number)
        if self._heading is None:
            if len(cells) == 1 and not self._events:
                raise UnreadableLine(
                    f"Line {number} has one cell, not a time and a value. Check --separator."
                )
            self._heading = self._settle(cells)
        heading = self._heading
        if heading.has_header and cells == heading.names:
            return None
        self._guessing = False
        if self._separator == " " and len(cells) == self._value == len(heading.names) - 1:
            cells.append("")
        if len(cells) != len(heading.names):
            raise UnreadableLine(
                f"Line {number} has {len(cells)} cell{'s' * (len(cells) > 1)}, and the first had "
                f"{len(heading.names)}."
            )
        try:
            return self._time(cells, number), self._number(cells, number)
        except InputError as error:
            raise UnreadableLine(str(error)) from None

    def _cells(self, line: str, number: int) -> list[str]:
        if self._separator == " ":
            cells = line.split()
            if len(cells) > 1 and (kind_of(cells[0]), kind_of(cells[1])) == ("date", "clock"):
                cells[:2] = [" ".join(cells[:2])]
            return cells
        try:
            rows = csv.reader([line], delimiter=str(self._separator), skipinitialspace=True)
            return [tidy(cell) for cell in next(rows)]
        except csv.Error as error:
            raise UnreadableLine(f"Cannot read line {number}: {error}.") from None

    def _settle(self, cells: list[str]) -> Table:
        has_header = not any(map(kind_of, cells)) and not re.match(r"\d", cells[0])
        labels = cells if has_header else [str(k) for k in range(len(cells))]
        facts = {"separator": self._separator}
        heading = Table("standard input", labels, [], np.empty(0, np.int64), facts=facts)
        heading = replace(heading, has_header=has_header, decimal=self._decimal)
        time, value = self._asked
        self._value = None if value is None else heading.find(value, "value")
        free = [k for k in range(len(cells)) if k != self._value]
        timely = [k for k in free if has_header and names.is_time_name(labels[k])]
        self._times = list(heading.find_all(time, "time").values())
        if not time and (len(timely) == 1 or len(cells) <= 2):
            self._times = (timely or free)[:1]
        if self._value is None and not self._events:
            others = [k for k in free if k not in self._times]
            others = [k for k in others if names.name_key(labels[k]) == "value"] or others
            self._value = others[0] if len(others) == 1 else None
        if not self._times or (self._value in (None, *self._times) and not self._events):
            raise InputError(
                f"Cannot tell the time and the value among the cells of the first line, {cells}. "
                "Name their columns with --time and --value, or set --separator."
            )
        return heading

    def _row(self, cells: list[str], number: int) -> Table:
        assert self._heading is not None
        columns = [pd.Series([cell], dtype=object) for cell in cells]
        return replace(self._heading, columns=columns, lines=np.array([number]))

    def _is_plain(self, cell: str) -> bool:
        doubtful = self._decimal == "," or (self._separator == ";" and self._decimal is None)
        return bool(_PLAIN.fullmatch(cell)) and not (doubtful and "." in cell)

    def _time(self, cells: list[str], number: int) -> float:
        assert self._heading is not None
        scale, options, first = self._scale, self._options, self._times[0]
        simple = len(self._times) == 1 and options.format is None and scale.origin is None
        if (
            simple
            and self._is_plain(cells[first])
            and not names.stated_unit(self._heading.names[first])
        ):
            return float(cells[first])
        if scale.origin is None and options.format is None:
            options = replace(options, format="number")
        times = read_times(self._row(cells, number), self._times, options)
        if times.dayfirst is not None:
            self._options = replace(self._options, dayfirst=times.dayfirst)
        stamps: Any = times.stamps
        if stamps.kind == "date" and scale.origin is not None:
            if stamps.zone is not None and scale.origin.tz is None:
                raise InputError(
                    f"The time on line {number} is in a time zone, and the fit's dates had none. "
                    "Write it as they were written, or fit again with --timezone."
                )
            like = Stamps(stamps.values, scale.origin.tz, scale.mixed_offsets)
            return float(scale.place(match_zone(stamps, like, f"The time on line {number}"))[0])
        known = scale.unit in NANOSECONDS
        if scale.origin is None and (
            stamps.kind == "number" or (stamps.kind == "duration" and known)
        ):
            factor = (
                NANOSECONDS[times.unit] / NANOSECONDS[str(scale.unit)]
                if known and times.unit
                else 1
            )
            return float(scale.place(stamps)[0] * factor)
        ours = "plain numbers" if scale.origin is None else "dates"
        raise InputError(
            f"The time on line {number} is a {stamps.kind}, but the fit's times are {ours}. Write "
            f"{ours}, or set --time-format."
        )

    def _number(self, cells: list[str], number: int) -> float | None:
        if self._value is None:
            return None
        cell = cells[self._value]
        if self._is_plain(cell):
            return float(cell)
        if fold(cell) in MISSING_NUMBER or fold(cell) in _TRUTH:
            return _TRUTH.get(fold(cell), math.nan)
        values, bad = read_numbers(row := self._row(cells, number), self._value)
        if bad[0]:
            raise row.unreadable(self._value, bad, "is not a finite number")
        return float(values[0])
