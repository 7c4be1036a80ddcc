"""A table from any source: named columns, and for each row where it stood in the file."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pystan_mm.core import Flags, InputError, Integers, pd
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.mark_columns import is_missing
from pystan_mm.data.text.cells import UNCOMPUTED, Kind, fold, kind_of, name_key, tidy

Column = str | int
Columns = Column | Sequence[Column]


class UnreadableRows(InputError):
    """Cells that cannot be read. `rows` flags them all, so that a caller may leave them out."""

    rows: Flags


@dataclass(frozen=True)
class Wording:
    """The words in which messages speak of a table: for a row, a value, and a row's label.

    `call` names the function that takes the options of a table that has no command-line flags of
    its own. `context` then opens each warning, to say which of the user's tables is meant.
    """

    row: str = "event"
    value: str = "mark"
    label: str = "a group or window"
    call: str | None = None
    context: str = ""

    def option(self, name: str, flags: str = "") -> str:
        """An option of the reader, as this table's user sets it."""
        flags = flags or f"--{name.replace('_', '-')}"
        return f"{self.call}({name}=...)" if self.call else f"{name} ({flags})"

    def warn(self, message: str) -> None:
        """Issue a `DataWarning` about the table."""
        warn_of_data(self.context + message)


@dataclass(frozen=True)
class Table:
    """Columns as pandas Series, of text or already typed.

    Attributes
    ----------
    lines : array
        For each row, its number in the source, counted in what `place` names.
    decimal, decimal_hint : str or None
        The decimal mark that the user named, and the one that the table's other cells show.
    units : dict
        The cells of a row of units under the header, by column.
    facts : dict
        How the file was read, for ``inspect``.
    """

    source: str
    names: list[str]
    columns: list[Any]
    lines: Integers
    place: str = "line"
    has_header: bool = True
    decimal: str | None = None
    decimal_hint: str | None = None
    units: dict[int, str] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    wording: Wording = field(default_factory=Wording)

    def __len__(self) -> int:
        return self.lines.size

    def take(self, rows: Any) -> "Table":
        """The table of some of the rows."""
        columns = [column.iloc[rows] for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def with_column(self, name: str, cells: Sequence[str]) -> "Table":
        """The same rows with one column of text in place of all others."""
        return replace(self, names=[name], columns=[text_column(cells)], units={})

    def as_column(self) -> "Table":
        """A single row of like values as a column; any other table as it is."""
        if len(self) != 1 or len(self.names) < 2:
            return self
        cells = [self.text(column)[0] for column in range(len(self.names))]
        if len(set(map(kind_of, cells))) > 1 or not kind_of(cells[0]):
            return self
        return replace(self.with_column("0", cells), lines=np.repeat(self.lines, len(cells)))

    def locate(self, row: int, among: Any = slice(None)) -> str:
        """Where a row is, for a message. It is counted `among` some of the rows, or all."""
        return f"{self.place} {self.lines[among][row]} of {self.source}"

    def is_numeric(self, column: int) -> bool:
        """Whether the column holds numbers and not text."""
        return self.columns[column].dtype.kind in "biuf"

    def text(self, column: int) -> list[str]:
        """The cells as trimmed text, empty where missing."""
        cells = self.columns[column].tolist()
        return [tidy(cell) if type(cell) is str else as_text(cell) for cell in cells]

    def sample(self, column: int) -> list[str]:
        """The first cells that are not empty, folded."""
        return [fold(cell) for cell in self.take(slice(200)).text(column) if cell]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most cells of the `sample` pass a test."""
        cells = self.sample(column)
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def kind(self, column: int) -> Kind | None:
        """The kind of value that most cells hold, judged by rows from all through the table."""
        if self.columns[column].dtype.kind in "iuf":
            return "number"
        rows = np.unique(np.linspace(0, len(self) - 1, min(len(self), 60)).astype(int))
        kinds = Counter(kind_of(cell) for cell in self.take(rows).text(column) if cell)
        if kinds["datetime"]:
            kinds["datetime"] += kinds.pop("date", 0)
        return max(kinds, key=lambda kind: (kinds[kind], kind is not None), default=None)

    def option(self, name: str, flags: str = "") -> str:
        """An option of the reader, for a message."""
        return self.wording.option(name, flags)

    def find(self, wanted: Column, purpose: str) -> int:
        """The position of a column, given its name or its position."""
        found = matching_columns(self.names, wanted)
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{len(found)} columns of {self.source} are named {wanted!r}. For {purpose}, give "
                f"the position of one ({' or '.join(map(str, found))}; the first column is 0)."
            )
        advice = self.encoding_advice(self.names)
        if not self.has_header:
            advice = f" No row of names was found; if there is one, set {self.option('header')}."
        raise InputError(
            f"There is no column {wanted!r} in {self.source} for {purpose}. Its columns are "
            f"{', '.join(map(repr, self.names))}.{advice}"
        )

    def find_all(self, wanted: Columns | None, purpose: str) -> dict[str, int]:
        """Positions by name, spelled as asked for. "a,b" is two columns unless one is so named."""
        found: dict[str, int] = {}
        for item in as_listed(wanted):
            is_list = isinstance(item, str) and not matching_columns(self.names, item)
            for name in str(item).split(",") if is_list else [item]:
                column = self.find(name, purpose)
                name = self.names[column] if str(name).strip().isdigit() else str(name).strip()
                found[name if found.get(name, column) == column else f"{name}.{column}"] = column
        return found

    def positions(self, wanted: Columns | None, purpose: str) -> list[int]:
        """The positions alone of `find_all`."""
        return list(self.find_all(wanted, purpose).values())

    def encoding_advice(self, shown: Sequence[str]) -> str:
        """A sentence for text that a guessed encoding may have garbled, or nothing."""
        if not self.facts.get("encoding_guessed") or all(map(str.isascii, shown)):
            return ""
        return (
            f" {self.source} is not UTF-8 and was read as Windows-1252; if that garbles it, set "
            f"{self.option('encoding')} to its code page, such as cp1251, gbk or shift_jis."
        )

    def undecided(self, what: str, candidates: Sequence[Sequence[int]], option: str) -> InputError:
        """The error for a column that was not named, and of which there are none or several."""
        shown = [" + ".join(repr(self.names[i]) for i in columns) for columns in candidates]
        none = f"None of {', '.join(map(repr, self.names))} looks like them"
        found = f"The candidates are {', '.join(shown)}" if shown else none
        return InputError(
            f"Cannot tell which column of {self.source} holds the {what}. {found}. Name it with "
            f"{option}, by name or by position from 0.{self.encoding_advice(self.names)}"
        )

    def unreadable(self, column: int, rows: Flags, cause: str, cure: str = "") -> UnreadableRows:
        """The error for cells that cannot be read, naming the first."""
        row = int(rows.argmax())
        cell = self.take([row]).text(column)[0]
        if error := self._uncomputed(column, rows):
            return error
        shown = repr(cell[:60]) if cell else "the empty cell"
        others = self.lines[rows][1:]
        more = f" So too {list_lines(others, self.place)}." if others.size else ""
        error = UnreadableRows(
            f"At {self.locate(row)}, {shown} in column {self.names[column]!r} {cause}.{more}{cure}"
        )
        error.rows = rows
        return error

    def require_values(self, column: int) -> None:
        """Refuse a workbook's column in which a formula has no stored value."""
        if error := self._uncomputed(column, np.ones(len(self), dtype=bool)):
            raise error

    def _uncomputed(self, column: int, among: Flags) -> UnreadableRows | None:
        if self.facts.get("file_format") != "xlsx":
            return None
        cells = self.text(column)
        rows = among & np.array([cell.startswith(UNCOMPUTED) for cell in cells], dtype=bool)
        addresses = [cells[row].split()[0].removeprefix(UNCOMPUTED) for row in np.flatnonzero(rows)]
        if not addresses:
            return None
        error = UnreadableRows(
            f"Column {self.names[column]!r} of {self.source} has formulas without a stored value, "
            f"in {list_lines(addresses, 'cell')}. A spreadsheet program stores the values when it "
            "opens and saves the workbook."
        )
        error.rows = rows
        return error


def text_column(cells: Sequence[Any]) -> Any:
    """A column of a `Table` that holds the cells as they are."""
    return pd.Series(cells, dtype=object)


def one_cell(name: str, text: str) -> Table:
    """An argument as a table, so that it is read as a column would be."""
    return Table(name, [name], [text_column([text])], np.arange(1), "row")


def as_listed(given: Any) -> list[Any]:
    """None, one thing or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def matching_columns(names: Sequence[str], wanted: Column) -> list[int]:
    """The positions that a name or a position may mean, by the strictest rule that finds any."""
    if isinstance(wanted, (int, np.integer)):
        return [int(wanted)] if 0 <= wanted < len(names) else []
    text = tidy(str(wanted))
    key = name_key(text)
    rules = (
        [name == text for name in names],
        [name_key(name) == key for name in names],
        [name_key(name.split("(")[0].split("[")[0]) == key for name in names],
        [name_key(name).endswith(f".{key}") for name in names],
        [str(position) == text for position in range(len(names))],
    )
    return next((np.flatnonzero(rule).tolist() for rule in rules if any(rule)), [])


def list_lines(lines: Sequence[int | str] | Integers, place: str = "line") -> str:
    """Name a few lines and count the rest."""
    rest = f" and {len(lines) - 8} more" if len(lines) > 8 else ""
    return f"{place}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:8]))}{rest}"


def as_text(cell: Any) -> str:
    """Write a typed cell in the form that the text readers take back without loss."""
    if isinstance(cell, (list, tuple, dict, np.ndarray)):
        return str(cell)
    if is_missing(cell):
        return ""
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, dt.datetime) and cell.tzinfo is None:
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, (dt.date, dt.time)):
        return cell.isoformat()
    return str(cell)


def from_polars(given: Any) -> Any:
    """A polars frame as a pandas one, so that its names count too; anything else as it is."""
    if type(given).__module__.startswith("polars") and type(given).__name__ == "DataFrame":
        return pd.DataFrame(given.to_dict(as_series=False))
    return given
