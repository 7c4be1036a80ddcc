"""Scores of prediction, and the table that ranks them, for any family of models.

A score is a sum of log densities, each of some data given others that do not include them. A family
whose likelihood is a product over ``Pieces``, such as successive times or independent devices, is
scored here. Draws given some pieces, weighted by the likelihood of further ones, stand in for draws
given both, and the model is fitted again only when the weights grow too uneven to trust.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Flags, Floats, Params, pd
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.importance import Prediction, predict
from pystan_mm.inference.run import Run
from pystan_mm.numerics.dependence import standard_error_of_sum
from pystan_mm.stan.sampling import Settings

_UNSCORED_SHARE = 0.2
_MOST_REFITS = 30
_CHAINS, _WARMUP = 2, 250
_MAX_R_HAT, _MAX_DIVERGENT_SHARE = 1.1, 0.1
# Weights seldom last until the data have grown by this factor, so later pieces wait their turn.
_HORIZON = 3


@dataclass
class Score:
    """The log predictive density of each piece, and how well it was estimated.

    Attributes
    ----------
    untrusted
        How many estimates were used although their weights failed the check.
    variance
        The Monte Carlo variance of the sum of ``terms``.
    """

    terms: Floats
    pareto_k: float = -np.inf
    untrusted: int = 0
    variance: float = 0.0
    _influence: Floats | None = field(default=None, repr=False)

    def add(self, term: int, prediction: Prediction) -> None:
        self.terms[term] += prediction.log_density
        self.pareto_k = max(self.pareto_k, prediction.pareto_k)
        self.untrusted += not prediction.trusted
        self._influence = prediction.influence + (0 if self._influence is None else self._influence)

    def close_sample(self) -> None:
        """Estimates from the same draws share their errors; those from new draws do not."""
        if self._influence is not None:
            self.variance += standard_error_of_sum(self._influence) ** 2
        self._influence = None


class Pieces(NamedTuple):
    """Data as the factors of their likelihood.

    Attributes
    ----------
    sizes
        The number of observations in each piece.
    log_densities
        For some draws, a count and a generator: log p(piece | the pieces before it) for so many of
        the first pieces, as (pieces, draws).
    refit
        The posterior given the flagged pieces alone, under the priors of the whole fit.
    """

    sizes: Floats
    log_densities: Callable[[Sequence[Params], int, np.random.Generator], Floats]
    refit: Callable[[Flags, Settings], Run]

    @property
    def first_scored(self) -> int:
        """The place of the first piece after a fifth of the observations."""
        return int(np.searchsorted(self.sizes.cumsum(), _UNSCORED_SHARE * self.sizes.sum())) + 1


class Scorer:
    """Scores one fit, and keeps the number of its ``refits`` and any ``doubts`` about them."""

    def __init__(self, pieces: Pieces, record: Run, draws: int, seed: int) -> None:
        self._pieces, self._record, self._count = pieces, record, draws
        self._rng = np.random.default_rng(seed)
        self.refits, self.doubts = 0, list[str]()

    def leave_future_out(self, reached: Callable[[float], None]) -> Score:
        """log p(piece | all the earlier ones), from ``first_scored`` on."""
        size, first = len(self._pieces.sizes), self._pieces.first_scored
        score, at = Score(np.zeros(size - first)), first
        while at < size:
            reached((at - first) / (size - first))
            draws, fitted = self._refit(np.arange(size) < at), at
            log_ratios, table = np.zeros(len(draws)), np.empty((0, len(draws)))
            while at < size:
                if at >= len(table):
                    table = self._pieces.log_densities(draws, min(_HORIZON * at, size), self._rng)
                prediction = predict(log_ratios, table[at])
                # The piece straight after a refit has nothing to gain from another.
                if not prediction.trusted and at > fitted and self.refits < _MOST_REFITS:
                    break
                score.add(at - first, prediction)
                log_ratios, at = log_ratios + table[at], at + 1
            score.close_sample()
        return score

    def leave_one_out(self, reached: Callable[[float], None]) -> Score:
        """log p(piece | all the others), for pieces that are independent."""
        size, draws = len(self._pieces.sizes), spaced(self._record.posterior, self._count)
        if len(draws) < self._count:
            draws = self._refit(np.ones(size, dtype=bool))
        score, failed = Score(np.zeros(size)), list[int]()
        for piece, own in enumerate(self._pieces.log_densities(draws, size, self._rng)):
            prediction = predict(-own, own)
            if prediction.trusted or len(failed) == _MOST_REFITS:
                score.add(piece, prediction)
            else:
                failed.append(piece)
        score.close_sample()
        for done, piece in enumerate(failed):
            reached(done / len(failed))
            draws = self._refit(np.arange(size) != piece)
            own = self._pieces.log_densities(draws, piece + 1, self._rng)[piece]
            score.add(piece, predict(np.zeros(len(own)), own))
            score.close_sample()
        return score

    def _refit(self, known: Flags) -> list[Params]:
        accept = self._record.provenance.get("target_accept", 0.9)
        self.refits += 1
        for length in (1, 3):
            seed, each = int(self._rng.integers(2**31)), length * -(-self._count // _CHAINS)
            run = self._pieces.refit(known, Settings(seed, _CHAINS, _WARMUP, each, accept, 10))
            if not (doubts := _doubts(run)):
                break
            accept = max(accept, 0.95)
        self.doubts += doubts
        return spaced(run.posterior, self._count)


def _doubts(run: Run) -> list[str]:
    r_hat, divergent = convergence(run.statistics["lp"])[2], run.statistics.get("diverging", 0)
    doubts = [f"the chains of a refit disagree (R-hat {r_hat:.2f})"] * (not r_hat <= _MAX_R_HAT)
    share = float(np.mean(divergent))
    return doubts + [f"{share:.0%} of a refit's draws diverged"] * (share > _MAX_DIVERGENT_SHARE)


def ranked(terms: dict[str, Any], sizes: Any, rows: dict[str, dict[str, Any]]) -> "pd.DataFrame":
    """A row for each name, the best first, from the terms of its score and its other columns."""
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


def add_evidence(table: "pd.DataFrame", provenances: Mapping[str, list[dict[str, Any]]]) -> None:
    """Add the columns of the log evidence, where all the fits behind every name have one."""
    facts = [provenances[name] for name in table.index]
    if all("log_evidence" in each for own in facts for each in own):
        table["log_evidence"] = [sum(each["log_evidence"] for each in own) for own in facts]
        errors = ([each["log_evidence_error"] for each in own] for own in facts)
        table["log_evidence_error"] = [math.hypot(*own) for own in errors]
