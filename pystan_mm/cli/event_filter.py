"""``filter`` for a fit of event times: each line is an event, and each answer P(state at it).

A line holds a time, and then any marks that the model uses. Under a header they are found by name,
and without one they follow the time in the model's order.
"""

import argparse
from dataclasses import replace
from typing import Any

from pystan_mm.cli.saved_fits import label_written, refuse_flags
from pystan_mm.core.errors import InputError, listed
from pystan_mm.data.events import scale_of
from pystan_mm.data.text.cells import MISSING_NUMBER, fold
from pystan_mm.data.text.numerals import read_numbers
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.marks import used_marks
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.io.feeds import LineReader


class EventReader(LineReader):
    """After each ``read``, ``marks`` holds those of its line. ``is_text`` names the marks."""

    is_text: dict[str, bool]
    marks: dict[str, Any]

    def _settle(self, cells: list[str], header: list[str] | None) -> None:
        if not (header or self._asked.time):
            self._asked = replace(self._asked, time=["0"])
        super()._settle(cells, header)
        heading, names = self._columns.heading, list(self.is_text)
        others = [k for k in range(len(heading.names)) if k not in self._columns.time]
        if header:
            others = [heading.find(name, "a mark") for name in names]
        elif names and len(others) != len(names):
            raise InputError(
                f"Each line needs a time and then {listed(names)}, and the first is {cells}. Leave "
                "a missing mark empty, or begin with a header that names the columns."
            )
        self._places = dict(zip(names, others, strict=False))

    def _number(self, cells: list[str], number: int) -> None:
        row, self.marks = self._row(cells, number), {}
        for name, place in self._places.items():
            if self.is_text[name]:
                self.marks[name] = cells[place] or None
            elif fold(cells[place]) not in MISSING_NUMBER:
                values, bad = read_numbers(row, place)
                if bad[0]:
                    raise row.unreadable(place, bad, "is not a finite number")
                self.marks[name] = float(values[0])


class EventFeed:
    """The filter of an event fit, as the command's loop takes it."""

    def __init__(self, fit: Fit, args: argparse.Namespace) -> None:
        refuse_flags(args, ("state", "value", "particles", "resampling", "seed", "prob"), "pomp")
        if isinstance(fit, PooledFit):
            if args.group is None:
                raise InputError(
                    f"This fit is pooled. Choose a group with --group: {listed(fit.groups)}."
                )
            fit = fit.group(label_written(args.group, fit.groups))
        elif args.group is not None:
            raise InputError("This fit is not pooled. Leave out --group.")
        window, like = label_written(args.window, fit._data.labels), fit._data.events[0]
        self._filter = fit.filter(window=window, fresh=args.fresh, draws=args.draws)
        names = used_marks(fit._likelihood.structure, like)
        self.is_text = {name: like.mark_columns[name].dtype == object for name in names}
        self.scale = scale_of(fit._view(window).events[0])
        self.span = fit._likelihood.timeline.duration
        self.columns = ["time", *(f"p_{state}" for state in range(fit.model.states))]

    @property
    def time(self) -> float:
        return float(self._filter._state.time)

    def take(self, time: float, marks: dict[str, Any]) -> tuple[Any, ...]:
        probs = self._filter.update(time, marks or None)
        return self._filter.time, *probs
