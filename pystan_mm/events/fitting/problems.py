"""What can go wrong in a fit of events, beyond the sampler: in plain words, with the next step."""

from collections.abc import Iterator, Sequence

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.description.quantities import derived_names, layouts, of_group
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.fitting.accuracy import TOLERATED_VARIATION
from pystan_mm.events.fitting.nested import one_state_less
from pystan_mm.events.fitting.search import search
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from pystan_mm.inference.diagnostics import FOR_ANY, Advice, Problem, mixing, trajectories
from pystan_mm.inference.draws import rows
from pystan_mm.inference.modes import Mode
from pystan_mm.stan.sampling import Settings

_CLEARLY_WORSE = 5.0
_MANY_TIES = 0.1
_MIX = "the rate of some type"
_FOR_STATES = Advice("fewer states", "the number of states")
RELABELLED = Problem(
    "ordering",
    "Nothing tells the states apart, so the posterior repeats itself with their labels swapped, "
    "and the summary mixes them. Set order to a parameter in which the states differ.",
)


def has_twins(structure: Structure, modes: Sequence[Mode]) -> bool:
    """Whether two modes are the same but for the states' labels, which nothing should mix."""
    return structure.order is None and len(modes) > 1 and modes[0].value - modes[1].value < 1e-3


def identification(density: LogDensity, best: Mode, rng: np.random.Generator) -> Iterator[Problem]:
    """Whether a model with one state less fits as well, by Akaike's criterion."""
    likelihood = density.program.likelihood
    structure = likelihood.structure
    # The bound is not comparable with a likelihood.
    if structure.states == 1 or structure.bound:
        return
    # Visits whose marks have a known law show the states themselves.
    if structure.visits and any(
        set(m.parameter_names) <= {*structure.fixed} for m in structure.marks
    ):
        return
    if structure.one_way and "initial" not in structure.parameters:
        yield Problem(
            "identification",
            "With these forbidden switches, the stationary law that the chain starts from leaves "
            "out the states that it cannot return to, so they are never visited. Set initial "
            "(--initial) to 'estimated', or to the probability of each state.",
        )
        return
    fewer = one_state_less(structure)
    rival = LogDensity(Program(likelihood.under(fewer)))
    rival_best = search(rival, rival.log_posterior, rng)[0]
    gain = _height(density, best) - _height(rival, rival_best)
    extra = round(best.freedom - rival_best.freedom)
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
            cure = f"{cure[:-1]}, with the same marks." if fewer.marks else cure
            cure = "The marks show no sign of a hidden chain." if fewer.visits else cure
            cure = "Fit ETAS with one state instead." if fewer.is_seismic else cure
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


def _height(density: LogDensity, mode: Mode) -> float:
    """The log-likelihood. Where the search's grid is coarse, its error could outweigh a gain."""
    if density.program.scheme.search_level >= 1:
        return density.log_likelihood(mode.position)[0]
    return density.program.likelihood.log_likelihood(density.params(mode.position[None])[0], True)


def stamps(likelihood: Likelihood) -> Iterator[Problem]:
    """Whether so many gaps were made up by spreading ties that they would show in the check."""
    spread = [events for events in likelihood.windows.events if events.resolution]
    tied, count = sum(events.n_ties for events in spread), likelihood.windows.n_events
    if tied > max(_MANY_TIES * count, 4 * count**0.5):
        tick = f"{spread[0].resolution:.6g} {likelihood.windows.unit or ''}".strip()
        yield Problem(
            "stamps",
            f"The time stamps are coarse: {tied / count:.0%} of the events repeat one, and were "
            f"spread evenly over its tick of {tick}. Real gaps are less even, so whatever is "
            "about as fast as a tick is biased. Fit the counts, events.binned() (--binned), which "
            "Poisson, MMPP and Hawkes take; or use finer stamps.",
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
    if not (structure.marks or structure.types) or structure.states == 1 or structure.order is None:
        return
    if structure.pooling:
        # The states are told apart in the population, or else in what the groups share.
        medians = {name: posterior.get(f"{name}_median", posterior[name]) for name in posterior}
        posterior = of_group(structure, medians, 0, leading=2)
    separation = {
        name: _separation(parameter.support, posterior[name])
        for name, parameter in structure.base.parameters.items()
        if name not in ("generator", "initial", "death_rate", *structure.term_of)
        and parameter.free.all()
        and len(parameter.states) == structure.states
    }
    if structure.types and "rate" in separation:
        separation[_MIX] = separation["rate"]
        separation["rate"] = _separation("positive", posterior["rate"].sum(axis=-1))
    if separation.get(structure.order, np.inf) < 3 and max(separation.values()) > 5:
        can_order = [
            n for n, each in structure.parameters.items() if n in separation and each.can_order
        ]
        better = max(can_order, key=lambda name: separation[name])
        # Priors that differ by state already hold the labels, unless the draws show otherwise.
        ranks = np.moveaxis(posterior[better], 2, -1).reshape(-1, structure.states).argsort()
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


def sampler(
    structure: Structure, posterior: Params, statistics: Params, settings: Settings
) -> Iterator[Problem]:
    """Whether the chains agree, mix and explore the whole posterior."""
    labelled = rows(posterior, layouts(structure))
    draws = {
        label: values for name, label, values in labelled if name not in derived_names(structure)
    }
    advice = _FOR_STATES if structure.states > 1 else FOR_ANY
    yield from mixing(draws, statistics["lp"], advice)
    yield from trajectories(statistics, settings, advice)


def integration(error: float) -> Iterator[Problem]:
    if error > TOLERATED_VARIATION:
        yield Problem(
            "integration",
            f"The numerical error of the log-likelihood varies by {error:.2g} across draws, above "
            f"{TOLERATED_VARIATION}, even after refinement, so the posterior is distorted. Use "
            "priors that rule out extreme rates and decays, or fit fewer events.",
        )
