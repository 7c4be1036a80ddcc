"""Event data driven by a hidden Markov process, fitted exactly with Stan.

>>> import pystan_mm as mm
>>> model = mm.MMPP(states=2)
>>> truth = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
>>> events = model.simulate(truth, end=300, seed=1).events
>>> fit = model.fit(events, seed=1, engine="embedded", progress=False)
>>> round(fit.summary().loc["rate[0]", "mean"])
2
"""

from pystan_mm import dominance, hmm, kernels, marks, nhpp, plots, pomp, priors, terms
from pystan_mm.batches import Batch, fit_many
from pystan_mm.core import VERSION
from pystan_mm.core.errors import DataWarning, EngineError, FitWarning, InputError
from pystan_mm.data import Counts, Events, Series, as_groups
from pystan_mm.events.compare import compare
from pystan_mm.events.families import CTHMM, ETAS, MMHP, MMMPP, MMPP, Hawkes, Poisson
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled import Pooled
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.io import read_counts, read_events, read_series
from pystan_mm.loading import load
from pystan_mm.nhpp import simulate_nhpp
from pystan_mm.numerics.spin import spin
from pystan_mm.report import report_html

__version__ = VERSION
__all__ = [
    "CTHMM",
    "ETAS",
    "MMHP",
    "MMMPP",
    "MMPP",
    "Batch",
    "Counts",
    "DataWarning",
    "EngineError",
    "Events",
    "Fit",
    "FitWarning",
    "Hawkes",
    "InputError",
    "Poisson",
    "Pooled",
    "PooledFit",
    "Series",
    "as_groups",
    "compare",
    "dominance",
    "fit_many",
    "hmm",
    "kernels",
    "load",
    "marks",
    "nhpp",
    "plots",
    "pomp",
    "priors",
    "read_counts",
    "read_events",
    "read_series",
    "report_html",
    "simulate_nhpp",
    "spin",
    "terms",
]


def __dir__() -> list[str]:
    """The subpackages that are not in ``__all__`` are private, so completion leaves them out."""
    return [*__all__, "__version__"]
