"""Prior distributions, as plain data in the user's units.

A model takes them by parameter name. One prior serves every entry of a parameter; its numbers
may be arrays, to differ by state. A list gives each state its own family, and None in a list
keeps the default.

>>> import pystan_mm as mm
>>> model = mm.MMPP(priors={"rate": mm.priors.LogNormal([0, 2], 1)})
>>> model = mm.MMPP(priors={"rate": [mm.priors.Exponential(2), None]})

A prior on the whole line, given for a positive parameter, is truncated at 0.
"""

from pystan_mm.core.priors import *  # noqa: F403
from pystan_mm.core.priors import __all__ as __all__
