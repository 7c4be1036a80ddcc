r"""The matrix of a silent gap.

Entry (i, j) is P(no event in the gap, and state j at its end | state i at its start). It solves

    F'(u) = F(u) (Q - diag(rate + excitation(u))),    F(0) = I,

where each state's excitation is a sum of exponentials that earlier events have left. Without
excitation, or with a stepwise one, that is a matrix exponential. Otherwise the equation is
integrated by its Taylor series, to rounding error, until the excitation has died away. Results are
logarithms, entry by entry, so no gap is too long and no path too unlikely.

``log_silence`` is the general case, ``log_matrix_exp`` and ``log_silence_held`` are the two
exponentials, and ``log_silence_bound`` is the variational likelihood's lower bound.
"""

import math

import numpy as np

from pystan_mm.core import Flags, Floats, InputError, Integers
from pystan_mm.events.numerics.profile import NEGLIGIBLE, Profile
from pystan_mm.numerics.compiled import compiled

_EXTRA_POWERS = 13
_MAX_SERIES_STEPS = 2e8
# Squaring multiplies the rounding error by the rate times the gap.
MAX_SPAN = 1e11


@compiled
def summed_levels(
    gap: Floats,
    opens: Flags,
    jumps: Floats,
    column: Integers,
    inherited: Floats,
    excitation: Floats,
    decay: Floats,
) -> Floats:
    """Each component's excitation at each step's start, from its ``column`` of the ``jumps``."""
    levels, carried, window = np.zeros((len(gap), len(decay))), np.zeros(len(decay)), -1
    for step in range(len(gap)):
        window += opens[step]
        for each in range(len(decay)):
            if excitation[each] > 0:
                total = inherited[window, each] if opens[step] else carried[each]
                total += jumps[step, column[each]]
                levels[step, each] = excitation[each] * total
                carried[each] = total * math.exp(-decay[each] * gap[step])
    return levels


def log_matrix_exp(matrix: Floats, times: Floats) -> Floats:
    """log(exp(matrix * t)) for each time, for a matrix with no negative off-diagonal entry."""
    shift = max(-matrix.diagonal().min(), 0.0)
    positive = matrix + shift * np.eye(len(matrix))
    norm = max(positive.sum(axis=1).max(), shift) or 1.0
    if norm * times.max(initial=0) > MAX_SPAN:
        raise InputError(
            f"A rate of {norm:.3g} over a gap of {times.max():.3g} is too extreme to compute with. "
            "Check that the parameters are in the same time unit as the events."
        )
    series = np.empty((len(matrix) + _EXTRA_POWERS, *matrix.shape))
    series[0] = np.eye(len(matrix))
    for power in range(1, len(series)):
        series[power] = series[power - 1] @ positive / (norm * power)
    return _scale_and_square(series, shift / norm, times * norm)


def log_silence(
    gap: Floats,
    generator: Floats,
    rate: Floats,
    excitation: Floats,
    decay: Floats,
    owner: Integers,
    negligible: float = NEGLIGIBLE,
) -> Floats:
    """The log matrix of each gap, given the (steps, components) excitation at its start.

    Its relative error is about ``negligible``.
    """
    drift = generator - np.diag(rate)
    excited, work = series_work(gap, drift, excitation, decay, negligible)
    if not work <= _MAX_SERIES_STEPS:
        raise InputError(
            f"The rates are so far above the decay that the exact likelihood would take {work:.0e} "
            f"integration steps (the limit is {_MAX_SERIES_STEPS:.0e}). Check that the parameters "
            "are in the same time unit as the events."
        )
    steady = Profile.constant(np.where(np.eye(len(rate), dtype=bool), rate, generator))
    rest = excited < gap
    components = excitation, decay, owner
    result = steady.silences(np.zeros(len(gap)), excited, components, None, negligible)[0]
    result[rest] = _log_products(result[rest], log_matrix_exp(drift, (gap - excited)[rest]))
    return result


def series_work(
    gap: Floats, drift: Floats, excitation: Floats, decay: Floats, negligible: float = NEGLIGIBLE
) -> tuple[Floats, float]:
    """How much of each gap is integrated by the series, and about how many steps that takes."""
    lifetime = np.log(np.maximum(excitation / (decay * negligible), 1.0)) / decay
    excited = np.minimum(gap, lifetime.max(axis=1))
    spent = excitation * -np.expm1(-decay * excited[:, None]) / decay
    return excited, float(excited.sum() * -drift.diagonal().min() + spent.sum())


def log_silence_bound(
    gap: Floats, generator: Floats, rate: Floats, excitation: Floats, decay: Floats
) -> Floats:
    """Jensen's lower bound on ``log_silence``.

    The bound is P(state j at the end | i) exp(-E[integrated intensity | both end states]). Each
    integral is the upper right block of one matrix exponential (Van Loan 1978).
    """
    states = len(rate)
    log_transition = log_matrix_exp(generator, gap)
    log_divisor = np.where(np.isfinite(log_transition), log_transition, 0.0)

    def expected_integral(weights: Floats, fading: float) -> Floats:
        faded = generator - fading * np.eye(states)
        blocks = np.block([[faded, np.diag(weights)], [np.zeros_like(faded), generator]])
        return np.exp(log_matrix_exp(blocks, gap)[:, :states, states:] - log_divisor)

    bound = log_transition - expected_integral(rate, 0.0)
    for state in np.flatnonzero(excitation.any(axis=0)):
        # Weighted by the decay so that all blocks have the same unit.
        mass = expected_integral(np.eye(states)[state] * decay[state], decay[state])
        bound -= (excitation[:, state] / decay[state])[:, None, None] * mass
    return bound


@compiled
def _log_product(left: Floats, right: Floats, result: Floats) -> None:
    size = len(left)
    for i in range(size):
        for j in range(size):
            peak = -math.inf
            for k in range(size):
                peak = max(peak, left[i, k] + right[k, j])
            total = 0.0
            if peak > -math.inf:
                for k in range(size):
                    total += math.exp(left[i, k] + right[k, j] - peak)
            result[i, j] = peak + math.log(total)


@compiled
def _log_products(left: Floats, right: Floats) -> Floats:
    result = np.empty(left.shape)
    for step in range(len(left)):
        _log_product(left[step], right[step], result[step])
    return result


@compiled
def _scale_and_square(series: Floats, shift: float, times: Floats) -> Floats:
    size = series.shape[1]
    result = np.empty((len(times), size, size))
    value, square = np.empty((size, size)), np.empty((size, size))
    for step in range(len(times)):
        time, squarings = times[step], 0
        while 0.5 < time < math.inf:
            time, squarings = time / 2, squarings + 1
        for i in range(size):
            for j in range(size):
                value[i, j] = 0.0
        for power in range(len(series) - 1, -1, -1):
            for i in range(size):
                for j in range(size):
                    value[i, j] = value[i, j] * time + series[power, i, j]
        # No term is negative, so nothing cancels. Logarithms take over before anything overflows.
        while squarings > 0 and time < 100:
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += value[i, k] * value[k, j]
                    square[i, j] = total
            value, square, time, squarings = square, value, 2 * time, squarings - 1
        for i in range(size):
            for j in range(size):
                value[i, j] = math.log(value[i, j]) - shift * time
        for _ in range(squarings):
            _log_product(value, value, square)
            value, square = square, value
        for i in range(size):
            for j in range(size):
                result[step, i, j] = value[i, j]
    return result


@compiled
def log_silence_held(gap: Floats, generator: Floats, intensity: Floats) -> Floats:
    """The log matrix of each gap, given the (steps, states) intensity that holds all through it."""
    size = len(generator)
    result = np.empty((len(gap), size, size))
    positive, series = generator.copy(), np.zeros((size + _EXTRA_POWERS, size, size))
    for i in range(size):
        series[0, i, i] = 1.0
    for step in range(len(gap)):
        shift = 1e-300
        for i in range(size):
            shift = max(shift, intensity[step, i] - generator[i, i])
        for i in range(size):
            positive[i, i] = shift - (intensity[step, i] - generator[i, i])
        for power in range(1, len(series)):
            for i in range(size):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += series[power - 1, i, k] * positive[k, j]
                    series[power, i, j] = total / (shift * power)
        result[step] = _scale_and_square(series, 1.0, gap[step : step + 1] * shift)[0]
    return result
