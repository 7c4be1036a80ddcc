"""What the user said about the times."""

import datetime as dt
from dataclasses import dataclass

from pystan_mm.core.errors import InputError
from pystan_mm.data.text.serials import UNIX_UNITS
from pystan_mm.data.units import NANOSECONDS, unit_name

NAMED_FORMATS = ("number", "unix", *UNIX_UNITS, "excel")


@dataclass(frozen=True)
class TimeOptions:
    """`format` is the option ``time_format``, and `unit` the one that the times are wanted in."""

    format: str | None = None
    dayfirst: bool | None = None
    zone: dt.tzinfo | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True, False or None, not {self.dayfirst!r}.")
        given = self.format
        if given is None or given in NAMED_FORMATS or "%" in str(given):
            return
        if not isinstance(given, str) or not given or unit_name(given) not in NANOSECONDS:
            raise InputError(
                f"Unknown time_format {given!r}. Use one of {', '.join(NAMED_FORMATS)}; the unit "
                "of a column of numbers, such as 'ms'; or a pattern such as '%d/%m/%Y %H:%M'."
            )

    @property
    def pattern(self) -> str | None:
        """The format, if it is a `strptime` pattern."""
        return self.format if "%" in (self.format or "") else None
