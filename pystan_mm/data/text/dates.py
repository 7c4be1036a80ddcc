"""A column of dates or durations written as text.

Libraries guess each cell by itself, so that 01/02 and 13/02 in one column come out in different
months. Here one order of day and month has to fit every cell. Cells that differ only in their
digits share a layout, which is matched once; the digits are then read for all of them at a time.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from pystan_mm.core import Flags, InputError, Integers, pd
from pystan_mm.data.text.cells import DURATION, MONTHS, fold, match_date
from pystan_mm.data.text.table import Table, UnreadableRows
from pystan_mm.data.text.years import full_years, missing_years
from pystan_mm.data.ticks import Stamps, Times, from_pandas, parsed_by_pandas, ticks

DATE_FORMATS = {None: "date", True: "date, day first", False: "date, month first"}
Zone = dt.tzinfo | None
Fields = dict[str, Integers]
ISO_DATE = re.compile(
    r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d:?\d\d)?)?"
)
# Hours from UTC. Abbreviations that name several zones (CST, IST, BST) are left out.
ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
ZONES |= {"eest": 3, "jst": 9, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}


def read_dates(
    table: Table,
    column: int,
    dayfirst: bool | None = None,
    zone: Zone = None,
    first_year: int | None = None,
) -> Times:
    """Read text dates. `zone` is that of dates without an offset, and the one to show all in."""
    if (stamps := _read_iso(table.columns[column])) is not None:
        return Times(in_zone(stamps, zone, table, column), "date")
    fields = _read_fields(table.text(column), match_date)
    if not fields["matched"].all():
        cause = f"is not a time in a known form; {table.option('time_format')} can give its pattern"
        raise table.unreadable(column, fields["matched"] == 0, cause)
    year = full_years(table, column, fields["year"], fields["year_digits"] == 2)
    if (lacking := fields["year_digits"] == 0).any():
        if not lacking.all():
            raise table.unreadable(column, lacking, "has no year, as the other dates do")
        year = missing_years(table, fields["month"], fields["day"], first_year)
    dayfirst = _order_day_and_month(table, column, fields, year, dayfirst)
    days, valid = calendar_days(year, fields["month"], fields["day"])
    seconds, on_the_clock = _clock_seconds(fields)
    valid &= on_the_clock & (seconds <= 86_400) & (np.abs(fields["offset"]) <= 18 * 3600)
    if not valid.all():
        raise table.unreadable(column, ~valid, "is not a date and time that exists")
    local = ticks(days * 86_400 + seconds, fields["fraction"], "M")
    has_offset, offsets = fields["has_offset"] == 1, fields["offset"].astype("m8[s]")
    if has_offset.all() and zone is None:
        mixed = bool((offsets != offsets[0]).any())
        shown = dt.UTC if mixed else dt.timezone(offsets[0].item())
        return Times(Stamps(local - offsets, shown, mixed), DATE_FORMATS[dayfirst], None, dayfirst)
    if zone is None and (has_offset.any() or fields["has_zone_name"].any()):
        row = int(np.argmin(has_offset))
        cause = (
            "names a zone that is ambiguous" if fields["has_zone_name"][row] else "has no offset"
        )
        raise InputError(
            f"At {table.locate(row)}, {table.text(column)[row]!r} {cause}, so its instant is "
            f"unknown. Set {table.option('timezone')} to its zone, such as America/Chicago."
        )
    instants = local - offsets
    try:
        plain = in_zone(Stamps(local[~has_offset]), zone, table.take(~has_offset), column)
    except UnreadableRows as error:
        error.rows = np.isin(np.arange(len(table)), np.flatnonzero(~has_offset)[error.rows])
        raise
    instants[~has_offset] = plain.values
    return Times(Stamps(instants, zone), DATE_FORMATS[dayfirst], None, dayfirst)


def _read_iso(cells: Any) -> Stamps | None:
    """The common case by way of pandas; None for anything that needs a closer look."""
    if not all(isinstance(cell, str) and ISO_DATE.fullmatch(cell) for cell in cells.iloc[:20]):
        return None
    if (stamps := parsed_by_pandas(cells, format="ISO8601", cache=False)) is None:
        return None
    # Before version 3, pandas lends one cell's offset to the cells that have none.
    if stamps.zone is not None and not cells.str.contains(r":\d\d[.\d]*[Z+-]").all():
        return None
    # pandas also takes "now" and "2024", which here are damage.
    return None if np.isnat(stamps.values).any() or cells.str.len().min() < 10 else stamps


def in_zone(stamps: Stamps, zone: Zone, table: Table, column: int) -> Stamps:
    """Place local dates in a zone. The rows' order tells apart the hour that autumn repeats."""
    if zone is None or stamps.zone is not None:
        return stamps if zone is None else Stamps(stamps.values, zone)
    local = pd.DatetimeIndex(stamps.values)
    placed = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    for step in (1, -1) if placed.hasnans else ():
        try:
            inferred = local[::step].tz_localize(zone, ambiguous="infer")
        except Exception:  # ValueError, or pytz's own classes before pandas 3
            continue
        if inferred.is_monotonic_increasing:
            return from_pandas(inferred[::step])
    if placed.hasnans:
        cause = f"is skipped or repeated when the clocks change in {zone}; write its offset"
        raise table.unreadable(column, placed.isna(), cause)
    return from_pandas(placed)


def read_durations(table: Table, column: int, time_format: str | None = None) -> Stamps:
    """Read times of day and stopwatch readings, as the time since zero."""
    fields = _read_fields(table.text(column), DURATION.fullmatch)
    two_fields = (fields["matched"] == 1) & (fields["second_digits"] == 0) & (fields["half"] == 0)
    if time_format == "%M:%S":
        hour, minute, second = (fields[name] for name in ("hour", "minute", "second"))
        fields["second"] = np.where(two_fields, minute, second)
        fields["minute"] = np.where(two_fields, hour % 60, minute)
        fields["hour"] = np.where(two_fields, hour // 60, hour)
    elif two_fields.any() and (time_format is None or fields["fraction"][two_fields].any()):
        row = int(two_fields.argmax())
        raise InputError(
            f"At {table.locate(row)}, {table.text(column)[row]!r} may be hours and minutes, or "
            f"minutes and seconds. Set {table.option('time_format')} to '%H:%M' or '%M:%S'. If a "
            "spreadsheet cut the dates down to this, save them again in a full date format."
        )
    seconds, valid = _clock_seconds(fields)
    if not (valid := valid & (fields["matched"] == 1)).all():
        raise table.unreadable(column, ~valid, "is not a time such as 13:05:59")
    return Stamps(ticks(fields["days"] * 86_400 + seconds, fields["fraction"], "m"))


def _read_fields(cells: list[str], match: Callable[[str], re.Match[str] | None]) -> Fields:
    """Each named part of the pattern as a column of integers, zero where a cell lacks it."""
    text = np.array([fold(cell) if len(cell) < 80 else "?" for cell in cells] or [""])[: len(cells)]
    codes = text.view(np.uint32).reshape(text.size, text.itemsize // 4)
    layouts = np.where((codes >= ord("0")) & (codes <= ord("9")), np.uint32(ord("1")), codes)
    which, distinct = pd.factorize(layouts.view(text.dtype).ravel().astype(object))
    order = np.argsort(which, kind="stable")
    edges = np.cumsum(np.bincount(which, minlength=1))[:-1]
    fields: Fields = defaultdict(lambda: np.zeros(len(cells), dtype=np.int64))
    for layout, rows in zip(distinct, np.split(order, edges), strict=False):
        if (found := match(layout)) is None:
            continue
        parts = {name: part for name, part in found.groupdict().items() if part}
        fields["matched"][rows] = 1
        for name, part in parts.items():
            if part.isdigit():
                size = min(len(part), 9)
                digits = codes[rows, found.start(name) : found.start(name) + size] - ord("0")
                top = 9 if name == "fraction" else size
                fields[name][rows] = digits @ 10 ** np.arange(top - 1, top - size - 1, -1)
                fields[f"{name}_digits"][rows] = size
        if "name" in parts:
            fields["month"][rows] = MONTHS[parts["name"]]
        if "half" in parts:
            fields["half"][rows] = 1 if parts["half"] == "a" else 2
        if "sign" in parts:
            offset = fields["zone_hour"][rows] * 3600 + fields["zone_minute"][rows] * 60
            fields["offset"][rows] = offset if parts["sign"] == "+" else -offset
        elif "zone" in parts:
            fields["has_zone_name"][rows] = 1
            fields["offset"][rows] = 3600 * ZONES.get(parts["zone"], 0)
        fields["has_offset"][rows] = "sign" in parts or parts.get("zone") in ZONES
    return fields


def calendar_days(year: Any, month: Any, day: Any) -> tuple[Integers, Flags]:
    """Days since 1970, and whether each date exists."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    valid = (year >= 1) & (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == months)
    return dates.astype(np.int64), valid


def _clock_seconds(fields: Fields) -> tuple[Integers, Flags]:
    hour, half = fields["hour"], fields["half"]
    valid = (fields["minute"] < 60) & (fields["second"] <= 60) & ((half == 0) | (hour <= 12))
    hour = np.where(half == 0, hour, hour % 12 + 12 * (half - 1))
    return hour * 3600 + fields["minute"] * 60 + fields["second"], valid


def _order_day_and_month(
    table: Table, column: int, fields: Fields, year: Integers, dayfirst: bool | None
) -> bool | None:
    """Fill in the day and month of dates such as 01/02/2024."""
    open_, left, right = fields["left_digits"] > 0, fields["left"], fields["right"]
    if not open_.any():
        return None

    def cell(rows: Flags) -> str:
        row = int(rows.argmax())
        return f"{table.text(column)[row]!r} ({table.locate(row)})"

    day_leads, month_leads = (left > 12) & (right <= 12), (right > 12) & (left <= 12)
    if (~open_).any() and (day_leads | month_leads)[open_].all() and fields["day"].max() <= 12:
        raise InputError(
            f"Dates such as {cell(open_)} are mixed with dates such as {cell(~open_)}. A "
            "spreadsheet converts only those it can read its own way, and swaps their day and "
            "month. Export the file again, or import that column into the spreadsheet as text."
        )
    if dayfirst is None:
        if day_leads.any() and month_leads.any():
            raise InputError(
                f"{cell(day_leads)} has the day first, but {cell(month_leads)} has the month "
                "first. Write all the dates in one order."
            )
        ask = "Set dayfirst to True (--dayfirst) or False (--monthfirst)."
        if table.wording.call:
            ask = f"Set dayfirst to True or False. That goes in {table.wording.call}(...)."
        if not (day_leads | month_leads).any() and (left != right).any():
            raise InputError(
                f"{cell(left != right)} may have the day or the month first, and no date in column "
                f"{table.names[column]!r} tells which. {ask}"
            )
        dayfirst = not month_leads.any()
        if (fields["year_digits"] == 2).all() and (fields["left_digits"] == 2).all():
            other, valid = calendar_days(2000 + left, right, fields["year"])
            days = calendar_days(year, right, left)[0]
            if (dayfirst and valid.all() and np.ptp(other) <= 2 * np.ptp(days)) or left.max() > 31:
                raise InputError(
                    f"{cell(open_)} may have the day or the year first. {ask} Or set "
                    f"{table.option('time_format')} to a pattern such as '%y/%m/%d'."
                )
    fields["day"] = np.where(open_, left if dayfirst else right, fields["day"])
    fields["month"] = np.where(open_, right if dayfirst else left, fields["month"])
    return dayfirst
