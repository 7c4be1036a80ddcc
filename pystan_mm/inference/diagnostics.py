"""What went wrong in a fit, in plain words and with the next step."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import DERIVED
from pystan_mm.events.fitting.accuracy import TOLERATED_VARIATION
from pystan_mm.events.fitting.search import search
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import Surface
from pystan_mm.events.program.program import Program
from pystan_mm.inference.arviz_bridge import convergence
from pystan_mm.inference.draws import rows
from pystan_mm.inference.modes import Mode
from pystan_mm.stan.sampling import Settings

MAX_R_HAT = 1.01
MAX_DIVERGENT_SHARE = 0.005
_LEAST_ESS = 400
_CLEARLY_WORSE = 5.0
_MAX_PARETO_K = 0.7
_LEAST_EFFICIENCY = 0.5


@dataclass(frozen=True)
class Problem:
    """A reason to doubt a fit.

    Attributes
    ----------
    kind : str
        One of "identification", "conflict", "collapse", "ordering", "modes", "r_hat", "ess",
        "divergences", "depth", "integration", "laplace" and "edited".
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


_FOR_ANY = Advice("a simpler model", "the model")
_FOR_STATES = Advice("fewer states", "the number of states")


def identification(surface: Surface, best: Mode, rng: np.random.Generator) -> Iterator[Problem]:
    """Whether a model with one state less fits as well, by Akaike's criterion."""
    likelihood = surface.program.likelihood
    structure = likelihood.structure
    # The bound is not comparable with a likelihood.
    if structure.states == 1 or structure.bound:
        return
    # The rival is a model that the user can fit, and Hawkes has only the exponential kernel.
    stepwise = structure.stepwise and structure.states > 2
    effects = tuple(e for e in structure.effects if e.target == "rate" or structure.states > 2)
    kept: dict[str, Any] = {"marks": structure.marks, "stepwise": stepwise, "effects": effects}
    fewer = Structure(structure.states - 1, structure.excites, axis=structure.axis, **kept)
    rival = Surface(Program(replace(likelihood, structure=fewer)))
    rival_best = search(rival, rival.log_posterior, rng)[0]
    gain = surface.log_likelihood(best.position)[0] - rival.log_likelihood(rival_best.position)[0]
    extra = len(best.position) - len(rival_best.position)
    constrained = structure.priors or structure.fixed or structure.forbidden
    if constrained and gain < -_CLEARLY_WORSE:
        yield Problem(
            "conflict",
            "The priors, fixed values or forbidden switches conflict with the events: with default "
            f"priors, even one state less has a log-likelihood that is {-gain:.1f} higher. Check "
            "that they are in the events' unit, and that they agree with the order of the states.",
        )
    elif extra > 0 and gain < extra:
        cure = f"Fit {fewer.states} states instead."
        if fewer.states == 1:
            cure = f"Fit a {'Hawkes' if fewer.excites else 'Poisson'} process instead."
            cure = "One state explains the events and their marks as well." if fewer.marks else cure
        if structure.order and (structure.forbidden or structure.fixed):
            cure += (
                f" If the states are not meant to increase in {structure.order}, set order to None."
            )
        yield Problem(
            "identification",
            f"The {structure.states} states are not identified: the last of them changes the "
            f"log-likelihood by only {gain:+.1f}, for {extra} more parameters. What the fit says "
            f"of each state comes largely from the priors. {cure}",
        )


def collapse(likelihood: Likelihood, draws: list[Params]) -> Iterator[Problem]:
    """Whether a state's marks have shrunk onto one value."""
    if mark := next(filter(None, map(likelihood.collapsed_mark, draws)), None):
        yield Problem(
            "collapse",
            f"One state's law of {mark!r} has shrunk onto a single repeated value. Use a discrete "
            "family, set those marks to missing, or give that spread a prior that keeps it from 0.",
        )


def ordering(structure: Structure, posterior: Params) -> Iterator[Problem]:
    """Whether the states overlap in the parameter that orders them, but not in another."""
    if not structure.marks or structure.states == 1 or structure.order is None:
        return
    separation = {
        name: _separation(parameter.support, posterior[name])
        for name, parameter in structure.parameters.items()
        if name not in ("generator", "initial", *structure.effect_of) and parameter.free.all()
    }
    if separation.get(structure.order, np.inf) < 3 and max(separation.values()) > 5:
        can_order = [name for name in separation if structure.parameters[name].can_order]
        better = max(can_order, key=lambda name: separation[name])
        # Priors that differ by state already hold the labels, unless the draws show otherwise.
        ranks = posterior[better].reshape(-1, structure.states).argsort()
        if (
            len(set(structure.parameters[better].priors)) > 1
            and (ranks == ranks[0]).all(1).mean() > 0.95
        ):
            return
        cure = f"refit with order={better!r} (--order {better})"
        if separation[better] <= 5:
            better = max(separation, key=lambda name: separation[name])
            cure = "give it a prior that differs by state, and set order to None"
        yield Problem(
            "ordering",
            f"The states are ordered by {structure.order}, but they overlap in it, so their labels "
            f"can swap and mix their summaries. They differ clearly in {better}: {cure}.",
        )


def _separation(support: str, draws: Floats) -> float:
    """How many standard deviations lie between the two nearest states, whatever their labels."""
    values = draws.reshape(-1, draws.shape[2], int(np.prod(draws.shape[3:])))
    if support == "angle":
        values = np.concatenate([np.cos(values), np.sin(values)], axis=2)
    values = np.log(values) if support == "positive" else values
    first, second = np.triu_indices(values.shape[1], 1)
    nearest = np.linalg.norm(values[:, first] - values[:, second], axis=2).min(axis=1)
    return float(nearest.mean() / (nearest.std() + 1e-300))


def sampler(posterior: Params, statistics: Params, settings: Settings) -> Iterator[Problem]:
    """Whether the chains agree, mix and explore the whole posterior."""
    draws = {label: values for name, label, values in rows(posterior) if name not in DERIVED}
    advice = _FOR_STATES if any(name.startswith("generator") for name in posterior) else _FOR_ANY
    yield from mixing(draws, statistics["lp"], advice)
    yield from trajectories(statistics, settings, advice)


def mixing(
    draws: Mapping[str, Floats], log_density: Floats, advice: Advice = _FOR_ANY
) -> Iterator[Problem]:
    """Whether any sampler's chains agree and mix. Each array has the shape (chains, draws)."""
    draws = {label: values for label, values in draws.items() if np.isfinite(values).all()}
    figures = {label: convergence(values) for label, values in draws.items()}
    figures = {label: found for label, found in figures.items() if not np.isnan(found).any()}
    if figures:
        yield from _mixing(draws, figures, log_density, advice)
    else:
        yield Problem("ess", "There are too few distinct draws to judge the fit. Ask for more.")


def trajectories(
    statistics: Params, settings: Settings, advice: Advice = _FOR_ANY
) -> Iterator[Problem]:
    """Whether NUTS diverged or was cut short."""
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


def _mixing(
    draws: Mapping[str, Floats],
    figures: dict[str, tuple[float, float, float]],
    log_density: Floats,
    advice: Advice,
) -> Iterator[Problem]:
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
    if (ess := min(figures[slowest][:2])) < _LEAST_ESS:
        yield Problem(
            "ess",
            f"The draws of {slowest} are worth only {ess:.0f} independent ones, and its interval "
            f"needs {_LEAST_ESS}. Raise draws about {np.ceil(1.2 * _LEAST_ESS / ess):.0f}-fold.",
        )


def integration(error: float) -> Iterator[Problem]:
    if error > TOLERATED_VARIATION:
        yield Problem(
            "integration",
            f"The numerical error of the log-likelihood varies by {error:.2g} across draws, above "
            f"{TOLERATED_VARIATION}, even after refinement, so the posterior is distorted. Use "
            "priors that rule out extreme rates and decays, or fit fewer events.",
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
