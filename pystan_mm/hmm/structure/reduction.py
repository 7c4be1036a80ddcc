"""From rules to the free parameters, in time that grows with the number of transitions.

The transition probabilities p meet linear equations A p = b: each row sums to 1, some transitions
are equal, and the user may add more. All the solutions are

    p = B theta + c

for a few free parameters theta. One decomposition of A would be far too large, so ``reduced``
finds B and c in stages:

1. Equal transitions merge into classes.
2. A transition that is in a class of its own, by preference the stay, is one less the rest of
   its row. That settles most rows' sums without any decomposition.
3. The equations that are left go through pivoted QR.
4. Each probability must be at least 0, and duplicates of that are removed. Inequalities that
   leave no room between them become equations, and step 3 is repeated.

If the rules contradict each other, the error names a minimal set of those that do.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core import Flags, InputError, Integers
from pystan_mm.core.lazy import csgraph, sparse
from pystan_mm.hmm.numerics import polytope
from pystan_mm.hmm.numerics.steady_state import closed_classes
from pystan_mm.hmm.structure.chain import Chain
from pystan_mm.hmm.structure.rules import EqualGroup, LinearConstraint, Rules

_MOST_CELLS = 9_000_000
# How readily a class is solved for, and so is no free parameter.
_STAY, _MOVE, _NAMED = 1.0, 0.05, 0.001

Statement = EqualGroup | LinearConstraint


def reduced(rules: Rules) -> Chain:
    stuck = np.flatnonzero(np.bincount(rules.keys // rules.states, minlength=rules.states) == 0)
    if stuck.size:
        raise InputError(
            f"State {stuck[0]} has no transition, so its row cannot sum to 1. Give it one, such as "
            f"({stuck[0]}, {stuck[0]}), or leave stay on."
        )
    try:
        return _chain(rules)
    except polytope.Infeasible:
        culprits = [_label(rules, each) for each in _conflict(rules)]
        more = f"; and {len(culprits) - 10} more" * (len(culprits) > 10)
        listed = "; ".join(culprits[:10]) + more
        subject = "These constraints" if len(culprits) > 1 else "This constraint"
        raise InputError(
            f"{subject} cannot be met by probabilities that sum to 1 in each row: {listed}. "
            f"Drop or change {'one of them' if len(culprits) > 1 else 'it'}."
        ) from None
    except polytope.TooLarge as error:
        raise InputError(
            f"The constraints tie {error} together, and the limit is {_MOST_CELLS:,} for the "
            "product. State equalities between transitions with equal, and leave stays out of them."
        ) from None


def _chain(rules: Rules) -> Chain:
    origin, target = np.divmod(rules.keys, rules.states)
    first = np.searchsorted(origin, np.arange(rules.states + 1))
    member, leader, names = _classes(rules)
    count = len(leader)
    is_named = np.isin(np.arange(count), list(names))
    ones = np.ones(len(member))
    sums = sparse.csr_array((ones, (origin, member)), shape=(rules.states, count))
    sums = sparse.hstack([sums, -np.ones((rules.states, 1))], format="csr")
    alone = ((np.bincount(member) == 1) & ~is_named)[member]
    affine, free, open_rows = _without_remainders(sums, member, alone, origin == target, first)

    given, reasons = _constraint_rows(rules, member, count)
    is_equation = np.array([reason is None for reason in reasons], dtype=bool)
    equations = sparse.vstack([sums[open_rows], given[is_equation]]) @ affine
    priority = np.where(is_named, _NAMED, np.where((origin == target)[leader], _STAY, _MOVE))
    # An even split of each row is inside unless a constraint forbids it, and spares a search.
    even = np.ones(count)
    np.minimum.at(even, member, 1 / np.diff(first)[origin])
    while True:
        step, still_free = polytope.solved(equations, priority[free], _MOST_CELLS)
        affine, free = polytope.tidied(affine @ step), free[still_free]
        chosen, form = polytope.distinct(affine[:-1])
        forms = affine[chosen]
        limits, source = polytope.essential(sparse.vstack([forms, given[~is_equation] @ affine]))
        interior, tight = polytope.interior(limits, even[free])
        if not tight.size:
            break
        equations = limits[tight]

    labels = [""] * len(chosen) + [reason for reason in reasons if reason is not None]
    form = form[member]
    inflow = sparse.csr_array((ones, (target, form)), shape=(rules.states, len(chosen))) @ forms
    constants = polytope.at(inflow, 0 * interior)
    drift = max(np.abs(inflow[:, :-1].data).max(initial=0), np.abs(constants - 1).max())
    chain = Chain(
        first.astype(np.int32),
        target.astype(np.int32),
        form.astype(np.int32),
        forms,
        tuple(names.get(k) or rules.label(rules.keys[leader[k]]) for k in free.tolist()),
        limits,
        tuple(labels[k] for k in source),
        interior,
        bool(drift < polytope.ROUNDING / 100),
        -1,
    )
    closed = closed_classes(chain.matrix(chain.possible[form]))
    return replace(chain, recurrent=int(closed[0])) if len(closed) == 1 else chain


def _classes(rules: Rules) -> tuple[Integers, Integers, dict[int, str]]:
    """Each transition's class, each class's first transition, and the classes' names."""
    size, none = len(rules.keys), np.zeros(0, dtype=int)
    places = [np.searchsorted(rules.keys, group.keys) for group in rules.groups]
    tails = np.concatenate([none, *places])
    heads = np.concatenate([none, *(np.full(len(each), each[0]) for each in places)])
    graph = sparse.coo_array((np.ones(len(tails)), (heads, tails)), shape=(size, size))
    member = csgraph.connected_components(graph, directed=False)[1]
    names: dict[int, str] = {}
    for group, place in zip(rules.groups, places, strict=True):
        if group.name:
            names.setdefault(int(member[place[0]]), group.name)
    return member, np.unique(member, return_index=True)[1], names


def _without_remainders(
    sums: Any, member: Integers, alone: Flags, stays: Flags, first: Integers
) -> tuple[Any, Integers, Integers]:
    """All the classes in terms of those that are no remainder; those; and the rows without one."""
    size = len(member)
    merit = np.maximum.reduceat(alone * (1 + stays) * size + np.arange(size), first[:-1])
    settled = merit >= size
    remainders = member[merit[settled] % size]
    kept = np.delete(np.arange(sums.shape[1]), remainders)
    stacked = sparse.vstack([sparse.eye_array(len(kept)), -sums[settled][:, kept]], format="csr")
    return stacked[np.argsort(np.append(kept, remainders))], kept[:-1], np.flatnonzero(~settled)


def _constraint_rows(rules: Rules, member: Integers, count: int) -> tuple[Any, list[str | None]]:
    """A row for each side of each constraint, and its label; None for an equation."""
    values: list[float] = []
    columns: list[int] = []
    edges, reasons = [0], []
    for label, keys, weights, low, high in rules.constraints:
        for sign, side in ((1, low),) if low == high else ((1, low), (-1, high)):
            if np.isfinite(side):
                values.extend(sign * np.append(weights, -side) / np.abs(weights).max())
                columns.extend([*member[np.searchsorted(rules.keys, keys)], count])
                edges.append(len(values))
                reasons.append(None if low == high else label)
    parts = np.array(values), np.array(columns, dtype=int), np.array(edges)
    return polytope.tidied(sparse.csr_array(parts, shape=(len(reasons), count + 1))), reasons


def _conflict(rules: Rules) -> list[Statement]:
    """Statements that cannot all hold, although they can without any one of them."""

    def fails(statements: list[Statement]) -> bool:
        groups = tuple(each for each in statements if isinstance(each, EqualGroup))
        constraints = tuple(each for each in statements if isinstance(each, LinearConstraint))
        try:
            _chain(replace(rules, groups=groups, constraints=constraints))
        except (polytope.Infeasible, polytope.TooLarge) as error:
            return isinstance(error, polytope.Infeasible)
        return False

    return _needed([], [*rules.groups, *rules.constraints], fails)


def _needed(
    held: list[Statement], suspects: list[Statement], fails: Callable[[list[Statement]], bool]
) -> list[Statement]:
    """The suspects that make ``held`` fail, by halving (Junker's QuickXplain)."""
    if held and fails(held):
        return []
    if len(suspects) <= 1:
        return suspects
    early, late = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    late = _needed(held + early, late, fails)
    return _needed(held + late, early, fails) + late


def _label(rules: Rules, statement: Statement) -> str:
    if isinstance(statement, LinearConstraint):
        return statement.label
    text = " = ".join(f"P({rules.label(key)})" for key in statement.keys[:3])
    text += " = ..." * (len(statement.keys) > 3)
    return f"{statement.name!r} ({text})" if statement.name else text
