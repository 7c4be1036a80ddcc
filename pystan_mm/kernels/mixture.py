"""Kernels that are continuous mixtures of exponentials, as most with a long tail are.

With a probability density f for the logarithm u of the decay,

    kernel(age) = excitation * the integral of f(u) exp(-exp(u) age) du.

The trapezoid rule in u converges exponentially. It leaves fixed decays, and weights that hold all
the parameters, so in Stan the sums over earlier events are data. Below the slowest decay f is
continued as a geometric series, which two exponentials match in its total and in its first moment.

A new kernel of this kind is one subclass of ``Mixture`` that gives f, in NumPy and in Stan.
"""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.kernels.kernel import Kernel

_MOST_DECAYS = 200
# Where no age is out of reach, a kernel is followed for this many times its memory.
_LONGEST = 1e12
# The component that stands for the slowest tail decays by this share of its place on the grid.
_TAIL = 1e-6


class Decays(NamedTuple):
    """An even grid of log decays."""

    low: float
    high: float
    spacing: float

    @property
    def logs(self) -> Floats:
        """From one below ``low``, which stands for the tail, up to ``high`` or just beyond."""
        spacing = max(self.spacing, (self.high - self.low) / _MOST_DECAYS)
        count = max(int(np.ceil((self.high - self.low) / spacing)), 1)
        return np.asarray(self.low + spacing * np.arange(-1, count + 1))

    @property
    def decays(self) -> Floats:
        decays = np.exp(self.logs)
        decays[0] *= _TAIL
        return decays


class Mixture(Kernel):
    """A kernel that is known by the density of its log decay."""

    # That log density in Stan, of the vector ``log_decay`` and of ``kernel_NAME`` for each name.
    _stan: ClassVar[str]

    @abstractmethod
    def _log_density(self, log_decay: Floats, *_: Any, **values: Any) -> Floats:
        """The same in NumPy. It takes the parameters but for ``excitation``."""

    @abstractmethod
    def _grid(self, error: float, reach: float, *_: Any, **values: Any) -> Decays:
        """The log decays that give this relative error at ages up to ``reach``."""

    def _components(self, error: float, reach: float, *_: Any, **values: Any) -> tuple[Any, Any]:
        reach = _LONGEST * self._memory(**values) if reach == np.inf else reach
        excitation = values.pop("excitation")
        grid = self._grid(error, reach, **values)
        logs = grid.logs
        spacing, density = logs[1] - logs[0], self._log_density(logs, **values)
        weights, ratio = spacing * np.exp(density), np.exp(min(density[0] - density[1], -1e-3))
        moment = weights[0] / (np.exp(spacing) - ratio)
        weights[:2] = weights[0] / (1 - ratio) - moment, weights[1] + moment
        return excitation * weights, grid.decays
