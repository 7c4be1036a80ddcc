"""Has the yearly number of major earthquakes been steady?

Usage: python examples/yearly_counts.py quake_counts.csv [FIGURE.png]
"""

import sys

import pystan_mm as mm

counts = mm.read_counts(sys.argv[1], time="year", count="count")
models = {"constant": mm.Poisson(), "two states": mm.MMPP(2), "three states": mm.MMPP(3)}
fits = {name: model.fit(counts, seed=1) for name, model in models.items()}
for fit in fits.values():
    print(fit, fit.table(), fit.check(), sep="\n", end="\n\n")
print(mm.compare(fits).iloc[:, :4].round(1))
print(fits["two states"].bouts(), fits["two states"].forecast(3).binned(1).round(1), sep="\n")

if len(sys.argv) > 2:
    mm.plots.states(fits["two states"]).figure.savefig(sys.argv[2], dpi=110)
