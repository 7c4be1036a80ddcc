"""Marks in a model: those that have a law in each state, and those that scale the excitation.

A mark may be both. Under ``productivity={"magnitude": 5}``, an event's kernel is multiplied by

    exp(magnitude_productivity * (its magnitude - 5))

and the magnitudes add a density to the likelihood only if they have a family too.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core.errors import InputError, described
from pystan_mm.core.marks import Family
from pystan_mm.events.description.terms import AppliedTerm, applied_terms


@dataclass(frozen=True)
class Mark:
    """A mark in a model. ``column`` is its name in the events, or None to go by position."""

    family: Family
    column: str | None
    prefix: str
    stan_name: str

    @property
    def parameter_names(self) -> list[str]:
        return [f"{self.prefix}_{name}" for name in self.family._supports]

    @cached_property
    def terms(self) -> tuple[AppliedTerm, ...]:
        """Those on its location or mean."""
        argument = f"{next(iter(self.family._supports))} of {type(self.family).__name__}"
        names = self.parameter_names[0], f"{self.prefix}_", self.stan_name
        return tuple(applied_terms(self.family._terms, argument, *names))


def as_marks(given: Any) -> tuple[Mark, ...]:
    """Name the marks of one family, a list of families, or a dict of them by column."""
    if isinstance(given, Family):
        return (Mark(given, None, "mark", "mark"),)
    columns: list[Any] = []
    families: list[Any] = []
    if isinstance(given, Mapping):
        columns, families = [str(column) for column in given], list(given.values())
    elif isinstance(given, list | tuple):
        columns, families = [None] * len(given), list(given)
    if not families or not all(isinstance(family, Family) for family in families):
        raise InputError(
            "marks must be a family from pystan_mm.marks, such as Normal() with its parentheses, "
            f"or a list or dict of them; not {described(given)}."
        )
    found = []
    for position, (column, family) in enumerate(zip(columns, families, strict=True)):
        # Users' names never reach the Stan source.
        stan_name = f"mark{position}" if len(families) > 1 else "mark"
        prefix = stan_name if column is None else _identifier(column)
        found.append(Mark(family, column, prefix or stan_name, stan_name))
    if len({mark.prefix for mark in found}) < len(found):
        raise InputError(f"The mark names {columns} differ only in punctuation. Rename one.")
    return tuple(found)


def _identifier(column: str) -> str:
    return re.sub(r"\W+", "_", column).strip("_")


class Productivity(NamedTuple):
    """A mark that scales the kernel, which is unscaled at the ``reference`` value."""

    column: str
    reference: float
    name: str
    stan_name: str


def as_productivity(given: Any) -> tuple[Productivity, ...]:
    pairs = given.items() if isinstance(given, Mapping) else ()
    if not pairs or not all(isinstance(v, Real) and np.isfinite(float(v)) for _, v in pairs):
        raise InputError(
            "productivity must be a dict from the name of a mark to its reference value, such as "
            f"{{'magnitude': 5.0}}; not {described(given)}."
        )
    found = []
    for position, (column, reference) in enumerate(pairs):
        stan_name = "productivity" + str(position + 1) * (len(given) > 1)
        name = f"{_identifier(str(column)) or f'mark{position}'}_productivity"
        found.append(Productivity(str(column), float(reference), name, stan_name))
    if len({each.name for each in found}) < len(found):
        raise InputError(f"The mark names {list(given)} differ only in punctuation. Rename one.")
    return tuple(found)


def named_by(marks: tuple[Mark, ...], productivity: tuple[Productivity, ...]) -> tuple[Mark, ...]:
    """One family without a name is that of the one mark that scales the excitation."""
    if not productivity or all(mark.column is not None for mark in marks):
        return marks
    if len(marks) > 1 or len(productivity) > 1:
        raise InputError(
            "With productivity, give marks as a dict by name, so that it is clear which family "
            f"belongs to which: marks={{{productivity[0].column!r}: {marks[0].family!r}}}."
        )
    return (replace(marks[0], column=productivity[0].column),)
