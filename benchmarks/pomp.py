"""The particle filter: its bias, speed and memory, and PMMH beside Stan.

The peer, the ``particles`` package, needs NumPy 1, so give it an environment of its own:

    python -m venv .venv-particles && .venv-particles/bin/pip install . particles
    .venv-particles/bin/python -m benchmarks pomp

Without it, the other rows still run. examples/pomp_traffic.py has the traffic study.
"""

import importlib.util
import math
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import pystan_mm as mm
from benchmarks.cases import Row
from benchmarks.gradients import Timer, least_of_turns
from examples import pomp_traffic as traffic
from pystan_mm import pomp
from pystan_mm.inference.draws import rows
from pystan_mm.pomp.fitting.laplace import moves_of
from pystan_mm.pomp.numerics.particle_filter import RESAMPLING
from pystan_mm.pomp.structure.steps import steps_of

LEVEL = {
    "level.drift": 0.01,
    "level.volatility": 0.15,
    "level.initial_mean": 1.5,
    "level.initial_sd": 0.3,
}
LOCAL = pomp.Gaussian(pomp.Brownian()), LEVEL | {"scale": 0.3}
REVERTING = {"level.mean": 1.5, "level.reversion": 0.2, "level.volatility": 0.4}
COMPARED = {"Gaussian": LOCAL, "Poisson": (pomp.Poisson(pomp.OrnsteinUhlenbeck()), REVERTING)}
PARTICLES = 500


def simulated(model: Any, params: dict[str, Any], count: int, gap: float = 0.7) -> mm.Series:
    times = np.cumsum(np.random.default_rng(1).exponential(gap, count))
    return model.simulate(params, times, seed=1).series


def bias() -> Iterator[Row]:
    model, params = LOCAL
    series, runs = simulated(model, params, 100), 20_000
    exact = model.log_likelihood(series, params)
    for scheme in RESAMPLING:
        estimate = partial(model.log_likelihood, series, params, particles=200, resampling=scheme)
        logs = np.array([estimate(seed=seed) for seed in range(runs)]) - exact
        ratios = np.exp(logs)
        yield (
            f"Particle over Kalman likelihood, {scheme}",
            "1",
            f"{ratios.mean():.3f} ± {ratios.std() / math.sqrt(runs):.3f} "
            f"(its logarithm: {logs.mean():.2f})",
        )


def agreement(name: str, seed: int = 1) -> Row:
    from pystan_mm.inference.arviz_bridge import _arviz

    def score(one: np.ndarray, other: np.ndarray, prob: float | None) -> float:
        how = {"method": "mean"} if prob is None else {"method": "quantile", "prob": prob}
        errors = (np.asarray(_arviz().mcse(draws, **how)).item() for draws in (one, other))
        figure = np.mean if prob is None else partial(np.quantile, q=prob)
        return (figure(one) - figure(other)) / math.hypot(*errors)

    model, params = COMPARED[name]
    series, options = simulated(model, params, 150), {"engine": "embedded", "progress": False}
    stan, pmmh = (
        model.fit(series, seed=seed, draws=4000, method=method, **options)
        for method in ("nuts", "pmmh")
    )
    pairs = zip(*(rows(fit._record.posterior) for fit in (stan, pmmh)), strict=True)
    scores = np.array(
        [[score(one[2], other[2], prob) for prob in (None, 0.05, 0.95)] for one, other in pairs]
    )
    return (
        f"PMMH minus Stan, {name}, seed {seed}",
        "within Monte Carlo error",
        f"at most {np.abs(scores).max():.1f} standard errors over {scores.size} figures "
        f"({pmmh.provenance['particles']} particles, variance "
        f"{pmmh.provenance['log_likelihood_variance']:.2f}, least ESS "
        f"{pmmh.summary()['ess_bulk'].min():.0f})",
    )


def timer(job: Callable[[], object]) -> Timer:
    def seconds() -> float:
        began = time.process_time()
        job()
        return time.process_time() - began

    return seconds


def peer(model: Any, params: dict[str, Any], series: mm.Series) -> Callable[[], float]:
    """The same filter in ``particles``, as fast as it goes.

    The transitions are computed beforehand, and plain NumPy replaces its slower distributions.
    """
    import particles

    steps = steps_of(model._composition, series)
    decay, shift, variance = moves_of(steps, model._composition.checked_params(params))
    spread, design, rng = np.sqrt(variance), steps.design, np.random.default_rng(1)

    class Bootstrap(particles.FeynmanKac):
        def M0(self, count: int) -> np.ndarray:
            return self.M(0, np.zeros((count, design.shape[1])))

        def M(self, t: int, x: np.ndarray) -> np.ndarray:
            return decay[t] * x + shift[t] + spread[t] * rng.standard_normal(x.shape)

        def logG(self, t: int, before: np.ndarray, x: np.ndarray) -> np.ndarray:
            y, signal = series.values[t], x @ design[t]
            if "scale" in params:
                scale = params["scale"]
                return -0.5 * ((y - signal) / scale) ** 2 - math.log(scale * math.tau**0.5)
            shape = params["shape"]
            ways = special.gammaln(y + shape) - math.lgamma(shape) - math.lgamma(y + 1)
            odds = signal - math.log(shape)
            return ways + y * odds - (y + shape) * np.log1p(np.exp(odds))

    def run() -> float:
        smc = particles.SMC(fk=Bootstrap(T=len(series)), N=PARTICLES, collect="off")
        smc.run()
        return smc.logLt

    return run


def speed() -> Iterator[Row]:
    for name, (model, params), gap in (
        ("1 state", LOCAL, 0.7),
        ("13 states", (traffic.MODEL, traffic.TRUTH), 1 / 12),
    ):
        series, label = (
            simulated(model, params, 1000, gap),
            f"Filter, {name}, {PARTICLES} particles",
        )
        if importlib.util.find_spec("particles") is None:
            yield label, "3x the speed of `particles`", "not measured: see benchmarks/pomp.py"
            continue
        batch = partial(model.log_likelihood, series, params, particles=PARTICLES, seed=1)
        other, start = (
            peer(model, params, series),
            partial(model.filter, params, particles=PARTICLES),
        )
        values = batch(), other()
        ours, theirs, online = least_of_turns(
            timer(batch), timer(other), timer(lambda s=start, d=series: deque(s().run(d), 0))
        )
        yield (
            label,
            "3x the speed of `particles`",
            f"{theirs / ours:.1f}x ({ours * 1e3:.1f} against {theirs * 1e3:.0f} µs a step; "
            f"log-likelihoods {values[0]:.1f} and {values[1]:.1f}). "
            f"Online, with a forecast: {online * 1e3:.0f} µs",
        )


def stream() -> None:
    """Print this process's peak memory in MB as a million values pass through a filter."""
    import resource

    model, params = LOCAL
    rng, running = np.random.default_rng(1), model.filter(params, particles=PARTICLES, seed=1)

    def endless() -> Iterator[tuple[float, float]]:
        now, level = 0.0, 1.5
        while True:
            gap = rng.exponential(0.7)
            now, level = now + gap, level + rng.normal(0.01 * gap, 0.15 * math.sqrt(gap))
            yield now, rng.normal(level, 0.3)

    for count, _ in zip(range(1, 1_000_001), running.run(endless()), strict=False):
        if count in (10_000, 100_000, 1_000_000):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            print(peak / (2**20 if sys.platform == "darwin" else 2**10))


def memory() -> Iterator[Row]:
    # A child inherits its parent's peak on Linux, so this runs before any large job.
    command = [sys.executable, "-c", "from benchmarks.pomp import stream; stream()"]
    peaks = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    yield (
        "Peak memory after 10,000, 100,000 and 1,000,000 values",
        "flat",
        ", ".join(f"{float(peak):.1f}" for peak in peaks) + " MB",
    )


def measure() -> Iterator[Row]:
    for part in (memory, speed, bias):
        yield from part()
    yield agreement("Gaussian")
    yield agreement("Gaussian", seed=2)
    yield agreement("Poisson")
