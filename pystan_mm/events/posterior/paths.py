"""The hidden path in continuous time: drawn, estimated, cut into bouts, and scored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.lazy import pd
from pystan_mm.data.events import scale_of
from pystan_mm.data.placing import as_times, placed, rounding
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.bridges import Entries, interpolated_entries, sampled_entries
from pystan_mm.events.numerics.paths import Sojourns, integrated_absolute_error, majority_vote
from pystan_mm.events.posterior.counts import mean_shares
from pystan_mm.events.simulation.simulation import checked_path

MAX_SWITCHES = 20_000_000


def sampled_paths_table(
    view: View, draws: list[Params], rng: np.random.Generator
) -> "pd.DataFrame":
    check_seen(view.likelihood.structure, "sample_paths", counts="Use states or path.")
    _check_switches(view, draws)
    likelihood, paths = view.likelihood, []
    for params in draws:
        gaps = likelihood.gaps(params)
        entries = sampled_entries(gaps, likelihood.factors(params, exact=True), rng)
        paths.append(_sojourns(view, entries))
    table = path_table(view, *paths)
    draw = np.repeat(np.arange(len(paths)), [len(path.state) for path in paths])
    table.insert(table.columns.get_loc("start"), "draw", draw)
    return table


def voted_path(view: View, draws: list[Params]) -> Sojourns:
    """The majority vote of each draw's Viterbi states, interpolated between the events."""
    likelihood, paths = view.likelihood, []
    if likelihood.structure.binned:
        bins, states = ~likelihood.timeline.closes, mean_shares(view, draws).argmax(axis=1)
        return Sojourns(view.step_window[bins], view.step_start[bins], states[bins]).merged()
    for params in draws:
        gaps = likelihood.gaps(params)
        paths.append(_sojourns(view, interpolated_entries(gaps, likelihood.factors(params))))
    return majority_vote(paths, likelihood.structure.states)


def path_table(view: View, *paths: Sojourns) -> "pd.DataFrame":
    window, start, state = map(np.concatenate, zip(*paths, strict=True))
    end = np.concatenate([path.ends(view.spans[:, 1]) for path in paths])
    return view.table(window, {"start": start, "end": end}, {"state": state})


def bouts_table(view: View, path: Sojourns) -> "pd.DataFrame":
    events = (view.step_window + 1j * view.step_end)[~view.likelihood.timeline.closes]
    firsts = np.searchsorted(events, path.window + 1j * path.start)
    if (counts := view.likelihood.timeline.counts) is not None:
        firsts = np.searchsorted(events, path.window + 1j * path.start, side="right")
        counts = np.nan_to_num(counts[~view.likelihood.timeline.closes]).astype(np.int64)
        return path_table(view, path).assign(events=np.add.reduceat(counts, firsts))
    return path_table(view, path).assign(events=np.diff(firsts, append=len(events)))


def path_error(whole: View, draws: list[Params], true_path: Any) -> float:
    """The integrated absolute error of the voted path, summed over the windows."""
    truths = iter([_truth(whole, k, given) for k, given in enumerate(_by_window(whole, true_path))])
    total = 0.0
    for view in whole.by_member():
        path = voted_path(view, list(map(view.likelihood.own, draws)))
        for position, end in enumerate(view.spans[:, 1]):
            rows = slice(*np.searchsorted(path.window, [position, position + 1]))
            edges = np.append(path.start[rows], end)
            total += integrated_absolute_error(edges, path.state[rows], *next(truths))
    return total


def _sojourns(view: View, entries: Entries) -> Sojourns:
    start = np.minimum(view.step_start[entries.step] + entries.offset, view.step_end[entries.step])
    return Sojourns(view.step_window[entries.step], start, entries.state).merged()


def _check_switches(view: View, draws: list[Params]) -> None:
    rate = sum(1 / params["dwell_time"].mean() for params in draws if "dwell_time" in params)
    switches = rate * view.likelihood.timeline.duration
    if switches > MAX_SWITCHES:
        raise InputError(
            f"These paths would have about {switches:.0e} switches, and the limit is "
            f"{MAX_SWITCHES:.0e}. Ask for fewer draws or for one window, or use state_probs."
        )


def _by_window(view: View, given: Any) -> list[Any]:
    windows = view.likelihood.windows
    if keys := [name for name in ("group", "window") if name in getattr(given, "columns", ())]:
        given = dict(iter(given.groupby(keys if keys[1:] else keys[0], sort=False, observed=True)))
    elif windows.kind == "single":
        return [given]
    elif isinstance(given, list | tuple) and len(given) == len(windows.labels):
        return list(given)
    for label in windows.labels:
        if not isinstance(given, Mapping) or label not in given:
            raise InputError(
                f"true_path has no path for the window {label!r}. Give a list or dict with one "
                "for each window, or a table with a window column; or choose one with window."
            )
    return [given[label] for label in windows.labels]


def _truth(view: View, position: int, given: Any) -> tuple[Floats, Integers]:
    scale, (start, end) = scale_of(view.events[position]), view.spans[position]
    if hasattr(given, "keys") and {"start", "end", "state"} <= set(given.keys()):
        given = {"state": given["state"]} | {
            name: placed(as_times(given[name], f"true_path's {name}"), scale, f"true_path's {name}")
            for name in ("start", "end")
        }
    edges, states = checked_path(given, view.likelihood.structure.states)
    slack = rounding(scale, start, end)
    if edges[0] > start + slack or edges[-1] < end - slack:
        raise InputError(
            f"true_path runs from {scale.show(edges[0])} to {scale.show(edges[-1])}. It must cover "
            f"the window, {scale.show(start)} to {scale.show(end)}."
        )
    return edges, states
