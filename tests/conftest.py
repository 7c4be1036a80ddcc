import random
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def repeatable_new_seeds(monkeypatch):
    """A call without a seed still gets a new one, but every run of the tests gets the same ones."""
    monkeypatch.setattr("pystan_mm.core.options.secrets.randbelow", random.Random(1).randrange)


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference values, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the outside data (../shared) is absent")
    return folder
