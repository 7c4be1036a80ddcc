"""The ``simulate`` command."""

import argparse
from pathlib import Path

import numpy as np

from pystan_mm.cli import flags
from pystan_mm.cli.literals import params_from_arguments
from pystan_mm.cli.models import model_from_arguments
from pystan_mm.cli.outputs import check_not_replaced, write_simulation
from pystan_mm.cli.parser import Command, Flag, Section
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import seed_or_new


def _time(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _simulate(args: argparse.Namespace) -> None:
    import pandas as pd

    params = params_from_arguments(args)
    states = max(np.array(params.get("rate"), dtype=object).size, 2)
    model = model_from_arguments(args, states=states)
    check_not_replaced(args)
    try:
        path = pd.read_csv(args.path) if args.path else None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read --path {args.path} as CSV: {error}") from None
    seed = seed_or_new(args.seed)
    options = {name: getattr(args, name) for name in ("n_events", "start", "unit", "max_events")}
    result = model.simulate(params, args.end, path=path, seed=seed, **options)
    events = result.events
    columns = {"time": events.clock(events.times), **events.mark_columns, "state": result.states}
    write_simulation(args, pd.DataFrame(columns), seed)


_SIMULATION = Section(
    "simulation",
    *flags.PARAMS,
    flags.START.but("a number or an ISO date", type=_time, unset="0"),
    flags.END.but("stop at this time", type=_time),
    flags.UNIT.but("the parameters' unit of time, which dates and periods like '1 day' need"),
    Flag("--n-events N", "stop at this event", type=int),
    Flag("--path FILE", "follow this CSV of start, end and state", type=Path),
    flags.MAX_EVENTS.but(default=10_000_000),
    *(flags.SEED, flags.OUT, flags.FORCE),
)
_SUMMARY = "simulate events, and print them as CSV with their marks and hidden states"
COMMAND = Command("simulate", _SUMMARY, _simulate, [flags.MODEL, flags.MODEL_OPTIONS, _SIMULATION])
