"""Which of four cockroach neurons pass the time-rescaling check with a refractory term?

Usage: python examples/refractory.py spikes_cockroach.csv [FIGURE.png]
"""

import sys

import matplotlib.pyplot as plt

import pystan_mm as mm

neurons = mm.read_events(
    sys.argv[1], time="time", group="neuron", start=0, end=60.45, unit="second"
)
recovery = mm.terms.SinceLast()
models = {
    "MMPP": mm.MMPP(),
    "renewal": mm.Poisson(rate=recovery),
    "refractory MMPP": mm.MMPP(rate=recovery),
}
figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
for (neuron, events), ax in zip(neurons.items(), axes.flat, strict=True):
    for name, model in models.items():
        fit = model.fit(events, seed=1, method="importance", progress=False)
        check = fit.check()
        print(
            f"neuron {neuron}, {len(events)} spikes, {name}: KS p = {check.pvalue:.2g}, serial p = "
            f"{check.serial_pvalue:.2g}, log evidence {fit.provenance['log_evidence']:.1f}",
            flush=True,
        )
    mm.plots.effects(fit, ax)
    ax.set_ylabel(f"Factor, neuron {neuron}")

if len(sys.argv) > 2:
    figure.savefig(sys.argv[2], dpi=110)
