"""Simulating under terms. Times are the caller's, and ``Modulation.offset`` is their shift."""

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.core.errors import InputError
from pystan_mm.events.likelihood.modulation import Modulation, narrowest
from pystan_mm.events.numerics.thinning import thinned_path
from pystan_mm.events.simulation.memory import Memory

Run = tuple[Floats, Floats, Integers]

# A run of unknown length goes on in stretches that double, up to so many widths of its terms.
_LONGEST_STRETCH = 2000
_MOST_STRETCHES = 500


def check_switches(count: int, limit: int, time: float) -> None:
    if count > limit:
        raise InputError(
            f"The hidden chain passed the limit of {limit:,} switches at time {time:g}. Stop "
            "earlier, check the generator's unit, or raise max_events."
        )


def modulated_run(
    modulation: Modulation,
    memory: Memory,
    state: int,
    span: tuple[float, float],
    limit: int,
    max_switches: int,
    rng: np.random.Generator,
) -> Run:
    """As ``free_run``. One without an end stops where the terms are no longer known."""
    if span[1] == np.inf:
        return _in_stretches(modulation, memory, state, span, limit, max_switches, rng)
    modulation = modulation.continued(span[1] + modulation.offset, rng)
    profile = modulation.profile(np.array([span]) + modulation.offset)
    starts, states = thinned_path(profile, state, max_switches + 2, rng)
    starts = np.clip(starts - modulation.offset, *span)
    check_switches(len(states) - 1, max_switches, starts[-1])
    edges = np.r_[span[0], starts[1:], span[1]]
    return memory.events(edges, states, modulation, limit, rng), edges, states


def first_event(
    modulation: Modulation,
    memory: Memory,
    state: int,
    span: tuple[float, float],
    max_switches: int,
    rng: np.random.Generator,
) -> Floats:
    """The time of the first event in the span, if one comes while the terms are known."""
    return _in_stretches(modulation, memory, state, span, 1, max_switches, rng)[0]


def _in_stretches(
    modulation: Modulation,
    memory: Memory,
    state: int,
    span: tuple[float, float],
    limit: int,
    max_switches: int,
    rng: np.random.Generator,
) -> Run:
    now, offset = span[0], modulation.offset
    end = min(span[1], modulation.known_until(now + offset) - offset)
    fastest = max(modulation.rates(np.array([now + offset])).max(), modulation.base.max(), 1e-100)
    longest = _LONGEST_STRETCH * narrowest(term.shape for term in modulation.terms)
    times, starts, sojourns = [np.empty(0)], [np.array([now])], [np.array([state])]
    length = min(4 / fastest, longest)
    for _ in range(_MOST_STRETCHES):
        stop = min(now + length, end)
        if stop <= now or not limit:
            break
        modulation = modulation.continued(stop + offset, rng)
        new, edges, states = modulated_run(
            modulation, memory, state, (now, stop), limit, max_switches, rng
        )
        times.append(new)
        starts.append(edges[1:-1])
        sojourns.append(states[1:])
        now, state, limit = stop, int(states[-1]), limit - len(new)
        length, max_switches = min(2 * length, longest), max_switches - len(states) + 1
        # A falling trend has taken every rate below the least float, and they do not come back.
        if not (
            modulation.baseline(np.array([now + offset])).any() or (memory.levels > 1e-300).any()
        ):
            break
    return np.concatenate(times), np.concatenate([*starts, [now]]), np.concatenate(sojourns)
