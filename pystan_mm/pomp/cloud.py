"""Weighted particles: one bootstrap filter for each of some draws of the parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import one_of, whole_number
from pystan_mm.numerics.interrupts import uninterrupted
from pystan_mm.pomp.particle_filter import GAUSSIAN, RESAMPLING, run_filter
from pystan_mm.pomp.steps import Steps
from pystan_mm.pomp.structure import Params, Structure

_MOST_NUMBERS = 100_000_000
# The compiled loop hears no Ctrl-C, so it returns after about this many moves.
_MOVES_A_CALL = 20_000_000
_NO_ANCESTORS, _NOT_FOLLOWED = np.empty((0, 0), np.int32), np.empty(0, np.int64)
_NO_PATH = np.empty((0, 0))


def generator(*seed: int) -> np.random.Generator:
    """The filter spends most of its time on random bits, and these are NumPy's fastest."""
    return np.random.Generator(np.random.SFC64(list(seed)))


def checked_particles(particles: Any, structure: Structure, filters: int = 1) -> int:
    most = _MOST_NUMBERS // (filters * (structure.size + 4))
    return whole_number(particles, "particles", 1, max(most, 1))


class Cloud:
    """``rows`` holds the filters' particles, laid out as ``run_filter`` takes them."""

    def __init__(
        self,
        structure: Structure,
        draws: Sequence[Params],
        particles: int,
        resampling: str,
        rng: np.random.Generator,
        states: Floats | None = None,
    ) -> None:
        """Start from the initial law, or each filter from its row of ``states``."""
        self.structure, self.draws, self.rng = structure, draws, rng
        # A forecast does not know that no event will come, so it must not weigh the silence.
        self.observes = True
        self.scheme = RESAMPLING.index(one_of(resampling, "resampling", RESAMPLING))
        count, size = checked_particles(particles, structure, len(draws)), structure.size
        self.laws, initial, self.extras = map(
            np.array, zip(*map(structure.dynamics, draws), strict=True)
        )
        self.rows = np.zeros((len(draws), size + 2, count))
        self.rows[:, -1] = -np.log(count)
        self.signals = np.empty((len(draws), count))
        if states is None:
            noise = rng.standard_normal((len(draws), size, count))
            self.rows[:, :size] = initial[..., :1] + initial[..., 1:] * noise
        else:
            self.rows[:, :size] = states[..., None]

    @property
    def weights(self) -> Floats:
        """Each filter's sum to 1."""
        return np.exp(self.rows[:, -1])

    def advance(
        self,
        steps: Steps,
        ancestors: Any = _NO_ANCESTORS,
        followed: Integers = _NOT_FOLLOWED,
        path: Floats = _NO_PATH,
    ) -> Floats:
        """Take the steps. Returns the log-likelihoods and ESS, each (filters, steps)."""
        structure, parts = self.structure, []
        family = structure.observation.code if self.observes else GAUSSIAN
        values = steps.values if self.observes else np.full(len(steps.gaps), np.nan)
        stride = 1 if structure.sdes else _MOVES_A_CALL // self.rows.size + 1
        for first in range(0, len(steps.gaps), stride):
            some = slice(first, first + stride)
            if steps.gaps[first] > 0:
                self._move_sdes(steps.gaps[first])
            parts.append(
                uninterrupted(
                    run_filter,
                    *(self.rows, self.laws, family, self.extras),
                    *(steps.gaps[some], values[some], steps.design[some]),
                    *(self.scheme, self.rng, self.signals),
                    *(ancestors[some], followed[some], path[some]),
                )
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _move_sdes(self, gap: float) -> None:
        for name, where, sde in self.structure.sdes:
            for rows, params in zip(self.rows, self.draws, strict=True):
                own: Any = {role: params[f"{name}.{role}"][()] for role in sde.priors}
                sde._advance(rows[where], own, gap, self.rng)

    def imagine(self, rng: np.random.Generator) -> Floats:
        """An observation for each particle, from its signal at the last step."""
        return self.structure.observation.sample(self.signals, self.extras[:, None], rng)


def log_likelihoods(
    steps: Steps, params: Params, particles: int, resampling: str, seed: int
) -> Floats:
    """Estimates of log p(value | the past) at each step."""
    cloud = Cloud(steps.structure, [params], particles, resampling, generator(seed))
    return np.asarray(cloud.advance(steps)[0, 0])


def traced_path(steps: Steps, params: Params, particles: int, resampling: str, seed: int) -> Floats:
    """The path of one final particle, drawn by weight, of the run that this seed gives.

    The run is made twice, to find the particle's ancestors and then to read their states, so that
    no run has to keep the states of all its particles.
    """
    if len(steps.gaps) * particles > 5 * _MOST_NUMBERS:
        raise InputError(
            f"Tracing {particles:,} particles through {len(steps.gaps):,} steps would take over "
            "2 GB. Use fewer particles, or a shorter series."
        )
    first, second = (
        Cloud(steps.structure, [params], particles, resampling, generator(seed)) for _ in range(2)
    )
    ancestors = np.empty((len(steps.gaps), particles), np.int32)
    first.advance(steps, ancestors)
    index = int(first.rng.choice(particles, p=first.weights[0] / first.weights[0].sum()))
    followed = np.empty(len(ancestors), np.int64)
    for step in reversed(range(len(ancestors))):
        followed[step] = index = ancestors[step, index]
    path = np.empty(steps.design.shape)
    second.advance(steps, followed=followed, path=path)
    return path
