"""What every part builds on: errors, checks of options, parameters, priors and mark families.

The names that nearly every module needs are offered here.
"""

from pystan_mm.core.arrays import Array, Flags, Floats, Integers, Params
from pystan_mm.core.errors import EngineError, FitWarning, InputError, described, listed
from pystan_mm.core.frozen import Frozen
from pystan_mm.core.lazy import Axes, pd, sparse, stats
from pystan_mm.core.options import one_of, seed_or_new, whole_number

VERSION = "0.1.0"
__all__ = [
    "Array",
    "Axes",
    "EngineError",
    "FitWarning",
    "Flags",
    "Floats",
    "Frozen",
    "InputError",
    "Integers",
    "Params",
    "described",
    "listed",
    "one_of",
    "pd",
    "seed_or_new",
    "sparse",
    "stats",
    "whole_number",
]
