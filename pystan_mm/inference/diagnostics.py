"""What went wrong in a fit, in plain words and with the next step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, Params
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.stan.sampling import Settings

MAX_R_HAT = 1.01
MAX_DIVERGENT_SHARE = 0.005
LEAST_ESS = 400
_MAX_PARETO_K = 0.7
_LEAST_EFFICIENCY = 0.5
_MOST_UNMOVED = 0.4
_MOST_EVIDENCE_ERROR = 0.2


@dataclass(frozen=True)
class Problem:
    """A reason to doubt a fit.

    Attributes
    ----------
    kind : str
        One of "identification", "conflict", "stamps", "collapse", "ordering", "modes", "r_hat",
        "ess", "divergences", "depth", "integration", "laplace", "importance", "evidence",
        "edited" and "generated".
    message : str
    """

    kind: str
    message: str

    def __str__(self) -> str:
        return self.message


class Advice(NamedTuple):
    """The words for a model that is easier to sample, and for what to change in it."""

    simpler: str
    changed: str


FOR_ANY = Advice("a simpler model", "the model")


def mixing(
    draws: Mapping[str, Floats], log_density: Floats, advice: Advice = FOR_ANY
) -> Iterator[Problem]:
    """Whether any sampler's chains agree and mix. Each array has the shape (chains, draws)."""
    draws = {label: values for label, values in draws.items() if np.isfinite(values).all()}
    figures = {label: convergence(values) for label, values in draws.items()}
    figures = {label: found for label, found in figures.items() if not np.isnan(found).any()}
    if not figures:
        yield Problem("ess", "There are too few distinct draws to judge the fit. Ask for more.")
        return
    worst = max(figures, key=lambda label: figures[label][2])
    r_hat, values = figures[worst][2], draws[worst]
    if r_hat > 1.1 and all(convergence(chain[None])[2] < 1 + (r_hat - 1) / 3 for chain in values):
        medians = ", ".join(f"{value:.3g}" for value in np.median(values, axis=1))
        heights = log_density.mean(axis=1)
        yield Problem(
            "modes",
            f"The chains sit in different modes (R-hat {r_hat:.2f}): their medians of {worst} are "
            f"{medians}, and their mean log densities, relative to the best, "
            f"{', '.join(f'{height:z.1f}' for height in heights - heights.max())}. The summary "
            "mixes the modes in arbitrary shares. Choose one with priors, or change "
            f"{advice.changed}.",
        )
        return
    if r_hat > MAX_R_HAT:
        yield Problem(
            "r_hat",
            f"The chains do not agree yet: R-hat is {r_hat:.3f} for {worst}, above {MAX_R_HAT}. "
            f"Raise warmup and draws; if it persists, use tighter priors or {advice.simpler}.",
        )
    slowest = min(figures, key=lambda label: min(figures[label][:2]))
    if (ess := min(figures[slowest][:2])) < LEAST_ESS:
        yield Problem(
            "ess",
            f"The draws of {slowest} are worth only {ess:.0f} independent ones, and its interval "
            f"needs {LEAST_ESS}. Raise draws about {np.ceil(1.2 * LEAST_ESS / ess):.0f}-fold.",
        )


def trajectories(
    statistics: Params, settings: Settings, advice: Advice = FOR_ANY
) -> Iterator[Problem]:
    """Whether NUTS diverged or was cut short."""
    if "diverging" not in statistics:
        return
    divergent = statistics["diverging"].mean()
    if divergent >= MAX_DIVERGENT_SHARE:
        cure = "Raise target_accept to 0.99, or use" if settings.target_accept < 0.99 else "Use"
        yield Problem(
            "divergences",
            f"{divergent:.1%} of the draws diverged: the sampler cannot follow part of the "
            f"posterior, so its tails may be wrong. {cure} tighter priors or {advice.simpler}.",
        )
    deepest = (statistics["tree_depth"] >= settings.max_depth).mean()
    if deepest > 0.05:
        yield Problem(
            "depth",
            f"{deepest:.0%} of the draws stopped at max_depth = {settings.max_depth}, so the "
            "chains move slowly. Raise it, or use tighter priors.",
        )


def laplace(pareto_k: float, efficiency: float, best_share: float) -> Iterator[Problem]:
    if not (pareto_k <= _MAX_PARETO_K and efficiency >= _LEAST_EFFICIENCY):
        yield Problem(
            "laplace",
            "The posterior is too far from normal for the Laplace approximation: the importance "
            f"weights have Pareto k {pareto_k:.2f} (at most {_MAX_PARETO_K} is good) and "
            f"efficiency {efficiency:.0%} (at least {_LEAST_EFFICIENCY:.0%}). Use the method "
            "'nuts'.",
        )
    if best_share < 0.95:
        yield Problem(
            "modes",
            f"The posterior has several modes, and the Laplace approximation covers only one, with "
            f"about {best_share:.0%} of the mass. Use the method 'nuts', or choose one with "
            "priors.",
        )


def whole(facts: Mapping[str, Any]) -> Iterator[Problem]:
    """Whether the modes have their weights, from the facts that ``inference/whole.py`` gives."""
    if facts.get("modes", 1) > 1 and facts["unmoved"] > _MOST_UNMOVED:
        yield Problem(
            "modes",
            f"The posterior has {facts['modes']} modes, and their weights are uncertain: "
            f"{facts['unmoved']:.0%} of the draws could not be moved between them. Use the method "
            "'smc', or choose one mode with priors.",
        )
    if "importance_draws" in facts and facts["pareto_k"] > _MAX_PARETO_K:
        yield Problem(
            "importance",
            f"A few draws carry too much of the weight: Pareto k is {facts['pareto_k']:.2f}, above "
            f"{_MAX_PARETO_K}, so a part of the posterior may be missing. Use the method 'smc'.",
        )
    if (error := facts.get("log_evidence_error", 0)) > _MOST_EVIDENCE_ERROR:
        yield Problem(
            "evidence", f"The log evidence has a standard error of {error:.2g}. Raise draws."
        )


def unweighed(shares: Floats) -> Iterator[Problem]:
    """For chains that nothing moved between the modes, which have these shares of the mass."""
    if shares.max() < 0.98:
        yield Problem(
            "modes",
            f"The posterior has several modes, of which the largest holds about {shares.max():.0%} "
            "of the mass. This fit could not weigh them, so their shares of the draws may be "
            "wrong. Choose one with priors, or use the method 'smc' if the model is small.",
        )
