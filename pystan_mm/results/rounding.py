"""Rounding a summary to the digits that the draws can support.

A posterior mean from draws worth ESS independent ones has the Monte Carlo error sd / sqrt(ESS).
Digits far below that would change with the seed, so the last one kept is the first digit of twice
the error. A long tail inflates the sd and leaves the interval alone, so the interval's ends take
their error from its own width instead.
"""

import math
from collections.abc import Mapping
from functools import partial

MISSING = "\N{EN DASH}"
# An end of a normal's 95% interval has about this error, as a share of width / sqrt(ESS).
_END_ERROR = 0.7


def columns(prob: float) -> list[str]:
    return ["mean", "SD", f"{100 * prob:.10g}% interval", "bulk ESS", "tail ESS", "R-hat"]


def rounded_row(row: Mapping[str, float], draws: int) -> list[str]:
    """The cells under ``columns`` for a row of the summary of so many draws."""
    mean, sd, low, high = (row[name] for name in ("mean", "sd", "spin_lower", "spin_upper"))
    if sd == 0:
        return [f"{mean:.6g}", "", "constant", "", "", ""]
    if not math.isfinite(mean + sd):
        return [MISSING] * 3 + [""] * 3
    bulk, tail = (row[name] if row[name] > 0 else draws for name in ("ess_bulk", "ess_tail"))
    error = sd / math.sqrt(bulk)
    ends = _END_ERROR * (high - low) / math.sqrt(tail) or error
    # Of a positive quantity, even a rough size says more than 0 would.
    shown = partial(rounded, keep_digit=low >= 0)
    interval = f"{shown(low, ends)} to {shown(high, ends)}"
    formats = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f"}
    mixing = ["" if math.isnan(row[name]) else format(row[name], f) for name, f in formats.items()]
    return [shown(mean, error), rounded(sd, error, keep_digit=True), interval, *mixing]


def rounded(value: float, error: float, keep_digit: bool = False) -> str:
    """The value as far as its error allows; with ``keep_digit``, to at least its first digit."""
    place = _magnitude(2 * error)
    place = min(place, _magnitude(value)) if keep_digit and value else place
    if not (value := round(value, -place)):
        return f"{0:.{-place}f}" if -6 < place < 0 else "0"
    if -4 <= _magnitude(value) < 7:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{_magnitude(value) - place}e}"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))
