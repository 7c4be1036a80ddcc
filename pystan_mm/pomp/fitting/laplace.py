"""The likelihood without particles, and its modes, wherever the transitions are Gaussian.

For Gaussian observations the Kalman filter is exact. For the others, Newton's method finds the
most probable path x, each step being one Kalman smoother, and Laplace's method integrates around
it. With Q the prior's precision of the path and H the posterior's at x,

    log p(y) = log p(y | x) - (x - mean)' Q (x - mean) / 2 - log(det H / det Q) / 2

approximately. ``posterior_mode`` climbs that, plus the log prior. It only guides the samplers: it
gives their starts and scales, never their target. ``maximum_likelihood`` climbs the exact one.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pystan_mm.core import FitWarning, Floats, InputError, Params
from pystan_mm.core.priors import Flat
from pystan_mm.inference.modes import Mode, Objective, climb
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.numerics import kalman
from pystan_mm.pomp.structure.steps import FilterSteps
from pystan_mm.results.estimate import Estimate

LogDensity = Callable[[Floats], float]
Peaks = list[tuple[Floats, float]]
_NEWTON_STEPS, _LONGEST_MOVE = 60, 2.0
# Past this many multiplications a gradient, one start has to do.
_COSTLY = 5e6


def moves_of(steps: FilterSteps, params: Params) -> Floats:
    laws, initial, _ = steps.composition.dynamics(params)
    return kalman.transitions(laws, initial, steps.gaps)


def linear_form(steps: FilterSteps, params: Params) -> tuple[Floats, Floats, Floats, Floats]:
    """The arguments of the Kalman filter: the moves, the design, the scores and the precisions."""
    precisions = steps.seen / params["scale"] ** 2
    scores = precisions * np.nan_to_num(steps.values)
    return moves_of(steps, params), steps.design, scores, precisions


def innovations(steps: FilterSteps, params: Params) -> tuple[Floats, Floats]:
    """Each seen value's standardised one-step error, and the variance of its forecast."""
    means, variances, _ = kalman.predict(*linear_form(steps, params))
    variances = np.maximum(variances[steps.seen], 0) + params["scale"] ** 2
    return (steps.values - means)[steps.seen] / np.sqrt(variances), variances


def exact_log_likelihoods(steps: FilterSteps, params: Params) -> Floats:
    """log p(value | the past) at each step, for Gaussian observations."""
    out = np.zeros(len(steps.gaps))
    with np.errstate(all="ignore"):
        errors, variances = innovations(steps, params)
        out[steps.seen] = -(errors**2 + np.log(2 * np.pi * variances)) / 2
    return np.where(np.isnan(out), -np.inf, out)


class Laplace:
    """Keeps the last most probable ``path``, from which the next search takes few steps."""

    def __init__(self, steps: FilterSteps) -> None:
        self.steps, self._values = steps, np.nan_to_num(steps.values)
        self._signal = steps.composition.observation.rough_signal(self._values)
        if steps.composition.is_cox:
            self._signal[:] = np.log((self._values.sum() + 0.5) / steps.exposure.sum())
        self.path, self.precisions = np.zeros(steps.design.shape), np.zeros(len(self._values))

    def log_likelihood(self, params: Params) -> float:
        steps, composition = self.steps, self.steps.composition
        if composition.is_linear:
            return float(exact_log_likelihoods(steps, params).sum())
        extra = steps.exposure if composition.is_cox else composition.dynamics(params)[2]
        moves, signal = moves_of(steps, params), self._signal
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                terms = composition.observation.derivatives(self._values, signal, extra)
                density, slope, precisions = (term * steps.seen for term in terms)
                scores = slope + precisions * signal
                smoothed = kalman.smooth(moves, steps.design, scores, precisions)
                path, better, distance, volume = smoothed
                move = better - signal
                if not (largest := np.abs(move).max()) < np.inf:
                    break
                if largest < 1e-8:
                    self._signal, self.path, self.precisions = better, path, precisions
                    return float(density.sum() + slope @ move - distance - volume)
                signal = signal + np.clip(move, -_LONGEST_MOVE, _LONGEST_MOVE)
        return -np.inf


def _with_gradient(log_p: LogDensity, central: bool) -> Objective:
    def objective(position: Floats) -> tuple[float, Floats]:
        value, shifts = log_p(position), 1e-5 * np.eye(len(position))
        impossible = -np.inf, np.zeros_like(position)
        if value == -np.inf:
            return impossible
        with np.errstate(invalid="ignore"):
            above = np.array([log_p(position + shift) for shift in shifts])
            below = np.array([log_p(position - s) for s in shifts]) if central else value
            gradient = (above - below) / (1e-5 * (1 + central))
        return (value, gradient) if np.isfinite(gradient).all() else impossible

    return objective


def _with_hessian(log_p: LogDensity, position: Floats) -> Mode:
    size, shifts = len(position), 1e-2 * np.eye(len(position))
    value, second = log_p(position), np.zeros((size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        shift = shifts[i] + shifts[j] * (i != j)
        second[i, j] = second[j, i] = 2 * value - log_p(position + shift) - log_p(position - shift)
    own = np.diag(second)
    with np.errstate(invalid="ignore"):
        precision = (second - own - own[:, None]) / 2
    np.fill_diagonal(precision, own)
    precision = np.nan_to_num(precision / 1e-4, posinf=0, neginf=0)
    return Mode(position, value, np.zeros(size), precision)


def _best_mode(
    space: Space, log_p: LogDensity, starts: int | None, seed: int, precise: bool
) -> tuple[Mode, Peaks]:
    """The highest peak that the starts lead to, and all of them."""
    if starts is None:
        costly = space.steps.design.size * space.composition.size * space.size > _COSTLY
        starts = 1 if costly else 5
    guesses = np.random.default_rng(seed).uniform(-1.2, 1.2, (starts, space.size))
    guesses[0] = 0
    objective = _with_gradient(log_p, precise)
    peaks = [climb(objective, guess, 1e-8 if precise else 1e-2) for guess in guesses]
    position, value = max(peaks, key=lambda peak: peak[1])
    if value == -np.inf:
        raise InputError(
            "The data are too unlikely to compute with at every starting value. Check that any "
            "fixed values and priors are in the data's units."
        )
    return _with_hessian(log_p, position), peaks


def posterior_mode(space: Space) -> tuple[Space, Mode, Laplace]:
    """A space to sample in, the mode with the path integrated out, and the best path there."""
    laplace = Laplace(space.steps)

    def log_p(position: Floats) -> float:
        prior = space.log_prior(position)
        return prior + laplace.log_likelihood(space.params(position)) if prior > -np.inf else prior

    mode, peaks = _best_mode(space, log_p, None, 0, precise=False)
    space.peaks = [(space.params(position), mode.value - value) for position, value in peaks]
    log_p(mode.position)
    return space.reparameterised(mode.position, np.diag(mode.precision)), mode, laplace


def maximum_likelihood(steps: FilterSteps, starts: int | None, seed: int) -> Estimate:
    """For Gaussian observations. Priors play no part, nor do their bounds."""
    composition = steps.composition
    if not composition.is_linear:
        raise InputError(
            "mle needs the exact likelihood, which only Gaussian observations of Brownian and "
            "Ornstein-Uhlenbeck states have. Use fit."
        )
    known = composition.parameters
    fixed = {name: each.fixed for name, each in known.items() if each.fixed is not None}
    # One series has one initial state, so a free initial mean leaves its spread nothing to explain.
    for name in composition.names:
        if {f"{name}.initial_mean", f"{name}.initial_sd"} <= known.keys() - fixed.keys():
            fixed[f"{name}.initial_sd"] = 0.0
    flat = {name: Flat() for name in known if name not in fixed}
    space = Space(replace(steps, composition=composition.assuming(flat, fixed)))

    def log_p(position: Floats) -> float:
        if space.log_prior(position) == -np.inf:
            return -np.inf
        return float(exact_log_likelihoods(steps, space.params(position)).sum())

    mode = _best_mode(space, log_p, starts, seed, precise=True)[0]
    params, stderr = space.params(mode.position), _standard_errors(space, mode)
    if unknown := [name for name in stderr if np.isnan(stderr[name]).any()]:
        warnings.warn(
            f"The maximum is on a boundary or a ridge, so some standard errors of "
            f"{', '.join(unknown)} are NaN. Fix those parameters, or use fit, whose priors keep "
            "them finite.",
            FitWarning,
            stacklevel=3,
        )
    stderr |= {name: np.array(np.nan) for name in fixed if known[name].fixed is None}
    return Estimate(params, stderr, mode.value)


def _standard_errors(space: Space, mode: Mode) -> Params:
    curvature, directions = np.linalg.eigh(mode.precision)
    flat = curvature < 1e-2
    errors = np.sqrt(directions[:, ~flat] ** 2 @ (1 / curvature[~flat]))
    errors[np.linalg.norm(directions[:, flat], axis=1) > 0.1] = np.nan
    above, below = (space.params(mode.position + sign * 1e-6 * errors) for sign in (1, -1))
    return {name: np.asarray((above[name] - below[name]) / 2e-6) for name in above}
