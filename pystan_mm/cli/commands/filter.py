"""The ``filter`` command: a forecast or the states' probabilities for each line as it arrives."""

import argparse
import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm import pomp
from pystan_mm.cli import flags
from pystan_mm.cli.parser import Command, Flag, Section
from pystan_mm.cli.saved_fits import refuse_flags
from pystan_mm.core.errors import InputError
from pystan_mm.data.caller import warn_of_data
from pystan_mm.data.placing import duration
from pystan_mm.data.scale import Scale, zone_from_name
from pystan_mm.data.text.table import Wording
from pystan_mm.events.fit import Fit
from pystan_mm.inference.run import say
from pystan_mm.loading import load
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
    from pystan_mm.io.feeds import LineReader

    prob, fit = checked_prob(args.prob), load(args.fit)
    if isinstance(fit, Fit):
        return _filter_events(fit, args)
    if not isinstance(fit, pomp.Fit):
        raise InputError(
            "A fit of hmm has no online filter, since a device's steps are smoothed together. Use "
            "`pystan-mm forecast`, or its model's smooth in Python."
        )
    refuse_flags(args, ("group", "window"), "events")
    if fit.model._composition.sdes:
        raise InputError("This model has an SDE, whose functions only Python has. Use Fit.filter.")
    scale, is_cox = fit._steps.scale, fit.model._composition.is_cox
    reader = LineReader(scale, schema_of(fit.data), *_reading(scale, is_cox, args))
    longest = _longest_gap(scale, fit._steps.span, args.max_gap)
    running, saved, stopper = _opened(fit, args), time.monotonic(), _Stopper()
    reached = running._time

    def answer(row: Row, number: int) -> None:
        nonlocal reached, saved
        with _on_line(number), stopper.waiting():
            _check_gap(scale, running._time, row[0], longest)
            _write(_step(running, row, prob, number))
        if running._time == reached:
            reached = math.nan
            warn_of_data(
                f"Line {number} is at the time that the filter had reached, and counts as one "
                "more observation there. Give only the lines that it has not had."
            )
        if args.state and time.monotonic() > saved + _SAVE_EVERY:
            running.save(args.state)
            saved = time.monotonic()

    print(",".join(Step._fields), flush=True)
    with _kept(running, args.state, stopper):
        return _follow(reader, args, lambda: running._time, answer)


def _filter_events(fit: Fit, args: argparse.Namespace) -> int:
    from pystan_mm.cli.event_filter import EventFeed, EventReader

    feed = EventFeed(fit, args)
    reader = EventReader(feed.scale, None, *_reading(feed.scale, True, args))
    reader.is_text, longest = feed.is_text, _longest_gap(feed.scale, feed.span, args.max_gap)

    def answer(row: Row, number: int) -> None:
        with _on_line(number):
            _check_gap(feed.scale, feed.time, row[0], longest)
            _write(feed.take(row[0], reader.marks))

    print(",".join(feed.columns), flush=True)
    return _follow(reader, args, lambda: feed.time, answer)


def _follow(
    reader: "LineReader",
    args: argparse.Namespace,
    reached: Callable[[], float],
    answer: Callable[[Row, int], None],
) -> int:
    """Answer each line of standard input, and return the exit status."""
    from pystan_mm.io.feed_lines import UnreadableLine
    from pystan_mm.io.tables.decoding import arriving_lines

    refused = 0
    lines = arriving_lines(sys.stdin.buffer, "standard input", args.encoding, Wording())
    for number, line in enumerate(lines, 1):
        try:
            if row := reader.read(line, number, reached()):
                answer(row, number)
        except UnreadableLine as error:
            refused += 1
            say(True, f"pystan-mm: error: {error} The line was left out.")
    reader.finish()
    return 2 if refused else 0


@contextlib.contextmanager
def _on_line(number: int) -> Iterator[None]:
    """What the filter refuses is a fault of this line alone."""
    from pystan_mm.io.feed_lines import UnreadableLine

    try:
        yield
    except InputError as error:
        raise UnreadableLine(f"Line {number}: {error}") from None


def _reading(scale: Scale, events: bool, args: argparse.Namespace) -> tuple[Any, Any, Any, Any]:
    """What a reader takes from the flags."""
    from pystan_mm.io.conditions import parse_conditions
    from pystan_mm.io.detect.feed_columns import FeedOptions
    from pystan_mm.io.times.columns import TimeOptions

    zone = zone_from_name(args.timezone) if args.timezone else None
    where = args.where and parse_conditions(None if args.where == ["none"] else args.where)
    asked = FeedOptions(args.time or [], args.value, where, events)
    options = TimeOptions(args.time_format, args.dayfirst, zone, scale.unit, args.year)
    return asked, options, args.separator, args.decimal


def _longest_gap(scale: Scale, span: float, given: str | None) -> float:
    return _LONGEST_GAP * span if given is None else duration(given, scale, "--max-gap")


def _check_gap(scale: Scale, reached: float, asked: float, longest: float) -> None:
    if (gap := asked - reached) > longest:
        unit = f" {scale.unit}s" if scale.unit else ""
        raise InputError(
            f"the time {scale.show(asked)} is {gap:.7g}{unit} after {scale.show(reached)}, which "
            f"the filter has reached, and the limit is {longest:.7g}. If it is right, allow a "
            "longer gap with --max-gap."
        )


def _write(step: Sequence[Any]) -> None:
    shown = f"{step[0]:.15g}" if isinstance(step[0], float) else step[0].isoformat()
    numbers = ("" if math.isnan(each) else f"{each:.10g}" for each in step[1:])
    print(",".join([shown, *numbers]), flush=True)


def _step(running: pomp.Filter, row: Row, prob: float, number: int) -> Step:
    step = running._take(*row, prob)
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
    "answer each line of standard input as it arrives, from a saved fit",
    _filter,
    [flags.FIT, flags.FIT_GROUP, flags.WINDOW, flags.PROB, _STATE, _MAX_GAP, _NEW, _LINES],
    details="A state-space fit forecasts each value. A fit of event times gives the probability of "
    "each state at each event, whose line holds its time and then its marks. "
    "A line that is unreadable or out of order is reported and left out; the filter goes "
    "on, and exits with status 2 at the end.",
    example="tail -n 0 -f counts.csv | pystan-mm filter results --state filter.npz",
)
