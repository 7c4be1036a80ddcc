"""Forecasts from weighted particles, and the times that they are for."""

import copy
import datetime as dt
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.placing import as_times, duration, placed, rounding
from pystan_mm.data.scale import Scale
from pystan_mm.data.series import reworded
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.errors import InputError
from pystan_mm.numerics.arrays import Floats
from pystan_mm.numerics.bootstrap import resample
from pystan_mm.numerics.interrupts import uninterrupted
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.pomp.cloud import Cloud, generator
from pystan_mm.pomp.steps import divided

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_TIMES, _MOST_TIMES = 100, 500
# In widths of the particles' central half. Farther out, one particle can move the mean.
_RUNAWAY = 1000


def times_on(times: Floats, theirs: Scale, ours: Scale) -> Floats:
    """Times of other data, on our scale."""
    if (theirs.origin is None) != (ours.origin is None):
        kinds = ["plain numbers" if each.origin is None else "dates" for each in (theirs, ours)]
        raise InputError(
            f"These times are {kinds[0]}, and the filter's are {kinds[1]}. Give {kinds[1]}, or "
            "start a filter from data of this kind: model.filter(params, series)."
        )
    if theirs.origin is not None:
        return placed(as_times(theirs.clock(times), "The times"), ours, "The times")
    if theirs.unit == ours.unit or None in (theirs.unit, ours.unit):
        return times
    if theirs.unit not in NANOSECONDS or ours.unit not in NANOSECONDS:
        raise InputError(f"These times count {theirs.unit}s, not {ours.unit}s. Convert them.")
    return times * (NANOSECONDS[theirs.unit] / NANOSECONDS[ours.unit])


def future_times(scale: Scale, since: float, horizon: Any, times: Any, gap: float | None) -> Floats:
    """The ``times`` asked for, or an even grid up to ``horizon`` with steps of about ``gap``."""
    if (horizon is None) == (times is None):
        raise InputError("Give either horizon, as in forecast(24), or times=[...].")
    try:
        if times is None:
            if np.ndim(horizon) or isinstance(horizon, dt.date | np.datetime64):
                raise InputError("horizon is one length of time. Give times as times=[...].")
            length = duration(horizon, scale, "horizon")
            count = max(round(min(length / gap, _MOST_TIMES)), 1) if gap else _DEFAULT_TIMES
            return since + np.linspace(0, length, count + 1)[1:]
        future = np.sort(placed(as_times(times, "times"), scale, "times"))
    except InputError as error:
        raise reworded(error) from None
    if not len(future) or future[0] < since - rounding(scale, since, since):
        raise InputError(
            f"times must be one or more times from {scale.show(since)} on. For the past, see "
            "Fit.states."
        )
    return np.maximum(future, since)


def predicted(
    cloud: Cloud, weights: Floats, prob: float, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The mean and interval of the last step's value, under the weights from before that step."""
    law, signals = cloud.structure.observation, cloud.signals.ravel()
    weights = np.where(np.isfinite(signals), weights.ravel(), 0)
    if not weights.any():
        return math.nan, math.nan, math.nan
    chosen = np.empty(len(signals), np.int64)
    uninterrupted(resample, weights, 0, rng, chosen)
    signals, extras = signals[chosen], cloud.extras[chosen // cloud.signals.shape[1]]
    lower, upper = central_interval(law.sample(signals, extras, rng), prob).tolist()
    return float(law.mean(signals).mean()), lower, upper


def _ran_away(signals: Floats) -> bool:
    if not np.isfinite(signals).all():
        return True
    low, high = central_interval(signals, 0.5)
    return bool(low < high and np.ptp(signals) > _RUNAWAY * (high - low))


def forecast_table(
    start: Cloud, scale: Scale, since: float, future: Floats, prob: float, seed: int
) -> "pd.DataFrame":
    import pandas as pd

    cloud, prob, rows = copy.copy(start), checked_prob(prob), []
    cloud.rows, cloud.rng, cloud.observes = start.rows.copy(), generator(seed, 7), False
    watched = bool(cloud.structure.sdes)
    for before, time in zip([since, *future[:-1]], future, strict=True):
        cloud.advance(divided(cloud.structure, scale, np.array([time]), np.array([np.nan]), before))
        rows.append(predicted(cloud, start.weights, prob, cloud.rng))
        if watched and _ran_away(cloud.signals[start.weights > 0]):
            watched = False
            warn_of_data(
                f"Some of the SDE's paths have blown up by {scale.show(time)}, so the forecast "
                "is unreliable from there, its mean above all. Lower the SDE's step."
            )
    table = pd.DataFrame(rows, columns=["mean", "lower", "upper"])
    table.insert(0, "time", scale.clock(future))
    return table
