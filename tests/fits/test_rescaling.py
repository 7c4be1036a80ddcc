import numpy as np
import pytest
from scipy import stats

import pystan_mm as mm
from pystan_mm.events.posterior.rescaling import time_rescaling_check
from pystan_mm.results.check import ljung_box
from tests import oracle

QUIET = {"seed": 1, "engine": "embedded", "progress": False}
MMPP = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}
MMHP = {"rate": [0.2, 2], "generator": [[-0.1, 0.1], [0.5, -0.5]], "excitation": 1.5, "decay": 2.5}
MMMPP = MMPP | {"mark_loc": [0, 2], "mark_scale": [1, 1]}


@pytest.mark.parametrize(
    ("params", "windows", "end"),
    [(MMPP, 1, 40), (MMMPP, 1, 40), (MMHP, 1, 200), (MMPP, 30, 0.7)],
    ids=["MMPP", "MMMPP", "MMHP", "short windows"],
)
@pytest.mark.slow
def test_the_true_model_is_rejected_at_the_nominal_rate(params, windows, end):
    model, runs, checks = oracle.model_for(params), 400, []
    for run in range(runs):
        events = [
            model.simulate(params, end, seed=run * windows + k).events for k in range(windows)
        ]
        checks.append(time_rescaling_check(*model._bind(events, params), [], 0))
    low, high = stats.binom.interval(0.995, runs, 0.05)
    assert low <= sum(check.pvalue < 0.05 for check in checks) <= high
    assert low <= sum(check.serial_pvalue < 0.05 for check in checks) <= high


@pytest.mark.slow
def test_self_exciting_data_reject_the_models_without_excitation():
    events = (
        mm.Hawkes().simulate({"rate": 0.1, "excitation": 0.95, "decay": 1}, 4000, seed=1).events
    )
    poisson, mmpp, hawkes = (
        model.fit(events, method="laplace", **QUIET).check()
        for model in (mm.Poisson(), mm.MMPP(), mm.Hawkes())
    )
    assert poisson.pvalues.max() < 1e-6
    assert mmpp.pvalue < 0.01
    assert mmpp.serial_pvalue < 0.01
    assert "misses something" in repr(mmpp)
    assert hawkes.pvalue == pytest.approx(stats.kstest(hawkes.gaps, "expon").pvalue)
    assert hawkes.pvalue > 0.05
    assert hawkes.statistics.std() > 0


def test_serial_dependence_alone_is_found():
    rng = np.random.default_rng(1)
    gaps = rng.exponential(size=400)
    assert ljung_box(gaps)[1] > 0.05
    assert ljung_box(np.sort(gaps.reshape(-1, 8)).ravel())[1] < 1e-6
    assert np.isnan(ljung_box(gaps[:9])).all()
