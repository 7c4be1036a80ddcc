"""Is a cockroach neuron's uneven firing a slow drift, fast bursts, or both?

Usage: python examples/spikes.py spikes_cockroach.csv [FIGURE.png]
"""

import sys

import matplotlib.pyplot as plt

import pystan_mm as mm

events = mm.read_events(
    sys.argv[1], time="time", where="neuron == 1", start=0, end=60.45, unit="second"
)
drift = mm.terms.OrnsteinUhlenbeck(knots=40)
models = {
    "Poisson": mm.Poisson(),
    "Cox": mm.Poisson(rate=drift),
    "MMPP": mm.MMPP(),
    "MMPP with drift": mm.MMPP(rate=drift),
}
fits = {name: model.fit(events, seed=1, progress=False) for name, model in models.items()}
table = mm.compare(fits, progress=False)
print(table[["elpd", "elpd_diff", "se_diff", "ks_pvalue", "reliable"]].round(3))
print(fits["MMPP with drift"].summary().head(6).round(3))

if len(sys.argv) > 2:
    figure, axes = plt.subplots(3, figsize=(7.5, 7), layout="constrained")
    mm.plots.intensity(fits["Cox"], axes[0])
    mm.plots.states(fits["MMPP with drift"], axes[1])
    mm.plots.effects(fits["MMPP with drift"], axes[2])
    figure.savefig(sys.argv[2], dpi=110)
