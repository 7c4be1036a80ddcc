"""Combinations of the event model's axes on a real CmdStan."""

import pytest

from tests.events.combinations import COVERING, choices

pytestmark = pytest.mark.cmdstan

COMPILED = [COVERING[k] for k in (0, 2, 7, 8, 12, 14, 16, 19)]


def test_the_compiled_models_make_every_choice():
    assert set().union(*map(choices, COMPILED)) == set().union(*map(choices, COVERING))


@pytest.mark.parametrize("case", COMPILED, ids=str)
def test_cmdstan_matches_the_oracle(case):
    events = case.events()
    expected = sum(each.log_likelihood for each in case.solved(events))
    value = case.model.log_likelihood(events, case.params, engine="cmdstan")
    assert value == pytest.approx(expected, abs=5e-5)
