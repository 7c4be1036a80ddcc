"""The one process behind every model, and its factors on a timeline.

In state k the intensity is

    rate[k] + excitation[k] * sum over earlier events of exp(-decay[k] * age).

A Poisson or Hawkes process has one state, and an MMPP has no excitation. In ``Dynamics`` an event's
age is counted up to now. In ``Stepwise`` it is counted up to the latest event, so that each state's
intensity is constant between events. Their methods are all that the rest knows of the kernel.

``factors`` turns either into the ``Factors`` that the recursions take.
"""

from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.events.numerics.mean_drift import log_silence_quick
from pystan_mm.events.numerics.recursions import Factors
from pystan_mm.events.numerics.silence import (
    excitation_sums,
    log_matrix_exp,
    log_silence,
    log_silence_bound,
    log_silence_held,
)
from pystan_mm.events.numerics.timeline import Timeline


class Dynamics(NamedTuple):
    """Parameter values, each with an entry for every state; 0 excitation for a Poisson state."""

    rate: Floats
    generator: Floats
    initial: Floats
    excitation: Floats
    decay: Floats

    def ageing(self, timeline: Timeline) -> Floats:
        """The time by which the excitation fades from the start of each step to the next's."""
        return timeline.gap

    def faded(self, levels: Floats, elapsed: Floats | float) -> Floats:
        """What is left of the excitation ``levels`` after a silence."""
        return np.asarray(levels * np.exp(-self.decay * elapsed))

    def raised(self, levels: Floats, age: float, count: int) -> Floats:
        """The excitation just after ``count`` events that end a silence of length ``age``."""
        return levels + count * self.excitation

    def exposure(self, width: Floats) -> Floats:
        """The integral over a silence of an excitation that begins at 1."""
        return np.asarray(-np.expm1(-self.decay * width) / self.decay)

    def log_stay(self, levels: Floats, width: Floats) -> Floats:
        """log P(neither an event nor a switch in each width | each state): (widths, states)."""
        leaving = self.rate - self.generator.diagonal()
        return np.asarray(-leaving * width[:, None] - levels * self.exposure(width[:, None]))

    def log_silence(self, levels: Floats, width: Floats) -> Floats:
        """The log matrix of each silence that begins at ``levels``: (widths, states, states)."""
        if len(self.rate) == 1:
            return self.log_stay(levels, width)[:, :, None]
        if not self.excitation.any():
            return log_matrix_exp(self.generator - np.diag(self.rate), width)
        return log_silence(width, self.generator, self.rate, levels, self.decay)


class Quick(Dynamics):
    """The same values, with silences to about 1e-5, which is all that a fit's results need."""

    def log_silence(self, levels: Floats, width: Floats) -> Floats:
        rate, generator, _, excitation, decay = self
        if len(rate) == 1 or not excitation.any():
            return super().log_silence(levels, width)
        # The formula takes no logarithms on its way, which a one-way chain would need.
        if len(rate) == 2 and generator.all():
            return log_silence_quick(width, generator, rate, levels[:, 1].copy(), decay[1])
        return log_silence(width, generator, rate, levels, decay, 1e-5)


class Stepwise(Dynamics):
    """The same values under the stepwise kernel, whose excitation fades only at events."""

    def ageing(self, timeline: Timeline) -> Floats:
        return timeline.held

    def faded(self, levels: Floats, elapsed: Floats | float) -> Floats:
        return levels

    def raised(self, levels: Floats, age: float, count: int) -> Floats:
        return super().faded(levels, age) + count * self.excitation if count else levels

    def exposure(self, width: Floats) -> Floats:
        return width

    def log_silence(self, levels: Floats, width: Floats) -> Floats:
        return log_silence_held(width, self.generator, self.rate + levels)


def excitation_levels(timeline: Timeline, dynamics: Dynamics) -> Floats:
    """The excitation that earlier events have left at each step's start: (steps, states)."""
    excites = dynamics.excitation > 0
    levels = np.zeros((len(timeline.gap), len(excites)))
    ageing = dynamics.ageing(timeline)
    sums = excitation_sums(ageing, timeline.jump, timeline.opens, dynamics.decay[excites])
    levels[:, excites] = sums * dynamics.excitation[excites]
    return levels


def factors(
    timeline: Timeline, dynamics: Dynamics, log_marks: Floats | None = None, bound: bool = False
) -> Factors:
    """The factors of the likelihood, or of Jensen's bound on it.

    ``log_marks`` is the (events, states) log density of each event's marks.
    """
    gap, rate, levels = timeline.gap, dynamics.rate, np.zeros(dynamics.rate.shape)
    intensity = rate
    if dynamics.excitation.any() or bound:
        levels = excitation_levels(timeline, dynamics)
        intensity = rate + dynamics.faded(levels, gap[:, None])
    if bound:
        silence = log_silence_bound(gap, dynamics.generator, rate, levels, dynamics.decay)
    else:
        silence = dynamics.log_silence(levels, gap)
    return assembled(timeline, dynamics.initial, silence, intensity, log_marks)


def assembled(
    timeline: Timeline,
    initial: Floats,
    silence: Floats,
    intensity: Floats,
    log_marks: Floats | None,
) -> Factors:
    """The factors, from each step's log matrix and the intensity at its end."""
    with np.errstate(divide="ignore"):
        emission = np.where(timeline.counted[:, None], np.log(intensity), 0.0)
        log_initial = np.log(initial)
    if log_marks is not None:
        emission[~timeline.closes] += log_marks
    return Factors(log_initial, np.ascontiguousarray(silence), emission, timeline.closes)
