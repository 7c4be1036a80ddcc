"""The ``simulate`` command."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.cli import flags
from pystan_mm.cli.literals import number_or_text, params_from_arguments
from pystan_mm.cli.models import exciting_marks, model_from_arguments
from pystan_mm.cli.outputs import by_columns, check_files, write_simulation
from pystan_mm.cli.parser import Command, Flag, Section
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import seed_or_new
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.events.likelihood.view import stacked
from pystan_mm.io import read_events
from pystan_mm.io.reading import ReadOptions, read_table


def _states(params: dict[str, Any], by_type: bool) -> int:
    """The last axis counts the states, whether or not one before it counts the groups."""
    names = ("rate", "rate_median") * (not by_type) + ("generator", "generator_median")
    value = next((params[name] for name in names if name in params), None)
    value = list(value.values()) if isinstance(value, dict) else value
    return max([1, *np.array(value, dtype=object).shape[-1:]])


def _groups(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else [each.strip() for each in text.split(",") if each]


def _path(file: Path) -> dict[str, Any]:
    table, names = read_table(file, ReadOptions()), ("start", "end", "state")
    return {name: read_numbers(table, table.find(name, "--path"))[0] for name in names}


def _simulate(args: argparse.Namespace) -> None:
    import pandas as pd

    params = params_from_arguments(args)
    model = model_from_arguments(args, states=_states(params, bool(args.types)))
    check_files(args, "out", csv=False)
    path = _path(args.path) if args.path else None
    seed = seed_or_new(args.seed)
    options = {name: getattr(args, name) for name in ("n_events", "start", "unit", "max_events")}
    if args.marks_from:
        options["marks"] = read_events(args.marks_from, marks=exciting_marks(args), ties="keep")
    if args.visits:
        options["visits"] = [number_or_text(each.strip()) for each in args.visits.split(",")]
    result = model.simulate(params, args.end, path=path, seed=seed, groups=args.groups, **options)

    def table(own: Any, states: Any) -> Any:
        return pd.DataFrame({"time": own.clock(own.times), **own.mark_columns, "state": states})

    events, states = result.events, result.states
    names = ",".join(args.group or ["group"]).split(",")
    if isinstance(events, dict) and len(names) in (1, np.size(next(iter(events)))):
        whole = by_columns(stacked(events, [table(events[k], states[k]) for k in events]), names)
    elif args.group:
        raise InputError("--group needs --groups, and names one column per part of their labels.")
    else:
        whole = table(events, states)
    write_simulation(args, whole, seed)


_SIMULATION = Section(
    "simulation",
    *flags.PARAMS,
    flags.START.but("a number or an ISO date", type=number_or_text, unset="0"),
    flags.END.but("stop at this time", type=number_or_text),
    flags.UNIT.but("the parameters' unit of time, which dates and periods like '1 day' need"),
    Flag("--n-events N", "stop at this event", type=int),
    Flag("--visits TIMES", "cthmm: when each subject is seen, as in 0,1,2.5"),
    Flag("--path FILE", "follow this CSV of start, end and state", type=Path),
    Flag("--marks-from FILE", "draw the marks of --productivity from these events", type=Path),
    Flag("--groups N", "or labels, as in a,b", type=_groups, unset="those of any covariates"),
    flags.GROUP.but("the column of labels, here and in --group-covariates", unset="group"),
    flags.MAX_EVENTS.but(default=10_000_000),
    *(flags.SEED, flags.OUT, flags.FORCE),
)
_SUMMARY = "simulate events, and print them as CSV with their marks and hidden states"
COMMAND = Command("simulate", _SUMMARY, _simulate, [*flags.WHOLE_MODEL, _SIMULATION])
