"""What set off each event: the baseline, or the earlier events of some type.

An intensity is a sum of causes, so given the state at an event, each cause is its parent in
proportion to what it adds to the intensity of that event's type:

    P(cause | all the events) = sum over k of P(state k | all the events) * its share in state k
"""

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import pd
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.numerics.gaps import Gaps
from pystan_mm.events.numerics.recursions import smoothed_probs


def parents_table(view: View, draws: list[Params]) -> "pd.DataFrame":
    structure, timeline = view.likelihood.structure, view.likelihood.timeline
    check_seen(structure, "parents", counts="Read the branching ratio in the summary.")
    if not structure.excites:
        raise InputError(
            "This model has no excitation, so every event is background. Fit Hawkes or MMHP."
        )
    is_event, names, columns = ~timeline.closes, ["excited"], {}
    if structure.types and timeline.types is not None:
        names = [f"from_{label}" for label in label_texts(structure.types.labels)]
        columns["type"] = np.array(structure.types.labels)[timeline.types[is_event]]
    probs = np.divide(sum(_parents(view.likelihood, params) for params in draws), len(draws))
    columns |= dict(zip(["background", *names], probs[:, is_event], strict=True))
    return view.table(view.step_window[is_event], {"time": view.step_end[is_event]}, columns)


def _parents(likelihood: Likelihood, params: Params) -> Floats:
    """The probability of each cause at each step: (causes, steps)."""
    timeline, gaps = likelihood.timeline, likelihood.gaps(params)
    steps, dynamics, sources = np.arange(len(timeline.gap)), gaps.dynamics, [gaps]
    if by_type := dynamics.by_type:
        alone = (by_type._replace(jumps=by_type.jumps * row) for row in np.eye(len(by_type.rate.T)))
        sources = [Gaps.of(timeline, dynamics._replace(by_type=each)) for each in alone]
    excited = (dynamics.excited(each.excitation(steps, timeline.gap)) for each in sources)
    baseline = timeline.own(gaps.baseline(steps, timeline.gap))
    parts = np.array(np.broadcast_arrays(baseline, *map(timeline.own, excited)))
    # An event that opens its window is background even where that rate is 0.
    parts[0] += ~parts.any(axis=0)
    states = smoothed_probs(likelihood.factors(params, exact=True))
    return np.asarray((parts / parts.sum(axis=0) * states).sum(axis=2))
