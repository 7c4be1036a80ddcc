"""Putting a fit's draws on other events.

The draws mean what they do only on the fitted unit of time, with the fitted categories, constants,
groups and axis of the terms. Those facts were settled by the fitted events, so they are kept in the
provenance under "applied", and the new events are laid against them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pystan_mm.core.errors import InputError, listed
from pystan_mm.data import Groups, Windows
from pystan_mm.data.events import scale_of
from pystan_mm.data.packing import pack_label, unpack_label
from pystan_mm.data.text.table import as_listed
from pystan_mm.data.units import NANOSECONDS
from pystan_mm.data.windows import in_unit
from pystan_mm.events.description.excitation import Observed
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.likelihood.likelihood import Likelihood, layout
from pystan_mm.terms.axis import Axis
from pystan_mm.terms.covariates import Column, Covariates


def likelihood_of(structure: Structure, windows: Windows, facts: Mapping[str, Any]) -> Likelihood:
    """The likelihood of a fit, from its model, its flat windows and its provenance."""
    if applied := facts.get("applied"):
        axis = applied["axis"] and Axis(scale_of(windows.events[0]), *applied["axis"])
        groups = tuple(map(unpack_label, applied["groups"]))
        structure = replace(
            structure.with_categories(applied["categories"]), axis=axis, groups=groups
        )
        structure = structure.with_constants(applied.get("constants", {}))
        if observed := applied.get("observed"):
            marks = np.array(observed[1], dtype=float).reshape(
                len(observed[1]), len(structure.productivity)
            )
            structure = replace(structure, observed=Observed(observed[0], marks))
    if not structure.pooling:
        return Likelihood.of(structure, windows)
    labels, members, first = [], [], 0
    for size, kind in zip(facts["group_sizes"], facts["group_kinds"], strict=True):
        keys: Any = windows.labels[first : first + size]
        labels.append(keys[0] if kind == "single" else keys[0][0])
        own = (0,) if kind == "single" else tuple(window for _, window in keys)
        members.append(Windows(windows.events[first : first + size], own, kind))
        first += size
    return Likelihood.of(structure, Groups(tuple(labels), tuple(members), windows))


def applied_to(
    fitted: Likelihood, structure: Structure, given: Windows | Groups
) -> tuple[Windows, dict[str, Any]]:
    """The new windows in the fitted unit, and what the provenance must say for ``structure``."""
    windows, axis = given.flat if isinstance(given, Groups) else given, fitted.structure.axis
    if (unit := fitted.windows.unit) != windows.unit:
        if unit not in NANOSECONDS or windows.unit not in NANOSECONDS:
            raise InputError(
                f"The fitted events' unit of time is {unit or 'unnamed'}, and that of these is "
                f"{windows.unit or 'unnamed'}. Give them in the same way, with unit={unit!r}."
            )
        windows = replace(windows, events=tuple(in_unit(each, unit) for each in windows.events))
    applied: dict[str, Any] = {
        "axis": axis and [-axis.offset(scale_of(windows.events[0])), axis.end],
        "categories": fitted.structure.categories,
        "groups": [pack_label(label) for label in fitted.structure.groups if structure.pooling],
    }
    if constants := fitted.structure.constants:
        applied["constants"] = {name: np.asarray(v).tolist() for name, v in constants.items()}
    if observed := fitted.structure.observed:
        applied["observed"] = [observed.span, observed.marks.tolist()]
    return windows, {"applied": applied} | (layout(given) if isinstance(given, Groups) else {})


def with_new_tables(model: Any, given: Any, by_group: bool) -> Any:
    """The model with each of its tables replaced by the first given one that has its columns."""
    tables = list(given) if isinstance(given, list | tuple) else [given]
    parts = (term.part for term in model._structure.terms)
    wanted = [set(part._table._scales) for part in parts if isinstance(part, Column)]
    if not wanted:
        raise InputError("This model has no covariates that vary in time. Leave out covariates.")
    for table in tables:
        if (has := _columns(table)) is not None and not any(names <= has for names in wanted):
            raise InputError(
                f"The new covariates have the columns {listed(sorted(has))}, and the model's table "
                f"has {listed(sorted(wanted[0]))}. Give all of those."
            )

    def change(term: Covariates) -> Covariates:
        for table in tables:
            if (has := _columns(table)) is None or set(term._scales) <= has:
                return term._from(table, by_group or _has_several_groups(term, table))
        return term

    return model._with_covariates(change)


def _has_several_groups(term: Covariates, table: Any) -> bool:
    names = set(as_listed(term._arguments.get("group"))) & (_columns(table) or set())
    return any(len(set(table[name])) > 1 for name in names)


def _columns(table: Any) -> set[str] | None:
    """None for a file, whose columns are known only once it is read."""
    if isinstance(table, Covariates):
        return set(table._scales)
    return set(map(str, table.keys())) if hasattr(table, "keys") else None
