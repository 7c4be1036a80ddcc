"""The prior of one entry of a parameter, as the model really has it.

A stated prior is cut to the parameter's range. Where the entries are ordered, entry k has the
density f_k(x) * P(the earlier ones rise to below x) * P(the later ones rise from above x), up to
a constant. Both factors are nested integrals, which running sums on one grid give.
"""

from collections.abc import Sequence

import numpy as np

from pystan_mm.core import Floats
from pystan_mm.core.parameters import Parameter
from pystan_mm.core.priors import Flat, Prior

_REACH = np.linspace(-30, 30, 6001)


def marginal_prior(
    parameter: Parameter, priors: Sequence[Prior], index: tuple[int, ...], x: Floats
) -> Floats | None:
    """The density at ``x`` of the free entry at ``index``; None where it is improper.

    ``priors`` has one prior for each free entry. ``x`` rises, and covers the posterior's bulk.
    """
    from scipy import integrate, stats

    if parameter.support == "simplex":
        row = np.broadcast_to(priors[0]._numbers()["concentration"], parameter.shape)[index[:-1]]
        return np.asarray(stats.beta.pdf(x, row[index[-1]], row.sum() - row[index[-1]]))
    free = np.argwhere(parameter.entries)[parameter.free].tolist()
    position = free.index(list(index))
    if not parameter.ordered:
        priors, position = [priors[position]], 0
    low, high = parameter.bounds
    if parameter.support == "angle":
        low, high = x.mean() - np.pi, x.mean() + np.pi
    ends = (priors[0], low), (priors[-1], high)
    if any(isinstance(prior, Flat) and np.isinf(bound) for prior, bound in ends):
        return None

    grid = _grid(x, low, high)
    with np.errstate(divide="ignore", over="ignore"):
        logs = [np.broadcast_to(prior._log_density(grid), grid.shape) for prior in priors]
    densities = [np.exp(each - each.max()) for each in logs]
    below = above = np.ones(len(grid))
    for density in densities[:position]:
        below = integrate.cumulative_trapezoid(density * below, grid, initial=0)
    for density in densities[:position:-1]:
        above = integrate.cumulative_trapezoid((density * above)[::-1], -grid[::-1], initial=0)
        above = above[::-1]
    marginal = densities[position] * below * above
    return np.asarray(np.interp(x, grid, marginal / integrate.trapezoid(marginal, grid)))


def _grid(x: Floats, low: float, high: float) -> Floats:
    """Points that are fine around ``x`` and near each bound, and reach far into the tails."""
    width = x[-1] - x[0]
    parts = [x, np.median(x) + width * np.sinh(_REACH)]
    parts += [low + width * np.exp(2 * _REACH), high - width * np.exp(2 * _REACH)]
    grid = np.unique(np.concatenate(parts))
    return np.asarray(grid[(grid > low) & (grid < high)])
