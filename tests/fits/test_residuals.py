import json

import numpy as np
import pytest
from scipy import integrate, stats

import pystan_mm as mm
from tests.fits.known import CASES, EVENTS, MMHP, MMPP, Solved, known_fit

FAMILIES = {
    "Normal": {"loc": [0, 2], "scale": [1, 2]},
    "LogNormal": {"loc": [0, 2], "scale": [1, 0.5]},
    "StudentT": {"loc": [0, 2], "scale": [1, 2], "df": [3, 9]},
    "Gamma": {"mean": [1, 4], "shape": [0.7, 5]},
    "Exponential": {"mean": [1, 4]},
    "Beta": {"mean": [0.2, 0.7], "concentration": [3, 9]},
    "VonMises": {"loc": [3, -1], "concentration": [2, 0.5]},
    "GutenbergRichter": {"b": [0.7, 2], "least": 3, "rounding": 0.1, "largest": 6},
    "Poisson": {"mean": [0.3, 4]},
    "NegativeBinomial": {"mean": [1, 6], "shape": [0.5, 3]},
    "Bernoulli": {"prob": [0.1, 0.7]},
    "Categorical": {"probs": [[0.7, 0.2, 0.1], [0.1, 0.3, 0.6]]},
}


def test_poisson_residuals_have_their_closed_form():
    fit = known_fit(mm.Poisson(), mm.Events([0, 1, 1.5, 4], 0, 4), {"rate": 4})
    table = fit.residuals([0, 1, 4])
    assert table.events.tolist() == [2, 2]
    expected = [[4, -2, -1, -1], [12, -10, -5, -5 / np.sqrt(3)]]
    np.testing.assert_allclose(table.loc[:, "expected":], expected)


@pytest.mark.parametrize("case", ["hawkes", "mmmpp", "mmhp"])
def test_residuals_match_an_ode_solver(case):
    model, params = CASES[case]
    solved = Solved(model, EVENTS, params)

    def intensity(time, start, probs):
        weights = probs @ solved.silence(start, time)
        return weights @ solved.intensity(time) / weights.sum()

    expected, pearson = 0.0, 0.0
    for start, end in [(0.95, 1.0), (1.0, 4.0), (4.0, 4.2)]:
        along = np.vectorize(lambda t, a=start, p=solved.filtered(start): intensity(t, a, p))  # noqa: B008
        both = integrate.fixed_quad(lambda t, f=along: f(t) ** [[1], [0.5]], start, end, n=24)[0]
        expected += both[0]
        pearson += (end in EVENTS.times) / np.sqrt(along(end)) - both[1]
    row = known_fit(model, EVENTS, params).residuals([0.95, 4.2]).iloc[0]
    assert [row.events, row.expected, row.pearson] == pytest.approx(
        [2, expected, pearson], abs=1e-7
    )


def test_the_raw_residual_matches_ppdiag(shared):
    case = json.loads((shared / "reference/ppdiag.json").read_text())["email_pair"]
    events = mm.read_events(shared / "data" / case["file"], start=0, end=case["end"])
    values = case["hawkes"]
    params = {"rate": values["lambda0"], "excitation": values["alpha"], "decay": values["beta"]}
    raw = known_fit(mm.Hawkes(), events, params).residuals().raw.sum()
    assert raw == pytest.approx(values["raw_residual"])


@pytest.mark.slow
def test_standardised_residuals_have_variance_one_under_the_true_model():
    events = mm.MMHP().simulate(MMHP, 3000, seed=1).events
    values = known_fit(mm.MMHP(), events, MMHP).residuals(400).standardised
    assert abs(values.mean()) < 0.15
    assert values.std() == pytest.approx(1, abs=0.12)


def test_bins_add_up_in_windows_of_every_kind():
    windows = [
        mm.Events(EVENTS.times, 0, 5, ties="keep"),
        mm.Events([], 0, 3),
        mm.Events([7.0]),
        mm.Events([1, 2, 4]),
    ]
    fit = known_fit(mm.MMHP(), windows, MMHP)
    whole, fine = fit.residuals(1), fit.residuals(50)
    assert whole[["window", "events"]].to_numpy().tolist() == [[0, 6], [1, 0], [3, 2]]
    columns = ["events", "raw", "pearson"]
    np.testing.assert_allclose(fine.groupby("window")[columns].sum(), whole[columns], atol=1e-7)
    assert fit.residuals([1, 2]).events.tolist() == [1, 0, 1]
    with pytest.raises(mm.InputError, match="increasing order"):
        fit.residuals([2, 1])


@pytest.mark.parametrize("name", FAMILIES)
def test_mark_residuals_are_independent_normals_for_every_family(name):
    assert set(FAMILIES) == set(mm.marks.__all__) - {"Family"}
    model = mm.MMMPP(marks={"a": mm.marks.Normal(), "b": getattr(mm.marks, name)()})
    params = MMPP | {"a_loc": [0, 3], "a_scale": [1, 1]}
    params |= {f"b_{key}": value for key, value in FAMILIES[name].items()}
    events = model.simulate(params, n_events=2000, seed=4).events
    table = known_fit(model, events, params).mark_residuals()
    first, second = (table.residual[table.mark == mark].to_numpy() for mark in "ab")
    assert stats.kstest(second, "norm").pvalue > 0.005
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.07
    assert abs(np.corrcoef(second[1:], second[:-1])[0, 1]) < 0.07


def test_missing_marks_stay_missing_and_outliers_stay_finite():
    params = MMPP | {"mark_loc": [1, 1], "mark_scale": [2, 2]}
    events = [mm.Events([1, 2, 3], marks={"size": [201, None, -1]}), mm.Events([], 0, 1)]
    table = known_fit(CASES["mmmpp"][0], events, params).mark_residuals()
    np.testing.assert_allclose(table.residual, [100, np.nan, -1])
    assert set(table.mark) == {"size"}
    with pytest.raises(mm.InputError, match="no marks"):
        known_fit(mm.MMPP(), EVENTS, MMPP).mark_residuals()
