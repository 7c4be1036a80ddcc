"""The free parameters as one unconstrained vector, with their priors.

Each parameter is mapped to the real line as Stan would map it, and is then counted from its prior's
centre in its prior's spread. So the samplers and the optimiser work on one scale in any unit.

One path determines its initial mean to within its initial sd, and its drift or its mean to within
what its volatility and reversion leave open. A location's variance thus depends on other
parameters, which makes a funnel, and no one step size suits both its ends. The reparameterisation

    location = anchor + stretch(variance) (free - anchor)

keeps the stretch in proportion to the location's posterior sd, and at 1 at the mode. Its Jacobian
is counted, so the posterior is unchanged.

``Space.params`` turns positions into parameters, ``Space.log_prior`` gives a position's density,
and ``Space.reparameterised`` takes out the funnels once the mode is known.
"""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, Params
from pystan_mm.core.priors import Flat, Prior
from pystan_mm.pomp.structure.composition import Composition, StaticParameter
from pystan_mm.pomp.structure.priors import default_prior
from pystan_mm.pomp.structure.steps import FilterSteps

_DRIVERS = {
    "initial_mean": ("initial_sd",),
    "drift": ("volatility",),
    "mean": ("volatility", "reversion"),
}


class Funnel(NamedTuple):
    """The stretch is 1 / sqrt(weight / (variance + floor) + rest); ``rest`` is the prior's."""

    anchor: Floats
    weight: Floats
    floor: Floats
    rest: Floats


def _drivers(location: StaticParameter) -> list[str]:
    return [f"{location.name.partition('.')[0]}.{role}" for role in _DRIVERS[location.role]]


def is_funnelled(composition: Composition, each: StaticParameter) -> bool:
    """Whether it is a free, unbounded location whose variance depends on a free parameter."""
    if each.role not in _DRIVERS or each.custom or each.fixed is not None:
        return False
    drivers = [composition.known[name] for name in _drivers(each)]
    given = not any(driver.optional or driver.fixed == 0 for driver in drivers)
    return given and each.bounds[1] == np.inf and any(d.fixed is None for d in drivers)


def location_variance(location: StaticParameter, values: Params, span: float) -> Floats:
    """The variance of a location's estimate if the whole path were seen."""
    spread, *rate = (values[name] for name in _drivers(location))
    if rate:
        return np.asarray(spread**2 / (rate[0] * (rate[0] * span + 2)))
    return spread**2 / (span if location.role == "drift" else 1)


@dataclass(frozen=True, eq=False)
class Block:
    """One free parameter: where it lies in the vector, and its prior."""

    parameter: StaticParameter
    where: slice
    prior: Prior
    law: Any

    def constrained(self, free: Floats) -> tuple[Floats, Floats]:
        """The value by the transform that Stan would use, and the log of its derivative."""
        low, high = self.parameter.bounds
        if high < np.inf:
            log_share, log_rest = -np.logaddexp(0, -free), -np.logaddexp(0, free)
            return low + (high - low) * np.exp(log_share), log_share + log_rest
        return (low + np.exp(free), free) if low > -np.inf else (free, np.zeros_like(free))

    def unconstrained(self, value: Floats) -> Floats:
        low, high = self.parameter.bounds
        if high < np.inf:
            return np.log((value - low) / (high - value))
        return np.log(value - low) if low > -np.inf else value

    def placement(self, prior: Prior) -> tuple[Floats, Floats]:
        """The middle and the width of a prior, on the unconstrained scale."""
        levels, size = np.array([0.16, 0.5, 0.84]), self.parameter.size
        columns = (np.full(size, numbers) for numbers in prior._numbers().values())
        entries = zip(*columns, strict=True)
        values = [type(prior)(*each)._quantile(levels, *self.parameter.bounds) for each in entries]
        with np.errstate(all="ignore"):
            low, middle, high = self.unconstrained(np.transpose(values))
            return middle, np.nan_to_num((high - low) / 2, nan=np.inf, posinf=np.inf)


class Space:
    """A position counts ``spread`` from ``centre``, so that 0 is a fair guess and 1 is far."""

    def __init__(self, steps: FilterSteps) -> None:
        steps.refuse_impossible()
        if steps.seen.sum() < 2 or np.count_nonzero(steps.gaps) < 2:
            raise InputError(
                "There is too little to fit: it takes at least two values that are not missing, "
                "and three different times."
            )
        self.steps, self.composition = steps, steps.composition
        self.blocks: list[Block] = []
        self.funnels: list[tuple[Block, Funnel]] = []
        # What the search for the mode found: each peak's parameters, and how far below it is.
        self.peaks: list[tuple[Params, float]] = []
        self.curvatures: Floats = np.empty(0)
        placements, self.size = [], 0
        for parameter in self.composition.parameters.values():
            if parameter.fixed is not None:
                continue
            default = parameter.prior if parameter.custom else default_prior(steps, parameter)
            assert default is not None
            prior, first = parameter.prior or default, self.size
            self.size += parameter.size
            law = None if isinstance(prior, Flat) else prior._law()
            self.blocks.append(block := Block(parameter, slice(first, self.size), prior, law))
            candidates = [prior] if prior._bounds() else [default, *([prior] if law else [])]
            placements.append(min(map(block.placement, candidates), key=lambda p: p[1].max()))
        if not placements:
            raise InputError(
                "Every parameter is fixed, so there is nothing to estimate. Free one, or use "
                "log_likelihood and filter."
            )
        self.centre, self.spread = map(np.concatenate, zip(*placements, strict=True))

    def reparameterised(self, mode: Floats, curvatures: Floats) -> "Space":
        """The same space with its funnels reparameterised around a mode, which does not move."""
        other, free = copy.copy(self), self.centre + self.spread * mode
        other.funnels, other.curvatures = [], curvatures
        values = self._values(free)
        for block in (b for b in self.blocks if is_funnelled(self.composition, b.parameter)):
            spread = self.spread[block.where]
            variance = location_variance(block.parameter, values, self.steps.span)
            prior = 1 / block.placement(block.prior)[1] ** 2 if block.law else 0 * spread
            # What the data add to the prior's precision, which gives a stretch of 1 at the mode.
            precision = np.maximum(curvatures[block.where] / spread**2 - prior, 1e-6 / spread**2)
            floor = np.maximum(1 / precision - variance, 1e-4 * variance)
            weight = 1 / (1 / (variance + floor) + prior)
            other.funnels.append((block, Funnel(free[block.where], weight, floor, weight * prior)))
        return other

    def _values(self, free: Floats) -> Params:
        """Every parameter, with its coordinates as the last axis even where it has one."""
        parameters = self.composition.parameters.items()
        fixed = {name: np.ravel(each.fixed) for name, each in parameters if each.fixed is not None}
        with np.errstate(over="ignore"):
            drawn = {b.parameter.name: b.constrained(free[..., b.where])[0] for b in self.blocks}
        return fixed | drawn

    def _free(self, positions: Floats) -> tuple[Floats, Any]:
        """The unconstrained values, and the log Jacobian of the stretches."""
        free, log_jacobian = self.centre + self.spread * positions, 0.0
        values, span = self._values(free) if self.funnels else {}, self.steps.span
        with np.errstate(all="ignore"):
            for block, (anchor, weight, floor, rest) in self.funnels:
                variance = location_variance(block.parameter, values, span)
                stretch = (weight / (variance + floor) + rest) ** -0.5
                free[..., block.where] = anchor + stretch * (free[..., block.where] - anchor)
                log_jacobian += np.log(stretch).sum(axis=-1)
        return free, log_jacobian

    def params(self, positions: Floats) -> Params:
        """All the parameters, fixed ones too, for positions of any shape (..., size)."""
        values, outer = self._values(self._free(positions)[0]), positions.shape[:-1]
        return {
            name: np.full((*outer, each.size), values[name]).reshape(outer + each.shape)
            for name, each in self.composition.parameters.items()
        }

    def log_prior(self, position: Floats) -> float:
        """The density of a position, up to a constant; minus infinity where floats give out."""
        free, total = self._free(position)
        with np.errstate(all="ignore"):
            for block in self.blocks:
                value, log_jacobian = block.constrained(free[block.where])
                if block.parameter.positive and not 1e-150 < value.min() <= value.max() < 1e150:
                    return -np.inf
                total += log_jacobian.sum() + (block.law.logpdf(value).sum() if block.law else 0)
        return float(total) if total < np.inf else -np.inf
