"""The one driver of the samplers, for any Stan program on either engine.

``draw`` runs NUTS, or a method of ``whole.py``. Where the program integrates numerically, it then
measures the error at the draws, and if that is too large samples again on a finer grid.
``run_target`` adds what a family without such needs wants around it: a search for modes before, and
the diagnostics after.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Params
from pystan_mm.inference import diagnostics
from pystan_mm.inference.adaptive import relevant
from pystan_mm.inference.draws import hold, rows
from pystan_mm.inference.modes import find_modes, weighty
from pystan_mm.inference.progress import reporting
from pystan_mm.inference.run import Run, announce, long_wait, provenance_of, say
from pystan_mm.inference.whole import MOST_PARAMETERS, Facts, Whole, check_size
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.engines import load, usable_engine
from pystan_mm.stan.sampling import Draws, Settings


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
    covariance
        The inverse metric to begin with, where it is known already: a matrix, or its diagonal.
    loaded
        The program on the embedded engine, where it is loaded already.
    measure
        The numerical error at some draws; and a finer target, if the error calls for one and the
        second argument allows it.
    prior_data
        Data that leave out the likelihood.
    whole
        What weighs the modes, where they are known and the parameters are few.
    """

    code: Callable[[str], str]
    data: Data
    starts: Sequence[Point]
    posterior: Callable[[Mapping[str, Floats]], Params]
    subject: str
    from_modes: bool = True
    covariance: Floats | None = None
    loaded: Embedded | None = None
    measure: "Callable[[Draws, bool], tuple[float, Target | None]] | None" = None
    prior_data: Data | None = None
    whole: Whole | None = None


def draw(
    target: Target,
    engine: str,
    settings: Settings,
    progress: bool,
    method: str = "nuts",
    attempts: int = 3,
) -> tuple[Target, Draws, Facts]:
    """The target that was sampled in the end, its draws, and the facts for the provenance."""
    starts = [target.starts[chain % len(target.starts)] for chain in range(settings.chains)]
    seconds = 0.0
    for attempt in range(1, attempts + 1):
        sampler = target.loaded if engine == "embedded" else None
        loaded = sampler or load(engine, target.code(engine), target.data, progress)
        began, whole = time.perf_counter(), target.whole
        if whole and method != "nuts":
            draws, facts = (whole.by_tempering if method == "smc" else whole.by_importance)(
                settings
            )
        else:
            draws = loaded.sample(starts, target.covariance, settings, progress)
            hold(draws.variables | draws.statistics)
            draws, facts = whole.between_modes(draws, settings) if whole else (draws, {})
        hold(draws.variables | draws.statistics)
        facts["sampling_seconds"] = seconds = seconds + time.perf_counter() - began
        if not target.measure:
            break
        error, finer = target.measure(draws, attempt < attempts)
        facts["integration_error"] = error
        if not finer:
            break
        message = f"The integration error varies by {error:.2g} across draws."
        say(progress, f"{message} Refining, and sampling again.")
        target = finer
    types = {"diverging": bool, "tree_depth": int, "n_steps": int}
    statistics: Params = {
        name: v.astype(types.get(name, float)) for name, v in draws.statistics.items()
    }
    return target, Draws(draws.variables, statistics), facts


def run_target(
    target: Target, method: str, engine: str, settings: Settings, progress: bool, **facts: Any
) -> Run:
    """Draw from the target on "auto", "embedded" or "cmdstan". ``facts`` join the provenance."""
    engine = usable_engine(engine, progress)
    announce(progress, target.subject, engine, settings)
    with reporting(progress):
        if target.from_modes:
            target = _around_modes(target, method, settings, progress)
        target, (variables, statistics), measured = draw(target, engine, settings, progress, method)
    posterior = target.posterior(variables)
    hold(posterior | statistics)
    problems = (*problems_of(posterior, statistics, settings), *diagnostics.whole(measured))
    provenance = provenance_of(method, engine, settings, **measured, **facts)
    sampled = {name: variables[name] for name in target.starts[0] if name in variables}
    code = target.code(engine)
    return Run(posterior, statistics, code, target.data, sampled, provenance, problems)


def problems_of(
    posterior: Params, statistics: Params, settings: Settings | None = None
) -> tuple[diagnostics.Problem, ...]:
    """Whether the chains mix; and with the ``settings`` of NUTS, how its trajectories went."""
    mixing = diagnostics.mixing({label: v for _, label, v in rows(posterior)}, statistics["lp"])
    return (*mixing, *(diagnostics.trajectories(statistics, settings) if settings else ()))


def _around_modes(target: Target, method: str, settings: Settings, progress: bool) -> Target:
    """With a start for each chain, and the covariance at the mode with the most mass."""
    code, guesses = target.code("embedded"), target.starts
    density, rng = Embedded(code, target.data), np.random.default_rng(settings.seed)
    objective, whole = density.log_density, None
    check_size(density.size, method)
    say(progress, long_wait(objective, density.position(guesses[0]), method, settings))
    modes = find_modes(objective, map(density.position, guesses), 1e-3)
    if not modes:
        raise InputError(
            "The data are impossible, or too unlikely to compute with, at every starting value. "
            "Check that any fixed values and priors allow them."
        )
    if target.prior_data and density.size <= MOST_PARAMETERS:
        whole = Whole(density, Embedded(code, target.prior_data), relevant(modes))
    modes = weighty(modes)
    positions = [modes[k % len(modes)].scatter(objective, 1.5, rng) for k in range(settings.chains)]
    variables = density.at(np.array(positions)).variables
    starts = [
        {
            name: variables[name][chain, 0] if name in variables else empty
            for name, empty in guesses[0].items()
        }
        for chain in range(settings.chains)
    ]
    covariance = modes[0].covariance
    return replace(target, starts=starts, covariance=covariance, loaded=density, whole=whole)
