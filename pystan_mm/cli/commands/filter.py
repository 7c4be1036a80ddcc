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
from pystan_mm.cli import flags
from pystan_mm.cli.commands.pomp import load_pomp_fit
from pystan_mm.cli.parser import Command, Flag, Section
from pystan_mm.core.errors import InputError
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.placing import duration
from pystan_mm.data.scale import zone_from_name
from pystan_mm.data.text.table import Wording
from pystan_mm.inference.run import say
from pystan_mm.numerics.interrupts import STOPS
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.pomp.filters.online import Step
from pystan_mm.pomp.structure.steps import schema_of

if TYPE_CHECKING:
    from pystan_mm.io.feeds import LineReader

Row = tuple[float, float | None]
_SAVE_EVERY, _PATIENCE = 5.0, 1.0
# In spans of the fitted data. One mistyped time would put all later lines out of order.
_LONGEST_GAP = 100


def _filter(args: argparse.Namespace) -> int:
    from pystan_mm.io.feed_lines import UnreadableLine
    from pystan_mm.io.tables.decoding import arriving_lines

    prob, fit = checked_prob(args.prob), load_pomp_fit(args.fit)
    if fit.model._composition.sdes:
        raise InputError("This model has an SDE, whose functions only Python has. Use Fit.filter.")
    reader, longest = _reader(fit, args), _longest_gap(fit, args.max_gap)
    running, refused, saved = _opened(fit, args), 0, time.monotonic()
    print(",".join(Step._fields), flush=True)
    reached, stopper = running._time, _Stopper()
    with _kept(running, args.state, stopper):
        lines = arriving_lines(sys.stdin.buffer, "standard input", args.encoding, Wording())
        for number, line in enumerate(lines, 1):
            try:
                if row := reader.read(line, number, running._time):
                    with stopper.waiting():
                        _write(_step(running, row, prob, longest, number))
            except UnreadableLine as error:
                refused += 1
                say(True, f"pystan-mm: error: {error} The line was left out.")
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
    reader.finish()
    return 2 if refused else 0


def _reader(fit: pomp.Fit, args: argparse.Namespace) -> "LineReader":
    from pystan_mm.io.conditions import parse_conditions
    from pystan_mm.io.detect.feed_columns import FeedOptions
    from pystan_mm.io.feeds import LineReader
    from pystan_mm.io.times.columns import TimeOptions

    scale, zone = fit._steps.scale, zone_from_name(args.timezone) if args.timezone else None
    where = args.where and parse_conditions(None if args.where == ["none"] else args.where)
    asked = FeedOptions(args.time or [], args.value, where, fit.model._composition.is_cox)
    options = TimeOptions(args.time_format, args.dayfirst, zone, scale.unit, args.year)
    return LineReader(scale, schema_of(fit.data), asked, options, args.separator, args.decimal)


def _longest_gap(fit: pomp.Fit, given: str | None) -> float:
    if given is None:
        return _LONGEST_GAP * fit._steps.span
    return duration(given, fit._steps.scale, "--max-gap")


def _write(step: Step) -> None:
    shown = f"{step.time:.15g}" if isinstance(step.time, float) else step.time.isoformat()
    numbers = ("" if math.isnan(each) else f"{each:.10g}" for each in step[1:])
    print(",".join([shown, *numbers]), flush=True)


def _step(running: pomp.Filter, row: Row, prob: float, longest: float, number: int) -> Step:
    from pystan_mm.io.feed_lines import UnreadableLine

    if (gap := row[0] - running._time) > longest:
        scale = running._scale
        unit = f" {scale.unit}s" if scale.unit else ""
        raise UnreadableLine(
            f"Line {number}: the time {scale.show(row[0])} is {gap:.7g}{unit} after "
            f"{scale.show(running._time)}, which the filter has reached, and the limit is "
            f"{longest:.7g}. If it is right, allow a longer gap with --max-gap."
        )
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
        running = fit.filter(**flags.given(args, _NEW.flags))
        if args.state:
            running.save(args.state)  # to learn now, and not at the end, that it cannot be written
        return running
    running = pomp.Filter.load(args.state, fit.model)
    posterior = fit._record.posterior
    if not all(np.isin(v, posterior[name]).all() for name, v in running._system.draws[0].items()):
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


_NEW = Section(
    "a new filter (a resumed one keeps its own)",
    flags.DRAWS.but("of the posterior", default=50),
    flags.PARTICLES.but("for each draw", default=200),
    flags.RESAMPLING.but(default="systematic"),
    Flag("--fresh", "begin from the initial law, not the fit's last time"),
    flags.FIT_SEED,
)
_LINES = Section(
    "the lines (by default as the fitted file was read, or a time and then a value)",
    flags.TIME,
    flags.VALUE.but("the values; for Cox, 1 is an event, 0 is none, and empty is not watched"),
    flags.WHERE.but("keep matching lines; none keeps all"),
    *(
        *flags.DATES,
        flags.ENCODING,
        flags.SEPARATOR.but("a character, or tab or space"),
        flags.DECIMAL,
    ),
)
_STATE = Flag("--state FILE", "keep the filter there, and resume from it", type=Path)
_MAX_GAP = Flag(
    "--max-gap T",
    "refuse a time this far beyond the last, as in '30 days'",
    unset=f"{_LONGEST_GAP} times the fitted span",
)
COMMAND = Command(
    "filter",
    "forecast each line of standard input as it arrives, from a saved pomp fit",
    _filter,
    [flags.FIT, flags.PROB, _STATE, _MAX_GAP, _NEW, _LINES],
    details="A line that is unreadable or out of order is reported and left out; the filter goes "
    "on, and exits with status 2 at the end.",
    example="tail -n 0 -f counts.csv | pystan-mm filter results --state filter.npz",
)
