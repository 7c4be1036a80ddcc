"""Particle systems: one bootstrap filter for each of some draws of the parameters.

Each filter's weighted particles approximate p(state | the past, its draw). The filters count
equally, so together they approximate the average over the draws:

    E(f(state) | the past) = mean over draws of the sum over i of w[draw, i] f(x[draw, i])

``ParticleSystem.advance`` takes steps, and moves the coordinates of an SDE in Python between the
compiled calls. ``log_likelihoods`` and ``traced_path`` are the two uses that PMMH makes of it: the
same seed gives an estimate of the likelihood, and later the path that goes with that estimate.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Integers, Params, one_of, whole_number
from pystan_mm.data.scale import Scale
from pystan_mm.numerics.interrupts import uninterrupted
from pystan_mm.numerics.intervals import central_interval
from pystan_mm.pomp.numerics.particle_filter import GAUSSIAN, RESAMPLING, resample, run_filter
from pystan_mm.pomp.structure.composition import Composition
from pystan_mm.pomp.structure.steps import FilterSteps, divided

_MOST_NUMBERS = 100_000_000
# The compiled loop hears no Ctrl-C, so it returns after about this many moves.
_MOVES_A_CALL = 20_000_000
_NO_ANCESTORS, _NOT_FOLLOWED = np.empty((0, 0), np.int32), np.empty(0, np.int64)
_NO_PATH = np.empty((0, 0))


def generator(*seed: int) -> np.random.Generator:
    """The filter spends most of its time on random bits, and these are NumPy's fastest."""
    return np.random.Generator(np.random.SFC64(list(seed)))


def checked_particles(particles: Any, composition: Composition, filters: int = 1) -> int:
    most = _MOST_NUMBERS // (filters * (composition.size + 4))
    return whole_number(particles, "particles", 1, max(most, 1))


class ParticleSystem:
    """``rows`` holds the filters' particles, laid out as ``run_filter`` takes them."""

    def __init__(
        self,
        composition: Composition,
        draws: Sequence[Params],
        particles: int,
        resampling: str,
        rng: np.random.Generator,
        states: Floats | None = None,
    ) -> None:
        """Start from the initial law, or each filter from its row of ``states``."""
        self.composition, self.draws, self.rng = composition, draws, rng
        self.scheme = RESAMPLING.index(one_of(resampling, "resampling", RESAMPLING))
        count, size = checked_particles(particles, composition, len(draws)), composition.size
        dynamics = zip(*map(composition.dynamics, draws), strict=True)
        self.laws, initial, self.extras = map(np.array, dynamics)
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
        steps: FilterSteps,
        ancestors: Any = _NO_ANCESTORS,
        followed: Integers = _NOT_FOLLOWED,
        path: Floats = _NO_PATH,
        observe: bool = True,
    ) -> Floats:
        """Take the steps. Returns the log-likelihoods and ESS, each (filters, steps).

        A forecast does not know that no event will come, so it must not ``observe`` the silence.
        """
        composition, parts = self.composition, []
        family = composition.observation.code if observe else GAUSSIAN
        values = steps.values if observe else np.full(len(steps.gaps), np.nan)
        stride = 1 if composition.sdes else _MOVES_A_CALL // self.rows.size + 1
        for first in range(0, len(steps.gaps), stride):
            some = slice(first, first + stride)
            if steps.gaps[first] > 0:
                self._move_sdes(steps.gaps[first])
            model = self.rows, self.laws, family, self.extras
            data = steps.gaps[some], values[some], steps.design[some]
            traces = self.signals, ancestors[some], followed[some], path[some]
            parts.append(uninterrupted(run_filter, *model, *data, self.scheme, self.rng, *traces))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def advance_to(
        self, time: float, since: float, scale: Scale, value: float = np.nan, observe: bool = True
    ) -> Floats:
        """As ``advance``, over the one gap from ``since`` to a value at ``time``."""
        steps = divided(self.composition, scale, np.array([time]), np.array([value]), since)
        return self.advance(steps, observe=observe)

    def _move_sdes(self, gap: float) -> None:
        for name, where, sde in self.composition.sdes:
            for rows, params in zip(self.rows, self.draws, strict=True):
                own: Any = {role: params[f"{name}.{role}"][()] for role in sde.priors}
                sde._advance(rows[where], own, gap, self.rng)

    def predictive(self, weights: Floats, prob: float, rng: np.random.Generator) -> list[float]:
        """The mean and interval of the last step's value, under the weights from before it."""
        law, signals = self.composition.observation, self.signals.ravel()
        weights = np.where(np.isfinite(signals), weights.ravel(), 0)
        if not weights.any():
            return [np.nan] * 3
        chosen = np.empty(len(signals), np.int64)
        uninterrupted(resample, weights, 0, rng, chosen)
        signals, extras = signals[chosen], self.extras[chosen // self.signals.shape[1]]
        interval = central_interval(law.sample(signals, extras, rng), prob).tolist()
        return [float(law.mean(signals).mean()), *interval]


def log_likelihoods(
    steps: FilterSteps, params: Params, particles: int, resampling: str, seed: int
) -> Floats:
    """Estimates of log p(value | the past) at each step."""
    system = ParticleSystem(steps.composition, [params], particles, resampling, generator(seed))
    return np.asarray(system.advance(steps)[0, 0])


def traced_path(
    steps: FilterSteps, params: Params, particles: int, resampling: str, seed: int
) -> Floats:
    """The path of one final particle, drawn by weight, of the run that this seed gives.

    The run is made twice, to find the particle's ancestors and then to read their states, so that
    no run has to keep the states of all its particles.
    """
    if len(steps.gaps) * particles > 5 * _MOST_NUMBERS:
        raise InputError(
            f"Tracing {particles:,} particles through {len(steps.gaps):,} steps would take over "
            "2 GB. Use fewer particles, or a shorter series."
        )
    first = ParticleSystem(steps.composition, [params], particles, resampling, generator(seed))
    second = ParticleSystem(steps.composition, [params], particles, resampling, generator(seed))
    ancestors = np.empty((len(steps.gaps), particles), np.int32)
    first.advance(steps, ancestors)
    index = int(first.rng.choice(particles, p=first.weights[0] / first.weights[0].sum()))
    followed = np.empty(len(ancestors), np.int64)
    for step in reversed(range(len(ancestors))):
        followed[step] = index = ancestors[step, index]
    path = np.empty(steps.design.shape)
    second.advance(steps, followed=followed, path=path)
    return path
