"""What a row of a summary is called in a paper, and what it is measured in.

The summary's labels, such as ``excitation[0]``, are indices into arrays, and an index is not always
a state. Each family of models therefore puts its rows into words, with these shared pieces.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pystan_mm.core import InputError
from pystan_mm.data import Scale, duration

_CYCLES = {"hourly": 1 / 24, "daily": 1.0, "weekly": 7.0, "yearly": 365.25}
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth")
_MOST_LISTED = 6


class RowName(NamedTuple):
    """A row's name in words, and its unit, which is empty for a pure number."""

    words: str
    unit: str = ""


def unit_words(unit: str | None, time_power: float) -> str:
    """The unit of what is per unit of time to this power."""
    one = unit or "unit of time"
    many = "units of time" if not unit else unit if unit.endswith("s") else f"{unit}s"
    known = {0: "", 1: f"per {one}", -1: many, 0.5: f"per square root of {one}"}
    return known.get(time_power, f"{one} to the power {-time_power:g}")


def cycle_words(period: float | str, scale: Scale) -> str:
    """Such as "daily cycle", or "cycle of 12 hours" for a period without a name."""
    length = duration(period, scale, "period")
    try:
        days = length / duration("1 day", scale, "a day")
    except InputError:
        return f"cycle of {length:g}"
    named = (name for name, each in _CYCLES.items() if abs(days / each - 1) < 1e-3)
    return next((f"{name} cycle" for name in named), f"cycle of {length:g} {scale.unit}s")


def wave_words(count: int) -> list[str]:
    """The weights of a Fourier series, whose harmonics are numbered if there are several."""
    return [
        ("cosine", "sine")[k % 2] + f" of harmonic {k // 2 + 1}" * (count > 2) for k in range(count)
    ]


def index_notes(axes: Mapping[tuple[str, int, int], Sequence[str]]) -> Iterator[str]:
    """A sentence for each meaning of an index. The keys are (name, axis, number of axes)."""
    names: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for (name, axis, rank), words in axes.items():
        which = f"{_ORDINALS[axis]} index" if rank > 1 else "index"
        names.setdefault((which, tuple(words)), []).append(name)
    for (which, words), (*others, last) in names.items():
        meanings = [f"{k} is {word}" for k, word in enumerate(words)]
        if len(meanings) > _MOST_LISTED:
            meanings = [*meanings[:3], "and so on"]
        owners = f"{', '.join(others)} and {last}" if others else last
        noun = words[0].removesuffix(" 0")
        if words == tuple(f"{noun} {k}" for k in range(len(words))):
            yield f"The {which} of {owners} counts the {noun}s"
        else:
            yield f"In the {which} of {owners}, {', '.join(meanings)}"
