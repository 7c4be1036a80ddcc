"""Pooled models: how a gradient's time grows, and whether known populations are recovered."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import pystan_mm as mm
from benchmarks.cases import CASES, Row, simulated
from benchmarks.gradients import Timer, embedded_timer, least_of_turns
from pystan_mm.events.description.values import checked_params
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.program import Program

TIMED = ("2-state MMPP", "3-state marked MMPP", "exact 2-state MMHP")
EVENTS_A_WINDOW = 4
# Groups, and windows in each.
SMALL, MORE_GROUPS, MORE_WINDOWS = (50, 4), (800, 4), (50, 64)

GROUPS, WINDOWS, HOURS = 20, 3, 8
SEEDS = (1, 2, 3)
SAMPLER: dict[str, Any] = {"chains": 2, "warmup": 200, "draws": 200, "target_accept": 0.85}
_TWO = {"rate": [0.5, 5], "generator": [[-0.2, 0.2], [0.4, -0.4]]}
# The model, its medians and shared values, and the spreads of what is partially pooled.
STUDIES: dict[str, tuple[Any, dict[str, Any], dict[str, Any]]] = {
    "MMPP": (mm.MMPP(), _TWO, {"rate": [0.3, 0.4], "generator": [[0, 0.3], [0.3, 0]]}),
    "MMMPP": (
        mm.MMMPP(2),
        _TWO | {"mark_loc": [-1, 2], "mark_scale": [1, 0.7]},
        {"rate": [0.3, 0.4], "mark_loc": [0.5, 0.3]},
    ),
    "MMHP": (
        mm.MMHP(),
        _TWO | {"rate": [0.2, 2], "branching_ratio": [0.5], "decay": [6]},
        {"rate": [0.3, 0.4], "decay": [0.5]},
    ),
}


def gradient_timer(case: str, groups: int, windows: int) -> tuple[Timer, int]:
    """A timer, and the number of events plus windows. Every size repeats the same four windows."""
    model, params = CASES[case]
    pooled, own = mm.Pooled(model), simulated(case, 4 * EVENTS_A_WINDOW, 4) * (windows // 4)
    program = Program(Likelihood.of(pooled._structure, [own] * groups))
    point = program.point(checked_params(model._structure, params))
    timer = embedded_timer(pooled.stan_code("embedded"), program.data(), point)
    return timer, len(program.likelihood.timeline.gap)


def growth() -> Iterator[Row]:
    for case in TIMED:
        sizes = (SMALL, MORE_GROUPS, MORE_WINDOWS)
        timers, steps = zip(*(gradient_timer(case, *size) for size in sizes), strict=True)
        small, *large = np.array(least_of_turns(*timers)) / steps * 1e9
        for what, each in zip(("groups", "windows"), large, strict=True):
            yield (
                f"pooled gradient, {case}, 16 times the {what}",
                "linear: at most 1.5x the time an event or window",
                f"{each / small:.2f}x ({small:,.0f} ns, then {each:,.0f})",
            )


def drawn_group(medians: dict[str, Any], spreads: dict[str, Any], rng: np.random.Generator) -> Any:
    params = {name: np.array(value, dtype=float) for name, value in medians.items()}
    for name, spread in spreads.items():
        shift = rng.normal(0, spread)
        params[name] = params[name] + shift if name == "mark_loc" else params[name] * np.exp(shift)
    np.fill_diagonal(params["generator"], 0)
    params["generator"] -= np.diag(params["generator"].sum(axis=1))
    return params


def true_rows(medians: dict[str, Any], spreads: dict[str, Any]) -> dict[str, float]:
    named = {name + "_median" * (name in spreads): value for name, value in medians.items()}
    named |= {f"{name}_spread": value for name, value in spreads.items()}
    return {
        f"{name}{list(index)}": float(value)
        for name, values in named.items()
        for index, value in np.ndenumerate(values)
        if len(set(index)) == len(index)
    }


def recovered(study: str, seed: int) -> pd.DataFrame:
    """The summary of one simulated data set, in the rows that have a true value."""
    (model, medians, spreads), rng, groups = STUDIES[study], np.random.default_rng(seed), []
    for _ in range(GROUPS):
        params, seeds = drawn_group(medians, spreads, rng), rng.integers(2**31, size=WINDOWS)
        groups.append([model.simulate(params, HOURS, seed=int(k)).events for k in seeds])
    pooled = mm.Pooled(model, {name: "shared" for name in medians if name not in spreads})
    fit = pooled.fit(groups, seed=seed, engine="embedded", progress=False, **SAMPLER)
    truth = true_rows(medians, spreads)
    diverged = float(fit.idata.sample_stats["diverging"].mean())
    return fit.summary().loc[list(truth)].assign(truth=list(truth.values()), diverged=diverged)


def recovery() -> Iterator[Row]:
    for study in STUDIES:
        rows = pd.concat([recovered(study, seed) for seed in SEEDS])
        held = rows["truth"].between(rows["spin_lower"], rows["spin_upper"])
        error = (rows["mean"] - rows["truth"]).abs()
        distance = error / rows["sd"]
        yield (
            f"pooled recovery, {study}, {len(SEEDS)} data sets of {GROUPS} groups",
            "about 95% of the true values in their 95% intervals",
            f"{held.sum()} of {len(held)}; median error "
            f"{(error / rows['truth'].abs()).median():.0%}; furthest {distance.idxmax()}, by "
            f"{distance.max():.1f} sd; R-hat up to {rows['r_hat'].max():.2f}; "
            f"{rows['diverged'].mean():.1%} of the draws diverged",
        )


def measure() -> Iterator[Row]:
    yield from growth()
    yield from recovery()
