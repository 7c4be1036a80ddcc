"""Recovering a sparse network of 10 types, with its false and missed edges counted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import pystan_mm as mm
from benchmarks.cases import Row

TYPES, EDGES, EVENTS, NETWORKS = 10, 15, 3_000, 2
# A posterior has no exact zeros, so an edge is a link that is probably above this.
LEAST_RATIO = 0.02


def network(seed: int) -> tuple[mm.Events, Any]:
    rng = np.random.default_rng(seed)
    ratios = np.zeros(TYPES**2)
    ratios[rng.choice(TYPES**2, EDGES, replace=False)] = rng.uniform(0.1, 0.4, EDGES)
    ratios = ratios.reshape(1, TYPES, TYPES)
    params = {"rate": [np.full(TYPES, 0.1)], "branching_ratio": ratios, "decay": 2}
    model = mm.Hawkes(types="type", labels=range(TYPES))
    return model.simulate(params, n_events=EVENTS, seed=seed).events, ratios[0]


def measure() -> Iterator[Row]:
    priors = {"the default prior": None, "`Horseshoe(0.01)`": mm.priors.Horseshoe(0.01)}
    edges: dict[str, list[Any]] = {}
    absent: dict[str, list[float]] = {}
    truths, warned = [], {name: set() for name in priors}
    for seed in range(NETWORKS):
        events, ratios = network(seed)
        truths.append(ratios > 0)
        estimate = mm.Hawkes(types="type").mle(events)
        jumps, errors = estimate.params["excitation"][0], estimate.stderr["excitation"][0]
        edges.setdefault("`mle`, not exactly 0", []).append(jumps > 0)
        edges.setdefault("`mle`, over 3 standard errors", []).append(jumps > 3 * errors)
        for name, prior in priors.items():
            model = mm.Hawkes(types="type", priors=prior and {"branching_ratio": prior})
            fit = model.fit(events, seed=seed, chains=2, warmup=300, draws=400, progress=False)
            draws = fit.idata.posterior["branching_ratio"].to_numpy().reshape(-1, TYPES, TYPES)
            edges.setdefault(name, []).append((draws > LEAST_RATIO).mean(axis=0) > 0.95)
            absent.setdefault(name, []).append(draws.mean(axis=0)[ratios == 0].sum())
            warned[name] |= {problem.kind for problem in fit.problems}
    real = np.array(truths)
    for name, found in edges.items():
        false, missed = (found & ~real).sum(), (real & ~np.array(found)).sum()
        result = f"{false} false of {(~real).sum()}, {missed} missed of {real.sum()}"
        if name in priors:
            result += f"; absent links sum to {np.mean(absent[name]):.2f}"
            result += f"; problems: {', '.join(sorted(warned[name])) or 'none'}"
        yield f"edges of {NETWORKS} sparse networks, by {name}", "", result
