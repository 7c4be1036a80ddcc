"""A Hawkes process of several types, beside the tick package."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from tick.hawkes import ModelHawkesExpKernLogLik

import pystan_mm as mm
from benchmarks.cases import CASES, Row, simulated
from benchmarks.gradients import Timer, embedded_timer, least_of_turns, program_as_fitted
from benchmarks.peers import timer

TYPES, EVENTS, DECAY = 5, 100_000, 2.5


def stan_timer(types: int, count: int) -> Timer:
    density, point = program_as_fitted(f"{types} types", simulated(f"{types} types", count))
    return embedded_timer(density.program.code(vectorised=True), density.data, point)


def measure() -> Iterator[Row]:
    _, params = CASES[f"{TYPES} types"]
    (events,) = simulated(f"{TYPES} types", EVENTS)
    streams = [events.times[events.marks == k].copy() for k in range(TYPES)]
    end = float(events.times[-1])
    truth = np.append(params["rate"], np.divide(params["excitation"], DECAY))

    def loss() -> Any:
        return ModelHawkesExpKernLogLik(DECAY).fit(streams, end)

    def their_maximum() -> Any:
        model, bounds = loss(), [(1e-10, None)] * len(truth)
        start = np.full(len(truth), 0.1)
        return minimize(model.loss, start, jac=model.grad, bounds=bounds, method="L-BFGS-B").x

    def their_gradient() -> None:
        model = loss()
        model.loss(truth), model.grad(truth)

    model = mm.Hawkes(types="type", fixed={"decay": DECAY})
    rate, ratio = np.split(their_maximum(), [TYPES])
    reached = {"rate": [rate], "branching_ratio": ratio.reshape(1, TYPES, TYPES)}
    lead = model.mle(events).log_likelihood - model.log_likelihood(events, reached)
    ours, theirs = least_of_turns(timer(partial(model.mle, events)), timer(their_maximum))
    yield (
        "`mle` at a fixed decay, 5 types and 100,000 events",
        "1x the speed of tick's loss under L-BFGS-B",
        f"{theirs / ours:.1f}x ({ours * 1e3:.0f} ms; log-likelihood {lead:+.0e} from theirs)",
    )
    ours, theirs, tenth, wide = least_of_turns(
        stan_timer(TYPES, EVENTS),
        timer(their_gradient),
        stan_timer(TYPES, EVENTS // 10),
        stan_timer(4 * TYPES, EVENTS // 10),
    )
    yield (
        "gradient, decay included, 5 types and 100,000 events, embedded",
        "within 3x tick's value and gradient at a new decay",
        f"{ours / theirs:.2f}x ({ours / EVENTS * 1e9:,.0f} ns an event)",
    )
    yield "gradient time, 5 types: 10,000 to 100,000 events", "about 10x", f"{ours / tenth:.1f}x"
    yield "gradient time, 10,000 events: 5 to 20 types", "at most 4x", f"{wide / tenth:.1f}x"
