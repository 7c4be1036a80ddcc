"""What the user said about a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pystan_mm.data.text.table import Column, Wording


@dataclass(frozen=True)
class FileOptions:
    """What the user said about the file.

    `labels` are the columns whose spelling matters. `iso_dates` is off where a pattern is given.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | bool | None = None
    sheet: str | None = None
    labels: Sequence[Column] = ()
    iso_dates: bool = True
    wording: Wording = field(default_factory=Wording)
