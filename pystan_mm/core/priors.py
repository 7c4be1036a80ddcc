"""Prior distributions as plain data. Users reach them through ``pystan_mm.priors``.

Each class gives its density as Stan text, and its SciPy distribution for draws and plots.
"""

from dataclasses import dataclass, fields
from functools import cache
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from pystan_mm.core.arrays import Array
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import stats

__all__ = [
    "Beta",
    "Dirichlet",
    "Exponential",
    "Flat",
    "Gamma",
    "HalfNormal",
    "Horseshoe",
    "LogNormal",
    "Normal",
    "Prior",
    "StudentT",
    "Uniform",
    "VonMises",
    "paper",
]


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True, repr=False)
class Prior:
    """The base of all priors."""

    # Stan's density, with each field's name in braces. Empty where the density is constant.
    _density: ClassVar[str] = ""
    _supports: ClassVar[tuple[str, ...]] = ("real", "positive", "unit")
    _signed: ClassVar[tuple[str, ...]] = ("mu", "lower", "upper")

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, repr=False)(cls)

    def __post_init__(self) -> None:
        for name, given in self._numbers().items():
            try:
                values = np.asarray(given, dtype=float)
            except (TypeError, ValueError):
                values = np.array(np.nan)
            signed = name in self._signed
            if not np.isfinite(values).all() or not (signed or (values > 0).all()):
                raise InputError(
                    f"{name} of the {type(self).__name__} prior must be "
                    f"{'finite' if signed else 'positive and finite'} numbers, not {given!r}."
                )
            object.__setattr__(self, name, _frozen(values.tolist()))

    def _numbers(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _bounds(self) -> tuple[float, float] | None:
        return None

    def _law(self) -> Any:
        """The frozen SciPy distribution, before any truncation."""
        raise InputError(f"{self!r} has no distribution of one number. Use another prior.")

    def _log_density(self, x: ArrayLike) -> Array:
        """Normalised over the family's own range, whatever a parameter's range cuts from it."""
        return np.asarray(self._law().logpdf(x))

    def _quantile(self, levels: Array, low: float, high: float) -> Array:
        """The quantiles of the prior when it is truncated to ``low`` and ``high``."""
        tail, inverse = self._nearer_tail(low)
        first, last = tail(low), tail(high)
        if first == last:
            raise InputError(f"{self!r} has no mass from {low:g} to {high:g}. Move it there.")
        return np.asarray(np.clip(inverse(first + levels * (last - first)), low, high))

    def _share_below(self, x: Array, low: float, high: float) -> Array:
        """The inverse of ``_quantile``."""
        tail, _ = self._nearer_tail(low)
        return np.asarray((tail(x) - tail(low)) / (tail(high) - tail(low)))

    def _nearer_tail(self, low: float) -> tuple[Any, Any]:
        """The tail probability that keeps its digits above ``low``, and its inverse."""
        law = self._law()
        return (law.sf, law.isf) if law.cdf(low) > 0.5 else (law.cdf, law.ppf)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(_show, self._numbers().values()))})"


def _frozen(values: Any) -> Any:
    return tuple(map(_frozen, values)) if isinstance(values, list) else values


def _show(values: Any) -> str:
    return f"[{', '.join(map(_show, values))}]" if isinstance(values, tuple) else f"{values:g}"


class Normal(Prior):
    """Normal with mean ``mu`` and standard deviation ``sigma``."""

    mu: ArrayLike
    sigma: ArrayLike
    _density = "normal_lpdf({x} | {mu}, {sigma})"

    def _law(self) -> Any:
        return stats.norm(self.mu, self.sigma)


class HalfNormal(Prior):
    """The positive half of a normal with mean 0 and standard deviation ``sigma``."""

    sigma: ArrayLike
    _density = "normal_lpdf({x} | 0, {sigma})"
    _supports = ("positive", "unit")

    def _law(self) -> Any:
        return stats.halfnorm(scale=self.sigma)


class StudentT(Prior):
    """Student's t with ``df`` degrees of freedom, location ``mu`` and scale ``sigma``."""

    df: ArrayLike
    mu: ArrayLike
    sigma: ArrayLike
    _density = "student_t_lpdf({x} | {df}, {mu}, {sigma})"

    def _law(self) -> Any:
        return stats.t(self.df, self.mu, self.sigma)


class LogNormal(Prior):
    """The logarithm is normal with mean ``mu`` and standard deviation ``sigma``."""

    mu: ArrayLike
    sigma: ArrayLike
    _density = "lognormal_lpdf({x} | {mu}, {sigma})"
    _supports = ("positive", "unit")

    def _law(self) -> Any:
        return stats.lognorm(self.sigma, scale=np.exp(self.mu))


class Gamma(Prior):
    """Gamma with mean ``shape / rate``."""

    shape: ArrayLike
    rate: ArrayLike
    _density = "gamma_lpdf({x} | {shape}, {rate})"
    _supports = ("positive", "unit")

    def _law(self) -> Any:
        return stats.gamma(self.shape, scale=np.reciprocal(self.rate))


class Exponential(Prior):
    """Exponential with mean ``1 / rate``."""

    rate: ArrayLike
    _density = "exponential_lpdf({x} | {rate})"
    _supports = ("positive", "unit")

    def _law(self) -> Any:
        return stats.expon(scale=np.reciprocal(self.rate))


class Horseshoe(Prior):
    """A shrinkage prior for many positive values of which most are near 0, as in a sparse network.

    Its density is ``log(1 + (scale / x) ** 2) / (pi * scale)``, the closed form that bounds the
    horseshoe of Carvalho, Polson and Scott (2010). It has a pole at 0, which holds down what the
    events do not need, and a heavy tail, which leaves the large values alone.
    """

    scale: ArrayLike
    # Written plainly it overflows near 0, and a chain that lands there would stay for good.
    _density = "sum(log(log1p_exp(2 * (log({scale}) - log({x} + 1e-300))) ./ (pi() * {scale})))"
    _supports = ("positive", "unit")

    def _law(self) -> Any:
        return _horseshoe()(scale=self.scale)


@cache
def _horseshoe() -> Any:
    class Law(stats.rv_continuous):  # type: ignore[misc]
        def _pdf(self, x: Array) -> Any:
            return np.logaddexp(0, -2 * np.log(x + 1e-300)) / np.pi

        def _cdf(self, x: Array) -> Any:
            return x * self._pdf(x) + 2 / np.pi * np.arctan(x)

        def _ppf(self, levels: Array) -> Any:
            logs = np.zeros(np.shape(levels))
            for step in 50 * 0.5 ** np.arange(56):
                logs += np.where(self._cdf(np.exp(logs)) < levels, step, -step)
            return np.exp(logs)

    return Law(a=0, name="horseshoe")


class Beta(Prior):
    """Beta on (0, 1). On ``branching_ratio`` it keeps the process stationary."""

    alpha: ArrayLike
    beta: ArrayLike
    _density = "beta_lpdf({x} | {alpha}, {beta})"
    _supports = ("positive", "unit")

    def _bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _law(self) -> Any:
        return stats.beta(self.alpha, self.beta)


class Uniform(Prior):
    """Uniform between two numbers, which are the same for every state."""

    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.lower) or np.ndim(self.upper) or self.lower >= self.upper:
            raise InputError(f"{self!r} needs two single numbers, the lower one first.")

    def _bounds(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _law(self) -> Any:
        return stats.uniform(self.lower, self.upper - self.lower)


class Flat(Prior):
    """A constant density. It is improper unless the parameter is bounded, as by the ordering."""

    _supports = ("real", "positive", "unit", "angle")

    def _log_density(self, x: ArrayLike) -> Array:
        """Zero, since it has no range of its own to be normalised over."""
        return np.zeros(np.shape(x))

    def _quantile(self, levels: Array, low: float, high: float) -> Array:
        return np.asarray(low + levels * (high - low))


class VonMises(Prior):
    """Von Mises on the circle, with mean direction ``mu`` in radians."""

    mu: ArrayLike
    concentration: ArrayLike
    _density = "sum({concentration} .* cos({x} - {mu}))"
    _supports = ("angle",)

    def _law(self) -> Any:
        return stats.vonmises(self.concentration, self.mu)

    def _quantile(self, levels: Array, low: float, high: float) -> Array:
        """A circle has no ends to truncate at, so these run round from opposite ``mu``."""
        return np.asarray(self._law().ppf(levels))


class Dirichlet(Prior):
    """Dirichlet, for probabilities that sum to 1."""

    concentration: ArrayLike
    _supports = ("simplex",)


FAMILIES: dict[str, type[Prior]] = {family.__name__: family for family in Prior.__subclasses__()}


def paper(states: int = 2) -> dict[str, Any]:
    """The priors of the MMHP paper: section 3.2 for two states, appendix B for more.

    They include a uniform prior on the initial law, which is therefore estimated. Unlike the
    defaults they do not scale with the data: they suit about one event per unit of time.

    Examples
    --------
    >>> import pystan_mm as mm
    >>> model = mm.MMHP(likelihood="variational", priors=mm.priors.paper())
    """
    return {
        "rate": [Flat(), LogNormal(0, 1)] if states == 2 else LogNormal(0, 1),
        "generator": LogNormal(-1, 1),
        "initial": Dirichlet(1),
        "excitation": HalfNormal(5),
        "decay": LogNormal(0, 0.5),
    }
