"""Maximum likelihood for a network of event types, in which many links are exactly zero.

With one state and a given decay, the intensity of a type is linear in its rate and in its row of
the excitation. The log-likelihood is then a sum of one concave problem for each type:

    maximise   sum over its events of log(design . values) - exposure . values,    values >= 0

Each Newton step solves its quadratic model under that constraint, so zeros are reached exactly. A
shared decay that is not fixed is found by a search over these maxima.

Any other model is climbed on the log scale, where a link only approaches 0. ``at_zero`` finishes
that climb.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pystan_mm.core.arrays import Flags, Floats, Params
from pystan_mm.events.description.quantities import layouts
from pystan_mm.events.description.values import with_strengths
from pystan_mm.events.fitting.accuracy import reference_value
from pystan_mm.events.fitting.hawkes import best_log_decay
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.silence import summed_levels
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.results.estimate import Estimate

_MOST_STEPS = 200
_SHIFT = 1e-2
# A step that promises less is the last, since it leaves about the square of that to gain.
_LAST_GAIN = 1e-5
# An entry below this share of its default prior's median may be on its way to 0.
_SMALL = 1e-2


class _Maximum(NamedTuple):
    """For each excited type, its rate and then its row of the excitation; and their variances."""

    values: Floats
    variances: Floats
    log_likelihood: float


def network_maximum(likelihood: Likelihood, starts: int | None) -> Estimate | None:
    """The maximum of a plain Hawkes process with types, or None for the general search."""
    structure, timeline = likelihood.structure, likelihood.timeline
    types, extras = structure.types, structure.terms or structure.marks or structure.pooling
    is_plain = structure.states == 1 and structure.has_plain_ratio and not extras
    if not (types and is_plain and not types.decay_dims and set(structure.fixed) <= {"decay"}):
        return None
    if not (timeline.counted.any() and timeline.duration):
        return None
    free = np.pad(~types.unlinked_pairs(len(types.labels)), ((0, 0), (1, 0)), constant_values=True)
    (decay,), decay_variance = structure.parameters["decay"].fixed, 0.0
    if is_searched := np.isnan(decay):
        found = best_log_decay(
            lambda x: -_maximum(timeline, np.exp(x), free).log_likelihood, timeline, starts
        )
        if found is None:
            return None
        decay = np.exp(found)
    values, variances, value = _maximum(timeline, decay, free)
    if is_searched:
        below, above = (_maximum(timeline, decay * np.exp(x), free) for x in (-_SHIFT, _SHIFT))
        bend = (2 * value - below.log_likelihood - above.log_likelihood) / _SHIFT**2
        if bend < 1e-3:
            return None
        variances = variances + ((above.values - below.values) / (2 * _SHIFT)) ** 2 / bend
        decay_variance = decay**2 / bend
    params, stderr = (
        {"rate": table[None, :, 0], "excitation": table[None, :, 1:], "decay": np.array([last])}
        for table, last in ((values, decay), (np.sqrt(variances), np.sqrt(decay_variance)))
    )
    return Estimate(params, stderr, value, layouts(structure))


def _maximum(timeline: Timeline, decay: float, free: Flags) -> _Maximum:
    assert timeline.types is not None
    count, history, spent = len(free), timeline.history, -np.expm1(-decay * timeline.gap)
    each, decays = np.eye(count), np.full(count, decay)
    sources = timeline.arrivals(each.take(timeline.types, axis=0)), np.arange(count)
    inherited = timeline.inherited(each[history.types], decays)
    levels = summed_levels(timeline.gap, timeline.opens, *sources, inherited, decays**0, decays)
    exposure = np.append(timeline.duration, spent @ levels / decay)
    values, variances, total = np.zeros(free.shape), np.where(free, np.nan, 0), 0.0
    for excited, own in enumerate(free & (exposure > 0)):
        if len(steps := np.flatnonzero(timeline.counted & (timeline.types == excited))):
            design = np.ones((1 + count, len(steps)))
            np.multiply(levels.take(steps, axis=0).T, 1 - spent[steps], out=design[1:])
            counts, errors, value = _newton(design[own] / exposure[own, None])
            values[excited, own] = counts / exposure[own]
            variances[excited, own] = errors / exposure[own] ** 2
            total += value
    return _Maximum(values, variances, total)


def _newton(design: Floats) -> tuple[Floats, Floats, float]:
    """The number of events that each cause explains, its variance, and the log-likelihood."""
    from scipy.optimize import nnls

    def height(counts: Floats) -> float:
        with np.errstate(divide="ignore"):
            return float(np.log(counts @ design).sum() - counts.sum())

    causes, events = design.shape
    counts = np.full(causes, events / causes)
    value = height(counts)
    for _ in range(_MOST_STEPS):
        scores = design * (1 / (counts @ design))
        slope, information = scores.sum(axis=1) - 1, scores @ scores.T
        ridge = np.diag(1e-12 * information.diagonal() + 1e-10 / events)
        root = np.linalg.cholesky(information + ridge)
        goal = nnls(root.T, root.T @ counts + np.linalg.solve(root, slope), maxiter=100 * causes)[0]
        if (gain := slope @ (goal - counts)) < _LAST_GAIN:
            counts, value = goal, height(goal)
            break
        while not (reached := height(goal)) >= value + 1e-4 * gain and gain > 1e-12:
            goal, gain = (goal + counts) / 2, gain / 2
        counts, value = goal, reached
    inside, variances = counts > 0, np.full(causes, np.nan)
    variances[inside] = np.linalg.inv((information + ridge)[np.ix_(inside, inside)]).diagonal()
    return counts, variances, value


def at_zero(likelihood: Likelihood, params: Params) -> tuple[Params, Params | None]:
    """The values with the rates and links that add nothing at exactly 0.

    A climb on the log scale can also stall near 0 where the likelihood would still rise. If it has,
    values from which to climb again come second.
    """
    structure, onward = likelihood.structure, None
    value = reference_value(likelihood, params)
    for name, index, small in _small_entries(likelihood, params):
        zeroed, raised = (_with_entry(likelihood, params, name, index, x) for x in (0, small))
        at_nothing = reference_value(likelihood, zeroed)
        if reference_value(likelihood, raised) > max(value, at_nothing) + 1e-6:
            onward = _with_entry(likelihood, onward or params, name, index, small)
        elif at_nothing > value - 1e-6:
            params, value = zeroed, at_nothing
    return params, onward and with_strengths(structure, onward)


def _small_entries(
    likelihood: Likelihood, params: Params
) -> Iterator[tuple[str, tuple[int, ...], float]]:
    defaults = Defaults(likelihood)
    for name in ("excitation", "branching_ratio", "rate"):
        if (parameter := likelihood.structure.parameters.get(name)) and parameter.default:
            free = parameter.free.reshape(parameter.shape)
            small = _SMALL * defaults.median(parameter)
            for index in np.argwhere(free & (params[name] < small) & (params[name] > 0)):
                yield name, tuple(index), small


def _with_entry(
    likelihood: Likelihood, params: Params, name: str, index: tuple[int, ...], value: float
) -> Params:
    changed, structure = params[name].copy(), likelihood.structure
    changed[index] = value
    other = {"excitation": "branching_ratio", "branching_ratio": "excitation"}.get(name)
    kept = {k: v for k, v in params.items() if k != other or not structure.has_plain_ratio}
    return with_strengths(structure, kept | {name: changed})
