"""Do hidden states explain what plain ETAS leaves of the Phuket earthquakes?

Usage: python examples/earthquakes.py quakes_phuket.csv [FIGURE.png]

The fits are kept in the current folder, and used again by a second run.
"""

import sys

import matplotlib.pyplot as plt

import pystan_mm as mm

events = mm.read_events(sys.argv[1], time="time", marks="magnitude", start=0, end=1827, unit="day")
# The two states have much the same background rate, so their excitation tells them apart.
models = {"ETAS": mm.ETAS(), "switching ETAS": mm.ETAS(states=2, order="excitation")}
fits = {
    name: model.fit(events, seed=1, method="importance", file=f"{name.replace(' ', '_')}.nc")
    for name, model in models.items()
}
for fit in fits.values():
    print(fit, fit.summary().round(3).to_string(), fit.check(), sep="\n")
    chance = fit.forecast(30).chance("magnitude", 7)
    print(f"The chance of a magnitude 7 or more in the next 30 days is {chance:.1%}.\n", flush=True)

if len(sys.argv) > 2:
    figure, axes = plt.subplot_mosaic("ab;cc", figsize=(8.5, 6), layout="constrained")
    mm.plots.kernel(fits["ETAS"], axes["a"])
    mm.plots.kernel(fits["switching ETAS"], axes["b"])
    mm.plots.states(fits["switching ETAS"], axes["c"])
    figure.savefig(sys.argv[2], dpi=110)

print(mm.compare(fits).round(3).to_string())
