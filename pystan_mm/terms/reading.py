"""A table of covariates, through the reader of events: a row is an event, a column a mark."""

import io
import re
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.errors import DataWarning, InputError
from pystan_mm.data import Events
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.events import contents_of, from_contents, scale_of
from pystan_mm.data.names import begins_with_row_names
from pystan_mm.data.reading import Columns, as_listed, read_with_facts

MAX_COLUMNS = 100
_FLAG = re.compile(r" \(--[a-z-]+\)")
_FOR_EVENTS = re.compile(
    r" If the column holds categories[^.]*\.|, or set skip_unreadable \(--skip-unreadable\)[^.]*"
    r"| A window without events needs.*"
)
_WORDS = {
    "event times": "times",
    "no events": "no rows",
    "missing mark": "missing value",
    " for marks": "",
}


def read_rows(table: Any, columns: Columns | None, **options: Any) -> Events:
    """The rows in order of time, with a mark for each covariate."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            rows = _read(table, columns, options)
        _check(rows)
    except InputError as error:
        raise InputError(_reworded(str(error))) from None
    for text, category in dict.fromkeys((str(each.message), each.category) for each in caught):
        if category is DataWarning:
            warn_of_data(_reworded(text))
        else:
            warnings.warn(text, category, stacklevel=3)
    return rows


def _reworded(message: str) -> str:
    """The reader's flags belong to the events' file, so they would be no cure here."""
    message, flags = _FLAG.subn("", _FOR_EVENTS.sub("", message))
    for theirs, ours in _WORDS.items():
        message = message.replace(theirs, ours)
    return f"In the table of covariates: {message}" + " That goes in Covariates(...)." * bool(flags)


def _read(table: Any, columns: Columns | None, options: dict[str, Any]) -> Events:
    if hasattr(getattr(table, "index", None), "to_timestamp"):
        table = table.to_timestamp()
    if getattr(getattr(getattr(table, "index", None), "dtype", None), "kind", None) == "M":
        name = table.index.name or "time"
        table = table.rename_axis(name).reset_index(drop=name in getattr(table, "columns", ()))
        if options["time"] is None and table.ndim == 2:
            options = options | {"time": name}
    nameless = []
    if columns is None:
        table = _rewindable(table)
        facts = read_with_facts(table, ties="keep", **options)[1]
        names, times = facts["columns"], [facts["column"], *facts["column"].split(" + ")]
        columns = [name for name in names[begins_with_row_names(names) :] if name not in times]
        nameless = [name for position, name in enumerate(names) if name == str(position)]
        if hasattr(table, "read"):
            table.seek(0)
    if not 0 < (count := len(as_listed(columns))) <= MAX_COLUMNS:
        raise InputError(
            f"there are {count} columns beside the time. Give from 1 to {MAX_COLUMNS}."
            + " If the times are a frame's index, name it: rename_axis('time')." * (count == 0)
        )
    rows = read_with_facts(table, marks=columns, ties="keep", **options)[0]
    assert isinstance(rows, Events)
    # A separator at the end of each line makes a column with no name and no values.
    kept = {
        name: values
        for name, values in rows.mark_columns.items()
        if name not in nameless or not _is_empty(values)
    }
    return from_contents(replace(contents_of(rows), marks=kept or dict(rows.mark_columns)))


def _is_empty(values: Any) -> bool:
    return values.dtype != object and bool(np.isnan(values).all())


def _rewindable(table: Any) -> Any:
    """A stream as one that can be read twice: for the names of its columns, and then for them."""
    if isinstance(table, str) and table == "-":
        table = getattr(sys.stdin, "buffer", sys.stdin)
    if not hasattr(table, "read"):
        return table
    try:
        data = table.read()
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the stream ({error}). Open it in binary mode.") from None
    return io.StringIO(data) if isinstance(data, str) else io.BytesIO(data)


def _check(rows: Events) -> None:
    scale = scale_of(rows)
    for row in np.flatnonzero(np.diff(rows.times) == 0):
        local = scale.origin is not None and scale.zone is None
        raise InputError(
            f"two rows have the time {scale.show(rows.times[row])}. Keep one of them"
            f"{'; or if the clocks went back then, set timezone (--timezone)' * local}."
        )
    for name, values in rows.mark_columns.items():
        if values.dtype == object:
            raise InputError(
                f"the column {name!r} is text. Make a column of 0 and 1 for each level but one, "
                "or leave it out with columns."
            )
        if _is_empty(values):
            raise InputError(f"the column {name!r} is empty. Leave it out with columns.")


def read_covariates(table, columns, *, group=None, **options):
    import pandas as pd

    if group is None:
        return {None: read_rows(table, columns, **options)}
    frame = pd.DataFrame(table) if hasattr(table, "keys") else pd.read_csv(table)
    return {
        k: read_rows(v.drop(columns=group), columns, **options) for k, v in frame.groupby(group)
    }
