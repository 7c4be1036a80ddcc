"""``compare``: its options, its table, and the account of what was done."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.core.lazy import pd
from pystan_mm.core.options import one_of, seed_or_new, whole_number
from pystan_mm.data import as_groups
from pystan_mm.events.compare import scoring
from pystan_mm.events.compare.refitting import Refitter
from pystan_mm.events.compare.sameness import check_comparable
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.pooled_fit import GroupFit
from pystan_mm.events.posterior.rescaling import joined_gaps
from pystan_mm.inference.progress import reporting, step
from pystan_mm.results.check import check_of
from pystan_mm.results.compare.ranking import compare_by_pieces
from pystan_mm.results.compare.scores import Score, add_evidence, ranked
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.storage import EVENTS
from pystan_mm.results.summary import counted

METHODS = ("auto", "future", "windows")
_LEAST_EVENTS = 20
_LEAST_WINDOWS = 5
_MANY_WINDOWS = 20
_LARGEST_WINDOW_SHARE = 0.2


def compare(
    fits: Mapping[str, BaseFit | Mapping[Any, BaseFit]],
    *,
    method: str = "auto",
    draws: int = 500,
    seed: int | None = 0,
    progress: bool = True,
) -> "pd.DataFrame":
    """Rank fits of the same events by how well they predict events that they have not seen.

    Parameters
    ----------
    fits : dict
        Two or more fits by name. They must share their events, windows and modelled marks.
        Each may be a plain fit, a pooled one, or a batch from ``fit_many``. Fits of ``pomp``, or
        of ``hmm``, are compared among themselves; the windows of ``hmm`` are its devices.
    method : {"auto", "future", "windows"}
        "future" predicts each event after the first fifth from those before it. "windows" predicts
        each window from all the others. "auto" is "windows" for 20 or more windows of which none
        holds over a fifth of the events, and otherwise "future". With groups, "future" goes through
        each group's own events, and "auto" needs 5 windows in every group for "windows".
    draws : int
        The posterior draws behind each prediction, at least 200.
    seed : int or None
        The seed of the refits. None draws a new one, which is kept in ``attrs["seed"]``.
    progress : bool
        Show a bar on standard error for each fit whose scoring takes long.

    Returns
    -------
    DataFrame
        One row per fit, the best first.

        - ``elpd``, ``se``: the log predictive density, and its standard error.
        - ``elpd_diff``, ``se_diff``: ``elpd`` less the best one, and its standard error.
        - ``mcse``: the Monte Carlo error of ``elpd``, which more ``draws`` reduce.
        - ``ks_statistic``, ``ks_pvalue``: the time-rescaling test of ``Fit.check``.
        - ``pareto_k``: the largest among the weights used; NaN where all were nearly even.
        - ``refits``, ``method``, ``notes``: what was done.
        - ``reliable``: False, with a ``FitWarning``, where ``elpd`` may be wrong.
        - ``log_evidence``, ``log_evidence_error``: only where all the fits have one.

        ``attrs`` holds the ``seed``, the ``draws`` and a ``description`` of what was scored.

    Examples
    --------
    >>> import pystan_mm as mm
    >>> truth = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
    >>> events = mm.MMPP().simulate(truth, end=100, seed=1).events
    >>> models = {"poisson": mm.Poisson(), "mmpp": mm.MMPP()}
    >>> options = {"seed": 1, "engine": "embedded", "progress": False}
    >>> fits = {name: model.fit(events, **options) for name, model in models.items()}
    >>> list(compare(fits, progress=False).index)
    ['mmpp', 'poisson']
    """
    parts = _checked(fits)
    draws, seed = whole_number(draws, "draws", 200, 100_000), seed_or_new(seed)
    if next(iter(parts.values()))[0]._family != EVENTS:
        return compare_by_pieces(parts, one_of(method, "method", METHODS), draws, seed, progress)
    likelihoods = {name: _whole(fit) for name, fit in fits.items()}
    check_comparable(likelihoods)
    timeline, sizes = next(iter(likelihoods.values())).timeline, None
    windows = _windows_by_group(fits)
    has_batch = any(isinstance(fit, Mapping) for fit in fits.values())
    if by_window := _chosen_method(method, timeline, windows, has_batch) == "windows":
        title = "leave-one-window-out"
        scope = f"each of {len(timeline.window_steps):,} windows is predicted from the others"
    else:
        steps = np.cumsum([0, *timeline.window_steps])
        edges = scoring.block_edges(
            timeline, steps[np.cumsum([0, *windows]) if windows else [0, -1]]
        )
        blocks = [slice(*pair) for own in edges for pair in pairwise(own[1:])]
        has_length = timeline.counted | (timeline.gap > 0)
        sizes = np.array([has_length[block].sum() for block in blocks], dtype=float)
        scored = sum(int(np.sum(~timeline.closes[block])) for block in blocks)
        unscored = np.sum(~timeline.closes) - scored
        items = next(iter(likelihoods.values())).windows.items
        title, past = "leave-future-out", "its group's past" if windows else "its past"
        scope = f"each of {scored:,} {items}s after the first {unscored:,} is predicted from {past}"

    terms, rows = {}, {}
    for name, own in parts.items():
        with reporting(progress), step(f"Scoring {name}", len(own)) as reached:
            refitters = [
                Refitter(f._likelihood, f._record, draws, seed, partial(_after, reached, done))
                for done, f in enumerate(own)
            ]
            if by_window:
                scores = list(map(scoring.leave_one_window_out, refitters))
            else:
                each = [[one - one[0]] for one in edges] if len(own) > 1 else [edges]
                scores = list(map(scoring.leave_future_out, refitters, each))
        doubts = _doubts(refitters, scores)
        cure = "Raise draws, or give that model tighter priors or fewer states."
        if any(fit._record.provenance.get("edited") for fit in own):
            doubts.append("the fit ran another Stan program than the model's own, which was scored")
            cure = "That program was edited. Fit the model again without stan_code."
        if doubts:
            message = f"The score of {name!r} may be wrong: {'; '.join(doubts)}. {cure}"
            warnings.warn(message, FitWarning, stacklevel=2)
        terms[name] = np.concatenate([score.terms for score in scores])
        check = check_of(
            np.concatenate([joined_gaps(f._likelihood, f._median(), f.seed) for f in own]), ()
        )
        pareto_k = max(score.pareto_k for score in scores)
        methods = [how for refitter in refitters for how in refitter.methods]
        rows[name] = {
            "mcse": np.sqrt(sum(score.variance for score in scores)),
            "ks_statistic": check.statistic,
            "ks_pvalue": check.pvalue,
            "pareto_k": np.nan if pareto_k == -np.inf else pareto_k,
            "refits": len(methods),
            "reliable": not doubts,
            "method": title,
            "notes": "; ".join(_notes(own, methods) + doubts),
        }
    table = ranked(terms, sizes, rows)
    add_evidence(table, {name: [f._record.provenance for f in own] for name, own in parts.items()})
    table.attrs.update(seed=seed, draws=draws, description=f"{title.capitalize()}: {scope}.")
    return table


def _after(reached: Callable[[float], None], done: int, share: float) -> None:
    reached(done + share)


def _checked(fits: Any) -> dict[str, list[Any]]:
    """The fits behind each name: one, or those of a batch."""
    example = "such as {'poisson': one_fit, 'mmpp': another}"
    if not isinstance(fits, Mapping):
        raise InputError(f"compare takes a dict of fits, {example}; not a {type(fits).__name__}.")
    if len(fits) < 2:
        raise InputError(f"compare needs at least two fits, {example}.")
    parts = {n: [*f.values()] if isinstance(f, Mapping) and f else [f] for n, f in fits.items()}
    for name, fit in ((name, fit) for name, own in parts.items() for fit in own):
        if not isinstance(fit, BaseFit):
            raise InputError(
                f"{name!r} is a {type(fit).__name__}, not a Fit. Give what model.fit(events) or "
                "pystan_mm.load(path) returns."
            )
        if fit._family != next(iter(parts.values()))[0]._family:
            raise InputError(
                f"{name!r} and {next(iter(parts))!r} are fits of different families of models, "
                "whose scores are not of the same things. Compare each family in its own table."
            )
        if isinstance(fit, Fit) and fit._is_applied:
            raise InputError(
                f"{name!r} has the draws of other events, and compare refits a model to parts of "
                "its own. Compare the fits themselves; on new events, use check."
            )
        if isinstance(fit, GroupFit):
            raise InputError(
                f"{name!r} is one group of a pooled fit, whose refits would leave out what the "
                "groups learn from each other. Compare the whole pooled fit."
            )
    return parts


def _whole(fit: Any) -> Likelihood:
    """A fit's likelihood. That of a batch has all its windows, and serves only to describe them."""
    first, *_ = fit.values() if isinstance(fit, Mapping) else [fit]
    likelihood: Likelihood = first._likelihood
    if first is fit:
        return likelihood
    windows = as_groups({label: each.events for label, each in fit.items()}).flat
    return replace(likelihood, windows=windows, timeline=Timeline.of(windows.events))


def _windows_by_group(fits: Mapping[str, Any]) -> list[int]:
    """How many windows each group has; nothing where no fit has groups."""
    found = {
        name: [len(each._data.events) for each in fit.values()]
        if isinstance(fit, Mapping)
        else fit._likelihood.layout.get("group_sizes")
        for name, fit in fits.items()
    }
    (first, sizes), *others = [pair for pair in found.items() if pair[1]] or [("", [])]
    for name in (name for name, other in others if other != sizes):
        raise InputError(
            f"{first!r} and {name!r} cannot be compared: they put the windows in different "
            "groups. Fit every model to the same groups."
        )
    return list(sizes or [])


def _chosen_method(method: str, timeline: Timeline, windows: list[int], has_batch: bool) -> str:
    events, fewest = timeline.window_steps - 1, min(windows, default=_LEAST_WINDOWS)
    if one_of(method, "method", METHODS) == "auto":
        even = events.max() <= _LARGEST_WINDOW_SHARE * events.sum() and fewest >= _LEAST_WINDOWS
        method = "windows" if len(events) >= _MANY_WINDOWS and even else "future"
    if method == "windows" and has_batch and fewest < 2:
        raise InputError(
            "A group of the batch has one window, and nothing to predict it from once that is "
            "left out. Use the method 'future'."
        )
    if method == "windows" and len(events) < _LEAST_WINDOWS:
        raise InputError(
            f"Leaving out windows needs at least {_LEAST_WINDOWS} of them, and there "
            f"{'is' if len(events) == 1 else 'are'} {len(events)}. Use the method 'future'."
        )
    if (moving := np.count_nonzero(timeline.gap[~timeline.closes])) < _LEAST_EVENTS:
        raise InputError(
            f"A comparison needs at least {_LEAST_EVENTS} events that follow a gap, and there are "
            f"{moving}. With so few, the priors would decide it. Use more data."
        )
    return method


def _notes(fits: list[Fit], methods: list[str]) -> list[str]:
    notes = [f"{counted(count, 'refit')} by {how}" for how, count in Counter(methods).items()]
    notes = notes or ["no refit was needed"]
    if fits[0]._record.provenance["method"] == "laplace":
        notes.append("scored by the posterior itself, not by the fit's normal approximation")
    if fits[0]._likelihood.structure.bound:
        notes.append("fitted with the variational bound, scored with the exact likelihood")
    if kinds := dict.fromkeys(problem.kind for fit in fits for problem in fit.problems):
        notes.append(f"the fit has problems of its own ({', '.join(kinds)})")
    return notes


def _doubts(refitters: list[Refitter], scores: list[Score]) -> list[str]:
    doubts = list(dict.fromkeys(doubt for refitter in refitters for doubt in refitter.doubts))
    if untrusted := sum(score.untrusted for score in scores):
        at_limit = any(len(each.methods) >= scoring.MAX_REFITS for each in refitters)
        where = f"at the limit of {scoring.MAX_REFITS} refits" if at_limit else "even after a refit"
        doubts.append(f"too few draws carry {untrusted} of the predictions {where}")
    return doubts
