"""Saved fits of every family, and fits whose posterior is known in closed form."""

from functools import cache
from pathlib import Path

import numpy as np

import pystan_mm as mm
from pystan_mm.inference.run import Run

FOLDER = Path(__file__).parents[1] / "formats"


@cache
def saved(name):
    return mm.load(FOLDER / f"{name}.nc")


def record(posterior):
    chains, draws = next(iter(posterior.values())).shape[:2]
    facts = {"seed": 1, "method": "nuts", "chains": chains, "draws": draws}
    return Run(posterior, {}, "", {}, {}, facts | {"engine": "embedded", "engine_version": ""}, ())


def with_rates(model, events, rates):
    """A Poisson fit with these (chains, draws) of its rate."""
    windows = model._bind(events, {"rate": 1.0})[0].windows
    return mm.Fit(model, windows, record({"rate": np.asarray(rates)[..., None]}))
