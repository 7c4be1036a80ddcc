"""The gaps of a model whose rates vary in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.events.likelihood.modulation import Modulation
from pystan_mm.events.numerics.gaps import Gaps
from pystan_mm.events.numerics.profile import check_work


@dataclass(frozen=True, eq=False)
class VaryingGaps(Gaps):
    """Gaps that lie at the (gaps, 2) ``spans`` on the axis, within the (windows, 2) ``windows``.

    ``ages`` is the time since the latest event at each one's start.
    """

    modulation: Modulation
    spans: Floats
    windows: Floats
    ages: Floats

    def baseline(self, steps: Integers, offset: Floats) -> Floats:
        rates, recovery = (
            self.modulation.baseline(self._times(steps, offset)),
            self.modulation.recovery,
        )
        return rates * recovery.factors(self.ages[steps] + offset)[..., None] if recovery else rates

    def log_switching(self, steps: Integers, offset: Floats, state: Integers) -> Floats:
        rates = self.modulation.rates(self._times(steps, offset)) * self.modulation.allowed
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(rates[np.arange(len(steps)), state]))

    def log_stay(self, steps: Integers, begin: Floats, end: Floats) -> Floats:
        if self.modulation.recovery and self._is_observed:
            return self._silences(steps, begin, end)[1]
        excited = self.dynamics.spent(self.excitation(steps, begin), end - begin)
        if not self._is_observed:
            return -excited
        profile = self.modulation.profile(self.windows)
        return -profile.leaving(self._times(steps, begin), self._times(steps, end)) - excited

    def log_silence(self, steps: Integers, begin: Floats, end: Floats) -> Floats:
        if len(self.dynamics.rate) == 1:
            return self.log_stay(steps, begin, end)[:, :, None]
        if not self._is_observed:
            return super().log_silence(steps, begin, end)
        return self._silences(steps, begin, end)[0]

    def work(self) -> float:
        return self._work

    @cached_property
    def _work(self) -> float:
        if len(self.dynamics.rate) == 1 or not self._is_observed:
            return 0.0
        recovery = self.modulation.recovery
        with np.errstate(over="ignore", invalid="ignore"):
            factor = recovery.mean(self.ages, self.length) if recovery else 1.0
            own = self.modulation.profile(self.windows).work(factor)
        return own + float(self.dynamics.spent(self.levels, self.length).sum())

    @property
    def _is_observed(self) -> bool:
        return bool(np.ptp(self.windows, axis=1).any())

    def _silences(self, steps: Integers, begin: Floats, end: Floats) -> tuple[Floats, Floats]:
        profile, recovery = self.modulation.profile(self.windows), self.modulation.recovery
        check_work(self._work)
        return profile.silences(
            self._times(steps, begin),
            np.maximum(end - begin, 0.0),
            (self.excitation(steps, begin), self.dynamics.decay, self.dynamics.owner),
            recovery and (recovery, self.ages[steps] + begin),
            self.dynamics.negligible,
        )

    def _times(self, steps: Integers, offset: Floats) -> Floats:
        """An event keeps its own time, which rounding could carry to the wrong side of a break."""
        begin, end = self.spans[steps].T
        return np.asarray(np.where(offset >= self.length[steps], end, begin + offset))
