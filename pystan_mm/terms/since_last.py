"""A term in the time since the latest event, for refractory periods and for preferred gaps.

The other terms are functions of the clock. This one restarts at every event:

    term(t) = f(t - the time of the latest event strictly before t)

f is linear between knots, and 0 from the last knot on, where an event is forgotten. So ``rate`` is
the rate after a long silence, and with one state the events are a renewal process.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pystan_mm.core import Floats, InputError, whole_number
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Shape
from pystan_mm.terms.term import Part

_MOST_KNOTS = 50
# The share of the gaps that end before the last knot. The others fix the rate itself.
_COVERED = 0.95


@dataclass(frozen=True, eq=False)
class Ages(Shape):
    """Functions of the time since the latest event: a hat at 0 and at each knot but the last."""

    knots: Floats
    spread = 2.0

    def design(self, times: Floats) -> Floats:
        return self.weighted(times, np.eye(len(self.knots)))

    def weighted(self, times: Floats, weights: Floats) -> Floats:
        edges = np.append(0, self.knots)
        return np.column_stack([np.interp(times, edges, np.append(row, 0)) for row in weights])


class SinceLast(Part):
    """A flexible factor in the time since the latest event, on the baseline rate.

    ``since_last`` holds the logarithm of the factor just after an event, and then at each knot but
    the last. From the last knot on, and before a window's first event unless it has a history, the
    factor is 1. The posterior holds the knots as ``since_last_knots``.

    Parameters
    ----------
    knots : int, or increasing numbers
        How many to place among the observed gaps, more densely at the short ones; or their ages,
        in the events' unit.
    by_state, name
        As for ``Trend``.
    """

    _kind = "since_last"
    _default_prior = "Normal(0, 2)"

    def __init__(
        self, knots: Any = 8, *, by_state: bool | None = None, name: str | None = None
    ) -> None:
        if isinstance(knots, Integral):
            knots = whole_number(knots, "knots", 1, _MOST_KNOTS)
        else:
            knots = checked_knots(knots, "knots").tolist()
        self._define_part(by_state, name, knots=knots)

    @property
    def _size(self) -> int:
        knots = self._arguments["knots"]
        return knots if isinstance(knots, int) else len(knots)

    @property
    def _knots(self) -> Floats | None:
        """The ages that the user gave, if any."""
        knots = self._arguments["knots"]
        return None if isinstance(knots, int) else np.array(knots)

    def _placed(self, gaps: Floats) -> Floats:
        """Knots at quantiles of the gaps between events."""
        levels, gaps = _COVERED * np.linspace(0, 1, self._size + 1)[1:] ** 2, gaps[gaps > 0]
        if len(distinct := np.unique(gaps)) < 2 or np.ptp(distinct) < 1e-6 * distinct[-1]:
            raise InputError(
                "SinceLast places its knots among the gaps between events, and fewer than two of "
                "those differ. List the knots instead, as in SinceLast([0.1, 0.5, 2])."
            )
        knots = np.quantile(gaps, levels)
        # Gaps that are rounded may put several quantiles on one value.
        if (np.diff(knots) < 1e-6 * knots[1:]).any():
            distinct = distinct[np.diff(distinct, prepend=0) > 1e-6 * distinct]
            knots = np.quantile(distinct, levels)
        return np.asarray(knots)

    def _shape(self, axis: Axis) -> Ages:
        return Ages(np.array(self._arguments["knots"]))


def checked_knots(given: Any, role: str) -> Floats:
    try:
        knots = np.array(given, dtype=float)
    except (TypeError, ValueError):
        knots = np.array(np.nan)
    is_list = knots.ndim == 1 and 0 < len(knots) <= _MOST_KNOTS
    if not (is_list and np.isfinite(knots).all() and (np.diff(knots, prepend=0) > 0).all()):
        raise InputError(
            f"{role} must be up to {_MOST_KNOTS} ages above 0 in increasing order, as plain "
            f"numbers in the events' unit; not {given!r}."
        )
    return knots
