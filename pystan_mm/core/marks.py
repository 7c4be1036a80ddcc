"""Distributions of the marks that events carry, given the hidden state.

A family is one class here: its parameters, its density in Python and in Stan, its two tails, a
sampler, and a rough estimate, which starts the search for modes and centres the default priors.
Users reach the families through ``pystan_mm.marks``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core.arrays import Array
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import special, stats

__all__ = [
    "Bernoulli",
    "Beta",
    "Categorical",
    "Exponential",
    "Family",
    "Gamma",
    "GutenbergRichter",
    "LogNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "StudentT",
    "VonMises",
]

_SLACK = 1e-5
Random = np.random.Generator
Tails = tuple[Array, Array]

DOMAINS: dict[str, Callable[[Array], Array]] = {
    "finite numbers": np.isfinite,
    "positive numbers": lambda y: (y > 0) & np.isfinite(y),
    "numbers from 0 up": lambda y: (y >= 0) & np.isfinite(y),
    "numbers strictly between 0 and 1": lambda y: (y > 0) & (y < 1),
    "angles in radians, from -2 pi to 2 pi": lambda y: np.abs(y) <= 2 * np.pi + 0.01,
    "counts (0, 1, 2, ...)": lambda y: (y >= 0) & (y == np.round(y)) & np.isfinite(y),
    "0 or 1": lambda y: (y == 0) | (y == 1),
}


@dataclass(frozen=True, repr=False)
class Family(ABC):
    """The base of all mark families."""

    _supports: ClassVar[dict[str, str]]
    _domain: ClassVar[str] = "finite numbers"
    _discrete: ClassVar[bool] = False
    # The log density of a vector y, in Stan. Under terms the first parameter is a vector too, and
    # the operators in braces become elementwise.
    _stan: ClassVar[str]
    # The parameters that are not estimated. Unless it has them as fields, ``_estimate`` sets them.
    _constants: ClassVar[tuple[str, ...]] = ()

    @property
    def _terms(self) -> Any:
        """The terms in time on its first parameter, which is its location or mean; or None."""
        return getattr(self, next(iter(self._supports)), None)

    def __repr__(self) -> str:
        given = f"{next(iter(self._supports))}={self._terms!r}" * (self._terms is not None)
        return f"{type(self).__name__}({given})"

    @abstractmethod
    def _log_density(self, y: Array, *values: Any, **_: Any) -> Array:
        """For a column of marks and a row of values for each of ``_supports``: (marks, states)."""

    @abstractmethod
    def _log_tails(self, y: Array, *values: Any, **_: Any) -> Tails:
        """log P(mark < y) and log P(mark > y), each in the shape of ``_log_density``."""

    @abstractmethod
    def _sample(self, rng: Random, *values: Any, **_: Any) -> Array:
        """One mark for each entry of the values."""

    @abstractmethod
    def _estimate(self, y: Array) -> tuple[Any, ...]:
        """Rough values of the parameters, inside their supports, for one or more marks."""

    def _log_atom(self, y: Array, *values: Any) -> Array | None:
        """log P(mark = y), or None if no single value has any probability."""
        return self._log_density(y, *values) if self._discrete else None

    def _check(self, y: Array, name: str, *constants: Any, **_: Any) -> None:  # noqa: B027
        """Refuse marks that its ``_constants`` rule out."""

    def _doubt(self, y: Array, name: str) -> str | None:
        """Any reason to doubt the constants that it would find from these marks."""
        return None

    def _encode(self, column: Array, name: str) -> Array:
        """The marks as floats, with NaN where missing."""
        family = type(self).__name__
        if column.dtype == object:
            raise InputError(
                f"The mark {name!r} is text, and {family} marks are {self._domain}. "
                "Use Categorical marks."
            )
        wrong = np.flatnonzero(~DOMAINS[self._domain](column) & ~np.isnan(column))
        if len(wrong):
            raise InputError(
                f"{family} marks are {self._domain}, but {name!r} is {column[wrong[0]]:g} at event "
                f"{wrong[0]}, counting from 0 in time order ({len(wrong)} such in all). Choose "
                "another family, transform the marks, or set those to NaN as missing."
            )
        return column


@dataclass(frozen=True, repr=False)
class _WithLoc(Family):
    loc: Any = field(default=None, kw_only=True)


@dataclass(frozen=True, repr=False)
class _WithMean(Family):
    mean: Any = field(default=None, kw_only=True)


def _tails(name: str, y: Array, *shapes: Array, **placement: Array) -> Tails:
    """``_log_tails`` of the SciPy distribution with this name."""
    law = getattr(stats, name)
    below = y - 1 if isinstance(law, stats.rv_discrete) else y
    return law.logcdf(below, *shapes, **placement), law.logsf(y, *shapes, **placement)


def _spread(y: Array) -> float:
    return float((np.ptp(y) and y.std()) or np.abs(y).max() or 1.0)


def _positive_mean(y: Array) -> float:
    return float(y.mean() or 0.5 / len(y))


class Normal(_WithLoc):
    """Normal marks with mean ``loc`` and standard deviation ``scale``."""

    _supports: ClassVar = {"loc": "real", "scale": "positive"}
    _stan = "-0.5 * square((y - loc) / scale) - log(scale * sqrt(2 * pi()))"

    def _log_density(self, y: Array, loc: Array, scale: Array) -> Array:
        return np.asarray(-0.5 * ((y - loc) / scale) ** 2 - np.log(scale * np.sqrt(2 * np.pi)))

    def _log_tails(self, y: Array, loc: Array, scale: Array) -> Tails:
        return _tails("norm", y, loc, scale)

    def _sample(self, rng: Random, loc: Array, scale: Array) -> Array:
        return rng.normal(loc, scale)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return y.mean(), _spread(y)


class LogNormal(_WithLoc):
    """Positive marks whose logarithm has mean ``loc`` and standard deviation ``scale``."""

    _supports: ClassVar = {"loc": "real", "scale": "positive"}
    _domain = "positive numbers"
    _stan = "-0.5 * square((log(y) - loc) / scale) - log(y) - log(scale * sqrt(2 * pi()))"

    def _log_density(self, y: Array, loc: Array, scale: Array) -> Array:
        return np.asarray(Normal()._log_density(np.log(y), loc, scale) - np.log(y))

    def _log_tails(self, y: Array, loc: Array, scale: Array) -> Tails:
        return _tails("norm", np.log(y), loc, scale)

    def _sample(self, rng: Random, loc: Array, scale: Array) -> Array:
        return rng.lognormal(loc, scale)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return Normal()._estimate(np.log(y))


class StudentT(_WithLoc):
    """Heavy-tailed marks with location ``loc``, ``scale`` and ``df`` degrees of freedom."""

    _supports: ClassVar = {"loc": "real", "scale": "positive", "df": "positive"}
    _stan = """lgamma((df + 1) / 2) - lgamma(df / 2) - log(scale * sqrt(df * pi()))
               - (df + 1) / 2 * log1p(square((y - loc) / scale) / df)"""

    def _log_density(self, y: Array, loc: Array, scale: Array, df: Array) -> Array:
        ways = special.gammaln((df + 1) / 2) - special.gammaln(df / 2)
        norm = ways - np.log(scale * np.sqrt(df * np.pi))
        return np.asarray(norm - (df + 1) / 2 * np.log1p(((y - loc) / scale) ** 2 / df))

    def _log_tails(self, y: Array, loc: Array, scale: Array, df: Array) -> Tails:
        return _tails("t", y, df, loc, scale)

    def _sample(self, rng: Random, loc: Array, scale: Array, df: Array) -> Array:
        return np.asarray(loc + scale * rng.standard_t(df))

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        low, high = np.quantile(y, [0.05, 0.95])
        return np.median(y), (high - low) / 3.7 or _spread(y), 8.0


class Gamma(_WithMean):
    """Positive marks with a ``mean`` and a ``shape``; the variance is mean^2 / shape."""

    _supports: ClassVar = {"mean": "positive", "shape": "positive"}
    _domain = "positive numbers"
    _stan = """(shape - 1) * log(y) - (shape {/} mean_) {*} y
               + (shape * log(shape {/} mean_) - lgamma(shape))"""

    def _log_density(self, y: Array, mean: Array, shape: Array) -> Array:
        rate, norm = shape / mean, special.gammaln(shape)
        return np.asarray((shape - 1) * np.log(y) - rate * y + shape * np.log(rate) - norm)

    def _log_tails(self, y: Array, mean: Array, shape: Array) -> Tails:
        return _tails("gamma", y, shape, scale=mean / shape)

    def _sample(self, rng: Random, mean: Array, shape: Array) -> Array:
        # A draw that rounded to 0 is rounded inwards instead.
        return np.maximum(rng.gamma(shape, mean / shape), np.finfo(float).tiny)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return y.mean(), (y.mean() / _spread(y)) ** 2


class Exponential(_WithMean):
    """Marks from 0 up with a ``mean``."""

    _supports: ClassVar = {"mean": "positive"}
    _domain = "numbers from 0 up"
    _stan = "-y {/} mean_ - log(mean_)"

    def _log_density(self, y: Array, mean: Array) -> Array:
        return np.asarray(-y / mean - np.log(mean))

    def _log_tails(self, y: Array, mean: Array) -> Tails:
        return _tails("expon", y, scale=mean)

    def _sample(self, rng: Random, mean: Array) -> Array:
        return rng.exponential(mean)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return (_positive_mean(y),)


class Beta(_WithMean):
    """Shares with a ``mean`` and a ``concentration``, the sum of the two usual shapes."""

    _supports: ClassVar = {"mean": "unit", "concentration": "positive"}
    _domain = "numbers strictly between 0 and 1"
    _stan = """(mean_ * concentration - 1) {*} log(y)
               + ((1 - mean_) * concentration - 1) {*} log1m(y)
               - lbeta(mean_ * concentration, (1 - mean_) * concentration)"""

    def _log_density(self, y: Array, mean: Array, concentration: Array) -> Array:
        alpha, beta = mean * concentration, (1 - mean) * concentration
        norm = special.gammaln(concentration) - special.gammaln(alpha) - special.gammaln(beta)
        return np.asarray(norm + (alpha - 1) * np.log(y) + (beta - 1) * np.log1p(-y))

    def _log_tails(self, y: Array, mean: Array, concentration: Array) -> Tails:
        return _tails("beta", y, mean * concentration, (1 - mean) * concentration)

    def _sample(self, rng: Random, mean: Array, concentration: Array) -> Array:
        shares = rng.beta(mean * concentration, (1 - mean) * concentration)
        # A draw that rounded to 0 or 1 is rounded inwards instead.
        return np.clip(shares, np.finfo(float).tiny, np.nextafter(1, 0))

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return y.mean(), max(y.mean() * (1 - y.mean()) / _spread(y) ** 2 - 1, 0.5)


class VonMises(_WithLoc):
    """Angles in radians with mean direction ``loc`` and a ``concentration``."""

    _supports: ClassVar = {"loc": "angle", "concentration": "positive"}
    _domain = "angles in radians, from -2 pi to 2 pi"
    _stan = """concentration * cos(y - loc)
               - (log(2 * pi()) + log_modified_bessel_first_kind(0, concentration))"""

    def _log_density(self, y: Array, loc: Array, concentration: Array) -> Array:
        norm = np.log(2 * np.pi * special.i0e(concentration))
        return np.asarray(concentration * (np.cos(y - loc) - 1) - norm)

    def _log_tails(self, y: Array, loc: Array, concentration: Array) -> Tails:
        """The circle is cut at pi, for every state alike."""
        # SciPy's distribution function gains 1 with each turn.
        law = stats.vonmises(concentration, loc)
        below = np.clip(law.cdf((y + np.pi) % (2 * np.pi) - np.pi) - law.cdf(-np.pi), 0, 1)
        return np.log(below), np.log1p(-below)

    def _sample(self, rng: Random, loc: Array, concentration: Array) -> Array:
        return rng.vonmises(loc, concentration)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        resultant = np.exp(1j * y).mean()
        return np.angle(resultant), 1 / (1.001 - abs(resultant))


class Poisson(_WithMean):
    """Counts with a ``mean``."""

    _supports: ClassVar = {"mean": "positive"}
    _domain = "counts (0, 1, 2, ...)"
    _discrete = True
    _stan = "y {*} log(mean_) - mean_ - lgamma(y + 1)"

    def _log_density(self, y: Array, mean: Array) -> Array:
        return np.asarray(y * np.log(mean) - mean - special.gammaln(y + 1))

    def _log_tails(self, y: Array, mean: Array) -> Tails:
        return _tails("poisson", y, mean)

    def _sample(self, rng: Random, mean: Array) -> Array:
        return rng.poisson(mean)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return (_positive_mean(y),)


class NegativeBinomial(_WithMean):
    """Counts with a ``mean`` and a ``shape``; the variance is mean + mean^2 / shape."""

    _supports: ClassVar = {"mean": "positive", "shape": "positive"}
    _domain = "counts (0, 1, 2, ...)"
    _discrete = True
    _stan = """lgamma(y + shape) - lgamma(y + 1) - y {*} log1p(shape {/} mean_)
               - (lgamma(shape) + shape * log1p(mean_ / shape))"""

    def _log_density(self, y: Array, mean: Array, shape: Array) -> Array:
        ways = special.gammaln(y + shape) - special.gammaln(y + 1) - special.gammaln(shape)
        return np.asarray(ways - y * np.log1p(shape / mean) - shape * np.log1p(mean / shape))

    def _log_tails(self, y: Array, mean: Array, shape: Array) -> Tails:
        return _tails("nbinom", y, shape, shape / (shape + mean))

    def _sample(self, rng: Random, mean: Array, shape: Array) -> Array:
        return rng.negative_binomial(shape, shape / (shape + mean))

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        mean = _positive_mean(y)
        return mean, mean**2 / max(y.var() - mean, mean**2 / 20)


@dataclass(frozen=True, repr=False)
class Bernoulli(Family):
    """Marks that are 1 with probability ``prob``, and 0 otherwise."""

    prob: Any = field(default=None, kw_only=True)
    _supports: ClassVar = {"prob": "unit"}
    _domain = "0 or 1"
    _discrete = True
    _stan = "log(y {*} prob + (1 - y) {*} (1 - prob))"

    def _log_density(self, y: Array, prob: Array) -> Array:
        return np.log(np.where(y == 1, prob, 1 - prob))

    def _log_tails(self, y: Array, prob: Array) -> Tails:
        return _tails("bernoulli", y, prob)

    def _sample(self, rng: Random, prob: Array) -> Array:
        return rng.binomial(1, prob)

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        return ((y.sum() + 0.5) / (len(y) + 1),)


@dataclass(frozen=True)
class Categorical(Family):
    """Labels, text or numbers, with probabilities ``probs`` of shape (states, categories).

    Parameters
    ----------
    categories : sequence, optional
        The labels, in the order of ``probs``. By default, the marks' distinct values, sorted.
    """

    categories: Sequence[Any] | None = None
    _supports: ClassVar = {"probs": "simplex"}
    _discrete = True
    _stan = "log(probs[y])"

    def __post_init__(self) -> None:
        if self.categories is not None:
            listed = np.array(self.categories, dtype=object)
            labels = tuple(np.asarray(label).item() for label in listed.flat if np.isscalar(label))
            texts = [isinstance(label, str) for label in labels]
            if listed.ndim != 1 or any(texts) != all(texts):
                raise InputError(
                    "categories must be a list, in order, of labels that are all text or all "
                    f"numbers; not {self.categories!r}."
                )
            if len(set(labels)) < max(len(labels), 2):
                raise InputError(
                    f"Categorical marks need two or more distinct categories, not {list(labels)}."
                )
            object.__setattr__(self, "categories", labels)

    def _encode(self, column: Array, name: str) -> Array:
        codes: dict[Any, float] = {label: code for code, label in enumerate(self.categories or ())}
        encoded = np.full(len(column), np.nan)
        for event, label in enumerate(column.tolist()):
            if label is not None and label == label:
                if label not in codes:
                    raise InputError(
                        f"The mark {name!r} is {label!r} at event {event}, which is not among the "
                        f"categories {list(codes)}. Add it to them, or set it to missing."
                    )
                encoded[event] = codes[label]
        return encoded

    def _log_density(self, y: Array, probs: Array) -> Array:
        return np.asarray(np.log(probs).T[y[:, 0].astype(int)])

    def _log_tails(self, y: Array, probs: Array) -> Tails:
        codes = np.arange(probs.shape[1])
        return np.log((codes < y) @ probs.T), np.log((codes > y) @ probs.T)

    def _sample(self, rng: Random, probs: Array) -> Array:
        below = probs.cumsum(axis=1)[:, :-1] <= rng.random((len(probs), 1))
        return np.asarray(np.asarray(self.categories)[below.sum(axis=1)])

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        counts = np.bincount(y.astype(int), minlength=len(self.categories or ())) + 0.5
        return (counts / counts.sum(),)


@dataclass(frozen=True, repr=False)
class GutenbergRichter(Family):
    """Magnitudes, of which each one more is ``10 ** b`` times rarer.

    The law allows for rounding: a magnitude stands for the whole interval that rounds to it, and
    its density is the mean over that interval.

    Parameters
    ----------
    least : float, optional
        The lowest magnitude in the catalogue. By default it is the lowest observed.
    rounding : float, optional
        What the magnitudes are rounded to, or 0 for none. By default it is found from them.
    largest : float, optional
        The highest magnitude possible. By default there is no limit.
    """

    least: float | None = None
    rounding: float | None = None
    largest: float | None = None
    _supports: ClassVar = {
        "b": "positive",
        "least": "real",
        "rounding": "positive",
        "largest": "real",
    }
    _constants = ("least", "rounding", "largest")
    _stan = """-log(10) * b * (y - least)
               + (log(-expm1(-log(10) * b * (rounding + 1e-12)) / (rounding + 1e-12))
                  - log(-expm1(-log(10) * b * (largest + rounding - least))))"""
    # With no limit, ``largest`` lies so far above ``least`` that nothing is cut off.
    _UNLIMITED = 1000.0
    _STEPS = (1, 0.5, 0.25, 0.2, 0.1, 0.05, 0.01, 0.001)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (value is None or (isinstance(value, Real) and np.isfinite(float(value)))):
                raise InputError(f"{name} must be a finite number or None, not {value!r}.")
            object.__setattr__(self, name, None if value is None else float(value))
        if (self.rounding or 0) < 0:
            raise InputError(
                f"rounding cannot be negative. Give 0 for no rounding; not {self.rounding}."
            )
        if self.least is not None and self.largest is not None and self.largest <= self.least:
            raise InputError(f"largest ({self.largest:g}) must be above least ({self.least:g}).")

    def __repr__(self) -> str:
        given = (f"{name}={value:g}" for name, value in vars(self).items() if value is not None)
        return f"GutenbergRichter({', '.join(given)})"

    def _log_density(
        self, y: Array, b: Array, least: Array, rounding: Array, largest: Array
    ) -> Array:
        slope, width = np.log(10) * b, rounding + 1e-12
        norm = np.expm1(-slope * width) / width / np.expm1(-slope * (largest + rounding - least))
        inside = (y > least - rounding / 2 - 1e-9) & (y < largest + rounding / 2 + 1e-9)
        return np.asarray(np.where(inside, np.log(norm) - slope * (y - least), -np.inf))

    def _log_atom(self, y: Array, *values: Any) -> Array | None:
        rounding = values[2]
        return self._log_density(y, *values) + np.log(rounding) if rounding.all() else None

    def _log_tails(
        self, y: Array, b: Array, least: Array, rounding: Array, largest: Array
    ) -> Tails:
        slope = np.log(10) * b
        total = np.expm1(-slope * (largest + rounding - least))
        below = np.expm1(-slope * np.maximum(y - least, 0)) / total
        above = np.expm1(-slope * np.maximum(largest - y, 0)) / total
        # Unrounded, the lowest magnitude would have a residual of minus infinity.
        below = np.maximum(below, (rounding == 0) * 0.5 / max(len(y), 1) * (y <= least))
        return np.log(below), np.log(above) - slope * (y + rounding - least)

    def _sample(
        self, rng: Random, b: Array, least: Array, rounding: Array, largest: Array
    ) -> Array:
        slope = np.log(10) * b
        share = rng.random(len(b)) * np.expm1(-slope * (largest + rounding - least))
        excess = -np.log1p(share) / slope
        steps = np.floor(excess / np.where(rounding > 0, rounding, 1))
        rounded = np.round(least + rounding * steps, 10)
        return np.asarray(np.where(rounding > 0, rounded, least + excess))

    def _estimate(self, y: Array) -> tuple[Any, ...]:
        rounding = self._coarsest(y, 1.0) if self.rounding is None else self.rounding
        # Rounded magnitudes may have been stored in single precision.
        least = (round(y.min(), 5) if rounding else y.min()) if self.least is None else self.least
        mean = max(y.mean() - least, 0.01) + rounding / 2
        largest = least + self._UNLIMITED if self.largest is None else self.largest
        return 1 / (np.log(10) * mean), least, rounding, largest

    def _coarsest(self, y: Array, share: float) -> float:
        """The largest usual rounding that at least this share of the magnitudes have; or 0."""
        middle = np.sort(y)[len(y) // 2]
        fits = (step for step in self._STEPS if np.mean(_on_grid(y - middle, step)) >= share)
        return next(fits, 0.0) if np.ptp(y) else 0.0

    def _check(self, y: Array, name: str, least: float, rounding: float, largest: float) -> None:
        if self.largest is None and (y > largest).any():
            raise InputError(
                f"The mark {name!r} runs from {least:g} to {np.nanmax(y):g}, as magnitudes do not. "
                "If one of those stands for a missing value, leave those events out."
            )
        if largest <= least or not (self.largest is None or _on_grid(largest - least, rounding)):
            raise InputError(
                f"largest ({largest:g}) must be above least ({least:g}), by a multiple of any "
                f"rounding ({rounding:g}). Give a magnitude that the catalogue could hold."
            )
        for event in np.flatnonzero((y < least - _SLACK) | (y > largest + _SLACK)):
            side, bound = ("least", least) if y[event] < least else ("largest", largest)
            raise InputError(
                f"The mark {name!r} is {y[event]:g} at event {event}, counting from 0 in time "
                f"order, and the {side} magnitude of its law is {bound:g}. Leave such events out "
                f"(with where, when reading a file), or fit with another {side}."
            )
        for event in np.flatnonzero(~_on_grid(y - least, rounding) & ~np.isnan(y)):
            raise InputError(
                f"The mark {name!r} is {y[event]:g} at event {event}, counting from 0 in time "
                f"order, and its law has the values from {least:g} on in steps of {rounding:g}. "
                "Give least as the catalogue writes it, without taking off half a step; or "
                "correct rounding, or round the magnitudes."
            )

    def _doubt(self, y: Array, name: str) -> str | None:
        found, usual = self._coarsest(y, 1.0), self._coarsest(y, 0.9)
        if self.rounding is not None or len(y) < 30 or usual <= found:
            return None
        return (
            f"Nearly all the values of {name!r} are rounded to {usual:g}, but a few are not, so "
            f"the rounding is taken to be {found:g}. That biases b. Round them all to {usual:g}."
        )


def _on_grid(values: Any, step: float) -> Any:
    """Whether they are whole multiples of the step. All are of 0."""
    return np.abs((values + step / 2) % step - step / 2) < _SLACK if step else np.isfinite(values)


FAMILIES: dict[str, type[Family]] = {n: globals()[n] for n in __all__ if n != "Family"}
