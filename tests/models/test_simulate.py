import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pystan_mm as mm
from tests import oracle

MMPP = {"rate": [2, 15], "generator": [[-0.5, 0.5], [2, -2]]}


def test_the_seed_decides_everything():
    first, again, other = (mm.MMPP().simulate(MMPP, 50, seed=seed) for seed in (1, 1, 2))
    assert first.events == again.events != other.events
    assert first.path.equals(again.path)


@pytest.mark.parametrize("stop", [{"end": 20_000}, {"n_events": 100_000}])
def test_path_states_and_events_agree_with_the_parameters(stop):
    result = mm.MMPP().simulate(MMPP, start=-5, seed=1, **stop)
    path, times = result.path, result.events.times
    assert path["start"].iloc[0] == result.events.start == -5
    assert path["end"].iloc[-1] == stop.get("end", times[-1])
    assert_array_equal(path["start"][1:], path["end"][:-1])
    assert_array_equal(result.states, path["state"][np.searchsorted(path["end"], times)])
    dwell = (path["end"] - path["start"]).groupby(path["state"])
    assert_allclose(dwell.mean(), [2, 0.5], rtol=0.04)
    assert_allclose(np.bincount(result.states) / dwell.sum(), MMPP["rate"], rtol=0.02)


def test_three_self_exciting_states_rescale_to_exponentials():
    params = oracle.random_params(3, True, np.random.default_rng(3))
    params["excitation"] = params["decay"] * [0.5, 0.9]
    events = mm.MMHP(3).simulate(params, n_events=20_000, seed=1).events
    assert stats.kstest(mm.MMHP(3).rescaled_gaps(events, params), "expon").pvalue > 0.01


def test_a_hawkes_process_has_its_stationary_rate():
    events = mm.Hawkes().simulate({"rate": 1, "excitation": 1, "decay": 2}, 1e5, seed=1).events
    assert len(events) == pytest.approx(2e5, rel=0.015)


def test_along_a_given_path():
    result = mm.MMPP().simulate(MMPP, path=[(10, 1010, 1), (1010, 3010, 0)], seed=1)
    assert (result.events.start, result.events.end) == (10, 3010)
    assert_array_equal(result.states, result.events.times < 1010)
    assert_allclose(np.bincount(result.states), [4000, 15_000], rtol=0.05)
    assert mm.MMPP().simulate(MMPP, path=result.path, seed=1).events == result.events


def test_an_explosion_names_the_event_limit():
    with pytest.raises(mm.InputError, match=r"limit of 10,000,000 events.*branching ratio of 1.2"):
        mm.Hawkes().simulate({"rate": 1, "excitation": 1.2, "decay": 1}, end=1e6, seed=1)


@pytest.mark.parametrize(
    ("params", "options", "message"),
    [
        (MMPP, {}, "exactly one of"),
        (MMPP, {"end": 1, "n_events": 1}, "exactly one of"),
        (MMPP, {"end": -1}, "later than start"),
        (MMPP, {"end": np.inf}, "finite"),
        (MMPP, {"path": [(0, 1, 0), (2, 3, 1)]}, "Row 0 of path"),
        (MMPP, {"path": [(0, 1, 2)]}, "count from 0 to 1"),
        ({"rate": [0, 1], "generator": [[0, 0], [1, -1]]}, {"n_events": 5}, "fell silent"),
        (MMPP | {"rate": [0, 0]}, {"n_events": 5, "max_events": 1000}, "1,000 switches"),
    ],
)
def test_mistakes(params, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.MMPP().simulate(params, seed=1, **options)


def test_ctrl_c_does_not_crash_the_compiled_simulator():
    """numba segfaults where a signal's exception meets its unpacking of a generator."""
    script = """
import signal, pystan_mm as mm
params = {"rate": [1, 5], "generator": [[-1, 1], [1, -1]], "initial": [0.5, 0.5]}
model = mm.MMPP()
model.simulate(params, end=2, seed=1)
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
for turn in range(400):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.001 + turn * 1e-6)
        for _ in range(200):
            model.simulate(params, end=2, seed=1)
        signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt:
        pass
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
