"""Counts and visits: how often the check rejects a true model, and the speed beside plain Stan."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stanli

import pystan_mm as mm
from benchmarks.cases import SHARED, Row
from pystan_mm.events.posterior.rescaling import time_rescaling_check
from pystan_mm.inference.arviz_bridge import convergence

DATA_SETS = 400
DAILY = {
    "MMPP": (mm.MMPP(), {"rate": [2, 8], "generator": [[-0.1, 0.1], [0.2, -0.2]]}),
    "Hawkes": (mm.Hawkes(), {"rate": 1.2, "excitation": 1.7, "decay": 3}),
}


def rejections(name: str) -> Row:
    (model, params), pvalues = DAILY[name], []
    for seed in range(DATA_SETS):
        likelihood, values = model._bind(
            model.simulate(params, 200, seed=seed).events.binned(1), params
        )
        check = time_rescaling_check(likelihood, values, [], seed)
        pvalues.append([check.pvalue, check.serial_pvalue])
    ks, serial = np.mean(np.less(pvalues, 0.05), axis=0)
    label = f"{name}, 200 daily counts: true models that the check rejects, of {DATA_SETS}"
    return label, "5%", f"{ks:.1%} by the KS test, {serial:.1%} by the serial test"


def transplants() -> Row:
    """Processor seconds for each effective draw. The baseline has one chain, to save time."""
    path = SHARED / "data" / "msm_cav.csv"
    patients = mm.read_events(path, time="time", marks="state", group="subject")
    known = {
        "forbidden": [(0, 2), (2, 0)],
        "initial": [1, 0, 0],
        "fixed": {"mark_probs": np.eye(3)},
    }
    model = mm.CTHMM(3, mm.marks.Categorical(), death=4, **known)
    began = time.process_time()
    fit = model.fit(patients, seed=1, engine="embedded", progress=False)
    ours = (time.process_time() - began) / fit.summary()["ess_bulk"].min()
    gap = np.concatenate([np.diff(each.times) for each in patients.values()])
    data = {"N": len(gap), "gap": gap, "pace": len(gap) / gap.sum()}
    for name, part in (("before", slice(-1)), ("after", slice(1, None))):
        data[name] = np.concatenate([each.marks[part] for each in patients.values()]).astype(int)
    began = time.process_time()
    baseline = stanli.Model(
        stan_code=Path(__file__).with_name("visits.stan").read_text(), data=data
    )
    draws = baseline.sample(seed=1, chains=1, refresh=0).draws()
    effective = min(convergence(column)[0] for column in np.moveaxis(draws, 2, 0))
    theirs = (time.process_time() - began) / effective
    return (
        "default fit of 622 heart transplants, time for each effective draw",
        "at most 0.2x that of a `matrix_exp` for each visit",
        f"{ours / theirs:.2f}x ({ours * 1e3:.0f} ms against {theirs * 1e3:.0f})",
    )


def measure() -> Iterator[Row]:
    yield from map(rejections, DAILY)
    if SHARED.is_dir():
        yield transplants()
