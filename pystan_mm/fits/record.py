"""Everything that a fit consists of, as plain data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pystan_mm.data import Windows
from pystan_mm.fits.diagnostics import Problem
from pystan_mm.numerics.arrays import Floats
from pystan_mm.process.values import Params
from pystan_mm.stan.program import Data


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of a run on any data. Arrays of draws have the shape (chains, draws, ...).

    Attributes
    ----------
    posterior
        The user's parameters and the derived quantities.
    statistics
        The sampler's statistics, by ArviZ's names.
    stan_draws
        The draws of the program's ``parameters`` block. With ``stan_code`` and ``stan_data``,
        they can run its generated quantities whatever the templates later become.
    provenance
        The method, engine, seed, settings, priors, versions and measured errors; JSON-ready.
    """

    posterior: Params
    statistics: dict[str, Floats]
    stan_code: str
    stan_data: Data
    stan_draws: dict[str, Floats]
    provenance: dict[str, Any]
    problems: tuple[Problem, ...]


@dataclass(frozen=True, eq=False)
class _OfEvents:
    windows: Windows


@dataclass(frozen=True, eq=False)
class Record(Run, _OfEvents):
    """A run with its events: ``windows`` is the first field, and the run's follow."""


class Packed(NamedTuple):
    """Any family's data as a file holds them: JSON-ready facts, and arrays of numbers."""

    metadata: dict[str, Any]
    arrays: dict[str, Any]
