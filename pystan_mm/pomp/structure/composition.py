"""What a composed model consists of: an observation's law, and parts whose signals add up.

The state x(t) is the parts' states, one after another, and the signal is F(t) . x(t). A level's
entry in the design F(t) is 1. A cycle's entries are cos(h w t) and sin(h w t) for each harmonic h.
Adding two models joins their lists of parts and keeps the left law, so addition is associative.
Names are given out only from the joined list, for the same reason.

A ``Composition`` lists its static parameters, which are those that do not move with time. Its
``design`` and ``dynamics`` turn times and parameters into the arrays that the filters take.
"""

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Params
from pystan_mm.core.priors import Flat, Prior
from pystan_mm.data import Scale, duration, warn_of_chosen_unit
from pystan_mm.pomp.structure.observations import OBSERVATIONS, Observation
from pystan_mm.pomp.structure.states import INITIAL, SDE, Brownian, OrnsteinUhlenbeck, State
from pystan_mm.terms.axis import Axis

# A prior, or a fixed value as a number or a tuple.
Assumption = Any

_LOCATIONS = ("drift", "mean", "initial_mean")
_PER_TIME = ("drift", "volatility", "reversion")
_MAY_BE_ZERO = ("volatility", "initial_sd")
_YEAR_9997 = 2.5331e11  # in Unix seconds


def _to_wall_clock(times: Floats, scale: Scale) -> Floats | float:
    """What to add to each time to get the clock that the seasonal terms of events follow too."""
    if scale.origin is None:
        return 0.0
    if scale.unix_seconds(last := times.max()) > _YEAR_9997:
        raise InputError(f"{scale.show(last)} is too late for a season's calendar. Check the date.")
    changes, shifts = Axis(scale, 0.0, np.inf).wall_clock(times.min(), last)
    return shifts[np.searchsorted(changes, times, side="right")]


@dataclass(frozen=True)
class SignalPart:
    """A level, or with a ``period`` the coefficients of cos and sin for each harmonic in turn."""

    name: str
    state: State
    period: float | str | None = None
    harmonics: int = 0
    assumed: Mapping[str, Assumption] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return 2 * self.harmonics or (self.state.size if isinstance(self.state, SDE) else 1)

    @property
    def roles(self) -> tuple[str, ...]:
        if isinstance(self.state, SDE):
            return (*self.state.priors, *INITIAL)
        if isinstance(self.state, Brownian):
            return ("drift", "volatility", *INITIAL)
        return ("mean", "reversion", "volatility", *INITIAL)

    def length(self, scale: Scale) -> float:
        """The period in the data's unit."""
        if not isinstance(self.period, str):
            return float(self.period or np.inf)
        try:
            return duration(self.period, scale, "period")
        except InputError:
            raise InputError(
                f"The period {self.period!r} needs times with a known unit. Set unit (--unit) "
                "where the data are built or read, or give the period as a number."
            ) from None

    def design(self, times: Floats, scale: Scale, shifts: Floats | float) -> Floats:
        """What each coordinate is multiplied by."""
        out = np.zeros((len(times), self.size))
        if self.period is None:
            out[:, 0] = 1
        else:
            period = self.length(scale)
            turns = (times % period + shifts % period) / period
            angles = np.outer(2 * np.pi * turns, np.arange(1, self.harmonics + 1))
            out[:, 0::2], out[:, 1::2] = np.cos(angles), np.sin(angles)
        return out


@dataclass(frozen=True)
class StaticParameter:
    """``part`` is None for the observation's own. An ``optional`` one is stationary if absent."""

    name: str
    role: str
    part: int | None
    shape: tuple[int, ...]
    positive: bool
    optional: bool = False
    prior: Prior | None = None
    fixed: Any = None
    custom: bool = False

    @property
    def size(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = (self.prior and self.prior._bounds()) or (-np.inf, np.inf)
        return max(low, 0.0) if self.positive else low, high

    def checked(self, given: Any) -> Floats:
        """A value of the right shape and range. One number serves every coordinate."""
        try:
            if np.asarray(given).dtype.kind not in "iuf":
                raise ValueError
            value = np.array(np.broadcast_to(np.squeeze(given), self.shape), dtype=float)
        except ValueError:
            wanted = "one number" + f", or {self.size} of them" * bool(self.shape)
            raise InputError(f"{self.name} must be {wanted}; not {given!r}.") from None
        zero = self.role in _MAY_BE_ZERO or self.custom
        allowed = (value >= 0 if zero else value > 0) if self.positive else True
        if not (np.isfinite(value) & allowed).all():
            wanted = "finite" + (" and at least 0" if zero else " and positive") * self.positive
            raise InputError(f"{self.name} must be {wanted}, not {given!r}.")
        return value


@dataclass(frozen=True)
class Composition:
    """``step`` is a Cox process's longest step; ``assumed`` is about the observation's law."""

    family: str
    parts: tuple[SignalPart, ...]
    step: float | None = None
    assumed: Mapping[str, Assumption] = field(default_factory=dict)

    @property
    def observation(self) -> Observation:
        return OBSERVATIONS[self.family]

    @cached_property
    def names(self) -> list[str]:
        """The parts' names, numbered where they repeat: level, level_2, ..."""
        names: list[str] = []
        for part in self.parts:
            options = (part.name + f"_{k}" * (k > 1) for k in range(1, len(self.parts) + 1))
            names.append(next(name for name in options if name not in names))
        return names

    @cached_property
    def rows(self) -> list[slice]:
        """Where each part lies in the state."""
        ends = np.cumsum([part.size for part in self.parts]).tolist()
        return [slice(end - part.size, end) for part, end in zip(self.parts, ends, strict=True)]

    @property
    def size(self) -> int:
        return int(self.rows[-1].stop)

    @cached_property
    def sdes(self) -> list[tuple[str, slice, SDE]]:
        found = zip(self.names, self.rows, (part.state for part in self.parts), strict=True)
        return [(name, rows, state) for name, rows, state in found if isinstance(state, SDE)]

    @property
    def is_cox(self) -> bool:
        return self.family == "Cox"

    @property
    def is_linear(self) -> bool:
        """Whether the Kalman filter is exact."""
        return self.family == "Gaussian" and not self.sdes

    @cached_property
    def longest_step(self) -> float:
        return min([self.step or np.inf, *(sde.step for _, _, sde in self.sdes)])

    @cached_property
    def known(self) -> dict[str, StaticParameter]:
        """Every parameter that may be given."""
        return {parameter.name: parameter for parameter in self._parameters()}

    @cached_property
    def parameters(self) -> dict[str, StaticParameter]:
        """The parameters that a fit has."""
        return {name: each for name, each in self.known.items() if not each.optional}

    def _parameters(self) -> Iterator[StaticParameter]:
        for index, (name, part) in enumerate(zip(self.names, self.parts, strict=True)):
            own = part.state.priors if isinstance(part.state, SDE) else {}
            for role in part.roles:
                located = role in _LOCATIONS and role not in own
                positive = "real" not in own[role]._supports if role in own else not located
                stationary = isinstance(part.state, OrnsteinUhlenbeck) and role in INITIAL
                shape = (part.size,) if located and part.size > 1 else ()
                assumed = part.assumed.get(role, own.get(role))
                optional = stationary and assumed is None
                prior, fixed = _split(assumed)
                facts = shape, positive, optional, prior, fixed, role in own
                yield StaticParameter(f"{name}.{role}", role, index, *facts)
        if extra := self.observation.extra:
            prior, fixed = _split(self.assumed.get(extra))
            yield StaticParameter(extra, extra, None, (), True, prior=prior, fixed=fixed)

    def find(self, name: Any, where: str) -> StaticParameter:
        """The parameter of a full name, or of a last word that only one has."""
        matches = [each for each in self.known.values() if name in (each.name, each.role)]
        if len(matches) == 1:
            return matches[0]
        words = [word for each in self.known.values() for word in (each.name, each.role)]
        meant = difflib.get_close_matches(str(name), words, 1, 0.75)
        near = [each.name for each in self.known.values() if {each.name, each.role} & {*meant}]
        hint = f" Did you mean {' or '.join(near)}?" if near else ""
        raise InputError(
            f"{where} names {name!r}, but this model has {', '.join(self.known)}.{hint}"
        )

    def by_name(self, given: Any, where: str) -> dict[str, Any]:
        if not isinstance(given, Mapping):
            raise InputError(f"{where} must be a dict by parameter name, not {given!r}.")
        found = {self.find(name, where).name: value for name, value in given.items()}
        if len(found) < len(given):
            raise InputError(f"{where} names a parameter twice, in full and in short. Keep one.")
        return found

    def assuming(self, priors: Any, fixed: Any) -> "Composition":
        """The same composition with these priors and fixed values."""
        priors = self.by_name({} if priors is None else priors, "priors")
        fixed = self.by_name({} if fixed is None else fixed, "fixed")
        if both := priors.keys() & fixed.keys():
            raise InputError(f"{min(both)} is fixed and has a prior. Keep one of the two.")
        assumed = [dict(part.assumed) for part in self.parts] + [dict(self.assumed)]
        for name, given in (priors | fixed).items():
            each = self.known[name]
            own = assumed[-1 if each.part is None else each.part]
            own[each.role] = _prior(each, given) if name in priors else each.checked(given).tolist()
        parts = (replace(p, assumed=own) for p, own in zip(self.parts, assumed, strict=False))
        return replace(self, parts=tuple(parts), assumed=assumed[-1])

    def checked_params(self, given: Any) -> Params:
        """A user's values, with the fixed ones filled in."""
        values = {k: self.known[k].checked(v) for k, v in self.by_name(given, "params").items()}
        for name, parameter in self.parameters.items():
            if parameter.fixed is not None:
                fixed = np.array(parameter.fixed)
                if not np.allclose(values.get(name, fixed), fixed, rtol=1e-5, atol=0):
                    raise InputError(
                        f"{name} is fixed at {parameter.fixed}, but params has "
                        f"{values[name].tolist()}. Leave it out, or build the model without it."
                    )
                values[name] = fixed
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"params lacks {', '.join(missing)}. Give a value for each.")
        return values

    def warn_of_assumed_unit(self, scale: Scale, priors: bool = True) -> None:
        """For the user's priors and fixed values. Zero, and a flat prior, suit every unit."""
        names = [
            name
            for name, each in self.known.items()
            if each.role in _PER_TIME
            and (np.any(each.fixed) or (priors and not isinstance(each.prior, Flat | None)))
        ]
        if names:
            warn_of_chosen_unit(scale, f"the numbers given for {', '.join(names)}")

    def design(self, times: Floats, scale: Scale) -> Floats:
        shifts = _to_wall_clock(times, scale) if any(p.period for p in self.parts) else 0.0
        return np.concatenate([part.design(times, scale, shifts) for part in self.parts], axis=1)

    def dynamics(self, params: Params) -> tuple[Floats, Floats, float]:
        """By coordinate, (rate, drift, volatility) and the initial (mean, sd); and the extra.

        The coordinates of an SDE stand still here, since it moves them itself.
        """
        laws, initial = np.zeros((self.size, 3)), np.zeros((self.size, 2))
        for name, rows, part in zip(self.names, self.rows, self.parts, strict=True):
            own = {role: params[key] for role in part.roles if (key := f"{name}.{role}") in params}
            if isinstance(part.state, OrnsteinUhlenbeck):
                rate = own["reversion"]
                laws[rows, 0], laws[rows, 1] = rate, rate * own["mean"]
                own.setdefault("initial_mean", own["mean"])
                own.setdefault("initial_sd", own["volatility"] / np.sqrt(2 * rate))
            elif isinstance(part.state, Brownian):
                laws[rows, 1] = own["drift"]
            if not isinstance(part.state, SDE):
                laws[rows, 2] = own["volatility"]
            initial[rows, 0], initial[rows, 1] = own["initial_mean"], own["initial_sd"]
        extra = self.observation.extra
        return laws, initial, float(params[extra]) if extra else 1.0


def _split(assumed: Assumption) -> tuple[Prior | None, Any]:
    return (assumed, None) if isinstance(assumed, Prior) else (None, assumed)


def _prior(parameter: StaticParameter, prior: Any) -> Prior:
    name, support = parameter.name, "positive" if parameter.positive else "real"
    if not isinstance(prior, Prior):
        raise InputError(
            f"The prior of {name} must be one of mm.priors, such as Normal(0, 1); not {prior!r}. "
            "To hold it at a value, use fixed."
        )
    if support not in prior._supports:
        kind = "positive" if parameter.positive else "any real number"
        raise InputError(f"{name} is {kind}, which {prior!r} does not suit. Use another prior.")
    if any(np.shape(each) not in ((), parameter.shape) for each in prior._numbers().values()):
        wanted = "single numbers" + f", or {parameter.size} of each" * bool(parameter.shape)
        raise InputError(f"The prior of {name} needs {wanted}; not {prior!r}.")
    low, high = replace(parameter, prior=prior).bounds
    if low >= high:
        raise InputError(f"{name} is positive, where {prior!r} has no mass. Move it there.")
    return prior
