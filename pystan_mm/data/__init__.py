"""Data in memory: the events of one window, several windows, groups of them, and series.

`Events` holds the times and marks of one observation window on a plain float scale, with what
it takes to show them again as the user's dates. Models take one `Events` or many and see both as
`Windows`; `Groups` holds several such sets. Files are read and written in `pystan_mm.io`.
"""

from pystan_mm.data.events import Events
from pystan_mm.data.groups import Groups, GroupsLike, as_groups
from pystan_mm.data.packing import pack_windows, unpack_windows
from pystan_mm.data.series import Series
from pystan_mm.data.windows import EventsLike, GroupWindow, Windows, as_windows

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
    "unpack_windows",
]
