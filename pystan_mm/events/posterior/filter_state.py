"""All that the past says of the future: the law of the state, and the excitation that is left.

It takes two numbers for each state and draw, however long the past was. Forecasts start from it,
and the online filter carries it forward.
"""

from dataclasses import dataclass, replace

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.data.events import scale_of, span_of
from pystan_mm.data.scale import Scale
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import dynamics_of
from pystan_mm.events.likelihood.modulation import Modulation
from pystan_mm.events.likelihood.varying import VaryingGaps
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.gaps import Gaps, log_total
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.recursions import filtered


@dataclass(frozen=True, eq=False)
class FilterState:
    """What is known at ``time``, under each of some draws of the parameters.

    Attributes
    ----------
    log_probs : (draws, states)
        log P(state | the events up to and including ``time``).
    levels : (draws, states)
        The excitation from strictly earlier events.
    waiting
        The number of events at ``time`` itself, which excite only later times.
    age
        The time since the latest strictly earlier event.
    draws
        The parameters of the ``structure``, and what follows from each set of them: its
        ``dynamics``, and its terms on the window's ``scale`` where the rates vary.
    """

    structure: Structure
    draws: list[Params]
    scale: Scale
    dynamics: tuple[Dynamics, ...]
    modulations: tuple[Modulation, ...]
    time: float
    log_probs: Floats
    levels: Floats
    waiting: int = 0
    age: float = 0.0

    @classmethod
    def fresh(
        cls, structure: Structure, draws: list[Params], time: float, scale: Scale
    ) -> "FilterState":
        """The start of a window: the initial law, and no excitation."""
        dynamics = tuple(dynamics_of(params, structure) for params in draws)
        with np.errstate(divide="ignore"):
            log_probs = np.log([each.initial for each in dynamics])
        terms = tuple(
            Modulation.of(structure, each).on(scale) for each in draws if structure.varies
        )
        return cls(
            structure, draws, scale, dynamics, terms, time, log_probs, np.zeros(log_probs.shape)
        )

    @classmethod
    def at_end(cls, view: View, draws: list[Params]) -> "FilterState":
        """The end of the view's one window."""
        events, (member, *_) = view.only(), view.likelihood.members
        end, draws = span_of(events)[1], list(map(member.own, draws))
        fresh = cls.fresh(member.structure, draws, end, scale_of(events))
        ages = end - events.times[events.times < end]
        age = float(ages[-1]) if len(ages) else 0.0
        log_probs = [
            filtered(member.factors(each, exact=True)).log_probs[-1].copy() for each in draws
        ]
        levels = [
            each.faded(each.excitation * np.exp(-np.outer(each.decay, ages - age)).sum(axis=1), age)
            for each in fresh.dynamics
        ]
        past = replace(fresh, waiting=len(events) - len(ages), age=age)
        return replace(past, log_probs=np.array(log_probs), levels=np.array(levels))

    def on_axis(self, times: Floats) -> Floats:
        """Times of its window, on the terms' axis."""
        return times + (self.structure.axis.offset(self.scale) if self.structure.axis else 0)

    @property
    def onward_levels(self) -> Floats:
        """The excitation just after ``time``."""
        pairs = zip(self.dynamics, self.levels, strict=True)
        return np.array([each.raised(levels, self.age, self.waiting) for each, levels in pairs])

    @property
    def onward_age(self) -> float:
        """The time since the latest event, just after ``time``."""
        return 0.0 if self.waiting else self.age

    def after_silence(self, time: float) -> "FilterState":
        """The filter's state at a later time, had nothing happened before it."""
        if time == self.time:
            return self
        length, step = np.array([time - self.time]), np.zeros(1, dtype=np.int64)
        log_probs, levels = np.empty(self.levels.shape), self.onward_levels
        for draw in range(len(self.dynamics)):
            gap = self._gap(draw, time, levels[draw, None])
            log_probs[draw] = gap.log_forward(self.log_probs[draw, None], step, length)[0]
            levels[draw] = gap.excitation(step, length)[0]
        log_probs -= log_total(log_probs)[:, None]
        age = self.onward_age + length.item()
        return replace(self, time=time, log_probs=log_probs, levels=levels, waiting=0, age=age)

    def _gap(self, draw: int, until: float, levels: Floats) -> Gaps:
        parts = self.dynamics[draw], np.array([until - self.time]), levels
        if not self.modulations:
            return Gaps(*parts)
        spans = np.array([[self.time, until]]) + self.modulations[draw].offset
        return VaryingGaps(*parts, self.modulations[draw], spans, spans)

    @property
    def _baselines(self) -> Floats:
        if not self.modulations:
            return np.array([each.rate for each in self.dynamics])
        return np.vstack(
            [each.baseline(np.array([self.time + each.offset])) for each in self.modulations]
        )

    def after_event(self, log_marks: Floats | float, counted: bool) -> "FilterState | None":
        """The filter's state after an event at ``time``, or None if that is impossible.

        An event that opens a window is not ``counted``: it has no factor for its rate.
        """
        weights = self.log_probs + log_marks
        if counted:
            with np.errstate(divide="ignore"):
                weights += np.log(self.levels + self._baselines)
        evidence = log_total(weights)
        if not np.isfinite(evidence).all():
            return None
        return replace(self, log_probs=weights - evidence[:, None], waiting=self.waiting + 1)
