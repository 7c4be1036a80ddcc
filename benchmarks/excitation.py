"""The speed and the memory of ETAS, beside the textbook program in ``../shared``."""

import time
from collections.abc import Iterator
from functools import partial

import pystan_mm as mm
from benchmarks.cases import CASES, SHARED, Row, simulated
from benchmarks.gradients import embedded_timer, least_of_turns, program_as_fitted
from benchmarks.scaling import in_process

CASE = "ETAS"


def against_the_textbook() -> Row:
    path = SHARED / "data" / "quakes_phuket.csv"
    events = mm.read_events(path, time="time", marks="magnitude", start=0, end=1827)
    density, point = program_as_fitted(CASE, events)
    code = (SHARED / "baselines" / "etas_textbook.stan").read_text()
    data = {"N": len(events), "time": events.times, "size": events.marks - 5, "end": events.end}
    theirs = {"rate": 0.054, "scale": 0.045, "productivity": 1.34, "delay": 0.021, "exponent": 1.12}
    ours, baseline = least_of_turns(
        embedded_timer(density.program.code(vectorised=True), density.data, point),
        embedded_timer(code, data, theirs),
    )
    return (
        "gradient, ETAS on the Phuket data, embedded",
        "40x the textbook ETAS's speed",
        f"{baseline / ours:.0f}x ({ours / len(events) * 1e9:,.0f} ns an event, against "
        f"{baseline / len(events) * 1e9:,.0f})",
    )


def growth() -> Row:
    sizes, timers = (1_000, 100_000), []
    for count in sizes:
        density, point = program_as_fitted(CASE, simulated(CASE, count))
        timers.append(embedded_timer(density.program.code(vectorised=True), density.data, point))
    small, large = (t / size for t, size in zip(least_of_turns(*timers), sizes, strict=True))
    return (
        "gradient time an event, ETAS: 1,000 to 100,000 events",
        "grows under 2x",
        f"{large / small:.2f}x ({small * 1e9:,.0f} and {large * 1e9:,.0f} ns)",
    )


def simulation() -> Row:
    model, params = CASES[CASE]

    def seconds(count: int) -> float:
        began = time.process_time()
        model.simulate(params, n_events=count, seed=1)
        return time.process_time() - began

    small, large = least_of_turns(partial(seconds, 100_000), partial(seconds, 1_000_000))
    result = f"{large:.2f} s; {large / small:.1f}x the time of 100,000"
    return "`simulate`, ETAS, 1,000,000 events", "O(n)", result


def measure() -> Iterator[Row]:
    if SHARED.is_dir():
        yield against_the_textbook()
    yield growth()
    seconds, peak, _ = in_process("importance", CASE, 100_000)
    result = f"{peak:.2f} GB ({seconds:.0f} s)"
    yield "peak memory, a whole `importance` fit of 100,000 events, ETAS", "2 GB", result
    peak = in_process("chains", CASE, 100_000)[1]
    yield "peak memory, 4 chains on 100,000 events, ETAS", "2 GB", f"{peak:.2f} GB"
    yield simulation()
