"""The mode of a model whose groups have parameters of their own, and their centring.

The joint density of a hierarchy has no useful peak: it grows as a spread shrinks, or as it widens,
by how it is written. So the spreads are held at their priors' medians, and the rest is climbed.

Given what they share, the groups are independent. The Hessian therefore has a small block for each,
and all the blocks come from as few gradients as one would. A block says how precisely that group's
events fix its deviation from the population, which is what ``events/program/grouped.py`` needs in
order to sample it well; and how many of the group's parameters the events determine at all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.grouped import Grouped
from pystan_mm.inference.modes import SEARCHING, Mode, Objective, climb, curvature, restricted
from pystan_mm.inference.progress import tracked

# A group's events must say more of a deviation than its population does, or it stays non-centred.
_LEAST_GAIN = 1.0
# Starts scatter by no more than this in any coordinate, where the curvature would allow it.
_WIDEST = 0.7


@dataclass(frozen=True, eq=False)
class GroupMode(Mode):
    """A mode that keeps only the diagonal of its ``precision``, and each group's block of it."""

    blocks: Floats
    determined: float

    @cached_property
    def root(self) -> Any:
        from scipy.sparse import diags_array

        return diags_array(np.maximum(self.precision, _WIDEST**-2) ** -0.5)

    @property
    def covariance(self) -> Floats:
        return np.diag(self.metric)

    @property
    def log_mass(self) -> float:
        return self.value

    @property
    def metric(self) -> Floats:
        """Only its diagonal, since warm-up could not estimate a dense one of this size."""
        return np.asarray(self.root.diagonal() ** 2)

    @property
    def freedom(self) -> float:
        return self.determined

    def on(self, objective: Objective) -> Mode:
        return replace(self, value=objective(self.position)[0])


def group_mode(
    density: LogDensity,
    objective: Objective,
    starts: Sequence[Floats],
    tolerance: float,
    is_false: Callable[[Floats], bool],
    free: Integers | None = None,
) -> list[Mode]:
    """The best peak in the ``free`` coordinates, by default all but the spreads; or none."""
    own, members = density.coordinates.by_group, density.program.likelihood.members
    moved = (
        np.delete(np.arange(len(starts[0])), density.coordinates.spreads) if free is None else free
    )

    def peak(start: Floats) -> tuple[Floats, float]:
        position = start.copy()
        position[moved], value = climb(restricted(objective, start, moved), start[moved], tolerance)
        return position, value

    peaks = [each for each in tracked(SEARCHING, peak, starts) if each[1] > -np.inf]
    peaks = sorted([each for each in peaks if not is_false(each[0])] or peaks, key=lambda p: -p[1])
    if len(peaks) > 1:
        # Each group has local peaks of its own, so each takes its values from its best climb.
        positions = np.array([position for position, _ in peaks])
        fits = [
            [_fit(member, params) for member in members] for params in density.params(positions)
        ]
        mixed = positions[0].copy()
        mixed[own] = positions[np.argmax(fits, axis=0)[:, None], own]
        if (best := peak(mixed))[1] > peaks[0][1] and not is_false(best[0]):
            peaks = [best]
    return [_mode_at(density, position) for position, _ in peaks[:1]]


def _fit(member: Likelihood, params: Params) -> float:
    try:
        return float(np.nan_to_num(member.log_likelihood(params, quick=True), nan=-np.inf))
    except InputError:
        return -np.inf


def _mode_at(density: LogDensity, position: Floats) -> GroupMode:
    objective, own = density.log_posterior, density.coordinates.by_group
    blocks, precision = curvature(objective, position, own), np.empty(len(position))
    precision[own] = blocks.diagonal(axis1=1, axis2=2)
    common = np.delete(np.arange(len(position)), own.ravel())
    precision[common] = [curvature(objective, position, np.array([[k]])).item() for k in common]
    prior = np.abs(curvature(density.log_prior, position, own).diagonal(axis1=1, axis2=2))
    # The share of each prior's variance that the events take away counts as that many parameters.
    determined = np.clip(1 - _variances(blocks) * prior, 0, 1).sum()
    determined += len(common) - len(density.coordinates.spreads)
    return GroupMode(position, *objective(position), precision, blocks, determined)


def _variances(blocks: Floats) -> Floats:
    """The diagonals of the blocks' inverses."""
    sizes, directions = np.linalg.eigh(blocks)
    return np.asarray((directions**2 / np.maximum(sizes, 0.01)[:, None]).sum(axis=2))


def centred(density: LogDensity, modes: list[Mode]) -> tuple[LogDensity, list[Mode]]:
    """The same posterior, with each deviation sampled by what its group's events say of it."""
    program, mode, centring = density.program, modes[0], {}
    if not isinstance(mode, GroupMode):
        return density, modes
    position, variances = mode.position.copy(), np.empty(len(mode.position))
    variances[density.coordinates.by_group] = _variances(mode.blocks)
    variables = {name: v[0, 0] for name, v in density.draws(position[None]).variables.items()}
    for each in program.declarations:
        if isinstance(each, Grouped) and each.is_centred:
            name, places = each.name, density.coordinates.own[f"{each.name}_z"]
            spread, gain = variables[f"{name}_spread"], 1 / variances[places] - 1
            values = each.parameter.linked(variables[name][:, each.parameter.free])
            is_used = (gain > _LEAST_GAIN) & np.isfinite(values)
            # The population pulled the group in from where its own events would put it.
            estimate = values + spread * position[places] / np.maximum(gain, _LEAST_GAIN)
            centring[f"{name}_information"] = np.where(is_used, gain / spread**2, 0)
            centring[f"{name}_estimate"] = np.where(is_used, estimate, 0)
            position[places[is_used]] = 0
    if not centring:
        return density, modes
    density = LogDensity(replace(program, centring=centring), density.grid)
    return density, [_mode_at(density, position)]
