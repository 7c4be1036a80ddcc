"""Distributions of the marks that events carry, given the hidden state.

Each parameter of a family has one value for each state, and is named after the mark:
``mark_loc`` and ``mark_scale`` for one Normal mark, or ``depth_mean`` and ``depth_shape`` for
``marks={"depth": Gamma(), ...}``. Several marks are independent given the state. A missing mark
adds nothing to the likelihood, but its event still counts.
"""

from pystan_mm.core.marks import *  # noqa: F403
from pystan_mm.core.marks import __all__ as __all__
