"""The two engines that run a Stan program, and the environment that renders one.

Nothing here knows a model. A program is text, its data are a dict of arrays, and ``load`` joins
them on an engine, which can then ``sample`` or ``evaluate``.
"""

from pystan_mm.stan.data import Data, as_json
from pystan_mm.stan.engines import ENGINES, load, usable_engine
from pystan_mm.stan.sampling import Settings, cores
from pystan_mm.stan.templates import environment

__all__ = [
    "ENGINES",
    "Data",
    "Settings",
    "as_json",
    "cores",
    "environment",
    "load",
    "usable_engine",
]
