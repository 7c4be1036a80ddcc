"""What every part builds on: errors, checks of options, parameters, priors and mark families."""

from pystan_mm.core.arrays import Array, Flags, Floats, Integers, Params
from pystan_mm.core.errors import (
    DataWarning,
    EngineError,
    FitWarning,
    InputError,
    described,
    listed,
)
from pystan_mm.core.frozen import Frozen
from pystan_mm.core.options import one_of, seed_or_new, whole_number

__all__ = [
    "Array",
    "DataWarning",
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
    "seed_or_new",
    "whole_number",
]
