"""Running a fit: find the modes, tune the grid, draw, measure the error, and diagnose."""

import time
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.events.description.values import with_derived
from pystan_mm.events.fitting import accuracy
from pystan_mm.events.fitting.edited import Edited
from pystan_mm.events.fitting.search import search
from pystan_mm.events.likelihood.defaults import resolved_priors
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.events.program.rendering import uses_eigenbasis
from pystan_mm.events.schemes.grid import needs_grid
from pystan_mm.inference import diagnostics
from pystan_mm.inference.arviz_bridge import pareto_k
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.modes import Mode, climb, mass_shares, polish, weighty
from pystan_mm.inference.run import Record, announce, provenance_of, say, typed
from pystan_mm.stan.engines import Engine, load
from pystan_mm.stan.sampling import Draws, Settings

# The grid is tuned well below the tolerated error, on points wider than the posterior is expected.
_TUNING_GOAL = accuracy.TOLERATED_VARIATION / 2
_PROBE_SPREAD = 1.3
_PROBES = 16
_CHECKED_DRAWS = 40
_IMPORTANCE_DRAWS = 1000


class _Outcome(NamedTuple):
    surface: Surface
    draws: Draws
    facts: dict[str, Any]


def run_fit(
    likelihood: Likelihood,
    method: str,
    engine: str,
    settings: Settings,
    progress: bool,
    edited_code: str | None = None,
) -> Record:
    """Draw from the posterior by "nuts" or "laplace"."""
    structure = likelihood.structure
    check_size(structure, likelihood.timeline, settings.chains if method == "nuts" else 0)
    rng = np.random.default_rng(settings.seed)
    program = Program(likelihood)
    surface = Surface(program)
    edited = None if edited_code is None else Edited(edited_code, surface)
    announce(progress, f"{likelihood.windows.n_events:,} events", engine, settings)
    found = search(surface, surface.log_posterior, rng)
    modes = weighty(found)
    problems = list(diagnostics.identification(surface, modes[0], rng))
    surface, modes = tuned(surface, modes, rng)

    if method == "laplace":
        surface, draws, facts = _laplace(surface, modes[0], settings, rng)
    else:
        surface, draws, facts = _nuts(surface, modes, engine, settings, rng, progress, edited)
    posterior = with_derived(program.params(draws.variables))
    problems += diagnostics.ordering(structure, posterior)
    problems += diagnostics.collapse(likelihood, spaced(posterior, 5))
    if edited:
        posterior |= {k: v for k, v in edited.additions(draws).items() if k not in posterior}
        problems += edited.problems(surface, engine, draws)
    if method == "laplace":
        problems += diagnostics.laplace(
            facts["pareto_k"], facts["importance_efficiency"], mass_shares(found).max()
        )
    else:
        problems += diagnostics.sampler(posterior, draws.statistics, settings)
    problems += diagnostics.integration(facts["integration_error"])

    priors = {name: list(map(repr, each)) for name, each in resolved_priors(likelihood).items()}
    provenance = provenance_of(
        method, engine, settings, edited=edited is not None, **facts, priors=priors
    )
    return Record(
        likelihood.windows,
        posterior,
        draws.statistics,
        edited.code if edited else program.code(vectorised=engine == "embedded"),
        surface.data,
        edited.sampled(draws) if edited else program.sampled(draws.variables),
        provenance,
        tuple(problems),
    )


def tuned(
    surface: Surface, modes: list[Mode], rng: np.random.Generator
) -> tuple[Surface, list[Mode]]:
    """The surface on a grid that suits the region of the modes, and the modes on it."""
    if not needs_grid(surface.program.likelihood.structure):
        return surface, modes
    probes = _scattered(surface, modes, _PROBES, _PROBE_SPREAD, rng)
    surface, _ = accuracy.refined(surface, probes, accuracy.variation, _TUNING_GOAL)
    objective = surface.log_posterior
    return surface, [polish(objective, climb(objective, mode.position, 1e-3)[0]) for mode in modes]


def _scattered(
    surface: Surface, modes: list[Mode], count: int, spread: float, rng: np.random.Generator
) -> Floats:
    """Points around the modes, taken in turn."""
    objective = surface.log_posterior
    return np.array([modes[k % len(modes)].scatter(objective, spread, rng) for k in range(count)])


def _integration_error(surface: Surface, draws: Draws) -> tuple[float, Floats]:
    """The variation of the error across some of the draws, and their positions."""
    points = spaced(surface.program.sampled(draws.variables), _CHECKED_DRAWS)
    structure = surface.program.likelihood.structure
    # These closed forms have nothing that could cancel or underflow.
    if (structure.states == 1 and not structure.varies) or uses_eigenbasis(structure):
        return 0.0, np.empty(0)
    positions = surface.positions(points)
    return accuracy.variation(accuracy.errors_at(surface, positions)(surface)), positions


def _nuts(
    surface: Surface,
    modes: list[Mode],
    engine: str,
    settings: Settings,
    rng: np.random.Generator,
    progress: bool,
    edited: Edited | None,
) -> _Outcome:
    starts = surface.points(_scattered(surface, modes, settings.chains, 1.5, rng))
    covariance, seconds = modes[0].covariance, 0.0
    if edited:
        starts = [edited.start(point) for point in starts]
        covariance = covariance if edited.size == len(covariance) else np.eye(edited.size)
    for attempt in range(3):
        sampler: Engine = surface.engine
        if edited or engine != "embedded":
            code = edited.code if edited else surface.program.code(vectorised=False)
            sampler = load(engine, code, surface.data, progress)
        began = time.perf_counter()
        draws = sampler.sample(starts, covariance, settings, progress)
        seconds += time.perf_counter() - began
        error, positions = _integration_error(surface, draws)
        if error <= accuracy.TOLERATED_VARIATION or attempt == 2:
            break
        finer, reached = accuracy.refined(surface, positions, accuracy.variation, _TUNING_GOAL / 2)
        if not reached < error:
            break
        say(
            progress,
            f"The integration error varies by {error:.2g} across draws. Refining, and sampling "
            "again.",
        )
        surface = finer
    facts = {"integration_error": error, "sampling_seconds": seconds}
    return _Outcome(surface, draws._replace(statistics=typed(draws.statistics)), facts)


def _laplace(
    surface: Surface, mode: Mode, settings: Settings, rng: np.random.Generator
) -> _Outcome:
    """Draws from the normal law that has the mode's curvature, on the unconstrained scale."""
    began = time.perf_counter()
    shape = settings.chains, settings.draws
    noise = rng.standard_normal((settings.chains * settings.draws, len(mode.position)))
    positions = mode.position + noise @ mode.root.T
    variables = surface.draws(positions).variables
    draws = Draws({name: v.reshape(*shape, *v.shape[2:]) for name, v in variables.items()}, {})
    # The diagnostic has draws of its own, so that it does not depend on how many were asked for.
    noise = rng.standard_normal((_IMPORTANCE_DRAWS, len(mode.position)))
    log_target = np.array(
        [surface.log_posterior(p)[0] for p in mode.position + noise @ mode.root.T]
    )
    log_weights = np.maximum(log_target - mode.value + 0.5 * (noise**2).sum(axis=1), -700)
    weights = np.exp(log_weights - log_weights.max())
    facts = {
        "pareto_k": pareto_k(log_weights),
        "importance_efficiency": float(weights.mean() ** 2 / (weights**2).mean()),
        "integration_error": _integration_error(surface, draws)[0],
        "sampling_seconds": time.perf_counter() - began,
    }
    return _Outcome(surface, draws, facts)
