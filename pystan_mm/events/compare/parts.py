"""Parts of the data: the likelihood of some steps, and of each run of steps at each draw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.recursions import filtered


def of_steps(likelihood: Likelihood, steps: Integers) -> Likelihood:
    """The likelihood of whole windows in any order, of which the last may stop at an event.

    Only the timeline and the marks are cut: ``windows`` still describes all the data.
    """
    timeline = likelihood.timeline
    events = (np.cumsum(~timeline.closes) - 1)[steps[~timeline.closes[steps]]]
    marks = tuple(values[events] for values in likelihood.marks)
    return replace(likelihood, timeline=timeline.part(steps), marks=marks)


def run_densities(
    likelihood: Likelihood, draws: Sequence[Params], cuts: Integers
) -> tuple[Floats, Floats]:
    """log p(the steps from one cut to the next | earlier steps, draw): (runs, draws), twice.

    The first is by the likelihood that the model is fitted with, and updates its posterior. The
    second is by the exact one, and scores it. They differ only for the variational bound.
    """

    def densities(exact: bool) -> Floats:
        table = np.empty((len(cuts) - 1, len(draws)))
        for column, params in enumerate(draws):
            evidence = filtered(likelihood.factors(params, exact)).log_evidence
            table[:, column] = np.add.reduceat(evidence[: cuts[-1]], cuts[:-1])
        return table

    exact = densities(exact=True)
    return densities(exact=False) if likelihood.structure.bound else exact, exact
