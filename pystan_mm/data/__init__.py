"""Event data: one window of events, several windows, and the files they come from and go to.

`Events` holds the times and marks of one observation window on a plain float scale, with what
it takes to show them again as the user's dates. `read_events` builds it from a file or a table.
Models take one `Events` or many and see both as `Windows`; `Groups` holds several such sets.
"""

from pystan_mm.data.events import Events
from pystan_mm.data.groups import Groups, GroupsLike, as_groups
from pystan_mm.data.packing import pack_windows, unpack_windows
from pystan_mm.data.reading import read_events
from pystan_mm.data.series import Series
from pystan_mm.data.series_reading import read_series
from pystan_mm.data.windows import EventsLike, GroupWindow, Windows, as_windows
from pystan_mm.data.writing import write_csv

__all__ = [
    "Events",
    "EventsLike",
    "GroupWindow",
    "Groups",
    "GroupsLike",
    "Series",
    "Windows",
    "as_groups",
    "as_windows",
    "pack_windows",
    "read_events",
    "read_series",
    "unpack_windows",
    "write_csv",
]
