"""From one set of parameter values to the ``Dynamics`` that the numerical code takes.

Every kernel becomes a list of exponential components. With event types, a component raises the
intensity of one type, and its jump depends on the type of the event that sets it off.
"""

from collections.abc import Mapping

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.excitation import unit_kernels
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.numerics.chain import stationary_law
from pystan_mm.events.numerics.intensity import ByType, Dynamics, Quick, Stepwise

# The relative error of a kernel as a sum of exponentials: exactly, and where it may be quick.
_EXACT, _QUICK = 1e-10, 1e-5


def total_rate(params: Mapping[str, Floats]) -> Floats:
    """Each state's rate of all the types together. Visits have none."""
    if "rate" not in params:
        return np.zeros(len(params["generator"]) if "generator" in params else 1)
    return params["rate"].sum(axis=1) if params["rate"].ndim == 2 else params["rate"]


def leaving_rates(params: Params) -> Floats:
    """The rate at which anything happens in each state: an event, a switch or death."""
    switching = params["generator"].diagonal() if "generator" in params else 0
    return total_rate(params) - switching + params.get("death_rate", 0)


def dynamics_of(
    params: Params, structure: Structure, quick: bool = False, reach: float = np.inf
) -> Dynamics:
    """The values that drive event times, for excitation up to the age ``reach``."""
    rate, states = total_rate(params), list(structure.exciting)
    generator = params.get("generator", np.zeros((1, 1)))
    initial = params["initial"] if "initial" in params else stationary_law(generator)
    if "death_rate" in params:
        # A silence is one in which the chain lives on, so its rows lose the rate of death.
        generator = generator - np.diag(params["death_rate"])
    excitation, decay, owner = np.zeros(len(rate)), np.ones(len(rate)), np.arange(len(rate))
    productivity = np.zeros((len(structure.productivity), len(rate)))
    for row, each in zip(productivity, structure.productivity, strict=True):
        row[states] = params[each.name]
    kind = Stepwise if structure.stepwise else Quick if quick else Dynamics
    if structure.types or not structure.is_exponential:
        owner, target, decay, jumps = _components(params, structure, quick, reach)
        excitation = jumps.sum(axis=1)
    elif states:
        excitation[states], decay[states] = params["excitation"], params["decay"]
    dynamics = kind(rate, generator, initial, excitation, decay, owner, productivity)
    if not structure.types:
        return dynamics
    return dynamics._replace(by_type=ByType.of(dynamics, params["rate"], target, jumps))


def _components(
    params: Params, structure: Structure, quick: bool, reach: float
) -> tuple[np.ndarray, ...]:
    """Each component's state, the type that it excites, its decay, and its jump for each type."""
    count, kernel, found = structure.type_count, structure.kernel, []
    decays = structure.types.decays if structure.types else "shared"
    units = iter(unit_kernels(kernel, params) if structure.excites else ())
    for state in range(structure.states):
        if state not in structure.exciting:
            # Under the exponential kernel every state has a component, if only an empty one.
            empty = [state], [0], [1.0], np.zeros((1, count))
            found += [empty] * structure.is_exponential
            continue
        matrix = params["excitation"][structure.exciting.index(state)].reshape(count, count, -1)
        sources = np.eye(count) if decays == "pair" else np.ones((1, count))
        for excited in range(count):
            for mask in sources:
                if decays != "shared" or not excited:
                    unit, decay = kernel._components(
                        _QUICK if quick else _EXACT, reach, **next(units)
                    )
                jumps = (matrix[excited] * unit).T * mask
                found.append(([state] * len(decay), [excited] * len(decay), decay, jumps))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
