"""The ``inspect`` command."""

import argparse
import json
from typing import Any

from pystan_mm.cli import flags
from pystan_mm.cli.outputs import show
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.data.text.table import list_lines
from pystan_mm.io.events import inspect_events, read_events


def _inspect(args: argparse.Namespace) -> None:
    facts = inspect_events(args.file, **flags.options_for(read_events, args))
    show(json.dumps(facts, indent=2) if args.json else _as_text(facts))


def _as_text(facts: dict[str, Any]) -> str:
    file = [facts["file_format"]]
    if facts.get("sheet"):
        file.append(f"sheet {facts['sheet']!r}")
    if facts.get("encoding"):
        file.append(facts["encoding"] + (" (assumed)" if facts["encoding_guessed"] else ""))
    if facts.get("date_system") == 1904:
        file.append("dates counted from 1904")
    if facts.get("separator"):
        file.append(f"separated by {facts['separator']!r}")
    left_out = [
        f"{list_lines(facts[key])} ({reason})"
        for key, reason in (("skipped_lines", "not data"), ("unreadable_lines", "unreadable"))
        if facts.get(key)
    ]
    if facts.get("n_continuation_lines"):
        left_out[0] += f", {facts['n_continuation_lines']} of them continuing a record"
    if facts["n_filtered"]:
        left_out.append(f"{facts['n_filtered']} rows by --where")
    start, end, tick = facts["start"], facts["end"], facts["resolution"]
    rows = [
        ("file", f"{facts['source']} ({', '.join(file)})"),
        ("columns", ", ".join(map(repr, facts["columns"]))),
        ("time column", repr(facts["column"])),
        ("format", facts["format"] + (f", in {facts['timezone']}" if facts["timezone"] else "")),
        ("unit", facts["unit"] or "the file's own"),
        ("events", facts["n_events"]),
        ("history", facts.get("n_history")),
        ("first", facts["first"]),
        ("last", facts["last"]),
        ("start", "none: conditional on the first event" if start is None else start),
        ("end", "none: ends at the last event" if end is None else end),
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


_EVENTS = flags.EVENTS.but(flags.TIES.but(default="spread"))
_FLAGS = (flags.FILE, _EVENTS, flags.FORMAT, Flag("--json", "print JSON, for pipelines"))
_SUMMARY = "show how a file is read: its time column, format, unit, ties and windows"
COMMAND = Command("inspect", _SUMMARY, _inspect, _FLAGS)
