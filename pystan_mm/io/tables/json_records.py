"""A table from JSON or JSON Lines. Nested keys become column names such as ``event.time``."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.data.text.cells import tidy
from pystan_mm.data.text.table import Table, as_text, text_column
from pystan_mm.io.tables.unpacking import check_table_size

_DECODER = json.JSONDecoder(parse_float=str)  # text keeps every digit of a Unix time
_BETWEEN = re.compile(r"(?:[\s,]+|(?://|#|```)[^\n]*)*")


def looks_like_json(data: bytes) -> bool:
    """Whether the text opens with an object or an array, and not with [s] or a log's [12.5]."""
    head = data[:4096].decode(errors="ignore")
    head = head[_skip(head, 0) :]
    if re.match(r"\[[ \d.]+\][ :]*[^\s\[\],#/]", head):
        return False
    return bool(re.match(r'\{\s*["}\']|\[\s*(?:[\[\]{"]|-?\d[\d.eE+-]*\s*[,\]]|null|NaN)', head))


def _skip(text: str, position: int) -> int:
    between = _BETWEEN.match(text, position)
    return between.end() if between else position


def read_json(text: str, source: str) -> Table:
    """Read records, columns, a bare list of times, or one of those inside an object."""
    values, lines, position, line = [], [], 0, 1
    while (begin := _skip(text, position)) < len(text):
        line += text.count("\n", position, begin)
        try:
            value, position = _DECODER.raw_decode(text, begin)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{source} is not valid JSON at line {error.lineno}, column {error.colno}: "
                f"{error.msg}. Look for a stray comma, a wrong quote or a file cut short."
            ) from None
        except (RecursionError, ValueError):
            raise InputError(f"The JSON at line {line} of {source} is not a table.") from None
        values.append(value)
        lines.append(line)
        line += text.count("\n", begin, position)
    place = "line"
    if len(values) == 1:
        values, place = _records(values[0], source), "record"
        lines = list(range(1, len(values) + 1))
    rows = [dict(_flatten(value)) for value in values]
    names = list(dict.fromkeys(name for row in rows for name in row)) or ["0"]
    check_table_size(len(rows), len(names), source)  # each record may bring keys of its own
    return Table(
        source,
        [tidy(name) for name in names],
        [text_column([as_text(row.get(name)) for row in rows]) for name in names],
        np.array(lines, dtype=np.int64),
        place,
        has_header=any(isinstance(value, dict) for value in values),
        facts={"file_format": "JSON" if place == "record" else "JSON Lines"},
    )


def read_record(line: str) -> dict[str, str]:
    """One line of JSON Lines, as cells by name. Raises `ValueError` for anything else."""
    try:
        value = _DECODER.decode(line.strip().removesuffix(","))
        return {tidy(name): tidy(as_text(cell)) for name, cell in _flatten(value)}
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _records(value: Any, source: str) -> list[Any]:
    if isinstance(value, list):
        has_names = len(value) > 1 and all(isinstance(row, list) for row in value)
        if has_names and all(isinstance(c, str) and c[:1].isalpha() for c in value[0]):
            return [dict(zip(value[0], row, strict=False)) for row in value[1:]]
        return value
    if not isinstance(value, dict):
        return [value]
    lists = {key: item for key, item in value.items() if isinstance(item, list)}
    if "columns" in lists and "data" in lists:
        return _records([[str(name) for name in lists["columns"]], *lists["data"]], source)
    tables = {key: item for key, item in lists.items() if item and isinstance(item[0], dict)}
    if len(tables) == 1:
        return next(iter(tables.values()))
    if tables or len(set(map(len, lists.values()))) > 1:
        sizes = ", ".join(f"{key!r} has {len(item)}" for key, item in lists.items())
        raise InputError(
            f"The lists in {source} are not the columns of one table ({sizes}). Save the table "
            "as one list of records, or as columns of equal length."
        )
    if lists:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    nested = [item for item in value.values() if isinstance(item, dict)]
    if not nested or len(nested) < len(value):
        inner = [item for item in nested if any(isinstance(v, list) for v in item.values())]
        return _records(inner[0], source) if len(inner) == 1 else [value]
    if all(key.isdigit() for key in nested[0]):  # pandas' default: {column: {row: value}}
        rows = dict.fromkeys(row for column in nested for row in column)
        return [{name: column.get(row) for name, column in value.items()} for row in rows]
    return _records(nested[0], source) if len(nested) == 1 else nested


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(value, (dict, list)):
        yield name or "0", value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _flatten(item, f"{name}.{key}" if name else str(key))
