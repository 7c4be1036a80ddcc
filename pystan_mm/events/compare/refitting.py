"""Fitting a model again to a part of its data, under the priors of the whole fit.

Default priors scale with the data. Worked out anew for each part they would change from one refit
to the next, and the importance weights, which hold likelihoods alone, would be wrong.

A refit first tries normal draws around the mode, weighted by posterior over proposal. The weights
make that exact in the limit, at a tenth of the sampler's cost, and show when it fails. The sampler
runs where it does, and wherever there are several modes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.fitting import accuracy
from pystan_mm.events.fitting.running import tuned
from pystan_mm.events.fitting.search import is_pole
from pystan_mm.events.fitting.starts import starting_values
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.limits import check_size
from pystan_mm.events.program.program import Program
from pystan_mm.events.program.terms import effect_data
from pystan_mm.events.schemes.grid import needs_grid
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.importance import Weights
from pystan_mm.inference.modes import Mode, find_modes, weighty
from pystan_mm.inference.run import Record
from pystan_mm.stan.data import Data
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


@dataclass(frozen=True, eq=False)
class PartProgram(Program):
    """The program for a part of the data, with the priors of the program for the whole."""

    whole: Program

    @cached_property
    def _prior_data(self) -> Data:
        return self.whole._prior_data | effect_data(self.likelihood)


class Refitter:
    """Refits one model, and keeps the account of what it did.

    Attributes
    ----------
    methods
        How each refit so far was made.
    doubts
        The reasons to doubt any of them.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        record: Record,
        draws: int,
        seed: int,
        say: Callable[[str], None],
    ) -> None:
        self.likelihood, self.draws = likelihood, draws
        self.methods: list[str] = []
        self.doubts: list[str] = []
        self._record, self._say = record, say
        self._whole = Program(likelihood)
        self._rng = np.random.default_rng(seed)

    def whole(self) -> Sample:
        """The posterior given all the data: the fit's own draws, where they can serve."""
        if self._record.provenance["method"] == "nuts":
            draws = spaced(self._record.posterior, self.draws)
            if len(draws) == self.draws:
                return Sample(draws, np.zeros(len(draws)))
        return self.refit(self.likelihood)

    def refit(self, part: Likelihood) -> Sample:
        """The posterior given ``part``."""
        self._say(f"refitting to {np.count_nonzero(~part.timeline.closes):,} events")
        surface, modes = self._modes(part)
        if len(modes) == 1:
            sample = self._laplace(surface, modes[0])
            if sample is not None:
                self.methods.append("importance-weighted Laplace")
                return sample
        check_size(part.structure, part.timeline, _CHAINS)
        accept = self._record.provenance["target_accept"]
        sample, doubts = self._nuts(surface, modes, 1, accept)
        self.methods.append("NUTS, run again for longer" if doubts else "NUTS")
        if doubts:
            sample, doubts = self._nuts(surface, modes, 3, max(accept, 0.9))
        self.doubts += doubts
        return sample

    def _modes(self, part: Likelihood) -> tuple[Surface, list[Mode]]:
        surface = Surface(PartProgram(part, self._whole))
        guesses = starting_values(self.likelihood, 3 * part.structure.states - 2, self._rng)
        starts = [surface.position(p) for p in guesses]
        starts += list(surface.positions(spaced(self._record.stan_draws, 2)))
        modes = find_modes(surface.log_posterior, starts, 1e-3, partial(is_pole, surface))
        return tuned(surface, weighty(modes), self._rng)

    def _laplace(self, surface: Surface, mode: Mode) -> Sample | None:
        """Normal draws, weighted towards the posterior; None where that cannot be trusted."""
        noise = self._rng.standard_normal((self.draws, len(mode.position)))
        positions = mode.position + _WIDENING * noise @ mode.root.T
        log_target = np.array([surface.log_posterior(position)[0] for position in positions])
        log_ratios = log_target + 0.5 * (noise**2).sum(axis=1)
        if not np.isfinite(log_ratios).all():
            return None
        weights = Weights.of(log_ratios)
        if not weights.trusted or weights.efficiency < _LEAST_EFFICIENCY:
            return None
        self._check_integration(surface, positions[:10])
        return Sample(surface.params(positions), log_ratios)

    def _nuts(
        self, surface: Surface, modes: list[Mode], thinning: int, accept: float
    ) -> tuple[Sample, list[str]]:
        seed, each = int(self._rng.integers(2**31)), thinning * -(-self.draws // _CHAINS)
        # A random curve that the part informs only half of needs longer trajectories.
        depth = _MAX_DEPTH + 2 * ("penalised" in surface.data)
        settings = Settings(seed, _CHAINS, _WARMUP, each, accept, depth)
        turns = (modes[chain % len(modes)] for chain in range(_CHAINS))
        near = [mode.scatter(surface.log_posterior, 1.3, self._rng) for mode in turns]
        starts = surface.points(np.array(near))
        variables, statistics = surface.engine.sample(starts, modes[0].covariance, settings, False)
        doubts = []
        # States that the data do not tell apart may swap roles freely, and predict the same.
        r_hat = convergence(statistics["lp"])[2]
        if not r_hat <= _MAX_R_HAT:
            doubts.append(f"the chains of a refit disagree (R-hat {r_hat:.2f})")
        if (divergent := statistics["diverging"].mean()) > _MAX_DIVERGENT_SHARE:
            doubts.append(f"{divergent:.0%} of a refit's draws diverged")
        program = surface.program
        self._check_integration(surface, surface.positions(spaced(program.sampled(variables), 10)))
        return Sample(spaced(program.params(variables), self.draws), np.zeros(self.draws)), doubts

    def _check_integration(self, surface: Surface, positions: Floats) -> None:
        if needs_grid(self.likelihood.structure):
            error = accuracy.variation(accuracy.errors_at(surface, positions)(surface))
            if error > _MAX_INTEGRATION_ERROR:
                self.doubts.append(f"a refit's integration error varies by {error:.2g}")
