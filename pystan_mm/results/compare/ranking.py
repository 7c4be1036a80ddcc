"""``compare`` for the families whose data come in ``Pieces``: its checks, and its account."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pystan_mm.core import FitWarning, InputError, pd
from pystan_mm.inference.progress import reporting, step
from pystan_mm.results.check import check_of
from pystan_mm.results.compare.scores import Pieces, Scorer, add_evidence, ranked
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.summary import counted

_LEAST_OBSERVATIONS = 20
_LEAST_PARTS, _MANY_PARTS, _LARGEST_SHARE = 5, 20, 0.2


def compare_by_pieces(
    fits: Mapping[str, list[Any]], method: str, draws: int, seed: int, progress: bool
) -> "pd.DataFrame":
    """Each name has one fit, or those of a batch. They are all of one family."""
    _check_comparable(fits)
    first = next(iter(fits.values()))
    apart = _leaves_out_parts(first, method)
    pieces = [fit._pieces(apart) for fit in first]
    sizes = np.concatenate([p.sizes[0 if apart else p.first_scored :] for p in pieces])
    title, scope = "leave-one-device-out", f"each of {len(sizes):,} devices"
    if not apart:
        unscored = sum(each.sizes.sum() for each in pieces) - sizes.sum()
        title = "leave-future-out"
        scope = f"each of {sizes.sum():,.0f} observations after the first {unscored:,.0f}"
    terms, rows = {}, {}
    for name, own in fits.items():
        scorers = [Scorer(fit._pieces(apart), fit._record, draws, seed) for fit in own]
        score = Scorer.leave_one_out if apart else Scorer.leave_future_out
        with reporting(progress), step(f"Scoring {name}", len(own)) as reached:
            scores = [score(each, partial(_after, reached, k)) for k, each in enumerate(scorers)]
        doubts = list(dict.fromkeys(doubt for each in scorers for doubt in each.doubts))
        if untrusted := sum(each.untrusted for each in scores):
            doubts.append(f"too few draws carry {untrusted} of the predictions")
        if doubts:
            cure = "Raise draws, or give that model tighter priors."
            message = f"The score of {name!r} may be wrong: {'; '.join(doubts)}. {cure}"
            warnings.warn(message, FitWarning, stacklevel=3)
        terms[name], refits = (
            np.concatenate([s.terms for s in scores]),
            sum(s.refits for s in scorers),
        )
        notes = [counted(refits, "refit") if refits else "no refit was needed"]
        if kinds := dict.fromkeys(problem.kind for fit in own for problem in fit.problems):
            notes.append(f"the fit has problems of its own ({', '.join(kinds)})")
        pareto_k = max(each.pareto_k for each in scores)
        rows[name] = {
            "mcse": np.sqrt(sum(each.variance for each in scores)),
            **_tested(own),
            "pareto_k": np.nan if pareto_k == -np.inf else pareto_k,
            "refits": refits,
            "reliable": not doubts,
            "method": title,
            "notes": "; ".join(notes + doubts),
        }
    table = ranked({name: each[sizes > 0] for name, each in terms.items()}, sizes[sizes > 0], rows)
    add_evidence(table, {name: [f._record.provenance for f in own] for name, own in fits.items()})
    description = f"{title.capitalize()}: {scope} is predicted from "
    description += "the others." if apart else "its past."
    table.attrs.update(seed=seed, draws=draws, description=description)
    return table


def _after(reached: Callable[[float], None], done: int, share: float) -> None:
    reached(done + share)


def _check_comparable(fits: Mapping[str, list[BaseFit]]) -> None:
    (first, ours), *others = fits.items()
    for name, theirs in others:
        pair = f"{first!r} and {name!r} cannot be compared"
        if len(ours) != len(theirs):
            raise InputError(f"{pair}: they have other groups. Fit every model to the same data.")
        for reason in filter(None, (a._difference(b) for a, b in zip(ours, theirs, strict=True))):
            raise InputError(f"{pair}: {reason}.")


def _leaves_out_parts(fits: list[BaseFit], method: str) -> bool:
    count = min(fit._independent_parts() for fit in fits)
    if method == "windows" and count < _LEAST_PARTS:
        raise InputError(
            f"The method 'windows' needs at least {_LEAST_PARTS} independent sequences to leave "
            f"out, and these data have {count}. Use the method 'future'."
        )
    in_time: list[Pieces] = [fit._pieces(False) for fit in fits]
    if (seen := min(each.sizes.sum() for each in in_time)) < _LEAST_OBSERVATIONS:
        raise InputError(
            f"A comparison needs at least {_LEAST_OBSERVATIONS} observations, and there are "
            f"{seen:.0f}. With so few, the priors would decide it. Use more data."
        )
    if method == "auto" and count >= _MANY_PARTS:
        sizes = fits[0]._pieces(True).sizes
        return bool(sizes.max() <= _LARGEST_SHARE * sizes.sum())
    if method != "windows" and any(
        np.count_nonzero(p.sizes[p.first_scored :]) < 2 for p in in_time
    ):
        raise InputError(
            "Almost all the observations are at one time, so there is no future to predict. Use "
            "longer sequences, or the method 'windows'."
        )
    return method == "windows"


def _tested(fits: list[Any]) -> dict[str, float]:
    """The test of the one-step forecasts, where the model's emissions allow one."""
    try:
        check = check_of(np.concatenate([fit.check(draws=1).gaps for fit in fits]), ())
    except InputError:
        return {"ks_statistic": np.nan, "ks_pvalue": np.nan}
    return {"ks_statistic": check.statistic, "ks_pvalue": check.pvalue}
