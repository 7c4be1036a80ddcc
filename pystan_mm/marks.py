"""Distributions of the marks that events carry, given the hidden state.

Each parameter of a family has one value for each state, and is named after the mark:
``mark_loc`` and ``mark_scale`` for one Normal mark, or ``depth_mean`` and ``depth_shape`` for
``marks={"depth": Gamma(), ...}``. Several marks are independent given the state. A missing mark
adds nothing to the likelihood, but its event still counts.

A family's location or mean may vary in time, with the terms of ``pystan_mm.terms`` under that
parameter's name: ``Normal(loc=Covariates(doses))`` or ``Gamma(mean=Seasonal(24))``. They add to a
location, and to the logarithm of a mean; or to its logit, where the mean lies between 0 and 1.
"""

from pystan_mm.core.marks import *  # noqa: F403
from pystan_mm.core.marks import __all__ as __all__
