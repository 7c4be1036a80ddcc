"""What all terms share: they add, they are immutable, and plain data describe them.

A term is a linear predictor in time. It is made of parts, each with one parameter, which holds the
weights of that part's functions:

    term(t) = sum over parts of design(t) . weights

Adding two terms joins their parts. A new kind of term subclasses ``Part`` and gives its functions
as a ``Shape``. Its arguments are kept as numbers and text, so that a saved fit can rebuild it.
"""

import datetime as dt
import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from pystan_mm.core import Frozen, InputError, described
from pystan_mm.data import Stamps, as_times
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.shapes import Shape


class Term(Frozen):
    """The base of all terms, and of their sums."""

    _called = "A term"
    _arguments: dict[str, Any]

    def __init__(self) -> None:
        raise InputError("Term is only the base of the terms. Use one, such as Trend().")

    def _define(self, **arguments: Any) -> None:
        self.__dict__["_arguments"] = {k: v for k, v in arguments.items() if v is not None}

    @classmethod
    def _restored(cls, arguments: Mapping[str, Any]) -> "Term":
        return cls(**arguments)

    def _summands(self) -> tuple["Term", ...]:
        """The terms as the user wrote them."""
        return (self,)

    def _parts(self) -> tuple["Part", ...]:
        return tuple(part for term in self._summands() for part in term._parts())

    def _description(self) -> list[dict[str, Any]]:
        return [
            {"kind": type(term).__name__, "arguments": term._arguments} for term in self._summands()
        ]

    def __add__(self, other: "Term") -> "Term":
        if not isinstance(other, Term):
            raise InputError(
                f"Only terms add to a term, not {described(other)}. Write each with its "
                "parentheses, as in Poisson(rate=Trend() + Seasonal(24)). The constant is the "
                "model's own rate."
            )
        return Sum(self._summands() + other._summands())

    def __radd__(self, other: Any) -> "Term":
        # The built-in sum begins with 0.
        return self if isinstance(other, int) and other == 0 else self + other

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self._description() == other._description()

    def __hash__(self) -> int:
        return hash(tuple(type(term) for term in self._summands()))

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(value)}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({', '.join(shown)})"


class Sum(Term):
    """Several terms added up."""

    _terms: tuple[Term, ...]

    def __init__(self, terms: tuple[Term, ...]) -> None:
        self.__dict__["_terms"] = terms

    def _summands(self) -> tuple[Term, ...]:
        return self._terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._terms))


class Part(Term, ABC):
    """A term with one parameter: ``_size`` weights of the functions of its ``_shape``."""

    _kind: str
    _default_prior = "Normal(0, 1)"
    _time_power = 0

    def _define_part(
        self, by_state: Any, name: Any, by_type: Any = False, **arguments: Any
    ) -> None:
        if name is not None and not (isinstance(name, str) and re.search(r"\w", name)):
            raise InputError(f"name must be a word, such as 'daily'; not {name!r}.")
        self._define(**arguments, **checked_sharing(by_state, by_type), name=name)

    def _parts(self) -> tuple["Part", ...]:
        return (self,)

    @property
    def _size(self) -> int:
        return 1

    @property
    def _labels(self) -> list[Any]:
        """What each weight belongs to."""
        return list(range(self._size))

    @property
    def _groups(self) -> tuple[Hashable, ...]:
        """The groups that have a history of their own."""
        return ()

    def _of_group(self, label: Hashable) -> "Part":
        return self

    @abstractmethod
    def _shape(self, axis: Axis) -> Shape:
        """Its functions of time, on this axis."""


def checked_sharing(by_state: Any, by_type: Any) -> dict[str, bool | None]:
    if not isinstance(by_state, bool | None):
        raise InputError(f"by_state must be True, False or None; not {by_state!r}.")
    if not isinstance(by_type, bool):
        raise InputError(f"by_type must be True or False; not {by_type!r}.")
    return {"by_state": by_state, "by_type": by_type or None}


def plain_times(given: Any, name: str) -> list[Any]:
    """Times as numbers or text, which JSON holds and ``as_times`` reads back."""
    stamps = given if isinstance(given, Stamps) else as_times(given, name)
    if stamps.kind == "number":
        return list(stamps.values.tolist())
    if stamps.kind == "date":
        whole = (stamps.values.astype("M8[s]") == stamps.values).all()
        texts = np.datetime_as_string(stamps.values, "s" if whole else None)
        return [f"{text}{'Z' * (stamps.zone is not None)}" for text in texts]
    seconds = (stamps.values / np.timedelta64(1, "s")).tolist()
    return [
        f"{'-' * (s < 0)}{abs(s) // 3600:02.0f}:{abs(s) // 60 % 60:02.0f}:{abs(s) % 60:09.6f}"
        for s in seconds
    ]


def plain_time(given: Any, name: str) -> Any:
    if given is None:
        return None
    times = plain_times(given, name)
    if len(times) != 1:
        raise InputError(f"{name} must be one time, not {len(times)}.")
    return times[0]


def plain_length(given: Any) -> Any:
    """A length of time as a number or as text."""
    if isinstance(given, dt.timedelta | np.timedelta64):
        seconds = as_times(given, "period").values[0] / np.timedelta64(1, "s")
        return f"{seconds:.15g} seconds"
    return given.item() if isinstance(given, np.generic) else given


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > 6:
        return f"[{value[0]!r}, ..., {value[-1]!r}]"
    return repr(value)
