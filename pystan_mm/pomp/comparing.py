"""A series as the pieces that ``compare`` predicts: one for each of its given times.

The Kalman filter gives each piece's density exactly. Otherwise a particle filter estimates it for
each draw, without bias, and the noise of those estimates is part of the score's Monte Carlo error.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystan_mm.core import Flags, Floats, Params
from pystan_mm.inference.run import Run
from pystan_mm.pomp.filters.particles import ParticleSystem
from pystan_mm.pomp.fitting.laplace import exact_log_likelihoods
from pystan_mm.pomp.fitting.running import run_fit
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.structure.steps import FilterSteps
from pystan_mm.results.compare.scores import Pieces
from pystan_mm.stan.sampling import Settings

_PARTICLES, _FILTERS_AT_ONCE = 500, 50


def pieces_of(steps: FilterSteps) -> Pieces:
    composition = steps.composition
    # Default priors scale with the data, and would otherwise change from one refit to the next.
    priors = {b.parameter.name: b.prior for b in Space(steps).blocks if not b.parameter.prior}
    settled = replace(steps, composition=composition.assuming(priors, None))

    def log_densities(draws: Sequence[Params], count: int, rng: np.random.Generator) -> Floats:
        some = _first(steps, count)
        if composition.is_linear:
            by_step = [exact_log_likelihoods(some, params) for params in draws]
        else:
            by_step = []
            for first in range(0, len(draws), _FILTERS_AT_ONCE):
                own = draws[first : first + _FILTERS_AT_ONCE]
                system = ParticleSystem(composition, own, _PARTICLES, "systematic", rng)
                by_step += list(system.advance(some)[0])
        return np.add.reduceat(np.transpose(by_step), np.append(0, some.rows[:-1] + 1))

    def refit(known: Flags, settings: Settings) -> Run:
        method = "pmmh" if composition.sdes else "nuts"
        return run_fit(Space(_first(settled, int(known.sum()))), method, "embedded", settings)

    sizes = steps.seen[steps.rows].astype(float)
    if composition.is_cox:
        # The silence up to the window's end is an observation too, and its start is none.
        sizes[0] = 0
    return Pieces(sizes, log_densities, refit)


def _first(steps: FilterSteps, count: int) -> FilterSteps:
    some = slice(steps.rows[count - 1] + 1)
    times, gaps, values = steps.times[some], steps.gaps[some], steps.values[some]
    return replace(steps, times=times, gaps=gaps, values=values, rows=steps.rows[:count])
