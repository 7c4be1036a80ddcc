"""Simulating events, their marks and the hidden path."""

import datetime as dt
import numbers
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.data import Events
from pystan_mm.data.events import contents_of, from_contents, scale_of
from pystan_mm.data.placing import as_times, one_time
from pystan_mm.data.scale import Scale
from pystan_mm.data.units import unit_name
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import dynamics_of
from pystan_mm.events.likelihood.modulation import Modulation
from pystan_mm.events.numerics.intensity import Dynamics
from pystan_mm.events.numerics.simulation import simulate_events, simulate_path
from pystan_mm.events.simulation.modulated_runs import (
    check_switches,
    modulated_events,
    modulated_run,
)
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.curves import Curve
from pystan_mm.terms.shapes import Splines

if TYPE_CHECKING:
    import pandas as pd

# A path of unknown length is drawn in pieces that begin this small and double.
_FIRST_PIECE = 64


@dataclass(frozen=True, eq=False)
class Simulation:
    """One realisation of a model.

    Attributes
    ----------
    events : Events
    params : dict
        The values used, with any random curve that was drawn.
    """

    events: Events
    params: Params = field(repr=False)
    _edges: Floats = field(repr=False)
    _sojourns: Integers = field(repr=False)

    @cached_property
    def states(self) -> Integers:
        """The hidden state at each event."""
        return states_at(self.events.times, self._edges, self._sojourns)

    @cached_property
    def path(self) -> "pd.DataFrame":
        """The hidden path: a row a sojourn, with its ``start``, ``end`` and ``state``."""
        import pandas as pd

        columns = {"start": self._edges[:-1], "end": self._edges[1:], "state": self._sojourns}
        return pd.DataFrame(columns)


def simulate(
    structure: Structure,
    params: Params,
    span: tuple[Any, Any],
    unit: str | None,
    n_events: int | None,
    path: Any,
    max_events: int,
    rng: np.random.Generator,
) -> Simulation:
    """Simulate over ``span``, up to ``n_events``, or along ``path``."""
    dynamics, (start, end) = dynamics_of(params, structure), span
    if (end is not None) + (n_events is not None) + (path is not None) != 1:
        raise InputError("Give exactly one of end, n_events and path, to say when to stop.")
    if n_events is not None and n_events > max_events:
        raise InputError(f"n_events is above the limit of {max_events:,} events. Raise max_events.")
    limit, scale = n_events or max_events + 1, _scale(start, end, unit)
    if path is not None:
        if start is not None:
            raise InputError("A path has its own start. Leave out start.")
        edges, sojourns = checked_path(path, structure.states)
        params, modulation = _laid_out(structure, params, scale, edges[0], edges[-1], rng)
        path = edges, sojourns, np.zeros(structure.states), limit, rng
        times = (
            modulated_events(modulation, dynamics, *path)
            if modulation
            else simulate_events(dynamics, *path)
        )
    else:
        start = 0.0 if start is None else _time(start, scale, "start")
        end = np.inf if end is None else _time(end, scale, "end")
        if end <= start:
            raise InputError(
                f"end ({scale.show(end)}) must be later than start ({scale.show(start)})."
            )
        state, levels = draw_state(dynamics.initial, rng), np.zeros(structure.states)
        params, modulation = _laid_out(structure, params, scale, start, end, rng)
        times, edges, sojourns = free_run(
            dynamics, state, levels, (start, end), limit, max_events, rng, 0.0, modulation
        )
    if len(times) > max_events:
        ratio = params.get("branching_ratio", np.zeros(1)).max()
        cause = f" With a branching ratio of {ratio:.3g}, they multiply without end." * bool(
            ratio >= 1
        )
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
    marks = None
    if structure.marks:
        values = draw_marks(structure, params, states_at(times, edges, sojourns), rng)
        marks = dict(zip(mark_names(structure, None), values, strict=True))
    last = None if n_events else float(edges[-1])
    events = Events(times, float(edges[0]), last, marks, ties="keep")
    events = from_contents(replace(contents_of(events), scale=scale))
    return Simulation(events, params, edges, sojourns)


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


def _laid_out(
    structure: Structure,
    params: Params,
    scale: Scale,
    start: float,
    end: float,
    rng: np.random.Generator,
) -> tuple[Params, Modulation | None]:
    """The values with their random curves, and the terms from ``start`` to ``end``."""
    if not structure.varies:
        return params, None
    structure = replace(structure, axis=Axis(scale, start, end - start))
    params = with_curves(structure, params, rng)
    return params, Modulation.of(structure, params).on(scale)


def with_curves(structure: Structure, params: Params, rng: np.random.Generator) -> Params:
    """The values, with a draw of each random curve that they lack."""
    drawn = {}
    for effect in structure.effects:
        part, shape = effect.part, structure.shape_of(effect.name)
        if effect.name not in params and isinstance(part, Curve) and isinstance(shape, Splines):
            roughness = [params[name].item() for name in effect.roughness_names]
            entries = structure.parameters[effect.name].entries
            rows = [part._draw(shape.spacing, rng, *roughness) for _ in np.atleast_2d(entries)]
            drawn[effect.name] = np.reshape(rows, entries.shape)
    return params | drawn


def draw_state(probs: Floats, rng: np.random.Generator) -> int:
    return int(np.searchsorted(probs.cumsum()[:-1], rng.random(), side="right"))


def states_at(times: Floats, edges: Floats, sojourns: Integers) -> Integers:
    """The state of a path at each of some sorted times."""
    return np.repeat(sojourns, np.diff(np.searchsorted(times, edges[:-1]), append=len(times)))


def draw_marks(
    structure: Structure, params: Params, states: Integers, rng: np.random.Generator
) -> list[Any]:
    """For each of the model's marks, a value for each of the states."""
    return [
        mark.family._sample(rng, *(params[name][states] for name in mark.parameter_names))
        for mark in structure.marks
    ]


def mark_names(structure: Structure, like: Events | None) -> list[str]:
    """The name of each of the model's marks: its own, or else that of its column in ``like``."""
    columns = [mark.prefix for mark in structure.marks] if like is None else list(like.mark_columns)
    return [mark.column or columns[position] for position, mark in enumerate(structure.marks)]


def free_run(
    dynamics: Dynamics,
    state: int,
    levels: Floats,
    span: tuple[float, float],
    limit: int,
    max_switches: int,
    rng: np.random.Generator,
    age: float = 0.0,
    modulation: Modulation | None = None,
) -> tuple[Floats, Floats, Integers]:
    """Up to ``limit`` event times, and the edges and states of the path, from ``state`` onwards.

    ``levels`` is each state's excitation at the start, and is updated in place. ``age`` is the
    time since the latest event before the start.
    """
    if modulation:
        return modulated_run(modulation, dynamics, state, levels, span, limit, max_switches, rng)
    start, end = span
    times, starts, sojourns = [], [], []
    count, switches, size = 0, 0, _FIRST_PIECE
    while start < end and count < limit:
        check_switches(switches, max_switches, start)
        edges, states = simulate_path(dynamics, state, start, end, size + 1, rng)
        if len(states) > size:
            state, states = int(states[-1]), states[:-1]
        else:
            edges = np.append(edges, end)
        times.append(simulate_events(dynamics, edges, states, levels, limit - count, rng, age))
        age = edges[-1] - (times[-1][-1] if len(times[-1]) else start - age)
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
