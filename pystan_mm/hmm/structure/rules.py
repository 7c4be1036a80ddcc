"""What a user says of a chain: its transitions, which are equal, and any linear constraints.

A transition from i to j is kept as the one number ``i * states + j``, its key.
"""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import Floats, InputError, Integers
from pystan_mm.numerics.arguments import is_number

_RESERVED = ("chain", "draw", "generator")


@dataclass(frozen=True)
class Constraint:
    """A linear constraint: a weighted sum of transition probabilities, and what it must be.

    Parameters
    ----------
    weights : dict
        By transition ``(from, to)``, or by the name of a group of equal transitions.
    equals, at_least, at_most : float, optional
        Either the first, or one or both of the others.
    name : str, optional
        What messages call it. By default it is written out.

    Examples
    --------
    >>> print(Constraint({"straight": 1, (0, 1): -2}, at_least=0))
    straight - 2 P(0->1) >= 0
    """

    weights: Mapping[Any, float]
    _: KW_ONLY
    equals: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        given = self.weights.values() if isinstance(self.weights, Mapping) else [None]
        if not all(map(is_number, given)) or not any(given):
            raise InputError(
                "A constraint's weights are a dict of finite numbers that are not all 0, such as "
                f"{{(0, 1): 1, (1, 2): -2}}; not {self.weights!r}."
            )
        object.__setattr__(self, "weights", MappingProxyType(dict(self.weights)))
        limits = [limit for limit in (self.at_least, self.at_most) if limit is not None]
        if bool(limits) == (self.equals is not None):
            raise InputError("A constraint takes equals, or else at_least, at_most or both.")
        if not all(map(is_number, limits)) or not (limits or is_number(self.equals)):
            raise InputError("A constraint's equals, at_least and at_most are finite numbers.")

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Constraint,), {**vars(self), "weights": dict(self.weights)}

    def __str__(self) -> str:
        terms = [
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} ' * int(abs(weight) != 1)}"
            + (key if isinstance(key, str) else f"P({'->'.join(map(str, np.ravel(key)))})")
            for key, weight in list(self.weights.items())[:6]
        ]
        text = " ".join(terms).removeprefix("+ ") + " + ..." * (len(self.weights) > 6)
        if self.at_least is not None and self.at_most is not None:
            return f"{self.at_least:g} <= {text} <= {self.at_most:g}"
        sides = {"=": self.equals, ">=": self.at_least, "<=": self.at_most}
        return next(f"{text} {sign} {side:g}" for sign, side in sides.items() if side is not None)


class EqualGroup(NamedTuple):
    """Transitions with one probability. The name may be empty."""

    name: str
    keys: Integers


class LinearConstraint(NamedTuple):
    label: str
    keys: Integers
    weights: Floats
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Rules:
    """``keys`` are sorted and distinct."""

    states: int
    keys: Integers
    groups: tuple[EqualGroup, ...] = ()
    constraints: tuple[LinearConstraint, ...] = ()

    def with_transitions(self, transitions: Any) -> "Rules":
        keys = np.sort(np.concatenate([self.keys, self._keys(transitions, "transitions")]))
        return replace(self, keys=keys[np.diff(keys, prepend=-1) > 0])

    def with_equal(self, equal: Any) -> "Rules":
        if isinstance(equal, str) or not isinstance(equal, Iterable):
            raise InputError(
                "equal is a dict such as {'forward': [(0, 1), (1, 2)]}, or a list of such lists; "
                f"not {equal!r}."
            )
        groups = []
        named = equal.items() if isinstance(equal, Mapping) else (("", each) for each in equal)
        for name, pairs in named:
            is_name = isinstance(name, str) and name.isidentifier() and name not in _RESERVED
            if isinstance(equal, Mapping) and not is_name:
                raise InputError(
                    f"{name!r} cannot name a parameter. Use letters, digits and underscores, and "
                    f"none of {', '.join(_RESERVED)}."
                )
            where = f"the group {name!r}" if name else "each group in equal"
            keys = self._allowed(pairs, where)
            if not len(keys):
                raise InputError(f"There must be a transition in {where}. Add one, or drop it.")
            # A name that is given again adds to its group.
            groups.append(EqualGroup(name, np.append(keys, self._named(name)[:1])))
        return replace(self, groups=(*self.groups, *groups))

    def with_constraints(self, constraints: Any) -> "Rules":
        many = isinstance(constraints, Iterable) and not isinstance(constraints, str | Mapping)
        added = map(self._linear, constraints if many else [constraints])
        return replace(self, constraints=(*self.constraints, *added))

    def label(self, key: int) -> str:
        return "{}->{}".format(*divmod(int(key), self.states))

    def _named(self, name: str) -> Integers:
        found = (group.keys for group in (self.groups if name else ()) if group.name == name)
        return next(found, self.keys[:0])

    def _linear(self, given: Any) -> LinearConstraint:
        if not isinstance(given, Constraint):
            raise InputError(
                "A constraint is written like hmm.Constraint({(0, 1): 1, (1, 2): -2}, equals=0); "
                f"not {given!r}."
            )
        label = str(given) if given.name is None else f"{given.name!r} ({given})"
        keys = []
        for term in given.weights:
            if not isinstance(term, str):
                keys.append(self._allowed([term], f"the constraint {label}")[0])
            elif len(self._named(term)):
                keys.append(self._named(term)[0])
            else:
                names = dict.fromkeys(group.name for group in self.groups if group.name)
                raise InputError(
                    f"The constraint {label} has {term!r}, which names no group of equal "
                    f"transitions. Use {' or '.join([*map(repr, names), 'a pair (from, to)'])}."
                )
        low, high = (
            next(float(value) for value in (given.equals, limit, default) if value is not None)
            for limit, default in ((given.at_least, -np.inf), (given.at_most, np.inf))
        )
        weights = np.array([*given.weights.values()], float)
        return LinearConstraint(label, np.array(keys), weights, low, high)

    def _allowed(self, pairs: Any, where: str) -> Integers:
        keys = self._keys(pairs, where)
        absent = self.keys.take(np.searchsorted(self.keys, keys), mode="clip") != keys
        if absent.any():
            raise InputError(
                f"{self.label(keys[absent][0])} in {where} is not a transition of the model. Add "
                "it first, with transitions or with_transitions."
            )
        return keys

    def _keys(self, given: Any, where: str) -> Integers:
        try:
            pairs = given if isinstance(given, np.ndarray) else np.array(list(given))
        except (TypeError, ValueError):
            pairs = np.zeros(1)
        if pairs.ndim and not len(pairs):
            return np.zeros(0, dtype=np.int64)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise InputError(
                f"Write {where} with pairs of whole numbers (from, to), as in [(0, 1), (1, 2)]; "
                f"not {repr(given)[:80]}."
            )
        outside = ((pairs < 0) | (pairs >= self.states)).any(axis=1)
        if outside.any():
            raise InputError(
                f"{tuple(pairs[outside][0].tolist())} in {where} names a state that does not "
                f"exist. The states count from 0 to {self.states - 1}."
            )
        return pairs[:, 0].astype(np.int64) * self.states + pairs[:, 1].astype(np.int64)
