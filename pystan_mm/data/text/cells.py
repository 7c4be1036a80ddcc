"""What one cell of text looks like: a number, a date, a time of day, a missing value.

These patterns only recognise forms. What is ambiguous in a cell (1.234, 01/02/2024) is settled
later, from its whole column.
"""

import functools
import re
import unicodedata
from typing import Literal

Kind = Literal["number", "date", "datetime", "clock"]

MISSING_TEXT = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL"})
MISSING_NUMBER = frozenset(
    {cell.lower() for cell in MISSING_TEXT} | {"none", "nat", "-", "--", ".", "?", "\\n"}
)
TRUTH = {"true": 1.0, "false": 0.0}
UNCOMPUTED = "#="  # and a workbook cell's address, for a formula that has no stored value
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]+[!?]|#{2,}|=[A-Z]+\d+)$")
COMMENT = re.compile(r"\s*(?:#+|//|%+)\s*")
ZONE_OFFSET = re.compile(r"[+-](?:\d\d?:|[01]\d)[0-5]\d|(?:utc|gmt)[+-]\d\d?(?::?\d\d)?")
HALF = re.compile(r"[ap]\.? ?m\.?")

_MONTHS = (
    "january jan januar janvier janv enero ene gennaio gen januari janeiro jän",
    "february feb februar février févr febrero febbraio februari fevereiro fev",
    "march mar märz mär mrz mars marzo maart mrt março",
    "april apr avril avr abril abr aprile",
    "may mai mayo maggio mag mei maio",
    "june jun juni juin junio giugno giu junho",
    "july jul juli juillet juil julio luglio lug julho",
    "august aug août agosto ago augustus",
    "september sep sept septembre septiembre settembre set setembro",
    "october oct oktober okt octobre octubre ottobre ott outubro out",
    "november nov novembre noviembre novembro",
    "december dec dezember dez décembre déc diciembre dic dicembre dezembro",
)
MONTHS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+)"
    size = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?{size}|\({size}\)|{size}-", re.ASCII)


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_FRACTION = r"(?:[.,](?P<fraction>\d+))?"
_OF_SECOND = r"(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?"  # logs also write 09:15:00:120
_CLOCK = (
    rf"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d?){_OF_SECOND})?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
)
_ZONE = (
    r"(?: ?(?:(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?"
    r"(?: \([a-z ]+\)| [a-z]{1,5}| [a-z ]+ time|\[[\w/+-]+\])?"
    r"|(?P<zone>z|ut|utc|[a-z]{2,4}t|msk)))?"
)
_AND_CLOCK = rf"(?:(?:[t_:-]|,? (?:at |- )?){_CLOCK}{_ZONE})?"
_COMPACT_CLOCK = rf"(?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d){_OF_SECOND})?"
_DATE_FORMS = tuple(
    re.compile(rf"\[?{_WEEKDAY}{form}\]?")
    for form in (
        # These come first, or the hour in syslog's "Mar 4 09:15:00" would pass for a short year.
        rf"{_NAME} {_DAY} (?=\d\d?:){_CLOCK}(?: (?P<year>\d{{4}}))?{_ZONE}",
        rf"{_DAY} {_NAME} (?=\d\d?:){_CLOCK}{_ZONE}",
        rf"(?P<year>\d{{4}})(?:[-/ 年]|\. ?)(?P<month>\d\d?)(?:[-/ 月]|\. ?){_DAY}[.日]?"
        + _AND_CLOCK,
        r"(?P<left>\d\d?)(?P<mark>[-/]|\. ?)(?P<right>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)\.?"
        + _AND_CLOCK,
        rf"{_DAY}(?:[-/ ]|\. ?| de )?{_NAME}(?:[-/ ]|, | de )?(?P<year>\d{{4}}|\d\d){_AND_CLOCK}",
        rf"{_NAME}[-/ ]{_DAY}(?:[-/ ]|, ?)(?P<year>\d{{4}}|\d\d){_AND_CLOCK}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_AND_CLOCK}",
        rf"{_NAME} {_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:[t_ -]?{_COMPACT_CLOCK}{_ZONE})?",
    )
)
DURATION = re.compile(
    r"(?:(?P<days>\d+) days?,? )?(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d?))?"
    rf"{_FRACTION}(?: ?(?P<half>[ap])\.? ?m\.?)?"
)
_CLOCK_IN_ZONE = re.compile(_CLOCK + _ZONE)
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'"})


def tidy(cell: str) -> str:
    """Trim a cell and compose its accents, so that equal labels compare equal."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\u200e\u200f").strip())


def fold(cell: str) -> str:
    """Reduce a number or a date to lower case, plain digits, plain signs and single spaces."""
    if not cell.isascii():
        cell = re.sub("[²³¹⁰-₟¼-¾]", "?", tidy(cell))  # NFKC would read 10² as 102
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
        cell = re.sub(r"\d", lambda digit: str(int(digit[0])), cell)
    return " ".join(cell.lower().split())


def match_date(folded: str) -> re.Match[str] | None:
    """Match a folded cell against each way to write a date."""
    return next(filter(None, (form.fullmatch(folded) for form in _DATE_FORMS)), None)


@functools.lru_cache(maxsize=8192)
def kind_of(cell: str) -> Kind | None:
    """The kind of value that a cell holds, or None for other text."""
    folded = fold(cell)
    if len(folded) > 80 or not any(map(str.isdigit, folded)):
        return None
    if any(pattern.fullmatch(folded) for pattern in NUMBER.values()):
        return "number"
    if date := match_date(folded):
        return "date" if date["hour"] is None else "datetime"
    if DURATION.fullmatch(folded) or (":" in folded and _CLOCK_IN_ZONE.fullmatch(folded)):
        return "clock"
    return None


def name_key(name: str) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]", "", fold(name))


def counts_rows(cells: list[str], firsts: tuple[int, ...] = (0, 1)) -> bool:
    """Whether the cells count up by one, from 0 as pandas writes them or from 1 as R does."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in firsts)
