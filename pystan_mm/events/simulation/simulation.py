"""Simulating events, their marks and the hidden path.

The chain does not depend on the events, so its path is drawn first, and the events given it. Each
mark is drawn given the state at its event. Groups are simulated one after another, each with
its own values and its own history of any covariate.
"""

import datetime as dt
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import pd
from pystan_mm.data import Events
from pystan_mm.data.events import contents_of, from_contents, scale_of
from pystan_mm.data.placing import as_times, one_time
from pystan_mm.data.scale import Scale
from pystan_mm.data.units import unit_name
from pystan_mm.events.description.dynamics import dynamics_of
from pystan_mm.events.description.quantities import of_group
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import checked_params, checked_populations
from pystan_mm.events.likelihood.marks import draw_marks, used_marks
from pystan_mm.events.likelihood.modulation import Modulation, modulation_of
from pystan_mm.events.likelihood.view import stacked
from pystan_mm.events.numerics.simulation import simulate_path
from pystan_mm.events.simulation.memory import Memory
from pystan_mm.events.simulation.modulated_runs import (
    check_switches,
    modulated_run,
)
from pystan_mm.events.simulation.population import with_curves, with_groups
from pystan_mm.terms.axis import Axis

# A path of unknown length is drawn in pieces that begin this small and double.
_FIRST_PIECE = 64


@dataclass(frozen=True, eq=False)
class Simulation:
    """One realisation of a model.

    Attributes
    ----------
    events : Events
        Where the model has groups, a dict of them by label.
    params : dict
        The values used, with any group's values and any random curve that were drawn.
    """

    events: Any
    params: Params = field(repr=False)
    _paths: Sequence[tuple[Floats, Integers]] = field(repr=False)

    @cached_property
    def states(self) -> Any:
        """The hidden state at each event; with groups, a dict by label."""
        if isinstance(self.events, Events):
            return states_at(self.events.times, *self._paths[0])
        pairs = zip(self.events.items(), self._paths, strict=True)
        return {label: states_at(events.times, *path) for (label, events), path in pairs}

    @cached_property
    def path(self) -> "pd.DataFrame":
        """The hidden path, by sojourn: ``start``, ``end``, ``state``, and any ``group``."""
        tables = [pd.DataFrame({"start": e[:-1], "end": e[1:], "state": s}) for e, s in self._paths]
        return tables[0] if isinstance(self.events, Events) else stacked(self.events, tables)


def simulate(
    structure: Structure,
    given: Mapping[str, Any],
    labels: Sequence[Hashable],
    span: tuple[Any, Any],
    unit: str | None,
    n_events: int | None,
    path: Any,
    max_events: int,
    rng: np.random.Generator,
    visits: Any = None,
) -> Simulation:
    """Simulate over ``span``, up to ``n_events``, or along ``path``: once, or for each label."""
    start, end = span
    if structure.visits != (visits is not None):
        raise InputError(
            "A CTHMM needs the times of its visits (--visits), and no other takes any."
        )
    if structure.visits:
        if n_events is not None or start is not None:
            raise InputError(
                "The visits say when to begin and how many there are. Give only those."
            )
        schedule = visits if isinstance(visits, Events) else Events(visits, ties="error", unit=unit)
        visits, unit = schedule.times, schedule.unit
        if path is None:
            start, end = (
                schedule.clock(visits[0]),
                schedule.clock(visits[-1]) if end is None else end,
            )
    if structure.pooling:
        structure = replace(structure, groups=tuple(labels))
        drawn = with_groups(structure, checked_populations(structure, given), rng)
        params = drawn | checked_params(structure, {**given, **drawn}, draws_curves=True)
    else:
        params = checked_params(structure, given, draws_curves=True)
    if (end is not None) + (n_events is not None) + (path is not None) != 1:
        raise InputError("Give exactly one of end, n_events and path, to say when to stop.")
    if n_events is not None and n_events > max_events:
        raise InputError(f"n_events is above the limit of {max_events:,} events. Raise max_events.")
    scale = _scale(start, end, unit)
    if path is not None:
        if start is not None:
            raise InputError("A path has its own start. Leave out start.")
        path = checked_path(path, structure.states)
        start, end = path[0][[0, -1]]
    else:
        start = 0.0 if start is None else _time(start, scale, "start")
        end = np.inf if end is None else _time(end, scale, "end")
    if end <= start:
        raise InputError(f"end ({scale.show(end)}) must be later than start ({scale.show(start)}).")
    if structure.visits:
        visits = visits + (start - visits[0] if scale.origin is not None else 0)
        if not start <= visits[0] <= visits[-1] <= end + 1e-9 * (end - start):
            raise InputError("Some visits lie beyond the end or the path. Leave them out.")
    if structure.terms:
        structure = replace(structure, axis=Axis(scale, start, end - start))
    own = [(structure.of_group(label), row) for row, label in enumerate(labels)] or [(structure, 0)]
    initial = (dynamics_of(of_group(structure, params, row), structure).initial for _, row in own)
    first = [draw_state(law, rng) if path is None else 0 for law in initial]
    params, runs = with_curves(structure, params, rng), []
    for (member, row), state in zip(own, first, strict=True):
        values, run = of_group(structure, params, row), (state, (start, end), path)
        runs.append(_one_group(member, values, scale, *run, n_events, max_events, rng, visits))
    events = dict(zip(labels, (run[0] for run in runs), strict=False))
    return Simulation(events or runs[0][0], params, [run[1:] for run in runs])


def _one_group(
    structure: Structure,
    params: Params,
    scale: Scale,
    state: int,
    span: tuple[float, float],
    path: tuple[Floats, Integers] | None,
    n_events: int | None,
    max_events: int,
    rng: np.random.Generator,
    visits: Floats | None,
) -> tuple[Events, Floats, Integers]:
    dynamics = dynamics_of(params, structure, reach=span[1] - span[0])
    memory = Memory(structure, params, dynamics, np.zeros(len(dynamics.decay)))
    limit, modulation = n_events or max_events + 1, modulation_of(structure, params)
    modulation = modulation and modulation.on(scale)
    if path is None:
        times, edges, sojourns = free_run(memory, state, span, limit, max_events, rng, modulation)
    else:
        edges, sojourns = path
        times = memory.events(edges, sojourns, modulation, limit, rng)
    times = times if visits is None else np.minimum(visits, span[1])
    if len(times) > max_events:
        cause = memory.runaway_cause(times[-1] - span[0])
        raise InputError(
            f"The simulation passed the limit of {max_events:,} events at time "
            f"{times[-1]:g}.{cause} Stop earlier, use n_events, or raise max_events."
        )
    if n_events is not None:
        if len(times) < n_events and modulation:
            raise InputError(
                f"Only {len(times)} of {n_events} events came by the time {scale.show(edges[-1])}, "
                "where the covariates end or the rates have faded away. Simulate to an end instead."
            )
        if len(times) < n_events:
            raise InputError(
                f"The process fell silent for good after {len(times)} of {n_events} events, in a "
                "state with rate 0 that it cannot leave. Simulate to an end instead."
            )
        kept = max(int(np.searchsorted(edges, times[-1])), 1)
        edges, sojourns = np.append(edges[:kept], times[-1]), sojourns[:kept]
    if (death := death_time(params, edges, sojourns, rng)) < np.inf:
        times, kept = times[times < death], int(np.searchsorted(edges, death))
        edges, sojourns = np.append(edges[:kept], death), sojourns[:kept]
    states = states_at(times, edges, sojourns) if structure.marks else sojourns[:0]
    values = draw_marks(structure, params, times - span[0], states, memory.marks, rng)
    if death < np.inf:
        times, values = np.append(times, death), with_death(structure, values)
    marks = dict(zip(used_marks(structure, None), values, strict=True)) or None
    last = None if n_events or death < np.inf else float(edges[-1])
    events = Events(times, float(edges[0]), last, marks, ties="keep")
    return from_contents(replace(contents_of(events), scale=scale)), edges, sojourns


def death_time(params: Params, edges: Floats, states: Integers, rng: np.random.Generator) -> float:
    """When a chain on this path dies; infinity if it outlives the path, or cannot die."""
    if "death_rate" not in params:
        return np.inf
    hazard = np.append(0, np.cumsum(params["death_rate"][states] * np.diff(edges)))
    return float(np.interp(rng.standard_exponential(), hazard, edges, right=np.inf))


def with_death(structure: Structure, marks: list[Any]) -> list[Any]:
    """The values of the marks, and then those of a death."""
    return [[*own, None if place else structure.death] for place, own in enumerate(marks)]


def _scale(start: Any, end: Any, unit: str | None) -> Scale:
    """Plain numbers, or the calendar from ``start`` on."""
    if not _is_date(start, "start"):
        if _is_date(end, "end"):
            raise InputError("end is a date, so start must be one too. Give it.")
        return Scale(unit_name(unit))
    if unit is None:
        raise InputError(
            "start is a date, so give the unit of time that params are in (--unit), such as "
            "unit='hour'."
        )
    return scale_of(Events([start], unit=unit))


def _is_date(given: Any, name: str) -> bool:
    return isinstance(given, str | dt.date | np.datetime64) and as_times(given, name).kind == "date"


def draw_state(probs: Floats, rng: np.random.Generator) -> int:
    return int(np.searchsorted(probs.cumsum()[:-1], rng.random(), side="right"))


def states_at(times: Floats, edges: Floats, sojourns: Integers) -> Integers:
    """The state of a path at each of some sorted times."""
    return np.repeat(sojourns, np.diff(np.searchsorted(times, edges[:-1]), append=len(times)))


def free_run(
    memory: Memory,
    state: int,
    span: tuple[float, float],
    limit: int,
    max_switches: int,
    rng: np.random.Generator,
    modulation: Modulation | None = None,
) -> tuple[Floats, Floats, Integers]:
    """Up to ``limit`` event times, and the edges and states of the path, from ``state`` onwards."""
    if modulation:
        return modulated_run(modulation, memory, state, span, limit, max_switches, rng)
    start, end = span
    times, starts, sojourns = [], [], []
    count, switches, size = 0, 0, _FIRST_PIECE
    while start < end and count < limit:
        check_switches(switches, max_switches, start)
        edges, states = simulate_path(memory.dynamics, state, start, end, size + 1, rng)
        if len(states) > size:
            state, states = int(states[-1]), states[:-1]
        else:
            edges = np.append(edges, end)
        times.append(memory.events(edges, states, None, limit - count, rng))
        starts.append(edges[:-1])
        sojourns.append(states)
        start, count, switches, size = edges[-1], count + len(times[-1]), switches + size, 2 * size
    return np.concatenate(times), np.concatenate([*starts, [start]]), np.concatenate(sojourns)


def _time(value: Any, scale: Scale, name: str) -> float:
    if scale.origin is not None:
        return one_time(value, scale, name)
    if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, in the parameters' unit; not {value!r}.")
    return float(value)


def checked_path(path: Any, n_states: int) -> tuple[Floats, Integers]:
    """The edges and states of a path that a user gave."""
    try:
        if hasattr(path, "keys"):
            path = np.column_stack([path[column] for column in ("start", "end", "state")])
        if any(isinstance(cell, np.datetime64 | np.timedelta64) for cell in path[0]):
            raise TypeError
        start, end, state = np.asarray(path, dtype=float).T.copy()
        edges = np.append(start, end[-1])
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(
            "path must be a table with the columns start, end and state, or rows of those three, "
            "all as plain numbers."
        ) from None
    joined = np.isclose(end, edges[1:], rtol=1e-12, atol=0)
    for row in np.flatnonzero(~(joined & (end > start) & np.isfinite(end - start))):
        raise InputError(
            f"Row {row} of path runs from {start[row]:g} to {end[row]:g}. Each sojourn must have "
            "a finite length, and end where the next one starts."
        )
    for row in np.flatnonzero(~np.isin(state, np.arange(n_states))):
        raise InputError(
            f"Row {row} of path has the state {state[row]:g}. States count from 0 to "
            f"{n_states - 1}."
        )
    return edges, state.astype(np.int64)
