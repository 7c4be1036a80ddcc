"""Do mice fight more at some times of day, or do their fights just come in runs?

Usage: python examples/animals.py mice_fights.csv mice_windows.csv [FIGURE.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pystan_mm as mm

sessions = pd.read_csv(sys.argv[2], parse_dates=["start_clock", "end_clock"])
sessions = sessions.loc[sessions.cohort == 16, ["window", "start_clock", "end_clock"]]
fights = pd.read_csv(sys.argv[1]).query("cohort == 16").merge(sessions, on="window")
fights["clock"] = fights.start_clock + pd.to_timedelta(fights.time, "h").dt.round("s")
events = mm.read_events(
    fights[["window", "clock"]],
    time="clock",
    windows=sessions,
    start="start_clock",
    end="end_clock",
    unit="hour",
)

cycle = mm.terms.Seasonal("1 day")
models = {
    "constant": mm.Poisson(),
    "cycle": mm.Poisson(rate=cycle),
    "runs": mm.Hawkes(),
    "cycle and runs": mm.Hawkes(rate=cycle),
}
fits = {name: model.fit(events, seed=1) for name, model in models.items()}
fit = fits["cycle and runs"]
print(fits["cycle"].check(), fit.check(), sep="\n")
print(mm.compare(fits)[["elpd_diff", "se_diff", "ks_pvalue", "reliable"]].round(2))
print(fit.summary()[["mean", "spin_lower", "spin_upper"]].round(2))


def baseline(hours):
    """The baseline rate at these hours of the day, with a row for each posterior draw."""
    angles = 2 * np.pi * np.asarray(hours) / 24
    weights = fit.idata.posterior["seasonal"].values.reshape(-1, 2)
    rates = fit.idata.posterior["rate"].values.reshape(-1, 1)
    return rates * np.exp(weights @ [np.cos(angles), np.sin(angles)])


morning, afternoon = baseline([9, 15]).T
print("09:00 over 15:00:", np.quantile(morning / afternoon, [0.025, 0.5, 0.975]).round(2))

if len(sys.argv) > 3:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    hours = np.linspace(9, 16, 50)
    lower, median, upper = np.quantile(baseline(hours), [0.025, 0.5, 0.975], axis=0)
    left.fill_between(hours, lower, upper, alpha=0.3)
    left.plot(hours, median)
    left.set(xlabel="Hour of the day", ylabel="Baseline fights per hour", ylim=0)
    mm.plots.ks(fit, right)
    figure.savefig(sys.argv[3], dpi=110)
