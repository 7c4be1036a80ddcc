"""The filter, the smoother and Viterbi's algorithm, for every model.

The likelihood of a window is an ordered product, with a matrix per gap and a diagonal per event:

    initial * silence[0] * diag(emission[0]) * ... * silence[n] * ones

A model supplies those factors as ``Factors``; the recursions are the same for all. They run on
logarithms, so a state that the past has all but ruled out can still be rescued by the future.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Flags, Floats, Integers
from pystan_mm.numerics.compiled import compiled


class Factors(NamedTuple):
    """The factors of the likelihood, for each step of a timeline.

    Attributes
    ----------
    log_initial : (states,)
        log P(state at a window's start).
    log_silence : (steps, states, states)
        log P(no event in the gap, state j at its end | state i at its start, earlier events).
    log_emission : (steps, states)
        log of the intensity times the density of the marks; 0 where a step closes a window.
    closes : (steps,)
        Whether the step ends a window.
    """

    log_initial: Floats
    log_silence: Floats
    log_emission: Floats
    closes: Flags


class Filtered(NamedTuple):
    """What is known of each step from the past alone.

    Attributes
    ----------
    log_probs : (steps, states)
        log P(state at the step's end | this step and those before).
    log_evidence : (steps,)
        log p(this step | those before). Its sum is the log-likelihood.
    log_survival : (steps,)
        log P(no event in this step's gap | the steps before).
    """

    log_probs: Floats
    log_evidence: Floats
    log_survival: Floats


def joined(parts: Sequence[Factors]) -> Factors:
    """The factors of several timelines, one after the other, each with its own initial law.

    That law goes into every row of a window's first matrix, so the state before it plays no part.
    """
    if len(parts) == 1:
        return parts[0]
    silence, emission, closes = (np.concatenate(each) for each in [*zip(*parts, strict=True)][1:])
    initial = np.repeat([part.log_initial for part in parts], [p.closes.sum() for p in parts], 0)
    opens, states = np.roll(closes, 1), emission.shape[1]
    silence[opens] = np.logaddexp.reduce(initial[:, :, None] + silence[opens], axis=1)[:, None]
    return Factors(np.full(states, -math.log(states)), silence, emission, closes)


def filtered(factors: Factors) -> Filtered:
    """Run the forward algorithm."""
    return Filtered(*_forward(*factors))


def smoothed_probs(factors: Factors) -> Floats:
    """P(state at each step's end | the whole window): (steps, states)."""
    past = filtered(factors)
    return np.exp(past.log_probs + log_future(factors, past))


def log_future(factors: Factors, past: Filtered) -> Floats:
    """log p(later steps | state at this step's end) - log p(later steps | the past)."""
    return _backward(factors.log_silence, factors.log_emission, factors.closes, past.log_evidence)


def viterbi(factors: Factors) -> Integers:
    """The most probable states at the events, with the states at the windows' ends summed out."""
    return _viterbi(*factors)[~factors.closes]


@compiled
def _log_sum_exp(values: Floats) -> float:
    peak = -math.inf
    for value in values:
        peak = max(peak, value)
    if peak == -math.inf:
        return peak
    total = 0.0
    for value in values:
        total += 1.0 if value == peak else math.exp(value - peak)
    return peak + math.log(total)


@compiled
def _forward(
    log_initial: Floats, log_silence: Floats, log_emission: Floats, closes: Flags
) -> tuple[Floats, Floats, Floats]:
    steps, states = log_emission.shape
    log_probs = np.empty((steps, states))
    log_evidence, log_survival = np.empty(steps), np.empty(steps)
    paths, ahead = np.empty(states), np.empty(states)
    for step in range(steps):
        opens = step == 0 or closes[step - 1]
        for j in range(states):
            for i in range(states):
                before = log_initial[i] if opens else log_probs[step - 1, i]
                paths[i] = before + log_silence[step, i, j]
            ahead[j] = _log_sum_exp(paths)
        log_survival[step] = _log_sum_exp(ahead)
        for j in range(states):
            ahead[j] += log_emission[step, j]
        log_evidence[step] = _log_sum_exp(ahead)
        for j in range(states):
            possible = ahead[j] > -math.inf
            log_probs[step, j] = ahead[j] - log_evidence[step] if possible else -math.inf
    return log_probs, log_evidence, log_survival


@compiled
def _backward(
    log_silence: Floats, log_emission: Floats, closes: Flags, log_evidence: Floats
) -> Floats:
    steps, states = log_emission.shape
    future, paths = np.zeros((steps, states)), np.empty(states)
    for step in range(steps - 1, 0, -1):
        if not closes[step - 1]:
            for i in range(states):
                for j in range(states):
                    paths[j] = log_silence[step, i, j] + log_emission[step, j] + future[step, j]
                future[step - 1, i] = _log_sum_exp(paths) - log_evidence[step]
    return future


@compiled
def _viterbi(
    log_initial: Floats, log_silence: Floats, log_emission: Floats, closes: Flags
) -> Integers:
    steps, states = log_emission.shape
    path = np.zeros(steps, dtype=np.int64)
    came_from = np.zeros((steps, states), dtype=np.int64)
    best, ahead, paths = np.empty(states), np.empty(states), np.empty(states)
    first = 0
    for step in range(steps):
        if not closes[step]:
            for j in range(states):
                for i in range(states):
                    before = log_initial[i] if step == first else best[i]
                    paths[i] = before + log_silence[step, i, j]
                    if paths[i] > paths[came_from[step, j]]:
                        came_from[step, j] = i
                reached = _log_sum_exp(paths) if step == first else paths[came_from[step, j]]
                ahead[j] = reached + log_emission[step, j]
            best, ahead = ahead, best
            continue
        if step > first:
            for i in range(states):
                paths[i] = best[i] + _log_sum_exp(log_silence[step, i])
                if paths[i] > paths[path[step - 1]]:
                    path[step - 1] = i
            for event in range(step - 1, first, -1):
                path[event - 1] = came_from[event, path[event]]
        first = step + 1
    return path
