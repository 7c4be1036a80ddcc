"""The rescaled gaps of events, which the time-rescaling check tests.

Minus the log probability of a gap's silence, given the past alone, is a standard exponential under
the right model. The windows are laid end to end, so the silence that ends one joins the next one's
first gap. Leaving it out would drop long gaps more often than short ones, and reject the true model
when windows are short.

The same holds of each event type on its own, with the integral of that type's intensity from one
of its events to the next. Counts and visits have no gaps to test. Their one-step residuals are
uniform, and are tested as the exponentials that they map to.

Ties that were spread evenly make gaps too regular. Where there are many, the check first puts each
event at a random time within its tick, which is where the right model would have it.
"""

from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.lazy import stats
from pystan_mm.data import contents_of, from_contents, span_of
from pystan_mm.data.counts import stamps_of
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.gaps import log_opening
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.events.numerics.residuals import intensity_integrals
from pystan_mm.events.posterior.counts import count_levels
from pystan_mm.events.posterior.residuals import mark_scores
from pystan_mm.results.check import Check, check_of


class _CountCheck(Check):
    _title, _items = "Randomised residual check", "counts"
    _residuals, _misfit = "residuals", "are not uniform"


class _VisitCheck(_CountCheck):
    _items = "marks"


def can_check(likelihood: Likelihood) -> bool:
    structure = likelihood.structure
    return bool(structure.binned or structure.visits or likelihood.timeline.counted.any())


def joined_gaps(likelihood: Likelihood, params: Params, seed: int) -> Floats:
    return _gaps(within_ticks(likelihood, seed), params, seed)


def _gaps(likelihood: Likelihood, params: Params, seed: int) -> Floats:
    timeline, rng = likelihood.timeline, np.random.default_rng(seed)
    if likelihood.structure.binned:
        return np.asarray(-np.log1p(-count_levels(likelihood, params, rng)))
    if likelihood.structure.visits:
        each = (mark_scores(one, one.own(params), rng).T.ravel() for one in likelihood.members)
        scores = np.concatenate(list(each))
        return np.asarray(-stats.norm.logsf(scores[~np.isnan(scores)]))
    past = filtered(likelihood.factors(params, exact=True))
    ends = timeline.counted if timeline.dies is None else timeline.counted | timeline.dies
    return np.diff(np.cumsum(-past.log_survival)[ends], prepend=0)


def within_ticks(likelihood: Likelihood, seed: int) -> Likelihood:
    """With the events at random times within their ticks, if many ties were spread."""
    windows, rng, structure = likelihood.windows, np.random.default_rng(seed), likelihood.structure
    tied = sum(events.n_ties for events in windows.events if events.resolution)
    if tied <= windows.n_events**0.5 or structure.visits or structure.death is not None:
        return likelihood
    tick = max(events.resolution or 0.0 for events in windows.events)
    moved = []
    for events in windows.events:
        stamps, (start, end) = stamps_of(contents_of(events)), span_of(events)
        times = rng.uniform(
            np.maximum(stamps - tick / 2, start), np.minimum(stamps + tick / 2, end)
        )
        order = np.argsort(times, kind="stable")
        marks = {name: column[order] for name, column in events.mark_columns.items()}
        moved.append(from_contents(replace(contents_of(events), times=times[order], marks=marks)))
    return replace(Likelihood.of(structure, likelihood.as_given(moved)), row=likelihood.row)


def _type_integrals(member: Likelihood, params: Params) -> Floats:
    """The integral of each type's intensity over each step, given the past alone."""
    factors, gap = member.factors(params, exact=True), member.timeline.gap
    gaps, opening = member.gaps(member.own(params)), log_opening(factors, filtered(factors))
    return intensity_integrals(gaps, opening, np.arange(len(gap)), np.zeros(len(gap)), gap)[2]


def time_rescaling_check(
    likelihood: Likelihood, centre: Params, draws: list[Params], seed: int
) -> Check:
    likelihood = within_ticks(likelihood, seed)
    check = check_of(_gaps(likelihood, centre, seed), (_gaps(likelihood, p, seed) for p in draws))
    if likelihood.structure.binned or likelihood.structure.visits:
        return (_CountCheck if likelihood.structure.binned else _VisitCheck)(**vars(check))
    if not (types := likelihood.structure.types):
        return check
    timeline, by_type = likelihood.timeline, {}
    clocks = np.vstack([_type_integrals(each, centre) for each in likelihood.members]).cumsum(0)
    for code, label in enumerate(types.labels):
        if (own := timeline.counted & (timeline.types == code)).any():
            by_type[label] = check_of(np.diff(clocks[own, code], prepend=0), ())
    return replace(check, by_type=by_type)
