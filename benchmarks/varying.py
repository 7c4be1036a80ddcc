"""Rates that vary in time: what is recovered, what ``compare`` prefers, and the cost of terms."""

import time
from collections.abc import Iterator

import numpy as np

import pystan_mm as mm
from pystan_mm.terms import OrnsteinUhlenbeck, Seasonal, Spline

OPTIONS = {"engine": "embedded", "progress": False, "chains": 2, "warmup": 500, "draws": 500}
DAILY = {"seasonal": [0.8, -0.5]}
BOTH = {"rate": [0.5, 5], "generator": [[-0.1, 0.1], [0.3, -0.3]], **DAILY}


def source_rate(times):
    return 1.15 + np.sin(times / 10)


def recovery(runs: int = 10) -> Iterator[tuple[str, str, str]]:
    grid = np.linspace(0, 500, 501)
    for term in (Seasonal(20 * np.pi, 3), Spline(60), OrnsteinUhlenbeck(80)):
        rows = []
        for seed in range(runs):
            events = mm.simulate_nhpp(source_rate, bound=2.15, end=500, seed=seed)
            fit = mm.Poisson(rate=term).fit(events, seed=seed, **OPTIONS)
            band, truth = fit.intensity(grid), source_rate(grid)
            covered = (band["lower"] <= truth) & (truth <= band["upper"])
            error = np.sqrt(np.mean((band["mean"] - truth) ** 2))
            rows.append([error, covered.mean(), fit.check().pvalue < 0.05])
        error, coverage, rejected = np.mean(rows, axis=0)
        figures = f"error {error:.2f}, {coverage:.0%} covered, KS rejects {rejected * runs:.0f}"
        yield f"1.15 + sin(t / 10) by {term!r}, {runs} data sets", "passes KS", figures


def cycles(runs: int = 3) -> Iterator[tuple[str, str, str]]:
    models = {
        "seasonal Poisson": mm.Poisson(rate=Seasonal(24)),
        "MMPP": mm.MMPP(),
        "seasonal MMPP": mm.MMPP(rate=Seasonal(24)),
    }
    truths = {
        "seasonal Poisson": ({"rate": 1.2, **DAILY}, [1.2, 0.8, -0.5]),
        "seasonal MMPP": (BOTH, [0.5, 5, 0.1, 0.3, 0.8, -0.5]),
    }
    for truth, (params, values) in truths.items():
        for seed in range(runs):
            events = models[truth].simulate(params, end=24 * 20, seed=seed).events
            fits, seconds = {}, {}
            for name in dict.fromkeys(["seasonal Poisson", "MMPP", truth]):
                began = time.process_time()
                fits[name] = models[name].fit(events, seed=seed, **OPTIONS)
                seconds[name] = time.process_time() - began
            table, rows = mm.compare(fits, progress=False), fits[truth].summary().head(len(values))
            held = ((rows["spin_lower"] <= values) & (values <= rows["spin_upper"])).sum()
            ranks = (
                f"{n} {row.elpd_diff:.0f} (se {row.se_diff:.0f})" for n, row in table.iterrows()
            )
            cost = f"{seconds[truth] / seconds['MMPP']:.1f}x the MMPP's time"
            figures = f"{', '.join(ranks)}; {held} of {len(values)} covered; {cost}"
            yield f"{truth}, {len(events)} events", "ranked first", figures


def measure() -> Iterator[tuple[str, str, str]]:
    yield from recovery()
    yield from cycles()
