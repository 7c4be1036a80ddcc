"""Simulating the events along a hidden path, and what they leave for those that follow.

A mark that scales the excitation is needed as soon as its event happens. It depends only on the
state, so a batch is drawn beforehand for every state, and event n takes entry n of its own state's.
Such marks come from their family, or without one from the observed marks, drawn again.
"""

from dataclasses import dataclass, field

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.marks import GutenbergRichter
from pystan_mm.events.description.excitation import Observed, branching_ratio
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import spectral_radius
from pystan_mm.events.likelihood.marks import draw_mark
from pystan_mm.events.likelihood.modulation import Modulation
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.profile import Profile, Recovery
from pystan_mm.events.numerics.simulation import simulate_events
from pystan_mm.events.numerics.thinning import thinned_events

_FIRST_BATCH, _LARGEST_BATCH = 64, 2**18


@dataclass(eq=False)
class Memory:
    """One run of a model so far. Each call to ``events`` goes on from where the last one ended.

    Attributes
    ----------
    levels
        The excitation that is left in each component of the ``dynamics``.
    latest
        The time of the latest event.
    """

    structure: Structure
    params: Params
    dynamics: Dynamics
    levels: Floats
    latest: float = -np.inf
    _drawn: list[Floats] = field(default_factory=list)

    @property
    def marks(self) -> Floats:
        """Of the events so far: the marks that scale the excitation, and then any type."""
        columns = len(self.structure.productivity) + bool(self.structure.types)
        return np.vstack([np.empty((0, columns)), *self._drawn])

    def events(
        self,
        edges: Floats,
        states: Integers,
        modulation: Modulation | None,
        limit: int,
        rng: np.random.Generator,
    ) -> Floats:
        """The times of up to ``limit`` events while ``states[k]`` holds from ``edges[k]`` on."""
        dynamics = self.dynamics
        if modulation or dynamics.by_type or not dynamics.one_each or self.structure.productivity:
            times = self._thinned(edges, states, modulation, limit, rng)
        else:
            times = simulate_events(dynamics, edges, states, self.levels, limit, rng, self.latest)
        self.latest = times[-1] if len(times) else self.latest
        return times

    def _thinned(
        self,
        edges: Floats,
        states: Integers,
        modulation: Modulation | None,
        limit: int,
        rng: np.random.Generator,
    ) -> Floats:
        dynamics, offset = self.dynamics, modulation.offset if modulation else 0.0
        rate = dynamics.by_type.rate if dynamics.by_type else dynamics.rate[:, None]
        profile, shifted = Profile.constant(np.array(rate, order="C")), edges + offset
        if modulation:
            profile = modulation.continued(shifted[-1], rng).profile(shifted[None, [0, -1]], True)
        recovery = (modulation and modulation.recovery) or Recovery.none(len(dynamics.rate))
        references = [each.reference for each in self.structure.productivity]
        found, latest, size = [np.empty(0)], self.latest + offset, _FIRST_BATCH
        while limit:
            size = min(size, limit) if references else limit
            marks = self._batch(size, rng) if references else np.empty((0, 0, 0))
            gains = dynamics.gains(marks - references)
            run = dynamics, (shifted, states), self.levels, latest, gains, size, rng
            times, types = thinned_events(profile, recovery, *run)
            found.append(times)
            sojourns = np.searchsorted(shifted[1:-1], times, side="right")
            drawn = [marks[states[sojourns], np.arange(len(times))]] if references else []
            if drawn := drawn + [types[:, None].astype(float)] * bool(dynamics.by_type):
                self._drawn.append(np.hstack(drawn))
            if len(times) < size:
                break
            latest, limit, size = times[-1], limit - size, min(2 * size, _LARGEST_BATCH)
            shifted, states = np.append(latest, shifted[sojourns[-1] + 1 :]), states[sojourns[-1] :]
        return np.clip(np.concatenate(found) - offset, edges[0], edges[-1])

    def _batch(self, size: int, rng: np.random.Generator) -> Floats:
        """Marks that scale the excitation: (states, size, marks)."""
        structure, observed = self.structure, self.structure.observed
        states = np.repeat(np.arange(structure.states), size)
        families = {mark.column: mark for mark in structure.marks}
        marks = np.empty((len(states), len(structure.productivity)))
        for column in (p.column for p in structure.productivity if p.column not in families):
            if not (observed and len(observed.marks)):
                raise InputError(
                    f"The mark {column!r} scales the excitation, but it has no family to be drawn "
                    "from, and none was observed. Add it to the model's marks, or give simulate "
                    "some values to draw from, with marks (--marks-from)."
                )
            marks = observed.marks[rng.integers(len(observed.marks), size=len(states))]
            break
        for row, each in zip(marks.T, structure.productivity, strict=True):
            if mark := families.get(each.column):
                row[:] = draw_mark(structure, mark, self.params, np.empty(0), states, rng)
        return marks.reshape(structure.states, size, -1)

    def runaway_cause(self, span: float) -> str:
        """Why a run of this length had too many events, if the excitation explains it."""
        structure, types = self.structure, self.structure.types
        marks = self.marks[:, : len(structure.productivity)]
        if not structure.excites:
            return ""
        seen = Observed(span, marks[:: len(marks) // 100_000 + 1])
        ratios = branching_ratio(structure.kernel, structure.productivity, types, self.params, seen)
        ratio = (spectral_radius(ratios) if types else ratios).max()
        if not ratio >= 1:
            return ""
        drawn = " over the marks that it drew" * bool(structure.productivity)
        name = "spectral radius" if types else "branching ratio"
        cause = f" With a {name} of {ratio:.3g}{drawn}, they multiply without end."
        laws = (mark.family for mark in structure.marks if drawn)
        if any(isinstance(law, GutenbergRichter) and law.largest is None for law in laws):
            cause += " A limit on the magnitudes, set with largest (--largest), lowers it."
        if structure.has_plain_ratio and not types:
            cause += " A Beta prior on branching_ratio keeps a fit below 1."
        return cause
