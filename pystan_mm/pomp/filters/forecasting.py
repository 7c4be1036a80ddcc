"""Forecasts from weighted particles, and the times that they are for.

The forecast averages the model's future over what is known of the present:

    p(values to come | the past) = integral of p(values to come | x) p(x | the past) dx

The particles are resampled once, so that they have equal weights. Each then moves on by the model
with nothing observed, and draws a value at each time, which makes it one whole future.
``future_times`` chooses the times, and ``simulate_futures`` gives the ``Forecast``.
"""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, pd, whole_number
from pystan_mm.data import Scale, as_times, duration, placed, rounding, warn_of_data
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.pomp.filters.particles import ParticleSystem, generator

DRAWS = 10_000
_DEFAULT_TIMES, _MOST_TIMES = 100, 500
_MOST_DRAWS, _MOST_VALUES = 1_000_000, 50_000_000
# In widths of the particles' central half. Farther out, one particle can move the mean.
_RUNAWAY = 1000


@dataclass(frozen=True, eq=False)
class Forecast:
    """Simulated futures. Times are floats on the data's scale; the data's ``clock`` gives dates.

    Attributes
    ----------
    start : float
        Where the futures begin.
    times : (times,)
    values : (draws, times)
        A row is one future: the values to come, or a Cox process's rate. It is NaN where an SDE's
        path has blown up.
    """

    start: float
    times: Floats
    values: Floats
    _scale: Scale

    def summary(self, prob: float = 0.95) -> "pd.DataFrame":
        """A row for each time: ``time``, ``mean``, ``median``, ``lower`` and ``upper``.

        The intervals are pointwise and equal-tailed, and include their ends. ``time`` holds dates
        where the data's times were dates.
        """
        rows = [_summarised(column, checked_prob(prob)) for column in self.values.T]
        table = pd.DataFrame(rows, columns=["mean", "median", "lower", "upper"])
        table.insert(0, "time", self._scale.clock(self.times))
        return table

    def __repr__(self) -> str:
        return self._describe(0.95)

    def _describe(self, prob: float) -> str:
        show, (draws, count) = self._scale.show, self.values.shape
        lines = [
            f"Forecast from {show(self.start)} to {show(self.times[-1])}, at {count:,} "
            f"time{'s' * (count > 1)}, by {draws:,} simulated futures"
        ]
        for k in sorted({0, count - 1}):
            mean, _, lower, upper = _summarised(self.values[:, k], prob)
            lines.append(
                f"  at {show(self.times[k])}: mean {mean:.4g}, {100 * prob:g}% interval "
                f"{lower:.4g} to {upper:.4g}"
            )
        return "\n".join(lines)


def _summarised(values: Floats, prob: float) -> list[float]:
    if not len(values := values[~np.isnan(values)]):
        return [math.nan] * 4
    with np.errstate(over="ignore", invalid="ignore"):
        return [float(values.mean()), float(np.median(values)), *central_interval(values, prob)]


def future_times(scale: Scale, since: float, horizon: Any, times: Any, gap: float | None) -> Floats:
    """The ``times`` asked for, or an even grid up to ``horizon`` with steps of about ``gap``."""
    if (horizon is None) == (times is None):
        raise InputError("Give either horizon, as in forecast(24), or times=[...].")
    if times is None:
        if np.ndim(horizon) or isinstance(horizon, dt.date | np.datetime64):
            raise InputError("horizon is one length of time. Give times as times=[...].")
        length = duration(horizon, scale, "horizon")
        count = max(round(min(length / gap, _MOST_TIMES)), 1) if gap else _DEFAULT_TIMES
        return since + np.linspace(0, length, count + 1)[1:]
    future = np.sort(placed(as_times(times, "times"), scale, "times"))
    if not len(future) or future[0] < since - rounding(scale, since, since):
        raise InputError(
            f"times must be one or more times from {scale.show(since)} on. For the past, see "
            "Fit.states."
        )
    return np.maximum(future, since)


def _ran_away(signals: Floats) -> bool:
    if not np.isfinite(signals).all():
        return True
    low, high = central_interval(signals, 0.5)
    return bool(low < high and np.ptp(signals) > _RUNAWAY * (high - low))


def checked_draws(draws: Any) -> int:
    return whole_number(draws, "draws", 1, _MOST_DRAWS)


def _unweighted(start: ParticleSystem, particles: int, rng: np.random.Generator) -> ParticleSystem:
    """Resample once, so that each particle is one future from here on."""
    system = ParticleSystem(start.composition, start.draws, particles, "systematic", rng)
    for rows, source, weights in zip(system.rows, start.rows, start.weights, strict=True):
        totals = np.cumsum(weights)
        points = (np.arange(particles) + 1 - rng.random()) / particles * totals[-1]
        rows[:-1] = source[:-1, np.searchsorted(totals, points)]
    return system


def simulate_futures(
    start: ParticleSystem, scale: Scale, since: float, future: Floats, draws: int, seed: int
) -> Forecast:
    draws = checked_draws(draws)
    if draws * len(future) > _MOST_VALUES:
        raise InputError(
            f"{draws:,} futures at {len(future):,} times are more than the {_MOST_VALUES:,} values "
            f"that a forecast may hold. Lower draws (--draws) to {_MOST_VALUES // len(future):,}, "
            "or ask for fewer times."
        )
    system = _unweighted(start, -(-draws // len(start.draws)), generator(seed, 7))
    kept = np.arange(draws) * system.signals.size // draws
    law, extras = system.composition.observation, system.extras[kept // system.signals.shape[1]]
    values, watched = np.full((len(future), draws), np.nan), bool(system.composition.sdes)
    for row, before, time in zip(values, [since, *future[:-1]], future, strict=True):
        system.advance_to(time, before, scale, observe=False)
        signals = system.signals.ravel()[kept]
        finite = np.isfinite(signals)
        row[finite] = law.sample(signals[finite], extras[finite], system.rng)
        if watched and _ran_away(signals):
            watched = False
            warn_of_data(
                f"Some of the SDE's paths have blown up by {scale.show(time)}, so the forecast "
                "is unreliable from there, its mean above all. Lower the SDE's step."
            )
    return Forecast(float(since), future, values.T, scale)
