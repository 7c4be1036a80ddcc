"""The models whose gradients are held to the release's, written with its public names alone.

Run as a script under the release, this prints their events, programs, data and points as JSON.
"""

import json
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

import pystan_mm as mm
from pystan_mm.stan.embedded import Embedded
from pystan_mm.terms import OrnsteinUhlenbeck, Seasonal, Spline


class Case(NamedTuple):
    """A model, the model and values that simulate its data, and the size of those data."""

    model: Any
    source: Any
    params: dict[str, Any]
    size: dict[str, Any]
    groups: int = 0
    windows: int = 1


def _many(states: int) -> dict[str, Any]:
    generator = (np.ones((states, states)) - states * np.eye(states)) * 0.5 / (states - 1)
    return {"rate": np.geomspace(1, 60, states), "generator": generator}


_TWO = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
_THREE = {"rate": [1, 5, 20], "generator": [[-0.5, 0.3, 0.2], [0.7, -1, 0.3], [1, 1, -2]]}
_KERNEL = {"excitation": 1.5, "decay": 2.5}
_BURSTS = {"rate": [0.2, 2], "generator": [[-0.1, 0.1], [0.5, -0.5]], **_KERNEL}
_PLAIN = {
    "Poisson": (mm.Poisson(), {"rate": 2}),
    "Hawkes": (mm.Hawkes(), {"rate": 1, **_KERNEL}),
    "2-state MMPP": (mm.MMPP(), _TWO),
    "3-state MMPP": (mm.MMPP(3), _THREE),
    "2-state marked MMPP": (mm.MMMPP(2), _TWO | {"mark_loc": [-1, 2], "mark_scale": [1, 0.7]}),
    "3-state marked MMPP": (
        mm.MMMPP(3),
        _THREE | {"mark_loc": [-5, 0, 5], "mark_scale": [2, 1, 2]},
    ),
    "4-state MMPP": (mm.MMPP(4), _many(4)),
    "6-state MMPP": (mm.MMPP(6), _many(6)),
    "exact 2-state MMHP": (mm.MMHP(), _BURSTS),
}
_WAVE = mm.Poisson(rate=Seasonal(20 * np.pi)), {"rate": 1, "seasonal": [0, 1]}, {"end": 500}
_DAILY = {"seasonal": [0.8, -0.5]}
_CYCLES = {
    "seasonal Poisson": (mm.Poisson(rate=Seasonal(24)), {"rate": 1.2, **_DAILY}),
    "seasonal MMPP": (
        mm.MMPP(rate=Seasonal(24)),
        {"rate": [0.5, 5], "generator": [[-0.1, 0.1], [0.3, -0.3]], **_DAILY},
    ),
}
_ANIMALS = {k: {"weight": 20 + k % 7, "sex": "fm"[k % 2]} for k in range(24)}
_SMALL_GROUPS = {"n_events": 4}, 50, 4

CASES = {name: Case(pair[0], *pair, {"n_events": 10_000}) for name, pair in _PLAIN.items()}
CASES |= {
    "Poisson with 3 harmonics": Case(mm.Poisson(rate=Seasonal(20 * np.pi, 3)), *_WAVE),
    "Poisson with a spline": Case(mm.Poisson(rate=Spline(60)), *_WAVE),
    "Cox process": Case(mm.Poisson(rate=OrnsteinUhlenbeck(80)), *_WAVE),
}
CASES |= {name: Case(pair[0], *pair, {"end": 480}) for name, pair in _CYCLES.items()}
CASES |= {
    f"pooled {name}": Case(mm.Pooled(pair[0]), *pair, *_SMALL_GROUPS)
    for name, pair in _PLAIN.items()
    if pair[0].states <= 3
}
CASES |= {
    "pooled 2-state MMPP, large groups": Case(
        mm.Pooled(mm.MMPP()), *_PLAIN["2-state MMPP"], {"n_events": 500}, 20
    ),
    "pooled mice": Case(mm.Pooled.mice(), *_PLAIN["exact 2-state MMHP"], *_SMALL_GROUPS),
    "pooled Hawkes with group covariates": Case(
        mm.Pooled(mm.Hawkes(), {"rate": "shared"}, covariates=_ANIMALS),
        *_PLAIN["Hawkes"],
        {"end": 200},
        len(_ANIMALS),
    ),
}


def simulated(case: Case) -> list[dict[str, Any]]:
    """The arguments of each window's ``Events``."""
    seeds = range(max(case.groups, 1) * case.windows)
    runs = (case.source.simulate(case.params, seed=seed, **case.size).events for seed in seeds)
    return [{name: getattr(e, name) for name in ("times", "start", "end", "marks")} for e in runs]


def inputs(case: Case, windows: list[dict[str, Any]]) -> dict[str, Any]:
    """The program for each engine, and its data."""
    events: list[Any] = [mm.Events(**each) for each in windows]
    if case.groups:
        events = [events[k : k + case.windows] for k in range(0, len(events), case.windows)]
    code = {engine: case.model.stan_code(engine) for engine in ("embedded", "cmdstan")}
    if not isinstance(case.source, mm.MMHP):
        return {"code": code, "data": case.model.stan_data(events)}
    # Each release integrates an MMHP in its own way, so each is timed on the grid that it tunes.
    brief = {"seed": 1, "chains": 1, "warmup": 1, "draws": 1, "max_depth": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        return {
            "code": code,
            "data": case.model.fit(events, engine="embedded", **brief).stan_data(),
        }


def plausible_point(code: str, data: dict[str, Any]) -> dict[str, Any]:
    """Stan's parameters near the mode, since extreme values can take slower branches."""
    program = Embedded(code, data)

    def loss(position: Any) -> tuple[float, Any]:
        value, gradient = program.log_density(position)
        return -value, -gradient

    start = np.random.default_rng(1).normal(0, 0.1, program.size)
    box = [(-2, 2)] * program.size
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=box, options={"maxiter": 25})
    values = program.at(best.x[None]).variables
    return {name: values[name][0, 0] for name in program.parameter_names}


if __name__ == "__main__":
    answers: dict[str, Any] = {}
    for name in sys.argv[1:]:
        windows = simulated(CASES[name])
        own = inputs(CASES[name], windows)
        point = plausible_point(own["code"]["embedded"], own["data"])
        answers[name] = own | {"windows": windows, "point": point}
    json.dump({"package": mm.__file__, "cases": answers}, sys.stdout, default=lambda x: x.tolist())
