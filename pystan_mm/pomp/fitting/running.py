"""One run of a state-space model by any method, as a fit, a batch and a comparison all need it."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from pystan_mm.core import InputError, one_of, whole_number
from pystan_mm.data import Schema
from pystan_mm.data.schema import pack_schema
from pystan_mm.inference.run import Run
from pystan_mm.pomp.filters.particles import checked_particles
from pystan_mm.pomp.fitting import nuts
from pystan_mm.pomp.fitting.pmmh import Checkpoint, Options, fit_by_pmmh
from pystan_mm.pomp.fitting.posterior import coarse_steps, missed_modes
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.numerics.particle_filter import RESAMPLING
from pystan_mm.pomp.structure.composition import Composition
from pystan_mm.stan import ENGINES
from pystan_mm.stan.sampling import Settings, engine_for

THIN = 5
USUAL = Options(None, "systematic", THIN)


def checked_method(composition: Composition, asked: Mapping[str, Any]) -> tuple[str, str, Options]:
    """The method, the engine and the options of PMMH, from the arguments of ``fit``."""
    method, engine, particles = asked["method"], asked["engine"], asked["particles"]
    if one_of(method, "method", ("auto", "nuts", "pmmh", "importance", "smc")) == "auto":
        method = "pmmh" if composition.sdes else "nuts"
    one_of(engine, "engine", ENGINES)
    engine = engine if method == "pmmh" else engine_for(method, engine)
    resampling = one_of(asked["resampling"], "resampling", RESAMPLING)
    if particles is not None:
        particles = checked_particles(particles, composition)
    options = Options(particles, resampling, whole_number(asked["thin"], "thin", 1, 1000))
    if method != "pmmh" and (options != USUAL or asked.get("checkpoint") is not None):
        raise InputError(
            "particles, resampling, thin and checkpoint are for the method 'pmmh'. Set method "
            "(--method) to that, or leave them out."
        )
    return method, engine, options


def wanted_of(method: str, engine: str, settings: Settings, options: Options) -> dict[str, Any]:
    """What a saved fit's provenance must say for it to be reused."""
    wanted = asdict(settings) | {"method": method, "engine": engine}
    if method == "pmmh":
        wanted |= dict.fromkeys(("engine", "target_accept", "max_depth")) | options.provenance()
    return wanted


def run_fit(
    space: Space,
    method: str,
    engine: str,
    settings: Settings,
    options: Options = USUAL,
    schema: Schema | None = None,
    checkpoint: Checkpoint | None = None,
    progress: bool = False,
) -> Run:
    if method == "pmmh":
        found = fit_by_pmmh(space, options, checkpoint or Checkpoint(None), settings, progress)
    else:
        found = nuts.fit_by_stan(space, method, engine, settings, progress)
    problems = (
        *found.problems,
        *missed_modes(space, found.posterior),
        *coarse_steps(space.steps, found.posterior),
    )
    priors = {block.parameter.name: repr(block.prior) for block in space.blocks}
    provenance = found.provenance | {"priors": priors} | pack_schema(schema)
    return replace(found, provenance=provenance, problems=problems)
