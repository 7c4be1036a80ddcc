import numpy as np
import pandas as pd
import pytest

import pystan_mm as mm
from pystan_mm.events.compare import compare, refitting

TIMES = np.cumsum(np.random.default_rng(1).exponential(1, 30))


@pytest.fixture(scope="module")
def fits(quick_fit, bursts):
    return {"poisson": quick_fit(mm.Poisson(), bursts), "mmpp": quick_fit(mm.MMPP(), bursts)}


@pytest.fixture(scope="module")
def table(fits):
    return compare(fits, draws=200, seed=4, progress=False)


def test_the_generating_model_wins_with_its_ks_result_beside_it(fits, table):
    assert list(table.index) == ["mmpp", "poisson"]
    best, worse = table.iloc[0], table.iloc[1]
    assert best["elpd_diff"] == best["se_diff"] == 0
    assert worse["elpd_diff"] == worse["elpd"] - best["elpd"] < -2 * worse["se_diff"] < 0
    assert worse["ks_pvalue"] == fits["poisson"].check(draws=1).pvalue < 0.01 < best["ks_pvalue"]


def test_the_seed_settles_the_table_whatever_the_order(fits, table, capsys, monkeypatch):
    monkeypatch.setattr("pystan_mm.inference.progress._DELAY", 0)
    again = compare(dict(reversed(fits.items())), draws=200, seed=4)
    pd.testing.assert_frame_equal(again, table, check_exact=True)
    bars = {line.split("%")[0][:-4] for line in capsys.readouterr().err.splitlines() if line}
    assert bars == {"Scoring mmpp", "Scoring poisson"}


def test_differences_do_not_depend_on_the_unit(quick_fit):
    def difference(scale):
        events = mm.Events(TIMES * scale, 0)
        pair = {
            "poisson": quick_fit(mm.Poisson(), events),
            "hawkes": quick_fit(mm.Hawkes(), events),
        }
        elpd = compare(pair, draws=2000, progress=False)["elpd"]
        return elpd["poisson"] - elpd["hawkes"]

    assert difference(86400) == pytest.approx(difference(1), abs=0.2)


def test_chains_that_disagree_run_again_and_are_then_reported(quick_fit, monkeypatch):
    monkeypatch.setattr(refitting, "_LEAST_EFFICIENCY", 2)
    monkeypatch.setattr(refitting, "_MAX_R_HAT", 0.5)
    fit = quick_fit(mm.Poisson(), mm.Events(TIMES, 0))
    with pytest.warns(mm.FitWarning, match="chains of a refit disagree"):
        table = compare({"a": fit, "b": fit}, progress=False)
    assert table["notes"].str.contains("run again for longer").all()
    assert not table["reliable"].any()


def test_a_fit_of_an_edited_program_is_not_passed_off_as_the_model(quick_fit):
    fit = quick_fit(mm.Poisson(), mm.Events(TIMES, 0))
    edited = quick_fit(
        mm.Poisson(), fit.events, method="nuts", stan_code=fit.stan_code() + "// edited"
    )
    with pytest.warns(mm.FitWarning, match="another Stan program"):
        table = compare({"own": fit, "edited": edited}, progress=False)
    assert table["reliable"].to_dict() == {"own": True, "edited": False}


def test_ties_that_fill_the_first_fifth_are_not_scored(quick_fit):
    events = mm.Events(np.append(np.zeros(15), TIMES), 0, ties="keep")
    fit = quick_fit(mm.Poisson(), events)
    # After 16 events in a moment, no draw expects the gap that follows.
    with pytest.warns(mm.FitWarning, match="even after a refit"):
        table = compare({"a": fit, "b": fit}, progress=False)
    assert "29 events after the first 16" in table.attrs["description"]


HALVES = [mm.Events(TIMES[:20], 0), mm.Events(TIMES[20:])]


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        (mm.Events(TIMES, 0), mm.Events(TIMES[1:], 0), "30 and 29 events"),
        (mm.Events(TIMES, 0), mm.Events(TIMES), "starts are 0.0 and not given"),
        (mm.Events(TIMES, 0, 90), mm.Events(TIMES, 0, 99), "ends are 90.0 and 99.0"),
        (mm.Events([1, 2, 4]), mm.Events([1, 3, 4]), r"event 1 .* is at 2.0 and 3.0"),
        (mm.Events(TIMES, unit="day"), mm.Events(TIMES, unit="hour"), "are day and hour"),
        (mm.Events(TIMES, 0), HALVES, "1 and 2 windows"),
        (HALVES, HALVES[::-1], "different orders"),
        (HALVES, [HALVES[0], mm.Events(TIMES[21:])], "in window 1, they have 10 and 9"),
        (
            mm.Events(["2024-03-01", "2024-03-02"]),
            mm.Events(["2025-03-01", "2025-03-02"]),
            "2024-03-01.* and 2025-03-01",
        ),
    ],
)
def test_different_data_are_refused_by_name(quick_fit, ours, theirs, message):
    pair = {"a": quick_fit(mm.Poisson(), ours), "b": quick_fit(mm.Poisson(), theirs)}
    with pytest.raises(mm.InputError, match=f"'a' and 'b' cannot be compared: .*{message}"):
        compare(pair)


def test_marks_must_be_modelled_alike_and_may_differ_where_unused(quick_fit):
    counts = np.random.default_rng(2).poisson(4, 30)
    events, other = (mm.Events(TIMES, 0, marks=values) for values in (counts, counts + 1))
    marked, plain = quick_fit(mm.MMMPP(), events), quick_fit(mm.Poisson(), events)
    rivals = {
        "times and the marks .* the second times alone": plain,
        "probabilities and the other densities": quick_fit(mm.MMMPP(2, mm.marks.Poisson()), events),
        "values of the mark .* differ": quick_fit(mm.MMMPP(), other),
    }
    for message, rival in rivals.items():
        with pytest.raises(mm.InputError, match=message):
            compare({"a": marked, "b": rival})
    table = compare({"a": plain, "b": quick_fit(mm.Poisson(), other)}, progress=False)
    assert table["elpd_diff"].tolist() == [0, 0]


def test_bad_arguments(fits, quick_fit):
    few = quick_fit(mm.Poisson(), mm.Events([1, 2, 3]))
    for given, options, message in [
        (list(fits.values()), {}, "takes a dict"),
        ({"a": few}, {}, "at least two"),
        ({"a": few, "b": mm.Poisson()}, {}, "'b' is a Poisson, not a Fit"),
        ({"a": few, "b": few}, {}, "at least 20 events"),
        (fits, {"method": "loo"}, "method must be one of"),
        (fits, {"method": "windows"}, "at least 5 of them"),
        (fits, {"draws": 10}, "draws must be"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            compare(given, **options)
