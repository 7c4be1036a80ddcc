"""A description together with events: the likelihood, without Stan.

Windows are independent given the parameters, so the log-likelihood is a sum over them, and each
term is a product of the factors in ``events/numerics/recursions.py``. Where groups have their own
values, or their own histories of a covariate, the likelihood has a member for each: an ordinary
likelihood of that group's windows, which takes its own row of the parameters.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pystan_mm.core.arrays import Flags, Floats, Params
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.marks import Categorical
from pystan_mm.data import Groups, Windows, as_groups, as_windows
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.dynamics import dynamics_of
from pystan_mm.events.description.marks import Mark
from pystan_mm.events.description.quantities import of_group
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.types import TYPES
from pystan_mm.events.likelihood.bins import Bins
from pystan_mm.events.likelihood.latent_times import LatentTimes
from pystan_mm.events.likelihood.marks import log_mark_densities, mark_values
from pystan_mm.events.likelihood.modulation import Modulation, check_covered
from pystan_mm.events.likelihood.seen import as_seen, deaths_of, while_alive, with_seen
from pystan_mm.events.likelihood.settling import check_present, settled, with_sizes
from pystan_mm.events.likelihood.types import type_labels, with_types
from pystan_mm.events.likelihood.varying import VaryingGaps
from pystan_mm.events.numerics import intensity, recursions
from pystan_mm.events.numerics.gaps import Gaps
from pystan_mm.events.numerics.silence import MAX_SPAN
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.results.summary import counted
from pystan_mm.terms.axis import Axis

# A state whose density peaks this far above that of all the marks is a billion times narrower.
_POLE = 20.0
_MANY_STEPS = 300


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of some events, as a function of the parameters.

    Attributes
    ----------
    structure
        The model, with the categories of its marks and its constants settled.
    marks
        For each of the model's marks, its value at each event as a float; NaN where missing.
    groups
        The windows by group, if they do not all share one set of values and covariates.
    row
        For the member of a pooled model: its place among the groups' values.
    whole
        The likelihood that the default priors scale with, if it is another.
    """

    structure: Structure
    windows: Windows
    timeline: Timeline
    marks: tuple[Floats, ...]
    groups: Groups | None = None
    _members: tuple["Likelihood", ...] = ()
    row: int | None = None
    whole: "Likelihood | None" = None

    @classmethod
    def of(
        cls, structure: Structure, events: Any, counts: Mapping[str, int] | None = None
    ) -> "Likelihood":
        """Check the events against the model. ``counts`` is from ``category_counts``."""
        groups = as_groups(events) if structure.pooling else None
        windows = groups.flat if groups else as_windows(events)
        structure = as_seen(structure, windows)
        check_present(structure, windows.events[0])
        available = list(windows.events[0].mark_columns)
        if types := structure.types:
            if not types.labels:
                labels = type_labels(types, windows, (counts or {}).get(TYPES))
                structure = structure.with_categories({TYPES: labels})
            available = [name for name in available if name != types.column]
        names = _column_names(structure.marks, available)
        columns = [np.concatenate([e.mark_columns[name] for e in windows.events]) for name in names]
        dies = np.empty(0, dtype=bool)
        if structure.death is not None:
            dies = deaths_of(structure, windows, names[0])
            columns = [while_alive(column, dies) for column in columns]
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
        if structure.terms and not structure.axis:
            structure = replace(structure, axis=Axis.of(windows.events))
        axis = structure.axis
        offsets = [axis.offset(scale_of(each)) for each in windows.events] if axis else None
        timeline = with_sizes(structure, windows, Timeline.of(windows.events, offsets))
        timeline = with_types(structure, windows, timeline)
        timeline = with_seen(structure, windows, timeline, dies)
        structure = settled(structure, timeline, dict(zip(names, encoded, strict=True)))
        likelihood = cls(structure, windows, timeline, encoded)
        if groups:
            return likelihood._pooled(groups)
        if structure.histories:
            return likelihood._by_window()
        if axis:
            shapes = [(term, structure.shape_of(term.name)) for term in structure.terms]
            check_covered(axis, shapes, likelihood.timeline.window_spans)
        return likelihood

    def _pooled(self, groups: Groups) -> "Likelihood":
        structure = self.structure
        if structure.pooling and structure.pooling.mice and groups.flat.unit not in (None, "hour"):
            raise InputError(
                "The mice model's priors are per hour, and the events' unit is "
                f"{groups.flat.unit!r}. Give the times in hours, with unit='hour'."
            )
        structure = structure if structure.groups else replace(structure, groups=groups.labels)
        rows, members = {label: row for row, label in enumerate(structure.groups)}, []
        for label, windows in zip(groups.labels, groups.members, strict=True):
            if label not in rows:
                raise InputError(
                    f"The group {label!r} was not fitted: the labels are {listed(structure.groups)}"
                    ". Use new_group for it."
                )
            members.append(replace(_of_group(structure, label, windows), row=rows[label]))
        return replace(self, structure=structure, groups=groups, _members=tuple(members))

    def _by_window(self) -> "Likelihood":
        """Each window takes the history of its label, or of its group's."""
        structure, windows = self.structure, self.windows
        if windows.kind == "single" and len(structure.histories) == 1:
            return _of_group(structure, structure.histories[0], windows)
        if windows.kind == "single":
            raise InputError(
                f"The covariates have a history for each of {listed(structure.histories)}. Say "
                f"whose events these are, as in {{{structure.histories[0]!r}: events}}."
            )
        pairs = zip(windows.labels, windows.events, strict=True)
        each = tuple(Windows((events,), (label,), "dict") for label, events in pairs)
        members = (
            _of_group(structure, getattr(label, "group", label), own)
            for label, own in zip(windows.labels, each, strict=True)
        )
        return replace(self, groups=Groups(windows.labels, each, windows), _members=tuple(members))

    @property
    def members(self) -> tuple["Likelihood", ...]:
        """The likelihood of each group, or this one alone."""
        return self._members or (self,)

    @property
    def subject(self) -> str:
        """What was seen, as in "12 events", "12 visits" or "12 events in 3 bins"."""
        if (counts := self.timeline.counts) is not None:
            bins = counted(self.windows.n_events - int(np.isnan(counts).sum()), "bin")
            return f"{counted(int(np.nansum(counts)), 'event')} in {bins}"
        if not self.structure.visits:
            return counted(self.windows.n_events, "event")
        deaths = 0 if self.timeline.dies is None else int(self.timeline.dies.sum())
        visits = counted(self.windows.n_events - deaths, "visit")
        return visits + f" and {counted(deaths, 'death')}" * bool(deaths)

    @property
    def layout(self) -> dict[str, Any]:
        """What the axes of a pooled fit's draws stand for."""
        covariates = (
            {"covariates": list(self.structure.covariates)} if self.structure.effects else {}
        )
        return layout(self.groups) | covariates if self.structure.pooling and self.groups else {}

    def own(self, params: Params) -> Params:
        """This member's values, among those of all the groups."""
        return params if self.row is None else of_group(self.structure, params, self.row)

    def under(self, structure: Structure) -> "Likelihood":
        """The same events under another model with the same marks, terms' axis and groups."""
        labels = self.groups.labels if self.groups else ()
        if not structure.pooling:
            labels = tuple(getattr(label, "group", label) for label in labels)
        pairs = zip(self._members, labels, strict=True)
        members = tuple(replace(each, structure=structure.of_group(label)) for each, label in pairs)
        return replace(self, structure=structure, _members=members)

    def part(self, kept: Flags) -> "Likelihood":
        """The likelihood of the ``kept`` steps, under the same default priors.

        Only the timeline and the marks are cut: ``windows`` still describes all the data.
        """
        ends = np.cumsum([len(member.timeline.gap) for member in self._members], dtype=int)
        members = tuple(map(Likelihood.part, self._members, np.split(kept, ends[:-1])))
        marks = tuple(values[kept[~self.timeline.closes]] for values in self.marks)
        timeline, whole = self.timeline.part(kept), self.whole or self
        return replace(self, timeline=timeline, marks=marks, _members=members, whole=whole)

    def without_events(self) -> "Likelihood":
        """One short window for each member, on which a program loads at once."""
        count, members = len(self.members), tuple(each.without_events() for each in self._members)
        spans = np.zeros((count, 2)) if self.structure.terms else None
        timeline = Timeline(np.ones(count), np.ones(count, bool), np.zeros(count, bool), spans)
        if self.timeline.sizes is not None:
            timeline = timeline.with_sizes(*np.empty((2, 0, len(self.structure.productivity))))
        if self.structure.types:
            timeline = timeline.with_types(*np.empty((2, 0), dtype=np.int64))
        if self.structure.binned:
            timeline = replace(timeline, counts=np.zeros(count))
        if self.structure.death is not None:
            timeline = replace(timeline, dies=np.zeros(count, bool))
        marks = tuple(values[:0] for values in self.marks)
        return replace(self, timeline=timeline, marks=marks, _members=members)

    @cached_property
    def event_times(self) -> Floats:
        """Each event's time on the terms' axis, or 0 without one."""
        spans, is_event = self.timeline.spans, ~self.timeline.closes
        return np.zeros(is_event.sum()) if spans is None else spans[is_event, 1]

    def factors(
        self, params: Params, exact: bool = False, quick: bool | None = None
    ) -> recursions.Factors:
        """The factors of the model's likelihood, or of the exact one even if it uses the bound.

        ``quick`` gives up accuracy beyond about 1e-5, by default wherever there are many events.
        """
        quick = len(self.timeline.gap) > _MANY_STEPS if quick is None else quick
        if self._members:
            return recursions.joined([each.factors(params, exact, quick) for each in self._members])
        params, log_marks = self.own(params), None
        if self.structure.binned:
            return self.bins(params, quick).factors
        if self.marks:
            log_marks = log_mark_densities(self.structure, params, self.marks, self.event_times)
        if (dies := self.timeline.dies) is not None and log_marks is not None:
            with np.errstate(divide="ignore"):
                log_marks[dies[~self.timeline.closes]] = np.log(params["death_rate"])
        if self.structure.varies:
            gaps, gap = self.gaps(params, quick), self.timeline.gap
            steps = np.arange(len(gap))
            ends = gaps.log_silence(steps, np.zeros(len(gap)), gap), gaps.type_intensity(steps, gap)
            return intensity.assembled(self.timeline, gaps.dynamics.initial, *ends, log_marks)
        bound = self.structure.bound and not exact
        return intensity.factors(self.timeline, self.dynamics(params, quick), log_marks, bound)

    def bins(self, params: Params, quick: bool = True) -> Bins | LatentTimes:
        """The counts of one member, at its own values."""
        if self.structure.excites:
            return LatentTimes(self.timeline, params)
        return Bins(self.structure, self.timeline, params, quick)

    def dynamics(self, params: Params, quick: bool = False) -> intensity.Dynamics:
        """What drives the event times of one member, at its own values."""
        reach = np.inf if self.structure.is_exponential else self.timeline.reach
        return dynamics_of(params, self.structure, quick, reach)

    def gaps(self, params: Params, quick: bool | None = None) -> Gaps:
        """The silences between the events, for looking inside those of one member."""
        timeline = self.timeline
        quick = len(timeline.gap) > _MANY_STEPS if quick is None else quick
        gaps = Gaps.of(timeline, self.dynamics(params, quick))
        if not self.structure.varies or timeline.spans is None:
            return gaps
        varying = Modulation.of(self.structure, params), timeline.spans, timeline.window_spans
        return VaryingGaps(gaps.dynamics, gaps.length, gaps.levels, *varying, timeline.age)

    def log_likelihood(self, params: Params, quick: bool = False) -> float:
        return float(recursions.filtered(self.factors(params, quick=quick)).log_evidence.sum())

    def is_laborious(self, params: Params) -> bool:
        """Whether the exact likelihood would take hundreds of times its usual work."""
        structure = self.structure
        if structure.states == 1 or structure.binned or not (structure.excites or structure.varies):
            return False
        work = sum(member.gaps(member.own(params)).work() for member in self.members)
        return not work < 200 * len(self.timeline.gap) + 1e5

    def is_too_extreme(self, params: Params) -> bool:
        """Whether rounding would decide the matrix of some gap, however that is computed."""
        fastest = np.abs(params.get("generator", 0.0)).max() + np.max(params.get("rate", 0.0))
        fastest += np.max(params.get("death_rate", 0.0))
        return self.structure.states > 1 and not fastest * self.timeline.gap.max() < MAX_SPAN / 3

    def collapsed_mark(self, params: Params) -> str | None:
        """A mark whose law in some state has shrunk onto one value: a pole of the likelihood."""
        for position, mark in enumerate(self.structure.marks):
            every, family = self.marks[position][~np.isnan(self.marks[position])], mark.family
            if family._discrete or not len(every):
                continue
            with np.errstate(all="ignore"):
                overall = family._log_density(
                    every[:, None], *map(np.array, family._estimate(every))
                )
                for member in self.members:
                    seen = ~np.isnan(values := member.marks[position])
                    times = member.event_times[seen]
                    law = mark_values(member.structure, mark, member.own(params), times)
                    peak = family._log_density(values[seen, None], *law).max(initial=-np.inf)
                    if not peak < overall.max() + _POLE:
                        return mark.column or mark.prefix
        return None

    def possible_factors(self, params: Params, exact: bool = False) -> recursions.Factors:
        """The factors, where the events are possible under ``params``; an error otherwise."""
        factors = self.factors(params, exact, quick=False)
        impossible = np.isneginf(recursions.filtered(factors).log_evidence)
        for event in np.flatnonzero(impossible[~self.timeline.closes]):
            raise InputError(
                f"{self.windows.items.capitalize()} {event} (counting from 0) is impossible under "
                "these parameters: no state that can hold there gives it a positive rate and mark "
                "density. Check the zeros in params."
            )
        return factors

    def by_window(self, values: NDArray[Any], steps: NDArray[np.bool_]) -> Any:
        """Split values at the chosen steps by window, in the form that the events were given."""
        return self.as_given(np.split(values, np.cumsum(steps)[self.timeline.closes][:-1].tolist()))

    def as_given(self, by_window: Iterable[Any]) -> Any:
        """One item for each window, in the form in which the events were given."""
        items = iter(by_window)
        if self.structure.pooling and self.groups:
            pairs = zip(self.groups.labels, self.members, strict=True)
            return {label: member.as_given(items) for label, member in pairs}
        return replace(
            self.windows, events=tuple(islice(items, len(self.windows.events)))
        ).original()


def layout(groups: Groups) -> dict[str, Any]:
    """How a pooled fit's windows form groups, which its flat list of them leaves open."""
    sizes, kinds = zip(*((len(each.events), each.kind) for each in groups.members), strict=True)
    return {"group_sizes": list(sizes), "group_kinds": list(kinds)}


def _of_group(structure: Structure, label: Hashable, windows: Windows) -> Likelihood:
    own = structure.of_group(label)
    try:
        return Likelihood.of(own, windows)
    except InputError as error:
        raise InputError(f"In the group {label!r}: {error}") from None


def _column_names(marks: tuple[Mark, ...], available: list[str]) -> list[str]:
    wanted = [mark.column for mark in marks if mark.column is not None]
    if len(wanted) == len(marks) and set(wanted) <= set(available):
        return wanted
    if not wanted and len(available) == len(marks):
        return available
    if not available:
        raise InputError(
            "This model has marks, but the events have none. Give the events marks (--marks on "
            "the command line), or leave them out of the model."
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
