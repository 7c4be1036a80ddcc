"""Whether the effects of groups' covariates on excitation and decay are recovered."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import pystan_mm as mm
from benchmarks.cases import Row

GROUPS, SPREAD, END = 24, 0.15, 200
SEEDS = (1, 2, 3, 4, 5)
SAMPLER: dict[str, Any] = {"chains": 2, "warmup": 200, "draws": 200, "target_accept": 0.85}
EFFECTS = {
    "excitation": {"weight": 0.1, "sex=m": -0.3},
    "decay": {"weight": 0.07, "sex=m": 0.4},
}
MEDIANS = {"branching_ratio": 0.45, "decay": 6}


def recovered(seed: int) -> pd.DataFrame:
    """The summary of the effects in one simulated data set, with their true values."""
    model, shared, rng = mm.Hawkes(), {"rate": [1]}, np.random.default_rng(seed)
    table = pd.DataFrame({"weight": rng.normal(25, 4, GROUPS), "sex": ["f", "m"] * (GROUPS // 2)})
    design = pd.DataFrame({"weight": table["weight"], "sex=m": 1.0 * (table["sex"] == "m")})
    shift = (design - design.mean()) @ pd.DataFrame(EFFECTS)
    shift["branching_ratio"] = shift["excitation"] - shift["decay"]
    groups = []
    for _, own in shift.iterrows():
        params = {k: v * np.exp(rng.normal(own[k], SPREAD)) for k, v in MEDIANS.items()}
        groups.append(model.simulate(shared | params, END, seed=int(rng.integers(2**31))).events)
    pooled = mm.Pooled(model, dict.fromkeys(shared, "shared"), covariates=table)
    fit = pooled.fit(groups, seed=seed, engine="embedded", progress=False, **SAMPLER)
    truth = {
        f"{name}_effect[{term}, 0]": value
        for name, own in EFFECTS.items()
        for term, value in own.items()
    }
    return fit.summary().loc[list(truth)].assign(truth=list(truth.values()))


def measure() -> Iterator[Row]:
    for label, rows in pd.concat(map(recovered, SEEDS)).groupby(level=0, sort=False):
        held = rows["truth"].between(rows["spin_lower"], rows["spin_upper"])
        yield (
            f"Hawkes, {label}, {len(rows)} data sets",
            f"{rows['truth'].iloc[0]:g}, in about 95% of the 95% intervals",
            f"mean {rows['mean'].mean():.3f}, sd {rows['sd'].mean():.3f}; in {held.sum()} of "
            f"{len(rows)}; R-hat up to {rows['r_hat'].max():.2f}",
        )
