"""The whole posterior of a Stan program with few parameters: all its modes, and its evidence.

NUTS explores a mode well, but its chains seldom leave one, so their starts would decide the modes'
weights. ``between_modes`` corrects that afterwards. ``by_importance`` and ``by_tempering`` need no
chains at all. They also integrate the program's density, which gives the evidence:

    p(data) = integral of prior * likelihood / integral of prior

The divisor is needed because a program leaves out constants, such as that of an ordered prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError
from pystan_mm.inference import adaptive
from pystan_mm.inference.adaptive import Weighted
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.inference.diagnostics import LEAST_ESS, MAX_R_HAT
from pystan_mm.inference.mixture import Mixture
from pystan_mm.inference.modes import Mode
from pystan_mm.inference.tempering import ISLANDS, tempered
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.sampling import Draws, Settings

MOST_PARAMETERS = 30
_ROUND, _MOST_JUMPS = 2000, 8
_LEAST_PARTICLES = 250
_PRIOR_DRAWS = 4000
# With one mode, the moves may take this share of the gradients that NUTS took.
_SPARE = 0.18

Facts = dict[str, Any]


def check_size(size: int, method: str) -> None:
    if method in ("importance", "smc") and size > MOST_PARAMETERS:
        raise InputError(
            f"This model has {size:,} parameters, and the method {method!r} takes at most "
            f"{MOST_PARAMETERS}. Use the method 'nuts'."
        )


@dataclass(frozen=True, eq=False)
class Whole:
    """A program on the embedded engine, the same with no likelihood, and the former's modes."""

    posterior: Embedded
    prior: Embedded
    modes: Sequence[Mode]

    def by_importance(self, settings: Settings) -> tuple[Draws, Facts]:
        objective, rng = self.posterior.log_density, np.random.default_rng([settings.seed, 2])
        proposal = adaptive.adapted(objective, self.modes, self._wide, _ROUND, rng)[0]
        count = settings.chains * settings.draws
        chosen, every, weights = adaptive.importance_draws(objective, proposal, count, rng)
        facts = {"pareto_k": _number(weights.pareto_k), "importance_efficiency": every.efficiency}
        facts |= {"importance_draws": len(every.values)} | self._evidence(*every.log_integral, rng)
        return self._draws(chosen.positions, chosen.values, settings.chains), facts

    def by_tempering(self, settings: Settings) -> tuple[Draws, Facts]:
        """The islands lie end to end, so a disagreement between them shows in R-hat and ESS."""
        count, rng = settings.chains * settings.draws, np.random.default_rng([settings.seed, 2])
        each = max(-(-count // ISLANDS), _LEAST_PARTICLES)
        found = tempered(self.posterior.log_density, self._wide, each, rng)
        kept = np.unravel_index(np.arange(count) * ISLANDS * each // count, (ISLANDS, each))
        facts = {"temperatures": found.stages} | self._evidence(*found.log_integral, rng)
        return self._draws(found.positions[kept], found.values[kept], settings.chains), facts

    def between_modes(self, draws: Draws, settings: Settings) -> tuple[Draws, Facts]:
        """The draws of NUTS after independence moves, wherever those have something to add."""
        objective, rng = self.posterior.log_density, np.random.default_rng([settings.seed, 2])
        count, iterations = draws.statistics["lp"].size, 1 + settings.warmup / settings.draws
        spare = _SPARE * iterations * draws.statistics["n_steps"].sum()
        if count < LEAST_ESS:
            return draws, {}
        is_needed = len(self.modes) > 1 or not self._mixes(draws)
        each, moves = min(spare / 24, _ROUND), min(spare / count * 2 / 3 - 1, _MOST_JUMPS)
        if len(self.modes) > 1:
            each, moves = _ROUND, _MOST_JUMPS
        elif is_needed:
            each, moves = max(each, _ROUND / 3), max(moves, 3)
        elif each < _ROUND / 4 or moves < 2:
            return draws, {}
        proposal, is_simple = adaptive.adapted(objective, self.modes, self._wide, int(each), rng)
        if is_simple and not is_needed:
            return draws, {}
        sampled = {name: draws.variables[name] for name in self.prior.parameter_names}
        positions = np.array(
            [
                self.prior.position({name: values[at] for name, values in sampled.items()})
                for at in np.ndindex(settings.chains, settings.draws)
            ]
        )
        now, offered, stayed = adaptive.jumped(objective, proposal, positions, int(moves), rng)
        moved = self._draws(now.positions, now.values, settings.chains)
        facts = {"modes": len(self.modes), "jumps": len(offered.values) // count, "unmoved": stayed}
        return Draws(moved.variables, draws.statistics | moved.statistics), facts

    def _mixes(self, draws: Draws) -> bool:
        arrays = (draws.variables[name] for name in self.prior.parameter_names)
        rows = (
            row for each in arrays for row in np.moveaxis(each.reshape(*each.shape[:2], -1), 2, 0)
        )
        bulk, tail, r_hat = np.array(list(map(convergence, rows))).T
        return not ((np.minimum(bulk, tail) < LEAST_ESS) | (r_hat > MAX_R_HAT)).any()

    @cached_property
    def _prior_mode(self) -> Mode | None:
        return adaptive.mode_of_prior(self.prior.log_density, self.modes[0].position)

    @property
    def _wide(self) -> Mixture:
        """Like the prior; or where that is flat, far wider than the modes."""
        if self._prior_mode:
            return adaptive.at_modes([self._prior_mode]).widened
        around = adaptive.at_modes(self.modes).widened
        return around._replace(roots=3 * around.roots)

    def _evidence(self, log_integral: float, error: float, rng: np.random.Generator) -> Facts:
        if not self._prior_mode:
            return {}
        objective = self.prior.log_density
        proposal = adaptive.adapted(objective, [self._prior_mode], self._wide, _ROUND, rng)[0]
        divisor, its_error = Weighted.drawn(objective, proposal, _PRIOR_DRAWS, rng).log_integral
        error = float(np.hypot(error, its_error))
        return {"log_evidence": log_integral - divisor, "log_evidence_error": error}

    def _draws(self, positions: Floats, values: Floats, chains: int) -> Draws:
        variables = self.prior.at(positions).variables
        shaped = {
            name: v.reshape(chains, len(v) // chains, *v.shape[2:]) for name, v in variables.items()
        }
        return Draws(shaped, {"lp": values.reshape(chains, -1)})


def _number(pareto_k: float) -> float:
    """Weights that are too even to have a tail count as 0, and those with no fitted tail as 9."""
    return float(np.nan_to_num(pareto_k, neginf=0, posinf=9))
