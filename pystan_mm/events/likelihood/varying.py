"""The gaps of a model whose rates vary in time."""

from dataclasses import dataclass

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.events.likelihood.modulation import Modulation
from pystan_mm.events.numerics.gaps import Gaps


@dataclass(frozen=True, eq=False)
class VaryingGaps(Gaps):
    """Gaps that lie at the (gaps, 2) ``spans`` on the axis, within the (windows, 2) ``windows``."""

    modulation: Modulation
    spans: Floats
    windows: Floats

    def baseline(self, steps: Integers, offset: Floats) -> Floats:
        return self.modulation.baseline(self._times(steps, offset))

    def log_switching(self, steps: Integers, offset: Floats, state: Integers) -> Floats:
        rates = self.modulation.rates(self._times(steps, offset)) * self.modulation.allowed
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(rates[np.arange(len(steps)), state]))

    def log_stay(self, steps: Integers, begin: Floats, end: Floats) -> Floats:
        excited: Floats = self.excitation(steps, begin) * self.dynamics.exposure(
            (end - begin)[:, None]
        )
        if not np.ptp(self.windows, axis=1).any():
            return -excited
        profile = self.modulation.profile(self.windows)
        return -profile.leaving(self._times(steps, begin), self._times(steps, end)) - excited

    def log_silence(self, steps: Integers, begin: Floats, end: Floats) -> Floats:
        if len(self.dynamics.rate) == 1:
            return self.log_stay(steps, begin, end)[:, :, None]
        if not np.ptp(self.windows, axis=1).any():
            return super().log_silence(steps, begin, end)
        return self.modulation.profile(self.windows).log_silence(
            self._times(steps, begin),
            np.maximum(end - begin, 0.0),
            self.excitation(steps, begin),
            self.dynamics.decay,
        )

    def work(self) -> float:
        observed = np.ptp(self.windows, axis=1).any()
        return super().work() + (self.modulation.profile(self.windows).work if observed else 0)

    def _times(self, steps: Integers, offset: Floats) -> Floats:
        """An event keeps its own time, which rounding could carry to the wrong side of a break."""
        begin, end = self.spans[steps].T
        return np.asarray(np.where(offset >= self.length[steps], end, begin + offset))
