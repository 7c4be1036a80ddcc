"""Everything that a fit consists of, as plain data."""

import platform
import sys
import timeit
from dataclasses import asdict, dataclass
from importlib import metadata
from typing import Any, NamedTuple

from pystan_mm.core import Floats, Params
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.modes import Objective
from pystan_mm.inference.whole import MOST_PARAMETERS
from pystan_mm.stan import Data, Settings
from pystan_mm.stan.engines import engine_version
from pystan_mm.stan.sampling import cores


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
    is_stored
        Whether it was read from a file, so that anyone may have written its program.
    """

    posterior: Params
    statistics: dict[str, Floats]
    stan_code: str
    stan_data: Data
    stan_draws: dict[str, Floats]
    provenance: dict[str, Any]
    problems: tuple[Problem, ...]
    is_stored: bool = False


class Packed(NamedTuple):
    """Any family's data as a file holds them: JSON-ready facts, and arrays of numbers."""

    metadata: dict[str, Any]
    arrays: dict[str, Any]


_PACKAGES = ("pystan_mm", "arviz", "cmdstanpy", "stanli", "numpy", "scipy", "numba", "pandas")


def say(progress: bool, message: str) -> None:
    if progress and message:
        print(message, file=sys.stderr, flush=True)


def announce(progress: bool, subject: str, engine: str, settings: Settings) -> None:
    where = f"the {engine} engine ({engine_version(engine)})"
    say(progress, f"Fitting {subject} on {where}, seed {settings.seed}.")


def long_wait(
    objective: Objective,
    position: Floats,
    method: str,
    settings: Settings,
    has_laplace: bool = False,
) -> str:
    """How long the fit will take, from the time of a gradient; nothing if it is short."""
    seconds = min(timeit.repeat(lambda: objective(position), number=1, repeat=2))
    size, count = len(position), settings.chains * settings.draws
    rounds = -(-settings.chains // cores())
    gradients = {
        "nuts": rounds
        * (settings.warmup + settings.draws)
        * (7 if size <= MOST_PARAMETERS else 31),
        "smc": 50 * count,
        "importance": 1.5 * count,
        "laplace": 1000,
    }
    minutes = {name: (each + 40 * min(size, 50)) * seconds / 60 for name, each in gradients.items()}
    if minutes[method] <= 2:
        return ""
    cure = "Fewer draws or chains would be quicker."
    if size <= MOST_PARAMETERS and minutes["importance"] < minutes[method] / 1.5:
        cure = f"The method 'importance' may need only {minutes['importance']:,.0f}."
    elif method == "nuts" and size <= 2000 and has_laplace:
        cure = "The method 'laplace' gives an approximation sooner."
    return f"This will take about {minutes[method]:,.0f} minutes, or more. {cure}"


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
