"""A model and its observations at given parameters: likelihood, gradient and hidden states.

Devices are independent, so their log-likelihoods add up, each from one forward pass. The gradient
needs only the backward pass's expected number of uses of each transition (Fisher's identity):

    d log L / d P[i, j] = E(number of moves from i to j | the events) / P[i, j]

Where the chain starts in its steady state, that moves with P too and adds a term. P is affine in
the free parameters, so the rest is one sparse product.

``SequenceLikelihood`` gives the value, the gradient, and the filtered, smoothed and most probable
states. It turns to logarithms for a device whose rescaled probabilities would underflow.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, Integers
from pystan_mm.hmm.numerics import recursions
from pystan_mm.hmm.observations import MISSING, Observations
from pystan_mm.hmm.structure.parts import Parts

MOST_CELLS = 1_000_000_000


class Impossible(InputError):
    """An observation has probability 0. ``events`` are those that the message names."""

    events: list[int]


class ForwardPass(NamedTuple):
    rows: Floats
    scales: Floats
    in_logs: bool

    @property
    def log_likelihood(self) -> float:
        return float((self.scales if self.in_logs else np.log(self.scales)).sum())


def check_cells(count: int, what: str, cure: str) -> None:
    if count > MOST_CELLS:
        raise InputError(
            f"{what} would take {8e-9 * count:,.0f} GB, and the limit is {8e-9 * MOST_CELLS:.0f} "
            f"GB. {cure}"
        )


def unsigned(*indices: Any) -> tuple[Any, ...]:
    """Compiled code need not check these for negative indices."""
    return tuple(each.astype(np.int32, copy=False).view(np.uint32) for each in indices)


class ModelAtPoint:
    """The model at one point."""

    def __init__(self, parts: Parts, point: Floats) -> None:
        self.parts, self.chain = parts, parts.chain
        self.values = self.chain.values(point)
        self.steady = self.chain.steady_state(self.values) if parts.initial is None else None
        start = self.steady.law if self.steady else parts.initial
        self.start = np.full(self.chain.states, 1 / self.chain.states) if start is None else start

    @cached_property
    def onward(self) -> Any:
        """The sparse (to, from) matrix, which takes the law of the state one step on."""
        return self.chain.matrix(self.values[self.chain.form]).T

    def links(self, in_logs: bool = False) -> tuple[Any, ...]:
        values = _log(self.values) if in_logs else self.values
        return (*unsigned(self.chain.first, self.chain.target, self.chain.form), values)


class SequenceLikelihood(ModelAtPoint):
    """The model at one point, with observations."""

    def __init__(self, parts: Parts, point: Floats, observations: Observations) -> None:
        super().__init__(parts, point)
        self.observations, self.needed_logs = observations, False
        matrix = parts.emissions
        self._emissions = (*unsigned(matrix.indptr, matrix.indices), matrix.data)
        self._links = {in_logs: self.links(in_logs) for in_logs in (False, True)}

    def value(self) -> float:
        spans = informative(self.observations, self.parts)
        return float(sum(self._filtered(*span, keep=False).log_likelihood for span in spans))

    def by_step(self) -> Floats:
        """log P(event | the device's earlier events), as (devices, steps); 0 where missing."""
        table = np.zeros((len(self.observations.sequences), self.observations.steps))
        for device, begin, end in informative(self.observations, self.parts):
            _, scales, in_logs = self._filtered(device, begin, end, keep=False)
            table[device, begin:end] = scales if in_logs else np.log(scales)
        return table

    def value_and_gradient(self) -> tuple[float, Floats]:
        """At a point strictly inside the constraints."""
        chain = self.chain
        total, counts, firsts = 0.0, np.zeros(len(self.values)), np.zeros(chain.states)
        for device, begin, end in informative(self.observations, self.parts):
            past = self._filtered(device, begin, end)
            total += past.log_likelihood
            events = self.observations.sequences[device][begin:end]
            firsts += self._smoothed(events, past, counts)[0]
        slopes = _ratio(counts, self.values)
        if self.steady:
            law = self.steady.law
            flow = law[chain.origin] * self.steady.adjoint(_ratio(firsts, law))[chain.target]
            slopes += np.bincount(chain.form, flow, len(slopes))
        return total, (slopes @ chain.forms)[:-1]

    def filtered_probs(self, device: int, begin: int, end: int) -> Floats:
        """P(state at a step | the device's events up to it), for the steps of this span."""
        rows, _, in_logs = self._filtered(device, begin, end)
        return np.exp(rows, out=rows) if in_logs else rows

    def smoothed(self, device: int) -> Floats:
        events = self.observations.sequences[device]
        past, counts = self._filtered(device, 0, len(events)), np.zeros(len(self.values))
        return self._smoothed(events, past, counts) if len(events) else past.rows

    def occupancy(self) -> Floats:
        """The expected number of devices in each state at each step."""
        self._check_steps(self.observations.steps)
        total = np.zeros((self.observations.steps, self.chain.states))
        for device, events in enumerate(self.observations.sequences):
            total[: len(events)] += self.smoothed(device)
        return total

    def pairs(self, device: int) -> list[Any]:
        events, size = self.observations.sequences[device], len(self.chain.form)
        rows, scales, in_logs = self._filtered(device, 0, len(events))
        first, target, form, values = self._links[in_logs]
        # With a form for each transition, a form's expected uses are the pair's probability.
        links = first, target, np.arange(size, dtype=np.uint32), values[form]
        pairs, future, kept = [], _last_future(rows, in_logs) if len(events) else rows, 0
        for step in reversed(range(len(events) - 1)):
            two, counts = slice(step, step + 2), np.zeros(size)
            recursions.backward(
                links, self._emissions, events[two], rows[two], scales[two], future, counts, in_logs
            )
            matrix = self.chain.matrix(counts)
            matrix.eliminate_zeros()
            pairs.append(matrix)
            kept += 2 * matrix.nnz
            check_cells(kept, "The pairs so far", "Use fewer steps, or larger tiles.")
        return pairs[::-1]

    def viterbi(self, device: int) -> Integers:
        events = self.observations.sequences[device]
        self._check_steps(len(events))
        path, links = np.empty(len(events), dtype=np.int64), self._links[True]
        status = recursions.viterbi(links, self._emissions, self._log_start, events, path)
        self._check(status, device, 0)
        return path

    @cached_property
    def _log_start(self) -> Floats:
        return _log(self.start)

    def _filtered(self, device: int, begin: int, end: int, keep: bool = True) -> ForwardPass:
        events = self.observations.sequences[device][begin:end]
        if keep:
            self._check_steps(len(events))
        rows = np.empty((len(events) if keep else 2, self.chain.states))
        scales = np.empty(len(events))
        for in_logs in (False, True):
            start = self._log_start if in_logs else self.start
            status = recursions.forward(
                self._links[in_logs], self._emissions, start, events, rows, scales, in_logs
            )
            if status != recursions.UNDERFLOW:
                break
            self.needed_logs = True
        self._check(status, device, begin)
        return ForwardPass(rows, scales, in_logs)

    def _smoothed(self, events: Integers, past: ForwardPass, counts: Floats) -> Floats:
        rows, scales, in_logs = past
        future, links = _last_future(rows, in_logs), self._links[in_logs]
        recursions.backward(links, self._emissions, events, rows, scales, future, counts, in_logs)
        if in_logs:
            rows[-1] = np.exp(rows[-1])
        return rows

    def _check_steps(self, steps: int) -> None:
        what = f"{steps:,} steps of {self.chain.states:,} states"
        check_cells(steps * self.chain.states, what, "Cut the sequences, or use larger tiles.")

    def _check(self, status: int, device: int, begin: int) -> None:
        if status == recursions.FINISHED:
            return
        events, step = self.observations.sequences[device], begin + status
        event, edges = events[step], self.parts.emissions.indptr
        earlier = np.flatnonzero(events[:step] != MISSING)
        if edges[event] == edges[event + 1]:
            cause = "no state emits it. Check the emissions"
        elif earlier.size:
            cause = (
                f"no state that emits it can be reached in {step - earlier[-1]} step"
                f"{'s' * int(step - earlier[-1] > 1)} from event {events[earlier[-1]]}. Use "
                "shorter steps, wider emissions or more transitions"
            )
        else:
            cause = "no state that emits it can be reached from the start by then. Check initial"
        error = Impossible(
            f"Event {event} of {self.observations.locate(device, step)} is impossible: {cause}, "
            "or set it to missing."
        )
        error.events = [int(event), *events[earlier[-1:]].tolist()]
        raise error


def informative(observations: Observations, parts: Parts) -> Iterator[tuple[int, int, int]]:
    """Each device with the steps that its likelihood needs.

    Missing steps count for nothing after the last event, nor before the first in a steady state.
    """
    for device, events in enumerate(observations.sequences):
        seen = np.flatnonzero(events != MISSING)
        if seen.size:
            yield device, int(seen[0]) if parts.initial is None else 0, int(seen[-1]) + 1


def _last_future(rows: Floats, in_logs: bool) -> Floats:
    return np.zeros(rows.shape[1]) if in_logs else (rows[-1] > 0).astype(float)


def _log(values: Any) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=below > 0))
