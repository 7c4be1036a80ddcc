"""The simulated data that the benchmarks share, and the baseline program on it."""

from pathlib import Path
from typing import Any

import numpy as np

import pystan_mm as mm
from pystan_mm.events.model import Model

Row = tuple[str, str, str]

SHARED = Path(__file__).resolve().parents[2] / "shared"
BASELINE = Path(__file__).with_name("baseline.stan").read_text()

_TWO = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
_THREE = {"rate": [1, 5, 20], "generator": [[-0.5, 0.3, 0.2], [0.7, -1, 0.3], [1, 1, -2]]}


def _many(states: int) -> dict[str, Any]:
    generator = (np.ones((states, states)) - states * np.eye(states)) * 0.5 / (states - 1)
    return {"rate": np.geomspace(1, 60, states), "generator": generator}


CASES: dict[str, tuple[Model, dict[str, Any]]] = {
    "2-state MMPP": (mm.MMPP(), _TWO),
    "3-state MMPP": (mm.MMPP(3), _THREE),
    "3-state marked MMPP": (
        mm.MMMPP(3),
        _THREE | {"mark_loc": [-5, 0, 5], "mark_scale": [2, 1, 2]},
    ),
    "4-state MMPP": (mm.MMPP(4), _many(4)),
    "6-state MMPP": (mm.MMPP(6), _many(6)),
    "exact 2-state MMHP": (
        mm.MMHP(),
        {
            "rate": [0.2, 2],
            "generator": [[-0.1, 0.1], [0.5, -0.5]],
            "excitation": 1.5,
            "decay": 2.5,
        },
    ),
    "Hawkes": (mm.Hawkes(), {"rate": 1, "excitation": 1.5, "decay": 2.5}),
    "ETAS": (
        mm.ETAS(rounding=0.1),
        {"rate": 0.1, "excitation": 3.4, "offset": 0.02, "exponent": 1.2}
        | {"magnitude_productivity": 1.3, "magnitude_b": 1.2},
    ),
}


def simulated(case: str, events: int, windows: int = 1) -> list[mm.Events]:
    model, params = CASES[case]
    each = events // windows
    return [model.simulate(params, n_events=each, seed=seed).events for seed in range(windows)]


def real_events(file: str) -> mm.Events:
    """The times alone, from a file in ``../shared/data``."""
    return mm.read_events(SHARED / "data" / file, time=0, marks=[])


def baseline_inputs(events: mm.Events, params: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """The baseline's data, and its parameters at ``params``."""
    states = len(params["rate"])
    gap = np.diff(events.times, prepend=events.start or 0)
    leaving = np.array(params["generator"])[~np.eye(states, dtype=bool)].reshape(states, -1)
    return {"K": states, "N": len(gap), "gap": gap}, {"rate": params["rate"], "leaving": leaving}


def network(types: int) -> tuple[Model, dict[str, Any]]:
    """A Hawkes process in which each type excites itself most, and all the others a little."""
    excitation = 2.5 * (0.3 * np.eye(types) + 0.3 / types)
    params = {"rate": [np.full(types, 1 / types)], "excitation": [excitation], "decay": 2.5}
    return mm.Hawkes(types="type", labels=range(types)), params


CASES |= {f"{types} types": network(types) for types in (5, 20)}
