"""Combinations of the event model's axes on a real CmdStan."""

import pytest

import pystan_mm as mm
from tests.events.combinations import COVERING, choices
from tests.seen.test_counts import COUNTS, TWO
from tests.seen.test_visits import SUBJECTS, values

pytestmark = pytest.mark.cmdstan

COMPILED = [COVERING[k] for k in (0, 2, 7, 8, 12, 14, 16, 19, 21)]


def test_the_compiled_models_make_every_choice():
    assert set().union(*map(choices, COMPILED)) == set().union(*map(choices, COVERING))


@pytest.mark.parametrize("case", COMPILED, ids=str)
def test_cmdstan_matches_the_oracle(case):
    events = case.events()
    expected = sum(each.log_likelihood for each in case.solved(events))
    value = case.model.log_likelihood(events, case.params, engine="cmdstan")
    assert value == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize(
    ("model", "data", "params"),
    [
        (mm.MMPP(), COUNTS, TWO),
        (mm.CTHMM(3, death=999), SUBJECTS, values("three")),
    ],
    ids=["counts", "visits"],
)
def test_cmdstan_matches_on_counts_and_visits(model, data, params):
    exact = model.log_likelihood(data, params)
    assert model.log_likelihood(data, params, "cmdstan") == pytest.approx(exact, abs=2e-6)
