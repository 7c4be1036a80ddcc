"""How the excitation reaches Stan.

A sum of exponentials takes one recursion over the steps for each component. A mixture has decays
that are fixed on a grid, so its recursions hold no parameter, and run once when the program loads.
They leave a design matrix, and the excitation is its product with a vector of weights.

Under productivity each event's gain, exp(slope * size), holds a parameter too. It is written

    exp(centre * size) * exp((slope - centre) * size)

with a ``centre`` near the slope. The first factor is data. The second is close to 1, and is
interpolated between a few nodes of the size, each of which has its own columns. A search does that
by lines, so that even far from the centre it has the exact likelihood of a slightly different
model. Once the slope is roughly known, a polynomial needs fewer nodes.

With event types, each type is a source with sums of its own. A mixture has a design for each. An
exponential's recursion runs over that type's events alone, and each step then fades the sum at the
latest of them, so a step costs the same for every type.
"""

from collections.abc import Sequence

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.events.description.excitation import unit_kernels
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.timeline import Timeline
from pystan_mm.events.schemes.scheme import Probes
from pystan_mm.kernels.mixture import Decays, Mixture
from pystan_mm.numerics.interpolation import Nodes
from pystan_mm.stan.data import Data

# Before anything is known of the slope, the design may have about so many entries.
_SEARCH_ENTRIES = 1.5e6
# The search's centre, in 1 / the marks' standard deviation. Earthquakes have 0.5 to 1.3.
_USUAL_SLOPE = 0.7
_USUAL_COLUMNS = 30
_MANY_EVENTS = 20_000
_MOST_NODES, _MOST_COLUMNS = 30, 400


def excitation_data(structure: Structure, timeline: Timeline) -> Data:
    """The data of the excitation that do not depend on the grid."""
    data: Data = {"E": len(structure.exciting)}
    if structure.has_other_exciting:
        data["exciting"] = np.add(structure.exciting, 1)
    if isinstance(structure.kernel, Mixture):
        return data
    history, windows = timeline.history, int(timeline.closes.sum())
    if structure.kernel._shape:
        (data["C"],) = structure.kernel._shape
    if structure.types:
        return data | _sources(structure, timeline)
    data |= {"jump": timeline.jump.astype(int), "H": len(history.age), "history_age": history.age}
    data["history_before"] = np.searchsorted(history.window, np.arange(windows + 1))
    for position, each in enumerate(structure.productivity):
        data[f"{each.stan_name}_size"] = _sizes(timeline)[:, position]
    return data


def _sources(structure: Structure, timeline: Timeline) -> Data:
    """Each type's events in order, after one that adds nothing; and each step's latest of them."""
    history, steps, count = timeline.history, np.arange(len(timeline.gap)), structure.type_count
    window, firsts = np.cumsum(timeline.opens) - 1, np.flatnonzero(timeline.opens)
    end = np.cumsum(timeline.gap, dtype=np.longdouble)
    start = end - timeline.gap
    # An event begins to excite at the next step that has a length, and a history at the first.
    moving = np.append(np.flatnonzero((timeline.gap > 0) | timeline.opens), len(steps))
    begins = np.append(moving[np.searchsorted(moving, steps, side="right")], firsts[history.window])
    time = np.append(end, start[firsts][history.window] - history.age)
    step = np.append(steps, firsts[history.window])
    is_source = np.append(
        ~timeline.closes & ~np.append(timeline.opens, True)[begins[steps]], history.age >= 0
    )
    types, rows, latest, ages = _types(timeline), [], [], []
    for kind in range(count):
        own = np.flatnonzero(is_source & (types == kind))
        own = own[np.lexsort((time[own], begins[own]))]
        place, row = np.searchsorted(begins[own], steps, side="right"), np.append(-1, own)
        place *= window[step[row[place]]] == window
        rows.append(row)
        latest.append(place + 1)
        ages.append(np.where(place > 0, np.maximum(start - time[row[place]], 0), 0))
    row, before = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    owner = np.where(row < 0, -1, window[step[row]])
    continues = (np.diff(owner, prepend=-2) == 0) & (row >= 0)
    gap = np.roll(np.diff(time[row], prepend=0) * continues, -1).astype(float)
    data: Data = {"V": len(row), "sources_before": before, "source_gap": gap}
    data |= {"source_continues": continues.astype(int), "source_gain": (row >= 0).astype(int)}
    data |= {"source_step": step[row] + 1, "latest": np.array(latest)}
    for position, each in enumerate(structure.productivity):
        data[f"{each.stan_name}_size"] = _sizes(timeline)[row, position] * (row >= 0)
    return data | {"age": np.array(ages, dtype=float)}


def _types(timeline: Timeline) -> Integers:
    """Those of the steps, and then those of the history."""
    if timeline.types is None or timeline.history.types is None:
        return np.zeros(len(timeline.gap) + len(timeline.history.age), dtype=np.int64)
    return np.append(timeline.types, timeline.history.types)


def _sizes(timeline: Timeline) -> Floats:
    """Those of the steps, and then those of the history."""
    if timeline.sizes is None:
        return np.empty((len(timeline.gap) + len(timeline.history.age), 0))
    return np.vstack([timeline.sizes, timeline.history.sizes])


def mixture_data(likelihood: Likelihood, probes: Probes, level: float, rows: int = 0) -> Data:
    """A mixture's grid, for a design with so many ``rows`` beside those of the steps."""
    structure, timeline = likelihood.structure, likelihood.timeline
    if not isinstance(structure.kernel, Mixture):
        return {}
    grid, sizes = _decays(likelihood, structure.kernel, probes, level), _sizes(timeline)
    steps, decays = len(timeline.gap), grid.decays
    groups = likelihood.members if structure.pooling else (likelihood,)
    centres = _centres(structure, probes[: len(groups)], len(groups), timeline.event_sizes)
    if probes:
        counts = _node_counts(structure, probes, centres, timeline.event_sizes, level)
    else:
        entries = (rows + steps) * len(decays) * len(structure.exciting) * structure.type_count
        counts = np.full(sizes.shape[1], np.clip(_SEARCH_ENTRIES / entries, 4, 16) * 1.8**level)
        counts **= 1 / np.sqrt(max(len(counts), 1))
    nodes = Nodes.over(timeline.event_sizes, counts, polynomial=bool(probes))
    lengths = [len(each.timeline.gap) for each in groups]
    group = np.repeat(np.arange(len(lengths)), lengths)
    group = np.append(group, group[timeline.closes][timeline.history.window])
    gains = np.exp(np.einsum("np,nep->ne", sizes, centres[group]).clip(-600, 600))
    gains = gains[:, :, None] * np.eye(structure.type_count)[_types(timeline)][:, None]
    gains = (gains[..., None] * nodes.shares(sizes)[:, None, None]).reshape(len(sizes), -1)
    earlier = np.repeat(gains[steps:], len(decays), axis=1)
    data: Data = {"D": len(decays), "log_decay": grid.logs, "fixed_decay": decays}
    data["J"] = len(nodes.points)
    data["arrivals"] = timeline.arrivals(gains[:steps])
    data["inherited"] = timeline.inherited(earlier, np.tile(decays, gains.shape[1]))
    for position, each in enumerate(structure.productivity):
        data[f"{each.stan_name}_node"] = nodes.points[:, position]
        data[f"{each.stan_name}_origin"] = centres[:, :, position]
        data[f"{each.stan_name}_reach"] = nodes.reach(position, timeline.event_sizes[:, position])
    if structure.states == 1:
        data["exposure"] = _exposure(timeline, data, group[:steps])
    return data


def _decays(likelihood: Likelihood, kernel: Mixture, probes: Probes, level: float) -> Decays:
    """One grid for every state, group and probe; without probes, for any plausible memory."""
    timeline = likelihood.timeline
    values: Sequence[Params]
    values = [each for own in probes for p in own for each in unit_kernels(kernel, p)]
    if not values:
        shortest = np.quantile(timeline.gap[timeline.gap > 0], 0.01)
        values = [kernel._guess(memory, 1) for memory in (shortest / 3, timeline.reach / 30)]
    error = max(1e-3 / 8**level, 1e-12)
    own = ({name: each[name] for name in kernel._parameters} for each in values)
    low, high, spacing = np.array([kernel._grid(error, timeline.reach, **each) for each in own]).T
    return Decays(low.min(), high.max(), spacing.min())


def _centres(structure: Structure, probes: Probes, groups: int, sizes: Floats) -> Floats:
    """The slopes around which the gains are interpolated: (groups, exciting states, marks)."""
    centres = np.empty((groups, len(structure.exciting), sizes.shape[1]))
    for position, each in enumerate(structure.productivity):
        if probes:
            centres[..., position] = [np.mean([p[each.name] for p in own], 0) for own in probes]
        else:
            spread = sizes[:, position].std() if len(sizes) else 0
            parameter, usual = structure.parameters[each.name], spread and _USUAL_SLOPE / spread
            centres[..., position] = np.where(parameter.free, usual, parameter.fixed)
    return centres


def _node_counts(
    structure: Structure, probes: Probes, centres: Floats, sizes: Floats, level: float
) -> Floats:
    """For each mark, enough for the probes' slopes, and for some standard errors around them."""
    counts = np.empty(sizes.shape[1])
    for k, (each, values) in enumerate(zip(structure.productivity, sizes.T, strict=True)):
        pairs = zip(probes, centres[..., k], strict=False)
        strayed = max(np.abs(p[each.name] - centre).max() for own, centre in pairs for p in own)
        spread = np.ptp(values) if len(values) else 0
        unsure = spread and 3 / (values.std() * np.sqrt(len(values)))
        # This is about the relative error of a polynomial through so many nodes, for exp(x).
        reach = max(1.2 * strayed, unsure) * spread / 2
        errors = reach + np.cumsum(np.log((reach + 1e-9) / 2 / np.arange(1, _MOST_NODES)))
        counts[k] = 1 + np.count_nonzero(errors > np.log(0.01 / 5**level))
    # A line misjudges the curvature in the slope by a share that falls as the events grow.
    least = 2 if len(sizes) > _MANY_EVENTS else 3
    return np.asarray(np.clip(counts, least, max(_MOST_COLUMNS ** (1 / max(len(counts), 1)), 3)))


def _exposure(timeline: Timeline, data: Data, group: Integers) -> Floats:
    """The integral of each column of the design over each group's windows."""
    decays, clock = data["fixed_decay"], np.cumsum(timeline.gap[::-1])[::-1]
    window = np.cumsum(timeline.opens) - 1
    left = clock - np.append(clock[timeline.opens][1:], 0)[window]
    exposure = np.zeros((group[-1] + 1, data["arrivals"].shape[1], len(decays)))
    firsts = np.flatnonzero(np.diff(group, prepend=-1) | (np.arange(len(group)) % 10_000 == 0))
    for rows in np.split(np.arange(len(group)), firsts[1:]):
        integrals = -np.expm1(-np.outer(left[rows], decays)) / decays
        exposure[group[rows[0]]] += data["arrivals"][rows].T @ integrals
    whole = -np.expm1(-np.outer(left[timeline.opens], decays)) / decays
    earlier = data["inherited"].reshape(len(whole), -1, len(decays)) * whole[:, None]
    np.add.at(exposure, group[timeline.opens], earlier)
    return exposure.reshape(len(exposure), -1)


def kernel_bytes(structure: Structure, grid: Data) -> float:
    """What each row of a mixture's design, or each further component, adds to one chain."""
    states, types = len(structure.exciting), structure.type_count
    kernels = types if structure.types and structure.types.decay_dims else 1
    if not isinstance(structure.kernel, Mixture):
        return 200.0 * states * (np.prod(structure.kernel._shape) * types * kernels - 1)
    nodes = grid.get("J", 4 ** len(structure.productivity))
    return float(
        states * types * (10 * grid.get("D", _USUAL_COLUMNS) * nodes + 100 * (kernels - 1))
    )
