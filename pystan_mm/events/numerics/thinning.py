"""Exact simulation under rates that vary in time, by thinning against each cell's bound.

If each event of a Poisson process is kept independently, the kept ones are Poisson too. So
candidates are drawn at a constant rate that bounds the true one within a cell, and

    P(keep the candidate at t) = (rate(t) + excitation(t)) / (cell's bound + excitation now)

The excitation only fades until the next event, so its present level bounds it. Switches are thinned
in the same way, without excitation.

``thinned_path`` draws the hidden path under a ``Profile``, and ``thinned_events`` the events on it.
"""

import math

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.profile import Profile
from pystan_mm.numerics.compiled import compiled
from pystan_mm.numerics.interrupts import uninterrupted


def thinned_path(
    profile: Profile, state: int, limit: int, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    """The start and state of up to ``limit`` sojourns, through cells that touch."""
    return uninterrupted(_path, *profile, state, limit, rng)


def thinned_events(
    profile: Profile,
    dynamics: Dynamics,
    edges: Floats,
    states: Integers,
    levels: Floats,
    limit: int,
    rng: np.random.Generator,
) -> Floats:
    """As ``simulate_events``, with the baselines of the profile."""
    return uninterrupted(
        _events, *profile, edges, states, levels, dynamics.excitation, dynamics.decay, limit, rng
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
    edges: Floats,
    states: Integers,
    levels: Floats,
    excitation: Floats,
    decay: Floats,
    limit: int,
    rng: np.random.Generator,
) -> Floats:
    # Pages of memory that are never written cost nothing.
    times = np.empty(limit)
    count, cell = 0, 0
    for sojourn in range(len(states)):
        state, now = states[sojourn], edges[sojourn]
        while now < edges[sojourn + 1] and count < limit:
            while cell + 1 < len(low) and now >= high[cell]:
                cell += 1
            stop = edges[sojourn + 1]
            if cell + 1 < len(low):
                stop = min(stop, high[cell])
            # The excitation only fades until the next event, so its level now bounds it.
            bound = bounds[cell, state, state] + levels[state]
            wait = rng.standard_exponential() / bound
            proposed = wait < stop - now
            for each in range(len(levels)):
                if levels[each] > 0:
                    levels[each] *= math.exp(-decay[each] * min(wait, stop - now))
            now = min(now + wait, stop) if proposed else stop
            if proposed:
                baseline = _value(powers[cell, state, state], low[cell], high[cell], now)
                if rng.random() * bound < baseline + levels[state]:
                    times[count] = now
                    count += 1
                    for each in range(len(levels)):
                        levels[each] += excitation[each]
    return times[:count]
