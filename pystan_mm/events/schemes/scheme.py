"""What every numerical scheme supplies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.kernels.mixture import Mixture
from pystan_mm.stan.data import Data

# For each member of a likelihood, some plausible values of its parameters.
Probes = Sequence[Sequence[Params]]


@dataclass(frozen=True, eq=False)
class Scheme:
    """The way in which one model's program computes its likelihood.

    Attributes
    ----------
    template
        The file in ``templates/schemes``.
    """

    structure: Structure
    template: ClassVar[str]

    @property
    def is_safe(self) -> bool:
        """Whether it is a closed form with nothing that could cancel or underflow."""
        return False

    @property
    def mixes(self) -> bool:
        """Whether the kernel is a mixture, which the grid turns into a sum of exponentials."""
        return isinstance(self.structure.kernel, Mixture)

    @property
    def search_level(self) -> float:
        """The level of the grid on which the modes are searched for."""
        return 0 if self.mixes else 1

    @property
    def tunings(self) -> int:
        """How often the grid is tuned. Some are accurate only near where they were tuned."""
        return 3 if self.mixes or self.structure.since_last else 1

    @property
    def approximates(self) -> bool:
        """Whether a finer grid would change the result."""
        return self.mixes

    @property
    def can_overstate(self) -> bool:
        """Whether a coarse grid can give more than the exact likelihood."""
        return self.approximates

    def context(self, vectorised: bool) -> dict[str, Any]:
        """What the templates read of it, beside its functions."""
        return {"interpolated": False, "substeps": False}

    def functions(self, vectorised: bool) -> list[str]:
        """The files that it needs from ``templates/functions``."""
        if self.structure.one_way:
            return ["forward_in_logs"]
        return ["forward_pairwise" if vectorised else "forward_sequential"]

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        """The data that set its resolution. Each ``level`` cuts the error six- to tenfold.

        Without probes, it suits any parameters under which the observed gaps are plausible.
        """
        return {}

    def tolerance(self, steps: int) -> float:
        """The error that refining can reach in a log-likelihood of so many steps."""
        return 1e-7 + 1e-11 * steps

    def memory(self, steps: int, grid: Data) -> float:
        """The bytes of one chain, by constants that are fitted to measured peaks."""
        return steps * self._matrix_bytes

    @property
    def _matrix_bytes(self) -> float:
        return 33.0 * self.structure.states**3 + 50 * self.structure.states**2


def end_to_end(likelihood: Likelihood, parts: Sequence[Data]) -> Data:
    """The members' grids as one. Their positions count from 1, each in its own member."""
    steps = np.cumsum([0, *(len(member.timeline.gap) for member in likelihood.members)])
    nodes = np.cumsum([0, *(part["M"] for part in parts)])
    before = {"owner": steps, "last": nodes, "partner": nodes}
    return {"M": int(nodes[-1])} | {
        name: np.concatenate(
            [
                part[name] + (before[name][k] if name in before else 0)
                for k, part in enumerate(parts)
            ]
        )
        for name in parts[0]
        if name != "M"
    }


def short_gap(likelihood: Likelihood) -> float:
    """About the shortest time in which anything happens."""
    gap = likelihood.timeline.gap
    return float(np.quantile(gap[gap > 0], 0.1))
