"""Running a pooled fit.

A hierarchical posterior has no useful mode, so chains start around the fit that pools the groups
completely. Where the program integrates numerically, a short pilot chain finds each group's
parameters first, and the grid is tuned to them.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.description.values import DERIVED, dynamics_of
from pystan_mm.events.fitting import accuracy
from pystan_mm.events.fitting.search import search
from pystan_mm.events.numerics.substeps import Substeps, tuned_substeps
from pystan_mm.events.pooled_program import PooledProgram, render_pooled
from pystan_mm.events.pooled_table import labelled_rows
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.limits import check_size, fits_in_memory
from pystan_mm.events.program.program import Program
from pystan_mm.events.program.rendering import uses_substeps
from pystan_mm.events.schemes.grid import Grid, needs_grid
from pystan_mm.inference import diagnostics
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.run import Record, announce, provenance_of, say, typed
from pystan_mm.stan.data import Point
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.engines import load
from pystan_mm.stan.sampling import Draws, Settings

MAX_GROUPS = 2000
_PILOT = Settings(seed=0, chains=1, warmup=100, draws=20, target_accept=0.7, max_depth=5)
_CHECKED_DRAWS = 20
_PROBES = 6
_LEVELS = 6


def run_pooled(program: PooledProgram, engine: str, settings: Settings, progress: bool) -> Record:
    whole, count = program.whole, len(program.members)
    if count > MAX_GROUPS:
        raise InputError(
            f"There are {count:,} groups, and one pooled fit takes {MAX_GROUPS:,}. Pool a sample "
            "of them and use its populations as priors in fit_many."
        )
    check_size(whole.structure, whole.timeline, settings.chains, only_nuts=True)
    announce(progress, f"{whole.windows.n_events:,} events in {count:,} groups", engine, settings)
    rng = np.random.default_rng(settings.seed)
    starts = list(_starts(program, settings.chains, rng))
    gauge, grid = _Gauge(program, list(starts[0])), None
    if needs_grid(whole.structure):
        say(progress, "Running a short pilot chain, to tune the numerical integration.")
        pilot = Embedded(gauge.code, program.data())
        grid = gauge.refined(
            pilot.sample(starts[:1], None, replace(_PILOT, seed=settings.seed), False)
        )
    code, seconds = render_pooled(program.scheme, engine == "embedded"), 0.0
    for is_last in (False, True):
        data = program.data(grid)
        sampler, began = load(engine, code, data, progress), time.perf_counter()
        draws = sampler.sample(starts, None, settings, progress)
        seconds += time.perf_counter() - began
        error = 0.0 if grid is None else gauge.variation(draws, grid)
        if error <= accuracy.TOLERATED_VARIATION or is_last:
            break
        say(progress, f"The integration error varies by {error:.2g}. Refining, and sampling again.")
        grid = gauge.refined(draws)

    posterior, statistics = program.posterior(draws.variables), typed(draws.statistics)
    rows = labelled_rows(posterior, program)
    sampled = {label: values for name, label, values in rows if name not in DERIVED}
    problems = (
        *diagnostics.sampler(sampled, statistics, settings),
        *diagnostics.integration(error),
    )
    facts = {
        "edited": False,
        "integration_error": error,
        "sampling_seconds": seconds,
        "priors": _prior_texts(program),
        "grouped": list(posterior.grouped),
        **layout(program),
    }
    provenance = provenance_of("nuts", engine, settings, **facts)
    stan_draws = {name: draws.variables[name] for name in starts[0]}
    return Record(
        whole.windows, posterior.draws, statistics, code, data, stan_draws, provenance, problems
    )


def layout(program: PooledProgram) -> dict[str, Any]:
    """What the draws' axes stand for, which equal models and equal windows leave open."""
    members = program.groups.members
    facts: dict[str, Any] = {
        "group_sizes": [len(windows.events) for windows in members],
        "group_kinds": [windows.kind for windows in members],
    }
    return facts | ({"covariates": list(program.covariates)} if program.effects else {})


def _starts(program: PooledProgram, chains: int, rng: np.random.Generator) -> Iterator[Point]:
    surface = Surface(Program(program.whole))
    mode = search(surface, surface.log_posterior, rng)[0]
    for _ in range(chains):
        params = surface.params(mode.scatter(surface.log_posterior, 2.0, rng)[None])[0]
        each = [dict(params) for _ in program.members]
        if program.scheme.mice:
            for group, (quiet, _) in zip(each, program.priors["rate"], strict=True):
                low = float(np.asarray(quiet._numbers()["mu"])) + 0.01
                group["rate"] = np.array([low, low + params["rate"][1]])
                group["switching_ratio"] = rng.uniform(0.2, 0.8, 2)
        yield program.point(each, rng)


def _prior_texts(program: PooledProgram) -> dict[str, list[str]]:
    texts = {}
    for each in program.declarations:
        name, groups = each.parameter.name, program.priors[each.parameter.name]
        if program.scheme.has_median(name):
            texts[f"{name}_median"] = list(map(repr, groups[0]))
            if each.mode == "partial":
                texts[f"{name}_spread"] = list(map(repr, each.spread_parameter.priors))
        elif each.mode != "fixed":
            differ = any(group != groups[0] for group in groups)
            texts[name] = [
                repr(prior) for group in groups[: None if differ else 1] for prior in group
            ]
    for bound in program.effects:
        texts[f"{bound.effect.name}[{bound.effect.term}]"] = list(map(repr, bound.priors))
    return texts


class _Gauge:
    """Measures the program's numerical error at draws, against the likelihood without Stan."""

    def __init__(self, program: PooledProgram, sampled: list[str]) -> None:
        self._program, self._sampled = program, sampled
        self.code = render_pooled(program.scheme, vectorised=True)

    def _by_group(self, draws: Draws) -> list[list[Params]]:
        posterior = self._program.posterior(draws.variables)
        groups = range(len(self._program.members))
        return [spaced(posterior.of_group(group), _CHECKED_DRAWS) for group in groups]

    def _exact(self, by_group: list[list[Params]]) -> Floats:
        pairs = zip(self._program.members, by_group, strict=True)
        each = [[member.log_likelihood(p) for p in params] for member, params in pairs]
        return np.asarray(np.sum(each, axis=0))

    def variation(self, draws: Draws, grid: Grid, exact: Floats | None = None) -> float:
        data = self._program.data(grid)
        full, prior = (Embedded(self.code, data | {"prior_only": flag}) for flag in (0, 1))
        points = spaced({name: draws.variables[name] for name in self._sampled}, _CHECKED_DRAWS)
        positions = [prior.position(point) for point in points]
        values = [full.log_density(each)[0] - prior.log_density(each)[0] for each in positions]
        return accuracy.variation(
            values - (self._exact(self._by_group(draws)) if exact is None else exact)
        )

    def refined(self, draws: Draws) -> Grid:
        """The coarsest grid whose error at the draws varies little, or else the finest tried."""
        by_group, whole = self._by_group(draws), self._program.whole
        exact, grid = self._exact(by_group), self._program.general_grid
        for level in range(_LEVELS):
            finer = self._tuned(by_group, level)
            if not fits_in_memory(whole.structure, whole.timeline, finer):
                break
            grid = finer
            if self.variation(draws, grid, exact) <= accuracy.TOLERATED_VARIATION / 3:
                break
        return grid

    def _tuned(self, by_group: list[list[Params]], level: int) -> Grid:
        whole, members = self._program.whole, self._program.members
        probes = [
            [dynamics_of(p, whole.structure) for p in params[:: max(len(params) // _PROBES, 1)]]
            for params in by_group
        ]
        fastest = max(probes, key=lambda group: np.median([probe.rate.max() for probe in group]))
        unexcited = replace(
            whole.structure, excites=False, priors={}, fixed={}, estimates_initial=True
        )
        grid = Grid.tuned(unexcited, whole.timeline, fastest, level)
        if not uses_substeps(whole.structure):
            return grid
        parts, before = [], 0
        for member, own in zip(members, probes, strict=True):
            cuts = tuned_substeps(member.timeline, own, level, len(whole.timeline.gap))
            parts.append(cuts._replace(owner=cuts.owner + before))
            before += len(member.timeline.gap)
        return replace(grid, substeps=Substeps(*map(np.concatenate, zip(*parts, strict=True))))
