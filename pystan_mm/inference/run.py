"""Everything that a fit consists of, as plain data."""

import platform
import sys
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any, NamedTuple

from pystan_mm.core import Floats, Params
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.stan import Data, Settings
from pystan_mm.stan.engines import engine_version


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


class Packed(NamedTuple):
    """Any family's data as a file holds them: JSON-ready facts, and arrays of numbers."""

    metadata: dict[str, Any]
    arrays: dict[str, Any]


_PACKAGES = ("pystan_mm", "arviz", "cmdstanpy", "stanli", "numpy", "scipy", "numba", "pandas")


def say(progress: bool, message: str) -> None:
    if progress:
        print(message, file=sys.stderr, flush=True)


def announce(progress: bool, subject: str, engine: str, settings: Settings) -> None:
    where = f"the {engine} engine ({engine_version(engine)})"
    say(progress, f"Fitting {subject} on {where}, seed {settings.seed}.")


def provenance_of(method: str, engine: str, settings: Settings, **facts: Any) -> dict[str, Any]:
    """How a Stan program was run, with whatever further ``facts`` the fit has."""
    run = {"method": method, "engine": engine, "engine_version": engine_version(engine)}
    return run | asdict(settings) | facts | {"versions": versions()}


def versions() -> dict[str, str]:
    """Of Python and of the packages that a result depends on."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found
