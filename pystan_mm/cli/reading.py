"""The command line's options for reading events, and the ``inspect`` command."""

import argparse
import json
import sys
from typing import Any

from pystan_mm.data import Events, Groups, GroupWindow, as_groups
from pystan_mm.data.ties import POLICIES
from pystan_mm.io.events import inspect_events, read_events, read_with_facts


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the options that say how to read it, named as in `read_events`."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="the events: CSV or other text, xlsx, Parquet, JSON or .npy; - for standard input",
    )
    add = parser.add_argument_group("events (COL is a name, or a position from 0)").add_argument
    several: dict[str, Any] = {"metavar": "COL", "action": "append"}
    add("--time", **several, help="the event times; DATE,TIME for a date in two columns")
    add("--marks", **several, help="the marks; A,B for several")
    add("--start", metavar="T", help="when observation began; with --windows, that table's column")
    add("--end", metavar="T", help="when observation ended; with --windows, that table's column")
    add("--unit", help="the unit of time for rates, such as second, hour or day")
    add("--ties", choices=POLICIES, default="spread", help="for equal times (default: spread)")
    add("--resolution", type=float, metavar="TICK", help="the clock's tick, for spreading ties")
    add("--group", **several, help="split the rows into sequences by these columns")
    add("--windows", metavar="FILE", help="a table of observation windows, with start and end")
    add("--where", metavar="TEST", action="append", help="keep matching rows, as in 'mag >= 5'")
    add("--gaps", action="store_true", help="the time column holds the gaps between events")

    add = parser.add_argument_group("for a file that leaves its reading open").add_argument
    add("--text-marks", **several, help="marks that are categories, even if they look numeric")
    add(
        "--time-format",
        metavar="FORMAT",
        help="number, unix, excel, the column's unit (ms), or a pattern ('%%d/%%m/%%Y %%H:%%M')",
    )
    order: dict[str, Any] = {"dest": "dayfirst", "action": "store_const"}
    add("--dayfirst", **order, const=True, help="01/02/2024 is 1 February")
    add("--monthfirst", **order, const=False, help="01/02/2024 is January 2")
    add("--timezone", metavar="ZONE", help="the zone of local dates, such as Europe/Berlin")
    add("--skip-unreadable", action="store_true", help="leave out unreadable rows and list them")
    add("--encoding", metavar="NAME", help="such as cp1251 or shift_jis")
    add("--separator", metavar="CHAR", help="a character, or tab, space or none")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--header", type=int, metavar="LINE", help="the line of the column names; 0 for none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def _reading_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in read_events.__kwdefaults__ or {}}


def events_from_arguments(args: argparse.Namespace) -> Events | dict[Any, Events]:
    """Read the events that the options of `add_data_arguments` describe."""
    return read_events(args.file, **_reading_options(args))


def groups_from_arguments(args: argparse.Namespace) -> tuple[Groups, list[str]]:
    """The groups of ``--each`` and its columns' names. ``--group`` splits them into windows."""
    import numpy as np

    from pystan_mm.data.text.table import Table

    options = _reading_options(args) | {"group": [*args.each, *(args.group or ())]}
    events, facts = read_with_facts(args.file, **options)
    assert isinstance(events, dict)
    heading = Table(facts["source"], facts["columns"], [], np.empty(0, dtype=np.int64))
    columns = [heading.names[i] for i in heading.find_all(args.each, "--each").values()]
    keyed = {}
    for key, window in events.items():
        group, *further = key if isinstance(key, GroupWindow) else (key,)
        parts = group if isinstance(group, tuple) else (group,)
        label, rest = (
            part[0] if len(part) == 1 else part
            for part in (parts[: len(columns)], (*parts[len(columns) :], *further))
        )
        keyed[label if rest == () else GroupWindow(label, rest)] = window
    return as_groups(keyed), columns


def printable(text: str) -> str:
    """Text for standard output: a label must not crash an ASCII terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def add_inspect_command(subparsers: Any) -> None:
    """Register ``inspect``."""
    summary = "show how a file is read: its time column, format, unit, ties and windows"
    parser = subparsers.add_parser("inspect", help=summary, description=summary)
    add_data_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, for pipelines")
    parser.set_defaults(run=_inspect)


def _inspect(args: argparse.Namespace) -> None:
    facts = inspect_events(args.file, **_reading_options(args))
    print(printable(json.dumps(facts, indent=2) if args.json else _as_text(facts)))


def _as_text(facts: dict[str, Any]) -> str:
    from pystan_mm.data.text.table import list_lines

    file = [facts["file_format"]]
    if facts.get("sheet"):
        file.append(f"sheet {facts['sheet']!r}")
    if facts.get("encoding"):
        file.append(facts["encoding"] + (" (assumed)" if facts["encoding_guessed"] else ""))
    if facts.get("separator"):
        file.append(f"separated by {facts['separator']!r}")
    left_out = [
        f"{list_lines(facts[key])} ({reason})"
        for key, reason in (("skipped_lines", "not data"), ("unreadable_lines", "unreadable"))
        if facts.get(key)
    ]
    if facts["n_filtered"]:
        left_out.append(f"{facts['n_filtered']} rows by --where")
    tick = facts["resolution"]
    rows = [
        ("file", f"{facts['source']} ({', '.join(file)})"),
        ("columns", ", ".join(map(repr, facts["columns"]))),
        ("time column", repr(facts["column"])),
        ("format", facts["format"] + (f", in {facts['timezone']}" if facts["timezone"] else "")),
        ("unit", facts["unit"] or "the file's own"),
        ("events", facts["n_events"]),
        ("first", facts["first"]),
        ("last", facts["last"]),
        (
            "start",
            "none: conditional on the first event" if facts["start"] is None else facts["start"],
        ),
        ("end", "none: ends at the last event" if facts["end"] is None else facts["end"]),
        ("ties", facts["ties"]),
        ("resolution", tick and f"{tick:g} {facts['unit'] or ''}".strip()),
        ("windows", f"{facts['windows']} ({facts['empty_windows']} without events)"),
        *(("mark", f"{name!r}: {_mark_text(mark)}") for name, mark in facts["marks"].items()),
        ("left out", "; ".join(left_out) or None),
    ]
    return "\n".join(f"{name:<12} {value}" for name, value in rows if value is not None)


def _mark_text(mark: dict[str, Any]) -> str:
    if mark["kind"] == "text":
        commonest = ", ".join(map(repr, list(mark["counts"])[:5]))
        seen = f"{mark['categories']} categories, such as {commonest}"
    else:
        seen = f"numbers from {mark['min']:g} to {mark['max']:g}" if "min" in mark else "no values"
    return f"{seen}; {mark['missing']} missing"
