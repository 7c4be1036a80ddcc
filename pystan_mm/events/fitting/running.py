"""Running a fit: find the modes, tune the grid, draw, measure the error, and diagnose."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import InputError
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.description.values import branching_facts
from pystan_mm.events.fitting import accuracy, problems
from pystan_mm.events.fitting.edited import Edited, check_reads_history
from pystan_mm.events.fitting.groups import centred
from pystan_mm.events.fitting.latent import latent_run
from pystan_mm.events.fitting.search import check_curvature_size, search
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.inference import diagnostics, whole
from pystan_mm.inference.adaptive import relevant
from pystan_mm.inference.arviz_bridge import pareto_k
from pystan_mm.inference.draws import hold, spaced
from pystan_mm.inference.modes import Mode, mass_shares, weighty
from pystan_mm.inference.nuts import Target, draw
from pystan_mm.inference.progress import reporting
from pystan_mm.inference.run import Run, announce, long_wait, provenance_of, say
from pystan_mm.stan.data import Point
from pystan_mm.stan.sampling import Draws, Settings

# The grid is tuned well below the tolerated error, on points wider than the posterior is expected.
_TUNING_GOAL = accuracy.TOLERATED_VARIATION / 2
_PROBE_SPREAD = 1.3
_PROBES = 16
_CHECKED_DRAWS = 40
_IMPORTANCE_DRAWS = 1000
_MOST_DENSE = 50


def run_fit(
    likelihood: Likelihood,
    method: str,
    engine: str,
    settings: Settings,
    progress: bool,
    edited_code: str | None = None,
) -> Run:
    """Draw from the posterior by any of the methods."""
    with reporting(progress):
        return _run(likelihood, method, engine, settings, progress, edited_code)


def _run(
    likelihood: Likelihood,
    method: str,
    engine: str,
    settings: Settings,
    progress: bool,
    edited_code: str | None,
) -> Run:
    if likelihood.structure.has_latent_times:
        if edited_code is not None:
            raise InputError(
                "An edited program starts from the modes of the model's own, and counts of a "
                "Hawkes process have none. Leave out stan_code, or run it on stan_data yourself."
            )
        return latent_run(likelihood, method, engine, settings, progress)
    if edited_code is not None and "mean_drift_silence" not in edited_code:
        # It was edited from a program that split its substeps, and needs a grid that suits that.
        likelihood = likelihood.under(replace(likelihood.structure, splits=True))
    structure = likelihood.structure
    if edited_code is not None:
        check_reads_history(edited_code, likelihood)
    check_size(likelihood, settings.chains if method == "nuts" else 0)
    rng = np.random.default_rng(settings.seed)
    density = LogDensity(Program(likelihood))
    whole.check_size(size := density.engine.size, method)
    if method == "laplace":
        check_curvature_size(density)
    edited = None if edited_code is None else Edited(edited_code, density)
    groups = f" in {len(structure.groups):,} groups" * bool(structure.pooling)
    announce(progress, likelihood.subject + groups, engine, settings)
    if progress:
        start = density.position(starting_values(likelihood, 1, np.random.default_rng(0))[0])
        say(progress, long_wait(density.log_posterior, start, method, settings, has_laplace=True))
    found = search(density, density.log_posterior, rng)
    doubts = list(problems.identification(density, weighty(found)[0], rng))
    weighs = method in ("importance", "smc") or (
        method == "nuts" and size <= whole.MOST_PARAMETERS and not (edited or structure.has_own)
    )
    twins = problems.has_twins(structure, found)
    weighs = weighs and not (twins and method == "nuts")
    density, every = tuned(density, relevant(found) if weighs else weighty(found), rng)
    program, modes = density.program, weighty(every)

    if method == "laplace":
        draws, facts = _laplace(density, modes[0], settings, rng)
        data, code = density.data, program.code(vectorised=True)
    else:
        starts = density.points(scattered(density, modes, settings.chains, 1.5, rng))
        target = target_of(density, starts, modes[0].metric, edited, every if weighs else ())
        target, draws, facts = draw(target, engine, settings, progress, method)
        data, code = target.data, target.code(engine)
    posterior = program.params(draws.variables, derived=True)
    hold(draws.variables | posterior | draws.statistics)
    doubts += problems.stamps(likelihood)
    doubts += problems.ordering(structure, posterior)
    doubts += problems.collapse(likelihood, spaced(posterior, 5))
    if edited:
        posterior |= {k: v for k, v in edited.additions(draws).items() if k not in posterior}
        doubts += edited.problems(LogDensity(program, data), engine, draws)
    if method == "laplace":
        efficiency, share = facts["importance_efficiency"], mass_shares(found).max()
        doubts += diagnostics.laplace(facts["pareto_k"], efficiency, share)
    else:
        doubts += problems.sampler(structure, posterior, draws.statistics, settings)
        doubts += diagnostics.whole(facts)
        is_weighed = "jumps" in facts or method != "nuts"
        if not (is_weighed or twins or any(doubt.kind == "modes" for doubt in doubts)):
            doubts += diagnostics.unweighed(mass_shares(found))
    if twins and method in ("importance", "smc"):
        doubts.append(problems.RELABELLED)
    if "log_evidence" in facts:
        facts["log_evidence"] -= _mean_error(LogDensity(program, data), draws)
    doubts += problems.integration(facts["integration_error"])

    known = {"edited": bool(edited), **facts, "priors": program.defaults.texts()}
    known |= branching_facts(structure, posterior)
    if structure.pooling:
        known["grouped"] = [
            n for n in posterior if (q := quantities(structure).get(n)) and q.by_group
        ]
    provenance = provenance_of(method, engine, settings, **known, **likelihood.layout)
    sampled = edited.sampled(draws) if edited else program.sampled(draws.variables)
    return Run(posterior, draws.statistics, code, data, sampled, provenance, tuple(doubts))


def tuned(
    density: LogDensity, modes: list[Mode], rng: np.random.Generator
) -> tuple[LogDensity, list[Mode]]:
    """The density with a centring and a grid that suit the region of the modes, and those on it."""
    density, modes = centred(density, modes)
    if not density.program.scheme.approximates:
        return density, modes
    for _ in range(density.program.scheme.tunings):
        probes = scattered(density, modes, _PROBES, _PROBE_SPREAD, rng)
        density, _ = accuracy.refined(density, probes, accuracy.variation, _TUNING_GOAL)
        before, modes = modes[0], [mode.on(density.log_posterior) for mode in modes]
        if modes[0].value - density.log_posterior(before.position)[0] < 1:
            break
    return density, modes


def scattered(
    density: LogDensity, modes: list[Mode], count: int, spread: float, rng: np.random.Generator
) -> Floats:
    """Points around the modes, taken in turn."""
    objective = density.log_posterior
    return np.array([modes[k % len(modes)].scatter(objective, spread, rng) for k in range(count)])


def target_of(
    density: LogDensity,
    starts: list[Point],
    metric: Floats,
    edited: Edited | None = None,
    modes: Sequence[Mode] = (),
) -> Target:
    """The model's own program, with any ``modes`` to weigh; or the edited one on the same data."""
    program = density.program
    if program.likelihood.structure.types and metric.ndim == 2 and len(metric) > _MOST_DENSE:
        # A network's links are nearly uncorrelated, and warm-up has too few draws to find that out.
        metric = metric.diagonal().copy()

    def measure(draws: Draws, may_refine: bool) -> tuple[float, Target | None]:
        error, positions = integration_error(density, draws)
        if error <= accuracy.TOLERATED_VARIATION or not may_refine:
            return error, None
        finer, reached = accuracy.refined(density, positions, accuracy.variation, _TUNING_GOAL / 2)
        return error, target_of(finer, starts, metric, edited, modes) if reached < error else None

    def code(engine: str) -> str:
        return edited.code if edited else program.code(vectorised=engine == "embedded")

    target = Target(
        code, density.data, starts, program.params, "events", False, metric, None, measure
    )
    if not edited:
        weighing = whole.Whole(density.engine, density.prior, modes) if modes else None
        return replace(target, loaded=density.engine, whole=weighing)
    unit = np.eye(edited.size) if metric.ndim == 2 else None
    covariance = metric if len(metric) == edited.size else unit
    return replace(target, starts=list(map(edited.start, starts)), covariance=covariance)


def integration_error(density: LogDensity, draws: Draws) -> tuple[float, Floats]:
    """The variation of the error across some of the draws, and their positions."""
    if density.program.scheme.is_safe:
        return 0.0, np.empty(0)
    positions = density.positions(spaced(density.program.sampled(draws.variables), _CHECKED_DRAWS))
    return accuracy.variation(accuracy.errors_at(density, positions)(density)), positions


def _mean_error(density: LogDensity, draws: Draws) -> float:
    """An error that is the same at every draw leaves the posterior alone, but not the evidence."""
    if not density.program.scheme.approximates:
        return 0.0
    positions = density.positions(spaced(density.program.sampled(draws.variables), 8))
    errors = accuracy.errors_at(density, positions)(density)
    return float(np.median(errors)) if len(errors) else 0.0


def _laplace(
    density: LogDensity, mode: Mode, settings: Settings, rng: np.random.Generator
) -> tuple[Draws, dict[str, float]]:
    """Draws from the normal law that has the mode's curvature, on the unconstrained scale."""
    began, shape = time.perf_counter(), (settings.chains, settings.draws)
    mode = mode if mode.metric.ndim == 2 else Mode.on(mode, density.log_posterior)
    noise = rng.standard_normal((settings.chains * settings.draws, len(mode.position)))
    variables = density.draws(mode.position + noise @ mode.root.T).variables
    draws = Draws({name: v.reshape(*shape, *v.shape[2:]) for name, v in variables.items()}, {})
    # The diagnostic has draws of its own, so that it does not depend on how many were asked for.
    log_weights = mode.normal_draws(density.log_posterior, _IMPORTANCE_DRAWS, rng)[1].clip(-700)
    weights = np.exp(log_weights - log_weights.max())
    return draws, {
        "pareto_k": pareto_k(log_weights),
        "importance_efficiency": float(weights.mean() ** 2 / (weights**2).mean()),
        "integration_error": integration_error(density, draws)[0],
        "sampling_seconds": time.perf_counter() - began,
    }
