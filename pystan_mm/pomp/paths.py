"""The draws of the hidden path that a fit keeps, whichever way it was sampled.

A few of the posterior's draws, evenly spaced, keep what each part adds to the signal at each
given time, and the whole state at the last time, from which filters and forecasts go on.
"""

from collections.abc import Iterable

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.inference.draws import spaced
from pystan_mm.pomp.steps import Steps

MOST_PATHS, _FEWEST_PATHS, _MOST_NUMBERS = 200, 25, 5_000_000


def shown_rows(steps: Steps) -> Integers:
    """The steps that tables show: for a Cox process all, since its rate matters between events."""
    return np.arange(len(steps.gaps)) if steps.structure.family == "Cox" else steps.rows


def kept_draws(steps: Steps, chains: int, draws: int) -> list[tuple[int, int]]:
    """The chain and draw of each path to keep."""
    room = _MOST_NUMBERS // (len(shown_rows(steps)) * len(steps.structure.parts))
    grid = {"at": np.indices((chains, draws), dtype=float).transpose(1, 2, 0)}
    picks = spaced(grid, min(max(room, _FEWEST_PATHS), MOST_PATHS))
    return [(int(pick["at"][0]), int(pick["at"][1])) for pick in picks]


def packed_paths(steps: Steps, paths: Iterable[Floats]) -> dict[str, Floats]:
    """``path_parts`` is (paths, times, parts), and ``path_ends`` is (paths, coordinates)."""
    rows = shown_rows(steps)
    kept = [(steps.contributions(path)[rows], path[-1].copy()) for path in paths]
    parts, ends = map(np.array, zip(*kept, strict=True))
    return {"path_parts": parts, "path_ends": ends}
