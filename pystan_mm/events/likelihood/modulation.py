"""The rates of a model with terms, as functions of time, at one set of parameter values.

Each event rate and switching rate is its base value times exp(the sum of its terms), and a term
is some known functions of time, weighted. ``Modulation`` evaluates them at any times. To integrate
them, it cuts the time observed into cells on which every term is smooth, and fits a polynomial on
each; see ``events/numerics/profile.py``.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Flags, Floats
from pystan_mm.core.errors import InputError
from pystan_mm.data.scale import Scale
from pystan_mm.events.description.dynamics import total_rate
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.terms import AppliedTerm
from pystan_mm.events.numerics.mesh import cells_of
from pystan_mm.events.numerics.profile import Profile, Recovery
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.curves import Latent
from pystan_mm.terms.shapes import Shape, Splines

_MAX_FURTHER_KNOTS = 1_000_000


class Weighted(NamedTuple):
    """An term with its shape, a row of weights for all states or for each, and its roughness."""

    term: AppliedTerm
    shape: Shape
    weights: Floats
    roughness: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Modulation:
    """The rates along the axis.

    Attributes
    ----------
    base : (states, states)
        Where all terms are 0: the event rates on the diagonal, and the switching rates off it.
    type_rate : (states, types)
        Those event rates by type.
    terms, recovery
        The terms in the time on the axis, and any in the time since the latest event.
    offset
        What a simulation adds to its own times to put them on the axis.
    death
        Each state's rate of death, which ends a silence as an event does.
    """

    axis: Axis
    base: Floats
    type_rate: Floats
    allowed: Flags
    terms: tuple[Weighted, ...]
    recovery: Recovery | None = None
    offset: float = 0.0
    death: Floats | None = None
    _profiles: dict[bytes, Profile] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, structure: Structure, params: Mapping[str, Floats]) -> "Modulation":
        assert structure.axis is not None
        base = np.diag(total_rate(params)) + params.get("generator", 0.0) * structure.allowed
        terms = tuple(
            Weighted(
                term,
                structure.shape_of(term.name),
                params[term.name].reshape(-1, term.part._size),
                tuple(params[name].item() for name in term.roughness_names if name in params),
            )
            for term in structure.rate_terms
            if not term.by_age
        )
        recovery = None
        if term := structure.since_last:
            logs, knots = (
                np.zeros((len(base), term.part._size + 1)),
                structure.candidates[term.knots_name],
            )
            logs[:, :-1] = params[term.name].reshape(-1, term.part._size)
            recovery = Recovery(np.append(0, knots.fixed), logs)
        type_rate = params.get("rate", base.diagonal()).reshape(len(base), -1)
        parts = structure.axis, base, type_rate, structure.allowed, terms, recovery
        return cls(*parts, death=params.get("death_rate"))

    def baseline(self, times: Floats) -> Floats:
        """Each state's rate, without excitation or recovery: (times, states, types)."""
        return np.asarray(self.type_rate * np.exp(self._total("rate", times)))

    def rates(self, times: Floats) -> Floats:
        """The event rates on the diagonal and the switching rates off it: (times, K, K)."""
        rates, each = np.zeros((len(times), *self.base.shape)), np.arange(len(self.base))
        rates[:, each, each] = self.baseline(times).sum(axis=2)
        rates[:, each, each] += 0 if self.death is None else self.death
        factors = np.exp(self._total("generator", times))[:, :, 0]
        rates[:, self.allowed] = self.base[self.allowed] * factors
        return rates

    def _total(self, target: str, times: Floats) -> Floats:
        total = np.zeros((len(times), 1, 1))
        for term, shape, weights, _ in (each for each in self.terms if each.term.target == target):
            types = self.type_rate.shape[1] if term.by_type else 1
            rows = len(weights) // types
            total = total + shape.weighted(times, weights).reshape(len(times), rows, types)
        return total

    def profile(self, spans: Floats, by_type: bool = False) -> Profile:
        """The rates over the (spans, 2), which must be known there; or else the baselines."""
        if by_type and self.type_rate.shape[1] == 1 and self.death is None:
            return self.profile(spans).event_rates()
        if (key := spans.tobytes() + bytes(by_type)) not in self._profiles:
            check_covered(self.axis, [(each.term, each.shape) for each in self.terms], spans)
            low, high, _ = mesh((term.shape for term in self.terms), spans, 1.0)
            if len(self._profiles) > 8:
                self._profiles.clear()
            self._profiles[key] = Profile.of(self.baseline if by_type else self.rates, low, high)
        return self._profiles[key]

    def on(self, scale: Scale, time: float = 0.0) -> "Modulation":
        """For a simulation whose time 0 is ``time`` on a window's scale."""
        return replace(self, offset=self.axis.offset(scale) + time)

    def known_until(self, time: float) -> float:
        """The first moment from ``time`` on for which a covariate has no value."""
        spans = np.concatenate([np.empty((0, 2)), *(term.shape.unknown for term in self.terms)])
        return max(float(spans[spans[:, 1] > time, 0].min(initial=np.inf)), time)

    def continued(self, until: float, rng: np.random.Generator) -> "Modulation":
        """With each latent process drawn onwards, so that its knots reach ``until``."""
        terms = []
        for term, shape, weights, roughness in self.terms:
            part = term.part
            if isinstance(part, Latent) and isinstance(shape, Splines):
                count = math.ceil((until - self.axis.slack(until) - shape.end) / shape.spacing)
                if count > 0:
                    _check_continuable(term, count, roughness)
                    further = part._continued(weights[:, -1], count, shape.spacing, rng, *roughness)
                    shape, weights = shape.longer(count), np.hstack([weights, further])
            terms.append(Weighted(term, shape, weights, roughness))
        if all(new.shape is old.shape for new, old in zip(terms, self.terms, strict=True)):
            return self
        return replace(self, terms=tuple(terms), _profiles={})


def _check_continuable(term: AppliedTerm, count: int, roughness: tuple[float, ...]) -> None:
    if len(roughness) < len(term.roughness_names):
        raise InputError(
            f"To go on past the last knot of {term.name}, params needs "
            f"{' and '.join(term.roughness_names)}."
        )
    if count > _MAX_FURTHER_KNOTS:
        raise InputError(
            f"That is {count:,} knots past the end of {term.name}, and the limit is "
            f"{_MAX_FURTHER_KNOTS:,}. Stop earlier."
        )


def modulation_of(structure: Structure, params: Mapping[str, Floats]) -> Modulation | None:
    return Modulation.of(structure, params) if structure.varies else None


def mesh(shapes: Iterable[Shape], spans: Floats, fineness: float) -> tuple[Floats, Floats, Floats]:
    """``cells_of`` the spans, on which all the shapes are smooth and change little."""
    shapes = list(shapes)
    breaks = np.concatenate([[], *(shape.breaks(spans.min(), spans.max()) for shape in shapes)])
    return cells_of(spans, breaks, narrowest(shapes) / fineness)


def narrowest(shapes: Iterable[Shape]) -> float:
    """The shortest time in which any of the shapes changes, other than by a step."""
    return min((shape.width or np.inf for shape in shapes), default=np.inf)


def check_covered(axis: Axis, terms: Iterable[tuple[AppliedTerm, Shape]], spans: Floats) -> None:
    """Refuse spans in which a covariate, or a latent process, has no value."""
    for term, shape in terms:
        unknown = shape.unknown
        what = f"The covariate {term.part._arguments.get('name')!r}"
        cure = (
            "Add rows that cover it (the last row ends the table), or leave that time out. For "
            "a forecast, give fit.with_data a longer table (--covariates), or give a shorter "
            "horizon."
        )
        if isinstance(term.part, Latent) and isinstance(shape, Splines):
            unknown = np.array([[-np.inf, shape.start], [shape.end, np.inf]])
            what = f"The latent process {term.name!r}"
            cure = "Fit it with a start and end that cover that time; only forecast goes further."
        first = np.searchsorted(unknown[:, 1], spans[:, 0] + axis.slack(spans.max()), side="right")
        reached = np.append(unknown[:, 0], np.inf)[first] < spans[:, 1] - axis.slack(spans.max())
        for span in np.flatnonzero(reached):
            (start, end), (low, high) = spans[span], unknown[first[span]]
            raise InputError(
                f"{what} has no value from {axis.show(max(low, start))} to "
                f"{axis.show(min(high, end))}. {cure}"
            )
