"""A model's structure together with events: the likelihood, without Stan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.marks import Categorical
from pystan_mm.data import EventsLike, Windows, as_windows
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.structure import Mark, Structure
from pystan_mm.events.description.values import dynamics_of
from pystan_mm.events.likelihood.modulation import Modulation, check_covered
from pystan_mm.events.likelihood.varying import VaryingGaps
from pystan_mm.events.numerics import intensity, recursions
from pystan_mm.events.numerics.gaps import Gaps
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.terms.axis import Axis

# A state whose density peaks this far above that of all the marks is a billion times narrower.
_POLE = 20.0


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of some events, as a function of the parameters.

    Attributes
    ----------
    structure
        The model, with the categories of its marks settled.
    marks
        For each of the model's marks, its value at each event as a float; NaN where missing.
    """

    structure: Structure
    windows: Windows
    timeline: Timeline
    marks: tuple[Floats, ...]

    @classmethod
    def of(
        cls, structure: Structure, events: EventsLike, counts: Mapping[str, int] | None = None
    ) -> "Likelihood":
        """Check the events against the model. ``counts`` is from ``category_counts``."""
        windows = as_windows(events)
        names = _column_names(structure.marks, list(windows.events[0].mark_columns))
        columns = [np.concatenate([e.mark_columns[name] for e in windows.events]) for name in names]
        structure = structure.with_categories(
            {
                mark.prefix: _categories(column, name, (counts or {}).get(mark.prefix))
                for mark, column, name in zip(structure.marks, columns, names, strict=True)
                if mark.family == Categorical()
            }
        )
        encoded = tuple(
            mark.family._encode(column, name)
            for mark, column, name in zip(structure.marks, columns, names, strict=True)
        )
        if not structure.varies:
            return cls(structure, windows, Timeline.of(windows.events), encoded)
        axis = structure.axis or Axis.of(windows.events)
        structure = structure if structure.axis else replace(structure, axis=axis)
        timeline = Timeline.of(windows.events, [axis.offset(scale_of(e)) for e in windows.events])
        terms = zip(structure.effects, structure.shapes, strict=True)
        check_covered(axis, terms, timeline.window_spans)
        return cls(structure, windows, timeline, encoded)

    def factors(self, params: Params, exact: bool = False) -> recursions.Factors:
        """The factors of the model's likelihood, or of the exact one even if it uses the bound."""
        log_marks = None
        for mark, values in zip(self.structure.marks, self.marks, strict=True):
            if log_marks is None:
                log_marks = np.zeros((len(values), self.structure.states))
            seen = ~np.isnan(values)
            with np.errstate(divide="ignore"):
                log_marks[seen] += mark.family._log_density(
                    values[seen, None], *(params[name] for name in mark.parameter_names)
                )
        if self.structure.varies:
            gaps, gap = self.gaps(params), self.timeline.gap
            steps = np.arange(len(gap))
            ends = gaps.log_silence(steps, np.zeros(len(gap)), gap), gaps.intensity(steps, gap)
            return intensity.assembled(self.timeline, gaps.dynamics.initial, *ends, log_marks)
        bound = self.structure.bound and not exact
        dynamics = dynamics_of(params, self.structure)
        return intensity.factors(self.timeline, dynamics, log_marks, bound)

    def gaps(self, params: Params) -> Gaps:
        """The silences between the events, for looking inside them."""
        timeline = self.timeline
        gaps = Gaps.of(timeline, dynamics_of(params, self.structure))
        if not self.structure.varies or timeline.spans is None:
            return gaps
        varying = Modulation.of(self.structure, params), timeline.spans, timeline.window_spans
        return VaryingGaps(gaps.dynamics, gaps.length, gaps.levels, *varying)

    def log_likelihood(self, params: Params) -> float:
        return float(recursions.filtered(self.factors(params)).log_evidence.sum())

    def collapsed_mark(self, params: Params) -> str | None:
        """A mark whose law in some state has shrunk onto one value: a pole of the likelihood."""
        for mark, values in zip(self.structure.marks, self.marks, strict=True):
            seen, family = values[~np.isnan(values), None], mark.family
            if len(seen) and not family._discrete:
                with np.errstate(all="ignore"):
                    own = family._log_density(seen, *(params[n] for n in mark.parameter_names))
                    overall = family._log_density(
                        seen, *map(np.array, family._estimate(seen[:, 0]))
                    )
                if not own.max() < overall.max() + _POLE:
                    return mark.column or mark.prefix
        return None

    def possible_factors(self, params: Params, exact: bool = False) -> recursions.Factors:
        """The factors, where the events are possible under ``params``; an error otherwise."""
        factors = self.factors(params, exact)
        impossible = np.isneginf(recursions.filtered(factors).log_evidence)
        for event in np.flatnonzero(impossible[~self.timeline.closes]):
            raise InputError(
                f"Event {event} (counting from 0) is impossible under these parameters: no state "
                "that can hold there gives it a positive rate and mark density. Check the zeros "
                "in params."
            )
        return factors

    def by_window(self, values: NDArray[Any], steps: NDArray[np.bool_]) -> Any:
        """Split values at the chosen steps by window, in the form that the events were given."""
        parts = np.split(values, np.cumsum(steps)[self.timeline.closes][:-1].tolist())
        if self.windows.kind == "dict":
            return dict(zip(self.windows.labels, parts, strict=True))
        return parts[0] if self.windows.kind == "single" else parts


def _column_names(marks: tuple[Mark, ...], available: list[str]) -> list[str]:
    wanted = [mark.column for mark in marks if mark.column is not None]
    if len(wanted) == len(marks) and set(wanted) <= set(available):
        return wanted
    if not wanted and len(available) == len(marks):
        return available
    if not available:
        raise InputError(
            "This model has marks, but the events have none. Give the events marks (--marks on "
            "the command line), or fit an MMPP."
        )
    raise InputError(
        f"The model has the marks {wanted or [mark.family for mark in marks]}, and the events have "
        f"{available}. Give the model a dict with a family for each mark that it should use, such "
        f"as marks={{{available[0]!r}: Normal()}}."
    )


def _categories(column: NDArray[Any], name: str, count: int | None) -> list[Any]:
    labels = sorted({label for label in column.tolist() if label is not None and label == label})
    if column.dtype != object and all(label.is_integer() for label in labels):
        labels = [int(label) for label in labels]
    if count is None or count == len(labels):
        return labels
    if labels[:1] in ([], [0]) and set(labels) <= set(range(count)):
        return list(range(count))
    raise InputError(
        f"The mark {name!r} takes the values {labels}, but there are probabilities for {count} "
        "categories. List them all, in order, with Categorical(categories=[...])."
    )
