"""Simulating a composed model.

A filter with one particle is never resampled, so its particle follows the prior. That gives the
path, and each value is then drawn given its signal. A Cox process's rate is linear between steps,
and its events come by thinning: a candidate is drawn at the step's highest rate, and is kept with
the probability rate / highest. ``Model.simulate`` returns the data with the true states.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, Params, pd
from pystan_mm.data import Events, Scale, unit_name, warn_of_chosen_unit
from pystan_mm.data.series import Series, on_scale
from pystan_mm.numerics.arguments import positive_number
from pystan_mm.pomp.filters.particles import ParticleSystem, generator
from pystan_mm.pomp.structure.composition import Composition
from pystan_mm.pomp.structure.steps import FilterSteps, divided, steps_of

_MOST_EVENTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, with the truth behind them.

    Attributes
    ----------
    series : Series or None
    events : Events or None
        For a Cox process, in place of ``series``.
    states : DataFrame
        ``time``, the ``mean`` of the observation (a Cox process's rate), and what each part adds
        to the signal.
    """

    series: Series | None
    events: Events | None
    states: "pd.DataFrame"


def simulate(
    composition: Composition, params: Params, times: Any, end: Any, unit: str | None, seed: int
) -> Simulation:
    is_cox, law = composition.is_cox, composition.observation
    if (times is None, end is None) != (is_cox, not is_cox):
        wanted = "end, as in end=100, and no times" if is_cox else "times, and no end"
        raise InputError(f"To simulate a {composition.family} model, give {wanted}.")
    if is_cox:
        ends = np.array([0, positive_number(end, "end")])
        steps = divided(composition, Scale(unit_name(unit)), ends, np.zeros(2), 0.0)
    elif isinstance(times, Series):
        if unit is not None and unit_name(unit) != times.unit:
            raise InputError(
                f"A Series keeps its own unit, here {times.unit!r}. Leave out unit, or build the "
                f"Series with unit={unit!r}."
            )
        steps = steps_of(composition, times)
    else:
        times = list(times) if hasattr(times, "__next__") else times
        steps = steps_of(composition, Series(times, np.zeros(np.size(times)), unit=unit))
    warn_of_chosen_unit(steps.scale, "params")
    rng, count = generator(seed, 2), len(steps.gaps)
    system = ParticleSystem(composition, [params], 1, "systematic", rng)
    path = np.empty(steps.design.shape)
    system.advance(steps, followed=np.zeros(count, np.int64), path=path)
    rows = steps.shown
    parts = steps.contributions(path)[rows]
    means = law.mean(signal := parts.sum(axis=1))
    if not (finite := np.isfinite(means)).all():
        raise InputError(
            "The simulated mean is not finite from "
            f"{steps.scale.show(steps.times[rows][~finite][0])} on. Check that the parameters, and "
            "any SDE's step, are in the times' unit."
        )
    columns = {"time": steps.scale.clock(steps.times[rows]), "mean": means}
    states = pd.DataFrame(columns | dict(zip(composition.names, parts.T, strict=True)))
    if is_cox:
        return Simulation(None, Events(_thinned(steps, means, rng), 0, end, unit=unit), states)
    values = np.where(steps.seen[rows], law.sample(signal, system.extras, rng), np.nan)
    return Simulation(on_scale(steps.times[rows], values, steps.scale), None, states)


def _thinned(steps: FilterSteps, rates: Floats, rng: np.random.Generator) -> Floats:
    """Events at a rate that is linear between the steps, as the trapezoidal rule takes it."""
    ceilings = np.maximum(rates[:-1], rates[1:])
    if (expected := rates @ steps.exposure) > _MOST_EVENTS:
        raise InputError(
            f"This path would give about {expected:.3g} events, and the limit is "
            f"{_MOST_EVENTS:,}. Lower end, or check the parameters: the state is the log rate."
        )
    within = np.repeat(np.arange(len(ceilings)), rng.poisson(ceilings * steps.gaps[1:]))
    times = steps.times[within] + rng.random(len(within)) * steps.gaps[1:][within]
    return times[rng.random(len(times)) * ceilings[within] < np.interp(times, steps.times, rates)]
