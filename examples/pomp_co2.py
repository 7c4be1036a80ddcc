"""Fit the weekly carbon dioxide at Mauna Loa for 1984 to 1995, and forecast the next six years.

    pip install statsmodels
    python examples/pomp_co2.py [FOLDER]

The series is that of Keeling and Whorf, as statsmodels ships it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.datasets import co2

import pystan_mm as mm
from pystan_mm import pomp

# A cycle that forgets its shape within days would only imitate the noise, so the prior says years.
SLOW = {"reversion": mm.priors.LogNormal(-1, 0.5)}
MODEL = pomp.Gaussian(pomp.Brownian()) + pomp.Seasonal("1 year", 2, name="annual", priors=SLOW)


def main(folder: Path) -> None:
    weekly = co2.load_pandas().data["co2"]
    past, future = (
        mm.Series(p.index, p, unit="year") for p in (weekly["1984":"1995"], weekly["1996":])
    )
    fit = MODEL.fit(past, seed=1, chains=2, warmup=200, draws=800, file=folder / "co2.nc")
    print(fit, fit.summary().to_string(float_format="{:.4g}".format), fit.check(), sep="\n\n")

    steps = pd.DataFrame(fit.filter().run(future, prob=0.9)).dropna()
    inside = steps["value"].between(steps["lower"], steps["upper"]).mean()
    errors = (steps["value"] - steps["mean"]).std(), steps["value"].diff().std()
    print(f"\nOf {len(steps)} later weeks, {inside:.1%} are inside their 90% one-step intervals.")
    print("The error is {:.3f} ppm, and {:.3f} for last week's value.".format(*errors))

    figure, (top, bottom) = plt.subplots(2, figsize=(7.5, 5.6), layout="constrained")
    pomp.plots.states(fit, top, end="1988-01-01")
    pomp.plots.forecast(fit, bottom, horizon="6 years", prob=0.9)
    bottom.plot(weekly["1996":], ".", color="black", ms=1)
    for ax in (top, bottom):
        ax.set_ylabel("CO$_2$ (ppm)", parse_math=True)
    figure.savefig(folder / "pomp_co2.png", dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
