"""Where the Stan program cuts the gaps of a self-exciting process into substeps.

Stan cannot choose its steps as it runs, so they are chosen here and passed as data. Given
plausible parameters, each gap gets as many as it needs: the program's
scheme is tried against the exact matrices, with each error
weighted by the probability of its two end states. A gap that surely holds no switch needs one.

error of a gap = log(sum over i, j of before[i] approximate[i, j] after[j])

Here ``before`` and ``after`` are the filter and the future's likelihood, scaled so that the exact
matrix gives 0. ``geometric_substeps`` serves before anything is known of the parameters, and
``tuned_substeps`` once there are some to try.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics import recursions
from pystan_mm.events.numerics.intensity import Dynamics, excitation_levels, factors
from pystan_mm.events.numerics.mean_drift import log_substepped
from pystan_mm.events.numerics.silence import log_matrix_exp
from pystan_mm.events.numerics.timeline import Timeline

_COUNTS = (1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64, 91, 128, 181, 256, 362, 512)
# Equal steps in exp(-decay * time / 2.5) balance the error best over a range of test processes.
_STRETCH = 2.5


class Substeps(NamedTuple):
    """For each substep: its step, the time from that step's start to its own, and its width."""

    owner: Integers
    elapsed: Floats
    width: Floats


# From the values, each gap's excitation and equally many substeps for each: the gaps' log matrices.
LogMatrices = Callable[[Dynamics, Floats, Substeps], Floats]


def geometric_substeps(gap: Floats, scale: float, density: Floats | float) -> Substeps:
    """Substeps that grow geometrically from ``scale``, to suit any decay slower than 1 / scale."""
    reach = np.log1p(gap / scale)
    owner, share = shares(np.maximum(np.ceil(density * reach), 1).astype(np.int64))
    return from_starts(gap, owner, scale * np.expm1(share * reach[owner]))


def tuned_substeps(
    timeline: Timeline, probes: Sequence[Dynamics], scheme: LogMatrices, tolerance: float
) -> Substeps:
    """Each gap takes further substeps while each of them removes an error of ``tolerance``."""
    trials = [_Trial.of(timeline, probe) for probe in probes]
    gap, decays = timeline.gap, np.concatenate([trial.dynamics.decay[1:] for trial in trials])
    counts, least = np.ones(len(gap), dtype=np.int64), np.full(len(gap), np.inf)
    pending = np.flatnonzero(gap > 0)
    for count, following in pairwise(_COUNTS):
        # The cap rises as the tolerance falls, so that one wild probe is not obeyed.
        if not len(pending) or count > 4 * tolerance**-0.25:
            break
        cuts = _fading_substeps(gap[pending], np.full(len(pending), count), decays)
        errors = np.abs([trial.errors(scheme, pending, cuts) for trial in trials])
        cost = np.nan_to_num(errors.mean(axis=0), nan=1e9, posinf=1e9) + tolerance * count
        counts[pending[cost < least[pending]]] = count
        least[pending] = np.minimum(cost, least[pending])
        pending = pending[least[pending] > tolerance * following]
    return _fading_substeps(gap, counts, decays)


def shares(counts: Integers) -> tuple[Integers, Floats]:
    """Cut each of some wholes into equal parts: each part's whole, and the share before it."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) / counts[owner]


def from_starts(gap: Floats, owner: Integers, elapsed: Floats) -> Substeps:
    """The substeps that begin at ``elapsed``, which is sorted within each owner."""
    ends = np.where(np.diff(owner, append=-1) == 0, np.roll(elapsed, -1), gap[owner])
    return Substeps(owner, elapsed, np.maximum(ends - elapsed, 0))


def _fading_substeps(gap: Floats, counts: Integers, decays: Floats) -> Substeps:
    times = np.append(0, np.geomspace(1e-3 / decays.max(), 15 * _STRETCH / decays.min(), 400))
    clock = -np.expm1(-np.outer(times, decays) / _STRETCH).mean(axis=1)
    owner, share = shares(counts)
    elapsed = np.interp(share * np.interp(gap, times, clock)[owner], clock, times)
    return from_starts(gap, owner, elapsed)


class _Trial(NamedTuple):
    """One set of parameters, with the weight that each entry of each gap's matrix carries."""

    dynamics: Dynamics
    levels: Floats
    log_weight: Floats

    @classmethod
    def of(cls, timeline: Timeline, dynamics: Dynamics) -> "_Trial":
        exact = factors(timeline, dynamics)
        past = recursions.filtered(exact)
        before = np.where(timeline.opens[:, None], exact.log_initial, np.roll(past.log_probs, 1, 0))
        after = exact.log_emission + recursions.log_future(exact, past) - past.log_evidence[:, None]
        total = dynamics.merged(excitation_levels(timeline, dynamics))
        return cls(*total, before[..., None] + after[:, None])

    def errors(self, scheme: LogMatrices, steps: Integers, cuts: Substeps) -> Floats:
        """The change in the log-likelihood when one of ``steps`` alone is approximated."""
        with np.errstate(all="ignore"):
            terms = scheme(self.dynamics, self.levels[steps], cuts) + self.log_weight[steps]
            return np.asarray(np.log(np.exp(terms).sum(axis=(1, 2))))


def log_mean_drift(dynamics: Dynamics, levels: Floats, cuts: Substeps) -> Floats:
    """The scheme of ``functions/mean_drift.stan``."""
    rate, generator, decay = dynamics.rate, dynamics.generator, dynamics.decay
    counts, level = np.bincount(cuts.owner), levels[:, 1].copy()
    return log_substepped(cuts.width, counts, generator, rate, level, decay[1])


def log_split(dynamics: Dynamics, levels: Floats, cuts: Substeps) -> Floats:
    """The scheme of ``functions/substeps.stan``."""
    rate, generator, decay = dynamics.rate, dynamics.generator, dynamics.decay
    drift = generator - np.diag(rate)
    leading = np.linalg.eigvals(drift).real.max()
    half = np.exp(log_matrix_exp(drift - leading * np.eye(len(rate)), cuts.width / 2))
    middle = np.exp(-np.outer(cuts.width, decay) / 2)
    level = levels[cuts.owner] * np.exp(-np.outer(cuts.elapsed, decay))
    integral = level * (1 - middle**2) / decay
    charge = -integral / (1 + 4 * middle + middle**2)
    half /= 1 + (integral[:, :, None] - integral[:, None]) ** 2 / 72
    matrices = (np.exp(charge)[:, :, None] * half * np.exp(4 * middle * charge)[:, None]) @ (
        half * np.exp(middle**2 * charge)[:, None]
    )
    product = reduce(np.matmul, matrices.reshape(len(levels), -1, *drift.shape).swapaxes(0, 1))
    return np.asarray(
        np.log(product) + leading * np.bincount(cuts.owner, cuts.width)[:, None, None]
    )
