import json

import pytest

from pystan_mm.core.errors import InputError
from pystan_mm.data import Events, as_windows
from pystan_mm.data.packing import pack_windows, unpack_windows

MIXED = "time\n2024-10-26 12:00 +0200\n2024-10-29 12:00 +0100\n"
PATTERN = "%Y-%m-%d %H:%M %z"


@pytest.mark.parametrize("time_format", [None, PATTERN])
def test_one_offset_is_kept_and_several_need_bounds_with_one(read, dates, time_format):
    one = read(
        MIXED.replace("+02", "+01"), time_format=time_format, start="2024-10-26 11:00", unit="h"
    )
    assert (dates(one)[0], one.times[0]) == ("2024-10-26T12:00:00+01:00", 1)
    with pytest.raises(InputError, match="several UTC offsets"):
        read(MIXED, time_format=time_format, start="2024-10-26")
    assert (
        read(MIXED, time_format=time_format, start="2024-10-26 00:00+02:00", unit="h").times[0]
        == 12
    )


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        ("Time (UTC)\n2024-01-01 10:00\n", 11),
        ("timeUTC\n2024-01-01 10:00\n", 11),
        ("Date,Time GMT\n2024-01-01,10:00\n", 11),
        ("time,mag\nUTC,-\n2024-01-01 10:00,3\n", 11),
        ("Time (UTC+3)\n2024-01-01 10:00\n", 8),
        ("Time\n2024-01-01 10:00\n", 10),
    ],
)
def test_a_header_states_the_zone_of_its_dates(read, dates, text, hour):
    assert dates(read(text, timezone="Europe/Berlin")) == [f"2024-01-01T{hour:02}:00:00+01:00"]


def test_events_in_another_zone_differ_and_are_stored_so(read):
    zones = [None, "UTC", "Europe/Berlin", "Europe/Paris", "Asia/Tokyo"]
    events = [read(MIXED, timezone=zone) for zone in zones]
    for position, each in enumerate(events):
        meta, arrays = pack_windows(as_windows(each))
        restored = unpack_windows(json.loads(json.dumps(meta)), arrays).events[0]
        assert [k for k, other in enumerate(events) if other == restored] == [position]


def test_an_ambiguous_bound_names_the_order_of_day_and_month(read):
    text = "time\n2024-02-05\n2024-03-15\n"
    with pytest.raises(InputError, match=r"day or the month first.*--dayfirst"):
        read(text, start="01/02/2024")
    for dayfirst, days in ((True, 4), (False, 34)):
        assert read(text, start="01/02/2024", dayfirst=dayfirst, unit="day").times[0] == days


def test_the_clock_refuses_a_time_beyond_the_calendar():
    with pytest.raises(InputError, match="outside the years 1 to 9999"):
        Events(["2024-01-01"], unit="hour").clock(1.7e12)
