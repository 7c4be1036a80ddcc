"""The hidden state at each event: a vote of Viterbi paths, and smoothed probabilities.

Each posterior draw has a most probable sequence of states, and an event takes the state that most
of them give it. The probabilities are those of the smoother, averaged over the draws.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from pystan_mm.core.arrays import Integers, Params
from pystan_mm.core.lazy import pd
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.recursions import smoothed_probs
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.run import Run
from pystan_mm.stan.embedded import Embedded

# Paths are decoded in batches of about this many states, so that memory stays flat.
_BATCH = 2_000_000


def viterbi_votes(likelihood: Likelihood, paths: Iterable[Integers]) -> Integers:
    """How many of the paths put each event in each state: (events, states)."""
    votes = np.zeros((len(likelihood.event_times), likelihood.structure.states), dtype=np.int64)
    for path in paths if votes.shape[1] > 1 and len(votes) else ():
        votes[np.arange(len(votes)), path] += 1
    return votes


def generated_paths(run: Run, events: int, count: int) -> Iterator[Integers]:
    """The Viterbi paths in the generated quantities of the program that ran."""
    decoder = Embedded(run.stan_code, run.stan_data | {"decode": 1, "prior_only": 1})
    points, batch = spaced(run.stan_draws, count), max(_BATCH // events, 2)
    for first in range(0, len(points), batch):
        paths = decoder.evaluate(points[first : first + batch]).variables["state"]
        yield from paths[:, 0].astype(np.int64)


def states_table(view: View, draws: list[Params], votes: Integers) -> "pd.DataFrame":
    is_event = ~view.likelihood.timeline.closes
    total = sum(smoothed_probs(view.likelihood.factors(params)) for params in draws)
    probs = np.divide(total, len(draws))[is_event]
    # A tied vote goes to the more probable state.
    columns = {"state": (votes + probs / 2).argmax(axis=1)}
    columns |= {f"p_{state}": each for state, each in enumerate(probs.T)}
    return view.table(view.step_window[is_event], {"time": view.step_end[is_event]}, columns)
