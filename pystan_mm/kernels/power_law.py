"""The power law, which seismologists know as the Omori-Utsu law.

It is the mixture of exponentials whose decay is gamma distributed, with the shape ``exponent`` and
the rate ``offset``. The trapezoid rule with the spacing h in the log decay errs by the share

    2 |Gamma(exponent + 2 pi i / h)| / Gamma(exponent)

at every age alike, which is about 1e-4 for h = 0.8 and 1e-9 for h = 0.4.
"""

from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.core.lazy import special
from pystan_mm.core.parameters import DefaultPrior
from pystan_mm.kernels.kernel import Positive
from pystan_mm.kernels.mixture import Decays, Mixture

_SPACINGS = np.geomspace(2, 1e-3, 150)


class PowerLaw(Mixture):
    """``excitation * (1 + age / offset) ** -exponent``: level at first, and then a long tail.

    With an ``exponent`` of 1 or less its integral grows without end. That is valid, and a fit then
    gives the branching ratio over the span of time that was observed.
    """

    _formula = "excitation * (1 + age / offset) ** -exponent"
    _parameters: ClassVar = {
        "offset": Positive(DefaultPrior(0.05, 2.5), -1),
        "exponent": Positive(DefaultPrior(1.2, 0.5)),
    }
    _stan = """kernel_exponent * (log_decay + log(kernel_offset))
               - kernel_offset * exp(log_decay) - lgamma(kernel_exponent)"""

    def _log_density(self, log_decay: Floats, offset: float, exponent: float) -> Floats:
        scaled = log_decay + np.log(offset)
        return np.asarray(exponent * scaled - np.exp(scaled) - special.gammaln(exponent))

    def _grid(self, error: float, reach: float, offset: float, exponent: float) -> Decays:
        waves = special.loggamma(exponent + 2j * np.pi / _SPACINGS).real - special.gammaln(exponent)
        spacing = _SPACINGS[np.count_nonzero(waves[:-1] > np.log(error / 2))]
        # Under a steep law few decays are slow, and what is left of it at great ages is nothing.
        slow = special.gammaincinv(exponent, error**3) / offset
        lumped = min(error ** (1 / (2 + exponent)) / reach, error ** (1 / (1 + exponent)) / offset)
        fast = special.gammainccinv(max(exponent, 0.1), error) / offset
        return Decays(np.log(max(slow, lumped)), np.log(fast), float(spacing))

    def _value(self, age: Any, excitation: Floats, offset: Floats, exponent: Floats) -> Floats:
        return np.asarray(excitation * np.exp(-exponent * np.log1p(age / offset)))

    def _integral(self, age: float, excitation: Floats, offset: Floats, exponent: Floats) -> Floats:
        if age == np.inf:
            with np.errstate(divide="ignore"):
                return np.asarray(excitation * offset / np.maximum(exponent - 1, 0))
        span = np.log1p(age / offset)
        return np.asarray(excitation * offset * span * special.exprel((1 - exponent) * span))

    def _memory(self, excitation: float, offset: float, exponent: float) -> float:
        return float(offset / max(exponent, 1))

    def _guess(self, memory: float, ratio: float) -> dict[str, Any]:
        return {"excitation": 0.4 * ratio / memory, "offset": memory, "exponent": 1.4}
