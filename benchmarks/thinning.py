"""Thinning a million events, against loops in plain Python. Times are processor time."""

import math
import random
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import pystan_mm as mm
from benchmarks.cases import Row

BOUND, END = 2.15, 1e6 / 1.15
REPEATS = 3


def rate(t: Any) -> Any:
    return 1.15 + np.sin(t / 10)


def thinned() -> int:
    return len(mm.simulate_nhpp(rate, bound=BOUND, end=END, seed=1))


def plain_loop() -> int:
    """The same rate function and NumPy's generator, one candidate at a time."""
    rng, kept, now = np.random.default_rng(1), [], 0.0
    while (now := now + rng.exponential(1 / BOUND)) < END:
        if rng.uniform(0, BOUND) < rate(now):
            kept.append(now)
    return len(kept)


def tuned_loop() -> int:
    """No NumPy and no call of ``rate``: the formula is written into the loop."""
    rng, kept, now = random.Random(1), [], 0.0
    while (now := now + rng.expovariate(BOUND)) < END:
        if rng.random() * BOUND < 1.15 + math.sin(now / 10):
            kept.append(now)
    return len(kept)


def measure() -> Iterator[Row]:
    best = dict.fromkeys((thinned, plain_loop, tuned_loop), np.inf)
    for job in [*best] * REPEATS:
        began = time.process_time()
        count = job()
        best[job] = min(best[job], time.process_time() - began)
        if abs(count - 1e6) > 5e3:
            raise RuntimeError(f"{job.__name__} gave {count:,} events, not about a million.")
    for job, what, target in (
        (plain_loop, "a Python loop over the same function", "at least 20x"),
        (tuned_loop, "a loop tuned with math and random", "none"),
    ):
        ours, theirs = best[thinned], best[job]
        result = f"{theirs / ours:.0f}x ({ours:.3f} s against {theirs:.2f} s)"
        yield f"thin a million events, against {what}", target, result
