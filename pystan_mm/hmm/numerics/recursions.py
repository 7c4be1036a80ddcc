"""The recursions of a discrete-time hidden Markov model with sparse transitions and emissions.

The past bears on the future only through the present state. So with the transition matrix P, and
e[t] the probability of step t's event in each state, two passes give everything:

    forward[t] = (forward[t - 1] P) e[t] / scale[t]          P(state | events so far)
    future[t] = P (e[t + 1] future[t + 1]) / scale[t + 1]

Here scale[t] is P(event t | earlier events), so the likelihood is the product of the scales, and
forward[t] future[t] is P(state | all the events). Viterbi's algorithm takes maxima for the sums.

``links`` is ``(first, target, form, values)``: state i has the links ``first[i]:first[i + 1]``, and
a link leads to its ``target`` with the probability ``values[form]``. ``emissions`` is
``(first, state, weight)`` in the same way, by event. An event of -1 is missing.

Rescaling loses a state once it is 1e-300 times as likely as the rest, although later events may
favour it, so ``forward`` reports when it comes near. The same code then runs ``in_logs``, where
``values`` and ``start`` are logarithms too.
"""

from typing import Any

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.numerics.compiled import compiled

Arrays = tuple[Any, ...]

FINISHED, UNDERFLOW = -1, -2
_TINY = 1e-290


@compiled
def forward(
    links: Arrays,
    emissions: Arrays,
    start: Floats,
    events: Integers,
    rows: Floats,
    scales: Floats,
    in_logs: bool,
) -> int:
    """Fill in P(state | events so far), in ``rows`` by turns, and P(event | earlier events).

    Returns FINISHED, UNDERFLOW, or the first step whose event is impossible.
    """
    first, target, form, values = links
    edges, state, weight = emissions
    nothing = -np.inf if in_logs else 0.0
    least = 1.0
    for value in values:
        least = value if 0 < value < least else least
    floor = _TINY / least
    spare = np.empty(len(start))
    for step in range(len(events)):
        event, row, before = events[step], rows[step % len(rows)], rows[(step - 1) % len(rows)]
        predicted = row if event < 0 else spare
        for i in range(len(start)):
            predicted[i] = nothing if step else start[i]
        for i in range(len(start) if step else 0):
            mass = before[i]
            if mass == nothing:
                continue
            if in_logs:
                for link in range(first[i], first[i + 1]):
                    j = target[link]
                    predicted[j] = np.logaddexp(predicted[j], mass + values[form[link]])
            elif mass < floor:
                return UNDERFLOW
            else:
                for link in range(first[i], first[i + 1]):
                    predicted[target[link]] += mass * values[form[link]]
        if event < 0:
            scales[step] = 0.0 if in_logs else 1.0
            continue
        row[:] = nothing
        total, smallest = nothing, 1.0
        for k in range(edges[event], edges[event + 1]):
            j = state[k]
            if in_logs:
                row[j] = predicted[j] + np.log(weight[k])
                total = np.logaddexp(total, row[j])
            elif predicted[j] > 0:
                row[j] = predicted[j] * weight[k]
                total, smallest = total + row[j], min(smallest, row[j])
        if not in_logs and smallest < _TINY * max(total, 1.0):
            return UNDERFLOW
        if total == nothing:
            return step
        scales[step] = total
        for k in range(edges[event], edges[event + 1]):
            row[state[k]] = row[state[k]] - total if in_logs else row[state[k]] / total
    return FINISHED


@compiled
def backward(
    links: Arrays,
    emissions: Arrays,
    events: Integers,
    rows: Floats,
    scales: Floats,
    future: Floats,
    counts: Floats,
    in_logs: bool,
) -> None:
    """Turn all but the last of ``forward``'s rows into P(state | all the events).

    ``future`` is the rescaled probability of the later events given the state: at the last row on
    entry, and at the first on return. Each link's expected uses are added to ``counts[form]``.
    """
    first, target, form, values = links
    edges, state, weight = emissions
    nothing = -np.inf if in_logs else 0.0
    ahead = np.empty(len(future))
    for step in range(len(events) - 2, -1, -1):
        event, scale, row = events[step + 1], scales[step + 1], rows[step]
        for j in range(len(future)):
            ahead[j] = future[j] if event < 0 else nothing
        if event >= 0:
            for k in range(edges[event], edges[event + 1]):
                j = state[k]
                if in_logs:
                    ahead[j] = future[j] + np.log(weight[k]) - scale
                elif future[j] > 0:
                    ahead[j] = future[j] * (weight[k] / scale)
        for i in range(len(future)):
            mass, total = row[i], nothing
            if mass != nothing and in_logs:
                for link in range(first[i], first[i + 1]):
                    term = values[form[link]] + ahead[target[link]]
                    counts[form[link]] += np.exp(mass + term)
                    total = np.logaddexp(total, term)
            elif mass != nothing:
                for link in range(first[i], first[i + 1]):
                    term = values[form[link]] * ahead[target[link]]
                    counts[form[link]] += mass * term
                    total += term
            future[i] = total
            row[i] = np.exp(mass + total) if in_logs else mass * total


@compiled
def viterbi(
    links: Arrays, emissions: Arrays, start: Floats, events: Integers, path: Integers
) -> int:
    """Fill in the most probable path, from logarithms. Returns as ``forward`` does."""
    first, target, form, values = links
    edges, state, weight = emissions
    came_from = np.empty((len(events), len(start)), dtype=np.int32)
    best, reached = np.empty(len(start)), start.copy()
    leader = 0
    for step in range(len(events)):
        if step:
            reached[:] = -np.inf
            for i in range(len(start)):
                if best[i] > -np.inf:
                    for link in range(first[i], first[i + 1]):
                        score, j = best[i] + values[form[link]], target[link]
                        if score > reached[j]:
                            reached[j], came_from[step, j] = score, i
        event = events[step]
        if event < 0:
            best, reached = reached, best
        else:
            best[:] = -np.inf
            for k in range(edges[event], edges[event + 1]):
                best[state[k]] = reached[state[k]] + np.log(weight[k])
        leader = int(best.argmax())
        if best[leader] == -np.inf:
            return step
    for step in range(len(events) - 1, -1, -1):
        path[step] = leader
        leader = came_from[step, leader]
    return FINISHED


@compiled
def walk(
    links: Arrays, by_state: Arrays, uniforms: Floats, states: Integers, events: Floats
) -> None:
    """Fill in each device's states after its first, and its events. ``by_state`` is by rows."""
    first, target, form, values = links
    edges, event, weight = by_state
    for device in range(states.shape[0]):
        for step in range(states.shape[1]):
            if step:
                i, left = states[device, step - 1], uniforms[device, step, 0]
                for link in range(first[i], first[i + 1]):
                    if left >= 0 and values[form[link]] > 0:
                        states[device, step] = target[link]
                        left -= values[form[link]]
            i, left = states[device, step], uniforms[device, step, 1]
            for k in range(edges[i], edges[i + 1]):
                left -= weight[k]
                if left < 0:
                    events[device, step] = event[k]
                    break
