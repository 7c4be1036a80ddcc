"""The rescaled gaps of events, which the time-rescaling check tests.

Minus the log probability of a gap's silence, given the past alone, is a standard exponential under
the right model. The windows are laid end to end, so the silence that ends one joins the next one's
first gap. Leaving it out would drop long gaps more often than short ones, and reject the true model
when windows are short.

The same holds of each event type on its own, with the integral of that type's intensity from one
of its events to the next.
"""

from dataclasses import replace

import numpy as np

from pystan_mm.core.arrays import Floats, Params
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.gaps import log_opening
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.events.numerics.residuals import intensity_integrals
from pystan_mm.results.check import Check, check_of


def joined_gaps(likelihood: Likelihood, params: Params) -> Floats:
    past = filtered(likelihood.factors(params, exact=True))
    return np.diff(np.cumsum(-past.log_survival)[likelihood.timeline.counted], prepend=0)


def _type_integrals(member: Likelihood, params: Params) -> Floats:
    """The integral of each type's intensity over each step, given the past alone."""
    factors, gap = member.factors(params, exact=True), member.timeline.gap
    gaps, opening = member.gaps(member.own(params)), log_opening(factors, filtered(factors))
    return intensity_integrals(gaps, opening, np.arange(len(gap)), np.zeros(len(gap)), gap)[2]


def time_rescaling_check(likelihood: Likelihood, centre: Params, draws: list[Params]) -> Check:
    check = check_of(joined_gaps(likelihood, centre), (joined_gaps(likelihood, p) for p in draws))
    if not (types := likelihood.structure.types):
        return check
    timeline, by_type = likelihood.timeline, {}
    clocks = np.vstack([_type_integrals(each, centre) for each in likelihood.members]).cumsum(0)
    for code, label in enumerate(types.labels):
        if (own := timeline.counted & (timeline.types == code)).any():
            by_type[label] = check_of(np.diff(clocks[own, code], prepend=0), ())
    return replace(check, by_type=by_type)
