"""Counts of a Hawkes process, without Stan: a particle filter over the events' unknown times.

All that the past says of the future is the excitation at the start of a bin. Each particle holds
one value of it. For a bin with n events, a particle draws n sorted uniform times, and its weight is

    the density of events at those times * width^n / n!

whose mean is the probability of the count. The filter has a fixed seed, so that its estimates are
the same at every call, and their errors are alike at nearby parameters.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pystan_mm.core.arrays import Flags, Floats, Params
from pystan_mm.events.numerics.recursions import Factors
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.numerics.compiled import compiled

_PARTICLES = 300


@dataclass(frozen=True, eq=False)
class LatentTimes:
    """What ``Bins`` gives, by simulation; and the excitation that the counts have left."""

    timeline: Timeline
    params: Params

    @cached_property
    def factors(self) -> Factors:
        logs = self._filtered[0]
        return Factors(np.zeros(1), logs[:, None, None].copy(), 0 * logs[:, None], self._closes)

    @property
    def shares(self) -> Floats:
        return np.ones((len(self._closes), 1))

    @property
    def intensity(self) -> Floats:
        """The mean intensity over each bin, given the counts up to its end."""
        return np.asarray(self._filtered[1])

    @property
    def final_level(self) -> float:
        """One draw of the excitation at the end of the last window."""
        return float(self._filtered[2, -1])

    @property
    def below(self) -> Floats:
        return np.asarray(self._predicted[3] * _PARTICLES / (_PARTICLES + 1))

    @property
    def equal(self) -> Floats:
        """The share of the simulated counts that equal the bin's own, which is one of them."""
        return np.asarray((self._predicted[4] * _PARTICLES + 1) / (_PARTICLES + 1))

    @property
    def moments(self) -> tuple[Floats, Floats]:
        mean, square = self._predicted[5:]
        return mean, square - mean**2

    @cached_property
    def _filtered(self) -> Floats:
        return self._run(predicts=False)

    @cached_property
    def _predicted(self) -> Floats:
        return self._run(predicts=True)

    @property
    def _closes(self) -> Flags:
        return self.timeline.closes

    def _run(self, predicts: bool) -> Floats:
        values = (float(self.params[name][0]) for name in ("rate", "excitation", "decay"))
        rate, jump, decay = values
        assert self.timeline.counts is not None
        bins = self.timeline.gap, self.timeline.counts, self.timeline.opens
        return _filter(*bins, rate, jump, decay, predicts, np.random.default_rng(0))


@compiled
def _filter(
    widths: Floats,
    counts: Floats,
    opens: Flags,
    rate: float,
    jump: float,
    decay: float,
    predicts: bool,
    rng: np.random.Generator,
) -> Floats:
    """By bin: the log evidence, the intensity, a last level, and four means of predictions."""
    found = np.zeros((7, len(widths)))
    levels, logs, spent = np.zeros(_PARTICLES), np.empty(_PARTICLES), np.empty(_PARTICLES)
    for step, width in enumerate(widths):
        levels *= not opens[step]
        found[1, step], found[2, step] = rate, levels[step % _PARTICLES]
        if not width:
            continue
        count = int(counts[step])
        for particle in range(_PARTICLES):
            level, left = levels[particle], width
            if predicts:
                drawn = _drawn_count(level, width, rate, jump, decay, 100 * count + 1000, rng)
                found[3, step] += (drawn < count) / _PARTICLES
                found[4, step] += (drawn == count) / _PARTICLES
                found[5, step] += drawn / _PARTICLES
                found[6, step] += drawn**2 / _PARTICLES
            logs[particle] = count * math.log(width) - math.lgamma(count + 1)
            for remaining in range(count, 0, -1):
                # The first of so many uniform times in what is left of the bin.
                wait = -left * math.expm1(-rng.standard_exponential() / remaining)
                level, left = level * math.exp(-decay * wait), left - wait
                logs[particle] += math.log(rate + level)
                level += jump
            level *= math.exp(-decay * left)
            spent[particle] = rate * width + (levels[particle] + count * jump - level) / decay
            logs[particle], levels[particle] = logs[particle] - spent[particle], level
        weights = np.exp(logs - logs.max())
        found[0, step] = logs.max() + math.log(weights.mean())
        found[1, step] = (weights * spent).sum() / weights.sum() / width
        # In sorted order, a small change of the weights makes a small change of the particles.
        order = np.argsort(levels)
        marks = (np.arange(_PARTICLES) + rng.random()) / _PARTICLES * weights.sum()
        chosen = np.searchsorted(np.cumsum(weights[order])[:-1], marks)
        levels = levels[order[chosen]]
        found[2, step] = levels[rng.integers(0, _PARTICLES)]
    return found


@compiled
def _drawn_count(
    level: float,
    width: float,
    rate: float,
    jump: float,
    decay: float,
    limit: int,
    rng: np.random.Generator,
) -> float:
    count = 0
    while count < limit:
        bound = rate + level
        wait = rng.standard_exponential() / bound
        if not wait < width:
            break
        level, width = level * math.exp(-decay * wait), width - wait
        if rng.random() * bound < rate + level:
            level, count = level + jump, count + 1
    return float(count)
