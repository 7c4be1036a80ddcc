"""The ``forecast`` command."""

import argparse
from pathlib import Path
from typing import Any

from pystan_mm import hmm
from pystan_mm.cli import flags
from pystan_mm.cli.literals import parse_assignments, parse_value
from pystan_mm.cli.outputs import check_files
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.cli.saved_fits import chosen, refuse_flags
from pystan_mm.core.errors import InputError, listed
from pystan_mm.events.fit import Fit
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.io import write_csv
from pystan_mm.numerics.intervals import checked_prob


def _forecast(args: argparse.Namespace) -> None:
    prob = checked_prob(args.prob)
    check_files(args, "out", "futures")
    if args.out and args.futures and args.out.resolve() == args.futures.resolve():
        raise InputError("--out and --futures name the same file. Give each its own.")
    fit, window = chosen(args, args.out, args.futures)
    if not isinstance(fit, Fit):
        _of_family(fit, args, prob)
        return
    if isinstance(fit, PooledFit):
        raise InputError(f"This fit is pooled. Choose a group with --group: {listed(fit.groups)}.")
    options = {"draws": args.draws, "seed": args.seed, "max_events": args.max_events}
    forecast = fit.forecast(args.horizon, window=window, **options)
    wanted = [
        parse_assignments([each], "--chance", parse_value).popitem() for each in args.chance or ()
    ]
    chances = [(f"{mark} {value} or more", forecast.chance(mark, value)) for mark, value in wanted]
    if args.out:
        write_csv(forecast._fan(prob), args.out)
    if args.futures:
        write_csv(forecast.marks, args.futures)
    print(forecast._describe(prob))
    for event, chance in chances:
        print(f"  the chance of an event with {event} is {chance:.1%}")


def _of_family(fit: Any, args: argparse.Namespace, prob: float) -> None:
    refuse_flags(args, ("futures", "chance", "max_events"), "events")
    if isinstance(fit, hmm.Fit):
        if args.seed is not None:
            raise InputError("A forecast of occupancy has no random numbers. Leave out --seed.")
        steps = int(args.horizon) if args.horizon.isdecimal() else args.horizon
        forecast: Any = fit.forecast(steps, draws=args.draws)
    else:
        forecast = fit.forecast(args.horizon, draws=args.draws, seed=args.seed)
    if args.out:
        write_csv(forecast.summary(prob), args.out)
    print(forecast if isinstance(fit, hmm.Fit) else forecast._describe(prob))


_FLAGS = (
    *(flags.FIT, flags.HORIZON, flags.FIT_GROUP, flags.WINDOW, flags.PROB, flags.FIT_SEED),
    *(flags.DRAWS.but("futures", default=2000), flags.MAX_EVENTS.but(default=10**6)),
    flags.OUT.but("write the band of the cumulative count, the values or the occupancy there"),
    Flag("--futures FILE", "write each future's events and marks there, as CSV", type=Path),
    flags.Repeated("--chance MARK=VALUE", "print the chance of an event with so large a mark"),
    *(flags.FORCE, flags.NEW_DATA),
)
_SUMMARY = "forecast the events, the values or the occupancy to come, from a saved fit"
COMMAND = Command("forecast", _SUMMARY, _forecast, _FLAGS)
