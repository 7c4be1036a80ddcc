"""Simulation-based calibration (Talts et al. 2018).

Parameters are drawn from fixed priors, events from those parameters, and the posterior is fitted
under the same priors. If simulator, likelihood and sampler are all right, the rank of each true
value among its draws is uniform, and a 95% interval holds it 95% of the time.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import pystan_mm as mm
from benchmarks.cases import Row
from pystan_mm.inference.draws import Layout, labelled_entries
from pystan_mm.priors import LogNormal, Normal

DATA_SETS = 200
RANKED_DRAWS = 99
END = 60
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "calibration.png"

_SWITCHING = LogNormal(-1.5, 0.5)
STUDIES: dict[str, tuple[Any, int, dict[str, Any]]] = {
    "MMPP": (mm.MMPP, 2, {"rate": LogNormal([-0.5, 1.5], 0.5), "generator": _SWITCHING}),
    "MMMPP": (
        mm.MMMPP,
        3,
        {
            "rate": LogNormal([-0.5, 0.7, 1.7], 0.4),
            "generator": _SWITCHING,
            "mark_loc": Normal([-3, 0, 3], 1),
            "mark_scale": LogNormal(0, 0.3),
        },
    ),
    "MMHP": (
        mm.MMHP,
        2,
        {
            "rate": LogNormal([-1, 0.7], 0.5),
            "generator": _SWITCHING,
            "branching_ratio": LogNormal(-0.9, 0.3),
            "decay": LogNormal(1, 0.5),
        },
    ),
}


def draw_truth(states: int, priors: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """One draw from the priors, given that the rates increase."""
    shapes = {"generator": (states, states), "branching_ratio": (1,), "decay": (1,)}
    while True:
        truth = {}
        for name, prior in priors.items():
            values = rng.normal(prior.mu, prior.sigma, shapes.get(name, (states,)))
            truth[name] = np.exp(values) if isinstance(prior, LogNormal) else values
        truth["generator"] -= np.diag(truth["generator"].sum(axis=1))
        if (np.diff(truth["rate"]) > 0).all():
            return truth


def study(name: str) -> tuple[dict[str, list[int]], dict[str, list[bool]], int]:
    """Each parameter's ranks and whether its interval covered; and the fits that had a problem."""
    family, states, priors = STUDIES[name]
    model = family(states, priors=priors)
    ranks: dict[str, list[int]] = {}
    covered: dict[str, list[bool]] = {}
    doubted = 0
    for seed in range(DATA_SETS):
        truth = draw_truth(states, priors, np.random.default_rng([seed, 1]))
        events = model.simulate(truth, END, seed=seed + DATA_SETS).events
        fit = model.fit(events, seed=seed, chains=2, warmup=400, engine="embedded", progress=False)
        doubted += any(problem.kind != "identification" for problem in fit.problems)
        summary = fit.summary()
        for parameter, values in truth.items():
            draws = fit.idata.posterior[parameter].to_numpy().reshape(-1, *values.shape)
            thinned = draws[:: len(draws) // RANKED_DRAWS][:RANKED_DRAWS]
            for label, index in labelled_entries(
                parameter, values.shape, Layout(hollow=parameter == "generator")
            ):
                low, high = summary.loc[label, ["spin_lower", "spin_upper"]]
                ranks.setdefault(label, []).append(int((thinned[:, *index] < values[index]).sum()))
                covered.setdefault(label, []).append(bool(low <= values[index] <= high))
    return ranks, covered, doubted


def draw_ranks(ax: Any, name: str, ranks: dict[str, list[int]]) -> None:
    """How far each parameter's rank distribution is from uniform, in a 95% simultaneous band."""
    levels = np.linspace(0, 1, RANKED_DRAWS + 2)
    band = stats.kstwo.ppf(0.95, DATA_SETS)
    ax.axhspan(-band, band, color="0.92")
    for values in ranks.values():
        below = np.append(0, np.bincount(values, minlength=RANKED_DRAWS + 1).cumsum())
        ax.plot(levels, below / DATA_SETS - levels, color="#0072B2", linewidth=0.8, alpha=0.7)
    ax.set(title=f"{name}: {len(ranks)} parameters", xlabel="rank of the true value", xlim=(0, 1))
    ax.set_ylim(-1.6 * band, 1.6 * band)


def measure() -> Iterator[Row]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3), layout="constrained")
    axes = figure.subplots(1, len(STUDIES), sharey=True)
    axes[0].set_ylabel("distribution function - uniform")
    for ax, name in zip(axes, STUDIES, strict=True):
        ranks, covered, doubted = study(name)
        draw_ranks(ax, name, ranks)
        tenths = [np.bincount(np.array(values) // 10, minlength=10) for values in ranks.values()]
        least = min(stats.chisquare(counts).pvalue for counts in tenths)
        yield (
            f"{name}: least chi-squared p-value of {len(ranks)} rank histograms",
            f"above {0.05 / len(ranks):.3f} (5%, Bonferroni)",
            f"{least:.3f}",
        )
        shares = [np.mean(values) for values in covered.values()]
        low, high = np.array(stats.binom.interval(1 - 0.05 / len(ranks), DATA_SETS, 0.95))
        yield (
            f"{name}: coverage of 95% SPIn intervals",
            f"each {low / DATA_SETS:.1%} to {high / DATA_SETS:.1%}",
            f"{np.mean(shares):.1%} in all, {min(shares):.1%} to {max(shares):.1%} each",
        )
        yield f"{name}: fits with a sampler warning (all kept)", "", f"{doubted} of {DATA_SETS}"
    figure.savefig(FIGURE, dpi=110)
