"""Events that share a time stamp.

A point process has no simultaneous events; a tie says that the clock was too coarse to tell them
apart. Left alone, or separated by a tiny amount, ties reward a self-exciting model without limit
for an ever taller and shorter kernel. So the k events of one stamp are spaced evenly over the
whole tick around it: no invented gap is shorter than tick / k, where random jitter would
produce arbitrarily short ones.

The tick is estimated from ratios of gaps alone, so it follows a change of unit or offset.
"""

from collections.abc import Sequence

import numpy as np

from pystan_mm.core import Floats, InputError

POLICIES = ("spread", "keep", "drop", "error")
_FINEST_DIVISION = 100_000
_GAPS_EXAMINED = 64
_PRINTING_ERROR = 1e-4  # of a tick: times written with too few decimals are not quite on the grid


def check_policy(ties: str, resolution: float | None) -> None:
    """Refuse an unknown policy or an impossible resolution."""
    if not isinstance(ties, str) or ties not in POLICIES:
        raise InputError(f"ties must be one of {', '.join(POLICIES)}, not {ties!r}.")
    if resolution is not None and not (
        isinstance(resolution, (int, float, np.number)) and 0 < resolution < np.inf
    ):
        raise InputError(f"resolution must be a positive number of units, not {resolution!r}.")


def _rounding_noise(times: Floats) -> float:
    return 2 * float(np.spacing(max(abs(times[0]), abs(times[-1]))))


def estimate_resolution(sequences: Sequence[Floats], on_grid: bool = False) -> float | None:
    """The longest tick that divides the gaps of sorted sequences; on no grid, the shortest gap.

    None where no sequence has two distinct times, or where they must be ``on_grid`` and are not.
    """
    sequences = [times for times in sequences if times.size > 1]
    if not sequences:
        return None
    noise = max(_rounding_noise(times) for times in sequences)
    gaps = np.sort(np.concatenate([np.diff(times) for times in sequences]))
    gaps = gaps[gaps > noise]
    if not gaps.size:
        return None
    gaps = gaps[np.diff(gaps, prepend=-np.inf) > noise + 1e-9 * gaps][:_GAPS_EXAMINED]
    finest = min(_FINEST_DIVISION, gaps[0] / (20 * noise))
    for limit in (1, finest):  # the shortest gap is nearly always the tick itself
        if (tick := _common_tick(gaps, noise, int(limit))) is not None:
            return tick
    return None if on_grid else float(gaps[0])


def _common_tick(gaps: Floats, noise: float, limit: int) -> float | None:
    """The shortest gap over the least number up to `limit` that puts all gaps on one grid."""
    divisions = np.arange(1.0, limit + 1)
    ticks, previous = gaps[0] / divisions, gaps[0]
    for gap in gaps[1:]:
        counts = np.rint(gap / ticks)
        slack = (noise + _PRINTING_ERROR * ticks) * (1 + gap / previous)
        fits = np.abs(gap - counts * ticks) <= slack
        if not fits.any():
            return None
        # A longer gap measures the tick better, which keeps the next comparison sharp.
        divisions, ticks, previous = divisions[fits], gap / counts[fits], gap
    return float(gaps[0] / divisions[0]) if divisions.size else None


def spread(times: Floats, resolution: float, start: float | None, end: float | None) -> Floats:
    """Space each run of equal times evenly over its tick, inside the window and in order."""
    first = np.flatnonzero(np.diff(times, prepend=-np.inf) > _rounding_noise(times))
    counts = np.diff(first, append=times.size)
    stamps = times[first]
    halfway = np.diff(stamps) / 2
    room_before = np.append(np.inf if start is None else stamps[0] - start, halfway)
    room_after = np.append(halfway, np.inf if end is None else end - stamps[-1])
    before = np.repeat(np.minimum(room_before, resolution / 2), counts)
    after = np.repeat(np.minimum(room_after, resolution / 2), counts)
    size = np.repeat(counts, counts)
    share = (np.arange(times.size) - np.repeat(first, counts) + 0.5) / size
    moved = np.repeat(stamps, counts) + (share * (before + after) - before)
    result = np.where(size > 1, moved, times)
    if (np.diff(result) <= 0).any():
        raise InputError(
            f"Tied events cannot be told apart within a resolution of {resolution:.3g} at times "
            f"as large as {np.abs(times).max():.3g}. Subtract the window's start from the "
            "times, or set ties to 'drop' or 'keep'."
        )
    return result
