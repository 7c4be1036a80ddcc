"""Tables of covariates: values that change in time, and values that describe each group."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pystan_mm.core import InputError, pd
from pystan_mm.data import Contents, Events, from_contents
from pystan_mm.data.text.cells import MISSING_TEXT
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.data.text.table import Columns, Table, Wording, as_listed
from pystan_mm.io.grouping import label_of, row_keys, split_groups
from pystan_mm.io.reading import ReadOptions, data_columns, read_table, select_rows, time_columns
from pystan_mm.io.writing import unprotect

MAX_COLUMNS = 100
# The command line's flags belong to the events' file, so they would be no cure for this one.
WORDING = Wording("row", "value", "a group", "Covariates", "In the table of covariates: ")


def read_covariates(
    table: Any, columns: Columns | None, *, group: Columns | None = None, **options: Any
) -> dict[Hashable, Events]:
    """Each group's rows in order of time, with a mark for each covariate.

    The keys are the labels that `read_events` gives for the same ``group``, or None without one.
    All the groups have the same columns, unit and origin. ``options`` are those of `ReadOptions`.

    Examples
    --------
    >>> doses = {"patient": [7, 7, 8], "time": [5, 0, 0], "dose": [0, 20, 10]}
    >>> rows = read_covariates(doses, None, group="patient")
    >>> {label: each.marks.tolist() for label, each in rows.items()}
    {7: [20.0, 0.0], 8: [10.0]}
    """
    if hasattr(getattr(table, "index", None), "to_timestamp"):
        table = table.to_timestamp()
    if getattr(getattr(getattr(table, "index", None), "dtype", None), "kind", None) == "M":
        name = table.index.name or "time"
        table = table.rename_axis(name).reset_index(drop=name in getattr(table, "columns", ()))
        if options.get("time") is None and table.ndim == 2:
            options["time"] = name
    try:
        return _histories(table, columns, group, ReadOptions(**options, wording=WORDING))
    except InputError as error:
        raise InputError(f"{WORDING.context}{error}") from None


def _histories(
    source: Any, columns: Columns | None, group: Columns | None, options: ReadOptions
) -> dict[Hashable, Events]:
    table = read_table(source, options, as_listed(group))
    labels, marks = table.positions(group, "group"), table.find_all(columns, "the covariates")
    time = time_columns(table, options, {*marks.values(), *labels}, set(labels))
    if columns is None:
        others = [table.names[i] for i in data_columns(table) if i not in (*time, *labels)]
        marks = table.find_all(others, "the covariates")
    if not 0 < len(marks) <= MAX_COLUMNS:
        raise InputError(
            f"there are {len(marks)} columns beside the time. Give from 1 to {MAX_COLUMNS}."
            + " If the times are a frame's index, name it: rename_axis('time')." * (not marks)
        )
    for name in (name for name, column in marks.items() if column in labels):
        raise InputError(f"the column {name!r} labels the groups. Leave it out of columns.")
    selection = select_rows(table, options, time, labels, marks)
    if not len(selection.table):
        raise InputError(f"{selection.why_empty}.")
    scale, times, _ = selection.on_scale()
    histories = {}
    for key, rows in split_groups(selection.table, labels).items():
        selection.warn_of_midnight(times[rows], scale)
        label, rows = label_of(key) if key else None, rows[np.argsort(times[rows], kind="stable")]
        for row in rows[1:][np.diff(times[rows]) == 0]:
            whose = f" of the group {label!r}" if key else ""
            is_local = scale.origin is not None and scale.zone is None
            raise InputError(
                f"two rows{whose} have the time {scale.show(times[row])}. Keep one of them"
                + "; or if the clocks went back then, set timezone in Covariates(...)" * is_local
                + "."
            )
        own = {name: values[rows] for name, values in selection.marks.items()}
        histories[label] = from_contents(Contents(times[rows], None, None, own, scale))
    for name, values in selection.marks.items():
        if values.dtype == object:
            raise InputError(
                f"the column {name!r} is text. Make a column of 0 and 1 for each level but one, "
                "or leave it out with columns."
            )
        if np.isnan(values).all():
            raise InputError(f"the column {name!r} is empty. Leave it out with columns.")
    return histories


def read_group_table(source: Any, group: Columns, **options: Any) -> tuple[Table, list[int]]:
    """A table with a row for each group, and its columns of labels.

    ``group`` names those columns as it does in the events' file.
    """
    wanted = [name for item in as_listed(group) for name in str(item).split(",")]
    if all(name.strip().isdigit() for name in wanted):
        # Positions in the events' file say nothing of this one, whose labels then come first.
        group = wanted = list(map(str, range(len(wanted))))
    table = read_table(source, ReadOptions(**options), wanted)
    return table, table.positions(group, "the groups' labels (--group)")


def group_frame(table: Table, labels: Sequence[int], columns: Sequence[int]) -> Any:
    """Some columns of a table of groups as a data frame, indexed by the groups' labels."""
    keys = list(map(label_of, row_keys(table, labels)))
    index = pd.Index(keys, dtype=object, tupleize_cols=False)
    frame = pd.DataFrame({column: _cells(table, column) for column in columns}, index)
    return frame.set_axis([table.names[column] for column in columns], axis=1)


def _cells(table: Table, column: int) -> list[Any]:
    """Numbers where they are written, so that one slip does not turn a column into levels."""
    values, is_text = read_numbers(table, column)
    texts = [None if cell in MISSING_TEXT else unprotect(cell) for cell in table.text(column)]
    if is_text.any() and (values != values)[~is_text].all():
        return texts
    return [texts[row] if is_text[row] else float(values[row]) for row in range(len(table))]
