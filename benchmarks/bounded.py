"""What the MMHP costs with many events, with strong excitation, and after the fit."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pystan_mm as mm
from benchmarks.cases import BASELINE, CASES, SHARED, Row, baseline_inputs, real_events, simulated
from benchmarks.gradients import EVENTS, embedded_timer, least_of_turns
from pystan_mm.inference.whole import Whole

CASE = "exact 2-state MMHP"
OPTIONS: dict[str, Any] = {"seed": 1, "engine": "embedded", "progress": False}


def seconds(call: Callable[[], Any]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def importance() -> Iterator[Row]:
    (model, params), (events,) = CASES[CASE], simulated(CASE, EVENTS)
    began = time.process_time()
    fit = model.fit(events, method="importance", **OPTIONS)
    taken, worth = time.process_time() - began, fit.summary()["ess_bulk"].min()
    (gradient,) = least_of_turns(embedded_timer(BASELINE, *baseline_inputs(events, params)))
    yield (
        f"`importance`, {CASE}, {EVENTS:,} events, all included",
        "0.75 baseline gradients for each effective draw",
        f"{taken / gradient / worth:.2f} ({taken:.0f} s; least bulk ESS {worth:,.0f})",
    )


def quick_likelihood() -> Iterator[Row]:
    model, params = CASES[CASE]
    likelihood, values = model._bind(simulated(CASE, EVENTS), params)
    calls = (partial(likelihood.log_likelihood, values, each) for each in (True, False))
    quick, exact = least_of_turns(*(partial(seconds, call) for call in calls))
    yield (
        f"likelihood without Stan, {CASE}, for checks, states and comparisons",
        "10x the exact one's speed",
        f"{exact / quick:.1f}x ({quick / EVENTS * 1e9:,.0f} ns an event, against "
        f"{exact / EVENTS * 1e9:,.0f})",
    )


def real_fits() -> Iterator[Row]:
    files = "failing/aftershocks.csv", "quakes_phuket.csv"
    strong, usual = (seconds(partial(mm.MMHP().fit, real_events(f), **OPTIONS)) for f in files)
    yield (
        "default MMHP fit of 775 aftershocks",
        "at most 3x the time of the Phuket data",
        f"{strong / usual:.2f}x ({strong:.0f} s against {usual:.0f})",
    )
    for model, file in ((mm.MMPP(), "lama_mmpp.csv"), (mm.MMHP(), "email_pair.csv")):
        yield added_by_weighing(model, file)


def added_by_weighing(model: Any, file: str) -> Row:
    """In time on the clock, since the chains run side by side and the moves do not."""
    weigh, spent = Whole.between_modes, []

    def timed(*given: Any) -> Any:
        began = time.perf_counter()
        result = weigh(*given)
        spent.append(time.perf_counter() - began)
        return result

    began, Whole.between_modes = time.perf_counter(), timed
    try:
        model.fit(real_events(file), **OPTIONS)
    finally:
        Whole.between_modes = weigh
    share = sum(spent) / (time.perf_counter() - began - sum(spent))
    return (
        f"time added by weighing, {type(model).__name__} of {file}",
        "at most 50%",
        f"{share:.0%}",
    )


def measure() -> Iterator[Row]:
    yield from quick_likelihood()
    yield from importance()
    if SHARED.is_dir():
        yield from real_fits()
    else:
        yield "fits of real data", "", "not measured: ../shared is absent"
