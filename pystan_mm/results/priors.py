"""A fit's priors at its own draws: their log density, and whether a default drives a result.

Raising the prior to a power a moves the posterior mean of x at the rate

    d E(x) / d a = Cov(x, log prior),

which the draws give at no cost (power scaling; Kallioinen et al. 2024). A default prior drives an
estimate if that pull is large beside the posterior's sd, or if the data have left the posterior
nearly as wide as the prior. Both are measured on the scale where the prior is symmetric, which is
the logarithm for a log-normal.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, Params
from pystan_mm.core.priors import Dirichlet, Flat, LogNormal, Normal, Prior

# In posterior sds for each unit of the power; and the posterior's sd as a share of the prior's.
_MOST_PULL, _MOST_WIDTH = 0.5, 0.5
_FEWEST_DRAWS = 100
_MOST_NAMED = 6


class EntryPrior(NamedTuple):
    """The prior of the entry at ``place`` of the posterior's ``name``; of a row, if a Dirichlet.

    ``is_watched`` says that it is a default, which the data are expected to overrule.
    """

    name: str
    place: tuple[int, ...]
    prior: Prior
    is_watched: bool

    def draws(self, posterior: Params) -> Floats:
        key: tuple[Any, ...] = (slice(None), slice(None), *self.place)
        return np.asarray(posterior[self.name][key])


def log_priors(priors: Iterable[EntryPrior], posterior: Params) -> Params:
    """Each parameter's log prior density at each draw, up to a constant."""
    found: Params = {}
    for each in priors:
        density = _log_density(each.prior, each.draws(posterior))
        found[each.name] = found.get(each.name, 0.0) + density
    return found


def driving(priors: Iterable[EntryPrior], posterior: Params) -> list[EntryPrior]:
    """The default priors that the data have not overruled."""
    return [e for e in priors if e.is_watched and _drives(e.prior, e.draws(posterior).ravel())]


def driving_note(labels: list[str]) -> str:
    shown = ", ".join(labels[:_MOST_NAMED])
    shown += f" and {len(labels) - _MOST_NAMED:,} more" * (len(labels) > _MOST_NAMED)
    return (
        f"A default prior drives the estimate of {shown}. Give a prior that says what you know, "
        "and see whether your conclusions change"
    )


def _drives(prior: Prior, values: Floats) -> bool:
    if isinstance(prior, Flat | Dirichlet) or len(values) < _FEWEST_DRAWS:
        return False
    with np.errstate(all="ignore"):
        if isinstance(prior, LogNormal):
            prior, values = Normal(prior.mu, prior.sigma), np.log(values)
        pull = np.cov(values, _log_density(prior, values))[0, 1] / values.std()
        return bool(abs(pull) > _MOST_PULL or values.std() > _MOST_WIDTH * _law(prior).std())


def _log_density(prior: Prior, values: Floats) -> Floats:
    if isinstance(prior, Dirichlet):
        powers = np.subtract(prior.concentration, 1)
        return np.asarray((powers * np.log(np.where(powers == 0, 1, values))).sum(axis=-1))
    return prior._log_density(values) if isinstance(prior, Flat) else _law(prior).logpdf(values)


@lru_cache(maxsize=256)
def _law(prior: Prior) -> Any:
    """SciPy takes a millisecond to build one, and many groups share each."""
    return prior._law()
