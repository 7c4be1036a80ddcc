"""Forecasts, by simulating futures.

Each future takes a posterior draw of the parameters, a state from that draw's filter, and the
excitation that the past has left. So the spread holds all three kinds of doubt: in the parameters,
in the present state, and in what happens next.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Flags, Floats, Integers
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import pd
from pystan_mm.core.options import whole_number
from pystan_mm.data import Events
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.counts import counted_in, regular_edges
from pystan_mm.data.events import Contents, from_contents
from pystan_mm.data.mark_columns import as_mark_columns
from pystan_mm.data.placing import duration
from pystan_mm.data.scale import Scale
from pystan_mm.events.likelihood.marks import draw_marks
from pystan_mm.events.posterior.filter_state import FilterState
from pystan_mm.events.simulation.modulated_runs import first_event
from pystan_mm.events.simulation.simulation import death_time, draw_state, free_run, states_at
from pystan_mm.numerics.intervals import central_interval

# Each draw of the parameters costs a pass over the events, so futures share at most this many.
PARAMETER_DRAWS = 250
MAX_DRAWS = 1_000_000
_GRID = 101
_PATIENCE = 10
_MAX_SWITCHES = 10_000_000
# Under productivity one rare, huge mark can set off a runaway. This share of the futures may.
_MOST_RUNAWAYS = 0.01


@dataclass(frozen=True, eq=False)
class Forecast:
    """Simulated futures. Times are floats on the events' scale; ``Events.clock`` gives dates.

    Attributes
    ----------
    start, horizon : float
        Where the futures begin, and how long they last.
    counts : (draws,)
        The number of events within the horizon.
    waits : (draws,)
        The time from ``start`` to the next event, even if that is beyond the horizon. It is
        infinite where no event ever follows. With terms, the search for it stops where a covariate
        ends, or after ten times the longer of the horizon and the time spanned. With death it stops
        at the horizon, and a death is not counted as an event.
    times : (101,)
        A regular grid from ``start`` to ``start + horizon``.
    cumulative : (draws, 101)
        The number of events from ``start`` to each of ``times``.
    """

    start: float
    horizon: float
    counts: Integers
    waits: Floats
    times: Floats
    cumulative: Integers
    _futures: "_Futures" = field(repr=False)
    _by_type: Integers = field(repr=False)

    @property
    def counts_by_type(self) -> "pd.DataFrame":
        """The number of events within the horizon: in each future, with a column by type."""
        if not (types := self._futures.past.structure.types):
            raise InputError("This model has no event types. Use counts.")
        return pd.DataFrame(self._by_type, columns=list(types.labels))

    @cached_property
    def states(self) -> "pd.DataFrame":
        """The hidden state ahead: each of ``times``, and ``p_0``, ``p_1``, ... then.

        With death, each is the probability of being alive and in that state, and ``survival`` is
        their sum.
        """
        past, rng = self._futures.past, copy.deepcopy(self._futures.rng)
        probs = past.states_ahead(self.times - self.start, rng)
        columns = {f"p_{state}": each for state, each in enumerate(probs.T)}
        columns |= {} if past.structure.death is None else {"survival": probs.sum(axis=1)}
        return pd.DataFrame({"time": self._scale.clock(self.times), **columns})

    def binned(self, width: Any, prob: float = 0.95) -> "pd.DataFrame":
        """The count in each bin ahead: ``start``, ``end``, and the columns of ``summary``."""
        edges = regular_edges(0, self.horizon, duration(width, self._scale, "width"))
        counts = np.array([counted_in(times, edges) for _, times, *_ in self._futures])
        start, end = (self._scale.clock(self.start + each) for each in (edges[:-1], edges[1:]))
        (lower, upper), median = central_interval(counts, prob), np.median(counts, axis=0)
        columns = {"mean": counts.mean(axis=0), "median": median, "lower": lower, "upper": upper}
        return pd.DataFrame({"start": start, "end": end, **columns})

    @cached_property
    def events(self) -> list[Events]:
        """Each future's events within the horizon, with their marks.

        They are simulated again when first asked for, since they can take much memory.
        """
        past, end, found = self._futures.past, self.start + self.horizon, []
        rng = copy.deepcopy(self._futures.rng).spawn(1)[0]
        for draw, times, states, exciting, _ in self._futures:
            times = np.minimum(self.start + times, end)
            own = past.draws[draw], past.on_axis(times), states, exciting
            values = draw_marks(past.structure, *own, rng)
            named = dict(zip(self._futures.names, values, strict=True))
            marks = as_mark_columns(named or None, len(times))
            found.append(from_contents(Contents(times, self.start, end, marks, past.scale)))
        return found

    @cached_property
    def marks(self) -> "pd.DataFrame":
        """The same as one table: the future's ``draw``, the ``time``, and each mark."""
        draw = np.repeat(np.arange(len(self.counts)), self.counts)
        times = self._scale.clock(np.concatenate([events.times for events in self.events]))
        table = pd.DataFrame({"draw": draw, "time": times})
        for name in self._futures.names:
            columns = [each.mark_columns[name] for each in self.events if len(each)] or [
                np.empty(0)
            ]
            table.insert(table.shape[1], name, np.concatenate(columns), allow_duplicates=True)
        return table

    def chance(self, mark: str, at_least: float) -> float:
        """The share of the futures that have an event whose ``mark`` is ``at_least`` so large.

        A mark without a family is drawn from those observed, so it never passes their largest.
        """
        if mark not in (names := self._futures.names):
            known = f"Its marks are {listed(names)}." if names else "Fit a model with marks."
            raise InputError(f"This forecast has no mark {mark!r}. {known}")
        columns = [each.mark_columns[mark] for each in self.events if len(each)]
        if any(column.dtype == object for column in columns):
            raise InputError(f"The mark {mark!r} is text. Count its values in the table of marks.")
        if not (isinstance(at_least, Real) and np.isfinite(float(at_least))):
            raise InputError(f"at_least must be a finite number, not {at_least!r}.")
        # Marks that were stored in single precision lie just beside their values.
        least, structure = at_least - 1e-6 * abs(at_least), self._futures.past.structure
        scaling = [each.column for each in structure.productivity]
        if structure.observed and mark in scaling and names.index(mark) >= len(structure.marks):
            place = scaling.index(mark)
            if (largest := structure.observed.marks[:, place].max()) < least:
                warn_of_data(
                    f"{mark!r} has no family, so it is drawn from its observed values, and none of "
                    f"those is above {largest:g}. To look beyond them, give it a family in marks."
                )
        return float(sum(column.max() >= least for column in columns) / len(self.counts))

    @property
    def runaway(self) -> Flags:
        """The futures that were cut off at ``max_events``. Under productivity, up to 1% may be."""
        return self.counts > self._futures.limit

    @property
    def _scale(self) -> Scale:
        return self._futures.past.scale

    def summary(self, prob: float = 0.95) -> "pd.DataFrame":
        """The mean, median, lower and upper of the ``count`` and the ``wait``.

        The intervals are equal-tailed and include their ends. Counts are whole numbers, so theirs
        holds at least ``prob``, and more where few events are expected. With event types, a row
        such as ``count[buy]`` follows for each.
        """
        types = self._futures.past.structure.types
        names = [f"count[{label}]" for label in label_texts(types.labels if types else ())]
        by_type = zip(names, self._by_type.T, strict=False)
        rows = {
            name: [values.mean(), np.median(values), *central_interval(values, prob)]
            for name, values in (("count", self.counts), ("wait", self.waits), *by_type)
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["mean", "median", "lower", "upper"])

    def _fan(self, prob: float) -> "pd.DataFrame":
        lower, upper = central_interval(self.cumulative, prob)
        mean, median = self.cumulative.mean(axis=0), np.median(self.cumulative, axis=0)
        columns = {"mean": mean, "median": median, "lower": lower, "upper": upper}
        return pd.DataFrame({"time": self._scale.clock(self.times), **columns})

    def __repr__(self) -> str:
        return self._describe(0.95)

    def _describe(self, prob: float) -> str:
        scale, table = self._scale, self.summary(prob)
        count, wait, *by_type = table.to_numpy()
        unit, interval = f" {scale.unit}s" if scale.unit else "", f"{100 * prob:g}% interval"
        types = "".join(
            f"    {name[6:-1]:<13} mean {own[0]:.4g}, {interval} {own[2]:.0f} to {own[3]:.0f}\n"
            for name, own in zip(table.index[2:], by_type, strict=True)
        )
        span, structure = (
            f"{scale.show(self.start)} to {scale.show(self.times[-1])}",
            self._futures.past.structure,
        )
        states = ""
        if structure.visits or structure.death is not None:
            rows = self.states.iloc[-1, 1:].items()
            states = "".join(
                f"\n  {str(k).replace('p_', 'in state '):<15} {p:.1%}" for k, p in rows
            )
        if structure.visits:
            return f"Forecast from {span}, at the end of which the probabilities are{states}"
        return (
            f"Forecast from {span}, by {len(self.counts):,} simulated futures\n"
            f"  events          mean {count[0]:.4g}, {interval} {count[2]:.0f} to "
            f"{count[3]:.0f}\n{types}  chance of none  {np.mean(self.counts == 0):.1%}\n"
            f"  wait for one    median {wait[1]:.3g}{unit}, {interval} {wait[2]:.3g} to "
            f"{wait[3]:.3g}{states}"
        )


def forecast_options(scale: Scale, horizon: Any, draws: Any, limit: Any) -> tuple[float, int, int]:
    """The horizon, the number of futures and the limit on their events, checked."""
    return (
        duration(horizon, scale, "horizon"),
        whole_number(draws, "draws", 1, MAX_DRAWS),
        whole_number(limit, "max_events", 1, 10**9),
    )


def simulate_futures(
    past: FilterState,
    names: list[str],
    horizon: float,
    draws: int,
    limit: int,
    rng: np.random.Generator,
) -> Forecast:
    """``names`` are those of the marks."""
    futures, grid = (
        _Futures(past, names, horizon, draws, limit, rng),
        np.linspace(0, horizon, _GRID),
    )
    cumulative, waits = np.zeros((draws, _GRID), dtype=np.int64), np.empty(draws)
    by_type = np.zeros((draws, past.structure.type_count), dtype=np.int64)
    for future, (_, times, _, exciting, wait) in enumerate(futures):
        if past.structure.types:
            by_type[future] = np.bincount(
                exciting[:, -1].astype(np.int64), minlength=len(by_type.T)
            )
        cumulative[future, 1:], waits[future] = np.searchsorted(times, grid[1:], side="right"), wait
    counts = cumulative[:, -1].copy()
    forecast = Forecast(
        past.time, horizon, counts, waits, past.time + grid, cumulative, futures, by_type
    )
    if forecast.runaway.any():
        warn_of_data(
            f"{forecast.runaway.sum():,} of the {draws:,} futures ran away, and were cut off at "
            f"{limit:,} events. Go by the intervals and the chances, and not by the mean count."
        )
    return forecast


@dataclass(frozen=True, eq=False)
class _Futures:
    """Each future's draw, times from now, states, exciting marks, and wait for an event.

    They are the same whenever they are gone through.
    """

    past: FilterState
    names: list[str]
    horizon: float
    count: int
    limit: int
    rng: np.random.Generator

    def __iter__(self) -> Iterator[tuple[int, Floats, Integers, Floats, float]]:
        past, horizon, limit, rng = self.past, self.horizon, self.limit, copy.deepcopy(self.rng)
        probs = np.exp(past.log_probs)
        spare = int(_MOST_RUNAWAYS * self.count) if past.structure.productivity else 0
        from_now = [replace(each, offset=each.offset + past.time) for each in past.modulations]
        for future in range(self.count):
            draw = future * len(probs) // self.count
            memory, state = past.memory(draw, 0.0), draw_state(probs[draw], rng)
            terms = from_now[draw] if from_now else None
            terms = terms and terms.continued(terms.offset + horizon, rng)
            times, edges, states = free_run(
                memory, state, (0.0, horizon), limit + 1, _MAX_SWITCHES, rng, terms
            )
            if (spare := spare - (len(times) > limit)) < 0:
                raise InputError(
                    f"A simulated future passed the limit of {limit:,} "
                    f"events.{memory.runaway_cause(times[-1])} Shorten the horizon, or raise "
                    "max_events (--max-events)."
                )
            first, state, exciting = times, int(states[-1]), memory.marks
            if past.structure.death is not None or past.structure.visits:
                first = times = times[times < death_time(past.draws[draw], edges, states, rng)]
            elif not len(times) and terms:
                beyond = horizon, _PATIENCE * max(horizon, terms.axis.end)
                first = first_event(terms, memory, state, beyond, _MAX_SWITCHES, rng)
            elif not len(times):
                first = free_run(memory, state, (horizon, np.inf), 1, _MAX_SWITCHES, rng)[0]
            wait = first[0] if len(first) else np.inf
            yield draw, times, states_at(times, edges, states), exciting, wait
