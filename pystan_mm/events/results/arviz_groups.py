"""An event fit for ArviZ: the observed events, the windows' likelihoods, and their replicates.

ArviZ needs every replicate to have the shape of the data, and simulated events differ in their
number. So what it compares are statistics of a fixed size: the counts in bins of time, and evenly
spaced quantiles of the gaps and of each numeric mark, whose density is that of the values.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import FitWarning
from pystan_mm.data import Events, as_groups, as_windows
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import mark_names
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.events.posterior.predictive import replicates_of
from pystan_mm.results.arviz_groups import Pointwise, Replicated, bin_edges, free_name, label_array

_LEVELS = (np.arange(100) + 0.5) / 100


def observed_events(likelihood: Likelihood) -> dict[str, Any]:
    """Each event's time, its group and window where there are any, and its marks."""
    every = likelihood.windows.events
    sizes = [len(events.times) for events in every]
    columns = {"time": np.concatenate([events.times for events in every])}
    columns |= {name: np.repeat(labels, sizes) for name, labels in _owners(likelihood).items()}
    for name in every[0].mark_columns:
        values = np.concatenate([events.mark_columns[name] for events in every])
        columns[free_name(name, [*columns, "event"])] = values
    return {name: ("event", values) for name, values in columns.items()}


def window_likelihoods(likelihood: Likelihood, draws: Sequence[Params]) -> Pointwise:
    """By window; along ``group`` where each group of a pooled fit is one window."""
    firsts = np.cumsum([0, *likelihood.timeline.window_steps[:-1]])
    steps = (filtered(likelihood.factors(params)).log_evidence for params in draws)
    values = np.array([np.add.reduceat(each, firsts) for each in steps])
    labels = [getattr(label, "group", label) for label in likelihood.windows.labels]
    if likelihood.structure.pooling and len(labels) == len(likelihood.members):
        return Pointwise(values, "group", labels)
    pairs = (tuple(key) if isinstance(key, tuple) else key for key in likelihood.windows.labels)
    return Pointwise(values, "window", list(pairs))


def replicated_events(
    view: View, draws: list[Params], rng: np.random.Generator
) -> dict[str, Replicated]:
    likelihood, lengths = view.likelihood, np.diff(view.spans).ravel()
    shares = lengths / (lengths.sum() or 1)
    edges = [bin_edges(a, b, share) for (a, b), share in zip(view.spans, shares, strict=True)]
    names = mark_names(likelihood.structure, view.events[0])
    names = [name for name in names if view.events[0].mark_columns[name].dtype != object]
    if is_binned := likelihood.structure.binned:
        pairs = zip(view.spans, view.events, strict=True)
        edges = [np.append(start, events.times) for (start, _), events in pairs]
    observed, rows = _statistics(view.events, edges, names, is_binned), []
    replicates, runaways = replicates_of(view, draws, None, rng), 0
    for each in replicates:
        if each is None:
            runaways += 1
            rows.append([np.full(len(values), np.nan) for values in observed])
        else:
            windows = as_groups(each).flat if likelihood.structure.pooling else as_windows(each)
            rows.append(_statistics(windows.events, edges, names, is_binned))
    if runaways:
        warnings.warn(
            f"{runaways:,} of {len(draws):,} replicates passed {replicates.limit:,} events, so "
            "their statistics are NaN. A Beta prior on branching_ratio keeps the process stable.",
            FitWarning,
            stacklevel=4,
        )
    bins = [len(own) - 1 for own in edges]
    where = {f"bin_{key}": np.repeat(labels, bins) for key, labels in _owners(likelihood).items()}
    where["bin_start"] = np.concatenate([own[:-1] for own in edges])
    where["bin_end"] = np.concatenate([own[1:] for own in edges])
    simulated = [np.array(column) for column in zip(*rows, strict=True)]
    found = {"count": Replicated("bin", observed[0], simulated[0], where)}
    for name, seen, values in zip(["gap", *names], observed[1:], simulated[1:], strict=True):
        if not np.isnan(seen).any():
            key = free_name(f"{name}_quantile", found)
            found[key] = Replicated("level", seen, values, {"level": _LEVELS})
    return found


def _statistics(
    windows: Sequence[Events], edges: list[Floats], marks: list[str], is_binned: bool
) -> list[Any]:
    counts = np.concatenate(
        [
            np.histogram(events.times, own)[0]
            if not (is_binned and events.mark_columns)
            else _whole_where_known(events.mark_columns["count"])
            for events, own in zip(windows, edges, strict=True)
        ]
    )
    if is_binned:
        return [counts, _LEVELS * np.nan]
    samples = [np.concatenate([np.diff(events.times) for events in windows])]
    samples += [np.concatenate([each.mark_columns[name] for each in windows]) for name in marks]
    present = (values[~np.isnan(values)] for values in samples)
    return [counts, *(np.quantile(v, _LEVELS) if len(v) else _LEVELS * np.nan for v in present)]


def _whole_where_known(counts: Any) -> Any:
    return counts if np.isnan(counts).any() else counts.astype(np.int64)


def _owners(likelihood: Likelihood) -> dict[str, Any]:
    """Each window's group and its own label, as far as the events were given with those."""
    found, members = {}, [likelihood]
    if likelihood.structure.pooling and likelihood.groups:
        members = list(likelihood.members)
        sizes = [len(member.windows.events) for member in members]
        found["group"] = np.repeat(label_array(likelihood.groups.labels), sizes)
    if any(member.windows.kind != "single" for member in members):
        found["window"] = label_array([key for each in members for key in each.windows.labels])
    return found
