"""The hidden state at each event: a vote of Viterbi paths, and smoothed probabilities."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.recursions import smoothed_probs
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.run import Record
from pystan_mm.stan.embedded import Embedded

if TYPE_CHECKING:
    import pandas as pd

# Paths are decoded in batches of about this many states, so that memory stays flat.
_BATCH = 2_000_000


def viterbi_votes(record: Record, states: int, paths: int) -> Integers:
    """How many draws' Viterbi paths put each event in each state: (events, states).

    The paths are the generated quantities of the fit's own program, run on the embedded engine.
    """
    events = record.windows.n_events
    votes = np.zeros((events, states), dtype=np.int64)
    if states == 1 or not events:
        return votes
    decoder = Embedded(record.stan_code, record.stan_data | {"decode": 1, "prior_only": 1})
    points, batch = spaced(record.stan_draws, paths), max(_BATCH // events, 2)
    for first in range(0, len(points), batch):
        for path in decoder.evaluate(points[first : first + batch]).variables["state"][:, 0]:
            votes[np.arange(events), path.astype(int)] += 1
    return votes


def mean_smoothed_probs(likelihood: Likelihood, record: Record, draws: int) -> Floats:
    """P(state at each event | all the events), with the parameters averaged out."""
    chosen = spaced(record.posterior, draws)
    total = sum(smoothed_probs(likelihood.factors(params)) for params in chosen)
    return np.asarray(np.divide(total, len(chosen))[~likelihood.timeline.closes])


def states_table(
    likelihood: Likelihood, record: Record, draws: int, votes: Integers
) -> "pd.DataFrame":
    import pandas as pd

    windows, states = record.windows, likelihood.structure.states
    probs = mean_smoothed_probs(likelihood, record, draws)
    table: dict[str, Any] = {}
    if windows.kind != "single":
        labels = pd.Series(list(windows.labels))
        table["window"] = labels.repeat([len(e) for e in windows.events]).reset_index(drop=True)
    times = [events.clock(events.times) for events in windows.events]
    if all(events.origin is None for events in windows.events):
        table["time"] = np.concatenate(times)
    else:
        table["time"] = pd.concat(map(pd.Series, times), ignore_index=True)
    # A tied vote goes to the more probable state.
    table["state"] = (votes + probs / 2).argmax(axis=1)
    return pd.DataFrame(table | {f"p_{state}": probs[:, state] for state in range(states)})
