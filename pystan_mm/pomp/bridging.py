"""The hidden parts within long gaps of a series, where a fit keeps no path.

The data see a part only through what it adds to the signal at their own times. Given that, its
course between them is Gaussian whatever the observations' law, and the Kalman smoother draws it.
"""

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.pomp.filters.particles import generator
from pystan_mm.pomp.fit import Fit
from pystan_mm.pomp.numerics.kalman import paired_paths, transitions

_POINTS = 400
# A gap is long beyond this many of the usual ones.
_LONG = 2.5
# A kept value is taken as seen with an error of this share of its spread over the paths.
_SLACK = 1e-3


def bridged_parts(fit: Fit, start: float, end: float) -> tuple[Floats, Floats]:
    """The fit's times with more in the long gaps from start to end, and (paths, times, parts).

    An SDE has no such law, so it is NaN at the further times.
    """
    steps, kept = fit._steps, fit._record.stan_draws["path_parts"]
    composition, known = steps.composition, steps.times[steps.shown]
    gaps = np.diff(known)
    if composition.is_cox or not gaps.any():
        return known, kept
    usual, finest = np.median(gaps[gaps > 0]), (end - start) / _POINTS
    long = (gaps > _LONG * max(usual, finest)) & (known[1:] > start) & (known[:-1] < end)
    if not long.any():
        return known, kept
    further = []
    for left, right in zip(known[:-1][long], known[1:][long], strict=True):
        first, last = max(left, start - finest), min(right, end + finest)
        inside = np.linspace(first, last, int((last - first) / finest) + 3)
        further.append(inside[(inside > left) & (inside < right)])
    times = np.concatenate([known, *further])
    order = np.argsort(times, kind="stable")
    times, is_known = times[order], order < len(known)

    parts = np.full((len(kept), len(times), kept.shape[2]), np.nan)
    design, rng = composition.design(times, steps.scale), generator(fit.seed, 9)
    errors = _SLACK * kept.std(axis=0).mean(axis=0)
    free = [rows for _, rows, _ in composition.sdes]
    for path, params in zip(range(len(kept)), fit._draws(len(kept)), strict=True):
        laws, initial, _ = composition.dynamics(params)
        moves = transitions(laws, initial, np.diff(times, prepend=times[0]))
        parts[path, is_known] = kept[path]
        for part, rows in enumerate(composition.rows):
            if rows not in free:
                precisions = is_known / (errors[part] or np.inf) ** 2
                scores = np.nan_to_num(parts[path, :, part]) * precisions
                own = np.ascontiguousarray(moves[:, :, rows]), np.ascontiguousarray(design[:, rows])
                states = paired_paths(*own, scores, precisions, rng)[1]
                parts[path, ~is_known, part] = (states * own[1]).sum(axis=1)[~is_known]
    return times, parts
