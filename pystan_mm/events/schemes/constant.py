"""The schemes for rates that are constant between events.

With the drift D = Q - diag(rate), a silence of length t has the matrix exp(D t). Two states have
a formula. With more, exp(D t) is smooth in log(1 + t / scale), so it is computed at a few Chebyshev
nodes and interpolated to all the gaps by one product with a matrix that is data. A one-way chain
may depend on entries too tiny to survive that, so it takes an exponential for each gap.
"""

import math
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.events.description.dynamics import leaving_rates
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.schemes.kernels import kernel_bytes, mixture_data
from pystan_mm.events.schemes.scheme import Probes, Scheme, short_gap
from pystan_mm.stan.data import Data

# Runs are not rescaled, so they stay short. The length that leaves the fewest pieces is used.
_RUN_LENGTHS = range(2, 13)


class OneState(Scheme):
    """The log-likelihood of a Poisson or Hawkes process, in closed form."""

    template = "one_state"

    @property
    def is_safe(self) -> bool:
        return not self.mixes

    def functions(self, vectorised: bool) -> list[str]:
        return []

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        return mixture_data(likelihood, probes, level)

    def tolerance(self, steps: int) -> float:
        return 1e-6 + 1e-9 * steps if self.mixes else super().tolerance(steps)

    def memory(self, steps: int, grid: Data) -> float:
        return super().memory(steps, grid) + steps * kernel_bytes(self.structure, grid)


class ConstantRates(Scheme):
    """A matrix exponential for each gap."""

    template = "constant"

    @property
    def interpolates(self) -> bool:
        return self.structure.states > 2 and not self.structure.one_way

    @property
    def approximates(self) -> bool:
        return self.interpolates

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"interpolated": self.interpolates}

    def functions(self, vectorised: bool) -> list[str]:
        return [*self._silence(), *super().functions(vectorised)]

    def _silence(self) -> list[str]:
        if self.interpolates:
            return ["interpolation", "leading_eigenvalue", "silence_interpolated"]
        if self.structure.states > 2:
            return ["leading_eigenvalue", "silence_by_gap"]
        return ["silence_two_states"] * (self.structure.one_way or not self.structure.pooling)

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        if not self.interpolates:
            return {}
        gap, scale = likelihood.timeline.gap, short_gap(likelihood)
        nodes = (6 + 3.5 * math.log1p(gap.max() / scale)) * (2 if len(gap) < 100 else 1)
        if probes:
            scale = 2 / max(float(np.median([*map(self._speed, own)])) for own in probes)
            nodes = (5 + 2.5 * math.log1p(gap.max() / scale)) * 1.25**level
        return {"n_nodes": math.ceil(nodes), "gap_scale": scale}

    def _speed(self, probe: Params) -> float:
        return float(leaving_rates(probe).max())

    def memory(self, steps: int, grid: Data) -> float:
        return steps * (self._matrix_bytes + 8 * int(grid.get("n_nodes", 30)) * self.interpolates)


class Eigenbasis(ConstantRates):
    """Two states whose events all have the same matrix, and which can both be left."""

    template = "eigenbasis"

    @property
    def is_safe(self) -> bool:
        return True

    def functions(self, vectorised: bool) -> list[str]:
        forward = ["runs", "forward_pairwise"] if vectorised else ["forward_two_states"]
        return ["silence_two_states", "eigenbasis", *forward]

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        """Cut each window's counted events into full runs, and list the steps that are left."""
        timeline = likelihood.timeline
        steps, counted = np.arange(len(timeline.gap)), timeline.counted
        rank = steps - np.maximum.accumulate(np.where(counted, -1, steps)) - 1
        sizes = np.diff(counted.cumsum()[timeline.closes], prepend=0)
        length = min(_RUN_LENGTHS, key=lambda length: (sizes // length + sizes % length).sum())
        run_start = np.flatnonzero(counted & (rank % length == length - 1)) - length + 1
        is_loose = np.ones(len(steps), dtype=bool)
        is_loose[run_start[:, None] + np.arange(length)] = False
        starts = np.concatenate([run_start, steps[is_loose]])
        piece = np.argsort(starts, kind="stable")
        return {
            "run_length": length,
            "R": len(run_start),
            "run_start": run_start + 1,
            "loose": steps[is_loose] + 1,
            "piece": piece + 1,
            "closing_piece": np.flatnonzero(timeline.closes[starts[piece]]) + 1,
        }

    def memory(self, steps: int, grid: Data) -> float:
        return 0.7 * super().memory(steps, grid)
