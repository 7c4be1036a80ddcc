"""A whole default fit and its summary, beside the baseline; and what follows a fit.

The events follow the recipe of the LaMa vignette's first example. ``BENCH_EVENTS`` names a file to
use in their place.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stanli

import pystan_mm as mm
from benchmarks.cases import BASELINE, CASES, Row, baseline_inputs, simulated
from pystan_mm.inference.arviz_bridge import convergence

CASE = "2-state MMPP"
_COLD = """
import sys, numpy, pystan_mm as mm
fit = mm.MMPP().fit(mm.Events(numpy.load(sys.argv[1])), seed=1, engine="embedded", progress=False)
print(fit.summary().ess_bulk.min())
"""


def baseline_rate(events: mm.Events) -> float:
    """Least bulk ESS a second, with Stan's default settings."""
    began = time.perf_counter()
    model = stanli.Model(stan_code=BASELINE, data=baseline_inputs(events, CASES[CASE][1])[0])
    draws = model.sample(seed=1, refresh=0).draws()
    seconds = time.perf_counter() - began
    return min(convergence(column)[0] for column in np.moveaxis(draws, 2, 0)) / seconds


def cold_rate(events: mm.Events) -> float:
    """The same for ours in a new process, every import included."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "times.npy"), events.times)
        began = time.perf_counter()
        run = subprocess.run([sys.executable, "-c", _COLD, path], capture_output=True, check=True)
    return float(run.stdout) / (time.perf_counter() - began)


def measure() -> Iterator[Row]:
    source = os.environ.get("BENCH_EVENTS")
    events = mm.read_events(source) if source else mm.Events(simulated(CASE, 1228)[0].times)
    model = CASES[CASE][0]
    for _ in range(2):  # the first pass pays for the imports
        began = time.perf_counter()
        fit = model.fit(events, seed=1, engine="embedded", progress=False)
        ours = fit.summary()["ess_bulk"].min() / (time.perf_counter() - began)
        began = time.perf_counter()
        fit.check(), fit.states()
        after = time.perf_counter() - began
    theirs = baseline_rate(events)
    for label, rate in (("", ours), (", in a new process", cold_rate(events))):
        yield (
            f"default `fit` and `summary`, {len(events):,} events, embedded{label}",
            "15x the baseline's least bulk ESS a second",
            f"{rate / theirs:.0f}x ({rate:,.0f} against {theirs:.0f})",
        )
    sampling = fit.provenance["sampling_seconds"]
    yield (
        "`check()` and `states()` together",
        "no longer than the sampling",
        f"{after / sampling:.2f}x ({after:.2f} s against {sampling:.2f} s)",
    )
