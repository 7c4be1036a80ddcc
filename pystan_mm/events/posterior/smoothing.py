"""The hidden state and the intensity at any time, given all the events.

These use the exact likelihood even where the fit used Jensen's bound, which says nothing of the
times between events.
"""

from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.lazy import pd
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.gaps import log_opening, normalised
from pystan_mm.events.numerics.recursions import filtered, log_future
from pystan_mm.events.posterior.counts import rates_in_bins
from pystan_mm.numerics.intervals import central_interval

# The band is worked out for about this many times x draws at once, so that memory stays flat.
_BATCH = 5_000_000


def smoothed_at(
    view: View, params: Params, steps: Integers, offset: Floats
) -> tuple[Floats, Floats]:
    """P(state | all the events) and each state's intensity, both (points, states)."""
    if view.likelihood.structure.binned:
        return rates_in_bins(view, params, steps, offset)
    factors = view.likelihood.factors(params, exact=True)
    gaps, past = view.likelihood.gaps(params), filtered(factors)
    right = factors.log_emission + log_future(factors, past)
    weights = gaps.log_between(log_opening(factors, past), right, steps, offset)
    return normalised(weights), gaps.intensity(steps, offset)


def state_probs_table(view: View, draws: list[Params], times: Any) -> "pd.DataFrame":
    window, times = view.points_or_grid(times)
    steps, offset = view.locate(window, times)
    probs = np.divide(sum(smoothed_at(view, p, steps, offset)[0] for p in draws), len(draws))
    return view.table(window, {"time": times}, {f"p_{k}": p for k, p in enumerate(probs.T)})


def intensity_table(
    view: View, draws: list[Params], times: Any, prob: float, rng: np.random.Generator
) -> "pd.DataFrame":
    check_seen(view.likelihood.structure, "intensity", visits="Use state_probs.")
    window, times = view.points_or_grid(times)
    steps, offset = view.locate(window, times)
    # One stratified uniform picks a draw's state at every time, so the band does not flicker.
    uniforms = (rng.permutation(len(draws)) + rng.random(len(draws))) / len(draws)
    mean, band = np.zeros(len(times)), np.empty((2, len(times)))
    size = max(_BATCH // len(draws), 1)
    for first in range(0, len(times), size):
        batch = slice(first, first + size)
        values = np.empty((len(draws), len(times[batch])))
        for params, uniform, row in zip(draws, uniforms, values, strict=True):
            probs, intensity = smoothed_at(view, params, steps[batch], offset[batch])
            mean[batch] += (probs * intensity).sum(axis=1) / len(draws)
            state = (probs.cumsum(axis=1)[:, :-1] <= uniform).sum(axis=1)
            row[:] = intensity[np.arange(len(state)), state]
        band[:, batch] = central_interval(values, prob)
    return view.table(window, {"time": times}, {"mean": mean, "lower": band[0], "upper": band[1]})
