import io

import pytest

from pystan_mm.io import read_events
from tests.data.conftest import dates

__all__ = ["dates"]


@pytest.fixture(scope="session")
def read():
    """Read events from the text or the bytes of a file."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_events(io.BytesIO(data), **options)

    return read
