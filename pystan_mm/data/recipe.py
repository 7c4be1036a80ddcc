"""How a table was read, so that later lines of the same feed can be read alike.

Saved fits hold a recipe's fields, so it may gain some but never change the meaning of one.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from pystan_mm.data.names import stated_zone
from pystan_mm.data.scale import zone_name

if TYPE_CHECKING:
    from pystan_mm.data.selection import Request, Selection
    from pystan_mm.data.table import Table

_SAMPLE = 150


@dataclass(frozen=True)
class Recipe:
    """What the user said about a table, and what the table itself settled, as JSON-ready data.

    Attributes
    ----------
    columns : list of str
        The names, or without a header the positions as text.
    time, value
        Positions among ``columns``. Events have no value.
    time_format : str or None
        As the option is written. For plain numbers it is their unit, where that was stated.
    timezone : str or None
        The zone that dates without an offset were written in.
    where : list of dict
        The fields of each `Condition`, with its column as a position. Those on the times are left
        out: they chose the stretch to fit, which every later line is beyond.
    """

    columns: list[str]
    has_header: bool
    time: list[int]
    value: int | None
    time_format: str | None
    dayfirst: bool | None
    timezone: str | None
    separator: str | None
    decimal: str | None
    where: list[dict[str, Any]]


def recipe_of(selection: "Selection", request: "Request", value: int | None = None) -> Recipe:
    table, times = selection.whole, selection.times
    time_format = request.options.format
    if times.format in ("number", "excel") or times.format.startswith("unix"):
        time_format = times.unit or times.format
    where = [
        {"column": column, "sign": c.sign, "values": list(c.values), "spelled": sorted(c.spelled)}
        for c in request.conditions
        if (column := table.find(c.column, "where")) not in request.time
    ]
    return Recipe(
        list(table.names),
        table.has_header,
        list(map(int, request.time)),
        value,
        time_format,
        None if times.dayfirst is None else bool(times.dayfirst),
        _written_zone(table, request) if times.stamps.kind == "date" else None,
        table.facts.get("separator"),
        table.decimal or _shown_decimal(table, [*request.time, *[value] * (value is not None)]),
        where,
    )


def _written_zone(table: "Table", request: "Request") -> str | None:
    import pandas as pd

    if request.options.zone is None:
        return None
    labels = (label for i in request.time for label in (table.names[i], table.units.get(i, "")))
    stated = next(filter(None, map(stated_zone, labels)), None)
    return stated or zone_name(request.options.zone, pd.Timestamp(0, tz="UTC"))


def _shown_decimal(table: "Table", columns: list[Any]) -> str | None:
    from pystan_mm.data.numerals import decimal_shown

    if table.facts.get("file_format") != "text":
        return None
    sample = table.take(slice(_SAMPLE))
    return decimal_shown(cell for i in columns for cell in sample.text(i)) or table.decimal_hint


def pack_recipe(recipe: Recipe | None) -> dict[str, Any]:
    """The entry of a fit's provenance; none where the data came from no table."""
    return {} if recipe is None else {"reading": asdict(recipe)}


def unpack_recipe(provenance: Mapping[str, Any]) -> Recipe | None:
    """The inverse of `pack_recipe`."""
    return Recipe(**provenance["reading"]) if "reading" in provenance else None
