"""Rescaled gaps."""

import numpy as np

from pystan_mm.core.arrays import Flags, Floats, Params
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.results.check import Check, check_of


def joined_gaps(likelihood: Likelihood, params: Params) -> Floats:
    """The rescaled gaps of all the windows laid end to end.

    The silence that ends a window joins the next window's first gap. Leaving it out would drop
    long gaps more often than short ones, and reject the true model when windows are short.
    """
    past = filtered(likelihood.factors(params, exact=True))
    return between_events(past.log_survival, likelihood.timeline.counted)


def between_events(log_survival: Floats, counted: Flags) -> Floats:
    """Minus the log survival of the steps, added up from each counted event to the next."""
    return np.diff(np.cumsum(-log_survival)[counted], prepend=0)


def time_rescaling_check(likelihood: Likelihood, centre: Params, draws: list[Params]) -> Check:
    return check_of(joined_gaps(likelihood, centre), (joined_gaps(likelihood, p) for p in draws))
