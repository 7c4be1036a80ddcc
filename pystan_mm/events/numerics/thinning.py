"""Exact simulation under any kernel and any rates, by thinning against each cell's bound.

If each event of a Poisson process is kept independently, the kept ones are Poisson too. So
candidates are drawn at a constant rate that bounds the true one within a cell, and

    P(keep the candidate at t) = (rate(t) + excitation(t)) / (cell's bound + excitation now)

The excitation only fades until the next event, so its present level bounds it. Switches are thinned
in the same way, without excitation. The same uniform number that keeps an event picks its type.

``thinned_path`` draws the hidden path under a ``Profile``, and ``thinned_events`` the events on it.
"""

import math

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.profile import Profile, Recovery
from pystan_mm.numerics.compiled import compiled
from pystan_mm.numerics.interrupts import uninterrupted


def thinned_path(
    profile: Profile, state: int, limit: int, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    """The start and state of up to ``limit`` sojourns, through cells that touch."""
    return uninterrupted(_path, *profile, state, limit, rng)


def thinned_events(
    profile: Profile,
    recovery: Recovery,
    dynamics: Dynamics,
    path: tuple[Floats, Integers],
    levels: Floats,
    latest: float,
    gains: Floats,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, Integers]:
    """As ``simulate_events``, with a profile of (states, types) baselines. The types come too.

    Event n takes the (states,) ``gains[k, n]`` if it falls in state k. Without any, each is 1.
    """
    jumps, target = dynamics.excitation[:, None], np.zeros_like(dynamics.owner)
    if dynamics.by_type:
        jumps, target = dynamics.by_type.jumps, dynamics.by_type.target
    kernel = np.ascontiguousarray(jumps.T), target, dynamics.decay, dynamics.owner
    return uninterrupted(
        _events, *profile, *recovery, *path, levels, latest, *kernel, gains, limit, rng
    )


@compiled
def _value(powers: Floats, low: float, high: float, time: float) -> float:
    x, total = 2 * (time - low) / (high - low) - 1, 0.0
    for power in range(len(powers) - 1, -1, -1):
        total = total * x + powers[power]
    return total


@compiled
def _path(
    low: Floats,
    high: Floats,
    powers: Floats,
    bounds: Floats,
    state: int,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, Integers]:
    starts, states = np.empty(limit), np.empty(limit, dtype=np.int64)
    starts[0], states[0], count = low[0], state, 1
    for cell in range(len(low)):
        now = low[cell]
        while count < limit:
            wait, proposed = math.inf, state
            for target in range(bounds.shape[1]):
                if target != state and bounds[cell, state, target] > 0:
                    clock = rng.standard_exponential() / bounds[cell, state, target]
                    if clock < wait:
                        wait, proposed = clock, target
            now += wait
            if not now < high[cell]:
                break
            rate = _value(powers[cell, state, proposed], low[cell], high[cell], now)
            if rng.random() * bounds[cell, state, proposed] < rate:
                state = proposed
                starts[count], states[count] = now, state
                count += 1
    return starts[:count].copy(), states[:count].copy()


@compiled
def _events(
    low: Floats,
    high: Floats,
    powers: Floats,
    bounds: Floats,
    knots: Floats,
    logs: Floats,
    edges: Floats,
    states: Integers,
    levels: Floats,
    latest: float,
    jumps: Floats,
    target: Integers,
    decay: Floats,
    owner: Integers,
    gains: Floats,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Floats, Integers]:
    # Pages of memory that are never written cost nothing.
    times, types = np.empty(limit), np.zeros(limit, dtype=np.int8)
    parts, totals = np.empty(len(jumps)), bounds.sum(axis=2)
    count, cell, knot = 0, 0, 0
    for sojourn in range(len(states)):
        state, now = states[sojourn], edges[sojourn]
        excited = _faded(levels, decay, owner, state, 0.0)
        while now < edges[sojourn + 1] and count < limit:
            while cell + 1 < len(low) and now >= high[cell]:
                cell += 1
            while knot + 1 < len(knots) and now >= latest + knots[knot + 1]:
                knot += 1
            stop, first, rise = edges[sojourn + 1], 0.0, 0.0
            if cell + 1 < len(low):
                stop = min(stop, high[cell])
            if knot + 1 < len(knots):
                stop, first = min(stop, latest + knots[knot + 1]), logs[state, knot]
                rise = logs[state, knot + 1] - first
            # The excitation only fades until the next event, so its level now bounds it.
            bound = totals[cell, state] * math.exp(first + max(rise, 0.0)) + excited
            wait = rng.standard_exponential() / bound if bound < math.inf else 0.0
            proposed = wait < stop - now
            excited = _faded(levels, decay, owner, state, min(wait, stop - now))
            now = min(now + wait, stop) if proposed else stop
            if not proposed:
                continue
            factor, baseline = 1.0, 0.0
            if knot + 1 < len(knots):
                share = (now - latest - knots[knot]) / (knots[knot + 1] - knots[knot])
                factor = math.exp(first + rise * share)
            for kind in range(len(parts)):
                parts[kind] = factor * _value(powers[cell, state, kind], low[cell], high[cell], now)
                baseline += parts[kind]
            level, kind = rng.random() * bound, 0
            # An intensity that has overflowed keeps every candidate, and so soon meets the limit.
            if not level >= baseline + excited or bound == math.inf:
                if len(parts) > 1:
                    for each in range(len(levels)):
                        parts[target[each]] += levels[each] * (owner[each] == state)
                    while kind + 1 < len(parts) and level >= parts[kind]:
                        level, kind = level - parts[kind], kind + 1
                    types[count] = kind
                for each in range(len(levels)):
                    gain = gains[state, count, owner[each]] if gains.size else 1.0
                    levels[each] += jumps[kind, each] * gain
                    excited += jumps[kind, each] * gain * (owner[each] == state)
                times[count], latest, knot = now, now, 0
                count += 1
    return times[:count], types[:count].astype(np.int64)


@compiled
def _faded(levels: Floats, decay: Floats, owner: Integers, state: int, wait: float) -> float:
    """Let the levels fade over the wait, and return the state's excitation."""
    total = 0.0
    for each in range(len(levels)):
        span = decay[each] * wait
        # Most components of a long tail hardly fade between events, and need no exponential.
        if span < 1e-3:
            levels[each] *= 1 - span * (1 - span * (0.5 - span * (1 / 6)))
        elif levels[each] > 0:
            levels[each] *= math.exp(-span)
        if owner[each] == state:
            total += levels[each]
    return total
