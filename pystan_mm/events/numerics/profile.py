r"""Rates that vary in time, as polynomials on short cells, and the silences under them.

Entry (i, i) of a profile is state i's event rate, and entry (i, j) the rate of that switch. Cells
are halved until the polynomials match the rates to near rounding error. Building them costs nothing
per event, and they make integrals closed forms and the equation of a silence,

    F'(u) = F(u) (Q(t + u) - diag(rate(t + u) + a exp(-decay u))),

one with a Taylor series.

``Profile.of`` fits the polynomials. ``Profile.leaving`` integrates them, and
``Profile.log_silence`` sums that series over each gap.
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
_NEGLIGIBLE = 1e-12
_MAX_SERIES_STEPS = 5e7
_CHECK_UNITS = "Check that the parameters and the periods are in the same time unit as the events."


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
        """Fit ``rates``, which gives (times, states, states) and is smooth within these cells."""
        nodes, to_series, to_powers = _chebyshev()
        states = rates(low[:1]).shape[1]
        done: list[tuple[Floats, Floats, Floats]] = []
        while not done or len(low):
            check_cells((len(low) + sum(len(each[0]) for each in done)) * states**2)
            middle, half = (low + high) / 2, (high - low) / 2
            with np.errstate(over="ignore", invalid="ignore"):
                values = rates((middle + half * nodes[:, None]).ravel()).reshape(_NODES, -1)
            if not (values < 1e250).all():
                raise InputError(f"The terms make a rate too large to compute with. {_CHECK_UNITS}")
            series = to_series @ values
            series[np.abs(series) < 1e-15 * series[0]] = 0
            # Far along the axis, the rounding of the times themselves is the larger error.
            noise = 50 * np.spacing(np.maximum(np.abs(low), np.abs(high))) / half
            allowed = np.maximum(_TOLERANCE, noise).repeat(states**2) * values.min(axis=0) + 1e-290
            rough = (np.abs(series[-2:]).sum(axis=0) > allowed).reshape(-1, states**2).any(axis=1)
            rough &= noise < 0.01
            shaped = (to_powers @ series).T.reshape(-1, states, states, _NODES)
            done.append((low[~rough], high[~rough], shaped[~rough]))
            low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        low, high, powers = map(np.concatenate, zip(*done, strict=True))
        order, used = np.argsort(low), np.flatnonzero(powers.any(axis=(0, 1, 2))).max(initial=0)
        powers = np.ascontiguousarray(powers[order, :, :, : used + 1])
        return cls(low[order], high[order], powers, np.abs(powers).sum(axis=3))

    @property
    def speeds(self) -> Floats:
        """In each cell, no state is left faster, by events and switches together."""
        return np.asarray(self.bounds.sum(axis=2).max(axis=1))

    @property
    def work(self) -> float:
        """About how many steps the series takes to cross all the cells."""
        return float(self.speeds @ (self.high - self.low))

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

    def log_silence(self, begin: Floats, width: Floats, levels: Floats, decay: Floats) -> Floats:
        """The log matrix of each silence, given the (silences, states) excitation at its start."""
        if (work := self.work) > _MAX_SERIES_STEPS:
            raise InputError(
                f"The rates are so high that the exact likelihood would take {work:.0e} "
                f"integration steps (the limit is {_MAX_SERIES_STEPS:.0e}). {_CHECK_UNITS}"
            )
        cells = self.low, self.high, self.powers, self.speeds, self.cells_at(begin)
        return _silences(*cells, begin, width, levels, decay)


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
    speeds: Floats,
    cells: Integers,
    begin: Floats,
    span: Floats,
    levels: Floats,
    decay: Floats,
) -> Floats:
    size = powers.shape[1]
    result = np.empty((len(begin), size, size))
    drift, terms = np.empty((size, size, _TERMS)), np.empty((size, _TERMS))
    rows, log_scale, left = np.empty((size, size)), np.empty(size), np.empty(size)
    lengths = np.empty((size, size), dtype=np.int64)
    for point in range(len(begin)):
        for i in range(size):
            log_scale[i] = 0.0
            for j in range(size):
                rows[i, j] = 1.0 if i == j else 0.0
        cell, elapsed = cells[point], 0.0
        while elapsed < span[point] and cell < len(low):
            stop = min(span[point], high[cell] - begin[point])
            # Between cells that do not touch lies nothing but a window's rounding.
            elapsed = max(elapsed, low[cell] - begin[point])
            if elapsed >= stop:
                cell += 1
                continue
            speed = speeds[cell] + 1e-300
            for j in range(size):
                left[j] = levels[point, j] * math.exp(-decay[j] * elapsed)
                left[j] *= left[j] > _NEGLIGIBLE * decay[j]
                speed = max(speed, speeds[cell] + left[j] + decay[j] * (left[j] > 0))
            width, half = min(1.5 / speed, stop - elapsed), (high[cell] - low[cell]) / 2
            x = (begin[point] - low[cell] + elapsed) / half - 1
            _drift_series(powers[cell], x, width / half, width, left, decay, drift, lengths)
            for i in range(size):
                log_scale[i] += _advance(rows[i], drift, lengths, terms)
            elapsed = elapsed + width if width < stop - elapsed else stop
        for i in range(size):
            for j in range(size):
                result[point, i, j] = math.log(max(rows[i, j], 0.0)) + log_scale[i]
    return result


@compiled
def _drift_series(
    powers: Floats,
    x: float,
    reach: float,
    width: float,
    levels: Floats,
    decay: Floats,
    drift: Floats,
    lengths: Integers,
) -> None:
    """Fill in the Taylor series of width times the drift, over a step from x to x + reach."""
    size, count = powers.shape[0], powers.shape[2]
    for i in range(size):
        for j in range(size):
            length = count
            while length > 1 and powers[i, j, length - 1] == 0:
                length -= 1
            for order in range(_TERMS):
                drift[i, j, order] = powers[i, j, order] if order < length else 0.0
            factor = width
            for order in range(length):
                for higher in range(length - 2, order - 1, -1):
                    drift[i, j, higher] += x * drift[i, j, higher + 1]
                drift[i, j, order] *= factor
                factor *= reach
        fading = levels[i] * width
        for order in range(_TERMS if fading > 0 else count):
            total = fading
            for j in range(size):
                total += drift[i, j, order]
            drift[i, i, order] = -total
            fading *= -decay[i] * width / (order + 1)
        for j in range(size):
            length = _TERMS
            while length > 1 and abs(drift[i, j, length - 1]) <= 1e-16 * abs(drift[i, j, 0]):
                length -= 1
            lengths[i, j] = length


@compiled
def _advance(row: Floats, drift: Floats, lengths: Integers, terms: Floats) -> float:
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
            if abs(terms[j, order]) > 1e-14 * abs(row[j]):
                settled = 0
        if settled == 3:
            break
    total = 0.0
    for j in range(size):
        total += row[j]
    for j in range(size):
        row[j] /= total
    return math.log(total)
