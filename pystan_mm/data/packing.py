"""Windows as plain metadata and flat numeric arrays, for storage without pickle.

Saved fits hold this layout, so it may gain keys but never change the meaning of one.

Arrays with a value for each window: ``sizes`` (its number of events), ``starts``, ``ends`` and
``resolutions`` (NaN for none) and ``ties``. Arrays with a value for each event, window after
window: ``times`` and ``mark_0``, ``mark_1``, ... A text mark is stored as positions in its list
of categories, with -1 for missing.

Metadata: ``kind``, ``unit``, ``automatic_unit``, ``labels``, ``marks`` (each a name and its
categories or null) and ``origins`` (for each window null, or an ISO time and a zone; the time is
in UTC where there is a zone). ``grouped``, where present, lists the positions of the labels that
are a group and its window, and ``mixed_offsets`` those of the windows whose dates had several
offsets and no zone. ``last_stamps``, where present, has for each window null, or its last time as
given, before ties were spread. ``with_history``, where present, lists the positions of the windows
that have a history. Those histories follow the last window, each laid out as a window.
``binned``, where present, says that the windows are counts.
"""

import datetime as dt
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import Array, InputError, pd
from pystan_mm.data.events import (
    Contents,
    contents_of,
    folded,
    from_contents,
    unfolded,
    with_history,
)
from pystan_mm.data.scale import Scale, zone_from_name, zone_name
from pystan_mm.data.windows import GroupWindow, Windows


def pack_windows(windows: Windows) -> tuple[dict[str, Any], dict[str, Array]]:
    """Split windows into JSON-ready metadata and one-dimensional numeric arrays.

    Examples
    --------
    >>> from pystan_mm.data import Events, as_windows
    >>> windows = as_windows([Events([], 0, 1), Events([1.0], marks=["a"])])
    >>> unpack_windows(*pack_windows(windows)) == windows
    True
    """
    whole = [contents_of(events) for events in windows.events]
    parts = unfolded(whole)
    arrays: dict[str, Array] = {
        "times": np.concatenate([part.times for part in parts]),
        "sizes": np.array([part.times.size for part in parts], dtype=np.int64),
        "starts": np.array([part.start for part in parts], dtype=np.float64),
        "ends": np.array([part.end for part in parts], dtype=np.float64),
        "resolutions": np.array([part.resolution for part in parts], dtype=np.float64),
        "ties": np.array([part.n_ties for part in parts], dtype=np.int64),
    }
    marks = []
    for position, name in enumerate(parts[0].marks):
        column, categories = np.concatenate([part.marks[name] for part in parts]), None
        if column.dtype == object:
            categories = sorted(set(column) - {None})
            codes = {category: code for code, category in enumerate(categories)}
            column = np.array([codes.get(cell, -1) for cell in column], dtype=np.int64)
        arrays[f"mark_{position}"] = column
        marks.append({"name": name, "categories": categories})
    meta: dict[str, Any] = {
        "kind": windows.kind,
        "unit": windows.unit,
        "automatic_unit": all(part.scale.automatic for part in parts),
        "labels": [pack_label(label) for label in windows.labels],
        "marks": marks,
        "origins": [pack_date(part.scale.origin) for part in parts],
    }
    if grouped := [k for k, label in enumerate(windows.labels) if isinstance(label, GroupWindow)]:
        meta["grouped"] = grouped
    if mixed := [k for k, part in enumerate(parts) if part.scale.mixed_offsets]:
        meta["mixed_offsets"] = mixed
    if any(part.last_stamp is not None for part in parts):
        meta["last_stamps"] = [part.last_stamp for part in parts]
    if whole[0].binned:
        meta["binned"] = True
    if positions := with_history(whole):
        meta["with_history"] = positions
    return meta, arrays


def unpack_windows(meta: Mapping[str, Any], arrays: Mapping[str, Array]) -> Windows:
    """Restore exactly what `pack_windows` was given."""
    times = np.asarray(arrays["times"], dtype=np.float64)
    columns = {}
    for position, mark in enumerate(meta["marks"]):
        column = np.asarray(arrays[f"mark_{position}"])
        if mark["categories"] is not None:
            column = np.array([*mark["categories"], None], dtype=object)[column.astype(np.int64)]
        columns[mark["name"]] = column
    edges = np.append(0, np.cumsum(arrays["sizes"])).astype(np.int64)
    parts, mixed = [], set(meta.get("mixed_offsets", ()))
    for index, origin in enumerate(meta["origins"]):
        rows = slice(edges[index], edges[index + 1])
        start, end, resolution = (
            None if math.isnan(value := float(arrays[name][index])) else value
            for name in ("starts", "ends", "resolutions")
        )
        marks = {name: column[rows].copy() for name, column in columns.items()}
        scale = Scale(meta["unit"], unpack_date(origin), meta["automatic_unit"], index in mixed)
        n_ties = int(arrays["ties"][index])
        last = meta["last_stamps"][index] if "last_stamps" in meta else None
        contents = Contents(times[rows].copy(), start, end, marks, scale, n_ties, resolution, last)
        parts.append(replace(contents, binned="binned" in meta))
    events = map(from_contents, folded(parts, meta.get("with_history", ())))
    labels: list[Any] = [unpack_label(label) for label in meta["labels"]]
    for position in meta.get("grouped", ()):
        labels[position] = GroupWindow(*labels[position])
    return Windows(tuple(events), tuple(labels), meta["kind"])


def pack_date(date: Any) -> dict[str, Any] | None:
    if date is None:
        return None
    return {"time": str(date.asm8), "zone": None if date.tz is None else zone_name(date.tz, date)}


def unpack_date(packed: Mapping[str, Any] | None) -> Any:
    if packed is None:
        return None
    date = pd.Timestamp(np.datetime64(packed["time"]))
    if packed["zone"] is None:
        return date
    return date.tz_localize("UTC").tz_convert(zone_from_name(packed["zone"]))


def pack_label(label: Any) -> Any:
    """A label as JSON-ready data, the same on every machine."""
    if isinstance(label, (dt.datetime, np.datetime64)):
        return pack_date(pd.Timestamp(label))
    if isinstance(label, dt.date):
        return {"date": label.isoformat()}
    if isinstance(label, tuple):
        return [pack_label(part) for part in label]
    if isinstance(label, (np.bool_, np.integer, np.floating, np.str_)):
        label = label.item()
    if isinstance(label, float) and not math.isfinite(label):
        return {"float": repr(label)}
    if label is None or isinstance(label, (str, int, float)):
        return label
    raise InputError(
        f"The label {label!r} cannot be saved. Label windows and groups with text, numbers, dates "
        "or tuples of those."
    )


def unpack_label(label: Any) -> Hashable:
    if isinstance(label, list):
        return tuple(map(unpack_label, label))
    if isinstance(label, dict):
        if "date" in label:
            return dt.date.fromisoformat(label["date"])
        label = float(label["float"]) if "float" in label else unpack_date(label)
    plain: Hashable = label
    return plain
