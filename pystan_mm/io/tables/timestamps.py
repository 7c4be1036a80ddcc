"""Finding a timestamp within a line of text.

A whole cell may be a date in almost any form. Within a line the forms must be stricter, since what
follows is prose: ``POST`` is no time zone, and ``-5 degrees`` no offset. What is found here is
then read as any other cell is.
"""

import functools
import re

from pystan_mm.data.text.cells import MONTHS
from pystan_mm.data.text.dates import ZONES
from pystan_mm.data.text.patterns import pattern_regex

Finder = re.Pattern[str]
_MONTH = rf"(?i:{'|'.join(sorted(MONTHS, key=len, reverse=True))})\.?"
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)(?:[a-z]{0,3}day)?,? +)?"
_DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?"
    rf"|\d\d?(?:[-/ ]|\. )?{_MONTH}[-/ ]?\d\d(?:\d\d)?|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    rf"|{_MONTH} +\d\d?(?:st|nd|rd|th)?,? \d{{4}})"
)
_NAMED_ZONES = [*map(str.upper, ZONES), "CST", "CDT", "IST", "BST", "MSK", "KST", "HKT", "SGT"]
_NAMED_ZONES += ["AST", "ADT", "HST", "BRT", "SAST", "AKST", "AKDT", "NZST", "NZDT"]
_NAMED_ZONES += ["AEST", "AEDT", "ACST", "ACDT", "AWST"]
_ZONE = (
    r"(?:(?: ?(?:UTC|GMT)?[+-](?:0\d|1[0-4]):?[0-5]\d|[+-][01]\d|Z"
    rf"| (?:{'|'.join(name for name in _NAMED_ZONES if len(name) > 2)}))\b)?"
)
_BEGIN, _END = r"(?<![^\W_])(?<!\d[-/.:])", r"(?![.:]?\d)"
_NUMBER = r"(?<![\w.:/-])1\d{9}(?:\d{3}){0,3}(?:\.\d+)?(?![\w.])|(?<=^\[) *\d+\.\d+(?=\])"


@functools.cache
def finders(pattern: str | None, comma: bool = True) -> tuple[Finder, ...]:
    """What finds each kind of timestamp, the most telling first.

    With `comma`, three digits behind a comma are milliseconds, as Python's logging writes them.
    """
    fraction = rf"(?:\.\d+|[:{',' * comma}](?:\d{{3}}){{1,3}}(?!\d|\.\d))?+"
    half = r"(?: ?(?i:[ap]m)\b)?"
    clock = rf"\d\d?:\d\d(?::\d\d{fraction})?+{half}{_ZONE}"
    dotted = rf"\d\d\.\d\d\.\d\d{fraction}{half}{_ZONE}"
    instant = (
        rf"{_WEEKDAY}(?:{_MONTH} +\d\d? {clock}(?: (?:19|20)\d\d\b{_ZONE})?"
        rf"|(?:{_DATE}|\d{{8}})(?:[T_:-]|,? +(?:at |- )?)(?:{clock}|{dotted})"
        rf"|\d\d? {_MONTH} {clock}"
        rf"|\d{{8}}[T_-]\d{{6}}{fraction}{_ZONE})"
    )
    day = rf"{_WEEKDAY}{_DATE}(?![T_ -]\d\d?[-.:h]?\d\d[-.:m]?\d\d| \d\d?[:h]\d)"  # with no clock
    forms = (instant, rf"\d\d?:\d\d:\d\d{fraction}{half}", day)
    known = (*(re.compile(f"{_BEGIN}(?:{form}){_END}") for form in forms), re.compile(_NUMBER))
    return known if pattern is None else (pattern_regex(pattern), *known)


def find_timestamp(line: str, finder: Finder) -> tuple[int, int] | None:
    """Where the first timestamp begins and ends."""
    found = finder.search(line, 0, 500)
    return found.span() if found else None


def whole_timestamp(line: str, span: tuple[int, int]) -> tuple[int, int]:
    """The span of a pattern's match, widened so that it leaves out no part of a known form."""
    known = find_timestamp(line, finders(None)[0])
    if known is None or known[1] <= span[0] or span[1] <= known[0]:
        return span
    has_date_before = any(map(str.isdigit, line[known[0] : span[0]]))
    return known[0] if has_date_before else span[0], max(span[1], known[1])


def form_of(timestamp: str) -> str:
    """What the timestamps of one program have in common."""
    return re.sub(r"[^\W\d_]+", "a", re.sub(r"\d+", "0", " ".join(timestamp.split()))).replace(
        "+", "-"
    )
