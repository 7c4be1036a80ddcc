"""Several patients, a daily cycle, each one's own doses, and marks, in one model.

The study is simulated, so the fit can be held against the truth. Each patient has quiet and busy
spells of episodes. Episodes follow the time of day, a drug ends busy spells sooner and makes
episodes shorter, and patients differ in their rates.
"""

import numpy as np
import pandas as pd

import pystan_mm as mm
from pystan_mm.terms import Covariates, Seasonal

PATIENTS, HOURS = [f"p{number:02}" for number in range(1, 13)], 14 * 24
POOLING = dict.fromkeys(
    ["generator", "switching_dose", "length_mean", "length_shape", "length_dose"], "shared"
)
TRUTH = {
    "rate_median": [0.2, 2.0],
    "rate_spread": [0.3, 0.3],
    "seasonal_median": [0.8, -0.4],
    "seasonal_spread": [0.15, 0.15],
    "generator": [[-0.05, 0.05], [0.15, -0.15]],
    "switching_dose": [0.0, 0.7],
    "length_mean": [3.0, 6.0],
    "length_shape": [4.0, 4.0],
    "length_dose": [-0.3],
}


def dose_table(rng):
    """Each patient is on the drug or off it for two days at a time. The last row ends the table."""
    hours = np.arange(0, HOURS + 1, 48)
    rows = [(name, hour, rng.integers(2)) for name in PATIENTS for hour in hours]
    return pd.DataFrame(rows, columns=["patient", "time", "dose"])


def study_model(doses, rate=None):
    dose = Covariates(doses, group="patient")
    one = mm.MMMPP(marks={"length": mm.marks.Gamma(mean=dose)}, rate=rate, switching=dose)
    return mm.Pooled(one, POOLING)


def against_the_truth(fit):
    table = fit.summary()
    true = {
        f"{name}[{', '.join(map(str, index))}]": np.array(values)[index]
        for name, values in TRUTH.items()
        for index in np.ndindex(np.shape(values))
    }
    table = table.loc[[label for label in true if label in table.index]]
    table.insert(0, "truth", pd.Series(true))
    return table.assign(held=table["truth"].between(table["spin_lower"], table["spin_upper"]))


def main():
    doses = dose_table(np.random.default_rng(1))
    model = study_model(doses, rate=Seasonal(24))
    episodes = model.simulate(TRUTH, HOURS, seed=1).events

    fit = model.fit(episodes, seed=1)
    print(fit, against_the_truth(fit).round(3).to_string(), fit.check(), sep="\n\n")

    without = study_model(doses).fit(episodes, seed=1)
    print("\nWithout the daily cycle:")
    print(
        against_the_truth(without).loc[["rate_median[1]", "generator[1, 0]"]].round(3).to_string()
    )

    for dose in (0, 1):
        # The next two days of the first patient, off the drug and on it.
        own = doses[doses["patient"] == "p01"].drop(columns="patient")
        ahead = pd.DataFrame({"time": [HOURS, HOURS + 48], "dose": dose})
        scenario = fit.group("p01").with_data(covariates=pd.concat([own[:-1], ahead]))
        forecast = scenario.forecast(48)
        minutes = forecast.marks["length"].sum() / len(forecast.counts)
        print(
            f"\nAt dose {dose}: {forecast.counts.mean():.1f} episodes, {minutes:.0f} minutes in all"
        )


if __name__ == "__main__":
    main()
