"""Whether ``mle`` reaches the truth and every nested model on many small data sets, and how fast.

``BENCH_SETS`` is the number of data sets for each model, 200 by default.
"""

import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import pystan_mm as mm
from benchmarks.cases import Row

_TWO = {"rate": [0.3, 2], "generator": [[-0.1, 0.1], [0.4, -0.4]]}
_THREE = {"rate": [0.3, 2, 6], "generator": [[-0.2, 0.1, 0.1], [0.2, -0.4, 0.2], [0.4, 0.4, -0.8]]}
_KERNEL = {"excitation": 1.5, "decay": 2.5}
_MARKS = {"mark_loc": [0, 2], "mark_scale": [1, 1]}
# Each model, its true values, and the models that it holds as limits.
CASES: dict[str, tuple[Any, dict[str, Any], list[Any]]] = {
    "Hawkes": (mm.Hawkes(), {"rate": 0.5, **_KERNEL}, [mm.Poisson()]),
    "2-state MMPP": (mm.MMPP(), _TWO, [mm.Poisson()]),
    "3-state MMPP": (mm.MMPP(3), _THREE, [mm.MMPP()]),
    "2-state marked MMPP": (mm.MMMPP(), _TWO | _MARKS, [mm.Poisson(marks=mm.marks.Normal())]),
    "2-state MMHP": (mm.MMHP(), _TWO | _KERNEL, [mm.MMPP(), mm.Hawkes()]),
    "3-state MMHP": (
        mm.MMHP(3),
        _THREE | {"excitation": [1.5, 1], "decay": [2.5, 5]},
        [mm.MMPP(3), mm.MMHP()],
    ),
}
# A maximum on a boundary is only approached.
_SLACK = 0.01


def trial(name: str, seed: int) -> tuple[float, float]:
    """How far the estimate falls short of the best of the others, and its processor seconds."""
    model, truth, nested = CASES[name]
    events = model.simulate(truth, 70, seed=seed).events
    others = [
        model.log_likelihood(events, truth),
        *(m.mle(events, progress=False).log_likelihood for m in nested),
    ]
    began = time.process_time()
    reached = model.mle(events, progress=False).log_likelihood
    return max(others) - reached, time.process_time() - began


def measure() -> Iterator[Row]:
    count = int(os.environ.get("BENCH_SETS", "200"))
    for name in CASES:
        trial(name, count)
        short, seconds = np.array([trial(name, seed) for seed in range(count)]).T
        yield (
            f"`mle`, {name}, {count} small data sets",
            "none below the truth or a nested model; 20x the median time",
            f"{(short > _SLACK).sum()} below; {seconds.max() / np.median(seconds):.1f}x "
            f"(the median is {np.median(seconds):.2g} s)",
        )
