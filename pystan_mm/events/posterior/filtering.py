"""The online filter: state probabilities as events arrive, without a refit."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.options import seed_or_new
from pystan_mm.data import Events, EventsLike
from pystan_mm.data.events import contents_of, scale_of, span_of
from pystan_mm.data.mark_columns import as_mark_columns, is_missing
from pystan_mm.data.placing import one_time, rounding
from pystan_mm.data.scale import Scale, warn_of_chosen_unit
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import (
    category_counts,
    checked_params,
    settled_by_params,
    with_given_constants,
)
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import log_mark_densities, used_marks
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.types import type_codes
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.posterior.filter_state import FilterState
from pystan_mm.events.posterior.forecasting import Forecast, forecast_options, simulate_futures
from pystan_mm.terms.axis import Axis


class Filter:
    """Takes new events one at a time, in constant memory. Fits and models have a ``filter``.

    Each draw of the parameters has its own exact filter, and their probabilities are averaged. New
    events update the state and the excitation, but not the parameters. A call that fails changes
    nothing.
    """

    def __init__(self, record: FilterState, like: Events | None) -> None:
        self._state, self._scale = record, record.scale
        self._names = used_marks(record.structure, like)
        self._fitted_end = 0.0 if like is None else span_of(like)[1]
        self._last_stamp = (
            None if like is None or like.end is not None else contents_of(like).last_stamp
        )

    @property
    def time(self) -> Any:
        """The time reached, as a date where the events are dates; None before it has begun."""
        return None if np.isnan(self._state.time) else self._scale.clock(self._state.time)

    def update(self, time: Any, marks: Any = None) -> Floats:
        """Take the next event, and return P(state at it | it and all before it).

        Parameters
        ----------
        time : float or date
            No earlier than ``Filter.time``. Events at the same time do not excite each other.
            Where the events are dates, a number counts their unit from their origin.
        marks : value, or dict by name, optional
            A mark that is left out, None or NaN is missing. Productivity needs its marks, and
            event types need theirs.
        """
        begun, structure = not np.isnan(self._state.time), self._state.structure
        before = self._at(time)
        if (
            structure.death is not None
            and self._by_name(marks).get(self._names[0]) == structure.death
        ):
            raise InputError(
                f"The event at {time} is a death, after which there is no state to follow. The "
                "filter is unchanged."
            )
        event = self._log_marks(before, marks), self._sizes(time, marks), self._type(time, marks)
        state = before.after_event(*event, begun and not structure.visits)
        if state is None:
            raise InputError(
                f"The event at {time} is impossible under these parameters: no state that can "
                "hold there gives it a positive rate and mark density. The filter is unchanged."
            )
        self._state = state
        return self.state_probs()

    def state_probs(self, time: Any = None) -> Floats:
        """P(state) now, or at a later ``time`` if no event comes before it. Nothing changes."""
        state = self._state if time is None else self._at(time)
        return np.asarray(np.exp(state.log_probs).mean(axis=0))

    def forecast(
        self, horizon: Any, *, draws: int = 2000, seed: int | None = None, max_events: int = 10**6
    ) -> Forecast:
        """Forecast from ``Filter.time``, as ``Fit.forecast`` does from a window's end."""
        if np.isnan(self._state.time):
            raise InputError("The filter has not begun. Give it a start, or a first event.")
        options = forecast_options(self._scale, horizon, draws, max_events)
        rng = np.random.default_rng(seed_or_new(seed))
        return simulate_futures(self._state, self._names, *options, rng)

    def _at(self, given: Any) -> FilterState:
        reached, show = self._state.time, self._scale.show
        time = one_time(
            given, self._scale, "time", self._fitted_end if np.isnan(reached) else reached
        )
        if np.isnan(reached):
            return replace(self._state, time=time)
        # Spreading ties moved the last event past its stamp, which more events may still carry.
        stamp = self._last_stamp
        earliest = stamp if stamp is not None and reached == self._fitted_end else reached
        if time < earliest - rounding(self._scale, earliest, reached):
            raise InputError(
                f"The time {show(time)} is before {show(earliest)}, which the filter has "
                "reached. Give events in order of time. The filter is unchanged."
            )
        return self._state.after_silence(max(time, reached))

    def _log_marks(self, state: FilterState, given: Any) -> Floats | float:
        if not ((values := self._by_name(given)) and state.structure.marks):
            return 0.0
        structure, time, encoded = state.structure, state.on_axis(np.array([state.time])), []
        for mark, name in zip(structure.marks, self._names, strict=False):
            if values.get(name) is None:
                encoded.append(np.array([np.nan]))
            else:
                encoded.append(
                    mark.family._encode(as_mark_columns({name: [values[name]]}, 1)[name], name)
                )
        return np.vstack(
            [log_mark_densities(structure, each, encoded, time) for each in state.draws]
        )

    def _sizes(self, time: Any, given: Any) -> Floats:
        values, sizes = self._by_name(given), []
        for column, reference, *_ in self._state.structure.productivity:
            if not (isinstance(value := values.get(column), Real) and np.isfinite(float(value))):
                raise InputError(
                    f"The mark {column!r} scales the excitation, so the event at {time} needs a "
                    f"number for it; not {value!r}. The filter is unchanged."
                )
            sizes.append(float(value) - reference)
        return np.array(sizes)

    def _type(self, time: Any, given: Any) -> Integers:
        if not (types := self._state.structure.types):
            return np.zeros(1, dtype=np.int64)
        if is_missing(label := self._by_name(given).get(types.column)):
            raise InputError(
                f"The event at {time} needs its type, as the mark {types.column!r}: one of "
                f"{listed(types.labels)}. The filter is unchanged."
            )
        return type_codes(types, as_mark_columns([label], 1)["mark"])

    def _by_name(self, given: Any) -> dict[str, Any]:
        if given is None:
            return {}
        if not self._names:
            raise InputError(f"This model has no marks, so leave out marks; not {given!r}.")
        if hasattr(given, "keys"):
            values = dict(given)
        else:
            listed = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
            matched = len(listed) == len(self._names)
            values = dict(zip(self._names, listed, strict=True)) if matched else {None: given}
        if not values.keys() <= set(self._names):
            raise InputError(
                f"marks must be a value for each of {self._names}, in that order or as a dict by "
                f"name; not {given!r}."
            )
        return values

    def __repr__(self) -> str:
        begun = not np.isnan(self._state.time)
        where = f"at {self._scale.show(self._state.time)}" if begun else "before its first event"
        probs = ", ".join(f"p_{state} = {p:.3f}" for state, p in enumerate(self.state_probs()))
        return f"Filter {where}: {probs}"


def posterior_filter(view: View, draws: list[Params], fresh: bool, start: Any) -> Filter:
    """The filter of a fit: from the end of the view's window, or of a new window."""
    if fresh:
        member, *others = view.likelihood.members
        if others:
            view.only()
        return _fresh(member.structure, list(map(member.own, draws)), start, view.events[0])
    cure = "Give fit.with_data the longer counts, or add fresh=True to follow exact times."
    check_seen(view.likelihood.structure, "The filter", counts=cure)
    if start is not None:
        raise InputError("start is for a new window. Add fresh=True, or leave out start.")
    return Filter(FilterState.at_end(view, draws), view.only())


def fixed_filter(
    structure: Structure,
    params: Mapping[str, Any],
    events: EventsLike | None = None,
    *,
    window: Hashable | None = None,
    start: Any = None,
) -> Filter:
    """The filter at fixed parameters: from the end of ``events``, or else of a new window."""
    counts = category_counts(structure, params)
    if events is None:
        if structure.histories and window is None:
            raise InputError(
                f"Say whose covariates to follow with window: {listed(structure.histories)}."
            )
        if window is not None and not structure.histories:
            raise InputError("window chooses among events. Give events, or leave out window.")
        structure = settled_by_params(structure.of_group(window), params)
        return _fresh(structure, [checked_params(structure, params)], start, None)
    if start is not None:
        raise InputError("The filter starts where the events end. Leave out start or events.")
    likelihood = Likelihood.of(with_given_constants(structure, params), events, counts)
    view, values = View.of(likelihood, window), checked_params(likelihood.structure, params)
    warn_of_chosen_unit(scale_of(view.events[0]), "params")
    view.likelihood.possible_factors(values, exact=True)
    return posterior_filter(view, [values], False, None)


def _fresh(structure: Structure, draws: list[Params], start: Any, like: Events | None) -> Filter:
    scale = Scale() if like is None else scale_of(like)
    near = 0.0 if like is None else span_of(like)[1]
    time = np.nan if start is None else one_time(start, scale, "start", near)
    if structure.terms and structure.axis is None:
        if start is None:
            raise InputError("A filter with terms needs to know when it begins. Give it a start.")
        structure = replace(structure, axis=Axis(scale, time, np.inf))
    return Filter(FilterState.fresh(structure, draws, time, scale), like)
