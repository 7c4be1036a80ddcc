"""How a hidden state moves in continuous time.

Times are irregular, so a state is a stochastic differential equation, which says how it moves over
a gap of any length. Over a gap h, two of them have exact normal transitions:

    Brownian            x + drift h + volatility sqrt(h) z
    OrnsteinUhlenbeck   mean + (x - mean) r + volatility sqrt((1 - r^2) / (2 reversion)) z

where z is standard normal and r = exp(-reversion h). Any other state is an ``SDE``, which takes
short Euler-Maruyama steps.

A state is only a law of motion. Its parameters get their values, or their priors, from the part
of the model that holds it. Where that part has several coordinates, as a seasonal one does, they
move independently; each has its own location (``drift``, ``mean``, ``initial_mean``), and they
share the rest.
"""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, whole_number
from pystan_mm.core.priors import Flat, Prior
from pystan_mm.numerics.arguments import positive_number

INITIAL = ("initial_mean", "initial_sd")
# No state has 101 coordinates, so a result with its axes swapped cannot pass for a right one.
_PROBES = np.geomspace(0.01, 1e6, 101)
Coefficient = Callable[[Floats, dict[str, float]], Any]


def plain_name(value: Any, what: str) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z](?:_?[A-Za-z0-9])*", value):
        raise InputError(
            f"{what} must be a word of ASCII letters, digits and single underscores, such as "
            f"'daily'; not {value!r}."
        )
    return value


@dataclass(frozen=True)
class Brownian:
    """Brownian motion with drift, dx = drift dt + volatility dW. Its transitions are exact.

    At the first time, x is normal with ``initial_mean`` and ``initial_sd``.
    """


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """A state drawn back to its mean: dx = reversion (mean - x) dt + volatility dW.

    Its transitions are exact. At the first time x has the stationary law, unless ``initial_mean``
    or ``initial_sd`` is given: among the parameters, as a fixed value or with a prior.
    """


@dataclass(frozen=True, eq=False)
class SDE:
    """Any diffusion, dx = drift(x, params) dt + diffusion(x, params) dW, by Euler-Maruyama.

    At the first time, x is normal with ``initial_mean`` and ``initial_sd``. A model that holds an
    SDE is fitted by PMMH.

    Parameters
    ----------
    drift, diffusion : function of (x, params)
        ``x`` has the shape (coordinates, particles), and ``params`` is a dict of numbers. The
        result broadcasts to the shape of ``x``. For correlated noise, ``diffusion`` may return
        matrices instead, of shape (coordinates, noises, particles or 1).
    step : float
        The longest step of the scheme, in the data's unit. Each gap is divided evenly.
    priors : dict, optional
        The names in ``params``, each with its prior, which also sets its range.
    size : int
        The number of coordinates of a level, of which only the first is observed. A seasonal part
        has two for each harmonic, whatever this is.

    Examples
    --------
    >>> from pystan_mm.core import priors
    >>> well = SDE(
    ...     drift=lambda x, p: p["depth"] * (x - x**3),
    ...     diffusion=lambda x, p: 0.5,
    ...     step=0.05,
    ...     priors={"depth": priors.LogNormal(0, 1)},
    ... )
    """

    drift: Coefficient
    diffusion: Coefficient
    step: float
    priors: Mapping[str, Prior] = field(default_factory=dict)
    size: int = 1

    def __post_init__(self) -> None:
        for name in ("drift", "diffusion"):
            if not callable(getattr(self, name)):
                raise InputError(
                    f"{name} must be a function of (x, params), such as lambda x, p: -p['rate'] "
                    f"* x; not {getattr(self, name)!r}."
                )
        if not isinstance(self.priors, Mapping):
            raise InputError(f"priors must be a dict from name to prior, not {self.priors!r}.")
        for name, prior in self.priors.items():
            if plain_name(name, "The name of an SDE's parameter") in (*INITIAL, "scale", "shape"):
                raise InputError(f"The model itself uses the name {name!r}. Choose another.")
            if not isinstance(prior, Prior) or isinstance(prior, Flat):
                raise InputError(
                    f"{name} needs a proper prior, such as mm.priors.LogNormal(0, 1), to give its "
                    f"range and size; not {prior!r}."
                )
        object.__setattr__(self, "step", positive_number(self.step, "step"))
        object.__setattr__(self, "priors", dict(self.priors))
        object.__setattr__(self, "size", whole_number(self.size, "size", 1, 100))

    def __repr__(self) -> str:
        return f"SDE(step={self.step:g})"

    def _coefficients(self, x: Floats, params: dict[str, float]) -> tuple[Floats, Floats]:
        try:
            with np.errstate(all="ignore"):
                # Copies, since a function that works in place would move the particles.
                found = [function(x.copy(), params) for function in (self.drift, self.diffusion)]
            if any(each is None for each in found):
                raise ValueError("one returned None")
            drift, diffusion = (np.asarray(each, dtype=float) for each in found)
            noise = diffusion[:, 0] if diffusion.ndim == 3 else diffusion
            if np.broadcast_shapes(drift.shape, noise.shape, x.shape) != x.shape:
                raise ValueError(f"they gave the shapes {drift.shape} and {diffusion.shape}")
        except InputError:
            raise
        except (TypeError, ValueError, KeyError, IndexError, AttributeError) as error:
            raise InputError(
                f"The SDE's drift or diffusion failed ({type(error).__name__}: {error}). Each "
                f"takes x, here of shape {x.shape}, and a dict of {list(params)}, and returns "
                "numbers that broadcast to the shape of x. Name each parameter in its priors."
            ) from error
        return drift, diffusion

    def _advance(
        self, x: Floats, params: dict[str, float], gap: float, rng: np.random.Generator
    ) -> None:
        """One step of the scheme, in place. A path that blows up just loses its weight."""
        drift, diffusion = self._coefficients(x, params)
        with np.errstate(all="ignore"):
            if diffusion.ndim == 3:
                noise = (diffusion * rng.standard_normal((diffusion.shape[1], x.shape[1]))).sum(1)
            else:
                noise = diffusion * rng.standard_normal(x.shape)
            x += drift * gap + noise * np.sqrt(gap)

    def _fingerprint(self, size: int) -> str:
        """A hash of the functions' values at many points, since a file cannot hold functions."""
        if isinstance(self.drift, Unsaved):
            return self.drift.fingerprint
        x = np.sin(np.arange(1.0, len(_PROBES) * size + 1)).reshape(size, -1) * _PROBES
        levels = np.linspace(0.55, 0.7, len(self.priors))
        pairs = zip(self.priors.items(), levels, strict=True)
        params = {name: float(prior._law().ppf(level)) for (name, prior), level in pairs}
        found = (
            np.broadcast_to(part, (size, *part.shape[1:-1], len(_PROBES))) + 0.0
            for part in self._coefficients(x, params)
        )
        text = " ".join(f"{number:.6g}" for part in found for number in part.ravel())
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Unsaved:
    """Stands for the functions of an SDE that was read from a file."""

    fingerprint: str

    def __call__(self, x: Floats, params: dict[str, float]) -> Any:
        raise InputError(
            "This needs the SDE's drift and diffusion, and a file holds no code. Build the model "
            "again in Python; then model.fit(data, file=path) with the same settings reopens a "
            "fit, and pomp.Filter.load(path, model) a filter."
        )


State = Brownian | OrnsteinUhlenbeck | SDE
