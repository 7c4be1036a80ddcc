import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.results.rounding import rounded, rounded_row
from tests.results.saved import FOLDER, saved, with_rates


@pytest.mark.parametrize(
    ("name", "label", "words", "unit"),
    [
        ("1/mmhp", "excitation[0]", "excitation, state 1", "per unit of time"),
        ("1/mmmpp", "generator[1, 0]", "switching 1 to 0", "per day"),
        ("1/mmmpp", "dwell_time[0]", "mean stay, state 0", "days"),
        ("1/mmmpp", "side_probs[1, 0]", "side probability, state 1, category left", ""),
        ("1/terms", "seasonal[1]", "weekly cycle, sine", "log scale"),
        ("1/terms", "trend[0]", "trend", "log scale, per day"),
        ("1/pooled", "rate[b, 1]", "rate, state 1, group b", "per unit of time"),
        ("1/pooled", "rate_spread[0]", "rate, state 0, spread between groups", "log scale"),
        ("1/pooled_covariates", "rate_effect[weight, 0]", "effect of weight on rate", "log scale"),
        ("1/pomp", "seasonal_24.mean[0]", "daily cycle, mean, cosine", "log scale"),
        ("1/hmm", "2->0", "transition 2 to 0", "probability per step"),
    ],
)
def test_a_row_is_named_in_words(name, label, words, unit):
    summary, table = saved(name).summary(), saved(name).table()
    assert table.index.is_unique
    assert table.index.get_loc(words) == summary.index.get_loc(label)
    assert table.loc[words, "unit"] == unit
    error = summary.loc[label, "sd"] / np.sqrt(summary.loc[label, "ess_bulk"])
    assert abs(float(table.loc[words, "mean"]) - summary.loc[label, "mean"]) <= error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.03149, 0.002, "2.031"),
        (2.03149, 0.006, "2.03"),
        (123456.7, 90, "123500"),
        (-0.003, 0.02, "0.00"),
        (5.1234e-6, 2e-8, "5.12e-06"),
    ],
)
def test_the_last_digit_is_the_first_of_twice_the_error(value, error, text):
    assert rounded(value, error) == text


def test_a_long_tail_does_not_round_the_interval_away():
    row = {"mean": 900, "sd": 4e4, "spin_lower": 0.31, "spin_upper": 7.26, "r_hat": 1.0}
    cells = rounded_row(row | {"ess_bulk": 1600, "ess_tail": 1600}, 4000)
    assert cells[:3] == ["900", "40000", "0.3 to 7.3"]


def test_labels_stay_text_in_latex_and_markdown(tmp_path):
    events = mm.Events([1, 2], 0, 3, unit="a_b|50%&$x\\<i>")
    rates = np.random.default_rng(0).gamma(100, 5e-8, (2, 200))
    table = with_rates(mm.Poisson(), events, rates).table(0.9)[["unit", "mean", "90% interval"]]
    latex = table.to_latex(tmp_path / "table.tex").splitlines()
    assert latex[0] == r"\begin{tabular}{llrr}"
    assert latex[2] == r"parameter & unit & mean & 90\% interval \\"
    unit = r"per a\_b\textbar{}50\%\&\$x\textbackslash{}\textless{}i\textgreater{}"
    assert latex[4].startswith(rf"rate & {unit} & ${rates.mean() * 1e6:.2f} \times 10^{{-6}}$ & ")
    assert (tmp_path / "table.tex").read_text().splitlines() == latex
    row = table.to_markdown().splitlines()[2]
    assert row.startswith(r"| rate | per a\_b\|50%\&\$x\\\<i\> | ")


def test_the_printed_fit_explains_an_index_that_is_no_state():
    assert "of excitation, decay and branching_ratio, 0 is state 1" in str(saved("1/mmhp"))
    assert "of seasonal, 0 is cosine, 1 is sine" in str(saved("1/terms"))
    assert "seasonal_24.mean, 0 is cosine" in str(saved("1/pomp"))
    assert "index" not in str(saved("1/mmpp")) + str(saved("1/hawkes"))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*/*.nc")), ids=lambda path: path.stem)
def test_every_row_of_every_fit_has_its_own_words(path):
    fit = saved(f"{path.parent.name}/{path.stem}")
    words = [fit._wordings()[label].words for _, label, _ in fit._rows()]
    assert len(set(words)) == len(words)
    assert not any("[" in each or "_" in each for each in words)
