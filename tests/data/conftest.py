import pytest


@pytest.fixture(scope="session")
def dates():
    """The events' times as ISO text."""
    return lambda events: [date.isoformat() for date in events.clock(events.times)]
