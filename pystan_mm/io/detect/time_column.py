"""Find the time column where only one is plausible.

A name is not proof: a latency or the length of a call is called "time" too. Such a column goes up
and down while another, which holds dates or is clearly a time, runs steadily one way. So a column
that was chosen by its name is checked against the order of the rows. A column that would give most
events the same time as another is checked against the columns that tell them apart.
"""

import warnings
from collections.abc import Mapping

import numpy as np

from pystan_mm.core import Floats, InputError, pd
from pystan_mm.data.text import serials
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.data.text.patterns import pattern_regex
from pystan_mm.data.text.table import Table, UnreadableRows
from pystan_mm.io.detect import ties
from pystan_mm.io.detect.date_parts import calendar_fields, clock_fields
from pystan_mm.io.tables import names, trains
from pystan_mm.io.times.columns import TimeOptions, read_times
from pystan_mm.io.times.compact import refuse_compact_pair, short_date_patterns
from pystan_mm.io.times.joining import as_digits

_ROWS_EXAMINED = 2000
_SECOND = np.timedelta64(1, "s")
_MOST_REVERSED = 0.2  # logs are a little out of order; unrelated values reverse half of the time


def find_time(
    table: Table, taken: set[int], splits: set[int], gaps: bool, pattern: str | None
) -> list[int]:
    """The column of times, or the columns that make up a date.

    `taken` have other uses, and `splits` tell groups or windows apart. `pattern` is the user's.
    """
    taken = {i for i in taken if not names.is_time_name(table.names[i])}
    kinds = {i: _kind(table, i) for i in range(len(table.names)) if i not in taken}
    numeric = [i for i, kind in kinds.items() if kind == "number"]
    if gaps:
        usable = [i for i, kind in kinds.items() if kind in ("number", "clock")]
        named = [i for i in usable if names.mentions_gaps(table.names[i])]
        named = named or [i for i in usable if names.is_time_name(table.names[i])]
        return _only(table, [[i] for i in named or usable])
    candidates = _dates(table, kinds)
    used = {i for candidate in candidates for i in candidate}
    for i, kind in kinds.items():
        name = table.names[i]
        is_named = names.is_time_name(name) or (kind == "number" and names.mentions_time(name))
        if i not in used and is_named and not names.mentions_gaps(name):
            candidates.append([i])
    if pattern is not None:
        candidates = _under_pattern(table, candidates, kinds, pattern)
    if candidates:
        sample = table.take(slice(_ROWS_EXAMINED))
        candidates = [c for c in candidates if not _is_only_the_day(sample, c, candidates, splits)]
        exact = [c for c in candidates if all(names.is_time_name(table.names[i]) for i in c)]
        chosen = _only(table, exact if len(exact) == 1 else sorted(candidates))
        others = _as_plausible(sample, chosen, candidates, kinds, splits)
        if pattern is None:
            others += [
                c for c in _untying(sample, chosen, candidates, kinds, splits) if c not in others
            ]
        return _only(table, sorted([chosen, *others]))
    for column in kinds:
        table.require_values(column)
    if len(kinds) == 1:
        numeric = list(kinds)
    spaced = [i for i in numeric if names.mentions_gaps(table.names[i])]
    if_gaps = "set gaps (--gaps)" if table.wording.row == "event" else "add them up first"
    if spaced and len(numeric) == 1:
        raise InputError(
            f"Column {table.names[spaced[0]]!r} seems to hold the gaps between events. If so, "
            f"{if_gaps}; if it holds their times, name it with {table.option('time')}."
        )
    usable = [i for i in numeric if i not in spaced and not names.mentions_counter(table.names[i])]
    ordered = [i for i in usable if _runs_like_time(steps_of(table, i))]
    (column,) = _only(table, [[i] for i in ordered or numeric], bool(ordered) or len(kinds) < 2)
    if kinds[column] == "number" and len(table) > 2:
        refuse_compact_pair(table, column)
        name, cure = table.names[column], f"name the column with {table.option('time')}."
        is_telling = name.isdigit() or names.stated_unit(name)
        if not is_sorted(steps_of(table, column)):
            table.wording.warn(
                f"The time column, {name!r}, is not in order. If it holds the gaps between events, "
                f"{if_gaps}; if not, {cure}"
            )
        elif table.has_header and len(numeric) > 1 and not is_telling:
            table.wording.warn(
                f"The time column, {name!r}, was taken only because it is in order. To be sure, "
                f"{cure}"
            )
    return [column]


def _under_pattern(
    table: Table, candidates: list[list[int]], kinds: Mapping[int, str | None], pattern: str
) -> list[list[int]]:
    """The columns, or runs of them, that the user's pattern describes; failing those, all."""
    cells = {i: as_digits(table.take(slice(60)), i, pattern) for i in kinds}

    def fits(columns: list[int]) -> bool:
        rows = [" ".join(row) for row in zip(*(cells[i] for i in columns), strict=True)]
        return 2 * sum(bool(pattern_regex(pattern).fullmatch(row)) for row in rows) > len(rows)

    sizes = range(1, len(pattern.split()) + 1)
    runs = [[*range(i, i + size)] for i in kinds for size in sizes]
    # Many a number fits %Y or %H%M by chance.
    runs = [r for r in runs if kinds.keys() >= {*r} and {kinds[i] for i in r} != {"number"}]
    return list(filter(fits, candidates)) or list(filter(fits, runs)) or candidates


def _is_only_the_day(
    table: Table, columns: list[int], candidates: list[list[int]], splits: set[int]
) -> bool:
    """Whether another candidate has the same dates with their times of day, and this one ties."""
    if len(candidates) < 2 or np.isnan(days := _values(table, columns, False, dated=True)).all():
        return False
    is_tied = ties.mostly_tie(days, [table.text(i) for i in splits])
    return any(
        (is_tied or all(names.is_time_name(table.names[i]) for i in other))
        and ties.is_day_of(days, _values(table, other, False, dated=True))
        for other in candidates
        if other != columns
    )


def _untying(
    table: Table,
    chosen: list[int],
    candidates: list[list[int]],
    kinds: Mapping[int, str | None],
    splits: set[int],
) -> list[list[int]]:
    """The columns that may be times and tell apart events that mostly tie in `chosen`.

    Numbers that do so under a name that says nothing of time get only a warning.
    """
    rivals, unnamed = [c for c in candidates if c != chosen], list[list[int]]()
    for i, kind in kinds.items():
        name = table.names[i]
        is_free = kind == "number" and i not in chosen and [i] not in rivals
        if is_free and not names.mentions_counter(name) and not name.endswith("id"):
            is_named = names.stated_unit(name) or names.mentions_start(name)
            (rivals if is_named or _is_unix(table, i) else unnamed).append([i])
    rivals = [c for c in rivals if not names.mentions_length(table.names[c[0]])]
    if not rivals and not unnamed:
        return []
    keys = [table.text(i) for i in splits]
    ours = _values(table, chosen, len(chosen) == 1 and kinds[chosen[0]] == "number")
    if not ties.mostly_tie(ours, keys):
        return []
    found = []
    for rival in rivals:
        values = _values(table, rival, len(rival) == 1 and kinds[rival[0]] == "number")
        is_start = names.mentions_start(table.names[rival[0]])
        is_apart = not ties.mostly_tie(values, [*keys, ours])
        if is_apart and (is_start or ties.orders_ties(values, ours, keys)):
            found.append(rival)
    for (column,) in [] if found else unnamed:
        if ties.rises_through_ties(_values(table, [column], True), ours, keys):
            table.wording.warn(
                f"Most rows share their time in {table.names[chosen[0]]!r} with another, and "
                f"{table.names[column]!r} rises among those. Name the column of the times with "
                f"{table.option('time')}."
            )
            break
    return found


def _is_unix(table: Table, column: int) -> bool:
    values = _values(table.take(slice(200)), [column], True)
    known = values[np.isfinite(values)]
    return bool(known.size) and serials.unix_format(known) is not None


def _is_a_date_itself(table: Table, column: int, day: int) -> bool:
    """Whether numbers beside a date are Unix times or its own serials, and so no times of day."""
    table = table.take(slice(200))
    serial = _values(table, [column], True) - serials.EXCEL_1970[serials.excel_format(table)]
    return _is_unix(table, column) or ties.is_day_of(_values(table, [day], False), serial * 86_400)


def _kind(table: Table, column: int) -> str | None:
    kind = table.kind(column)
    if kind != "number" or not len(table):
        return kind
    name = table.names[column]
    try:
        values = read_numbers(table.take(slice(200)), column)[0]
    except InputError:
        return kind
    values = values[np.isfinite(values)]
    if not values.size or names.mentions_counter(name):
        return kind
    if names.is_time_name(name) and short_date_patterns(table, column):
        return "date"
    is_excel = names.mentions_date(name) and serials.in_excel_range(values)
    if is_excel or serials.are_compact_dates(values):
        return "date" if values.max() < 1e8 and not (values % 1).any() else "datetime"
    return kind


def _dates(table: Table, kinds: dict[int, str | None]) -> list[list[int]]:
    days = [i for i, kind in kinds.items() if kind == "date"]
    clocks = [i for i, kind in kinds.items() if kind == "clock"]
    fields = calendar_fields(table, kinds)
    numeric = {i: table.names[i] for i, kind in kinds.items() if kind == "number"}
    if days and not clocks:
        clocks = [i for i, n in numeric.items() if names.is_time_name(n) or n[:4].lower() == "hhmm"]
        clocks = [i for i in clocks if not _is_a_date_itself(table, i, days[0])]
    elif fields and not clocks:
        clocks = [i for i in kinds if table.names[i][:4].lower() == "hhmm"]
    is_length = names.mentions_length if days or fields else names.mentions_gaps
    clocks = [i for i in clocks if not is_length(table.names[i])]
    found = [[i] for i, kind in kinds.items() if kind == "datetime"]
    if fields:
        joined = [*fields, *(clock_fields(table, numeric, fields) or clocks[:1])]
        return [*found, joined, *([i] for i in days)]
    if days and not clocks:
        return found + [[day, *clock_fields(table, numeric, [day])] for day in days]
    if not (days and clocks):
        return found + [[i] for i in days + clocks]
    pairs = [[min(days, key=lambda day: abs(day + 0.5 - clock)), clock] for clock in clocks]
    return found + pairs + [[day] for day in days if all(day != pair[0] for pair in pairs)]


def _only(table: Table, candidates: list[list[int]], is_decided: bool = True) -> list[int]:
    if not is_decided or len(candidates) != 1:
        kinds = [] if table.has_header else list(map(table.kind, range(len(table.names))))
        is_bare = len(kinds) > 2 and set(kinds) == {"number"}
        error = table.undecided("times", candidates, table.option("time"))
        raise InputError(f"{error}{trains.advice(table.wording) * is_bare}")
    return candidates[0]


def steps_of(table: Table, column: int) -> Floats:
    """The differences between a column's readable numbers, from row to row."""
    values = read_numbers(table, column)[0].astype(np.float64)
    return np.diff(values[np.isfinite(values)])


def is_sorted(steps: Floats) -> bool:
    """Whether the steps all go one way."""
    return bool((steps >= 0).all() or (steps <= 0).all())


def _runs_like_time(steps: Floats) -> bool:
    """Whether a column with these steps is sorted, and is neither a row number nor a label."""
    is_varied = (np.abs(steps) != 1).any() and 2 * np.count_nonzero(steps) > steps.size
    return bool(is_varied) and is_sorted(steps)


def _as_plausible(
    table: Table,
    chosen: list[int],
    candidates: list[list[int]],
    kinds: Mapping[int, str | None],
    splits: set[int],
) -> list[list[int]]:
    """The sorted columns that have as good a claim as `chosen`. `splits` name the sequences."""
    numeric = {i for i, kind in kinds.items() if kind == "number"}
    others = [c for c in candidates if c != chosen]
    others += [[i] for i in sorted(numeric) if i not in chosen and [i] not in others]
    only_mentions = chosen[0] in numeric and len(chosen) == 1
    only_mentions = only_mentions and not names.is_time_name(table.names[chosen[0]])
    plausible, ours = [], None
    for other in others:
        is_number = len(other) == 1 and other[0] in numeric
        name = table.names[other[0]]
        is_label = other[0] in splits or (kinds[chosen[0]] == "clock" and names.counts_days(name))
        if is_number and (is_label or names.mentions_counter(name) or names.mentions_gaps(name)):
            continue
        values = _values(table, other, is_number)
        known = values[np.isfinite(values)]
        steps = np.diff(known)
        if not steps.any() or not is_sorted(steps):
            continue
        is_unix = is_number and serials.unix_format(known) is not None
        is_temporal = other in candidates or names.is_unit(name)
        if is_number and not is_unix and not (is_temporal and _runs_like_time(steps)):
            continue
        if ours is None:
            ours = _values(table, chosen, len(chosen) == 1 and chosen[0] in numeric)
        in_step = _keeps_order(table, ours * np.sign(steps.sum()), chosen, splits)
        is_ours_unix = np.isfinite(ours).any() and serials.unix_format(ours[np.isfinite(ours)])
        if not in_step or (is_unix and only_mentions and not is_ours_unix):
            plausible.append(other)
    return plausible


def _values(table: Table, columns: list[int], is_number: bool, dated: bool = False) -> Floats:
    """Numbers, or the seconds of times; NaN where unreadable, or if not `dated` as required.

    Faults are reported later.
    """
    values, rows = np.full(len(table), np.nan), np.arange(len(table))
    attempts = [TimeOptions(dayfirst=order) for order in (None, True, False)]
    for options in (*attempts, TimeOptions("%H:%M")):
        try:
            with warnings.catch_warnings(action="ignore"):
                if is_number:
                    return read_numbers(table, columns[0])[0].astype(np.float64)
                stamps = read_times(table.take(rows), columns, options).stamps
        except UnreadableRows as error:
            rows = rows if error.rows.all() else rows[~error.rows]
        except InputError:
            continue
        else:
            if dated and stamps.kind != "date":
                break
            zero = np.zeros(1, stamps.values.dtype)
            values[rows] = (stamps.values - zero) / (1 if stamps.kind == "number" else _SECOND)
            if options.dayfirst is not True or is_sorted(np.diff(values[rows])):
                break
    return values


def _keeps_order(table: Table, values: Floats, chosen: list[int], splits: set[int]) -> bool:
    """Whether the values rise, throughout or within each label of some other column."""
    series = pd.Series(values)
    steps = series.dropna().diff()
    if (steps < 0).sum() <= _MOST_REVERSED * (steps.abs() > 0).sum():
        return True
    if len(series) > 5 and series.dropna().is_monotonic_decreasing:
        return True
    keys = [np.array(table.text(column)) for column in splits - set(chosen)]
    if keys and not (series.groupby(keys).diff() < 0).any():
        return True
    for column in set(range(len(table.names))) - set(chosen):
        steps = series.groupby(np.array(table.text(column))).diff().dropna()
        if 3 * len(steps) >= len(series) and (steps >= 0).all() and (steps > 0).sum() > 1:
            return True
    return False
