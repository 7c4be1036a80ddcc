"""Simulated devices."""

from dataclasses import dataclass

import numpy as np

from pystan_mm.core import Floats, InputError, Integers, seed_or_new, whole_number
from pystan_mm.hmm.likelihood import ModelAtPoint, check_cells, unsigned
from pystan_mm.hmm.numerics import recursions
from pystan_mm.numerics.arguments import is_number


@dataclass(frozen=True, eq=False)
class Simulation:
    """Both arrays have the shape (steps,), or (devices, steps) if ``devices`` was given.

    Attributes
    ----------
    observations
        The events, as floats with NaN where missing.
    states
        The hidden states.
    seed
        The seed that repeats it.
    """

    observations: Floats
    states: Integers
    seed: int


def simulate(
    model: ModelAtPoint, steps: int, devices: int | None, missing: float, seed: int | None
) -> Simulation:
    count = 1 if devices is None else whole_number(devices, "devices", 1)
    shape, seed = (count, whole_number(steps, "steps", 1)), seed_or_new(seed)
    check_cells(5 * count * shape[1], "The simulation", "Ask for fewer devices or steps.")
    if not (is_number(missing) and 0 <= missing <= 1):
        raise InputError(f"missing must be a probability, from 0 to 1; not {missing!r}.")
    model.parts.check_probabilities("simulate")
    by_state = model.parts.emissions.tocsr()
    rng = np.random.default_rng(seed)
    states, events = np.empty(shape, dtype=np.int64), np.full(shape, np.nan)
    states[:, 0] = rng.choice(len(model.start), count, p=model.start)
    emissions = (*unsigned(by_state.indptr, by_state.indices), by_state.data)
    recursions.walk(model.links(), emissions, rng.random((*shape, 2)), states, events)
    events[rng.random(shape) < missing] = np.nan
    if devices is None:
        return Simulation(events[0], states[0], seed)
    return Simulation(events, states, seed)
