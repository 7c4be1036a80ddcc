"""The ``simulate`` command."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.cli.literals import parse_assignments, parse_value
from pystan_mm.cli.modelling import add_model_arguments, model_from_arguments
from pystan_mm.cli.outputs import check_not_replaced
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import seed_or_new
from pystan_mm.io import write_csv


def add_simulate_command(commands: Any) -> None:
    summary = "simulate events, and print them as CSV with their marks and hidden states"
    parser = commands.add_parser("simulate", help=summary, description=summary)
    add_model_arguments(parser)
    add = parser.add_argument_group("simulation").add_argument
    add("--param", action="append", metavar="NAME=VALUE", help="as in 'rate=[1, 10]'")
    add("--params", metavar="JSON", help="all the parameters: a JSON object, or a file of one")
    add("--start", type=_time, metavar="T", help="a number or an ISO date (default: 0)")
    add("--end", type=_time, metavar="T", help="stop at this time")
    add("--unit", help="the parameters' unit of time, which dates and periods like '1 day' need")
    add("--n-events", type=int, metavar="N", help="stop at this event")
    add("--path", type=Path, metavar="FILE", help="follow this CSV of start, end and state")
    add("--max-events", type=int, default=10_000_000, metavar="N", help="(default: 10000000)")
    add("--seed", type=int, metavar="N", help="(default: a new one, which is reported)")
    add("--out", type=Path, metavar="FILE", help="write the CSV there")
    add("--force", action="store_true", help="replace an earlier FILE")
    parser.set_defaults(run=_simulate)


def _time(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _simulate(args: argparse.Namespace) -> None:
    import pandas as pd

    params = read_params(args.params) | parse_assignments(args.param, "--param", parse_value)
    states = max(np.array(params.get("rate"), dtype=object).size, 2)
    model = model_from_arguments(args, states=states)
    check_not_replaced(args)
    try:
        path = pd.read_csv(args.path) if args.path else None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read --path {args.path} as CSV: {error}") from None
    seed = seed_or_new(args.seed)
    result = model.simulate(
        params,
        args.end,
        n_events=args.n_events,
        path=path,
        start=args.start,
        unit=args.unit,
        seed=seed,
        max_events=args.max_events,
    )
    if args.seed is None:
        print(f"The seed was {seed}.", file=sys.stderr)
    events = result.events
    columns = {"time": events.clock(events.times), **events.mark_columns, "state": result.states}
    write_csv(pd.DataFrame(columns), args.out or sys.stdout)


def read_params(source: str | None) -> dict[str, Any]:
    if source is None:
        return {}
    try:
        params = json.loads(
            source if source.lstrip().startswith("{") else Path(source).read_bytes()
        )
    except (OSError, ValueError) as error:
        raise InputError(f"--params needs a JSON object or a file of one: {error}.") from None
    if not isinstance(params, dict):
        raise InputError('--params needs a JSON object, such as {"rate": 2}.')
    return params
