"""How time and memory grow with events and windows. Each large job has a process of its own."""

import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cases import BASELINE, CASES, Row, baseline_inputs, simulated
from benchmarks.gradients import embedded_timer, least_of_turns, program_as_fitted
from pystan_mm.stan.sampling import Settings

MMPP = "2-state MMPP"
GROWING = (MMPP, "3-state marked MMPP", "exact 2-state MMHP")


def growth(case: str) -> Row:
    sizes = ((1_000, 1), (100_000, 1), (100_000, 5_000))
    timers = []
    for events, windows in sizes:
        density, point = program_as_fitted(case, simulated(case, events, windows))
        timers.append(embedded_timer(density.program.code(vectorised=True), density.data, point))
    small, large, cut = (
        t / size[0] for t, size in zip(least_of_turns(*timers), sizes, strict=True)
    )
    return (
        f"gradient time an event, {case}: 1,000 to 100,000 events; 1 to 5,000 windows",
        "grows under 2x",
        f"{large / small:.2f}x; {cut / large:.2f}x",
    )


def job(kind: str, case: str, count: int) -> None:
    """Print the processor seconds and peak gigabytes of one job, and its Pareto k if any."""
    warnings.simplefilter("ignore")
    model, events = CASES[case][0], simulated(case, count)
    options = {"seed": 1, "engine": "embedded", "progress": False}
    began, pareto_k = time.process_time(), 0.0
    if kind == "mle":
        model.mle(events)
    elif kind != "chains":
        pareto_k = model.fit(events, method=kind, **options).provenance["pareto_k"]
    else:
        # Memory depends neither on the chains' length nor on the number of starts in the search.
        density, point = program_as_fitted(case, events)
        size = len(density.positions([point])[0])
        settings = Settings(1, 4, 0, 2, 0.8, 2)
        density.engine.sample([point] * 4, 1e-6 * np.eye(size), settings, progress=False)
    print(time.process_time() - began, peak_bytes() / 1e9, pareto_k)


def peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage starts from the peak of the parent process.
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def in_process(kind: str, case: str, count: int) -> list[float]:
    command = [sys.executable, "-m", "benchmarks.scaling", kind, case, str(count)]
    return list(map(float, subprocess.run(command, capture_output=True, check=True).stdout.split()))


def measure() -> Iterator[Row]:
    yield from map(growth, GROWING)
    yield from large_jobs()


def large_jobs() -> Iterator[Row]:
    for case in GROWING:
        peak = in_process("chains", case, 100_000)[1]
        yield f"peak memory, 4 chains on 100,000 events, {case}", "2 GB", f"{peak:.2f} GB"
    inputs = baseline_inputs(simulated(MMPP, 10_000)[0], CASES[MMPP][1])
    million_gradient = 100 * least_of_turns(embedded_timer(BASELINE, *inputs))[0]
    for kind in ("mle", "laplace"):
        seconds, peak, pareto_k = in_process(kind, MMPP, 1_000_000)
        yield (
            f"`{kind}`, 1,000,000 events, 2 states",
            "200 baseline gradients; 2 GB",
            f"{seconds / million_gradient:.0f} gradients ({seconds:.0f} s); {peak:.2f} GB"
            + f"; Pareto k {pareto_k:.2f}" * (kind == "laplace"),
        )


if __name__ == "__main__":
    job(sys.argv[1], sys.argv[2], int(sys.argv[3]))
