"""``compare``: its options, its table, and the account of what was done."""

import sys
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.errors import FitWarning, InputError
from pystan_mm.core.options import one_of, seed_or_new, whole_number
from pystan_mm.events.compare import scoring
from pystan_mm.events.compare.refitting import Refitter
from pystan_mm.events.compare.sameness import check_comparable
from pystan_mm.events.fit import Fit
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.program.program import Program
from pystan_mm.numerics.dependence import standard_error_of_sum
from pystan_mm.results.family import FamilyFit
from pystan_mm.results.result import Result

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("auto", "future", "windows")
_LEAST_EVENTS = 20
_LEAST_WINDOWS = 5
_MANY_WINDOWS = 20
_LARGEST_WINDOW_SHARE = 0.2


def compare(
    fits: Mapping[str, Fit],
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
    method : {"auto", "future", "windows"}
        "future" predicts each event after the first fifth from those before it. "windows" predicts
        each window from all the others. "auto" is "windows" for 20 or more windows of which none
        holds over a fifth of the events, and otherwise "future".
    draws : int
        The posterior draws behind each prediction, at least 200.
    seed : int or None
        The seed of the refits. None draws a new one, which is kept in ``attrs["seed"]``.
    progress : bool
        Report each refit to standard error.

    Returns
    -------
    DataFrame
        A row a fit, the best first.

        - ``elpd``, ``se``: the log predictive density, and its standard error.
        - ``elpd_diff``, ``se_diff``: ``elpd`` less the best one, and its standard error.
        - ``mcse``: the Monte Carlo error of ``elpd``, which more ``draws`` reduce.
        - ``ks_statistic``, ``ks_pvalue``: the time-rescaling test of ``Fit.check``.
        - ``pareto_k``: the largest among the weights used; NaN where all were nearly even.
        - ``refits``, ``method``, ``notes``: what was done.
        - ``reliable``: False, with a ``FitWarning``, where ``elpd`` may be wrong.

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
    _check_fits(fits)
    draws, seed = whole_number(draws, "draws", 200, 100_000), seed_or_new(seed)
    check_comparable({name: fit._likelihood for name, fit in fits.items()})
    timeline = next(iter(fits.values()))._likelihood.timeline
    sizes = None
    if _chosen_method(method, timeline) == "windows":
        title, scorer = "leave-one-window-out", scoring.leave_one_window_out
        scope = f"each of {len(timeline.window_steps):,} windows is predicted from the others"
    else:
        edges = scoring.block_edges(timeline)
        title, scorer = "leave-future-out", partial(scoring.leave_future_out, edges=edges)
        sizes = np.add.reduceat(timeline.counted | (timeline.gap > 0), edges[:-1], dtype=float)
        unscored, scored = (np.sum(~part) for part in np.split(timeline.closes, edges[:1]))
        scope = f"each of {scored:,} events after the first {unscored:,} is predicted from its past"

    def say(name: str, message: str) -> None:
        if progress:
            print(f"Scoring {name}: {message}.", file=sys.stderr, flush=True)

    terms, rows = {}, {}
    for name, fit in fits.items():
        check = fit.check(draws=1)
        refitter = Refitter(fit._likelihood, fit._record, draws, seed, partial(say, name))
        score = scorer(refitter)
        doubts = _doubts(refitter, score)
        cure = "Raise draws, or give that model tighter priors or fewer states."
        if _ran_another_program(fit):
            doubts.append("the fit ran another Stan program than the model's own, which was scored")
            cure = "That program was edited, or is from another version. Fit the model again."
        if doubts:
            message = f"The score of {name!r} may be wrong: {'; '.join(doubts)}. {cure}"
            warnings.warn(message, FitWarning, stacklevel=2)
        terms[name] = score.terms
        rows[name] = {
            "mcse": np.sqrt(score.variance),
            "ks_statistic": check.statistic,
            "ks_pvalue": check.pvalue,
            "pareto_k": np.nan if score.pareto_k == -np.inf else score.pareto_k,
            "refits": len(refitter.methods),
            "reliable": not doubts,
            "method": title,
            "notes": "; ".join(_notes(fit, refitter) + doubts),
        }
    table = _ranked(terms, sizes, rows)
    table.attrs.update(seed=seed, draws=draws, description=f"{title.capitalize()}: {scope}.")
    return table


def _ranked(terms: dict[str, Any], sizes: Any, rows: dict[str, dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    names = sorted(terms, key=lambda name: -terms[name].sum())
    best = terms[names[0]]
    records = [
        {
            "elpd": terms[name].sum(),
            "se": standard_error_of_sum(terms[name], sizes),
            "elpd_diff": terms[name].sum() - best.sum(),
            "se_diff": standard_error_of_sum(terms[name] - best, sizes),
            **rows[name],
        }
        for name in names
    ]
    return pd.DataFrame(records, index=pd.Index(names, name="model", tupleize_cols=False))


def _check_fits(fits: Any) -> None:
    example = "such as {'poisson': one_fit, 'mmpp': another}"
    if not isinstance(fits, Mapping):
        raise InputError(f"compare takes a dict of fits, {example}; not a {type(fits).__name__}.")
    if len(fits) < 2:
        raise InputError(f"compare needs at least two fits, {example}.")
    for name, fit in fits.items():
        if isinstance(fit, Result) and "grouped" in fit._record.provenance:
            raise InputError(
                f"{name!r} is {'one group of ' * isinstance(fit, Fit)}a pooled fit, which compare "
                "cannot score: its refits would leave out what the groups learn from each other. "
                "Use fit.check(), or compare plain fits of one group's events."
            )
        if isinstance(fit, FamilyFit):
            raise InputError(
                f"{name!r} is a fit of {fit._family}, and compare scores models of event times. "
                "Compare the models' log_likelihood on data that the fits have not seen."
            )
        if not isinstance(fit, Fit):
            raise InputError(
                f"{name!r} is a {type(fit).__name__}, not a Fit. Give what model.fit(events) or "
                "pystan_mm.load(path) returns."
            )


def _chosen_method(method: str, timeline: Timeline) -> str:
    events = timeline.window_steps - 1
    if one_of(method, "method", METHODS) == "auto":
        even = events.max() <= _LARGEST_WINDOW_SHARE * events.sum()
        method = "windows" if len(events) >= _MANY_WINDOWS and even else "future"
    if method == "windows" and len(events) < _LEAST_WINDOWS:
        raise InputError(
            f"Leaving out windows needs at least {_LEAST_WINDOWS} of them, and there "
            f"{'is' if len(events) == 1 else 'are'} {len(events)}. Use the method 'future'."
        )
    if (moving := np.count_nonzero(timeline.counted & (timeline.gap > 0))) < _LEAST_EVENTS:
        raise InputError(
            f"A comparison needs at least {_LEAST_EVENTS} events that follow a gap, and there are "
            f"{moving}. With so few, the priors would decide it. Use more data."
        )
    return method


def _notes(fit: Fit, refitter: Refitter) -> list[str]:
    counts = Counter(refitter.methods)
    notes = [f"{count} refit{'s' * (count > 1)} by {how}" for how, count in counts.items()]
    notes = notes or ["no refit was needed"]
    if fit._record.provenance["method"] == "laplace":
        notes.append("scored by the posterior itself, not by the fit's normal approximation")
    if fit._likelihood.structure.bound:
        notes.append("fitted with the variational bound, scored with the exact likelihood")
    if fit.problems:
        kinds = dict.fromkeys(problem.kind for problem in fit.problems)
        notes.append(f"the fit has problems of its own ({', '.join(kinds)})")
    return notes


def _doubts(refitter: Refitter, score: scoring.Score) -> list[str]:
    doubts = list(dict.fromkeys(refitter.doubts))
    if score.untrusted:
        limit = f" at the limit of {scoring.MAX_REFITS} refits"
        where = limit if len(refitter.methods) >= scoring.MAX_REFITS else " even after a refit"
        doubts.append(f"too few draws carry {score.untrusted} of the predictions{where}")
    return doubts


def _ran_another_program(fit: Fit) -> bool:
    return fit.stan_code() != Program(fit._likelihood).code(vectorised=fit.engine == "embedded")
