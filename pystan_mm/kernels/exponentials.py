"""One exponential, or the sum of several: a burst that dies quickly, say, and a slow aftermath."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import Floats, whole_number
from pystan_mm.core.parameters import DefaultPrior
from pystan_mm.kernels.kernel import Kernel, Positive

_MOST_COMPONENTS = 10
# Neighbouring components start a search this many times apart in their decays.
_APART = 10.0


@dataclass(frozen=True, repr=False)
class Exponentials(Kernel):
    """A sum of ``components`` exponentials, each with its own ``excitation`` and ``decay``.

    Both have the shape (exciting states, components), and the decays increase along each row.
    """

    components: int = 2
    _formula = "the sum of excitation * exp(-decay * age), with the decays increasing"
    _parameters: ClassVar = {"decay": Positive(DefaultPrior(3, 2.5), 1)}

    def __post_init__(self) -> None:
        count = whole_number(self.components, "components", 1, _MOST_COMPONENTS)
        object.__setattr__(self, "components", count)

    @property
    def _shape(self) -> tuple[int, ...]:
        return (self.components,)

    def _components(
        self, error: float, reach: float, excitation: Any, decay: Any
    ) -> tuple[Any, Any]:
        return np.atleast_1d(excitation), np.atleast_1d(decay)

    def _summed(self, parts: Floats) -> Floats:
        return np.asarray(parts.sum(axis=-1)) if self._shape else parts

    def _value(self, age: Any, excitation: Floats, decay: Floats) -> Floats:
        ages = np.asarray(age)[..., None] if self._shape else age
        return self._summed(excitation * np.exp(-decay * ages))

    def _integral(self, age: float, excitation: Floats, decay: Floats) -> Floats:
        return self._summed(excitation / decay * -np.expm1(-decay * age))

    def _memory(self, excitation: Any, decay: Any) -> float:
        return float(1 / np.max(decay))

    def _guess(self, memory: float, ratio: float) -> dict[str, Any]:
        steps = np.arange(self.components) - (self.components - 1) / 2
        decay = (_APART**steps / memory).reshape(self._shape)
        return {"excitation": ratio / self.components * decay, "decay": decay}


class _Exponential(Exponentials):
    """The usual kernel, whose parameters have no axis of components."""

    _formula = "excitation * exp(-decay * age)"
    _parameters: ClassVar = {"decay": Positive(DefaultPrior(3, 2), 1)}

    @property
    def _shape(self) -> tuple[int, ...]:
        return ()


EXPONENTIAL = _Exponential(1)
