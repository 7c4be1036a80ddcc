"""How fast does disease progress after a heart transplant, and are its grades ever misread?

Usage: python examples/transplants.py msm_cav.csv [FIGURE.png]
"""

import sys

import numpy as np

import pystan_mm as mm

patients = mm.read_events(sys.argv[1], time="time", marks="state", group="subject", unit="year")
grades = mm.marks.Categorical([1, 2, 3])
ladder = {"death": 4, "forbidden": [(0, 2), (2, 0)], "initial": [1, 0, 0]}
exact = mm.CTHMM(3, grades, **ladder, fixed={"mark_probs": np.eye(3)})
misread = mm.CTHMM(
    3, grades, **ladder, priors={"mark_probs": mm.priors.Dirichlet(1 + 19 * np.eye(3))}
)
for model in (exact, misread):
    fit = model.fit(patients, seed=1, chains=2, warmup=500)
    print(fit, fit.table(), fit.check(draws=20), sep="\n", end="\n\n")

patient = fit.with_data(mm.Events([0, 1, 2], marks={"state": [1, 1, 2]}, unit="year"))
print(patient.forecast(5))
if len(sys.argv) > 2:
    mm.plots.forecast(patient, horizon=5).figure.savefig(sys.argv[2], dpi=110)
