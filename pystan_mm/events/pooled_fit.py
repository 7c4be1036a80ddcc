"""A fitted pooled model, each of its groups, and a new one."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import pd, xarray
from pystan_mm.data import Windows, as_windows
from pystan_mm.data.events import Contents, from_contents, scale_of, span_of
from pystan_mm.events.description.quantities import of_group
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import branching_facts
from pystan_mm.events.fit import Fit
from pystan_mm.events.fitting.new_group import drawn_group, new_centres
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.posterior.applying import applied_to, likelihood_of, with_new_tables
from pystan_mm.inference.run import Run
from pystan_mm.results.check import Check
from pystan_mm.terms.shapes import Table

# Each draw of a new group costs a few gradients on its events.
_NEW_GROUP_DRAWS = 1000
NEW_GROUP = "a new group"


class PooledFit(Fit):
    """The posterior of all the groups and of their populations.

    Its tables cover all the groups, with a ``group`` column. ``window`` is a group's label, or the
    pair (group, window) where a group has several. ``group(label)`` is an ordinary ``Fit`` of one
    group, as the plots over time need. In the summary, the populations and what is shared come
    first, and then rows like ``rate[ann, 0]``.
    """

    @property
    def groups(self) -> tuple[Hashable, ...]:
        """The groups' labels."""
        return tuple(self.events)

    def group(self, label: Hashable) -> Fit:
        """One group's part of the posterior, which has learnt from all the groups."""
        if not isinstance(label, Hashable) or label not in (labels := self.groups):
            raise InputError(f"There is no group {label!r}. The labels are {listed(self.groups)}.")
        return GroupFit(self, self._likelihood.members[labels.index(label)])

    def new_group(
        self, events: Any = None, covariates: Any = None, *, seed: int | None = None
    ) -> Fit:
        """A fit of a new group, drawn from the populations and updated by its own events.

        Nothing is refitted, so the populations learn nothing from it. What is separate comes from
        its prior. The result has one draw for each of up to 1,000 of this fit's.

        Parameters
        ----------
        events : Events, or a list or dict of them, optional
            Without them, forecasts begin where the fitted events or the group's covariates do.
        covariates : dict, table, or a list of both
            What the model needs of the group: a dict with its value of each of the groups'
            covariates, such as ``{"weight": 23}``, and a table with its history of those in time.
        seed : int, optional
            By default this fit's.
        """
        fitted, rng, model = self._likelihood, self._rng(seed), self._model.base
        row, tables = _row_and_tables(covariates)
        if tables:
            model = with_new_tables(model, tables, False)
        if len(labels := model._structure.histories) > 1:
            raise InputError(
                "Each group has a history of its own, so the new one needs one. Give covariates a "
                "table with the times and values of that group alone."
            )
        model = model._of_group(labels[0]) if labels else model
        centres = new_centres(fitted.structure, self._draws(_NEW_GROUP_DRAWS), row)
        windows = _no_events(fitted, model._structure) if events is None else as_windows(events)
        windows, facts = applied_to(fitted, model._structure, windows)
        own = likelihood_of(model._structure, windows, facts)
        posterior, doubts = drawn_group(fitted, own, centres, rng)
        provenance = self._record.provenance | {"chains": 1, "draws": len(centres)}
        provenance |= branching_facts(own.structure, posterior)
        problems = (*self.problems, *doubts)
        record = Run(posterior, {}, self.stan_code(), {}, {}, provenance, problems)
        return self._applied(model, windows, record, whose=NEW_GROUP, updated=True)

    def check(self, *, draws: int = 50) -> Check:
        """Test the model by time rescaling, with all the groups' gaps laid end to end."""
        return super().check(draws=draws)

    def states(self, *, draws: int = 100, paths: int = 25) -> "pd.DataFrame":
        """As ``Fit.states``, with each event's ``group`` in the first column."""
        return super().states(draws=draws, paths=paths)

    def _datasets(self) -> dict[str, Any]:
        groups = super()._datasets()
        if table := self._likelihood.structure.covariates:
            groups["constant_data"] = xarray.Dataset(
                {"covariates": (("group", "covariate"), np.column_stack(list(table.values())))},
                {"group": self._coordinates()["group"], "covariate": list(table)},
            )
        return groups

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._effect_notes()]

    def _effect_notes(self) -> list[str]:
        if not (table := self._model._pooling.covariates):
            return []
        means = [
            f"{name}: {x.mean():.6g}" for name, x in self._likelihood.structure.covariates.items()
        ]
        references = [f"{name}={levels[0]}" for name, levels in table.levels.items()]
        return [
            "An effect is per unit of its covariate"
            + f", or against {', '.join(references)}" * bool(references),
            f"The medians hold at the covariates' means ({', '.join(means)})",
        ]


class GroupFit(Fit):
    """One group of a pooled fit. Its Stan program and its provenance are the whole fit's."""

    _decodes_in_stan = False

    def __init__(self, whole: PooledFit, member: Likelihood) -> None:
        structure, self._whole, self._row = whole._likelihood.structure, whole, member.row or 0
        self._label = structure.groups[self._row]
        self._likelihood = replace(member, row=None)
        posterior = of_group(structure, whole._record.posterior, self._row, leading=2)
        model = whole.model.base._of_group(self._label)
        super().__init__(model, member.windows, replace(whole._record, posterior=posterior))

    def save(self, path: str | os.PathLike[str]) -> NoReturn:
        raise InputError("This is one group of a pooled fit. Save the pooled fit, which holds it.")

    @property
    def _whose(self) -> str:
        return f"group {label_texts(self._whole._likelihood.structure.groups)[self._row]}"

    def _model_under(self, covariates: Any, by_group: bool) -> Any:
        return with_new_tables(self._whole.model.base, covariates, False)._of_group(self._label)

    def _bounds(self) -> dict[str, tuple[float, float]]:
        return self._whole._bounds()

    def _data_text(self) -> str:
        return f"{super()._data_text()}, pooled with the others"


def _row_and_tables(covariates: Any) -> tuple[dict[str, Any], list[Any]]:
    """A dict's single values are the group's row, and what else is given are tables in time."""
    row, tables = dict[str, Any](), []
    for item in covariates if isinstance(covariates, list | tuple) else [covariates]:
        if hasattr(item, "iloc") and item.ndim == 2 and len(item) == 1:
            item = item.iloc[0]
        if isinstance(item, Mapping) or getattr(item, "ndim", 0) == 1:
            row |= {str(name): cell for name, cell in item.items() if not np.ndim(cell)}
            item = {name: column for name, column in item.items() if np.ndim(column)} or None
        tables += [] if item is None else [item]
    return row, tables


def _no_events(fitted: Likelihood, structure: Structure) -> Windows:
    """A window of no length, where the fitted events begin, or else the group's covariates."""
    like, axis = fitted.windows.events[0], fitted.structure.axis
    start = span_of(like)[0]
    if axis:
        shapes = (replace(structure, axis=axis).shape_of(term.name) for term in structure.terms)
        firsts = [float(shape.times[0]) for shape in shapes if isinstance(shape, Table)]
        start = max([0.0, *firsts]) - axis.offset(scale_of(like))
    marks = {name: column[:0] for name, column in like.mark_columns.items()}
    return as_windows(from_contents(Contents(np.empty(0), start, start, marks, scale_of(like))))
