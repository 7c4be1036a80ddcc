"""Fitting a model again to a part of its data, under the priors of the whole fit.

Default priors scale with the data. Worked out anew for each part they would change from one refit
to the next, and the importance weights, which hold likelihoods alone, would be wrong.

A refit first tries normal draws around the mode, weighted by posterior over proposal. The weights
make that exact in the limit, at a tenth of the sampler's cost, and show when it fails. The sampler
runs where it does, and wherever there are several modes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.quantities import quantities
from pystan_mm.events.fitting import accuracy
from pystan_mm.events.fitting.latent import latent_run
from pystan_mm.events.fitting.running import scattered, target_of, tuned
from pystan_mm.events.fitting.search import modes_from
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.importance import Weights
from pystan_mm.inference.modes import Mode, weighty
from pystan_mm.inference.nuts import draw
from pystan_mm.inference.run import Run
from pystan_mm.stan.sampling import Settings

_CHAINS = 2
_WARMUP = 250
# A model with a state too many has long ridges, which deeper trees would take minutes to follow.
_MAX_DEPTH = 5
_MAX_R_HAT = 1.1
_MAX_DIVERGENT_SHARE = 0.1
_MAX_INTEGRATION_ERROR = 0.25
# A proposal must be wider than its target, and leave weight to spare for the steps ahead.
_WIDENING = 1.15
_LEAST_EFFICIENCY = 0.4


class Sample(NamedTuple):
    """Draws that follow a posterior once they are weighted by ``exp(log_ratios)``."""

    draws: list[Params]
    log_ratios: Floats


class Refitter:
    """Refits one model, and keeps the account of what it did.

    Attributes
    ----------
    methods
        How each refit so far was made.
    doubts
        The reasons to doubt any of them.
    reached
        Takes the share of the scoring that is done.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        record: Run,
        draws: int,
        seed: int,
        reached: Callable[[float], None],
    ) -> None:
        self.likelihood, self.draws = likelihood, draws
        self.methods: list[str] = []
        self.doubts: list[str] = []
        self._record, self.reached = record, reached
        self._rng = np.random.default_rng(seed)

    def whole(self) -> Sample:
        """The posterior given all the data: the fit's own draws, where they can serve."""
        if self._record.provenance["method"] != "laplace":
            draws = spaced(self._record.posterior, self.draws)
            if len(draws) == self.draws:
                return Sample(draws, np.zeros(len(draws)))
        return self.refit(self.likelihood)

    def refit(self, part: Likelihood) -> Sample:
        """The posterior given ``part``."""
        if part.structure.has_latent_times:
            return self._with_latent_times(part)
        density, modes = self._modes(part)
        if len(modes) == 1 and modes[0].metric.ndim == 2:
            sample = self._laplace(density, modes[0])
            if sample is not None:
                self.methods.append("importance-weighted Laplace")
                return sample
        check_size(part, _CHAINS)
        accept = self._record.provenance["target_accept"]
        sample, doubts = self._nuts(density, modes, 1, accept)
        self.methods.append("NUTS, run again for longer" if doubts else "NUTS")
        if doubts:
            sample, doubts = self._nuts(density, modes, 3, max(accept, 0.9))
        self.doubts += doubts
        return sample

    def _with_latent_times(self, part: Likelihood) -> Sample:
        seed, each = int(self._rng.integers(2**31)), -(-self.draws // _CHAINS)
        settings = Settings(seed, _CHAINS, _WARMUP, each, 0.8, _MAX_DEPTH + 1)
        run = latent_run(part, "nuts", "embedded", settings, False)
        self.methods.append("NUTS")
        if not (r_hat := convergence(run.posterior["rate"][..., 0])[2]) <= _MAX_R_HAT:
            self.doubts.append(f"the chains of a refit disagree (R-hat {r_hat:.2f})")
        return Sample(spaced(run.posterior, self.draws), np.zeros(self.draws))

    def _modes(self, part: Likelihood) -> tuple[LogDensity, list[Mode]]:
        density, structure = LogDensity(Program(part)), part.structure
        if structure.has_own:
            known = quantities(structure)
            (one,) = spaced(self._record.posterior, 1)
            starts = [
                density.position(
                    {n: v for n, v in one.items() if n in known and known[n].role != "spread"}
                )
            ]
        else:
            guesses = starting_values(self.likelihood, 3 * structure.states - 2, self._rng)
            starts = [
                *map(density.position, guesses),
                *density.positions(spaced(density.program.sampled(self._record.stan_draws), 2)),
            ]
        return tuned(
            density, weighty(modes_from(density, density.log_posterior, starts)), self._rng
        )

    def _laplace(self, density: LogDensity, mode: Mode) -> Sample | None:
        """Normal draws, weighted towards the posterior; None where that cannot be trusted."""
        positions, log_ratios = mode.normal_draws(
            density.log_posterior, self.draws, self._rng, _WIDENING
        )
        if not np.isfinite(log_ratios).all():
            return None
        weights = Weights.of(log_ratios)
        if not weights.trusted or weights.efficiency < _LEAST_EFFICIENCY:
            return None
        if density.program.scheme.approximates:
            self._doubt(accuracy.variation(accuracy.errors_at(density, positions[:10])(density)))
        return Sample(density.params(positions), log_ratios)

    def _nuts(
        self, density: LogDensity, modes: list[Mode], thinning: int, accept: float
    ) -> tuple[Sample, list[str]]:
        seed, each = int(self._rng.integers(2**31)), thinning * -(-self.draws // _CHAINS)
        # A random curve that the part informs only half of needs longer trajectories.
        depth = _MAX_DEPTH + 2 * ("penalised" in density.data or modes[0].metric.ndim == 1)
        settings = Settings(seed, _CHAINS, _WARMUP, each, accept, depth)
        starts = density.points(scattered(density, modes, _CHAINS, 1.3, self._rng))
        target = target_of(density, starts, modes[0].metric)
        _, (variables, statistics), facts = draw(target, "embedded", settings, False, attempts=1)
        self._doubt(facts["integration_error"])
        doubts = []
        # States that the data do not tell apart may swap roles freely, and predict the same.
        r_hat = convergence(statistics["lp"])[2]
        if not r_hat <= _MAX_R_HAT:
            doubts.append(f"the chains of a refit disagree (R-hat {r_hat:.2f})")
        if (divergent := statistics["diverging"].mean()) > _MAX_DIVERGENT_SHARE:
            doubts.append(f"{divergent:.0%} of a refit's draws diverged")
        draws = spaced(density.program.params(variables), self.draws)
        return Sample(draws, np.zeros(self.draws)), doubts

    def _doubt(self, error: float) -> None:
        if error > _MAX_INTEGRATION_ERROR:
            self.doubts.append(f"a refit's integration error varies by {error:.2g}")
