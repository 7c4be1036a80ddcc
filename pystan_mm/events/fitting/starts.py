"""Starting values for the search for modes.

Each start guesses a state for every event, by cutting a moving average of the gaps or of a mark at
random quantiles, and estimates the parameters as if that guess were right. Averages of one event
find bursts, and long ones find change points.
"""

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.marks import Categorical, VonMises
from pystan_mm.core.parameters import Parameter
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.defaults import Defaults
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.modulation import mesh
from pystan_mm.terms.shapes import Shape


def starting_values(likelihood: Likelihood, count: int, rng: np.random.Generator) -> list[Params]:
    """``count`` varied sets of values, each of which the Stan program can take."""
    defaults, structure = Defaults(likelihood), likelihood.structure
    source = likelihood if _can_guess(likelihood) or not likelihood.whole else likelihood.whole
    starts = [_start(source, defaults, number, count, rng) for number in range(count)]
    if structure.pooling and structure.pooling.mice:
        quiet = [
            row[0]._numbers()["mu"] + 0.01
            for row in defaults.by_group(structure.parameters["rate"])
        ]
        for start in starts:
            start["rate"] = np.add.outer(quiet, [0, start["rate"][1]])
            start["switching_ratio"] = rng.uniform(0.2, 0.8, 2)
        return starts
    separate = [
        n for n, each in structure.parameters.items() if each.predictor.pooling == "separate"
    ]
    for number in range(0, count, 2) if separate else ():
        own = [
            _start(member, defaults, number, count, rng) if _can_guess(member) else starts[number]
            for member in likelihood.members
        ]
        starts[number] = starts[number] | {n: np.array([each[n] for each in own]) for n in separate}
    return starts


def _can_guess(member: Likelihood) -> bool:
    marks = (np.count_nonzero(~np.isnan(values)) for values in member.marks)
    return all(count >= 10 for count in (np.count_nonzero(member.timeline.gap), *marks))


def _start(
    likelihood: Likelihood, defaults: Defaults, number: int, count: int, rng: np.random.Generator
) -> Params:
    structure = likelihood.structure.base
    longest = max(np.count_nonzero(~likelihood.timeline.closes) / (2 * structure.states), 1)
    # Short averages are tried more densely than long ones.
    span = round(longest ** (((number + 0.5) / count) ** 2))
    by = number % (len(structure.marks) + (not structure.visits) + bool(structure.types))
    guess = _estimate(likelihood, _guess_states(likelihood, by, span, rng), defaults.estimates, rng)
    if structure.order and structure.states > 1:
        guess = _reordered(guess, np.argsort(guess.get(structure.order, guess["rate"])))
    elif structure.forbidden or structure.fixed or structure.priors:
        # These tell the states apart, and nothing says which guessed state is which.
        guess = _reordered(guess, rng.permutation(structure.states))
    if structure.excites:
        guess |= _excitation(likelihood, guess["rate"], (number + 0.5) / count, defaults, rng)
    if structure.types:
        guess |= _by_type(structure, guess, rng)
    for term in structure.terms:
        guess[term.name] = np.zeros(structure.parameters[term.name].shape)
        # A curve that starts too smooth for its events stays flat, so half start on them.
        if term.roughness_names and term.target == "rate" and 2 * number >= count:
            guess[term.name] += _local_log_rates(likelihood, structure.shape_of(term.name))
        factors = 50 ** ((number + 0.5) / count), 1.0
        for name, factor in zip(term.roughness_names, factors, strict=False):
            guess[name] = np.array([factor * defaults.median(structure.parameters[name])])
    every = structure.parameters.items()
    return {
        n: each.assemble(each.fixed) if each.is_fixed else inside(each, guess[n])
        for n, each in every
    }


def _guess_states(likelihood: Likelihood, by: int, span: int, rng: np.random.Generator) -> Integers:
    timeline, states = likelihood.timeline, likelihood.structure.states
    if timeline.counts is not None:
        rates = (timeline.counts / timeline.gap.clip(1e-300))[~timeline.closes]
        feature = np.nan_to_num(rates, nan=timeline.mean_rate)
    elif by == len(likelihood.marks):
        feature = -timeline.gap[~timeline.closes]
    elif by > len(likelihood.marks):
        assert timeline.types is not None
        feature = rng.standard_normal(likelihood.structure.type_count)[
            timeline.types[~timeline.closes]
        ]
    else:
        feature, family = likelihood.marks[by], likelihood.structure.marks[by].family
        if isinstance(family, VonMises | Categorical):
            feature = np.cos(feature + rng.uniform(0, 2 * np.pi))
        feature = np.where(np.isnan(feature), np.nanmean(feature), feature)
    if states == 1 or not len(feature):
        return np.zeros(len(feature), dtype=np.int64)
    totals = np.cumsum(np.pad(feature, (span // 2 + 1, (span - 1) // 2), mode="reflect"))
    smooth = totals[span:] - totals[:-span]
    cuts = np.quantile(smooth, rng.dirichlet(np.full(states, 4.0)).cumsum()[:-1])
    untied = smooth + 1e-9 * smooth.std() * rng.standard_normal(len(smooth))
    return np.asarray(np.searchsorted(cuts, untied))


def _estimate(
    likelihood: Likelihood, guessed: Integers, pooled: dict[str, float], rng: np.random.Generator
) -> Params:
    timeline, states = likelihood.timeline, likelihood.structure.states
    # Pseudo-counts keep every estimate positive, however few events a state was given.
    counts = None
    if timeline.counts is not None:
        counts = np.where(
            np.isnan(timeline.counts), timeline.gap * timeline.mean_rate, timeline.counts
        )
    events = (
        np.bincount(guessed, None if counts is None else counts[~timeline.closes], states) + 0.5
    )
    time = np.bincount(guessed, timeline.gap[~timeline.closes], states) + 0.05 / timeline.mean_rate
    time[0] += timeline.gap[timeline.closes].sum()
    switches = np.bincount(guessed[:-1] * states + guessed[1:], minlength=states**2) + 0.5
    guess = {
        "rate": events / time * rng.lognormal(0, 0.1, states),
        "generator": switches.reshape(states, states) / time[:, None] * rng.lognormal(-0.5, 0.5),
        "initial": rng.dirichlet(np.full(states, 3.0)),
    }
    if timeline.dies is not None:
        guess["death_rate"] = np.full(states, (timeline.dies.sum() + 0.5) / timeline.duration)
    if timeline.types is not None:
        table = np.full((states, likelihood.structure.type_count), 0.5)
        np.add.at(table, (guessed, timeline.types[~timeline.closes]), 1)
        guess["type shares"] = table / table.sum(axis=1, keepdims=True)
    for mark, values in zip(likelihood.structure.marks, likelihood.marks, strict=True):
        groups = [values[(guessed == state) & ~np.isnan(values)] for state in range(states)]
        overall = tuple(pooled[name] for name in mark.parameter_names)
        rows = [mark.family._estimate(group) if len(group) > 4 else overall for group in groups]
        guess.update(zip(mark.parameter_names, map(np.array, zip(*rows, strict=True)), strict=True))
    return guess


def _by_type(structure: Structure, guess: Params, rng: np.random.Generator) -> Params:
    """Divide the guesses for all the events among the types, each of which excites itself most."""
    shares, count = guess["type shares"], structure.type_count
    found = {"rate": guess["rate"][:, None] * shares}
    if not structure.excites:
        return found
    own = rng.uniform(0.1, 0.8)
    pairs = own * np.eye(count) + (1 - own) * shares[list(structure.exciting), :, None]
    for name in ("excitation", "branching_ratio", *structure.kernel._parameters):
        values, shape = guess[name], structure.candidates[name].shape
        trailing = values.ndim - 1
        values = values.reshape(len(values), *[1] * (len(shape) - values.ndim), *values.shape[1:])
        is_strength = name in ("excitation", "branching_ratio")
        weights = pairs.reshape(*pairs.shape, *[1] * trailing) if is_strength else np.ones(shape)
        found[name] = values * weights
    return found


def _local_log_rates(likelihood: Likelihood, shape: Shape) -> Floats:
    """The logarithm of the event rate around each of a curve's knots, less their mean."""
    timeline = likelihood.timeline
    low, high, windows = mesh([shape], timeline.window_spans, 3)
    times, stride = timeline.sampled_times()
    expected = timeline.mean_rate * (windows * (high - low)) @ shape.design((low + high) / 2)
    logs = np.log((stride * shape.design(times).sum(axis=0) + 1) / (expected + 1))
    return np.asarray(logs - logs.mean())


def _reordered(guess: Params, order: Integers) -> Params:
    reordered = {name: values[order] for name, values in guess.items()}
    return reordered | {"generator": guess["generator"][np.ix_(order, order)]}


def _excitation(
    likelihood: Likelihood,
    rate: Floats,
    quantile: float,
    defaults: Defaults,
    rng: np.random.Generator,
) -> Params:
    structure, timeline = likelihood.structure, likelihood.timeline
    count, gap = len(structure.exciting), timeline.gap
    # Where every state excites, they may differ in how they do and in little else.
    ratio, apart = rng.uniform(0.2, 0.8, count), 2.0 if 1 < count == structure.states else 1.0
    # The golden ratio pairs short and long memories with every length of average.
    memory = np.quantile(gap[gap > 0], (quantile * 89 * 0.618) % 1) * rng.lognormal(
        0, 0.5 * apart, count
    )
    baseline = rate.copy()
    baseline[list(structure.exciting)] *= 1 - ratio
    guess, gains = (
        {"rate": np.sort(baseline) if structure.order == "rate" else baseline},
        np.ones((len(gap), count)),
    )
    for position, each in enumerate(structure.productivity):
        assert timeline.sizes is not None
        parameter = structure.parameters[each.name]
        slope = defaults.link_unit(parameter) * rng.normal(0.6, 0.2 * apart, count)
        guess[each.name] = inside(parameter, slope)
        gains *= np.exp(np.outer(timeline.sizes[:, position], guess[each.name]))
    mean = gains[~timeline.closes].mean(axis=0) if not timeline.closes.all() else 1.0
    rows = list(map(structure.kernel._guess, memory, ratio / mean))
    guess |= {name: np.array([row[name] for row in rows]) for name in rows[0]}
    guess["branching_ratio"] = ratio
    if apart > 1 and structure.order in guess.keys() - {"rate"}:
        order = np.argsort(guess[structure.order])
        guess = {
            name: values if name == "rate" else values[order] for name, values in guess.items()
        }
    if apart > 1 and rng.random() < 0.5:
        switching = timeline.mean_rate * rng.lognormal(-0.5, 1) / (count - 1)
        guess["generator"] = np.full((count, count), switching)
        guess["rate"] = 0.2 * timeline.mean_rate * np.sort(rng.lognormal(0, 0.3, count))
    return guess


def inside(parameter: Parameter, guess: Floats) -> Floats:
    """The guess with the fixed entries in place, and the others within bounds and in order."""
    flat = parameter.fixed.copy()
    free = guess[parameter.entries][parameter.free].astype(float)
    low, high = parameter.bounds
    if parameter.support != "simplex" and np.isfinite(high):
        free = np.clip(free, low + 0.02 * (high - low), high - 0.02 * (high - low))
    for run in parameter.runs:
        room = min(np.ptp(free[run]) or np.abs(free[run]).max() or 1.0, high - free[run].max())
        free[run] = np.sort(free[run]) + 0.01 * room * np.linspace(0, 1, len(run))
    if parameter.by_totals and len(free):
        totals = np.bincount(rows := parameter.free_rows, free)
        free *= (np.sort(totals) * 1.01 ** np.arange(len(totals)) / totals)[rows]
    flat[parameter.free] = free
    return parameter.assemble(flat)
