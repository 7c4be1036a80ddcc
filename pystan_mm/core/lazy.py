"""pandas, xarray and the parts of SciPy, each imported when one of its names is first used.

Importing them all takes a second or more, which ``import pystan_mm`` and the command line's help
should not cost. An annotation that names one of their classes must be quoted for the same reason.
``Axes`` is matplotlib's class, for annotations only.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["Axes", "csgraph", "linalg", "optimize", "pd", "sparse", "special", "stats", "xarray"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return vars(self).setdefault(name, getattr(import_module(self._module), name))


if TYPE_CHECKING:
    import pandas as pd
    import xarray
    from matplotlib.axes import Axes
    from scipy import linalg, optimize, sparse, special, stats
    from scipy.sparse import csgraph
else:
    pd, sparse = _Deferred("pandas"), _Deferred("scipy.sparse")
    csgraph, linalg = _Deferred("scipy.sparse.csgraph"), _Deferred("scipy.linalg")
    optimize, special = _Deferred("scipy.optimize"), _Deferred("scipy.special")
    stats, xarray = _Deferred("scipy.stats"), _Deferred("xarray")
    Axes = Any
