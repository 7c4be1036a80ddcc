"""The limit on the unpacked size of an input."""

import pytest

from pystan_mm import InputError
from pystan_mm.core.size_limit import LIMIT_VARIABLE, check_unpacked, unpacked_limit


def test_the_default_is_one_gigabyte_and_the_refusal_names_the_cure(monkeypatch):
    monkeypatch.delenv(LIMIT_VARIABLE, raising=False)
    check_unpacked(10**9, "events.bz2")
    with pytest.raises(InputError, match=rf"events\.bz2 .* limit of 1 GB .* {LIMIT_VARIABLE}"):
        check_unpacked(10**9 + 1, "events.bz2")


def test_the_environment_sets_another_limit(monkeypatch):
    monkeypatch.setenv(LIMIT_VARIABLE, "7.5")
    assert unpacked_limit() == 7_500_000_000


@pytest.mark.parametrize("text", ["lots", "0", "-1", "nan", "inf", "1e308"])
def test_a_limit_that_is_no_positive_number_is_refused(monkeypatch, text):
    monkeypatch.setenv(LIMIT_VARIABLE, text)
    with pytest.raises(InputError, match="positive number of gigabytes"):
        unpacked_limit()
