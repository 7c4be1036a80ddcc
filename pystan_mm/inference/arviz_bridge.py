"""The one module that talks to ArviZ, whose 0.23 and 1.x differ in every call made here."""

import tempfile
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.core.lazy import xarray

# A tail is a fifth of the weights and needs five. With fewer, the versions differ or raise.
_LEAST_WEIGHTS = 25


@cache
def _arviz() -> Any:
    with warnings.catch_warnings():
        # 0.23 announces 1.0 once a day, which is nothing that our users can act on.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            import arviz
        except OSError:
            # It notes the day in the user's cache, which fails where that cannot be written, and
            # where two processes do so at once. By then a fit has been sampled, and would be lost.
            from unittest.mock import patch

            with (
                tempfile.TemporaryDirectory() as scratch,
                patch("platformdirs.user_cache_dir", return_value=scratch),
            ):
                import arviz
    return arviz


def _is_old() -> bool:
    return bool(_arviz().__version__.startswith("0."))


def container(groups: Mapping[str, Any]) -> Any:
    """ArviZ's own container for xarray datasets: InferenceData in 0.23, a DataTree in 1.x."""
    if _is_old():
        return _arviz().InferenceData(**groups)
    return xarray.DataTree.from_dict(dict(groups))


def convergence(draws: Floats) -> tuple[float, float, float]:
    """The bulk and tail effective sample sizes and R-hat of (chains, draws); NaN for a constant."""
    # 0.23 would log a NaN among the draws to standard error.
    if draws.shape[1] < 8 or (draws == draws[0, 0]).all() or np.isnan(draws).any():
        return np.nan, np.nan, np.nan
    arviz = _arviz()
    # R-hat needs two chains, and the halves of one serve.
    chains = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            float(arviz.ess(draws, method="bulk")),
            float(arviz.ess(draws, method="tail", prob=(0.05, 0.95))),
            float(arviz.rhat(chains)),
        )


def pareto_k(log_weights: Floats) -> float:
    """The shape of the importance weights' tail (Vehtari et al. 2024)."""
    return pareto_smoothed(log_weights)[1]


def pareto_smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Log weights that sum to 1, with their tail smoothed, and its shape k.

    Where no tail can be fitted, as when the largest weights are tied, k is infinite and the
    weights are not smoothed.
    """
    # A weight of exactly 0 would turn the fit of the tail into NaN.
    shifted = np.maximum(log_weights - log_weights.max(), -700.0)
    with np.errstate(all="ignore"):
        if len(shifted) < _LEAST_WEIGHTS:
            smoothed, shape = shifted, np.inf
        elif _is_old():
            smoothed, shape = _arviz().psislw(shifted.copy())
        else:
            from arviz_stats.base import array_stats

            try:
                # 1.x takes log-likelihoods, and negates them itself.
                smoothed, shape = array_stats.psislw(-shifted)
            except ValueError:
                smoothed, shape = shifted, np.inf
    if not np.isfinite(shape) or not np.isfinite(smoothed).all():
        return shifted - np.logaddexp.reduce(shifted), np.inf
    return np.asarray(smoothed), float(shape)
