"""The ``filter`` command: one-step forecasts of standard input, written as each line arrives."""

import argparse
import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm import pomp
from pystan_mm.core.errors import InputError
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.placing import duration
from pystan_mm.data.scale import zone_from_name
from pystan_mm.loading import load
from pystan_mm.numerics.interrupts import STOPS
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.filtering import Step
from pystan_mm.pomp.particle_filter import RESAMPLING
from pystan_mm.pomp.steps import recipe_in

if TYPE_CHECKING:
    from pystan_mm.io.feeds import LineReader

_SAVE_EVERY, _PATIENCE = 5.0, 1.0
# In spans of the fitted data. One mistyped time would put all later lines out of order.
_LONGEST_GAP = 100


def add_filter_command(commands: Any) -> None:
    summary = "forecast each line of standard input as it arrives, from a saved pomp fit"
    parser = commands.add_parser(
        "filter",
        help=summary,
        description=f"{summary}. A line that is unreadable or out of order is reported and left "
        "out; the filter goes on, and exits with status 2 at the end.",
        epilog="For example: tail -n 0 -f counts.csv | pystan-mm filter results --state filter.npz",
    )
    add = parser.add_argument
    add(
        "fit", type=Path, metavar="FIT", help="a fit.nc of `pomp fit`, or the folder that holds one"
    )
    add("--prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--state", type=Path, metavar="FILE", help="keep the filter there, and resume from it")
    add(
        "--max-gap",
        metavar="T",
        help="refuse a time this far beyond the last, as in '30 days' "
        f"(default: {_LONGEST_GAP} times the fitted span)",
    )
    add = parser.add_argument_group("a new filter (a resumed one keeps its own)").add_argument
    add("--draws", type=int, default=50, metavar="N", help="of the posterior (default: 50)")
    add("--particles", type=int, default=200, metavar="N", help="for each draw (default: 200)")
    add("--resampling", choices=RESAMPLING, default=RESAMPLING[0], help="(default: systematic)")
    add("--fresh", action="store_true", help="begin from the initial law, not the fit's last time")
    add("--seed", type=int, metavar="N", help="(default: the fit's own)")
    add = parser.add_argument_group(
        "the lines (by default as the fitted file was read, or a time and then a value)"
    ).add_argument
    add("--time", action="append", metavar="COL", help="a name, or a position from 0")
    add("--value", metavar="COL", help="likewise; Cox: 1 an event, 0 none, empty not watched")
    add("--where", metavar="TEST", action="append", help="keep matching lines; none keeps all")
    add("--time-format", metavar="FORMAT", help="as for `fit`")
    add("--dayfirst", action="store_const", const=True, help="01/02/2024 is 1 February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="or January 2")
    add("--timezone", metavar="ZONE", help="of dates without an offset")
    add("--separator", metavar="CHAR", help="a character, or tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    parser.set_defaults(run=_filter)


def load_pomp_fit(path: Path) -> pomp.Fit:
    fit = load(path)
    if not isinstance(fit, pomp.Fit):
        raise InputError(f"{path} is not the fit of a state-space model. See `pystan-mm pomp fit`.")
    return fit


def _filter(args: argparse.Namespace) -> int:
    from pystan_mm.io.feeds import UnreadableLine

    prob, fit = checked_prob(args.prob), load_pomp_fit(args.fit)
    if fit.model._structure.sdes:
        raise InputError("This model has an SDE, whose functions only Python has. Use Fit.filter.")
    reader, longest = _reader(fit, args), _longest_gap(fit, args.max_gap)
    running, refused, saved = _opened(fit, args), 0, time.monotonic()
    print(",".join(Step._fields), flush=True)
    reached, stopper = running._time, _Stopper()
    with _kept(running, args.state, stopper):
        for number, line in enumerate(sys.stdin.buffer, 1):
            if b"\0" in line:
                raise InputError(
                    "Standard input is not plain UTF-8 text. Convert it, as iconv does."
                )
            try:
                row = reader.read(line.decode(errors="replace"), number)
                if row:
                    _check_gap(running, row[0], longest, number)
                    with stopper.waiting():
                        _write(_step(running, row, prob, number))
            except UnreadableLine as error:
                print(
                    f"pystan-mm: error: {error} The line was left out.", file=sys.stderr, flush=True
                )
                refused += 1
                continue
            if row and running._time == reached:
                reached = math.nan
                warn_of_data(
                    f"Line {number} is at the time that the filter had reached, and counts as one "
                    "more observation there. Give only the lines that it has not had."
                )
            if args.state and time.monotonic() > saved + _SAVE_EVERY:
                running.save(args.state)
                saved = time.monotonic()
    return 2 if refused else 0


def _reader(fit: pomp.Fit, args: argparse.Namespace) -> "LineReader":
    from pystan_mm.io.conditions import parse_conditions
    from pystan_mm.io.detect.feed_columns import FeedOptions as Asked
    from pystan_mm.io.feeds import LineReader
    from pystan_mm.io.times.columns import TimeOptions

    scale, zone = fit._steps.scale, zone_from_name(args.timezone) if args.timezone else None
    where = args.where and parse_conditions(None if args.where == ["none"] else args.where)
    asked = Asked(args.time or [], args.value, where, fit.model._structure.family == "Cox")
    options = TimeOptions(args.time_format, args.dayfirst, zone, scale.unit)
    return LineReader(scale, recipe_in(fit.data), asked, options, args.separator, args.decimal)


def _longest_gap(fit: pomp.Fit, given: str | None) -> float:
    if given is None:
        return _LONGEST_GAP * fit._steps.span
    return duration(given, fit._steps.scale, "--max-gap")


def _check_gap(running: pomp.Filter, time: float, longest: float, number: int) -> None:
    from pystan_mm.io.feeds import UnreadableLine

    if (gap := time - running._time) > longest:
        scale = running._scale
        unit = f" {scale.unit}s" if scale.unit else ""
        raise UnreadableLine(
            f"Line {number}: the time {scale.show(time)} is {gap:.7g}{unit} after "
            f"{scale.show(running._time)}, which the filter has reached, and the limit is "
            f"{longest:.7g}. If it is right, allow a longer gap with --max-gap."
        )


def _write(step: Step) -> None:
    shown = f"{step.time:.15g}" if isinstance(step.time, float) else step.time.isoformat()
    numbers = ("" if math.isnan(each) else f"{each:.10g}" for each in step[1:])
    print(",".join([shown, *numbers]), flush=True)


def _step(running: pomp.Filter, row: tuple[float, float | None], prob: float, number: int) -> Step:
    from pystan_mm.io.feeds import UnreadableLine

    try:
        step = running._take(*row, prob)
    except InputError as error:
        raise UnreadableLine(f"Line {number}: {error}") from None
    if step.log_likelihood == -math.inf:
        warn_of_data(
            f"Line {number}: the value {step.value:g} at {step.time} is impossible under this "
            "model, so the filter takes it as missing."
        )
    return step


def _opened(fit: pomp.Fit, args: argparse.Namespace) -> pomp.Filter:
    if not (args.state and args.state.exists()):
        options = ("fresh", "draws", "particles", "resampling", "seed")
        running = fit.filter(**{name: getattr(args, name) for name in options})
        if args.state:
            running.save(args.state)  # to learn now, and not at the end, that it cannot be written
        return running
    running = pomp.Filter.load(args.state, fit.model)
    posterior = fit._record.posterior
    if not all(np.isin(v, posterior[name]).all() for name, v in running._cloud.draws[0].items()):
        raise InputError(f"{args.state} holds the filter of another fit. Name another --state.")
    print(f"Resuming. {running}", file=sys.stderr)
    return running


class _Stopper:
    """A signal's handler that lets a line finish, so that the output and the state agree."""

    def __init__(self) -> None:
        self._until, self._heard = -math.inf, False

    def __call__(self, *_: Any) -> None:
        if time.monotonic() > self._until:
            raise KeyboardInterrupt
        self._heard = True

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        self._until = time.monotonic() + _PATIENCE
        try:
            yield
        finally:
            self._until = -math.inf
            if self._heard:
                raise KeyboardInterrupt


@contextlib.contextmanager
def _kept(running: pomp.Filter, path: Path | None, stopper: _Stopper) -> Iterator[None]:
    """Save the filter however the stream ends, SIGTERM and a closed terminal included."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for stop in STOPS:
                if signal.getsignal(stop) not in (signal.SIG_IGN, None):  # as under nohup
                    stack.callback(signal.signal, stop, signal.signal(stop, stopper))
        if path:
            stack.callback(running.save, path)
        yield
