"""Constrained maximum likelihood: sequential quadratic programming on the analytic gradient.

The free parameters theta lie in a polytope, and the maximum may be on one of its faces:

    maximise log L(theta)    subject to    limits @ [*theta, 1] >= 0

``maximum_likelihood`` climbs from several starts and keeps the highest. The standard errors come
from the inverse of the observed information, minus the Hessian, along the face that the estimate is
on. A parameter that a limit holds, or that lies along a ridge, has none, and gets a warning.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from pystan_mm.core import FitWarning, Floats, InputError
from pystan_mm.core.lazy import linalg, optimize
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.hmm.numerics import polytope
from pystan_mm.hmm.numerics.steady_state import closed_classes
from pystan_mm.hmm.observations import Observations
from pystan_mm.hmm.structure.chain import Chain
from pystan_mm.hmm.structure.parts import Parts
from pystan_mm.inference.modes import Objective
from pystan_mm.results.estimate import Estimate

MOST_PARAMETERS = 500
# The search keeps this share of the way from each limit to the interior point, since on a limit
# the steady state may not be unique and the gradient not finite.
_MARGIN = 1e-10
_ON_LIMIT = 1e-7
_SETTLED = 1e-9
_ROUNDS = 20
# A transition counts as cut if all the devices' steps together would use it less often than this.
_FEWEST_USES = 0.1


def check_estimable(parts: Parts, observations: Observations) -> None:
    count = len(parts.chain.names)
    if not count:
        raise InputError(
            "The constraints leave no free parameter, so there is nothing to estimate. Add "
            "transitions, or use log_likelihood and smooth with params={}."
        )
    if count > MOST_PARAMETERS:
        raise InputError(
            f"The model has {count:,} free parameters, and the limit for estimating them is "
            f"{MOST_PARAMETERS}. Make like transitions equal, with equal or with_equal."
        )
    if not observations.seen:
        raise InputError("Every observation is missing, so there is nothing to estimate from.")
    # What is impossible inside the constraints is so everywhere, and this names it.
    SequenceLikelihood(parts, parts.chain.interior, observations).value()


def starting_points(chain: Chain, count: int, rng: np.random.Generator) -> list[Floats]:
    others = (polytope.scattered(chain.limits, chain.interior, rng) for _ in range(count - 1))
    return [chain.interior, *others]


def maximum_likelihood(
    parts: Parts, observations: Observations, starts: int, rng: np.random.Generator
) -> Estimate:
    chain = parts.chain

    def objective(point: Floats) -> tuple[float, Floats]:
        return SequenceLikelihood(parts, point, observations).value_and_gradient()

    points = starting_points(chain, starts, rng)
    peaks = [_climb(objective, chain, point, observations.seen) for point in points]
    value, point, settled = max(peaks, key=lambda peak: peak[0])
    if not settled:
        message = "The search was still rising when it stopped. Use fewer free parameters."
        warnings.warn(message, FitWarning, stacklevel=3)
    errors = _standard_errors(objective, chain, point)
    faults = list(_splits(chain, point, observations))
    if unknown := [name for name, error in chain.named(errors).items() if np.isnan(error)]:
        faults.append(
            "The maximum is on a boundary or a ridge, so the standard errors of "
            f"{', '.join(unknown[:10])}{', ...' * (len(unknown) > 10)} are NaN."
        )
    if faults:
        cure = (
            "Use fit (--method nuts), which averages over all that the events allow; or more "
            "devices, or fewer free parameters."
        )
        warnings.warn(" ".join([*faults, cure]), FitWarning, stacklevel=3)
    return Estimate(chain.named(point), chain.named(errors), value)


def _splits(chain: Chain, point: Floats, observations: Observations) -> Iterator[str]:
    """Words for an estimate that breaks the chain into more pieces than the model itself does."""
    steps = sum(map(len, observations.sequences))
    floor = np.minimum(_FEWEST_USES / steps, chain.values(chain.interior) / 2)
    if not (cut := chain.values(point) < floor).any():
        return
    before, after = (
        len(closed_classes(chain.matrix(kept[chain.form])))
        for kept in (chain.possible, chain.possible & ~cut)
    )
    if after > before:
        yield (
            f"At the estimate the chain all but falls apart, into {after:,} sets of states that no "
            "device leaves, so the occupancy and the smoothed states are unreliable: a map may "
            "show a checkerboard or patches that are not there."
        )


def _climb(
    objective: Objective, chain: Chain, start: Floats, events: int
) -> tuple[float, Floats, bool]:
    """The value and point at the top, and whether a fresh search from there gains nothing."""
    slopes = chain.limits[:, :-1].toarray()
    depth = polytope.at(chain.limits, chain.interior)
    best: list[Any] = [objective(start)[0], start]

    def slack(point: Floats) -> Floats:
        return np.asarray(polytope.at(chain.limits, point) - _MARGIN * depth)

    def loss(scaled: Floats, scale: Floats) -> tuple[float, Floats]:
        point = scaled * scale
        # SLSQP oversteps its constraints a little, so the point is drawn in towards the interior.
        if (over := (-slack(point) / depth).max()) > 0:
            point = point + (chain.interior - point) * over / (1 + over - _MARGIN)
        value, gradient = objective(point)
        if value > best[0]:
            best[:] = value, point
        return -value / events, -gradient * scale / events

    for _ in range(_ROUNDS):
        # A probability's standard error goes with its root, so this evens out the curvature.
        before, scale = best[0], np.sqrt(np.maximum(best[1], 1e-6))
        limits = {
            "type": "ineq",
            "fun": lambda scaled, scale: slack(scaled * scale),
            "jac": lambda scaled, scale: slopes * scale,
            "args": (scale,),
        }
        options = {"maxiter": 100 + 2 * len(start), "ftol": 1e-13}
        optimize.minimize(
            loss, best[1] / scale, (scale,), "SLSQP", jac=True, constraints=limits, options=options
        )
        if best[0] - before < _SETTLED * (1 + 1e-2 * abs(before)):
            return best[0], best[1], True
    return best[0], best[1], False


def _standard_errors(objective: Objective, chain: Chain, point: Floats) -> Floats:
    """From the observed information along the limits that the point is on; NaN for theirs."""
    reached = polytope.at(chain.limits, point) < _ON_LIMIT
    faces = chain.limits[reached][:, :-1].toarray()
    on_limit = np.abs(faces).sum(axis=0) > 0
    along = np.eye(len(point))
    if reached.any():
        along = linalg.null_space(np.linalg.qr(faces, mode="r")).T
    others, changes = chain.limits[~reached], []
    for direction in along:
        step = 1e-4 * min(polytope.room(others, point, sign * direction) for sign in (-1, 1))
        below, above = (objective(point + sign * step * direction)[1] for sign in (-1, 1))
        changes.append(along @ (below - above) / (2 * step))
    information = np.reshape(changes, (len(along), len(along)))
    curvature, directions = np.linalg.eigh((information + information.T) / 2)
    loadings = along.T @ directions
    # With less curvature than this, a standard error would exceed a probability's whole range.
    flat = curvature < 1
    on_ridge = np.linalg.norm(loadings[:, flat], axis=1) > 0.1
    errors = np.sqrt(loadings[:, ~flat] ** 2 @ (1 / curvature[~flat]))
    return np.where(on_limit | on_ridge, np.nan, errors)
