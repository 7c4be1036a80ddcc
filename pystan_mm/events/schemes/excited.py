"""The schemes for a hidden chain whose states self-excite.

The excitation decays within a gap, so the drifts at different times do not commute, and no formula
gives the silence. Each gap is therefore cut into substeps, with an error of the fourth order in
their width. With two states, ``MeanDrift`` corrects the exponential of a substep's mean drift. With
more, that exponential would be costly, and ``Splitting`` alternates the matrix without excitation
with the excitation's exact integral. The other two schemes change the question so that it has a
formula: ``Bound`` by Jensen's inequality, and ``StepwiseKernel`` by holding the excitation until
the next event.
"""

from typing import Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.substeps import (
    geometric_substeps,
    log_mean_drift,
    log_split,
    tuned_substeps,
)
from pystan_mm.events.schemes.constant import ConstantRates
from pystan_mm.events.schemes.scheme import Probes, Scheme, end_to_end, short_gap
from pystan_mm.stan.data import Data


class Splitting(ConstantRates):
    """The exact likelihood of an MMHP with constant baselines."""

    template = "splitting"
    _log_matrices = staticmethod(log_split)

    @property
    def approximates(self) -> bool:
        return True

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"substeps": True}

    def functions(self, vectorised: bool) -> list[str]:
        return ["substeps", *super().functions(vectorised)]

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        steps, parts = len(likelihood.timeline.gap), []
        # On small data a finer grid costs next to nothing.
        scale, density = short_gap(likelihood), min(max(1000 / steps, 2 * 3 ** (level - 1)), 16)
        for place, member in enumerate(likelihood.members):
            timeline = member.timeline
            if probes:
                # The errors of many steps partly cancel, so their variation grows as a square root.
                tolerance = min(0.008 / steps**0.5, 1e-7 * steps) / 6**level
                own = list(map(member.dynamics, probes[place]))
                cuts = tuned_substeps(timeline, own, self._log_matrices, tolerance)
                owner, elapsed, width = cuts
            else:
                # Groups have many first gaps, in which nothing excites, so one piece is exact.
                uncut = np.isinf(timeline.age) & timeline.opens & bool(self.structure.pooling)
                owner, elapsed, width = geometric_substeps(
                    timeline.gap, scale, np.where(uncut, 0.0, density)
                )
            places = {"M": len(owner), "owner": owner + 1, "last": np.cumsum(np.bincount(owner))}
            parts.append(places | {"elapsed": elapsed, "width": width})
        return super().grid(likelihood, probes, level) | end_to_end(likelihood, parts)

    def tolerance(self, steps: int) -> float:
        return max(1e-6, 1e-7 * steps)

    def memory(self, steps: int, grid: Data) -> float:
        substeps = int(grid.get("M", 5 * steps))
        return super().memory(substeps, grid) + 2 * substeps * self._matrix_bytes


class MeanDrift(Splitting):
    """The same for two states, by a formula that is never above the exact likelihood."""

    template = "mean_drift"
    can_overstate, search_level = False, 0
    _log_matrices = staticmethod(log_mean_drift)

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"fused": self._fused(vectorised)}

    def _fused(self, vectorised: bool) -> bool:
        """Whether the substeps are applied straight to the forward vector, with no matrices."""
        structure = self.structure
        marked = structure.marks or structure.productivity or structure.types
        general = structure.pooling or structure.one_way or marked
        # The fused recursion divides by the quiet state's weight, so that must not be fixed at 0.
        return not (vectorised or general or {"initial", "rate"} & set(structure.fixed))

    def functions(self, vectorised: bool) -> list[str]:
        forward = ["forward_mean_drift"] * self._fused(vectorised)
        return ["mean_drift", *(forward or Scheme.functions(self, vectorised))]

    def memory(self, steps: int, grid: Data) -> float:
        return 1400.0 * int(grid.get("M", 2 * steps))


class Bound(ConstantRates):
    """exp(-E[integrated intensity]) in place of E[exp(-integrated intensity)]."""

    template = "bound"

    def _silence(self) -> list[str]:
        return ["interpolation", "bound"] if self.interpolates else ["bound_two_states"]

    def _speed(self, probe: Params) -> float:
        return float((probe["decay"] - probe["generator"].diagonal()[1:]).max())


class StepwiseKernel(Scheme):
    """A matrix exponential for each gap, at that gap's own level of excitation."""

    template = "stepwise"

    def functions(self, vectorised: bool) -> list[str]:
        held = "held_two_states" if self.structure.states == 2 else "held_many_states"
        return [held, *super().functions(vectorised)]

    def memory(self, steps: int, grid: Data) -> float:
        return steps * (self._matrix_bytes + 14_000 * (self.structure.states > 2))
