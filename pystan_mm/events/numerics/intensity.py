"""The one process behind every model, and its factors on a timeline.

In state k the intensity is

    rate[k] + sum over its components c and over earlier events of
              excitation[c] * exp(productivity[k] . the event's sizes - decay[c] * its age).

A Poisson or Hawkes process has one state, and an MMPP has no excitation. In ``Dynamics`` an event's
age is counted up to now. In ``Stepwise`` it is counted up to the latest event, so that each state's
intensity is constant between events. Their methods are all that the rest knows of the kernel.

With event types, ``rate`` and the components make up the total intensity, which is all that a
silence depends on. ``ByType`` says how that divides among the types.

``factors`` turns either into the ``Factors`` that the recursions take.
"""

from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics.mean_drift import log_silence_quick, log_silence_stiff
from pystan_mm.events.numerics.profile import NEGLIGIBLE
from pystan_mm.events.numerics.recursions import Factors
from pystan_mm.events.numerics.silence import (
    log_matrix_exp,
    log_silence,
    log_silence_bound,
    log_silence_held,
    summed_levels,
)
from pystan_mm.events.numerics.timeline import Timeline

# The events that a state expects in one gap, beyond which the series is the slower way.
_STIFF = 500


class ByType(NamedTuple):
    """How the intensity divides among the event types.

    Attributes
    ----------
    rate : (states, types)
    target : (components,)
        The type that each component excites.
    jumps : (components, types)
        Its jump at an event of each type.
    total, merging
        The same process without types, in which components with one state and decay are one; and
        the matrix that takes levels to that process's.
    """

    rate: Floats
    target: Integers
    jumps: Floats
    total: "Dynamics"
    merging: Floats

    @classmethod
    def of(cls, dynamics: "Dynamics", rate: Floats, target: Integers, jumps: Floats) -> "ByType":
        keys, place = np.unique(dynamics.owner + 1j * dynamics.decay, return_inverse=True)
        merging, owner = np.eye(len(keys))[place], keys.real.astype(np.int64)
        total = dynamics._replace(
            excitation=dynamics.excitation @ merging, decay=keys.imag.copy(), owner=owner
        )
        return cls(rate, target, jumps, total, merging)


class Dynamics(NamedTuple):
    """Parameter values, with the kernels of all the states as one list of components.

    Under the exponential kernel each state has one, with 0 excitation if it is Poisson. The
    ``levels`` that methods take are the excitation left in each component.

    Attributes
    ----------
    excitation, decay, owner : (components,)
        Each component's jump, its decay, and the state that it belongs to.
    productivity : (marks, states)
    """

    rate: Floats
    generator: Floats
    initial: Floats
    excitation: Floats
    decay: Floats
    owner: Integers
    productivity: Floats
    by_type: ByType | None = None

    @property
    def negligible(self) -> float:
        """The relative error of a silence that is integrated by its series."""
        return NEGLIGIBLE

    @property
    def one_each(self) -> bool:
        """Whether each state has one component."""
        return list(range(len(self.rate))) == list(self.owner)

    def by_state(self, values: Floats) -> Floats:
        """The sum over each state's components, along the last axis."""
        return values if self.one_each else values @ np.eye(len(self.rate))[self.owner]

    def merged(self, levels: Floats) -> tuple["Dynamics", Floats]:
        """The process of all the types together, and its levels."""
        types = self.by_type
        return (types.total, levels @ types.merging) if types else (self, levels)

    def excited(self, levels: Floats) -> Floats:
        """The excitation of each state and type: (..., states, types)."""
        if not self.by_type:
            return self.by_state(levels)[..., None]
        states, types = self.by_type.rate.shape
        cells = np.eye(states * types)[self.owner * types + self.by_type.target]
        return np.asarray(levels @ cells).reshape(*levels.shape[:-1], states, types)

    def gains(self, sizes: Floats, types: Integers | None = None) -> Floats:
        """What multiplies the kernel of events with these (events, marks): (events, states).

        With ``types``, each state has a column for each type, which is 0 for the others' events.
        """
        with np.errstate(over="ignore"):
            gains = np.exp(sizes @ self.productivity)
        if not self.by_type or types is None:
            return gains
        is_own = types[:, None, None] == np.arange(self.by_type.rate.shape[1])
        return np.where(is_own, gains[:, :, None], 0).reshape(len(gains), self.by_type.rate.size)

    def jumps(self, gains: Floats) -> Floats:
        """What events with these ``gains`` add to each component."""
        if not self.by_type:
            return np.asarray(gains[..., self.owner] * self.excitation)
        routes = np.eye(len(self.rate))[self.owner][:, :, None] * self.by_type.jumps[:, None]
        return gains @ routes.reshape(len(routes), -1).T

    def left_by(self, ages: Floats, sizes: Floats, types: Integers | None = None) -> Floats:
        """The levels that events of these ages have left."""
        total = np.zeros(len(self.decay))
        for rows in np.array_split(np.arange(len(ages)), len(ages) // 10_000 + 1):
            jumps = self.jumps(self.gains(sizes[rows], None if types is None else types[rows]))
            total += (jumps * np.exp(-np.outer(ages[rows], self.decay))).sum(axis=0)
        return total

    def ageing(self, timeline: Timeline) -> Floats:
        """The time by which the excitation fades from the start of each step to the next's."""
        return timeline.gap

    def faded(self, levels: Floats, elapsed: Floats | float) -> Floats:
        """What is left of the excitation ``levels`` after a silence."""
        return np.asarray(levels * np.exp(-self.decay * elapsed))

    def raised(self, levels: Floats, age: float, gains: Floats) -> Floats:
        """The levels just after a silence of length ``age`` and events with these total gains."""
        return np.asarray(levels + self.jumps(gains))

    def exposure(self, width: Floats) -> Floats:
        """The integral over a silence of an excitation that begins at 1."""
        return np.asarray(-np.expm1(-self.decay * width) / self.decay)

    def log_stay(self, levels: Floats, width: Floats) -> Floats:
        """log P(neither an event nor a switch in each width | each state): (widths, states)."""
        leaving = self.rate - self.generator.diagonal()
        return np.asarray(-leaving * width[:, None] - self.spent(levels, width))

    def spent(self, levels: Floats, width: Floats) -> Floats:
        """The integral of each state's excitation over each width: (widths, states)."""
        return self.by_state(levels * self.exposure(width[:, None]))

    def log_silence(self, levels: Floats, width: Floats) -> Floats:
        """The log matrix of each silence that begins at ``levels``: (widths, states, states)."""
        if len(self.rate) == 1:
            return self.log_stay(levels, width)[:, :, None]
        if self.by_type and self.excitation.any():
            total, levels = self.merged(levels)
            return total.log_silence(levels, width)
        if not self.excitation.any():
            return log_matrix_exp(self.generator - np.diag(self.rate), width)
        return log_silence(
            width, self.generator, self.rate, levels, self.decay, self.owner, self.negligible
        )


class Quick(Dynamics):
    """The same values, with silences to about 1e-5, which is all that a fit's results need."""

    @property
    def negligible(self) -> float:
        return 1e-5 if self.one_each else 1e-6

    def log_silence(self, levels: Floats, width: Floats) -> Floats:
        if self.by_type:
            return super().log_silence(levels, width)
        rate, generator, _, excitation, decay, *_ = self
        is_usual = len(rate) == 2 and self.one_each and excitation[1] > 0 == excitation[0]
        # The formula takes no logarithms on its way, which a one-way chain would need.
        if is_usual and generator.all():
            return log_silence_quick(width, generator, rate, levels[:, 1].copy(), decay[1])
        most = self.spent(levels, width).max(axis=1)
        stiff = (most > _STIFF) & np.isfinite(most)
        if len(rate) == 1 or not stiff.any():
            return super().log_silence(levels, width)
        result = super().log_silence(levels * ~stiff[:, None], width)
        result[stiff] = log_silence_stiff(
            width[stiff], generator, rate, levels[stiff], decay, self.owner
        )
        return result


class Stepwise(Dynamics):
    """The same values under the stepwise kernel, whose excitation fades only at events."""

    def ageing(self, timeline: Timeline) -> Floats:
        return timeline.held

    def faded(self, levels: Floats, elapsed: Floats | float) -> Floats:
        return levels

    def raised(self, levels: Floats, age: float, gains: Floats) -> Floats:
        return super().raised(super().faded(levels, age), age, gains) if gains.any() else levels

    def exposure(self, width: Floats) -> Floats:
        return width

    def log_silence(self, levels: Floats, width: Floats) -> Floats:
        return log_silence_held(width, self.generator, self.rate + levels)


def excitation_levels(timeline: Timeline, dynamics: Dynamics) -> Floats:
    """What earlier events have left at each step's start: (steps, components)."""
    jumps, column = timeline.jump[:, None], np.zeros_like(dynamics.owner)
    earlier = np.ones((len(timeline.history.age), 1))
    history, scale = timeline.history, dynamics.excitation
    if timeline.sizes is not None:
        jumps = timeline.arrivals(dynamics.gains(timeline.sizes, timeline.types))
        earlier, column = dynamics.gains(history.sizes, history.types), dynamics.owner
    if dynamics.by_type:
        jumps, earlier = dynamics.jumps(jumps), dynamics.jumps(earlier)
        column, scale = np.arange(len(column)), np.ones(len(column))
    inherited = timeline.inherited(earlier[:, column], dynamics.decay)
    steps = dynamics.ageing(timeline), timeline.opens
    return summed_levels(*steps, jumps, column, inherited, scale, dynamics.decay)


def factors(
    timeline: Timeline, dynamics: Dynamics, log_marks: Floats | None = None, bound: bool = False
) -> Factors:
    """The factors of the likelihood, or of Jensen's bound on it.

    ``log_marks`` is the (events, states) log density of each event's marks.
    """
    gap, rate, levels = timeline.gap, dynamics.rate, np.zeros(dynamics.decay.shape)
    intensity = dynamics.by_type.rate if dynamics.by_type else rate[:, None]
    if dynamics.excitation.any() or bound:
        levels = excitation_levels(timeline, dynamics)
        intensity = intensity + dynamics.excited(dynamics.faded(levels, gap[:, None]))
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
    """The factors, from each step's log matrix and the intensity of each type at its end."""
    with np.errstate(divide="ignore"):
        emission = np.where(timeline.counted[:, None], np.log(timeline.own(intensity)), 0.0)
        log_initial = np.log(initial)
    if log_marks is not None:
        emission[~timeline.closes] += log_marks
    return Factors(log_initial, np.ascontiguousarray(silence), emission, timeline.closes)
