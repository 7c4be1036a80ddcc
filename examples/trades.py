"""Do Bitcoin trades cluster because they set each other off, or because the market has moods?

Usage: python examples/trades.py mtgox_sides.csv [FIGURE.png]

The fits are kept in the current folder, and used again by a second run.
"""

import sys

import matplotlib.pyplot as plt

import pystan_mm as mm

events = mm.read_events(sys.argv[1], time="time", types="side", start=0, end=24365, unit="second")
models = {
    "Hawkes": mm.Hawkes(types="side"),
    "MMPP": mm.MMPP(types="side"),
    "MMHP": mm.MMHP(types="side"),
}
fits = {
    name: model.fit(events, seed=1, method="importance", file=f"trades_{name}.nc")
    for name, model in models.items()
}
for fit in fits.values():
    print(fit, fit.summary().round(4).to_string(), fit.check(), sep="\n", end="\n\n", flush=True)

parents = fits["MMHP"].parents()
print(parents.groupby("type")[["background", "from_ask", "from_bid"]].mean().round(2))

if len(sys.argv) > 2:
    figure, axes = plt.subplot_mosaic(
        "ab;cc", figsize=(9, 7), height_ratios=[3, 2], layout="constrained"
    )
    mm.plots.branching(fits["Hawkes"], axes["a"])
    mm.plots.branching(fits["MMHP"], axes["b"])
    mm.plots.raster(fits["MMHP"], axes["c"], end=8000)
    figure.savefig(sys.argv[2], dpi=110)

print(mm.compare(fits).round(3).to_string())
