"""Models with terms, each with its rates written out by hand, and an ODE solver's likelihood."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

import pystan_mm as mm
from pystan_mm.terms import Brownian, Covariates, OrnsteinUhlenbeck, Seasonal, Spline, Steps, Trend

END = 12.0
TWO = [[-0.4, 0.4], [0.9, -0.9]]
THREE = [[-0.5, 0.3, 0.2], [0.7, -1, 0.3], [1, 1, -2]]
TABLE = {"time": [0, 2.5, 7, 12], "dose": [0, 2, -1, 1]}
LATENT = np.array([0.3, -0.5, 0.8, 0.1, -0.6])
KNOTS = np.linspace(0, END, 5)


class Case(NamedTuple):
    model: object
    params: dict
    log_rate: Callable
    log_switching: Callable = lambda t: 0.0
    breaks: tuple = ()


def wave(t, period=5):
    return np.array([np.cos(2 * np.pi * t / period), np.sin(2 * np.pi * t / period)])


def stair(t):
    return np.array([3 <= t < 8, t >= 8])


def cubic(t, weights):
    """The uniform cubic B-spline, from its four pieces."""
    cell = min(int(t / 4), 2)
    u = t / 4 - cell
    pieces = [(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]
    return np.dot(pieces, weights[cell : cell + 4]) / 6


SPLINE = [0.5, -0.4, 0.9, -0.8, 0.2, -0.4]
CASES = {
    "poisson": Case(
        mm.Poisson(rate=Trend() + Seasonal(5, 2) + Spline(4)),
        {"rate": 2, "trend": -0.05, "seasonal": [0.5, -0.7, 0.2, 0.3], "spline": SPLINE},
        lambda t: -0.05 * t + wave(t) @ [0.5, -0.7] + wave(t, 2.5) @ [0.2, 0.3] + cubic(t, SPLINE),
    ),
    "cox": Case(
        mm.Poisson(rate=OrnsteinUhlenbeck(5) + Covariates(TABLE, interpolation="linear")),
        {"rate": 2, "latent": LATENT, "dose": 0.4},
        lambda t: np.interp(t, KNOTS, LATENT) + 0.4 * np.interp(t, TABLE["time"], TABLE["dose"]),
        breaks=(2.5, 3, 6, 7, 9),
    ),
    "hawkes": Case(
        mm.Hawkes(rate=Seasonal(5) + Brownian(5)),
        {"rate": 1, "excitation": 1.2, "decay": 2.5, "seasonal": [0.8, 0.3], "latent": LATENT},
        lambda t: wave(t) @ [0.8, 0.3] + np.interp(t, KNOTS, LATENT),
        breaks=(3, 6, 9),
    ),
    "steps": Case(
        mm.MMPP(rate=Steps([3, 8], by_state=True), switching=Covariates(TABLE)),
        {
            "rate": [0.5, 4],
            "generator": TWO,
            "steps": [[0.5, -1], [-0.3, 0.6]],
            "switching_dose": [0.5, -0.4],
        },
        lambda t: np.array([[0.5, -1], [-0.3, 0.6]]) @ stair(t),
        lambda t: np.array([[0, 0.5], [-0.4, 0]]) * (0 if t < 2.5 else 2 if t < 7 else -1),
        (2.5, 3, 7, 8),
    ),
    "three states": Case(
        mm.MMPP(3, rate=Steps([3, 8])),
        {"rate": [0.3, 2, 6], "generator": THREE, "steps": [0.5, -1]},
        lambda t: stair(t) @ [0.5, -1],
        breaks=(3, 8),
    ),
    "marked": Case(
        mm.MMMPP(3, rate=Trend(by_state=True), switching=Seasonal(5, by_state=False)),
        {
            "rate": [0.3, 2, 6],
            "generator": THREE,
            "trend": [0.1, 0, -0.1],
            "switching_seasonal": [0.6, 0.4],
            "mark_loc": [0, 1, 2],
            "mark_scale": [1, 1, 2],
        },
        lambda t: t * np.array([0.1, 0, -0.1]),
        lambda t: wave(t) @ [0.6, 0.4],
    ),
    "mmhp": Case(
        mm.MMHP(rate=Seasonal(5) + Trend(by_state=True), switching=Seasonal(5)),
        {
            "rate": [0.5, 2],
            "generator": TWO,
            "excitation": 1.5,
            "decay": 3,
            "seasonal": [0.8, 0.3],
            "trend": [0.05, -0.05],
            "switching_seasonal": [[0.6, 0.4], [-0.5, 0]],
        },
        lambda t: wave(t) @ [0.8, 0.3] + t * np.array([0.05, -0.05]),
        lambda t: np.array([[0, wave(t) @ [0.6, 0.4]], [wave(t) @ [-0.5, 0], 0]]),
    ),
}


def intensity(case, time, history):
    rates = np.atleast_1d(case.params["rate"]) * np.exp(case.log_rate(time))
    if "decay" in case.params:
        rates[-1] += (
            case.params["excitation"] * np.exp(-case.params["decay"] * (time - history)).sum()
        )
    return rates


def silence(case, low, high, history):
    """The matrix of the silence from low to high."""
    base = np.maximum(case.params.get("generator", [[0]]), 0)

    def slope(time, flat, begin, end):
        time = np.clip(time, begin, np.nextafter(end, begin))
        switching = base * np.exp(case.log_switching(time))
        leaving = switching.sum(axis=1) + intensity(case, time, history)
        return (flat.reshape(base.shape) @ (switching - np.diag(leaving))).ravel()

    flat = np.eye(len(base)).ravel()
    for span in pairwise([low, *(b for b in case.breaks if low < b < high), high]):
        if span[1] > span[0]:
            flat = solve_ivp(slope, span, flat, "DOP853", args=span, rtol=1e-12, atol=1e-18).y[
                :, -1
            ]
    return flat.reshape(base.shape)


def solved(case, events):
    """The log-likelihood, the rescaled gaps, and the filter at the window's end."""
    probs = null_space(np.transpose(case.params.get("generator", [[0]])))[:, 0]
    probs, total, gaps, times = probs / probs.sum(), 0.0, [], events.times
    for n, (low, high) in enumerate(pairwise([events.start, *times, events.end])):
        probs = probs @ silence(case, low, high, times[:n])
        if n < len(times):
            gaps.append(-np.log(probs.sum()))
            probs = probs * intensity(case, high, times[:n])
            if "mark_loc" in case.params:
                law = case.params["mark_loc"], case.params["mark_scale"]
                probs = probs * stats.norm.pdf(events.marks[n], *law)
        total, probs = total + np.log(probs.sum()), probs / probs.sum()
    return total, np.array(gaps), probs
