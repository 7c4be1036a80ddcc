"""How a table was read, so that later lines of the same feed can be read alike.

Saved fits hold a schema's fields, so it may gain some but never change the meaning of one.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Schema:
    """What the user said about a table, and what the table itself settled, as JSON-ready data.

    The defaults describe data that came from no table.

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

    columns: list[str] = field(default_factory=list)
    has_header: bool = False
    time: list[int] = field(default_factory=list)
    value: int | None = None
    time_format: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    separator: str | None = None
    decimal: str | None = None
    where: list[dict[str, Any]] = field(default_factory=list)


def pack_schema(schema: Schema | None) -> dict[str, Any]:
    """The entry of a fit's provenance; none where the data came from no table."""
    return {} if schema is None else {"reading": asdict(schema)}


def unpack_schema(provenance: Mapping[str, Any]) -> Schema | None:
    """The inverse of `pack_schema`."""
    return Schema(**provenance["reading"]) if "reading" in provenance else None
