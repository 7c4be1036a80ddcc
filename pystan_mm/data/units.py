"""Units of time: their names, their lengths, and the choice of a readable one."""

from pystan_mm.core import InputError

NANOSECONDS = {
    "nanosecond": 1,
    "microsecond": 10**3,
    "millisecond": 10**6,
    "second": 10**9,
    "minute": 60 * 10**9,
    "hour": 3_600 * 10**9,
    "day": 86_400 * 10**9,
    "week": 7 * 86_400 * 10**9,
    "month": 2_629_800 * 10**9,  # a twelfth of a year
    "year": 31_557_600 * 10**9,  # 365.25 days
}
_SHORT_NAMES = {
    "ns": "nanosecond",
    "us": "microsecond",
    "µs": "microsecond",
    "ms": "millisecond",
    "s": "second",
    "sec": "second",
    "min": "minute",
    "h": "hour",
    "hr": "hour",
    "d": "day",
    "w": "week",
    "y": "year",
    "yr": "year",
}


def unit_name(unit: str | None) -> str | None:
    """Spell a known unit in one way; any other name ("frame") is kept as a label."""
    if unit is None:
        return None
    if not isinstance(unit, str) or not unit.strip():
        raise InputError(f"unit must be a name such as 'second' or 'day', not {unit!r}.")
    word = unit.strip().lower()
    for form in (word, word.removesuffix("s")):
        if form in NANOSECONDS:
            return form
        if form in _SHORT_NAMES:
            return _SHORT_NAMES[form]
    return unit.strip()


def unit_length(unit: str) -> int:
    """The length of a unit in nanoseconds."""
    if unit not in NANOSECONDS:
        raise InputError(
            f"Dates and durations cannot be counted in the unit {unit!r}. "
            f"Set unit to one of: {', '.join(NANOSECONDS)}."
        )
    return NANOSECONDS[unit]


def readable_unit(seconds: float, n_events: int) -> str:
    """The shortest everyday unit in which the mean rate is at least 0.1."""
    if seconds <= 0:
        return "second"
    mean_gap = seconds * 1e9 / max(n_events, 1)
    everyday = ("microsecond", "millisecond", "second", "minute", "hour", "day")
    return next((unit for unit in everyday if mean_gap <= 10 * NANOSECONDS[unit]), "year")


def unit_ratio(old: str | None, new: str | None) -> float:
    """The factor that converts a time from one unit to another; 1 unless both have a length."""
    return NANOSECONDS[old] / NANOSECONDS[new] if old in NANOSECONDS and new in NANOSECONDS else 1.0
