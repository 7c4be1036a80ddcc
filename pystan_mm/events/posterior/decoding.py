"""The hidden state at each event: a vote of Viterbi paths, and smoothed probabilities.

Each posterior draw has a most probable sequence of states, and an event takes the state that most
of them give it. The probabilities are those of the smoother, averaged over the draws.
"""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from pystan_mm.core.arrays import Integers, Params
from pystan_mm.core.errors import FitWarning
from pystan_mm.core.lazy import pd
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.recursions import smoothed_probs
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.processes import stoppable
from pystan_mm.inference.run import Run, say
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.generated import Forgiving
from pystan_mm.stan.source import has_includes

# Paths are decoded in batches of about this many states, so that memory stays flat.
_BATCH = 2_000_000


def viterbi_votes(likelihood: Likelihood, paths: Iterable[Integers]) -> Integers:
    """How many of the paths put each event in each state: (events, states)."""
    votes = np.zeros((len(likelihood.event_times), likelihood.structure.states), dtype=np.int64)
    for path in paths if votes.shape[1] > 1 and len(votes) else ():
        votes[np.arange(len(votes)), path] += 1
    return votes


def generated_paths(
    run: Run, events: int, count: int, own: Iterable[Integers]
) -> Iterator[Integers]:
    """The Viterbi paths in the generated quantities of the program that ran; or else ``own``."""
    task = run.stan_code, run.stan_data, spaced(run.stan_draws, count), events
    paths: list[Integers]
    if has_includes(run.stan_code):
        paths, reason = [], "includes a file, and a saved fit never reads one"
    else:
        if run.is_stored:
            say(True, "Running the edited Stan program that is saved in this fit. Ctrl-C stops it.")
        paths = stoppable(_decoded, *task) if run.is_stored else _decoded(*task)
        reason = "gives no path at these draws"
    if not paths:
        warnings.warn(
            f"The edited program {reason}, so the states are those of the unedited model. They "
            "differ only if the edit changed the likelihood; to use it, refit.",
            FitWarning,
            stacklevel=4,
        )
    yield from paths or own


def _decoded(code: str, data: Data, points: list[Point], events: int) -> list[Integers]:
    decoder = Forgiving(code, data | {"decode": 1, "prior_only": 1})
    found = decoder.each(points, batch=max(_BATCH // events, 2))
    paths = (each["state"] for each in found if np.shape(each.get("state", ())) == (events,))
    return [path.astype(np.int8) for path in paths if np.isin(path, range(data["K"])).all()]


def states_table(view: View, draws: list[Params], votes: Integers) -> "pd.DataFrame":
    is_event = ~view.likelihood.timeline.closes
    total = sum(smoothed_probs(view.likelihood.factors(params)) for params in draws)
    probs = np.divide(total, len(draws))[is_event]
    # A tied vote goes to the more probable state.
    columns = {"state": (votes + probs / 2).argmax(axis=1)}
    columns |= {f"p_{state}": each for state, each in enumerate(probs.T)}
    return view.table(view.step_window[is_event], {"time": view.step_end[is_event]}, columns)
