"""The likelihood from its definition: an ODE solver for each gap, and a sum over every path.

It shares no code with the package.
"""

from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

import pystan_mm as mm


class _TooStiff(Exception):
    """An explicit method would take too long."""


def intensity(params, times, now):
    """In each state, from the events strictly before ``now``."""
    result = np.array(params["rate"], dtype=float, ndmin=1)
    ages = now - times[times < now]
    kernels = list(zip(params.get("excitation", ()), params.get("decay", ()), strict=True))
    for state, (jump, decay) in enumerate(kernels, start=len(result) - len(kernels)):
        result[state] += jump * np.exp(-decay * ages).sum()
    return result


def silence(params, times, begin, finish):
    states = len(params["rate"])
    generator = np.array(params.get("generator", [[0.0]]))
    if finish == begin:
        return np.eye(states)

    def slope(now, flat):
        rates = intensity(params, times[times <= begin], max(now, np.nextafter(begin, np.inf)))
        return (flat.reshape(states, states) @ (generator - np.diag(rates))).ravel()

    solved = solve_ivp(
        slope, (begin, finish), np.eye(states).ravel(), "DOP853", rtol=1e-11, atol=1e-30
    )
    return solved.y[:, -1].reshape(states, states)


def path_weights(params, events, mark_density=None):
    """The joint density of the events and each sequence of states at them."""
    times, states = events.times, len(params["rate"])
    initial = params.get("initial")
    if initial is None:
        initial = null_space(np.array(params.get("generator", [[0.0]])).T)[:, 0]
        initial = initial / initial.sum()
    start = times[0] if events.start is None else events.start
    end = times[-1] if events.end is None else events.end
    gaps = [silence(params, times, a, b) for a, b in pairwise([start, *times, end])]
    emissions = np.array([intensity(params, times, time) for time in times]).reshape(-1, states)
    if events.start is None:
        emissions[0] = 1
    if mark_density is not None:
        emissions = emissions * mark_density
    weights = {}
    for path in product(range(states), repeat=len(times)):
        row = np.array(initial) @ gaps[0]
        for event, state in enumerate(path):
            row = row[state] * emissions[event, state] * gaps[event + 1][state]
        weights[path] = row.sum()
    return weights


def log_likelihood(params, events, mark_density=None):
    return np.log(sum(path_weights(params, events, mark_density).values()))


class Process(NamedTuple):
    """Any event model, as functions of time.

    ``baseline(t)`` has a rate for each state, and ``switching(t)`` is a matrix with diagonal 0.
    Both are smooth between ``breaks``. ``kernel(ages, marks)`` is what events add in each state,
    and ``mark_density(t, marks)`` is the density of one event's marks there. ``recovery(age)``
    multiplies the baseline, and is smooth between ``knots``. A ``past`` is some times, and their
    marks by name. With event types those functions give totals, and ``own(t, past, marks)`` is
    each state's intensity of one event's type.
    """

    initial: np.ndarray
    baseline: Callable
    switching: Callable
    kernel: Callable
    mark_density: Callable
    breaks: tuple
    recovery: Callable = lambda age: 1
    knots: tuple = ()
    own: Callable | None = None

    def intensity(self, now, past):
        times, marks = past
        age = now - times[-1] if len(times) else np.inf
        return self.baseline(now) * self.recovery(age) + self.kernel(now - times, marks)

    def emission(self, now, past, marks):
        intensity = self.own(now, past, marks) if self.own else self.intensity(now, past)
        return intensity * self.mark_density(now, marks)

    def silence(self, begin, finish, past):
        """P(no event, and state j at ``finish`` | state i at ``begin``)."""
        shape = (len(self.initial),) * 2

        def slope(now, flat, low, high, method):
            now = min(max(now, low), np.nextafter(high, low))
            switching = self.switching(now)
            leaving = switching.sum(axis=1) + self.intensity(now, past)
            if method != "LSODA" and leaving.max() * (high - low) > 1e4:
                raise _TooStiff
            return (flat.reshape(shape) @ (switching - np.diag(leaving))).ravel()

        def advanced(flat, span, method):
            args = (*span, method)
            solution = solve_ivp(slope, span, flat, method, args=args, rtol=1e-11, atol=1e-20)
            assert solution.success, solution.message
            # Below its absolute tolerance the implicit method leaves noise of either sign.
            return np.maximum(solution.y[:, -1], 0)

        flat, breaks = (
            np.eye(*shape).ravel(),
            (*self.breaks, *np.add.outer(past[0][-1:], self.knots).flat),
        )
        for span in pairwise(sorted({begin, finish, *(b for b in breaks if begin < b < finish)})):
            try:
                flat = advanced(flat, span, "DOP853")
            except _TooStiff:
                flat = advanced(flat, span, "LSODA")
        return flat.reshape(shape)


def past_of(events, time):
    """The times and the marks of a window's history, and of its events before ``time``."""
    parts = [each for each in (events.history, events) if each is not None]
    times = np.concatenate([each.times for each in parts])
    marks = {n: np.concatenate([e.mark_columns[n] for e in parts]) for n in events.mark_columns}
    return times[times < time], {name: column[times < time] for name, column in marks.items()}


class Solution:
    """What a process implies for one window with a start and an end, and without ties."""

    def __init__(self, process, events):
        times, columns = events.times, events.mark_columns
        edges = pairwise([events.start, *times, events.end])
        self._initial = process.initial
        self._silences = [process.silence(*span, past_of(events, span[1])) for span in edges]
        self._emissions = [
            process.emission(time, past_of(events, time), {k: v[n] for k, v in columns.items()})
            for n, time in enumerate(times)
        ]
        self.log_likelihood, self.rescaled_gaps, filtered = 0.0, [], []
        probs = process.initial
        for silence, emission in zip(self._silences, [*self._emissions, 1], strict=True):
            probs = probs @ silence
            self.rescaled_gaps.append(-np.log(probs.sum()))
            probs = probs * emission
            self.log_likelihood += np.log(probs.sum())
            probs = probs / probs.sum()
            filtered.append(probs)
        self.last_silence = self.rescaled_gaps.pop()
        self.final_probs = probs
        self.smoothed, future = np.zeros((len(times), len(probs))), np.ones(len(probs))
        for n in reversed(range(len(times))):
            future = self._silences[n + 1] @ future
            self.smoothed[n] = filtered[n] * future / (filtered[n] @ future)
            future = future * self._emissions[n] / future.sum()

    def path_density(self, path=None):
        """The joint density of the events and these states at them; by default the largest."""
        row, states = self._initial @ self._silences[0], np.arange(len(self._initial))
        for n, emission in enumerate(self._emissions):
            row = row * emission * (path is None or states == path[n])
            if n == len(self._emissions) - 1:
                return (row * self._silences[-1].sum(axis=1)).max()
            row = (row[:, None] * self._silences[n + 1]).max(axis=0)
        return row.sum()


def random_params(states, excites, rng):
    params = {"rate": np.sort(rng.lognormal(0, 1, states))}
    if states > 1:
        generator = rng.lognormal(-1, 1, (states, states))
        params["generator"] = generator - np.diag(generator.sum(axis=1))
    if excites:
        params["decay"] = rng.lognormal(0.5, 1, max(states - 1, 1))
        params["excitation"] = params["decay"] * rng.uniform(0.1, 1.3, len(params["decay"]))
    return params


def model_for(params, **options):
    states = len(params["rate"])
    if states == 1:
        return (mm.Hawkes if "decay" in params else mm.Poisson)(**options)
    if "mark_loc" in params:
        return mm.MMMPP(states, **options)
    return (mm.MMHP if "decay" in params else mm.MMPP)(states, **options)


@st.composite
def small_problems(draw, most_states=3):
    """Parameters of any unmarked model, and a few events with ties and open ends."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    params = random_params(draw(st.integers(1, most_states)), draw(st.booleans()), rng)
    if len(params["rate"]) > 1 and draw(st.booleans()):
        params["initial"] = rng.dirichlet(np.ones(len(params["rate"])))
    times = rng.choice(rng.uniform(0.1, 3, 6), draw(st.integers(0, 5)))
    has_start, has_end = (draw(st.booleans()) or len(set(times)) < 2 for _ in range(2))
    return params, mm.Events(times, 0 if has_start else None, 3.5 if has_end else None, ties="keep")
