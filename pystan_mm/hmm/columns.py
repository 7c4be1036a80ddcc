"""What the names of a table's columns say, and the tables that would be misread as devices."""

from collections.abc import Hashable, Iterable

from pystan_mm.core import InputError, pd
from pystan_mm.data.text.cells import name_key
from pystan_mm.io.tables.names import is_time_name

TOWER = ("tower", "tower id", "antenna", "antenna id", "cell", "cell id")
DEVICE = ("device", "device id", "phone", "imsi", "subscriber", "user", "user id")
STEP = ("step", "steps", "timestep")
AXES = {"x": ("x", "easting"), "y": ("y", "northing")}
# "phone" and "user" are left out, as one device may well be called so.
_OF_A_LOG = {*map(name_key, (*TOWER, "device", "device id", "event", "observation"))}
_LOG = "For a log with a row for each event, use read_observations."


def check_frame(frame: "pd.DataFrame") -> None:
    """Each column must be a device. The axes' own names can vouch for that."""
    columns = frame.columns
    if not columns.is_unique:
        raise InputError("Two columns of the observations name one device. Rename one.")
    if _holds_steps(columns):
        raise InputError(
            "Each column of the observations is a device, but these are times. Give frame.T."
        )
    if name_key(str(frame.index.name)) in map(name_key, DEVICE) and len(columns) > 1:
        raise InputError(
            "Each column of the observations is a device, but the rows are called "
            f"{frame.index.name!r}. Give frame.T. {_LOG}"
        )
    vouched = columns.name is not None, _holds_steps(frame.index)
    if not all(vouched) and len(columns) > 1 and (found := _log_names(columns)):
        raise InputError(
            f"Each column of the observations is a device, but one is called {found[0]!r}. {_LOG} "
            "Otherwise make any times the index, or, if all are devices, give "
            "frame.rename_axis(index='time', columns='device')."
        )
    is_numbered = [*map(str, columns)] == [*map(str, range(len(columns)))]
    if frame.size and is_numbered and not any(vouched):
        raise InputError(
            "The columns of the observations are only numbered from 0, so they could be devices or "
            "steps. If each row is a device, as in what simulate gives, give frame.to_numpy(). If "
            "each column is, name them, or give frame.rename_axis(columns='device')."
        )


def check_keys(keys: Iterable[Hashable]) -> None:
    """Each key of a dict must be a device."""
    if len(found := _log_names(keys)) > 1:
        raise InputError(
            f"Each key of the observations is a device, but two are called {found[0]!r} and "
            f"{found[1]!r}. {_LOG} Otherwise rename them."
        )


def _log_names(labels: Iterable[Hashable]) -> list[str]:
    names = (label for label in labels if isinstance(label, str))
    return [name for name in names if name_key(name) in _OF_A_LOG or _names_steps(name)]


def _holds_steps(axis: "pd.Index") -> bool:
    return _names_steps(axis.name) or axis.dtype.kind in "Mm"


def _names_steps(name: Hashable) -> bool:
    return isinstance(name, str) and (is_time_name(name) or name_key(name) in STEP)
