r"""Rates that vary in time, as polynomials on short cells, and the silences under them.

Entry (i, i) of a profile is state i's event rate, and entry (i, j) the rate of that switch. Cells
are halved until the polynomials match the rates to near rounding error. Building them costs nothing
per event, and they make integrals closed forms and the equation of a silence,

    F'(u) = F(u) (Q(t + u) - diag(rate(t + u) recovery(age + u) + excitation(u))),

one with a Taylor series. The excitation is a sum of exponentials, and the recovery from the latest
event is exponential between its knots, so their series are known too.

``Profile.of`` fits the polynomials. ``Profile.leaving`` integrates them, and ``Profile.silences``
sums that series over each gap.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, Integers
from pystan_mm.numerics.compiled import compiled

MAX_CELLS = 4_000_000
_NODES = 14
_TOLERANCE = 1e-11
_TERMS = 40
NEGLIGIBLE = 1e-12
_MAX_SERIES_STEPS = 5e7
_CHECK_UNITS = "Check that the parameters and the periods are in the same time unit as the events."


class Recovery(NamedTuple):
    """The (states, knots) log factor on the event rates at some ages since the latest event.

    The first knot is 0. The factor is linear between knots on that scale, and 1 from the last on.
    """

    knots: Floats
    logs: Floats

    @classmethod
    def none(cls, states: int) -> "Recovery":
        return cls(np.zeros(1), np.zeros((states, 1)))

    def factors(self, ages: Floats) -> Floats:
        return np.column_stack([np.exp(np.interp(ages, self.knots, row)) for row in self.logs])

    def mean(self, ages: Floats, lengths: Floats) -> float:
        """About the mean of the largest state's factor, over gaps that begin at these ages."""
        points = ages[:, None] + np.outer(lengths, np.linspace(0, 1, 9))
        factors = self.factors(points.ravel()).max(axis=1).reshape(points.shape).mean(axis=1)
        return float(factors @ lengths / (lengths.sum() or 1))


class Profile(NamedTuple):
    """Cells in order of time, which need not touch. Within each, x runs from -1 to 1.

    Attributes
    ----------
    powers : (cells, states, states, degree + 1)
        The coefficient of each power of x.
    bounds : (cells, states, states)
        No rate in the cell is higher.
    """

    low: Floats
    high: Floats
    powers: Floats
    bounds: Floats

    @classmethod
    def of(cls, rates: Callable[[Floats], Floats], low: Floats, high: Floats) -> "Profile":
        """Fit ``rates``, which gives a matrix for each time and is smooth within these cells."""
        nodes, to_series, to_powers = _chebyshev()
        shape = rates(low[:1]).shape[1:]
        size = math.prod(shape)
        done: list[tuple[Floats, Floats, Floats]] = []
        while not done or len(low):
            check_cells((len(low) + sum(len(each[0]) for each in done)) * size)
            middle, half = (low + high) / 2, (high - low) / 2
            with np.errstate(over="ignore", invalid="ignore"):
                values = rates((middle + half * nodes[:, None]).ravel()).reshape(_NODES, -1)
            if not (values < 1e250).all():
                raise InputError(f"The terms make a rate too large to compute with. {_CHECK_UNITS}")
            series = to_series @ values
            series[np.abs(series) < 1e-15 * series[0]] = 0
            # Far along the axis, the rounding of the times themselves is the larger error.
            noise = 50 * np.spacing(np.maximum(np.abs(low), np.abs(high))) / half
            allowed = np.maximum(_TOLERANCE, noise).repeat(size) * values.min(axis=0) + 1e-290
            rough = (np.abs(series[-2:]).sum(axis=0) > allowed).reshape(-1, size).any(axis=1)
            rough &= noise < 0.01
            shaped = (to_powers @ series).T.reshape(-1, *shape, _NODES)
            done.append((low[~rough], high[~rough], shaped[~rough]))
            low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        low, high, powers = map(np.concatenate, zip(*done, strict=True))
        order, used = np.argsort(low), np.flatnonzero(powers.any(axis=(0, 1, 2))).max(initial=0)
        powers = np.ascontiguousarray(powers[order, :, :, : used + 1])
        return cls(low[order], high[order], powers, np.abs(powers).sum(axis=3))

    @classmethod
    def constant(cls, rates: Floats) -> "Profile":
        """One cell for all time."""
        return cls(np.array([-1e300]), np.array([1e300]), rates[None, ..., None], rates[None])

    def event_rates(self) -> "Profile":
        """Its diagonal, as a matrix of one column."""
        each = np.arange(self.bounds.shape[1])
        own = (np.ascontiguousarray(v[:, each, each, None]) for v in (self.powers, self.bounds))
        return Profile(self.low, self.high, *own)

    def work(self, factor: float = 1.0) -> float:
        """About how many steps the series takes, at ``factor`` times the event rates."""
        weights = 1 + (factor - 1) * np.eye(self.bounds.shape[1])
        return float((self.bounds * weights).sum(axis=2).max(axis=1) @ (self.high - self.low))

    def cells_at(self, times: Floats) -> Integers:
        return np.maximum(np.searchsorted(self.low, times, side="right") - 1, 0)

    def leaving(self, begin: Floats, end: Floats) -> Floats:
        """The integral of each state's rate of events and switches together: (spans, states)."""
        orders = np.arange(1, self.powers.shape[3] + 1)
        primitive = self.powers.sum(axis=2) / orders * ((self.high - self.low) / 2)[:, None, None]
        at_low, at_high = primitive @ (-1.0) ** orders, primitive.sum(axis=2)
        before = np.cumsum(at_high - at_low, axis=0) - at_high
        first, last = (
            _primitives(self.low, self.high, primitive, before, self.cells_at(times), times)
            for times in (begin, end)
        )
        return np.maximum(last - first, 0)

    def silences(
        self,
        begin: Floats,
        width: Floats,
        components: tuple[Floats, Floats, Integers],
        recovery: tuple[Recovery, Floats] | None = None,
        negligible: float = NEGLIGIBLE,
    ) -> tuple[Floats, Floats]:
        """The log matrix of each silence, and the log probability of each state's holding through.

        ``components`` are the (silences, components) excitation at their starts, with each one's
        decay and state. A ``recovery`` comes with the age at which each silence begins.
        """
        law, ages = recovery or (Recovery.none(self.bounds.shape[1]), np.zeros(len(begin)))
        cells = self.low, self.high, self.powers, self.bounds, self.cells_at(begin)
        return _silences(*cells, begin, width, *components, *law, ages, negligible)


def check_work(work: float) -> None:
    if not work <= _MAX_SERIES_STEPS:
        raise InputError(
            f"The rates are so high that the exact likelihood would take {work:.0e} "
            f"integration steps (the limit is {_MAX_SERIES_STEPS:.0e}). {_CHECK_UNITS}"
        )


def check_cells(count: float) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"The terms change too often over this span of time: following them takes {count:.2g} "
            f"pieces, and the limit is {MAX_CELLS:.2g}. {_CHECK_UNITS}"
        )


@cache
def _chebyshev() -> tuple[Floats, Floats, Floats]:
    """The nodes, the matrix from values there to a Chebyshev series, and from that to powers."""
    angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
    to_series = 2 * np.cos(np.outer(np.arange(_NODES), angles)) / _NODES
    to_series[0] /= 2
    columns = [np.polynomial.chebyshev.cheb2poly(row) for row in np.eye(_NODES)]
    to_powers = np.column_stack([np.pad(c, (0, _NODES - len(c))) for c in columns])
    return np.cos(angles), to_series, to_powers.astype(float)


@compiled
def _primitives(
    low: Floats, high: Floats, primitive: Floats, before: Floats, cells: Integers, times: Floats
) -> Floats:
    result = np.empty((len(times), before.shape[1]))
    for point in range(len(times)):
        cell = cells[point]
        x = min(max(2 * (times[point] - low[cell]) / (high[cell] - low[cell]) - 1, -1.0), 1.0)
        for state in range(before.shape[1]):
            total = 0.0
            for power in range(primitive.shape[2] - 1, -1, -1):
                total = (total + primitive[cell, state, power]) * x
            result[point, state] = before[cell, state] + total
    return result


@compiled
def _silences(
    low: Floats,
    high: Floats,
    powers: Floats,
    bounds: Floats,
    cells: Integers,
    begin: Floats,
    span: Floats,
    levels: Floats,
    decay: Floats,
    owner: Integers,
    knots: Floats,
    logs: Floats,
    ages: Floats,
    negligible: float,
) -> tuple[Floats, Floats]:
    size, tolerance = powers.shape[1], negligible / 100
    result, stays = np.empty((len(begin), size, size)), np.zeros((len(begin), size))
    drift, terms = np.zeros((size, size, _TERMS)), np.empty((size, _TERMS))
    rows, log_scale, left = np.empty((size, size)), np.empty(size), np.empty(len(decay))
    lengths = np.ones((size, size), dtype=np.int64)
    factor, slope, speeds = np.empty(size), np.empty(size), np.empty(size)
    for point in range(len(begin)):
        for i in range(size):
            log_scale[i] = 0.0
            for j in range(size):
                rows[i, j] = 1.0 if i == j else 0.0
        for each in range(len(decay)):
            left[each] = levels[point, each]
        cell, knot, elapsed = cells[point], 0, 0.0
        while elapsed < span[point] and cell < len(low):
            stop = min(span[point], high[cell] - begin[point])
            # Between cells that do not touch lies nothing but a window's rounding.
            elapsed = max(elapsed, low[cell] - begin[point])
            if elapsed >= stop:
                cell += 1
                continue
            while knot + 1 < len(knots) and knots[knot + 1] - ages[point] <= elapsed:
                knot += 1
            for i in range(size):
                factor[i], slope[i], speeds[i] = 1.0, 0.0, 1e-300
                if knot + 1 < len(knots):
                    stop = min(stop, knots[knot + 1] - ages[point])
                    slope[i] = (logs[i, knot + 1] - logs[i, knot]) / (knots[knot + 1] - knots[knot])
                    since = ages[point] + elapsed - knots[knot]
                    factor[i] = math.exp(logs[i, knot] + slope[i] * since)
                for j in range(size if size > 1 else 0):
                    speeds[i] += bounds[cell, i, j] * (factor[i] if i == j else 1.0)
                speeds[i] += abs(slope[i])
            for each in range(len(decay)):
                left[each] *= left[each] * min(1 / decay[each], span[point]) > negligible
            width = _step_width(left, decay, owner, speeds, stop - elapsed)
            half = (high[cell] - low[cell]) / 2
            x = (begin[point] - low[cell] + elapsed) / half - 1
            _rate_series(powers[cell], x, width / half, width, drift, lengths)
            for i in range(size):
                if factor[i] != 1 or slope[i] != 0:
                    _recover(drift[i, i], lengths[i], i, factor[i], slope[i] * width)
            _excite(drift, lengths, left, decay, owner, width, tolerance)
            for i in range(size):
                for j in range(size):
                    for order in range(lengths[i, j] * (i != j)):
                        drift[i, i, order] += drift[i, j, order]
                    lengths[i, i] = max(lengths[i, i], lengths[i, j])
                for order in range(lengths[i, i]):
                    drift[i, i, order] = -drift[i, i, order]
                    stays[point, i] += drift[i, i, order] / (order + 1)
            for i in range(size if size > 1 else 0):
                log_scale[i] += _advance(rows[i], drift, lengths, terms, tolerance)
            elapsed = elapsed + width if width < stop - elapsed else stop
        for i in range(size):
            for j in range(size):
                result[point, i, j] = math.log(max(rows[i, j], 0.0)) + log_scale[i]
        if size == 1:
            result[point, 0, 0] = stays[point, 0]
    return result, stays


@compiled
def _step_width(left: Floats, decay: Floats, owner: Integers, speeds: Floats, most: float) -> float:
    """A step over which the series converges quickly. One state needs only its rates' own."""
    width = most
    for each in range(len(decay)):
        if left[each] > 0:
            speeds[owner[each]] += left[each] * (len(speeds) > 1)
            # The less there is of a component, the more of it may fade within one step.
            if decay[each] * width > 0.8:
                span = min(0.8 + 0.4 * max(math.log(decay[each] / left[each]), 0.0), 7.0)
                width = min(width, span / decay[each])
    for speed in speeds:
        width = min(width, 1.5 / speed)
    return width


@compiled
def _rate_series(
    powers: Floats, x: float, reach: float, width: float, drift: Floats, lengths: Integers
) -> None:
    """Fill in the Taylor series of width times each rate, over a step from x to x + reach."""
    for i in range(len(powers)):
        for j in range(len(powers)):
            length = powers.shape[2]
            while length > 1 and powers[i, j, length - 1] == 0:
                length -= 1
            for order in range(max(length, lengths[i, j])):
                drift[i, j, order] = powers[i, j, order] if order < length else 0.0
            factor, lengths[i, j] = width, length
            for order in range(length):
                for higher in range(length - 2, order - 1, -1):
                    drift[i, j, higher] += x * drift[i, j, higher + 1]
                drift[i, j, order] *= factor
                factor *= reach


@compiled
def _recover(series: Floats, lengths: Integers, state: int, factor: float, rise: float) -> None:
    """Multiply a state's series by that of factor * exp(rise * u)."""
    length, term, count = lengths[state], 1.0, 1
    while abs(term) > 1e-16 and length + count <= _TERMS:
        term, count = term * rise / count, count + 1
    lengths[state] = length + count - 1
    for source in range(length - 1, -1, -1):
        term = series[source] = series[source] * factor
        for order in range(1, count):
            term *= rise / order
            series[source + order] += term


@compiled
def _excite(
    drift: Floats,
    lengths: Integers,
    left: Floats,
    decay: Floats,
    owner: Integers,
    width: float,
    tolerance: float,
) -> None:
    """Add each component's series to that of its state's event rate, and let it fade."""
    for each in range(len(decay)):
        state, span, order = owner[each], decay[each] * width, 0
        term = left[each] * width
        if term > 0:
            while order < _TERMS and (abs(term) > tolerance / 10 or order < span):
                drift[state, state, order] += term
                order += 1
                term *= -span / order
            lengths[state, state] = max(lengths[state, state], order)
            left[each] *= math.exp(-span)


@compiled
def _advance(
    row: Floats, drift: Floats, lengths: Integers, terms: Floats, tolerance: float
) -> float:
    """Carry ``row`` over the step and scale it to sum to 1. The logarithm of that sum."""
    size, settled = len(row), 0
    for j in range(size):
        terms[j, 0] = row[j]
    for order in range(1, _TERMS):
        settled += 1
        for j in range(size):
            term = 0.0
            for i in range(size):
                for lag in range(min(order, lengths[i, j])):
                    term += terms[i, order - 1 - lag] * drift[i, j, lag]
            terms[j, order] = term / order
            row[j] += terms[j, order]
            if abs(terms[j, order]) > tolerance * abs(row[j]):
                settled = 0
        if settled == 3:
            break
    total = 0.0
    for j in range(size):
        total += row[j]
    for j in range(size):
        row[j] /= total
    return math.log(total)
