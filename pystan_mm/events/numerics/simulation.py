"""Exact simulation under one exponential and constant rates, in constant time an event.

Three clocks compete: the next switch, the next baseline event and the next excited event. The
last has a closed-form inverse (Dassios and Zhao 2013), so nothing is thinned or rejected. Under the
stepwise kernel the intensity is constant up to the next event or switch, so one clock is enough.

From the excitation ``level``, with E a standard exponential, the next excited event comes after

    -log(1 - decay E / level) / decay

or never, where decay E exceeds the level. ``simulate_path`` draws the switches, and
``simulate_events`` the events along that path.
"""

import math

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.events.numerics.intensity import Dynamics, Stepwise
from pystan_mm.numerics.compiled import compiled
from pystan_mm.numerics.interrupts import uninterrupted


def simulate_path(
    dynamics: Dynamics, state: int, start: float, end: float, limit: int, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    """The start and state of each sojourn from ``start`` to ``end``; at most ``limit`` of them."""
    return uninterrupted(_path, dynamics.generator, state, start, end, limit, rng)


def simulate_events(
    dynamics: Dynamics,
    edges: Floats,
    states: Integers,
    levels: Floats,
    limit: int,
    rng: np.random.Generator,
    latest: float,
) -> Floats:
    """The times of up to ``limit`` events while ``states[k]`` holds from ``edges[k]`` to the next.

    ``levels`` is each state's excitation at ``edges[0]``. It is updated in place, so that a
    further call can go on from ``edges[-1]``. ``latest`` is the time of the latest event.
    """
    rate, excitation, decay = dynamics.rate, dynamics.excitation, dynamics.decay
    if isinstance(dynamics, Stepwise):
        return uninterrupted(
            _held_events, rate, excitation, decay, edges, states, levels, limit, rng, latest
        )
    return uninterrupted(_events, rate, excitation, decay, edges, states, levels, limit, rng)


@compiled
def _path(
    generator: Floats, state: int, start: float, end: float, limit: int, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    starts, states = np.empty(limit), np.empty(limit, dtype=np.int64)
    count, now = 0, start
    while now < end and count < limit:
        starts[count], states[count] = now, state
        count += 1
        wait, origin = math.inf, state
        for target in range(len(generator)):
            if generator[origin, target] > 0:
                clock = rng.standard_exponential() / generator[origin, target]
                if clock < wait:
                    wait, state = clock, target
        now += wait
    return starts[:count].copy(), states[:count].copy()


@compiled
def _events(
    rate: Floats,
    excitation: Floats,
    decay: Floats,
    edges: Floats,
    states: Integers,
    levels: Floats,
    limit: int,
    rng: np.random.Generator,
) -> Floats:
    # Pages of memory that are never written cost nothing.
    times = np.empty(limit)
    count = 0
    for sojourn in range(len(states)):
        state, now, end = states[sojourn], edges[sojourn], edges[sojourn + 1]
        mean_wait, level = 1 / rate[state], levels[state]
        fading, jump = decay[state], excitation[state]
        while now < end and count < limit:
            wait = min(rng.standard_exponential() * mean_wait, end - now)
            happens = wait < end - now
            if jump > 0 or level > 0:
                # An excited event comes when the excitation has lost an exponential amount.
                faded = level * math.exp(-fading * wait)
                drained = level - fading * rng.standard_exponential()
                if drained > faded:
                    wait, faded, happens = math.log(level / drained) / fading, drained, True
                level = faded + happens * jump
            for other in range(len(levels)):
                if other != state and excitation[other] > 0:
                    levels[other] *= math.exp(-decay[other] * wait)
                    levels[other] += happens * excitation[other]
            now = min(now + wait, end) if happens else end
            times[count] = now
            count += happens
        levels[state] = level
    return times[:count]


@compiled
def _held_events(
    rate: Floats,
    excitation: Floats,
    decay: Floats,
    edges: Floats,
    states: Integers,
    levels: Floats,
    limit: int,
    rng: np.random.Generator,
    latest: float,
) -> Floats:
    times = np.empty(limit)
    count = 0
    for sojourn in range(len(states)):
        state, now, end = states[sojourn], edges[sojourn], edges[sojourn + 1]
        while count < limit:
            now += rng.standard_exponential() / (rate[state] + levels[state])
            if not now < end:
                break
            for each in range(len(levels)):
                kept = math.exp(-decay[each] * (now - latest))
                levels[each] = levels[each] * kept + excitation[each]
            times[count], latest = now, now
            count += 1
    return times[:count]
