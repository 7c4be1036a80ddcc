"""Sampling any Stan program: find its modes, run NUTS on either engine, and diagnose."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.inference import diagnostics
from pystan_mm.inference.draws import rows
from pystan_mm.inference.modes import find_modes, weighty
from pystan_mm.inference.run import Run, announce, provenance_of, typed
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.engines import load, usable_engine
from pystan_mm.stan.sampling import Settings


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior, as a Stan program.

    Attributes
    ----------
    code
        The program for an engine, "embedded" or "cmdstan". Both have the same parameters and data.
    starts
        Values of the whole ``parameters`` block.
    posterior
        The user's parameters, from Stan's variables. Both have the shape (chains, draws, ...).
    subject
        What is fitted, in a few words.
    from_modes
        Search for the modes from ``starts``, start the chains around them, and begin with the best
        one's curvature as a dense metric. Otherwise the chains take ``starts`` in turn and the
        metric is diagonal, which suits hundreds of parameters or more.
    """

    code: Callable[[str], str]
    data: Data
    starts: Sequence[Point]
    posterior: Callable[[Mapping[str, Floats]], Params]
    subject: str
    from_modes: bool = True


def run_nuts(target: Target, engine: str, settings: Settings, progress: bool, **facts: Any) -> Run:
    """Draw from the target on "auto", "embedded" or "cmdstan". ``facts`` join the provenance."""
    engine = usable_engine(engine, progress)
    announce(progress, target.subject, engine, settings)
    code = target.code(engine)
    sampler = load(engine, code, target.data, progress)
    starts = [target.starts[chain % len(target.starts)] for chain in range(settings.chains)]
    covariance = None
    if target.from_modes:
        own = isinstance(sampler, Embedded) and sampler
        surface = own or Embedded(target.code("embedded"), target.data)
        starts, covariance = _around_modes(surface, target.starts, settings)
    began = time.perf_counter()
    variables, statistics = sampler.sample(starts, covariance, settings, progress)
    seconds, statistics = time.perf_counter() - began, typed(statistics)
    posterior = target.posterior(variables)
    problems = (
        *diagnostics.mixing({label: v for _, label, v in rows(posterior)}, statistics["lp"]),
        *diagnostics.trajectories(statistics, settings),
    )
    provenance = provenance_of("nuts", engine, settings, sampling_seconds=seconds, **facts)
    sampled = {name: variables[name] for name in target.starts[0] if name in variables}
    return Run(posterior, statistics, code, target.data, sampled, provenance, problems)


def _around_modes(
    surface: Embedded, guesses: Sequence[Point], settings: Settings
) -> tuple[list[Point], Floats]:
    """A start for each chain, and the covariance at the mode with the most mass."""
    objective, rng = surface.log_density, np.random.default_rng(settings.seed)
    modes = find_modes(objective, map(surface.position, guesses), 1e-3)
    if not modes:
        raise InputError(
            "The data are impossible, or too unlikely to compute with, at every starting value. "
            "Check that any fixed values and priors allow them."
        )
    modes = weighty(modes)
    positions = [modes[k % len(modes)].scatter(objective, 1.5, rng) for k in range(settings.chains)]
    variables = surface.at(np.array(positions)).variables
    starts = [
        {
            name: variables[name][chain, 0] if name in variables else empty
            for name, empty in guesses[0].items()
        }
        for chain in range(settings.chains)
    ]
    return starts, modes[0].covariance
