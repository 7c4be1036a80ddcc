"""Fit the 13-dimensional traffic model to three simulated weeks, and forecast a fourth.

    python examples/pomp_traffic.py [FOLDER]

The fit is kept in FOLDER, and reused when the script runs again.
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pystan_mm as mm
from pystan_mm import pomp

MODEL = (
    pomp.NegativeBinomial(pomp.Brownian())
    + pomp.Seasonal(period=24, harmonics=4, state=pomp.OrnsteinUhlenbeck())
    + pomp.Seasonal(period=168, harmonics=2, state=pomp.OrnsteinUhlenbeck())
)
TRUTH = {
    "level.drift": 0,
    "level.volatility": 0.015,
    "level.initial_mean": 3,
    "level.initial_sd": 0.1,
    "seasonal_24.mean": [-1.2, -0.6, -0.3, -0.3, 0.15, 0.1, 0.05, -0.05],
    "seasonal_24.reversion": 0.05,
    "seasonal_24.volatility": 0.025,
    "seasonal_168.mean": [0.2, 0.1, -0.1, 0.05],
    "seasonal_168.reversion": 0.02,
    "seasonal_168.volatility": 0.015,
    "shape": 8,
}
WEEK = 168


def simulated(seed: int = 1) -> mm.Series:
    """Four weeks in hours. Some readings are skipped, some are late, and some are lost."""
    rng = np.random.default_rng(seed)
    count = 4 * WEEK * 12
    minutes = 5 * rng.geometric(0.9, count) + (rng.random(count) < 0.01) * rng.uniform(0, 5, count)
    times = np.cumsum(minutes / 60)
    times = times[times < 4 * WEEK]
    lost = np.where(rng.random(len(times)) < 0.01, np.nan, 0)
    return MODEL.simulate(TRUTH, mm.Series(times, lost, unit="hour"), seed=seed).series


def main(folder: Path) -> None:
    series = simulated()
    early = series.times < 3 * WEEK
    past, future = (
        mm.Series(series.times[rows], series.values[rows], unit="hour") for rows in (early, ~early)
    )
    began = time.process_time()
    fit = MODEL.fit(past, seed=1, chains=2, warmup=200, draws=500, file=folder / "traffic.nc")
    print(fit, f"\n{time.process_time() - began:.0f} s of processor time")
    truth = np.concatenate([np.ravel(value) for value in TRUTH.values()])
    print(fit.summary().assign(truth=truth).to_string(float_format="{:.4g}".format))

    steps = pd.DataFrame(fit.filter(draws=100, particles=1000).run(future, prob=0.9)).dropna()
    inside = steps["value"].between(steps["lower"], steps["upper"])
    print(f"The 90% intervals hold {inside.mean():.1%} of the fourth week's {len(steps)} counts.")

    shown = steps[steps["time"].between(3 * WEEK + 48, 3 * WEEK + 96)]
    ax = plt.subplots(figsize=(7.5, 3.2), layout="constrained")[1]
    ax.plot("time", "value", ".", data=shown, color="grey", ms=3, label="count")
    ax.plot("time", "mean", data=shown, lw=1, label="one-step forecast")
    ax.fill_between("time", "lower", "upper", data=shown, alpha=0.25, lw=0, label="90% interval")
    ax.set(xlabel="Time (hours)", ylabel="Count in five minutes")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    ax.figure.savefig(folder / "pomp_traffic.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
