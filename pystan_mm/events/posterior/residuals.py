"""Residuals of the event times and of the marks. Both look at the past alone.

With the conditional intensity h(t), the raw residual of a span is its count less the integral of
h, and the Pearson residual is the sum of 1 / sqrt(h) at its events less the integral of sqrt(h).
Under the right model both have mean 0, and those of separate spans are uncorrelated.
"""

import numbers
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import pd
from pystan_mm.core.options import whole_number
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import mark_names, mark_values
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.gaps import log_opening, log_total
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.events.numerics.residuals import conditional_intensity, intensity_integrals
from pystan_mm.events.posterior.counts import bin_residuals_table

_USUAL_BINS = 20


def residuals_table(view: View, params: Params, bins: Any) -> "pd.DataFrame":
    check_seen(view.likelihood.structure, "residuals", visits="Use mark_residuals.")
    if view.likelihood.structure.death is not None:
        raise InputError("residuals does not allow for death. Use check and mark_residuals.")
    if view.likelihood.structure.binned:
        if np.ndim(bins) or bins != _USUAL_BINS:
            raise InputError("Counts have a residual for each of their own bins. Leave out bins.")
        return bin_residuals_table(view, params)
    window, edges = _edges(view, bins)
    timeline, factors = view.likelihood.timeline, view.likelihood.factors(params, exact=True)
    gaps, opening = view.likelihood.gaps(params), log_opening(factors, filtered(factors))
    # Complex keys sort by window, then time. A bin holds its end; a window's first, its start too.
    keys, step_keys = window + 1j * edges, view.step_window + 1j * view.step_end
    is_bin = np.diff(window, append=-1) == 0
    is_first = is_bin & (np.diff(window, prepend=-1) != 0)

    def by_bin(at: Any, values: Floats) -> Floats:
        after = np.searchsorted(keys, at)
        nearest = np.minimum(after, len(keys) - 1)
        after += is_first[nearest] & (keys[nearest] == at)
        return np.asarray(np.bincount(after, values, len(keys) + 1)[1:][is_bin], dtype=float)

    cuts = np.unique(np.concatenate([keys, step_keys, view.step_window + 1j * view.step_start]))
    within = np.diff(cuts.real) == 0
    begins, ends = cuts[:-1][within], cuts[1:][within]
    steps, offset = view.locate(ends.real.astype(np.int64), ends.imag)
    begin = begins.imag - view.step_start[steps]
    integrals = intensity_integrals(gaps, opening, steps, begin, offset)[:2]
    # A piece that ends on a window's first edge lies before it.
    inside = ~np.isin(ends, keys[is_first])
    expected, roots = (by_bin(ends[inside], each[inside]) for each in integrals)
    counted = np.flatnonzero(timeline.counted)
    at_events = conditional_intensity(gaps, opening, counted, timeline.gap[counted]).sum(axis=1)
    events = by_bin(step_keys[counted], np.ones(len(counted)))
    pearson = by_bin(step_keys[counted], 1 / np.sqrt(at_events)) - roots
    start, end = edges[is_bin], np.roll(edges, -1)[is_bin]
    columns = {
        "events": events.astype(np.int64),
        "expected": expected,
        "raw": events - expected,
        "pearson": pearson,
        "standardised": pearson / np.sqrt(end - start),
    }
    return view.table(window[is_bin], {"start": start, "end": end}, columns)


def _edges(view: View, bins: Any) -> tuple[Integers, Floats]:
    if isinstance(bins, numbers.Number):
        return view.grid(whole_number(bins, "bins", 1, 10**6), 1)
    window, edges = view.points(bins, "bins")
    within = np.diff(window) == 0
    if not within.any() or (np.diff(edges)[within] <= 0).any():
        raise InputError("bins must be a number of bins, or two or more edges in increasing order.")
    return window, edges


def mark_scores(likelihood: Likelihood, params: Params, rng: np.random.Generator) -> Floats:
    """Normal scores of P(mark below its value | the past, the event's time, its earlier marks)."""
    from scipy.special import ndtri_exp

    timeline = likelihood.timeline
    factors, steps = likelihood.factors(params, exact=True), np.flatnonzero(~timeline.closes)
    gaps, counted = likelihood.gaps(params), timeline.counted[steps]
    weights = gaps.log_forward(log_opening(factors, filtered(factors)), steps, timeline.gap[steps])
    scores = np.full((len(likelihood.marks), len(steps)), np.nan)
    with np.errstate(divide="ignore"):
        at_ends = timeline.own(gaps.type_intensity(np.arange(len(timeline.gap)), timeline.gap))
        weights[counted] += np.log(at_ends[steps][counted])
        for mark, values, row in zip(
            likelihood.structure.marks, likelihood.marks, scores, strict=True
        ):
            seen = ~np.isnan(values)
            law = mark_values(likelihood.structure, mark, params, likelihood.event_times[seen])
            arguments = values[seen, None], *law
            log_probs = weights[seen] - log_total(weights[seen])[:, None]
            density = mark.family._log_density(*arguments)
            below, above = mark.family._log_tails(*arguments)
            if (atom := mark.family._log_atom(*arguments)) is not None:
                share = rng.random((len(density), 1))
                below = np.logaddexp(below, np.log(share) + atom)
                above = np.logaddexp(above, np.log1p(-share) + atom)
            below, above = log_total(log_probs + below), log_total(log_probs + above)
            row[seen] = np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above))
            weights[seen] += density
    return scores


def mark_residuals_table(view: View, params: Params, rng: np.random.Generator) -> "pd.DataFrame":
    likelihood = view.likelihood
    if not likelihood.structure.marks:
        raise InputError("This model has no marks. Give it marks, or use residuals for the times.")
    scores, steps = (
        mark_scores(likelihood, params, rng),
        np.flatnonzero(~likelihood.timeline.closes),
    )
    names = np.repeat(mark_names(likelihood.structure, view.events[0]), len(steps))
    steps = np.tile(steps, len(scores))
    columns = {"mark": names, "residual": scores.ravel()}
    return view.table(view.step_window[steps], {"time": view.step_end[steps]}, columns)
