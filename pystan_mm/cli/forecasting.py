"""The ``forecast`` command."""

import argparse
from pathlib import Path
from typing import Any

from pystan_mm.cli.labels import group_written, label_written
from pystan_mm.cli.outputs import check_csv_out
from pystan_mm.core.errors import InputError, listed
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.io import write_csv
from pystan_mm.loading import load_event_fit
from pystan_mm.numerics.intervals import checked_prob


def add_forecast_command(commands: Any) -> None:
    summary = "forecast the number of events, and the wait for the next, from a saved fit"
    parser = commands.add_parser("forecast", help=summary, description=summary)
    add = parser.add_argument
    add("fit", type=Path, metavar="FIT", help="a fit.nc, or the folder that holds one")
    add("--horizon", required=True, metavar="T", help="in the events' unit, or as in '36 hours'")
    add("--group", metavar="LABEL", help="the group to forecast, for a pooled fit")
    add("--window", metavar="LABEL", help="the window to go on from, where there are several")
    add("--prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--draws", type=int, default=2000, metavar="N", help="futures (default: 2000)")
    add("--seed", type=int, metavar="N", help="(default: the fit's own)")
    add("--max-events", type=int, default=10**6, metavar="N", help="a future (default: 1000000)")
    add("--out", type=Path, metavar="FILE", help="write the cumulative count's band there, as CSV")
    add("--force", action="store_true", help="replace an earlier FILE")
    parser.set_defaults(run=_forecast)


def _forecast(args: argparse.Namespace) -> None:
    prob = checked_prob(args.prob)
    check_csv_out(args)
    fit = load_event_fit(args.fit)
    if args.group is not None:
        fit = group_written(args.group, fit)
    elif isinstance(fit, PooledFit):
        raise InputError(f"This fit is pooled. Choose a group with --group: {listed(fit.groups)}.")
    forecast = fit.forecast(
        args.horizon,
        window=label_written(args.window, fit._record.windows.labels),
        draws=args.draws,
        seed=args.seed,
        max_events=args.max_events,
    )
    if args.out:
        write_csv(forecast._fan(prob), args.out)
    print(forecast._describe(prob))
