"""Predictive checks: the observed windows simulated again, from the posterior or the prior.

A replicate covers the same spans of time as the events. A window without ``start`` keeps the time
of its first event, as the likelihood does, and each keeps its history. Only each replicate's seed
is kept, and its events are simulated again when asked for, so memory does not grow with the draws.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Flags, Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import pd
from pystan_mm.core.options import seed_or_new, whole_number
from pystan_mm.data import Counts, Events
from pystan_mm.data.counts import counted_in
from pystan_mm.data.events import Contents, contents_of, from_contents, scale_of
from pystan_mm.data.mark_columns import as_mark_columns
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import draw_marks, used_marks
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.types import types_of
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.posterior.filter_state import FilterState
from pystan_mm.events.simulation.prior_draws import prior_draws
from pystan_mm.events.simulation.simulation import draw_state, free_run, states_at
from pystan_mm.numerics.intervals import central_interval, checked_prob

MAX_DRAWS = 100_000
_GAP_LEVELS = (0.1, 0.5, 0.9)
_NAMES = ("count", *(f"gap_q{round(100 * level)}" for level in _GAP_LEVELS), "fano")
_COUNT_NAMES = (*(name.replace("gap", "bin") for name in _NAMES), "max", "lag1")
_EVENTS_PER_BIN = 10
_MAX_SWITCHES = 50_000_000


@dataclass(frozen=True, eq=False)
class Replicates(Sequence[Any]):
    """The simulated events of each draw, in the form in which the observed ones were given."""

    view: View
    draws: list[Params]
    seeds: Integers
    limit: int

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return replace(self, draws=self.draws[index], seeds=self.seeds[index])
        params, rng = self.draws[index], np.random.default_rng(self.seeds[index])
        if (runs := self.runs(params, rng)) is None:
            return None
        names, simulated = used_marks(self.view.likelihood.structure, self.view.events[0]), []
        for (member, like, (start, end)), (times, states, exciting) in zip(
            self._windows, runs, strict=True
        ):
            if isinstance(like, Counts):
                counts = {"count": _counted_like(times, like)}
                simulated.append(from_contents(replace(contents_of(like), marks=counts)))
                continue
            on_axis = times + self.view.offset(like)
            values = draw_marks(
                member.structure, member.own(params), on_axis, states, exciting, rng
            )
            marks = as_mark_columns(dict(zip(names, values, strict=True)) or None, len(times))
            last = float(end) if end > start else like.end
            if history := contents_of(like).history:
                history = replace(history, marks={name: history.marks[name] for name in marks})
            contents = Contents(times, like.start, last, marks, scale_of(like), history=history)
            simulated.append(from_contents(contents))
        return self.view.likelihood.as_given(simulated)

    @property
    def _windows(self) -> Iterator[tuple[Likelihood, Events, Floats]]:
        """Each window's member, its observed events and its span."""
        members = (each for each in self.view.likelihood.members for _ in each.windows.events)
        return zip(members, self.view.events, self.view.spans, strict=True)

    def runs(
        self, params: Params, rng: np.random.Generator
    ) -> list[tuple[Floats, Integers, Floats]] | None:
        """The times, states and exciting marks of each window's events, or None past the limit."""
        found, room, latest = [], self.limit, None
        for member, like, (start, end) in self._windows:
            structure, scale = member.structure, scale_of(like)
            if member is not latest:
                latest, own = member, [member.own(params)]
                fresh = FilterState.fresh(structure, own, start, scale, member.timeline.reach)
            state, given = draw_state(fresh.dynamics[0].initial, rng), int(like.start is None)
            times, states = np.full(given, start), np.full(given, state)
            columns = [like.mark_columns[p.column][:given] for p in structure.productivity if given]
            columns += [types_of(structure, like)[:1]] if given and structure.types else []
            width = len(structure.productivity) + bool(structure.types)
            exciting = np.reshape(columns, (width, given)).T
            if end > start:
                past = replace(fresh, time=start)
                memory = (past.after(like, given) if given or like.history else past).memory(
                    0, start
                )
                terms = fresh.modulations[0].on(scale) if structure.varies else None
                new, edges, path = free_run(
                    memory, state, (start, end), room + 1, _MAX_SWITCHES, rng, terms
                )
                times, exciting = np.append(times, new), np.vstack([exciting, memory.marks])
                states = np.append(states, states_at(new, edges, path))
            if (room := room - len(times)) < 0:
                return None
            found.append((times, states, exciting))
        return found

    def __repr__(self) -> str:
        return f"<{len(self):,} simulated sets of events>"


@dataclass(frozen=True, eq=False)
class Predictive:
    """Simulated events, and how the observed ones compare with them.

    The statistics are the ``count``; the 10%, 50% and 90% points of the gaps between events
    (``gap_q10``, ...); and ``fano``, the variance over the mean of the counts in bins. For
    ``Counts`` the points are those of the counts (``bin_q10``, ...), and ``max`` and ``lag1``, the
    correlation of neighbouring bins, follow.

    Attributes
    ----------
    events : sequence
        For each draw, an ``Events``, or a list or dict of them; None where it ran away.
    observed : Series
        The statistics of the observed events.
    statistics : DataFrame
        Those of each draw. One is NaN where there are too few events for it.
    runaway : array of bool
        The draws that passed ``max_events``. Their count is infinite, and the rest NaN.
    fano_width : float
        The width of the bins, in the events' unit.
    """

    events: Replicates
    observed: "pd.Series"
    statistics: "pd.DataFrame"
    runaway: Flags
    fano_width: float
    _source: str

    def summary(self, prob: float = 0.95) -> "pd.DataFrame":
        """A row for each statistic.

        Returns
        -------
        DataFrame
            ``observed``; the ``median``, ``lower`` and ``upper`` of the simulated values;
            ``tail_prob``, the share of them at or beyond the observed one, on its nearer side; and
            the number of ``draws`` that have the statistic.
        """
        prob, rows = checked_prob(prob), {}
        for name, observed in self.observed.items():
            values = self.statistics[name].dropna().to_numpy()
            spread, tail = [np.nan] * 3, np.nan
            if len(values):
                spread = [np.median(values), *central_interval(values, prob)]
            if len(values) and not np.isnan(observed):
                tail = min(np.mean(values <= observed), np.mean(values >= observed))
            rows[name] = [observed, *spread, tail, len(values)]
        columns = ["observed", "median", "lower", "upper", "tail_prob", "draws"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns)

    def __repr__(self) -> str:
        table = self.summary()
        outside = table.index[(table.observed < table.lower) | (table.observed > table.upper)]
        lines = [
            f"{self._source} predictive check by {len(self.events):,} draws, with 95% intervals",
            table.to_string(float_format="{:.4g}".format, na_rep="-"),
            f"Outside its interval: {', '.join(outside) or 'no statistic'}.",
        ]
        if self.runaway.any():
            lines.append(
                f"{self.runaway.sum():,} draws passed max_events ({self.events.limit:,}). They "
                "have an infinite count, and no other statistic."
            )
        return "\n".join(lines)


def replicates_of(
    view: View, draws: list[Params], limit: int | None, rng: np.random.Generator
) -> Replicates:
    structure, counts = view.likelihood.structure, view.likelihood.timeline.counts
    check_seen(structure, "A predictive check", visits="Use check and mark_residuals.")
    if structure.death is not None:
        raise InputError(
            "A predictive check simulates each window again, and a death hides how long its "
            "window would have lasted. Use check and mark_residuals."
        )
    if limit is None:
        events = view.likelihood.windows.n_events if counts is None else int(np.nansum(counts))
        limit = min(max(100 * events, 100_000), 10_000_000)
    seeds = rng.integers(2**63, size=len(draws))
    return Replicates(view, draws, seeds, whole_number(limit, "max_events", 1, 10**9))


def predictive_check(
    view: View, draws: list[Params], limit: int | None, rng: np.random.Generator, source: str
) -> Predictive:
    timeline, lengths = view.likelihood.timeline, np.diff(view.spans).ravel()
    structure, replicates = view.likelihood.structure, replicates_of(view, draws, limit, rng)
    width = np.nan
    if timeline.duration > 0:
        typical = np.median(lengths[lengths > 0])
        width = min(_EVENTS_PER_BIN / timeline.mean_rate, timeline.duration / 10, typical)
    names: tuple[str, ...] = _NAMES
    if structure.binned:
        names, width = _COUNT_NAMES, np.median(timeline.gap[~timeline.closes])
    rows = np.full((len(draws), len(names)), np.nan)
    for row, params, seed in zip(rows, draws, replicates.seeds, strict=True):
        runs = replicates.runs(params, np.random.default_rng(seed))
        if runs is None:
            row[0] = np.inf
        elif structure.binned:
            pairs = zip(runs, view.events, strict=True)
            row[:] = _count_statistics([_counted_like(run[0], like) for run, like in pairs])
        else:
            row[:] = _statistics([run[0] for run in runs], view.spans, width)
    if structure.binned:
        observed = _count_statistics([each.mark_columns["count"] for each in view.events])
    else:
        observed = _statistics([events.times for events in view.events], view.spans, width)
    tables = pd.Series(observed, names), pd.DataFrame(rows, columns=names)
    return Predictive(replicates, *tables, np.isinf(rows[:, 0]), float(width), source)


def prior_predictive(
    structure: Structure,
    events: Any,
    *,
    draws: int = 200,
    seed: int | None = None,
    max_events: int | None = None,
) -> Predictive:
    """The check under the prior. The events give the windows, and scale the default priors."""
    likelihood, rng = Likelihood.of(structure, events), np.random.default_rng(seed_or_new(seed))
    chosen = prior_draws(likelihood, whole_number(draws, "draws", 1, MAX_DRAWS), rng)
    return predictive_check(View(likelihood), chosen, max_events, rng, "Prior")


def _statistics(windows: list[Floats], spans: Floats, width: float) -> list[float]:
    gaps, fano = np.concatenate([np.diff(times) for times in windows]), np.nan
    quantiles = np.quantile(gaps, _GAP_LEVELS) if len(gaps) else [np.nan] * len(_GAP_LEVELS)
    if width > 0:
        # Whole bins only, laid from each window's start.
        bins = (np.diff(spans).ravel() / width + 1e-9).astype(np.int64)
        counts = np.concatenate(
            [
                np.bincount(((times - start) / width).astype(np.int64), minlength=count)[:count]
                for times, start, count in zip(windows, spans[:, 0], bins, strict=True)
            ]
        )
        fano = counts.var(ddof=1) / counts.mean() if len(counts) > 1 and counts.any() else np.nan
    return [sum(map(len, windows)), *quantiles, fano]


def _counted_like(times: Floats, like: Any) -> Floats:
    return np.asarray(counted_in(times, like.edges) + 0 * like.counts)


def _count_statistics(windows: list[Floats]) -> list[float]:
    every = np.concatenate([np.append(counts, np.nan) for counts in windows])
    if len(seen := every[~np.isnan(every)]) < 2 or not np.ptp(seen):
        return [seen.sum(), *[np.nan] * (len(_COUNT_NAMES) - 1)]
    centred, variance = every - seen.mean(), seen.var(ddof=1)
    lagged = np.nansum(centred[1:] * centred[:-1]) / (variance * (len(seen) - 1))
    return [seen.sum(), *np.quantile(seen, _GAP_LEVELS), variance / seen.mean(), seen.max(), lagged]
