"""Towers and network events from files, with the reader that all the package's files go through."""

import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import InputError, Integers, one_of, pd
from pystan_mm.data import NANOSECONDS, Times, duration, unit_name, warn_of_data
from pystan_mm.data.scale import Scale, choose_scale
from pystan_mm.data.text.cells import MISSING_TEXT, name_key
from pystan_mm.data.text.numerals import finite_numbers
from pystan_mm.data.text.table import Columns, Table, Wording, as_listed, matching_columns
from pystan_mm.hmm.columns import AXES, DEVICE, STEP, TOWER
from pystan_mm.io.reading import ReadOptions, read_table, select_rows, time_columns
from pystan_mm.io.tables.values import read_labels, take_as_missing
from pystan_mm.io.writing import unprotect

REPEATS = ("error", "first", "last")
_MOST_CELLS = 100_000_000


def read_towers(
    source: Any,
    *,
    columns: Columns | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """Read a table with a row for each tower: its name, x and y.

    ``source`` and the file's options are as for ``read_events``.

    Parameters
    ----------
    columns : three columns, optional
        Of the name, x and y, where they are not called tower, x and y.

    Returns
    -------
    DataFrame
        ``x`` and ``y`` by name. Row k is event k.
    """
    options = ReadOptions.among(locals())
    known = (*TOWER, "name", "id")
    labels = [str(as_listed(columns)[0]).split(",")[0]] if as_listed(columns) else known
    table = read_table(source, options, labels)
    option = "columns (--tower-columns)"
    if columns is None:
        wanted = {"names": known, **AXES}
        found = [_column(table, each, f"towers' {what}", option) for what, each in wanted.items()]
    elif len(found := table.positions(columns, option)) != 3:
        raise InputError(f"{option} must be three columns: the towers' names, x and y.")
    if not len(table):
        raise InputError(f"There are no towers in {table.source}. Check the file.")
    table = _plainly_spaced(table, found[:1])
    if (nameless := np.array(table.text(found[0])) == "").any():
        raise table.unreadable(found[0], nameless, "leaves a tower without a name. Give it one")
    names = pd.Index(read_labels(table, found[0]).tolist(), name="tower")
    if names.has_duplicates:
        raise table.unreadable(found[0], names.duplicated(), "names an earlier tower. Rename it")
    x, y = (finite_numbers(table, i, "is not a finite number. Correct it") for i in found[1:])
    return pd.DataFrame({"x": x, "y": y}, index=names, dtype=float)


def read_observations(
    source: Any,
    towers: Any,
    *,
    step: Any = None,
    device: str | int | None = None,
    time: Columns | None = None,
    tower: str | int | None = None,
    repeats: str = "error",
    where: str | Sequence[str] | Mapping[Any, Any] | None = None,
    time_format: str | None = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    year: int | None = None,
    skip_unreadable: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: int | bool | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    """Read a log with a row for each connection of a device to a tower, and cut it into steps.

    ``source``, ``time`` and the options from ``where`` on are as for ``read_events``.

    Parameters
    ----------
    towers : DataFrame or list
        What ``read_towers`` gives, or the towers' names in the order of the emissions' columns.
    step : number, timedelta or str
        The length of a step, such as "5 min". It is 1 by default where the times are whole
        numbers. Steps begin at its multiples, counted for dates from the first day's midnight.
    device, tower : column, optional
        Found by themselves under the usual names. An empty or NA tower is a missing observation.
    repeats : {"error", "first", "last"}
        Which tower counts where a device has several within one step.

    Returns
    -------
    DataFrame
        A row for each step, by its start, and a column for each device; NaN where it had no event.
        An array of observations is the other way round: that is ``.to_numpy().T``.
    """
    options = ReadOptions.among(locals(), wording=Wording(label="a device"))
    one_of(repeats, "repeats", REPEATS)
    labels = [*(as_listed(device) or DEVICE), *(as_listed(tower) or TOWER)]
    table = read_table(source, options, labels)
    whose, which = (
        _column(table, known, f"{name}s", table.option(name))
        if given is None
        else table.find(given, name)
        for name, given, known in (("device", device, DEVICE), ("tower", tower, TOWER))
    )
    others = [k for k in range(len(table.names)) if k not in (whose, which)]
    if not as_listed(time) and len(others) == 1 and name_key(table.names[others[0]]) in STEP:
        options = replace(options, time=others)
    when = time_columns(table, options, {whose, which}, {whose})
    if whose == which or {whose, which} & set(when):
        raise InputError("device, time and tower must be different columns. Correct them.")
    selection = select_rows(_plainly_spaced(table, [whose, which]), options, when, [whose])
    table = selection.table
    if not len(table):
        raise InputError(f"{selection.why_empty}. Check the file.")
    events = _event_numbers(table, which, towers, skip_unreadable)
    column, devices = pd.factorize(read_labels(table, whose), sort=True)
    row, index = _steps(selection.times, step, len(devices))
    order = np.argsort(selection.times.stamps.values, kind="stable")
    kept = _one_a_step(table, row * len(devices) + column, events, order, repeats)
    wide = np.full((len(index), len(devices)), np.nan)
    wide[row[kept], column[kept]] = events[kept]
    return pd.DataFrame(wide, index, pd.Index(devices.tolist(), name="device"))


def _column(table: Table, known: Iterable[str], what: str, option: str) -> int:
    for name in known:
        if matching_columns(table.names, name):
            return table.find(name, option)
    raise table.undecided(what, [], option)


def _plainly_spaced(table: Table, names: list[int]) -> Table:
    """A no-break space in one row must not make two devices of one."""
    columns = list(table.columns)
    for k in names:
        if any(_spaced(cell) != cell for cell in set(table.text(k))):
            columns[k] = columns[k].map(lambda cell: _spaced(cell) if type(cell) is str else cell)
    return replace(table, columns=columns)


def _spaced(name: str) -> str:
    return re.sub("[\u00a0\u2007\u2009\u202f]", " ", name)


def _event_numbers(table: Table, column: int, towers: Any, skip: bool) -> Integers:
    """Each row's tower by its position; -1 where it has none."""
    if isinstance(towers, pd.DataFrame):
        # Straight from read_csv, the index counts the rows, and would pass for towers 1, 2, 3.
        is_raw = towers.index.name is None and towers.index.dtype.kind in "iu"
        towers = (read_towers(towers) if is_raw and towers.shape[1] > 2 else towers).index
    names = [*map(str, as_listed(towers))]
    numbers = {_spaced(name): number for number, name in enumerate(names)}
    is_list = isinstance(towers, Iterable) and not isinstance(towers, str | Set)
    if not is_list or len(numbers) < len(names):
        raise InputError("towers must be what read_towers gives, or a list of distinct names.")
    codes, cells = pd.factorize(np.array(table.text(column), dtype=object))
    numbers = dict.fromkeys(MISSING_TEXT, -1) | numbers
    # A spreadsheet or a data frame writes 7 as 7.0 in a column that has gaps.
    found = [
        numbers.get(unprotect(cell), numbers.get(cell.removesuffix(".0"), -2)) for cell in cells
    ]
    events = np.array(found, dtype=np.int64)[codes]
    if (unknown := events == -2).any():
        shown = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
        cause, advice = f"is none of the towers ({shown})", table.encoding_advice([*cells])
        problem = table.unreadable(column, unknown, cause, advice)
        take_as_missing(problem, skip and not unknown.all(), "Add it to the towers", "events")
    return np.where(unknown, -1, events)


def _steps(times: Times, step: Any, devices: int) -> tuple[Integers, Any]:
    """Each event's step, and the index of the steps' starts."""
    stamps = times.stamps
    if stamps.kind == "number":
        scale = Scale(unit_name(times.unit))
        if step is None and (stamps.values % 1 == 0).all():
            step = 1
        if scale.unit is None and re.search(r"\d\s*[^\W\d]+\s*$", str(step)):
            raise InputError(
                f"The times are plain numbers, so step cannot be {step!r}. Give it as a number, or "
                "set time_format (--time-format) to their unit, to 'unix' or to 'excel'."
            )
    else:
        scale = choose_scale([stamps], len(stamps.values), "second")
        if step is not None and str(step).strip().replace(".", "").isdigit():
            raise InputError(
                f"The times are {stamps.kind}s, so step needs a unit, as in '{step} s'."
            )
    if step is None:
        example = "0.5" if stamps.kind == "number" else "'5 min'"
        raise InputError(
            f"Set step (--step) to the time in which a device moves at most one tile, such as "
            f"{example}."
        )
    length, values = duration(step, scale, "step"), scale.place(stamps)
    zero = 0.0
    if scale.origin is not None:
        wall = scale.origin.tz_localize(None)
        zero = (wall.normalize() - wall).value / NANOSECONDS["second"]
    # Rounding must not put 0.3 into the step before 3 x 0.1.
    ratio = (values - zero) / length
    numbers = np.floor(ratio + 1e-9 + 1e-15 * np.abs(ratio))
    first, count = numbers.min(), np.ptp(numbers) + 1
    if count * devices > _MOST_CELLS:
        raise InputError(
            f"That makes {count:,.0f} steps for {devices:,} devices, and the limit is "
            f"{_MOST_CELLS:,} for the product. Use a longer step (--step), or keep a part with "
            "where (--where)."
        )
    starts: Any = np.round(zero + (first + np.arange(count)) * length, 12)
    if stamps.kind == "date":
        starts = scale.clock(starts)
    elif stamps.kind == "duration":
        starts = pd.to_timedelta(starts, unit="s")
    elif length.is_integer():
        starts = starts.astype(np.int64)
    return (numbers - first).astype(np.int64), pd.Index(starts, name="time")


def _one_a_step(
    table: Table, cells: Integers, events: Integers, order: Integers, repeats: str
) -> Integers:
    """The row that counts in each cell of a device and a step. ``order`` is that of time."""
    rows = order[events[order] >= 0][:: -1 if repeats == "last" else 1]
    _, chosen, place = np.unique(cells[rows], return_index=True, return_inverse=True)
    winner = rows[chosen][place]
    if (differs := events[rows] != events[winner]).any():
        loser, count = differs.argmax(), len(np.unique(place[differs]))
        early, late = sorted((winner[loser], rows[loser]))
        more = f", and in {count - 1:,} more of the devices' steps" * (count > 1)
        clash = (
            f"A device has different towers within one step, at {table.place} "
            f"{table.lines[early]} and {table.locate(late)}{more}"
        )
        if repeats == "error":
            raise InputError(
                f"{clash}. Use a shorter step (--step), or set repeats (--repeats) to 'first' or "
                "'last'."
            )
        warn_of_data(f"{clash}. The {repeats} counts, which leaves out {differs.sum():,} events.")
    return np.asarray(rows[chosen])
