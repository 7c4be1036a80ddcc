"""What a fit of counts says of each bin: its hidden states, its rate and its residual.

A count has no one state, since the chain may switch within its bin. A state's probability is
therefore the share of the bin that it is expected to hold. A count's residual is drawn uniformly
between P(a lower count | the bins before) and P(this count or a lower one | the bins before),
which makes the residuals independent and uniform under the right model.
"""

from typing import Any

import numpy as np

from pystan_mm.core.arrays import Flags, Floats, Integers, Params
from pystan_mm.core.lazy import pd
from pystan_mm.events.likelihood.latent_times import LatentTimes
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.view import View


def _observed(likelihood: Likelihood) -> tuple[Flags, Floats]:
    timeline = likelihood.timeline
    assert timeline.counts is not None
    return ~(timeline.closes | np.isnan(timeline.counts)), timeline.counts


def count_levels(likelihood: Likelihood, params: Params, rng: np.random.Generator) -> Floats:
    """The uniform residual of each bin that was observed."""
    found = []
    for member in likelihood.members:
        bins = member.bins(member.own(params))
        levels = bins.below + rng.random(len(member.timeline.gap)) * bins.equal
        found.append(levels[_observed(member)[0]])
    return np.concatenate(found).clip(1e-15, 1 - 1e-15)


def mean_shares(view: View, draws: list[Params]) -> Floats:
    return np.divide(sum(view.likelihood.bins(params).shares for params in draws), len(draws))


def rates_in_bins(
    view: View, params: Params, steps: Integers, offset: Floats
) -> tuple[Floats, Floats]:
    """As ``smoothed_at``, with the shares of the bins that the points lie in."""
    bins = view.likelihood.bins(params)
    if isinstance(bins, LatentTimes):
        return bins.shares[steps], bins.intensity[steps, None]
    return bins.shares[steps], view.likelihood.gaps(params).intensity(steps, offset)


def _table(view: View, kept: Flags, columns: dict[str, Any]) -> "pd.DataFrame":
    edges = {"start": view.step_start[kept], "end": view.step_end[kept]}
    return view.table(view.step_window[kept], edges, {k: v[kept] for k, v in columns.items()})


def bin_states_table(view: View, draws: list[Params]) -> "pd.DataFrame":
    shares = mean_shares(view, draws)
    columns = {"count": pd.array(_observed(view.likelihood)[1], "Int64")}
    columns |= {"state": shares.argmax(axis=1)} | {f"p_{k}": p for k, p in enumerate(shares.T)}
    return _table(view, ~view.likelihood.timeline.closes, columns)


def bin_residuals_table(view: View, params: Params) -> "pd.DataFrame":
    (seen, counts), (mean, variance) = (
        _observed(view.likelihood),
        view.likelihood.bins(params).moments,
    )
    standardised = (counts - mean) / np.sqrt(variance.clip(1e-300))
    columns = {"events": np.nan_to_num(counts).astype(np.int64), "expected": mean}
    columns |= {"raw": counts - mean}
    columns["pearson"] = standardised * np.sqrt(view.likelihood.timeline.gap)
    return _table(view, seen, columns | {"standardised": standardised})
