"""Events from a file or a table, as people really save them.

Whatever the file itself settles is found out; whatever it leaves open is asked for, in a message
that names the option. The steps, a module each: `sources` opens and decodes, `delimited` and
`layout` find the table, `finding` the time column, `times` reads it, `selection` filters
the rows, and `assembly` splits them and builds the events.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.events import Events
from pystan_mm.data.ties import check_policy
from pystan_mm.data.units import unit_name

Columns = str | int | Sequence[str | int]


def read_events(
    source: Any,
    *,
    time: Columns | None = None,
    marks: Columns | None = None,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    ties: str = "spread",
    resolution: float | None = None,
    group: Columns | None = None,
    windows: Any = None,
    where: str | Sequence[str] | Mapping[Any, Any] | None = None,
    gaps: bool = False,
    text_marks: Columns | None = None,
    time_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    skip_unreadable: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | None = None,
) -> Events | dict[Any, Events]:
    """Read events from a file or a table.

    Parameters
    ----------
    source : path, "-", open file, data frame or dict of columns
        Delimited or space-aligned text, xlsx, Parquet, JSON, JSON Lines or NumPy, compressed or
        not. "-" is standard input.
    time : column or list of columns, optional
        A column is a name, or a position from 0. A list is a date and a time of day, or a year,
        month, day and so on. Found by itself where only one column is plausible.
    marks : column or list of columns, optional
        Numbers or text, missing where empty or NA.
    start, end : number or date, optional
        The observation window, written as the times are or as dates. With `windows`, the names
        of that table's columns, if they are not "start" and "end".
    unit : str, optional
        The unit that times and rates are given in. Dates, and numbers whose unit is stated, are
        converted to it; for other numbers it is the unit they are in.
    ties, resolution
        As for `Events`. All the sequences of a file share one resolution.
    group : column or list of columns, optional
        Splits the rows into sequences.
    windows : path or data frame, optional
        A table of observation windows, joined on the columns that it shares with the events.
    where : str, list of str or dict, optional
        Conditions that a row must meet: "mag >= 5", "site in A, B" or {"cohort": 16}.
    gaps : bool
        The time column holds the gaps between events, the first of them since `start` or zero.
    text_marks : column or list of columns, optional
        Marks to read as text even where they look like numbers or NA.
    time_format : str, optional
        "number", "unix", "unix_s", "unix_ms", "unix_us", "unix_ns", "excel", the unit of a
        column of numbers, or a `strptime` pattern.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February, where no date in the column tells.
    timezone : str, optional
        The zone of dates that have no offset, and the zone that dates are shown in.
    skip_unreadable : bool
        Leave out rows with an unreadable cell, with a warning that names their lines.
    encoding, separator, decimal, sheet : str, optional
        Found by themselves where the file settles them.
    header : int or False, optional
        The line of the column names, from 1, or False if there is none.

    Returns
    -------
    Events or dict of Events
        A dict with `group` or `windows`. Its keys are the group, the window, or the pair
        (group, window); each of those is a tuple if it takes several columns. The pair is a
        `GroupWindow`, by which `as_groups` tells it from a group of two columns.

    Examples
    --------
    >>> import io
    >>> text = "Date;Size\\n31.01.2024 06:00;2,5\\n01.02.2024 18:00;3\\n"
    >>> events = read_events(io.StringIO(text), marks="size", start="2024-01-31", unit="day")
    >>> events.times.tolist(), events.marks.tolist()
    ([0.25, 1.75], [2.5, 3.0])
    """
    return read_with_facts(**locals())[0]


def read_with_facts(source: Any, **given: Any) -> tuple[Events | dict[Any, Events], dict[str, Any]]:
    """`read_events`, along with the facts of how the file was read."""
    from pystan_mm.data.assembly import assemble
    from pystan_mm.data.conditions import parse_conditions
    from pystan_mm.data.date_parts import with_day_number, with_qualifiers
    from pystan_mm.data.finding import find_time
    from pystan_mm.data.scale import zone_from_name
    from pystan_mm.data.selection import Request, select_rows
    from pystan_mm.data.sources import load_table
    from pystan_mm.data.table import FileOptions, matching_columns
    from pystan_mm.data.times import TimeOptions

    asked = {**(read_events.__kwdefaults__ or {}), **given}
    check_policy(asked["ties"], asked["resolution"])
    zone = None if asked["timezone"] is None else zone_from_name(asked["timezone"])
    time_format = asked["time_format"] or ("number" if asked["gaps"] else None)
    options = TimeOptions(time_format, asked["dayfirst"], zone, unit_name(asked["unit"]))
    conditions = parse_conditions(asked["where"])
    labels = [*as_listed(asked["group"]), *as_listed(asked["text_marks"])]
    labels += [condition.column for condition in conditions if "in" in condition.sign]
    windows = None
    if asked["windows"] is not None:
        windows = load_table(
            asked["windows"], FileOptions(asked["encoding"], decimal=asked["decimal"])
        )
        labels += windows.names
    layout = {name: asked[name] for name in ("encoding", "separator", "decimal", "header", "sheet")}
    iso_dates = "%" not in (time_format or "")
    table = load_table(source, FileOptions(**layout, labels=labels, iso_dates=iso_dates))
    if not table.has_header and not labels and asked["time"] is None and asked["marks"] is None:
        table = table.as_column()

    time, group = (list(table.find_all(as_listed(asked[n]), n).values()) for n in ("time", "group"))
    numeric, text = (table.find_all(as_listed(asked[n]), n) for n in ("marks", "text_marks"))
    named = {column: name for name, column in (numeric | text).items()}
    marks = {name: (column, column in text.values()) for column, name in named.items()}
    is_named = bool(time)
    shared = [] if windows is None else windows.names
    splits = {*group, *(i for name in shared for i in matching_columns(table.names, name))}
    time = time or find_time(table, {*named, *group}, splits, asked["gaps"])
    if not asked["gaps"]:
        if iso_dates or time_format == "%H:%M":
            time = with_day_number(table, time, splits, is_named)
        time = with_qualifiers(table, time, None if iso_dates else time_format, is_named)
    rest = ("start", "end", "gaps", "ties", "resolution", "skip_unreadable")
    request = Request(time, marks, group, conditions, options, **{n: asked[n] for n in rest})
    selection = select_rows(table, request)
    if zone is not None and selection.times.stamps.kind != "date":
        message = (
            "timezone has no effect: the times are not dates. See time_format (--time-format)."
        )
        warn_of_data(message)
    facts = {
        "source": table.source,
        **table.facts,
        "columns": table.names,
        "column": " + ".join(table.names[i] for i in time),
        "format": selection.times.format + (", gaps" if asked["gaps"] else ""),
        "n_filtered": selection.n_filtered,
        "unreadable_lines": selection.unreadable,
    }
    return assemble(selection, request, windows), facts


def as_listed(columns: Any) -> list[Any]:
    if columns is None:
        return []
    return (
        list(columns)
        if isinstance(columns, Iterable) and not isinstance(columns, str)
        else [columns]
    )
