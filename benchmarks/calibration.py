"""Simulation-based calibration (Talts et al. 2018).

Parameters are drawn from fixed priors, events from those parameters, and the posterior is fitted
under the same priors. If simulator, likelihood and sampler are all right, the rank of each true
value among its draws is uniform, and a 95% interval holds it 95% of the time.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import pystan_mm as mm
from benchmarks.cases import Row
from pystan_mm.inference.draws import Layout, labelled_entries
from pystan_mm.priors import HalfNormal, LogNormal, Normal
from pystan_mm.terms import Seasonal

RANKED_DRAWS = 99
FIGURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "calibration.png"


class Study(NamedTuple):
    """A model, and the law of each of its true values, by its name in ``simulate``."""

    model: Any
    laws: dict[str, Any]
    data_sets: int = 200
    end: float | None = 60
    groups: int | None = None
    method: str = "nuts"
    n_events: int | None = None
    width: float | None = None


_SWITCHING = {"generator": LogNormal(-1.5, 0.5)}
_TWO = {"rate": LogNormal([-0.5, 1.5], 0.5), **_SWITCHING}
_MARKED = {
    "rate": LogNormal([-0.5, 0.7, 1.7], 0.4),
    **_SWITCHING,
    "mark_loc": Normal([-3, 0, 3], 1),
    "mark_scale": LogNormal(0, 0.3),
}
_EXCITED = {
    "rate": LogNormal([-1, 0.7], 0.5),
    **_SWITCHING,
    "branching_ratio": LogNormal(-0.9, 0.3),
    "decay": LogNormal(1, 0.5),
}
# Wide priors and few events, so that bursts may be a state's or the excitation's.
_WEAK = {
    "rate": LogNormal([-0.3, 0.3], 0.7),
    "generator": LogNormal(-2, 1.5),
    "branching_ratio": LogNormal(-1.3, 0.5),
    "decay": LogNormal(0.5, 1.5),
}
_POWER_LAW = {
    "excitation": LogNormal(0.3, 0.3),
    "offset": LogNormal(-2.3, 0.3),
    "exponent": LogNormal(0.4, 0.15),
}
_QUAKES = {
    "rate": LogNormal(0, 0.4),
    **_POWER_LAW,
    "magnitude_productivity": Normal(0.8, 0.25),
    "magnitude_b": LogNormal(0.1, 0.15),
}
_LONG_TAIL = {"rate": _EXCITED["rate"], **_SWITCHING, **_POWER_LAW}
_TYPED = {
    "rate": LogNormal([[-1.5, -1.5], [0, 0.3]], 0.5),
    **_SWITCHING,
    "branching_ratio": LogNormal(-1.7, 0.4),
    "decay": LogNormal(1, 0.5),
}
_HAWKES = {"rate": LogNormal(0, 0.4)} | {k: _EXCITED[k] for k in ("branching_ratio", "decay")}
_CYCLE = _TWO | {"seasonal": Normal(0, 0.5)}
_SPREAD = HalfNormal(0.4)
_weak = Study(mm.MMHP(priors=_WEAK), _WEAK, 100, 30)
_long_tail = mm.MMHP(kernel=mm.kernels.PowerLaw(), priors=_LONG_TAIL)
STUDIES = {
    "MMPP": Study(mm.MMPP(priors=_TWO), _TWO),
    "MMMPP": Study(mm.MMMPP(3, priors=_MARKED), _MARKED),
    "MMHP": Study(mm.MMHP(priors=_EXCITED), _EXCITED),
    "MMPP with a cycle": Study(mm.MMPP(rate=Seasonal(15), priors=_CYCLE), _CYCLE, 100),
    "pooled MMPP": Study(
        mm.Pooled(mm.MMPP(priors=_TWO), {"generator": "shared"}, spreads={"rate": _SPREAD}),
        {"rate_median": _TWO["rate"], "rate_spread": _SPREAD, **_SWITCHING},
        data_sets=100,
        end=15,
        groups=5,
    ),
    "weak MMHP": _weak,
    "weak MMHP, importance": _weak._replace(method="importance"),
    "weak MMHP, smc": _weak._replace(method="smc"),
    # Some draws of these would run away, so they stop at a number of events.
    "ETAS": Study(mm.ETAS(least=5, rounding=0.1, priors=_QUAKES), _QUAKES, 200, None, n_events=150),
    "power-law MMHP": Study(_long_tail, _LONG_TAIL, 100, None, n_events=100),
    "MMHP of two types": Study(mm.MMHP(types="type", labels=[0, 1], priors=_TYPED), _TYPED, 100),
    "MMPP of daily counts": Study(mm.MMPP(priors=_TWO), _TWO, 100, width=1),
    "Hawkes of daily counts": Study(mm.Hawkes(priors=_HAWKES), _HAWKES, 100, width=1),
}


def draw_truth(states: int, laws: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """One draw from the priors, given that the rates increase."""
    shapes = dict.fromkeys(("branching_ratio", "decay", *_POWER_LAW), (1,))
    shapes |= {"generator": (states, states), "seasonal": (2,)}
    if laws is _TYPED:
        shapes |= {"rate": (states, 2), "branching_ratio": (1, 2, 2)}
    while True:
        truth = {}
        for name, law in laws.items():
            values = rng.normal(getattr(law, "mu", 0), law.sigma, shapes.get(name, (states,)))
            truth[name] = {LogNormal: np.exp, HalfNormal: np.abs, Normal: np.array}[type(law)](
                values
            )
        if states > 1:
            truth["generator"] -= np.diag(truth["generator"].sum(axis=1))
        if (np.diff(next(iter(truth.values())).reshape(states, -1).sum(axis=1)) > 0).all():
            return truth


def study(name: str) -> tuple[dict[str, list[int]], dict[str, list[bool]], int]:
    """Each parameter's ranks and whether its interval covered; and the fits that had a problem."""
    model, laws, data_sets, end, groups, method, n_events, width = STUDIES[name]
    options = {"chains": 2, "warmup": 400, "engine": "embedded", "progress": False}
    ranks: dict[str, list[int]] = {}
    covered: dict[str, list[bool]] = {}
    doubted = 0
    for seed in range(data_sets):
        truth = draw_truth(model.states, laws, np.random.default_rng([seed, 1]))
        events = model.simulate(
            truth, end, seed=seed + data_sets, groups=groups, n_events=n_events
        ).events
        events = events.binned(width) if width else events
        fit = model.fit(events, seed=seed, method=method, **options)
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
    count = STUDIES[name].data_sets
    band = stats.kstwo.ppf(0.95, count)
    ax.axhspan(-band, band, color="0.92")
    for values in ranks.values():
        below = np.append(0, np.bincount(values, minlength=RANKED_DRAWS + 1).cumsum())
        ax.plot(levels, below / count - levels, color="#0072B2", linewidth=0.8, alpha=0.7)
    ax.set(title=name, xlabel="rank of the true value", xlim=(0, 1))
    ax.set_ylim(-1.6 * band, 1.6 * band)


def measure(names: Sequence[str] = tuple(STUDIES)) -> Iterator[Row]:
    """The first ten studies are drawn too, if all of those are run."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 5.5), layout="constrained")
    figure.supylabel("distribution function - uniform", fontsize="medium")
    panels = dict(zip(STUDIES, figure.subplots(2, 5).flat, strict=False))
    for name in names:
        (ranks, covered, doubted), count = study(name), STUDIES[name].data_sets
        if name in panels:
            draw_ranks(panels.pop(name), name, ranks)
        tenths = [np.bincount(np.array(values) // 10, minlength=10) for values in ranks.values()]
        least = min(stats.chisquare(counts).pvalue for counts in tenths)
        yield (
            f"{name}: least chi-squared p-value of {len(ranks)} rank histograms",
            f"above {0.05 / len(ranks):.3f} (5%, Bonferroni)",
            f"{least:.3f}",
        )
        shares = [np.mean(values) for values in covered.values()]
        low, high = np.array(stats.binom.interval(1 - 0.05 / len(ranks), count, 0.95))
        yield (
            f"{name}: coverage of 95% SPIn intervals",
            f"each {low / count:.1%} to {high / count:.1%}",
            f"{np.mean(shares):.1%} in all, {min(shares):.1%} to {max(shares):.1%} each",
        )
        yield f"{name}: fits with a sampler warning (all kept)", "", f"{doubted} of {count}"
    if not panels:
        figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mm.FitWarning)
    for row in measure(sys.argv[1:]):
        print(*row, sep=" | ", flush=True)
