import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.data import Events
from pystan_mm.data.ties import estimate_resolution

TIED = [1, 2, 2, 2, 3]


def spread(*arguments, **options):
    with pytest.warns(DataWarning, match="spread evenly") as caught:
        events = Events(*arguments, **options)
    assert len(caught) == 1
    return events


def test_policies():
    events = spread(TIED, marks=list("abcde"))
    np.testing.assert_allclose(events.times, [1, 5 / 3, 2, 7 / 3, 3])
    assert (events.marks.tolist(), events.n_ties, events.resolution) == (list("abcde"), 2, 1)
    assert Events(TIED, ties="keep").times.tolist() == TIED
    with pytest.warns(DataWarning, match="2 of 5.*dropped"):
        assert Events(TIED, marks=list("abcde"), ties="drop").marks.tolist() == list("abe")
    with pytest.raises(InputError, match="first at 2"):
        Events(TIED, ties="error")


def test_one_stamp_alone_needs_a_resolution():
    with pytest.raises(InputError, match="set resolution"):
        Events([5, 5])
    assert spread([5, 5], resolution=1).times.tolist() == [4.75, 5.25]


def test_a_resolution_wider_than_the_gaps_keeps_the_order():
    assert (np.diff(spread(TIED, resolution=100).times) > 0).all()


def test_rounding_error_is_not_taken_for_the_clock():
    assert np.diff(spread([0.1, 0.1, 0.2, 0.3, 0.1 + 0.2, 0.5]).times).min() > 0.049


def test_the_tick_is_found_where_no_gap_is_that_short():
    seconds = np.cumsum(np.random.default_rng(0).integers(3000, 90_000, 30)).astype(float)
    assert estimate_resolution([1.7e9 + seconds]) == pytest.approx(1)
    assert estimate_resolution([seconds / 86_400]) == pytest.approx(1 / 86_400)


def test_off_any_grid_the_shortest_real_gap_is_the_resolution():
    times = np.cumsum(np.random.default_rng(0).exponential(size=50))
    assert estimate_resolution([times]) == np.diff(times).min()


@given(st.lists(st.integers(0, 300), min_size=1, max_size=40), st.sampled_from([1, 60, 86_400]))
def test_spreading_stays_in_the_tick_and_follows_the_unit(stamps, tick):
    stamps = np.sort([0, 0, 1, 300, 300, *stamps]).astype(float)
    events = spread(stamps, 0, 300)
    assert events.times[0] >= 0 and events.times[-1] <= 300
    assert np.abs(events.times - stamps).max() < 0.5
    most = np.unique(stamps, return_counts=True)[1].max()
    assert np.diff(events.times).min() > 0.499 / most
    unix = spread(1.7e9 + tick * stamps, 1.7e9, 1.7e9 + tick * 300)
    days = spread(tick * stamps / 86_400, 0, tick * 300 / 86_400)
    np.testing.assert_allclose((unix.times - 1.7e9) / tick, events.times, atol=1e-6)
    np.testing.assert_allclose(days.times * 86_400 / tick, events.times, atol=1e-6)
