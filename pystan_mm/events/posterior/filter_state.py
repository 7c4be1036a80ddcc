"""All that the past says of the future: the law of the state, and the excitation that is left.

It takes a number for each state and each component of the excitation, however long the past was.
Forecasts start from it, and the online filter carries it forward.
"""

from dataclasses import dataclass, replace

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.data import Events
from pystan_mm.data.events import scale_of, span_of
from pystan_mm.data.scale import Scale
from pystan_mm.events.description.dynamics import dynamics_of
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.latent_times import LatentTimes
from pystan_mm.events.likelihood.modulation import Modulation
from pystan_mm.events.likelihood.settling import sizes_of
from pystan_mm.events.likelihood.types import types_of
from pystan_mm.events.likelihood.varying import VaryingGaps
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.gaps import Gaps, log_total
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.events.simulation.memory import Memory


@dataclass(frozen=True, eq=False)
class FilterState:
    """What is known at ``time``, under each of some draws of the parameters.

    Attributes
    ----------
    log_probs : (draws, states)
        log P(state | the events up to and including ``time``).
    levels
        For each draw, the excitation from strictly earlier events.
    waiting : (draws, states * types)
        The total gain of the events at ``time`` itself, which excite only later times.
    age
        The time since the latest strictly earlier event, or infinity.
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
    levels: tuple[Floats, ...]
    waiting: Floats
    age: float = np.inf

    @classmethod
    def fresh(
        cls,
        structure: Structure,
        draws: list[Params],
        time: float,
        scale: Scale,
        reach: float = np.inf,
    ) -> "FilterState":
        """The start of a window: the initial law, and no excitation. No age will pass ``reach``."""
        dynamics = tuple(dynamics_of(params, structure, reach=reach) for params in draws)
        with np.errstate(divide="ignore"):
            log_probs = np.log([each.initial for each in dynamics])
        terms = tuple(
            Modulation.of(structure, each).on(scale) for each in draws if structure.varies
        )
        levels = tuple(np.zeros(len(each.decay)) for each in dynamics)
        waiting = np.zeros((len(draws), structure.states * structure.type_count))
        return cls(structure, draws, scale, dynamics, terms, time, log_probs, levels, waiting)

    @classmethod
    def at_end(cls, view: View, draws: list[Params]) -> "FilterState":
        """The end of the view's one window."""
        events, (member, *_) = view.only(), view.likelihood.members
        end, draws = span_of(events)[1], list(map(member.own, draws))
        fresh = cls.fresh(member.structure, draws, end, scale_of(events))
        if (dies := member.timeline.dies) is not None and dies.any():
            raise InputError("This window ends in death, so nothing follows it. Choose another.")
        log_probs = [
            filtered(member.factors(each, exact=True)).log_probs[-1].copy() for each in draws
        ]
        if member.structure.has_latent_times:
            levels = (np.array([LatentTimes(member.timeline, each).final_level]) for each in draws)
            return replace(fresh, levels=tuple(levels))
        return replace(fresh.after(events), log_probs=np.array(log_probs))

    def after(self, events: Events, count: int | None = None) -> "FilterState":
        """With the excitation of a window's history, and of all its events or the first few."""
        structure, history = self.structure, events.history
        times = np.append(history.times if history else (), events.times[:count])
        sizes = np.vstack([sizes_of(structure, history), sizes_of(structure, events)[:count]])
        types = np.append(types_of(structure, history), types_of(structure, events)[:count])
        ages, earlier = self.time - times[times < self.time], times < self.time
        # They are summed at the latest of them, from where each kernel fades in its own way.
        age = float(ages[-1]) if len(ages) else 0.0
        levels = [
            each.faded(each.left_by(ages - age, sizes[earlier], types[earlier]), age)
            for each in self.dynamics
        ]
        now = sizes[~earlier], types[~earlier]
        waiting = np.array([each.gains(*now).sum(axis=0) for each in self.dynamics])
        return replace(self, levels=tuple(levels), waiting=waiting, age=age or np.inf)

    def on_axis(self, times: Floats) -> Floats:
        """Times of its window, on the terms' axis."""
        return times + (self.structure.axis.offset(self.scale) if self.structure.axis else 0)

    def onward_levels(self, draw: int) -> Floats:
        """The excitation just after ``time``."""
        return self.dynamics[draw].raised(self.levels[draw], self.age, self.waiting[draw])

    @property
    def onward_age(self) -> float:
        """The time since the latest event, just after ``time``."""
        return 0.0 if self.waiting.any() else self.age

    def memory(self, draw: int, now: float) -> Memory:
        """What a simulation goes on from, whose clock shows ``now`` at ``time``."""
        own = self.draws[draw], self.dynamics[draw], self.onward_levels(draw).copy()
        return Memory(self.structure, *own, now - self.onward_age)

    def states_ahead(self, ahead: Floats, rng: np.random.Generator) -> Floats:
        """P(alive and in each state, so long after ``time``), whatever events come."""
        silent = [p | {n: 0 * p[n] for n in ("rate", "excitation") if n in p} for p in self.draws]
        chain, until = (
            FilterState.fresh(self.structure, silent, self.time, self.scale),
            self.time + ahead[-1],
        )
        terms = tuple(each.continued(until + each.offset, rng) for each in chain.modulations)
        chain, steps = replace(chain, modulations=terms), np.zeros(len(ahead), dtype=np.int64)
        logs = (
            chain._gap(draw, until, levels[None]).log_forward(
                self.log_probs[draw, None], steps, ahead
            )
            for draw, levels in enumerate(chain.levels)
        )
        return np.asarray(sum(map(np.exp, logs)) / len(self.draws))

    def after_silence(self, time: float) -> "FilterState":
        """The filter's state at a later time, had nothing happened before it."""
        if time == self.time:
            return self
        length, step = np.array([time - self.time]), np.zeros(1, dtype=np.int64)
        log_probs, levels = np.empty(self.log_probs.shape), []
        for draw in range(len(self.dynamics)):
            gap = self._gap(draw, time, self.onward_levels(draw)[None])
            log_probs[draw] = gap.log_forward(self.log_probs[draw, None], step, length)[0]
            levels.append(gap.excitation(step, length)[0])
        log_probs -= log_total(log_probs)[:, None]
        age = self.onward_age + length.item()
        past = replace(self, levels=tuple(levels), waiting=0 * self.waiting, age=age)
        return replace(past, time=time, log_probs=log_probs)

    def _gap(self, draw: int, until: float, levels: Floats) -> Gaps:
        parts = self.dynamics[draw], np.array([until - self.time]), levels
        if not self.modulations:
            return Gaps(*parts)
        spans = np.array([[self.time, until]]) + self.modulations[draw].offset
        return VaryingGaps(
            *parts, self.modulations[draw], spans, spans, np.array([self.onward_age])
        )

    def _intensity(self, draw: int) -> Floats:
        """That of each state and type at ``time``."""
        dynamics = self.dynamics[draw]
        rate = dynamics.by_type.rate if dynamics.by_type else dynamics.rate[:, None]
        if self.modulations:
            terms = self.modulations[draw]
            rate = terms.baseline(np.array([self.time + terms.offset]))[0]
            rate = rate * terms.recovery.factors(np.array([self.age])).T if terms.recovery else rate
        return rate + dynamics.excited(self.levels[draw])

    def after_event(
        self, log_marks: Floats | float, sizes: Floats, types: Integers, counted: bool
    ) -> "FilterState | None":
        """The filter's state after an event at ``time``, or None if that is impossible.

        An event that opens a window is not ``counted``: it has no factor for its rate.
        """
        weights = self.log_probs + log_marks
        if counted:
            with np.errstate(divide="ignore"):
                weights += np.log([self._intensity(k)[:, types[0]] for k in range(len(weights))])
        evidence = log_total(weights)
        if not np.isfinite(evidence).all():
            return None
        waiting = self.waiting + [each.gains(sizes[None], types)[0] for each in self.dynamics]
        return replace(self, log_probs=weights - evidence[:, None], waiting=waiting)
