"""Splitting a test's cases between ``make test`` and ``pytest -m slow``."""

import pytest


def cases_of(cases, quick):
    """The cases for ``parametrize``, with all but the ``quick`` ones marked slow."""
    assert all(case in cases for case in quick)
    slow = pytest.mark.slow
    return [pytest.param(case, marks=() if case in quick else slow, id=str(case)) for case in cases]
