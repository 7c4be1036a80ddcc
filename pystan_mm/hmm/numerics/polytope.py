"""Linear equations and inequalities in sparse form.

The points that meet such constraints form a convex polytope. A row holds the coefficients of x and
then a constant, so it stands for

    row @ [*x, 1]

That is 0 in an equation, and at least 0 in an inequality. A matrix of such rows is also an affine
map, and the product of two matrices substitutes one map into the other.

``solved`` removes the equations by writing every variable in terms of some free ones. For the
inequalities that are left, ``interior`` and ``scattered`` find points inside, and ``nested_bounds``
gives each variable's range given the earlier ones, which is the form that Stan can sample.
"""

from typing import Any

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.core.lazy import csgraph, linalg, optimize, sparse

ROUNDING = 1e-12
_CONTRADICTION = 1e-9


class Infeasible(Exception):
    """No point meets the rows."""


class TooLarge(Exception):
    """The rows hang together in too large a block."""


def at(rows: Any, point: Floats) -> Floats:
    return np.asarray(rows @ np.append(point, 1.0))


def tidied(rows: Any) -> Any:
    """The rows in canonical form, without the crumbs that cancellation leaves."""
    rows = sparse.csr_array(rows, copy=True)
    rows.sum_duplicates()
    rows.data[np.abs(rows.data) < ROUNDING / 100] = 0
    rows.eliminate_zeros()
    return rows


def distinct(rows: Any) -> tuple[Integers, Integers]:
    """One of each set of tidied rows that agree to rounding, and each row's place among those."""
    bits = np.round(rows.data, 13).view(np.uint64)
    hashes = _scrambled(bits ^ _scrambled(rows.indices.astype(np.uint64) + np.uint64(1)))
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes)])
    _, chosen, place = np.unique(np.diff(running[rows.indptr]), True, True)
    return np.sort(chosen), chosen.argsort().argsort()[place]


def _scrambled(bits: Any) -> Any:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def essential(rows: Any, equations: bool = False) -> tuple[Any, Integers]:
    """The distinct rows that involve x, scaled to a largest coefficient of 1, and their places."""
    rows = tidied(rows)
    sizes = np.zeros(rows.shape[0])
    entries = rows[:, :-1].tocoo()
    np.maximum.at(sizes, entries.row, np.abs(entries.data))
    constants = at(rows, np.zeros(rows.shape[1] - 1))[sizes == 0]
    if ((np.abs(constants) if equations else -constants) > _CONTRADICTION).any():
        raise Infeasible
    varying = np.flatnonzero(sizes)
    rows = tidied(sparse.diags_array(1 / sizes[varying]) @ rows[varying])
    chosen = distinct(rows)[0]
    return rows[chosen], varying[chosen]


def solved(equations: Any, priority: Floats, most_cells: int) -> tuple[Any, Integers]:
    """The map from the free variables and 1 to all the variables and 1, and which are free.

    Each block of equations that share variables has a pivoted QR decomposition of its own. A
    variable with more ``priority`` is rather solved for than left free.
    """
    equations = essential(equations, equations=True)[0]
    count, size = equations.shape[0], equations.shape[1] - 1
    pattern = equations[:, :-1]
    graph = sparse.block_array([[None, pattern], [pattern.T, None]]) if count else None
    blocks = (
        csgraph.connected_components(graph, directed=False)[1][:count]
        if count
        else np.zeros(0, int)
    )
    order = np.argsort(blocks, kind="stable")
    is_free, entries = np.ones(size + 1, dtype=bool), []
    for members in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if count else ():
        block = equations[members].tocoo()
        columns = np.union1d(block.col, [size])
        if len(members) * len(columns) > most_cells:
            raise TooLarge(f"{len(members):,} equations in {len(columns) - 1:,} probabilities")
        dense = np.zeros((len(members), len(columns)))
        dense[block.row, np.searchsorted(columns, block.col)] = block.data
        bound, rest, solution = _pivoted(dense, priority[columns[:-1]])
        is_free[columns[bound]] = False
        i, j = np.nonzero(np.abs(solution) > ROUNDING / 100)
        entries.append((solution[i, j], columns[bound][i], columns[rest][j]))
    free = np.flatnonzero(is_free)
    entries.append((np.ones(len(free)), free, free))
    values, row, column = map(np.concatenate, zip(*entries, strict=True))
    place = np.searchsorted(free, column)
    return sparse.csr_array((values, (row, place)), shape=(size + 1, len(free))), free[:-1]


def _pivoted(rows: Floats, priority: Floats) -> tuple[Integers, Integers, Floats]:
    """The columns solved for, the rest with the constant, and the first in terms of the second."""
    # The slope settles ties alike on every machine: the earlier variable stays free.
    weights = priority * np.linspace(1, 1.01, len(priority))
    q, r, order = linalg.qr(rows[:, :-1] * weights, mode="economic", pivoting=True)
    r = r / weights[order]
    rank = int(np.append(np.abs(np.diag(r)) > 1e-10, False).argmin())
    constants = q[:, :rank].T @ rows[:, -1]
    if np.abs(q[:, :rank] @ constants - rows[:, -1]).max() > _CONTRADICTION:
        raise Infeasible
    solution = -linalg.solve_triangular(
        r[:rank, :rank], np.column_stack([r[:rank, rank:], constants])
    )
    return order[:rank], np.append(order[rank:], len(order)), solution


def interior(inequalities: Any, guess: Floats) -> tuple[Floats, Integers]:
    """A point strictly inside; or, where there is none, some rows that can only ever be 0."""
    if (at(inequalities, guess) > 1e-6).all():
        return guess, np.zeros(0, dtype=int)
    # The last variable is the least of the rows, which is made as large as it can be.
    left = sparse.hstack([-inequalities[:, :-1], np.ones((inequalities.shape[0], 1))])
    goal, tolerance = np.append(np.zeros(len(guess)), -1), {"primal_feasibility_tolerance": 1e-10}
    best = optimize.linprog(
        goal, left, at(inequalities, 0 * guess), bounds=(None, 1), options=tolerance
    )
    if not best.success or best.x[-1] < -_CONTRADICTION:
        raise Infeasible
    is_tight = (best.x[-1] < ROUNDING * 100) & (best.ineqlin.marginals < -1e-9)
    return best.x[:-1], np.flatnonzero(is_tight)


def extent(inequalities: Any, variable: int) -> tuple[float, float]:
    """The least and the most that one variable of a bounded set can be, widened by rounding."""
    goal = np.zeros(inequalities.shape[1] - 1)
    left, right = -inequalities[:, :-1], at(inequalities, goal)
    goal[variable] = 1
    least, most = (
        optimize.linprog(s * goal, left, right, bounds=(None, None)).x[variable] for s in (1, -1)
    )
    return float(least - ROUNDING * abs(least)) + 0.0, float(most + ROUNDING * abs(most))


def room(inequalities: Any, point: Floats, direction: Floats) -> float:
    """How many times ``direction`` can be added to a point inside."""
    slopes = inequalities @ np.append(direction, 0.0)
    falling = slopes < 0
    return float((at(inequalities, point)[falling] / -slopes[falling]).min(initial=np.inf))


def scattered(inequalities: Any, point: Floats, rng: np.random.Generator) -> Floats:
    """A random point inside, from a short hit-and-run walk that keeps off the faces."""
    for _ in range(20 if len(point) else 0):
        direction = rng.standard_normal(len(point))
        back, forth = (room(inequalities, point, sign * direction) for sign in (-1, 1))
        point = point + direction * (rng.uniform(0.05, 0.95) * (back + forth) - back)
    return point


def nested_bounds(inequalities: Floats, most_rows: int) -> list[tuple[Floats, Floats]]:
    """For each variable, the rows whose largest and least bound it, given the earlier variables.

    This is Fourier-Motzkin elimination of a bounded set, so any value within its bounds leaves
    room for the later variables.
    """
    rows, bounds = inequalities, []
    for k in reversed(range(rows.shape[1] - 1)):
        slopes = np.where(np.abs(rows[:, k]) > ROUNDING, rows[:, k], 0)
        lower, upper = (-rows[side] / slopes[side, None] for side in (slopes > 0, slopes < 0))
        lower[:, k] = upper[:, k] = 0
        bounds.append((lower, upper))
        if len(lower) * len(upper) > most_rows:
            raise TooLarge(f"{len(lower) * len(upper):,} combinations of bounds")
        gaps = (upper[:, None] - lower).reshape(-1, rows.shape[1])
        rows = essential(sparse.csr_array(np.vstack([rows[slopes == 0], gaps])))[0].toarray()
        if k and min(len(lower), len(upper)) > 1:
            rows = _binding(rows)
    return bounds[::-1]


def _binding(rows: Floats) -> Floats:
    """Without the inequalities that the others imply."""
    keep = np.ones(len(rows), dtype=bool)
    for k, row in enumerate(rows):
        keep[k] = False
        least = optimize.linprog(row[:-1], -rows[keep, :-1], rows[keep, -1], bounds=(-1, 2))
        keep[k] = not least.success or least.fun + row[-1] < -ROUNDING
    return rows[keep]
