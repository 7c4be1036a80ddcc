"""The free parameters as one unconstrained vector, with their priors.

Default priors scale with the data, so the posterior is the same in any unit of time or of the
values. They are written in the signal's rough ``centre`` and ``spread``, and the series' ``span``.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.core.priors import Flat, HalfNormal, LogNormal, Normal, Prior
from pystan_mm.pomp.funnels import Funnel, doubt, fitted_funnel, funnelled
from pystan_mm.pomp.steps import Steps
from pystan_mm.pomp.structure import Parameter, Params, Structure

_DEFAULTS = {
    "drift": "Normal(0, 5 spread / span)",
    "volatility": "LogNormal(log(spread / sqrt(span)), 2)",
    "reversion": "LogNormal(log(10 / span), 1.5)",
    "initial_sd": "HalfNormal(spread)",
    "scale": "LogNormal(log(sd of successive differences / 2), 1.5)",
    "shape": "LogNormal(log(10), 1.5)",
}


def _carries_the_centre(structure: Structure, parameter: Parameter) -> bool:
    levels = [index for index, part in enumerate(structure.parts) if part.period is None]
    return [parameter.part] == levels[:1]


def describe_default(structure: Structure, parameter: Parameter) -> str:
    is_first = _carries_the_centre(structure, parameter)
    location = "Normal(centre, 2.5 spread)" if is_first else "Normal(0, spread)"
    return _DEFAULTS.get(parameter.role, location)


def default_family(parameter: Parameter) -> type[Prior]:
    if parameter.role == "initial_sd":
        return HalfNormal
    return LogNormal if parameter.positive else Normal


def _default_prior(steps: Steps, parameter: Parameter) -> Prior:
    values, span = steps.values[steps.seen], steps.span
    mean, family = (values.sum() + 0.5) / (len(values) + 1), steps.structure.family
    if family == "Gaussian":
        centre, spread = values.mean(), values.std() * (np.ptp(values) > 0)
        if not 0 < spread < np.inf:
            raise InputError(
                f"The values have the standard deviation {spread:g}, so their noise cannot be "
                "estimated. Check that this is the right column."
            )
    elif family == "Bernoulli":
        centre, spread = np.log(mean / (1 - mean)), 1.0
    else:
        centre, spread = np.log((values.sum() + 0.5) / span if family == "Cox" else mean), 1.0
    match parameter.role:
        case "drift":
            return Normal(0, 5 * spread / span)
        case "volatility":
            return LogNormal(np.log(spread / np.sqrt(span)), 2)
        case "reversion":
            return LogNormal(np.log(10 / span), 1.5)
        case "initial_sd":
            return HalfNormal(spread)
        case "scale":
            return LogNormal(np.log(np.sqrt(np.mean(np.diff(values) ** 2)) / 2), 1.5)
        case "shape":
            return LogNormal(np.log(10), 1.5)
    is_first = _carries_the_centre(steps.structure, parameter)
    return Normal(centre, 2.5 * spread) if is_first else Normal(0, spread)


@dataclass(frozen=True, eq=False)
class Block:
    """One free parameter: where it lies in the vector, and its prior."""

    parameter: Parameter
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
        entries = zip(
            *(np.full(size, numbers) for numbers in prior._numbers().values()), strict=True
        )
        values = [type(prior)(*each)._quantile(levels, *self.parameter.bounds) for each in entries]
        with np.errstate(all="ignore"):
            low, middle, high = self.unconstrained(np.transpose(values))
            return middle, np.nan_to_num((high - low) / 2, nan=np.inf, posinf=np.inf)


class Space:
    """A position counts ``spread`` from ``centre``, so that 0 is a fair guess and 1 is far."""

    def __init__(self, steps: Steps) -> None:
        steps.refuse_impossible()
        if steps.seen.sum() < 2 or np.count_nonzero(steps.gaps) < 2:
            raise InputError(
                "There is too little to fit: it takes at least two values that are not missing, "
                "and three different times."
            )
        self.steps, self.structure = steps, steps.structure
        self.blocks: list[Block] = []
        self.funnels: list[tuple[Block, Funnel]] = []
        # What the search for the mode found: each peak's parameters, and how far below it is.
        self.peaks: list[tuple[Params, float]] = []
        self.curvatures: Floats = np.empty(0)
        placements, self.size = [], 0
        for parameter in self.structure.parameters.values():
            if parameter.fixed is not None:
                continue
            default = parameter.prior if parameter.custom else _default_prior(steps, parameter)
            assert default is not None
            prior, first = parameter.prior or default, self.size
            self.size += parameter.size
            law = None if isinstance(prior, Flat) else prior._law()
            self.blocks.append(block := Block(parameter, slice(first, self.size), prior, law))
            rivals = [prior] if prior._bounds() else [default, *([prior] if law else [])]
            placements.append(min(map(block.placement, rivals), key=lambda p: p[1].max()))
        if not placements:
            raise InputError(
                "Every parameter is fixed, so there is nothing to estimate. Free one, or use "
                "log_likelihood and filter."
            )
        self.centre, self.spread = map(np.concatenate, zip(*placements, strict=True))

    def straightened(self, mode: Floats, curvatures: Floats) -> "Space":
        """The same space with its funnels straightened around a mode, which does not move."""
        other, free = copy.copy(self), self.centre + self.spread * mode
        other.funnels, other.curvatures = [], curvatures
        values, locations = self._values(free), list(funnelled(self.structure))
        for block in (block for block in self.blocks if block.parameter in locations):
            spread, doubted = (
                self.spread[block.where],
                doubt(block.parameter, values, self.steps.span),
            )
            prior = 1 / block.placement(block.prior)[1] ** 2 if block.law else 0 * spread
            told = np.maximum(curvatures[block.where] / spread**2 - prior, 1e-6 / spread**2)
            other.funnels.append((block, fitted_funnel(free[block.where], doubted, told, prior)))
        return other

    def _values(self, free: Floats) -> Params:
        """Every parameter, with its coordinates as the last axis even where it has one."""
        parameters = self.structure.parameters.items()
        fixed = {name: np.ravel(each.fixed) for name, each in parameters if each.fixed is not None}
        with np.errstate(over="ignore"):
            return fixed | {
                b.parameter.name: b.constrained(free[..., b.where])[0] for b in self.blocks
            }

    def _free(self, positions: Floats) -> tuple[Floats, Any]:
        """The unconstrained values, and the log Jacobian of the stretches."""
        free, log_slope = self.centre + self.spread * positions, 0.0
        values = self._values(free) if self.funnels else {}
        with np.errstate(all="ignore"):
            for block, funnel in self.funnels:
                stretch = funnel.stretch(doubt(block.parameter, values, self.steps.span))
                free[..., block.where] = funnel.anchor + stretch * (
                    free[..., block.where] - funnel.anchor
                )
                log_slope += np.log(stretch).sum(axis=-1)
        return free, log_slope

    def params(self, positions: Floats) -> Params:
        """All the parameters, fixed ones too, for positions of any shape (..., size)."""
        values, outer = self._values(self._free(positions)[0]), positions.shape[:-1]
        return {
            name: np.full((*outer, each.size), values[name]).reshape(outer + each.shape)
            for name, each in self.structure.parameters.items()
        }

    def log_prior(self, position: Floats) -> float:
        """The density of a position, up to a constant; minus infinity where floats give out."""
        free, total = self._free(position)
        with np.errstate(all="ignore"):
            for block in self.blocks:
                value, log_slope = block.constrained(free[block.where])
                if block.parameter.positive and not 1e-150 < value.min() <= value.max() < 1e150:
                    return -np.inf
                total += log_slope.sum() + (block.law.logpdf(value).sum() if block.law else 0)
        return float(total) if total < np.inf else -np.inf

    def priors_text(self) -> dict[str, str]:
        return {block.parameter.name: repr(block.prior) for block in self.blocks}
