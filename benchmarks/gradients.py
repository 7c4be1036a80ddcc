"""The time of one gradient, beside the baseline's on the same engine and events."""

import json
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import BASELINE, CASES, Row, baseline_inputs, simulated
from pystan_mm.events.description.values import checked_params
from pystan_mm.events.fitting.running import tuned
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.events.program.program import Program
from pystan_mm.inference.modes import climb, polish
from pystan_mm.stan import cmdstan
from pystan_mm.stan.data import as_json
from pystan_mm.stan.embedded import Embedded

EVENTS = 10_000
TARGETS = {
    "2-state MMPP": {"embedded": "30", "cmdstan": "6"},
    "3-state MMPP": {"embedded": "8", "cmdstan": "4"},
    "3-state marked MMPP": {"embedded": "8", "cmdstan": "4"},
    "4-state MMPP": {},
    "6-state MMPP": {},
    "exact 2-state MMHP": {"embedded": "5", "cmdstan": "2"},
}
Timer = Callable[[], float]


def program_as_fitted(case: str, events: Any) -> tuple[LogDensity, Any]:
    """The program on the grid that ``fit`` would sample on, and its point at the mode."""
    model, params = CASES[case]
    density = LogDensity(Program(Likelihood.of(model._structure, events)))
    start = density.position(checked_params(density.program.likelihood.structure, params))
    mode = polish(density.log_posterior, climb(density.log_posterior, start, 1e-3)[0])
    density, _ = tuned(density, [mode], np.random.default_rng(1))
    return density, density.points(mode.position[None])[0]


def embedded_timer(code: str, data: Any, point: Any, duration: float = 0.1) -> Timer:
    """A function that gives the processor seconds of one gradient."""
    model = Embedded(code, data)
    position = model.position(point)
    assert np.isfinite(model.log_density(position)[0])

    def seconds() -> float:
        began, calls = time.thread_time(), 0
        while time.thread_time() - began < duration:
            model.log_density(position)
            calls += 1
        return (time.thread_time() - began) / calls

    return seconds


def cmdstan_timer(code: str, data: Any, point: Any) -> Timer:
    """The same, from CmdStan's own clock over static trajectories that barely move."""
    executable = cmdstan.compile_program(code, progress=False)
    steps = 3

    def seconds() -> float:
        nonlocal steps
        with tempfile.TemporaryDirectory() as folder:
            for name, values in (("data", data), ("init", point)):
                Path(folder, f"{name}.json").write_text(json.dumps(as_json(values)))
            arguments = (
                "sample num_warmup=0 num_samples=1 adapt engaged=0 algorithm=hmc engine=static "
                f"int_time={(steps + 0.5) * 1e-8} stepsize=1e-8 data file=data.json init=init.json"
            )
            run = subprocess.run(
                [executable, *arguments.split()], cwd=folder, capture_output=True, check=True
            )
        (elapsed,) = re.findall(rb"([\d.]+) seconds \(Sampling", run.stdout)
        if float(elapsed) < 0.2:
            steps *= 3
            return seconds()
        # A trajectory also takes a gradient where it starts.
        return float(elapsed) / (steps + 1)

    return seconds


def least_of_turns(*timers: Timer) -> list[float]:
    """Each timer's best of seven, taken in turns so that all meet the same disturbances."""
    return list(np.min([[timer() for timer in timers] for _ in range(7)], axis=0))


def measure() -> Iterator[Row]:
    timers = {"embedded": embedded_timer}
    if obstacle := cmdstan.obstacle():
        yield "gradients on CmdStan", "", f"not measured: {obstacle}"
    else:
        timers["cmdstan"] = cmdstan_timer
    for case, targets in TARGETS.items():
        (events,) = simulated(case, EVENTS)
        density, point = program_as_fitted(case, events)
        for engine, timer in timers.items():
            ours, theirs = least_of_turns(
                timer(density.program.code(engine == "embedded"), density.data, point),
                timer(BASELINE, *baseline_inputs(events, CASES[case][1])),
            )
            yield (
                f"gradient, {case}, {engine}",
                f"{targets[engine]}x the baseline's speed" if targets else "",
                f"{theirs / ours:.1f}x ({ours / EVENTS * 1e9:,.0f} ns an event, "
                f"against {theirs / EVENTS * 1e9:,.0f})",
            )
