"""Event types: several streams under one hidden chain, each of which may excite the others.

In state k the intensity of type i is

    rate[k, i] + the sum over earlier events of excitation[k, i, its type] * kernel(its age)

A silence is one of all the types, so it depends on their total intensity alone. An event's factor
is the intensity of its own type. The branching matrix counts the events of type i that one of type
j sets off directly, and the process is stable while its spectral radius is below 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Flags, Floats
from pystan_mm.core.errors import InputError, described, listed
from pystan_mm.core.labels import places
from pystan_mm.core.options import one_of
from pystan_mm.core.priors import Prior

# The key of the types' labels among a model's categories. No mark's prefix has a space.
TYPES = "event type"
MOST_CELLS = 40
PAIR = ("excited_type", "exciting_type")
DIMENSIONS = ("type", *PAIR)
_DECAY_DIMS = {"shared": (), "type": PAIR[:1], "pair": PAIR}
DECAYS = tuple(_DECAY_DIMS)


@dataclass(frozen=True)
class EventTypes:
    """The mark that holds the types, and how they excite each other.

    Attributes
    ----------
    labels
        In sorted order, once they are known.
    decays
        Whether the kernel's own parameters are "shared", by excited "type", or by "pair".
    unlinked
        The pairs (exciting, excited) that have no excitation.
    """

    column: str
    labels: tuple[Any, ...] = ()
    decays: str = "shared"
    unlinked: tuple[tuple[Any, Any], ...] = ()

    @property
    def decay_dims(self) -> tuple[str, ...]:
        return _DECAY_DIMS[self.decays]

    @property
    def mentioned(self) -> list[Any]:
        return list(dict.fromkeys(label for pair in self.unlinked for label in pair))

    def count(self, *given: Mapping[str, Any]) -> int:
        """As listed, or as some priors or fixed values imply; until the events tell, a stand-in."""
        return len(self.labels) or self.implied(*given) or max(len(self.mentioned) + 1, 2)

    def implied(self, *given: Mapping[str, Any]) -> int:
        """The number of types that the shapes of some priors or fixed values show, or 0."""
        for name, value in (pair for each in given for pair in each.items()):
            numbers = value._numbers().values() if isinstance(value, Prior) else [value]
            shape = max((np.array(each, dtype=object).shape for each in numbers), default=())
            by_pair = name in ("excitation", "branching_ratio")
            by_type = self.decay_dims and name in ("decay", "offset", "exponent")
            if (name == "rate" and shape) or (by_pair and 0 < len(shape) < 3):
                return int(shape[-1])
            if (by_pair or by_type) and len(shape) > 1:
                return int(shape[1])
        return 0

    def unlinked_pairs(self, count: int) -> Flags:
        """Whether each (excited, exciting) pair has no excitation."""
        mask, labels = np.zeros((count, count), dtype=bool), self.labels or self.mentioned
        for pair in self.unlinked:
            exciting, excited = places(pair, labels)
            if min(exciting, excited) < 0 or max(exciting, excited) >= count:
                raise InputError(
                    f"unlinked names the pair {pair}, and the types are "
                    f"{listed(self.labels) if self.labels else f'only {count}'}. Correct it, or "
                    "list all the types with labels."
                )
            mask[excited, exciting] = True
        return mask

    def by_pair(self, values: Floats, trailing: int = 0) -> Floats:
        """A kernel's own parameter, with an axis for each of a pair's types before any trailing."""
        missing = range(2 - len(self.decay_dims))
        return np.expand_dims(values, tuple(-1 - trailing - k for k in missing))


def as_types(column: Any, labels: Any, decays: Any, unlinked: Any) -> EventTypes | None:
    """The checked arguments of a model."""
    if column is None:
        if labels is not None or decays != "shared" or unlinked:
            raise InputError(
                "labels, decays and unlinked describe event types. Name the mark that holds those "
                "with types (--types)."
            )
        return None
    if not isinstance(column, str) or not column:
        raise InputError(
            f"types must be the name of the mark that holds each event's type, not "
            f"{described(column)}. List the types themselves with labels."
        )
    pairs: list[Any] = (
        list(unlinked) if isinstance(unlinked, Sequence | set | np.ndarray) else [None]
    )
    if not all(np.ndim(np.array(pair, dtype=object)) == 1 and len(pair) == 2 for pair in pairs):
        raise InputError(
            "unlinked must list pairs of labels (exciting, excited), such as [('buy', 'sell')]; "
            f"not {unlinked!r}."
        )
    pairs = sorted({(_plain(first), _plain(second)) for first, second in pairs}, key=repr)
    listed_labels = () if labels is None else _sorted_labels(labels)
    return EventTypes(column, listed_labels, one_of(decays, "decays", DECAYS), tuple(pairs))


def _plain(label: Any) -> Any:
    if isinstance(label, str):
        return str(label)
    if not (isinstance(label, Real | np.bool_) and np.isfinite(number := float(label))):
        raise InputError(f"A type's label must be text or a number, not {described(label)}.")
    return int(number) if number.is_integer() else number


def _sorted_labels(given: Any) -> tuple[Any, ...]:
    labels = list(map(_plain, given)) if np.ndim(np.array(given, dtype=object)) == 1 else []
    if len({isinstance(label, str) for label in labels}) != 1:
        raise InputError(
            f"labels must list the types, all as text or all as numbers; not {given!r}."
        )
    if labels != sorted(set(labels)):
        raise InputError(
            "Types are always in sorted order, which the parameters' axes follow. Give "
            f"labels={sorted(set(labels))}."
        )
    return tuple(labels)


def check_size(states: int, types: EventTypes) -> None:
    if states * len(types.labels) > MOST_CELLS:
        raise InputError(
            f"The mark {types.column!r} has {len(types.labels):,} types ({listed(types.labels)}) "
            f"and the model has {states} state{'s' * (states > 1)}. The limit on types times "
            f"states is {MOST_CELLS}. Merge or leave out rare types, or use fewer states. For "
            "streams that do not excite each other, use groups and Pooled."
        )


def spectral_radius(branching: Floats) -> Floats:
    """Of each branching matrix along the last two axes."""
    finite = np.asarray(np.isfinite(branching).all(axis=(-2, -1)))
    radius = np.abs(np.linalg.eigvals(np.where(finite[..., None, None], branching, 0))).max(axis=-1)
    return np.where(finite, radius, np.inf)
