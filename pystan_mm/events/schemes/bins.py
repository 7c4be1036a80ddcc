"""The schemes for counts in bins, in which a step's matrix is P(its count, state j | state i).

Given the hidden path, a count is Poisson, and its mean is the integrated rate. With one state that
is all. With more, there are two ways:

    constant rates     ``MeanRates`` averages the Poisson probability over the law of the path's
                       mean rate. That law is the same for every bin, so large counts cost little.
    varying rates      ``CountByCount`` follows every count up to the bin's own through Magnus
                       substeps. Its cost grows with the square of the counts. Beyond a limit,
                       terms that scale all the states alike go to ``MeanRates``, which gives each
                       bin its exposure and takes the factor as even within it.

A Hawkes process has no such matrix. ``Latent`` samples the events' times as parameters.
"""

import math
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.bins import kinds_of
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.chain import reachable
from pystan_mm.events.schemes.scheme import Probes, Scheme
from pystan_mm.events.schemes.varying import Magnus
from pystan_mm.stan.data import Data

_MOST_NODES, _MOST_SWITCHES = 600, 3000
# These cost little, and cover the long tails of a state that the counts say little about.
_LEAST_SPAN, _LEAST_TURNS = 6.0, 1.0


class Exposures(Scheme):
    """One state: each count is Poisson, with a mean that Gauss nodes integrate where it varies."""

    template, method = "bins", "exposures"

    @property
    def is_safe(self) -> bool:
        return not self.approximates

    @property
    def approximates(self) -> bool:
        return self.structure.varies or self.structure.states > 1

    def context(self, vectorised: bool) -> dict[str, Any]:
        return super().context(vectorised) | {"method": self.method}

    def functions(self, vectorised: bool) -> list[str]:
        hidden = [self.method, *super().functions(vectorised)] if self.structure.states > 1 else []
        return ["magnus", "step_sums"] * self.structure.varies + hidden

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        if not self.structure.varies:
            return {}
        return Magnus(self.structure).grid(likelihood, probes, level + 1)

    def tolerance(self, steps: int) -> float:
        return 1e-7 + 1e-9 * steps


class MeanRates(Exposures):
    """See ``functions/mean_rates.stan``."""

    method = "mean_rates"

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        own: list[Integers] = []
        kind: list[Integers] = []
        before, spans, turns = [0], [_LEAST_SPAN], [_LEAST_TURNS]
        for place, member in enumerate(likelihood.members):
            gap, counts = member.timeline.gap, _counts(member)
            rows, places = (
                (np.arange(len(gap)),) * 2 if self.structure.varies else kinds_of(gap, counts)
            )
            own.append(rows + sum(map(len, kind)))
            kind.append(places + before[-1])
            before.append(before[-1] + len(rows))
            seen = (gap > 0) & ~np.isnan(counts)
            if not seen.any():
                continue
            widest, rates = gap[seen].max(), counts[seen] / gap[seen]
            guess = {"rate": np.array([rates.min() / 2, rates.max()])}
            guess["generator"] = np.array([[-1 / np.median(gap[seen])]])
            every = [*(probes[place] if probes else ()), *[guess] * (not probes)]
            # On the scale of square roots, every Poisson probability is about equally wide.
            spans += [_span(each["rate"] * widest, counts[seen]) for each in every]
            turns += [widest * _leaving(each) for each in every]
        nodes, turn = 8 + max(spans) * (4.5 + 0.9 * level), max(turns) * (1 + 0.2 * level)
        switches = turn + (3 + level) * math.sqrt(turn) + 3 + level + self.structure.states
        sizes = {"J": min(nodes, _MOST_NODES), "most_switches": min(switches, _MOST_SWITCHES)}
        kinds: Data = {
            "B": before[-1],
            "example": np.concatenate(own) + 1,
            "kind": np.concatenate(kind) + 1,
        }
        kinds |= {"kinds_before": np.array(before)} if self.structure.pooling else {}
        unseen = np.flatnonzero(np.isnan(_counts(likelihood))[kinds["example"] - 1])
        switches_to = self.structure.possible_switches
        kinds["returns"] = (switches_to & reachable(switches_to).T).any(axis=1).astype(int)
        kinds |= {"U": len(unseen), "unseen": unseen + 1}
        sized = {name: math.ceil(size) for name, size in sizes.items()}
        return super().grid(likelihood, probes, level) | kinds | sized

    def memory(self, steps: int, grid: Data) -> float:
        nodes, terms = int(grid.get("J", 30)), int(grid.get("most_switches", 12)) + 1
        states, groups = self.structure.states, len(self.structure.groups) or 1
        by_kind = int(grid.get("B", min(steps, 10_000))) * (6 * nodes + 4 * terms * states**2)
        return super().memory(steps, grid) + 16.0 * (
            by_kind + 2 * groups * terms * states * nodes**2
        )


class CountByCount(Exposures):
    """See ``functions/count_by_count.stan``."""

    method = "count_by_count"

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        grid = Magnus(self.structure).grid(likelihood, probes, level)
        gap, counts = likelihood.timeline.gap, np.nan_to_num(_counts(likelihood)).astype(np.int64)
        substeps = np.diff(grid["last"], prepend=0)
        # The bins with the most substeps come first, so those still at work are always a head.
        order = np.argsort(-substeps, kind="stable")
        cell_bin, last_cell = np.repeat(order, counts[order] + 1), np.empty(len(gap), np.int64)
        last_cell[order] = np.cumsum(counts[order] + 1)
        live = [(substeps[cell_bin] > turn).sum() for turn in range(substeps.max())]
        owner = np.repeat(np.arange(len(gap)), substeps)
        load = (counts[owner] * grid["width"] / gap[owner].clip(1e-300)).max()
        for probe in (each for own in probes for each in own):
            load = max(load, min(_leaving(probe) * grid["width"].max(), 100))
        return grid | {
            "C": len(cell_bin),
            "cell_step": cell_bin + 1,
            "last_cell": last_cell,
            "R": len(live),
            "live": np.array(live),
            "n_terms": math.ceil(load + (2 + level) * math.sqrt(load) + 3 + 1.5 * level),
        }

    def memory(self, steps: int, grid: Data) -> float:
        cells = int(np.sum(grid.get("live", 8 * steps))) * int(grid.get("n_terms", 15))
        return (
            super().memory(steps, grid)
            + 20.0 * cells * (self.structure.states + 2) * self.structure.states**2
        )


class Latent(Scheme):
    """Each bin's n events have n + 1 exponential spacings, which are scaled to fill it."""

    template = "latent"

    @property
    def is_safe(self) -> bool:
        return True

    def functions(self, vectorised: bool) -> list[str]:
        return ["step_sums"]

    def grid(self, likelihood: Likelihood, probes: Probes = (), level: float = 1) -> Data:
        counts = _counts(likelihood).astype(np.int64)
        owner: Integers = np.repeat(np.arange(len(counts)), counts + 1)
        free = np.flatnonzero(counts[owner]) + 1
        return {"V": len(owner), "owner": owner + 1, "U": len(free), "free": free}

    def memory(self, steps: int, grid: Data) -> float:
        return 1000.0 * int(grid.get("V", steps))


def scheme_for_counts(structure: Structure) -> Scheme:
    if structure.states == 1:
        return Latent(structure) if structure.excites else Exposures(structure)
    if not structure.varies:
        return MeanRates(structure)
    if not structure.has_large_counts:
        return CountByCount(structure)
    if any(term.target != "rate" or term.by_state for term in structure.terms):
        raise InputError(
            "These counts are too large for hidden states with terms by state or on the switches, "
            "whose cost grows with their square. Put the terms on rate with by_state=False, or use "
            "narrower bins."
        )
    return MeanRates(structure)


def _counts(likelihood: Likelihood) -> Floats:
    assert likelihood.timeline.counts is not None
    return likelihood.timeline.counts


def _leaving(probe: Params) -> float:
    return float(-probe["generator"].diagonal().min())


def _span(means: Floats, counts: Floats) -> float:
    """About how many widths of a Poisson probability lie between the states' means."""
    low, high = means.min(), means.max()
    outside = max(counts.max() - high, 0) * (high - low) / (high + 1e-100)
    outside = max(outside, max(1 - counts.min() / (low + 1e-100), 0) * (high - low))
    return float(max((math.sqrt(high) - math.sqrt(low)) * 1.2, math.sqrt(outside) * 0.7))
