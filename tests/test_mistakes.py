"""Mistakes that an analyst would make. Each message is one line, and names the cure."""

from pathlib import Path

import pytest

import pystan_mm as mm
from pystan_mm.cli import main
from pystan_mm.terms import Trend

EVENTS = mm.Events([1, 2, 4], 0, 5)
SAVED = Path(__file__).parent / "formats/1/poisson.nc"


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (lambda: mm.Poisson().viterbi(EVENTS, mm.Poisson().mle(EVENTS)), r"an Estimate.*\.params"),
        (lambda: mm.Poisson().simulate(mm.load(SAVED), end=1), "a Fit.*predictive"),
        (lambda: mm.Poisson().log_likelihood({"rate": 1}, EVENTS), "after the events"),
        (lambda: mm.MMPP().fit(mm.Poisson().simulate({"rate": 1}, end=3)), r"its \.events"),
        (lambda: mm.MMPP().fit(mm.Series([1, 2], [3, 4])), "pystan_mm.pomp"),
        (lambda: mm.MMPP(EVENTS), "states must be a whole number.*an Events"),
        (lambda: mm.MMMPP(marks=mm.priors.Normal(0, 1)), "pystan_mm.marks.*a priors.Normal"),
        (lambda: mm.MMPP(priors={"rate": mm.marks.Normal()}), "a marks.Normal.*pystan_mm.priors"),
        (lambda: mm.fit_many(mm.MMPP, {"a": EVENTS}), "MMPP without its parentheses"),
        (lambda: mm.Poisson(rate=mm.pomp.Seasonal(24)), "pystan_mm.terms.*a pomp.Seasonal"),
        (lambda: mm.Poisson() + Trend(), r"Poisson\(rate="),
        (lambda: mm.simulate_nhpp(Trend(), bound=1, end=1), r"Poisson\(rate=terms\)"),
        (lambda: mm.load(SAVED).forecast("1 year"), "with their unit"),
        (lambda: mm.load(Path(__file__).parents[1] / "examples/coal.csv"), "read_events"),
        (lambda: mm.spin(mm.load(SAVED)), "summary"),
    ],
)
def test_in_python(mistake, cure):
    with pytest.raises(mm.InputError, match=cure) as caught:
        mistake()
    assert "\n" not in str(caught.value)


def test_a_misspelt_flag(capsys):
    assert main(["fit", "mmpp", "events.csv", "--state", "3"]) == 2
    assert "did you mean --states?). See `pystan-mm fit --help`" in capsys.readouterr().err


def test_a_folder_of_results_is_loaded(tmp_path):
    (tmp_path / "fit.nc").write_bytes(SAVED.read_bytes())
    assert mm.load(tmp_path).model == mm.Poisson()
