"""The rescaled gaps of events, which the time-rescaling check tests.

Minus the log probability of a gap's silence, given the past alone, is a standard exponential under
the right model. The windows are laid end to end, so the silence that ends one joins the next one's
first gap. Leaving it out would drop long gaps more often than short ones, and reject the true model
when windows are short.
"""

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.results.check import Check, check_of


def joined_gaps(likelihood: Likelihood, params: Params) -> Floats:
    past = filtered(likelihood.factors(params, exact=True))
    return np.diff(np.cumsum(-past.log_survival)[likelihood.timeline.counted], prepend=0)


def time_rescaling_check(likelihood: Likelihood, centre: Params, draws: list[Params]) -> Check:
    return check_of(joined_gaps(likelihood, centre), (joined_gaps(likelihood, p) for p in draws))
