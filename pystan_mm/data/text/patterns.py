"""The user's own `strptime` pattern as a way to recognise times.

The header, the separator and the time column are all judged by which cells hold values. A time in
a form that only ``time_format`` describes must count as one, or its first row passes for a header.
Recognising is lenient; the reading itself is strict, and names any cell that does not match.
"""

import functools
import re

from pystan_mm.data.text.cells import Kind, kind_of

_WORD = r"[^\W\d_]+\.?"
_DIRECTIVES = {
    **dict.fromkeys("dmHIMSUWV", r" ?\d\d?"),
    **dict.fromkeys("aAbBp", _WORD),
    **dict.fromkeys("YG", r"\d{4}"),
    **dict.fromkeys("uw", r"\d"),
    "y": r"\d\d",
    "j": r"\d{1,3}",
    "f": r"\d+",
    "z": r"(?:Z|[+-]\d\d(?::?\d\d){0,2})",
    "Z": r"[a-z][\w/+-]*",
    "x": r"\d\d?/\d\d?/\d\d",
    "X": r"\d\d?:\d\d?:\d\d?",
    "c": rf"{_WORD} {_WORD} +\d\d? \d\d:\d\d:\d\d \d{{4}}",
    "%": "%",
}


@functools.lru_cache(maxsize=64)
def pattern_regex(pattern: str) -> re.Pattern[str]:
    """What matches the text that a pattern describes, alone or within a line."""
    parts = (
        _DIRECTIVES.get(part[1], r"\w+")
        if len(part) == 2 and part[0] == "%"
        else r"\s+"
        if part.isspace()
        else re.escape(part)
        for part in re.findall(r"%.|\s+|.", pattern.strip())
    )
    return re.compile(rf"(?<!\d)(?! ){''.join(parts)}(?!\d)", re.IGNORECASE)


def kind_under(pattern: str | None, cell: str) -> Kind | None:
    """`kind_of`, for which the pattern is a known form, as is each word of it in its own column."""
    if (kind := kind_of(cell)) or pattern is None or not any(map(str.isdigit, cell)):
        return kind
    parts = (part for part in (pattern, *pattern.split()) if "%" in part)
    return "datetime" if any(pattern_regex(p).fullmatch(cell.strip()) for p in parts) else None
