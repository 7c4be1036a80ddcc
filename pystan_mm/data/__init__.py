"""Data in memory: the events of one window, several windows, groups of them, and series.

`Events` holds the times and marks of one observation window on a plain float scale, with what
it takes to show them again as the user's dates. Models take one `Events` or many and see both as
`Windows`; `Groups` holds several such sets. Files are read and written in `pystan_mm.io`.
"""

from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.counts import Counts
from pystan_mm.data.events import Contents, Events, contents_of, from_contents, scale_of, span_of
from pystan_mm.data.groups import Groups, GroupsLike, as_groups
from pystan_mm.data.packing import pack_windows, unpack_windows
from pystan_mm.data.placing import as_times, duration, placed, rounding
from pystan_mm.data.scale import Scale, warn_of_chosen_unit, zone_from_name
from pystan_mm.data.schema import Schema
from pystan_mm.data.series import Series
from pystan_mm.data.ticks import Stamps, Times
from pystan_mm.data.units import NANOSECONDS, unit_name
from pystan_mm.data.windows import EventsLike, GroupWindow, Windows, as_windows

__all__ = [
    "NANOSECONDS",
    "Contents",
    "Counts",
    "Events",
    "EventsLike",
    "GroupWindow",
    "Groups",
    "GroupsLike",
    "Scale",
    "Schema",
    "Series",
    "Stamps",
    "Times",
    "Windows",
    "as_groups",
    "as_times",
    "as_windows",
    "contents_of",
    "duration",
    "from_contents",
    "pack_windows",
    "placed",
    "rounding",
    "scale_of",
    "span_of",
    "unit_name",
    "unpack_windows",
    "warn_of_chosen_unit",
    "warn_of_data",
    "zone_from_name",
]
