import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm import hmm
from pystan_mm.hmm.observations import Observations
from tests.hmm.cases import enumerated, ring

MODEL, TRUTH = ring(), {"forward": 0.3, "2->0": 0.5}
DEVICES = np.array([[0, 1, 1], [2, 0, 0]])
EXACT = sum(np.log(enumerated(MODEL, each, TRUTH)[1].sum()) for each in DEVICES)
LOG = {"device": [0, 0, 0, 1, 1, 1], "step": [0, 1, 2] * 2, "tower": DEVICES.ravel()}


def assert_read_right(observations):
    assert MODEL.log_likelihood(observations, TRUTH) == pytest.approx(EXACT)


def test_a_frame_that_is_only_numbered_is_refused_and_both_cures_work():
    by_rows, by_columns = pd.DataFrame(DEVICES), pd.DataFrame(DEVICES.T)
    for frame in (by_rows, by_columns, by_rows.rename(columns=str)):
        with pytest.raises(mm.InputError, match=r"to_numpy\(\).*rename_axis\(columns='device'\)"):
            MODEL.log_likelihood(frame, TRUTH)
    assert_read_right(by_rows.to_numpy())
    assert_read_right(by_columns.rename_axis(columns="device"))
    assert_read_right(by_columns.set_axis(["phone", "tablet"], axis=1))
    assert_read_right(by_columns.set_axis(pd.date_range("2024-05-01", periods=3)))


@pytest.mark.parametrize("names", [(0, 1), ("0", "1"), ("time", "tower"), ("device", "step")])
def test_what_is_read_works_whatever_the_devices_are_called(names):
    log = pd.DataFrame(LOG | {"device": np.repeat(names, 3)})
    wide = hmm.read_observations(log, [0, 1, 2])
    assert_read_right(wide)
    assert_read_right(wide.to_numpy().T)
    assert_read_right(Observations.of(wide, 3).original())
    with pytest.raises(mm.InputError, match=r"Give frame\.T"):
        MODEL.log_likelihood(wide.T, TRUTH)


@pytest.mark.parametrize(
    "log",
    [
        LOG,
        pd.DataFrame(LOG),
        pd.DataFrame(LOG).set_index("step").iloc[:3],
        pd.DataFrame(LOG).set_axis(["who", "slot", "Cell_ID"], axis=1),
        pd.DataFrame(LOG).set_axis(["who", "Time (s)", "mast"], axis=1),
        pd.DataFrame(LOG).pivot(index="step", columns="device", values="tower").reset_index(),
    ],
)
def test_a_log_is_not_taken_for_devices(log):
    with pytest.raises(mm.InputError, match="use read_observations"):
        MODEL.log_likelihood(log, TRUTH)


def test_rows_that_are_called_devices_are_not_taken_for_steps():
    frame = pd.DataFrame(LOG).pivot(index="device", columns="step", values="tower")
    for by_rows in (frame.rename_axis(columns="slot"), frame.set_axis([*"abc"], axis=1)):
        with pytest.raises(mm.InputError, match=r"Give frame\.T"):
            MODEL.log_likelihood(by_rows, TRUTH)
        assert_read_right(by_rows.T)


def test_the_names_of_a_polars_frame_count_too():
    polars = pytest.importorskip("polars")
    assert_read_right(polars.DataFrame({"a": DEVICES[0], "b": DEVICES[1]}))
    with pytest.raises(mm.InputError, match="use read_observations"):
        MODEL.log_likelihood(polars.DataFrame(LOG), TRUTH)
    named, plain = (
        hmm.tower_emissions(3, 2, towers, lambda d: 1 / (1 + d)).toarray()
        for towers in (polars.DataFrame({"y": [0, 1], "x": [2, 0]}), [(2, 0), (0, 1)])
    )
    assert (named == plain).all()
