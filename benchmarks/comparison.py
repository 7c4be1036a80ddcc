"""Whether `compare` picks the generating model, how honest its errors are, and what it costs.

Run: python benchmarks/comparison.py
"""

import time
import tracemalloc
import warnings
from typing import Any

import numpy as np

import pystan_mm as mm
from pystan_mm.events.compare import compare

Row = tuple[str, str, str]

EVENTS = 500
REPLICATES = 4
ERROR_REPLICATES = 40
TIMED_EVENTS = 3000
CASES: dict[str, tuple[Any, dict[str, Any]]] = {
    "Poisson": (mm.Poisson(), {"rate": 1}),
    "Hawkes": (mm.Hawkes(), {"rate": 0.3, "excitation": 1.6, "decay": 2}),
    "MMPP(2)": (mm.MMPP(2), {"rate": [1, 10], "generator": [[-0.1, 0.1], [0.4, -0.4]]}),
    "MMPP(3)": (
        mm.MMPP(3),
        {"rate": [0.3, 4, 50], "generator": [[-0.06, 0.03, 0.03], [0.2, -0.4, 0.2], [2, 2, -4]]},
    ),
    "MMHP": (
        mm.MMHP(),
        {"rate": [0.1, 1], "generator": [[-0.03, 0.03], [0.2, -0.2]], "excitation": 8, "decay": 10},
    ),
}


def _fits(truth: str, events: int, seed: int, names: Any = CASES) -> dict[str, mm.Fit]:
    """Quick fits serve, since leave-future-out draws from refits of its own."""
    model, params = CASES[truth]
    data = model.simulate(params, n_events=events, seed=seed).events
    options = {"seed": seed, "method": "laplace", "chains": 1, "draws": 200, "progress": False}
    return {name: CASES[name][0].fit(data, **options) for name in names}


def _selection(truth: str) -> Row:
    first = close = unreliable = 0
    margins = []
    for seed in range(REPLICATES):
        table = compare(_fits(truth, EVENTS, seed), seed=seed, progress=False)
        own = table.loc[truth]
        first += table.index[0] == truth
        close += -own["elpd_diff"] <= 2 * own["se_diff"]
        unreliable += int((~table["reliable"]).sum())
        rival = table.drop(truth)["elpd"]
        margins.append(f"{own['elpd'] - rival.max():+.1f} {rival.idxmax()}")
    result = (
        f"first in {first} of {REPLICATES}, within 2 se in {close}; lead over the best rival: "
        f"{', '.join(margins)}; {unreliable} of {REPLICATES * len(CASES)} scores unreliable"
    )
    return f"Rank of the true {truth} among five models", "first, or within 2 se", result


def _errors() -> list[Row]:
    """Poisson against Hawkes on bursts that neither describes, so that the terms are dependent."""
    tables = [
        compare(_fits("MMPP(2)", 1000, seed, ("Poisson", "Hawkes")), draws=200, progress=False)
        for seed in range(ERROR_REPLICATES)
    ]
    worse = [table.loc["Poisson"] for table in tables]
    rows = []
    for value, error in (("elpd", "se"), ("elpd_diff", "se_diff")):
        spread = np.std([row[value] for row in worse], ddof=1)
        stated = np.sqrt(np.mean([row[error] ** 2 for row in worse]))
        result = f"{stated / spread:.2f} ({stated:.1f} against {spread:.1f})"
        rows.append(
            (f"{error} over the spread of {value} across data sets", "0.75 to 1.33", result)
        )
    return rows


def _cost() -> list[Row]:
    fits = _fits("MMHP", TIMED_EVENTS, 0)
    rows = []
    for names in (("Poisson", "Hawkes", "MMPP(2)"), ("MMPP(3)", "MMHP")):
        began = time.process_time()
        compare({name: fits[name] for name in names}, progress=False)
        result = f"{time.process_time() - began:.0f} CPU-seconds"
        rows.append((f"Compare {', '.join(names)} on {TIMED_EVENTS:,} events", "seconds", result))
    events, draws = 50_000, 500
    fits = _fits("Hawkes", events, 0, ("Poisson", "Hawkes"))
    tracemalloc.start()
    compare(fits, draws=draws, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result = f"{peak / (8 * events * draws):.2f} ({peak / 1e6:.0f} MB)"
    return [*rows, ("Peak of arrays on 50,000 events, over events x draws", "under 0.2", result)]


def measure() -> list[Row]:
    """Rows of (measure, target, result)."""
    with warnings.catch_warnings():
        # Most of the fits are of wrong models, on purpose. Unreliable scores are counted.
        warnings.simplefilter("ignore", mm.FitWarning)
        return [*map(_selection, CASES), *_errors(), *_cost()]


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ")
