"""A table from an Excel workbook."""

import io
import warnings
from dataclasses import replace

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import name_key
from pystan_mm.data.text.table import Table, as_text
from pystan_mm.io.tables.layout import FileOptions, Row, shape_of, tabulate
from pystan_mm.io.tables.names import is_time_name


def read_workbook(data: bytes, source: str, options: FileOptions) -> Table:
    """Read the named sheet, or the only one that holds a table of events."""
    sheets = _read_sheets(data, source, options.sheet)
    if len(sheets) > 1:
        sheets = {name: rows for name, rows in sheets.items() if _holds_table(rows)} or sheets
    if len(sheets) != 1:
        raise InputError(
            f"{source} has {len(sheets)} sheets that may hold the table "
            f"({', '.join(map(repr, sheets))}). Choose one with {options.wording.option('sheet')}."
        )
    ((name, rows),) = sheets.items()
    table = tabulate(rows, list(range(1, len(rows) + 1)), source, options, place="row")
    return replace(table, facts={"file_format": "xlsx", "sheet": name, **table.facts})


def _holds_table(rows: list[Row]) -> bool:
    shape = shape_of(rows)
    if shape is None:
        return False
    n_rows = sum(map(shape.fits, rows[:50]))
    named = any(any(map(is_time_name, row)) and not shape.count_values(row) for row in rows[:50])
    return n_rows >= (1 if named else 4)


def _read_sheets(data: bytes, source: str, wanted: str | None) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    try:
        # Its warnings are about styles and extensions, which do not touch the values.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if wanted is None and sheet.sheet_state != "visible":
                    continue
                if wanted is None or name_key(sheet.title) == name_key(str(wanted)):
                    sheet.reset_dimensions()  # some programs record a wrong size
                    rows = [list(map(as_text, row)) for row in sheet.iter_rows(values_only=True)]
                    sheets[sheet.title] = _without_empty_columns(rows)
            book.close()
    except Exception as error:  # a damaged archive fails in any of several libraries' own ways
        raise InputError(
            f"Cannot read {source} as an Excel workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    if wanted is not None and not sheets:
        names = ", ".join(map(repr, book.sheetnames))
        raise InputError(f"{source} has no sheet {wanted!r}. Its sheets are {names}.")
    return sheets


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    used = {i for row in rows for i, cell in enumerate(row) if cell}
    kept = range(min(used, default=0), max(used, default=-1) + 1)
    return [[row[i] if i < len(row) else "" for i in kept] for row in rows]
