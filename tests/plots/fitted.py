"""Small fits that the tests of plots and reports share."""

import warnings
from functools import cache

import pandas as pd

import pystan_mm as mm
from tests.fits import known

TWO = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
MARKUP = "<img id=injected src=x>$^$"
OPENING = pd.Timestamp("2024-03-01", tz="Asia/Tokyo")
FAMILIES = {
    MARKUP: (mm.marks.Normal(), {"loc": [-3, 3], "scale": [1, 1]}),
    "size": (mm.marks.LogNormal(), {"loc": [0, 4], "scale": [1, 1]}),
    "jump": (mm.marks.StudentT(), {"loc": [0, 5], "scale": [1, 1], "df": [1.5, 5]}),
    "depth": (mm.marks.Gamma(), {"mean": [1, 4], "shape": [3, 9]}),
    "wait": (mm.marks.Exponential(), {"mean": [1, 3]}),
    "share": (mm.marks.Beta(), {"mean": [0.3, 0.7], "concentration": [9, 9]}),
    "turn": (mm.marks.VonMises(), {"loc": [3.1, 0], "concentration": [4, 2]}),
    "few": (mm.marks.Poisson(), {"mean": [1, 8]}),
    "many": (mm.marks.NegativeBinomial(), {"mean": [20, 100], "shape": [5, 9]}),
    "won": (mm.marks.Bernoulli(), {"prob": [0.1, 0.7]}),
    "side": (mm.marks.Categorical([MARKUP, "b"]), {"probs": [[0.7, 0.3], [0.1, 0.9]]}),
}


def quick(model, events, **options):
    options = {"method": "laplace", "chains": 2, "draws": 200} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mm.FitWarning)
        return model.fit(events, seed=1, engine="embedded", progress=False, **options)


@cache
def plain():
    events = mm.MMPP().simulate(TWO, end=100, seed=1).events
    return quick(mm.MMPP(), events, method="nuts", warmup=300, draws=800)


@cache
def dense():
    return quick(mm.MMPP(), mm.MMPP().simulate(TWO, n_events=4000, seed=2).events, draws=10)


@cache
def constant():
    """A Poisson process, wrongly fitted to bursts."""
    return quick(mm.Poisson(), plain().events)


@cache
def dated():
    """An MMHP of three windows of dates, one of them empty."""
    truth = {"rate": [0.2, 1], "generator": [[-0.1, 0.1], [0.2, -0.2]]}
    truth |= {"excitation": 1.5, "decay": 2.5}
    windows = {}
    for seed, label in enumerate([MARKUP, 7, "empty"]):
        hours = mm.MMHP().simulate(truth, end=72, seed=seed).events.times
        times = OPENING + pd.to_timedelta(hours[: 0 if label == "empty" else None], unit="h")
        windows[label] = mm.Events(times, OPENING, OPENING + pd.Timedelta(hours=72), unit="hour")
    return quick(mm.MMHP(), windows, draws=10)


@cache
def marked():
    """A mark of every family."""
    model = mm.MMMPP(2, {name: family for name, (family, _) in FAMILIES.items()})
    truth = dict(TWO)
    for mark, (_, values) in zip(model._structure.marks, FAMILIES.values(), strict=True):
        truth |= {f"{mark.prefix}_{name}": value for name, value in values.items()}
    return quick(model, model.simulate(truth, n_events=300, seed=1).events)


SUBJECTS = {
    "died": mm.Events([0, 1, 2, 3.5], 0, 9, [0.1, -0.2, 1.6, 99]),
    "lived": mm.Events([0, 1, 2, 3, 4], 0, 4, [0.3, 0, 1.2, 1.7, 1.5]),
}


@cache
def binned():
    """Bins of unequal widths, with no count from 2 to 4."""
    counts = mm.Counts([1, 0, 9, 3, 0], [(0, 1), (1, 2), (4, 6), (6, 7), (7, 8)], unit="day")
    return known.known_fit(mm.MMPP(), counts, known.MMPP, known.MMPP | {"rate": [0.5, 5]})


@cache
def mortal(family=mm.CTHMM):
    truth = known.MARKED | {"death_rate": [0.05, 0.4], "initial": [0.5, 0.5]}
    if family is mm.CTHMM:
        del truth["rate"]
    return known.known_fit(family(2, death=99, initial="estimated"), SUBJECTS, truth)
