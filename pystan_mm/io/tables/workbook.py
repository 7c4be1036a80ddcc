"""A table from an Excel workbook.

A workbook stores each formula beside the value that a spreadsheet last computed for it. One that a
script wrote has no such values, and those cells are marked, so that they cannot pass for empty.
Its dates are counted from 1900 or from 1904, and the table records which.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

from pystan_mm.core import InputError
from pystan_mm.core.size_limit import check_unpacked
from pystan_mm.data.text.cells import UNCOMPUTED, name_key
from pystan_mm.data.text.table import Table, as_text
from pystan_mm.io.tables.layout import FileOptions, shape_of, tabulate
from pystan_mm.io.tables.names import is_time_name
from pystan_mm.io.tables.splitting import Row
from pystan_mm.io.tables.unpacking import Members

_MOST_ROWS = 2**20  # in a sheet, by the format's own rules
_BYTES_PER_CELL = 32


def read_workbook(members: Members, source: str, options: FileOptions) -> Table:
    """Read the named sheet, or the only one that holds a table of events."""
    try:
        # openpyxl's warnings are about styles and extensions, which do not touch the values.
        with warnings.catch_warnings(action="ignore"):
            sheets, epoch = _read_sheets(members, source, options.sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in any of several libraries' own ways
        raise InputError(
            f"Cannot read {source} as an Excel workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    if len(sheets) > 1:
        sheets = {k: rows for k, rows in sheets.items() if _holds_table(rows, options)} or sheets
    if len(sheets) != 1:
        raise InputError(
            f"{source} has {len(sheets)} sheets that may hold the table "
            f"({', '.join(map(repr, sheets))}). Choose one with {options.wording.option('sheet')}."
        )
    ((name, rows),) = sheets.items()
    table = tabulate(rows, list(range(1, len(rows) + 1)), source, options, place="row")
    facts = {"file_format": "xlsx", "sheet": name, "date_system": epoch}
    return replace(table, facts=facts | table.facts)


def _holds_table(rows: list[Row], options: FileOptions) -> bool:
    rows = [["0" if cell.startswith(UNCOMPUTED) else cell for cell in row] for row in rows[:500]]
    shape = shape_of(rows, options)
    if shape is None:
        return False
    n_rows = sum(map(shape.fits, rows[:50]))
    named = any(any(map(is_time_name, row)) and not shape.count_values(row) for row in rows[:50])
    return n_rows >= (1 if named else 4)


def _read_sheets(
    members: Members, source: str, wanted: str | None
) -> tuple[dict[str, list[Row]], int]:
    """The sheets' rows by title, and the year that the workbook's dates count from."""
    import openpyxl

    with zipfile.ZipFile(stored := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    book = openpyxl.load_workbook(stored, read_only=True, data_only=True)
    formulas = None
    if any(re.search(rb"<(?:\w+:)?f[ >/]", content) for content in members.values()):
        formulas = openpyxl.load_workbook(stored, read_only=True)
    # Some writers store 0 for every formula, and ask the spreadsheet to compute them on opening.
    is_stale = b'fullCalcOnLoad="1"' in members.get("xl/workbook.xml", b"")
    sheets, size = {}, 0
    for sheet in book.worksheets:
        is_wanted = wanted is not None and name_key(sheet.title) == name_key(str(wanted))
        if is_wanted or (wanted is None and sheet.sheet_state == "visible"):
            written = None if formulas is None else formulas[sheet.title]
            rows, filled, width = [], 0, 0
            for row in _filled_cells(sheet, written, is_stale):
                rows.append(row)
                filled, width = filled + bool(row), max(width, max(row, default=-1) + 1)
                size += sum(map(len, row.values()))
                if row:
                    check_unpacked(size + _BYTES_PER_CELL * filled * width, source)
            size += _BYTES_PER_CELL * filled * width
            columns = range(min((min(row) for row in rows if row), default=0), width)
            sheets[sheet.title] = [[row.get(i, "") for i in columns] if row else [] for row in rows]
    if wanted is not None and not sheets:
        names = ", ".join(map(repr, book.sheetnames))
        raise InputError(f"{source} has no sheet {wanted!r}. Its sheets are {names}.")
    return sheets, 1904 if book.epoch.year == 1904 else 1900


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs record a wrong size
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS:
            raise ValueError(f"sheet {sheet.title!r} has more rows than a sheet can")
        yield row


def _filled_cells(sheet: Any, written: Any, is_stale: bool) -> Iterator[dict[int, str]]:
    """Each row's text by column. `written` is the same sheet with its formulas, if it has any."""
    if written is not None and is_stale:
        pairs = (zip(*rows, strict=True) for rows in zip(_rows(sheet), _rows(written), strict=True))
        is_stale = not any(a.value for row in pairs for a, b in row if b.data_type == "f")
    for row, formulas in zip(
        _rows(sheet), repeat(()) if written is None else _rows(written), strict=False
    ):
        cells = {i: as_text(cell.value) for i, cell in enumerate(row) if cell.value is not None}
        for i, cell in enumerate(formulas):
            # A formula whose result is empty text is stored with the type of text.
            if cell.data_type == "f" and row[i].data_type == "n" and (is_stale or i not in cells):
                cells[i] = f"{UNCOMPUTED}{cell.coordinate}"
        yield {i: text for i, text in cells.items() if text}
