"""What a column's name says: that it holds times, or gaps, or which unit it is in."""

import re

from pystan_mm.data.text.cells import fold, name_key
from pystan_mm.data.units import NANOSECONDS, unit_name

_TIME_NAMES = {
    *("time", "times", "t", "ts", "timestamp", "timestamps", "datetime", "date", "dates"),
    *("eventtime", "eventtimes", "eventdate", "origintime"),
    *("zeit", "uhrzeit", "datum", "temps", "heure", "tiempo", "fecha", "hora", "tijd"),
    *("时间", "日期", "時刻", "日時", "время", "дата"),
}
_TIME_WORDS = _TIME_NAMES | {"epoch", "unix", "unixtime", "onset", "arrival", "when", "elapsed"}
_GAP_WORDS = {
    *("gap", "gaps", "interval", "intervals", "isi", "iei", "interarrival", "interevent"),
    *("inter", "wait", "waiting", "delta", "diff", "timediff", "between", "duration"),
}
_COUNTER_WORDS = {"id", "index", "idx", "no", "nr", "number", "row", "unnamed", "n", "count"}
# For each part of a date: the names that say so, and those that have other meanings too.
_FIELDS = {
    "year": ("year years yr yyyy yy jahr année año", ""),
    "month": ("month months mo mon mth monat mois mes", "mm m mn"),
    "day": ("day dy dd tag jour día dia", "days d da"),
    "day of year": ("doy dayofyear yday jday julday julianday ddd", ""),
    "hour": ("hour hr hh stunde", "hours hrs h ho"),
    "minute": ("minute min mi mn minuto", "minutes mins mm m"),
    "second": ("second sec ss sekunde seconde segundo", "seconds secs sc se s"),
}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)))


def stated_unit(name: str) -> str | None:
    """The unit in a name such as ``time (s)``, ``time_ms`` or ``days``."""
    words = _words(name)
    if not words or (len(words) == 1 and len(words[0]) < 3) or words[-2:-1] in (["of"], ["per"]):
        return None
    if words[-1] in ("d", "w", "y") and not name.rstrip().endswith((")", "]")):
        return None
    unit = unit_name(words[-1].replace("\u03bc", "u"))
    return unit if unit in NANOSECONDS else None


def is_time_name(name: str) -> bool:
    """Whether the name means "time" and nothing else, apart from a unit or UTC."""
    words = _words(re.sub(r"[(\[].*", "", name))
    if len(words) > 1 and (words[-1] in ("utc", "gmt") or stated_unit(name)):
        words.pop()
    return "".join(words) in _TIME_NAMES and not re.search(r"\d\s*$", name)


def mentions_time(name: str) -> bool:
    """Whether any word of the name speaks of time."""
    return any(word in _TIME_WORDS or word.endswith(("time", "times")) for word in _words(name))


def mentions_date(name: str) -> bool:
    """Whether the name speaks of calendar dates."""
    return bool(re.search(r"date|datum|fecha|yy.*dd", fold(name)))


def mentions_gaps(name: str) -> bool:
    """Whether the name speaks of the time between events."""
    return not _GAP_WORDS.isdisjoint(_words(name)) or fold(name) == "dt"


def mentions_length(name: str) -> bool:
    """Whether the name speaks of how long something took."""
    return mentions_gaps(name) or not {"length", "latency", "dwell"}.isdisjoint(_words(name))


def mentions_start(name: str) -> bool:
    """Whether the name speaks of when something began."""
    return not {"start", "begin", "onset"}.isdisjoint(_words(name))


def is_unit(name: str) -> bool:
    """Whether the name is a unit of time and nothing else, as ``seconds`` is."""
    return len(_words(name)) == 1 and stated_unit(name) is not None


def is_field(name: str, field: str, loosely: bool) -> bool:
    """Whether the name is that of a part of a date. `loosely` admits such names as ``mm``."""
    sure, loose = _FIELDS[field]
    key = re.sub(r"\(.*\)$|\.\d$|(?<=.)utc$", "", name_key(name))  # pandas renames a second MM
    return key in sure.split() or (loosely and key in loose.split())


def counts_days(name: str) -> bool:
    """Whether the name is that of a day's number, as ``day`` and ``study_day`` are."""
    words = [word for word in _words(name) if word not in _COUNTER_WORDS]
    is_day = words[-1:] == ["day"] and {"of", "per", "week"}.isdisjoint(words)
    return is_day or name_key(name) in ("days", "jour") or is_field(name, "day of year", False)


def names_half(name: str) -> bool:
    """Whether the name is that of a column of AM and PM."""
    return "".join(_words(name)) in ("ampm", "amorpm", "meridiem", "meridian", "period")


def names_utc_offset(name: str) -> bool:
    """Whether the name can only be that of an offset from UTC."""
    pattern = r"(?:utc|gmt|tz|(?:time)?zone)offset|offset(?:from)?utc|tz$|timezone$"
    return bool(re.match(pattern, "".join(_words(name))))


def names_zone(name: str) -> bool:
    """Whether the name may be that of a column of zones or offsets."""
    return names_utc_offset(name) or name_key(name) in ("offset", "zone")


def stated_zone(name: str) -> str | None:
    """The zone in a name such as ``Time (UTC)`` or ``time GMT+1``, as ``UTC`` or ``+01:00``."""
    words = _words(re.sub("(UTC|GMT)", r" \1 ", name))
    if {"utc", "gmt"}.isdisjoint(words) or "offset" in fold(name):
        return None
    found = re.search(r"(?:utc|gmt) ?([+-]) ?([01]?\d)(?::?([0-5]\d))?(?!\d)", fold(name))
    return f"{found[1]}{found[2]:0>2}:{found[3] or '00'}" if found else "UTC"


def mentions_counter(name: str) -> bool:
    """Whether the name is that of an identifier or a row number."""
    return not _COUNTER_WORDS.isdisjoint(_words(name))
