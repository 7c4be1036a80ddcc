"""Events before the start excite, and are neither modelled nor counted."""

import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pystan_mm as mm
from pystan_mm.data import as_windows, pack_windows, unpack_windows
from tests.fits.known import HAWKES, MMHP, MMPP, known_fit
from tests.released import cases

TIMES = [2.5, -0.2, 0, -1.5, 0.3]
EVENTS = mm.Events(TIMES, 0, 4, list("abcde"), history=True)


def test_the_history_is_kept_apart():
    assert (EVENTS.times.tolist(), EVENTS.marks.tolist()) == ([0, 0.3, 2.5], ["c", "e", "a"])
    assert (EVENTS.history.times.tolist(), EVENTS.history.marks.tolist()) == (
        [-1.5, -0.2],
        ["d", "b"],
    )
    assert "3 events" in repr(EVENTS)
    assert "2 more as history" in repr(EVENTS)
    assert mm.Events(EVENTS.times, 0, 4, EVENTS.marks, history=True).history is None
    assert mm.Events(EVENTS.times, 0, 4, EVENTS.marks) != EVENTS
    assert pickle.loads(pickle.dumps(EVENTS)) == EVENTS


def test_it_survives_packing_and_a_change_of_unit():
    only = mm.Events([-3], 0, 1, [None], history=True)
    windows = as_windows([only, mm.Events([], 0, 1), EVENTS])
    assert unpack_windows(*pack_windows(windows)) == windows
    assert [each.history and len(each.history) for each in windows.events] == [1, None, 2]
    dated = mm.Events(["2024-01-01 23:00", "2024-01-02 00:10"], "2024-01-02", history=True)
    other = mm.Events(["2024-01-02", "2024-01-05"], unit="day")
    moved = as_windows([dated, other]).events[0]
    assert_allclose(moved.start - moved.history.times, [1 / 24])


def test_ties_are_settled_on_each_side_of_the_start():
    with pytest.warns(mm.DataWarning, match="2 of 5 events"):
        events = mm.Events([-1, -1, 0, 0, 2], 0, history=True)
    assert (events.history.times.tolist(), events.times.tolist()) == (
        [-1.5, -0.5],
        [0.25, 0.75, 2],
    )


def test_a_group_without_events_has_no_history():
    groups = mm.as_groups({"a": EVENTS}, labels=["a", "silent"])
    assert [each.history is None for each in groups.flat.events] == [False, True]


def test_reading_groups_and_windows():
    text = "who,time\na,1\na,4\na,6\na,9\nb,5\n"
    groups = mm.read_events(io.StringIO(text), group="who", start=5, end=10, history=True)
    assert (groups["a"].history.times.tolist(), groups["b"].history) == ([1, 4], None)
    windows = {"who": ["a", "a", "b"], "start": [3, 8, 0], "end": [5, 10, 10]}
    read = mm.read_events(io.StringIO(text), group="who", windows=windows, history=True)
    found = [(e.times.tolist(), e.history and e.history.times.tolist()) for e in read.values()]
    assert found == [([4], [1]), ([9], [1, 4, 6]), ([5], None)]
    with pytest.raises(mm.InputError, match="in no window"):
        mm.read_events(io.StringIO(text + "a,11\n"), group="who", windows=windows, history=True)


@pytest.mark.parametrize("engine", [None, "embedded"])
def test_one_state_is_conditional_on_the_history(engine):
    whole, before = mm.Events(TIMES, -2, 4), mm.Events([-1.5, -0.2], -2, 0)
    expected = mm.Hawkes().log_likelihood(whole, HAWKES) - mm.Hawkes().log_likelihood(
        before, HAWKES
    )
    assert mm.Hawkes().log_likelihood(EVENTS, HAWKES, engine) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("likelihood", ["exact", "variational"])
def test_both_forms_of_the_mmhp_read_it(likelihood):
    model, windows = mm.MMHP(likelihood=likelihood), [mm.Events([1], 0, 2, ["a"]), EVENTS]
    expected = model.log_likelihood(windows, MMHP)
    assert model.log_likelihood(windows, MMHP, "embedded") == pytest.approx(expected, abs=2e-5)
    points = [{"rate": [0.3, 1], "switching": [0.6, 0.9], "branching_ratio": [0.8], "decay": [3]}]
    forms = [
        cases.log_densities(model.stan_code(form), model.stan_data(windows), points)
        for form in ("embedded", "cmdstan")
    ]
    assert_allclose(*forms, rtol=1e-10)


def test_a_model_without_excitation_ignores_it():
    plain = mm.Events(EVENTS.times, 0, 4)
    assert mm.MMPP().log_likelihood(EVENTS, MMPP) == mm.MMPP().log_likelihood(plain, MMPP)


def test_replicates_and_forecasts_feel_it():
    events = mm.Events(np.linspace(-0.1, -0.001, 20), 0, 0.5, history=True)
    fit = known_fit(mm.Hawkes(), events, HAWKES | {"rate": 0.01})
    level = 1.2 * np.exp(2 * events.history.times).sum()

    def mean_count(level, span):
        # The mean intensity relaxes at decay - excitation, towards rate / (1 - branching ratio).
        return 0.025 * span + (0.01 + level - 0.025) * -np.expm1(-0.8 * span) / 0.8

    assert fit.predictive(1500).statistics["count"].mean() == pytest.approx(
        mean_count(level, 0.5), rel=0.06
    )
    assert fit.forecast(2).counts.mean() == pytest.approx(mean_count(level / np.e, 2), rel=0.08)


def test_mle_uses_it():
    whole = mm.Hawkes().simulate(HAWKES, 200, seed=1).events
    events = mm.Events(whole.times, whole.times[40] + 1e-3, 200, history=True)
    estimate = mm.Hawkes().mle(events)
    assert estimate.log_likelihood == pytest.approx(
        mm.Hawkes().log_likelihood(events, estimate.params), abs=1e-9
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: mm.Events(TIMES, 0), "set history=True"),
        (lambda: mm.Events(TIMES, history=True), "give start"),
        (lambda: mm.Events([1], 0, history=[-1]), "True or False"),
        (lambda: mm.Events([-1], 0, history=True), "both start and end"),
        (lambda: mm.Events([-1, 7], 0, 5, history=True), r"times\[1\]"),
        (lambda: mm.MMHP(kernel="stepwise").log_likelihood(EVENTS, MMHP), "Leave out history"),
        (
            lambda: mm.Hawkes().fit(
                EVENTS, stan_code=cases.pinned("programs")["hawkes"]["code"]["embedded"]
            ),
            "edited program would leave out",
        ),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(mm.InputError, match=message):
        mistake()
