"""Fits whose posterior is given, and an ODE solver's answers for them."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import pystan_mm as mm
from pystan_mm.events.description.dynamics import dynamics_of
from pystan_mm.events.description.values import with_derived
from pystan_mm.inference.run import Run

SWITCHING = {"generator": [[-0.6, 0.6], [0.9, -0.9]]}
CYCLE = [[-1.0, 1.0, 0.0], [0.0, -0.7, 0.7], [1.2, 0.3, -1.5]]
MMPP = {"rate": [0.4, 4.0], **SWITCHING}
MMHP = {"rate": [0.3, 1.0], "excitation": [2.5], "decay": [3.0], **SWITCHING}
MARKED = MMPP | {"mark_loc": [0.0, 1.5], "mark_scale": [1.0, 0.7]}
HAWKES = {"rate": [0.5], "excitation": [1.2], "decay": [2.0]}
CASES = {
    "poisson": (mm.Poisson(), {"rate": [1.3]}),
    "hawkes": (mm.Hawkes(), HAWKES),
    "mmpp": (mm.MMPP(), MMPP),
    "mmmpp": (mm.MMMPP(marks=mm.marks.Normal()), MARKED),
    "mmhp": (mm.MMHP(), MMHP),
    "mmhp3": (
        mm.MMHP(states=3),
        {"rate": [0.2, 1, 2], "generator": CYCLE, "excitation": [3, 1], "decay": [4, 1.5]},
    ),
}
TIMES, MARKS = [0.7, 0.9, 0.9, 1.0, 4.0, 4.3], [0.1, 1.7, 1.2, np.nan, -0.5, 2.0]
EVENTS = mm.Events(TIMES, 0, 5, MARKS, ties="keep")


def known_fit(model, events, *draws):
    bound = [model._bind(events, params) for params in draws]
    posterior = {name: np.array([[p[name] for _, p in bound]]) for name in bound[0][1]}
    facts = {"seed": 1, "method": "nuts", "chains": 1, "draws": len(draws)}
    facts |= {"engine": "embedded", "engine_version": "0"}
    record = Run(with_derived(bound[0][0].structure, posterior), {}, "", {}, {}, facts, ())
    return mm.Fit(model, bound[0][0].windows, record)


class Solved:
    """One window's forward equation, solved numerically with the excitation summed directly."""

    def __init__(self, model, events, params):
        self.events, self.params = events, model._bind(events, params)[1]
        self.dynamics = dynamics_of(self.params, model._structure)

    def intensity(self, time, history=None):
        rate, _, _, excitation, decay, *_ = self.dynamics
        past = self.events.times[self.events.times < time] if history is None else history
        return rate + excitation * np.exp(-np.outer(decay, time - past)).sum(axis=1)

    def silence(self, start, end):
        size, history = len(self.dynamics.rate), self.events.times[self.events.times <= start]

        def slope(time, flat):
            drift = self.dynamics.generator - np.diag(self.intensity(time, history))
            return (flat.reshape(size, size) @ drift).ravel()

        solved = solve_ivp(
            slope, (start, end), np.eye(size).ravel(), "DOP853", rtol=1e-11, atol=1e-14
        )
        return solved.y[:, -1].reshape(size, size)

    def product(self, start, end):
        """The factors of (start, end]."""
        times = self.events.times
        result = np.eye(len(self.dynamics.rate))
        for a, b in pairwise(np.unique([start, *times[(times > start) & (times < end)], end])):
            result = result @ self.silence(a, b)
            for event in np.flatnonzero(times == b):
                result = result * self.intensity(b)
                if "mark_loc" in self.params and not np.isnan(mark := self.events.marks[event]):
                    loc, scale = self.params["mark_loc"], self.params["mark_scale"]
                    result = result * np.exp(-0.5 * ((mark - loc) / scale) ** 2) / scale
        return result

    def filtered(self, time):
        weights = self.dynamics.initial @ self.product(self.events.start, time)
        return weights / weights.sum()

    def joint(self, first, second):
        """P(state at first, state at second | all the events)."""
        future = self.product(second, self.events.end).sum(axis=1)
        weights = self.filtered(first)[:, None] * self.product(first, second) * future
        return weights / weights.sum()

    def smoothed(self, time):
        return self.joint(time, time).diagonal()
