"""The models that others are composed from: a level under each kind of observation, and a cycle."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import InputError, whole_number
from pystan_mm.data import Scale, duration
from pystan_mm.numerics.arguments import positive_number
from pystan_mm.pomp.model import Model
from pystan_mm.pomp.structure.composition import Composition, SignalPart
from pystan_mm.pomp.structure.states import SDE, Brownian, OrnsteinUhlenbeck, State, plain_name

ByName = Mapping[str, Any] | None
_BROWNIAN, _REVERTING = Brownian(), OrnsteinUhlenbeck()
_TAKEN = ("initial", "time", "mean", "lower", "upper", "value")


def _part(
    name: Any, state: Any, period: float | str | None = None, harmonics: int = 0
) -> SignalPart:
    if not isinstance(state, State):
        raise InputError(
            "state must be pomp.Brownian(), pomp.OrnsteinUhlenbeck() or a pomp.SDE(...); not "
            f"{state!r}."
        )
    if plain_name(name, "name").rpartition("_")[2] in _TAKEN:
        raise InputError(f"{name!r} would clash with a column or a parameter. Choose another name.")
    part = SignalPart(name, state, period, harmonics)
    if isinstance(state, SDE):
        state._fingerprint(part.size)  # a mistake in its functions shows now, not in a fit
    return part


def _period(given: Any) -> float | str:
    if isinstance(given, dt.timedelta | np.timedelta64):
        given = f"{duration(given, Scale('hour'), 'period'):.15g} hours"
    if not isinstance(given, str):
        return positive_number(given, "period")
    seconds, days = (duration(given, Scale(unit), "period") for unit in ("second", "day"))
    if seconds == days:
        raise InputError(f"period must be a number, or have a unit as '1 day' does; not {given!r}.")
    return " ".join(given.split())


class Level(Model):
    """One hidden level, observed directly or through a link."""

    _law: ClassVar[str]

    def __init__(
        self,
        state: State = _BROWNIAN,
        *,
        name: str = "level",
        priors: ByName = None,
        fixed: ByName = None,
    ) -> None:
        composition = Composition(self._law, (_part(name, state),))
        self.__dict__["_composition"] = composition.assuming(priors, fixed)


class Gaussian(Level):
    """Values that are normal around the signal, with the standard deviation ``scale``.

    Parameters
    ----------
    state : Brownian, OrnsteinUhlenbeck or SDE
    name : str
        The first word of its parameters' names. Repeated names are numbered: level, level_2.
    priors, fixed : dict, optional
        By parameter name, such as "level.volatility" or just "volatility".
    """

    _law = "Gaussian"


class Poisson(Level):
    """Poisson counts whose log mean is the signal. The arguments are those of ``Gaussian``."""

    _law = "Poisson"


class NegativeBinomial(Level):
    """Counts whose log mean is the signal, and whose variance is mean + mean^2 / ``shape``.

    The arguments are those of ``Gaussian``.
    """

    _law = "NegativeBinomial"


class Bernoulli(Level):
    """Values of 0 or 1 whose log odds are the signal. The arguments are those of ``Gaussian``."""

    _law = "Bernoulli"


class Cox(Model):
    """The log-Gaussian Cox process: ``Events`` whose log rate is the signal.

    Parameters
    ----------
    step : float
        The longest step over which the rate is taken as linear, to find the cumulative hazard.
        The rate should change little within it.
    state, name, priors, fixed
        As for ``Gaussian``.
    """

    def __init__(
        self,
        state: State = _BROWNIAN,
        *,
        step: float,
        name: str = "level",
        priors: ByName = None,
        fixed: ByName = None,
    ) -> None:
        composition = Composition("Cox", (_part(name, state),), positive_number(step, "step"))
        self.__dict__["_composition"] = composition.assuming(priors, fixed)


class Seasonal(Model):
    """A cycle whose shape changes: the sum over h of x_2h-1 cos(h w t) + x_2h sin(h w t).

    Here w = 2 pi / period, and each x moves as ``state`` does. For dates, t follows the clock on
    the wall, through daylight saving, and is 0 at midnight, on Monday, and at the new year of 2001.
    On its own, or on the left of a sum, it has Gaussian observations.

    Parameters
    ----------
    period : float, str or timedelta
        A number in the data's unit of time, or a duration such as "1 day".
    harmonics : int
    name : str, optional
        By default, "seasonal_24" for a period of 24, and "seasonal_1_day" for "1 day".
    state, priors, fixed
        As for ``Gaussian``.
    """

    def __init__(
        self,
        period: float | str | dt.timedelta,
        harmonics: int = 1,
        state: State = _REVERTING,
        *,
        name: str | None = None,
        priors: ByName = None,
        fixed: ByName = None,
    ) -> None:
        period, harmonics = _period(period), whole_number(harmonics, "harmonics", 1, 100)
        if name is None:
            words = period if isinstance(period, str) else f"{period:g}"
            name = re.sub(r"[^A-Za-z0-9]+", "_", f"seasonal_{words}")
        composition = Composition("Gaussian", (_part(name, state, period, harmonics),))
        self.__dict__["_composition"] = composition.assuming(priors, fixed)
