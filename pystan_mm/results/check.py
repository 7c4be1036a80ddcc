"""The time-rescaling check.

Under the right model, minus the log probability of each gap's silence, given the past alone, is
an independent standard exponential. A Kolmogorov-Smirnov test checks the distribution, and a
Ljung-Box test the independence.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import Floats, InputError, listed, stats

_LEVEL = 0.05
_POINTS = (0.05, 0.5, 0.95)


@dataclass(frozen=True, eq=False)
class Check:
    """The result of the time-rescaling check.

    Parameters that were fitted to the same events make both tests conservative: a small p-value
    is evidence against the model, and a large one only the absence of it.

    Attributes
    ----------
    statistic, pvalue : float
        The Kolmogorov-Smirnov test at the posterior median.
    statistics, pvalues : array
        The same test at each of the posterior draws used.
    serial_statistic, serial_pvalue : float
        The Ljung-Box test of the gaps' normal scores at the posterior median; NaN below 10 gaps.
    gaps : array
        The rescaled gaps at the posterior median.
    by_type : dict
        With event types, the check of each one's own events by its label, at the posterior median
        alone. The other attributes are those of all the types together.
    """

    statistic: float
    pvalue: float
    statistics: Floats
    pvalues: Floats
    serial_statistic: float
    serial_pvalue: float
    gaps: Floats
    by_type: Mapping[Any, "Check"] = field(default_factory=dict, kw_only=True)

    # The words of the printed check. A family whose residuals are not gaps has its own.
    _title: ClassVar[str] = "Time-rescaling check"
    _items: ClassVar[str] = "gaps"
    _residuals: ClassVar[str] = "rescaled gaps"
    _misfit: ClassVar[str] = "are not exponential"
    _centre: ClassVar[str] = "median"

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain numbers, with the 5%, 50% and 95% points over the draws."""
        serial, has_draws = not np.isnan(self.serial_pvalue), len(self.pvalues) > 0
        figures: dict[str, Any] = {"statistic": self.statistic, "pvalue": self.pvalue}
        figures |= {"n_gaps": len(self.gaps), "n_draws": len(self.pvalues)}
        if has_draws:
            figures["statistic_quantiles"] = np.quantile(self.statistics, _POINTS).tolist()
            figures["pvalue_quantiles"] = np.quantile(self.pvalues, _POINTS).tolist()
            figures["share_rejected"] = float(np.mean(self.pvalues < _LEVEL))
        figures["serial_statistic"] = self.serial_statistic if serial else None
        figures["serial_pvalue"] = self.serial_pvalue if serial else None
        by_type = {str(label): each.to_dict() for label, each in self.by_type.items()}
        return figures | ({"by_type": by_type} if by_type else {})

    @property
    def _failed_types(self) -> list[Any]:
        """Those that fail either test, at a level that is divided among all the types' tests."""
        level, pairs = _LEVEL / max(2 * len(self.by_type), 1), self.by_type.items()
        return [label for label, own in pairs if own.pvalue < level or own.serial_pvalue < level]

    def _rows(self) -> dict[str, str]:
        """The printed figures, by their labels."""
        centre = f"D = {self.statistic:.3g}, p = {self.pvalue:.2g}"
        rows = {f"KS at the posterior {self._centre}": centre}
        if len(self.pvalues):
            low, high = np.quantile(self.statistics, [0.05, 0.95])
            spread = (
                f"D = {low:.3g} to {high:.3g} (90%), {np.mean(self.pvalues < _LEVEL):.0%} reject"
            )
            rows[f"KS over {len(self.pvalues)} draws"] = spread
        serial = f"Q = {self.serial_statistic:.3g}, p = {self.serial_pvalue:.2g}"
        rows["serial dependence"] = "too few gaps" if np.isnan(self.serial_pvalue) else serial
        for label, own in self.by_type.items():
            serial = f", serial p = {own.serial_pvalue:.2g}" * (not np.isnan(own.serial_pvalue))
            rows[f"type {label}"] = f"{len(own.gaps)} gaps, KS p = {own.pvalue:.2g}{serial}"
        return rows

    def __repr__(self) -> str:
        faults = [self._misfit] * (self.pvalue < _LEVEL)
        faults += ["depend on each other"] * (self.serial_pvalue < _LEVEL)
        verdict = "No evidence against the model at the 5% level."
        if faults:
            verdict = f"The model misses something: its {self._residuals} {' and '.join(faults)}."
        elif failed := self._failed_types:
            verdict = f"The model misses something in the events of the type {listed(failed)}."
        rows = (f"{label:<28} {figures}" for label, figures in self._rows().items())
        return "\n  ".join([f"{self._title} of {len(self.gaps)} {self._items}", *rows, verdict])


def ks_statistic(gaps: Floats) -> float:
    """The largest distance between the gaps' distribution function and the exponential's."""
    excess = np.arange(1, len(gaps) + 1) / len(gaps) + np.expm1(-np.sort(gaps))
    return float(max(excess.max(), 1 / len(gaps) - excess.min()))


def ljung_box(gaps: Floats) -> tuple[float, float]:
    """The statistic and p-value over up to ten lags, on normal scores so that no gap dominates."""
    count = len(gaps)
    scores = stats.norm.ppf(stats.rankdata(gaps) / (count + 1))
    scores -= scores.mean()
    if count < 10 or not scores.any():
        return np.nan, np.nan
    lags = np.arange(1, min(count // 5, 10) + 1)
    correlations = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / (scores @ scores)
    statistic = count * (count + 2) * (correlations**2 / (count - lags)).sum()
    return float(statistic), float(stats.chi2.sf(statistic, len(lags)))


def check_of(gaps: Floats, at_draws: Iterable[Floats]) -> Check:
    """The check of the rescaled gaps at the posterior's centre, and at each of some draws."""
    if not len(gaps):
        raise InputError("There is no gap to check: no event follows a start or another event.")
    statistics = np.array([ks_statistic(gaps), *map(ks_statistic, at_draws)])
    pvalues = stats.kstwo.sf(statistics, len(gaps))
    return Check(
        float(statistics[0]), float(pvalues[0]), statistics[1:], pvalues[1:], *ljung_box(gaps), gaps
    )
