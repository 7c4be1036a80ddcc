"""The terms that are random curves: a penalised spline, and latent Gaussian processes.

A curve has a weight at each of some equally spaced knots. The weights are jointly normal, and a
few further parameters, which are estimated too, say how rough they are. In the ``basis`` of a
curve, the weights are independent, or nearly so for the Ornstein-Uhlenbeck process.

weights = basis z,    z[k] ~ Normal(0, 1 / sqrt(precision[k]))

The precision grows with the penalty on column k, which is larger the more that column wiggles, and
falls as the roughness rises. So the data choose how smooth the curve is. ``Spline`` suits a smooth
shape. ``Brownian`` and ``OrnsteinUhlenbeck`` are Markov, so a forecast can continue them.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, whole_number
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.parametric import MAX_WEIGHTS
from pystan_mm.terms.shapes import Splines
from pystan_mm.terms.term import Part, plain_time

# The model's rate is the constant, so a curve that has no level of its own has a mean this near 0.
_MEAN_SD = 0.01
_RISE_SD = 2.0


class Roughness(NamedTuple):
    """A parameter of a curve's law, and its default prior.

    That is log-normal, with the median ``multiple`` times the curve's span to the ``power``.
    """

    multiple: float
    power: float
    sigma: float


class Spectrum(NamedTuple):
    """An orthonormal basis, and along each column the penalty and a precision that is fixed."""

    basis: Floats
    penalty: Floats
    pinned: Floats


class Curve(Part):
    """The base of the random curves."""

    _degree = 1
    _roughness: ClassVar[dict[str, Roughness]]

    def __init__(
        self,
        knots: int = 50,
        *,
        start: Any = None,
        end: Any = None,
        by_state: bool | None = None,
        by_type: bool = False,
        name: str | None = None,
    ) -> None:
        knots = whole_number(knots, "knots", 3, MAX_WEIGHTS)
        span = {"start": plain_time(start, "start"), "end": plain_time(end, "end")}
        self._define_part(by_state, name, by_type, knots=knots, **span)

    @property
    def _size(self) -> int:
        return int(self._arguments["knots"]) + self._degree - 1

    def _shape(self, axis: Axis) -> Splines:
        start, end = (
            float(axis.times(self._arguments[key], f"the {self._kind}'s {key}")[0])
            if key in self._arguments
            else default
            for key, default in (("start", 0.0), ("end", axis.end))
        )
        if not start < end < np.inf:
            raise InputError(
                f"{self!r} needs a span of time for its knots. Give it an end that is later than "
                "its start, or give the window one."
            )
        knots = self._arguments["knots"]
        return Splines(start, (end - start) / (knots - 1), knots, self._degree)

    @cached_property
    def _spectrum(self) -> Spectrum:
        """That of the squared differences between neighbours: the cosines."""
        size = self._size
        angles = np.pi * np.arange(size) / size
        basis = np.cos(np.outer(np.arange(size) + 0.5, angles))
        pinned = np.eye(size)[0] / (_MEAN_SD**2 * size)
        return Spectrum(basis / np.linalg.norm(basis, axis=0), 4 * np.sin(angles / 2) ** 2, pinned)

    @abstractmethod
    def _precision(self, spacing: float, *roughness: float) -> Floats:
        """The precision of the weights along each column of the basis."""

    def _draw(self, spacing: float, rng: np.random.Generator, *roughness: float) -> Floats:
        noise = rng.standard_normal(self._size) / np.sqrt(self._precision(spacing, *roughness))
        return np.asarray(self._spectrum.basis @ noise)


class Spline(Curve):
    """A cubic spline whose second differences are penalised (Eilers and Marx 1996).

    ``spline`` holds the weights of its ``knots + 2`` B-splines, and ``spline_sd`` is how far the
    curve typically strays from a straight line. Beyond its span it keeps its value at that end.

    Parameters
    ----------
    knots : int
        The number of equally spaced knots, the ends included. The penalty stops many from
        overfitting, so they only need to be closer than the narrowest feature.
    start, end : number or date, optional
        Its span; by default from the start of the earliest window to the end of the latest.
    by_state, by_type, name
        As for ``Trend``. Curves by state share their roughness.
    """

    _kind = "spline"
    _degree = 3
    _default_prior = "normal, with penalised second differences and mean 0"
    _roughness: ClassVar = {"sd": Roughness(1, 0, 1.5)}

    def __init__(
        self,
        knots: int = 20,
        *,
        start: Any = None,
        end: Any = None,
        by_state: bool | None = None,
        by_type: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(knots, start=start, end=end, by_state=by_state, by_type=by_type, name=name)

    @cached_property
    def _spectrum(self) -> Spectrum:
        size = self._size
        _, singular, bends = np.linalg.svd(np.diff(np.eye(size), 2, axis=0), full_matrices=False)
        # The sign of a singular vector is arbitrary, and would differ between machines.
        bends = (bends * np.sign(bends[:, :1]))[::-1]
        lines = np.column_stack([np.ones(size), np.linspace(-0.5, 0.5, size)])
        lengths = np.linalg.norm(lines, axis=0)
        penalty = singular[::-1] ** 2 * (singular**-2).sum() / size
        pinned = np.pad((lengths * [_MEAN_SD, _RISE_SD]) ** -2, (0, size - 2))
        return Spectrum(np.hstack([lines / lengths, bends.T]), np.r_[0, 0, penalty], pinned)

    def _precision(self, spacing: float, *roughness: float) -> Floats:
        return self._spectrum.penalty / roughness[0] ** 2 + self._spectrum.pinned


class Latent(Curve):
    """The base of the Gaussian Markov processes, which can be continued past their last knot."""

    _kind = "latent"

    @abstractmethod
    def _step(self, spacing: float, *roughness: float) -> tuple[float, float]:
        """From one knot to the next: the share of the value that is kept, and the noise's size."""

    def _continued(
        self, last: Floats, count: int, spacing: float, rng: np.random.Generator, *roughness: float
    ) -> Floats:
        """The next ``count`` values after each of ``last``: (rows, count)."""
        from scipy.signal import lfilter

        kept, noise = self._step(spacing, *roughness)
        shocks = noise * rng.standard_normal((len(last), count))
        return np.asarray(lfilter([1], [1, -kept], shocks, zi=kept * last[:, None])[0])


class Brownian(Latent):
    """Latent Brownian motion, which makes a log-Gaussian Cox process that wanders freely.

    ``latent`` holds its values at the knots, which have its exact law but for a mean of 0, and are
    joined by lines. Its variance grows by ``latent_volatility ** 2`` in each unit of time.

    Parameters
    ----------
    knots, start, end, by_state, by_type, name
        As for ``Spline``. Nothing faster than the knots' spacing is seen.
    """

    _default_prior = "Brownian motion with mean 0"
    _roughness: ClassVar = {"volatility": Roughness(1, -0.5, 1.5)}

    def _precision(self, spacing: float, *roughness: float) -> Floats:
        return self._spectrum.penalty / (spacing * roughness[0] ** 2) + self._spectrum.pinned

    def _step(self, spacing: float, *roughness: float) -> tuple[float, float]:
        return 1.0, roughness[0] * np.sqrt(spacing)


class OrnsteinUhlenbeck(Latent):
    """A latent stationary process, which makes a log-Gaussian Cox process that returns to its rate.

    ``latent`` holds its values at the knots, which have its exact law and are joined by lines. They
    have mean 0, standard deviation ``latent_sd`` and correlation ``exp(-latent_reversion * lag)``.

    Parameters
    ----------
    knots, start, end, by_state, by_type, name
        As for ``Spline``. Nothing faster than the knots' spacing is seen.
    """

    _default_prior = "a stationary Ornstein-Uhlenbeck process"
    _roughness: ClassVar = {"sd": Roughness(0.5, 0, 1), "reversion": Roughness(10, -1, 1.25)}

    def _precision(self, spacing: float, *roughness: float) -> Floats:
        """This leaves out what the two ends add to the exact precision."""
        kept, noise = self._step(spacing, *roughness)
        return ((1 - kept) ** 2 + kept * self._spectrum.penalty) / noise**2

    def _step(self, spacing: float, *roughness: float) -> tuple[float, float]:
        sd, reversion = roughness
        return np.exp(-reversion * spacing), sd * np.sqrt(-np.expm1(-2 * reversion * spacing))

    def _draw(self, spacing: float, rng: np.random.Generator, *roughness: float) -> Floats:
        before = roughness[0] * rng.standard_normal(1)
        return np.asarray(self._continued(before, self._size, spacing, rng, *roughness)[0])
