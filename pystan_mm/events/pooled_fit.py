"""A fitted pooled model, and each of its groups."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.parameters import SUPPORT_BOUNDS
from pystan_mm.data import Groups, Windows
from pystan_mm.events.description.structure import Mark
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.numerics.recursions import filtered
from pystan_mm.events.pooled_program import PooledProgram, Posterior
from pystan_mm.events.pooled_table import label_texts, labelled_rows, pooled_datasets
from pystan_mm.events.posterior.decoding import viterbi_votes
from pystan_mm.events.posterior.rescaling import between_events
from pystan_mm.inference.arviz_bridge import container
from pystan_mm.inference.draws import rows
from pystan_mm.inference.run import Record
from pystan_mm.results.check import Check, check_of
from pystan_mm.results.result import Result
from pystan_mm.results.storage import write_record
from pystan_mm.results.summary import bounds_of, summarised

if TYPE_CHECKING:
    import pandas as pd


class PooledFit(Result):
    """The posterior of all the groups and of their populations.

    ``group(label)`` is an ordinary ``Fit`` of one group, for its paths, plots and forecasts.
    """

    @property
    def groups(self) -> tuple[Hashable, ...]:
        """The groups' labels."""
        return self._program.groups.labels

    @property
    def events(self) -> dict[Hashable, Any]:
        """Each group's events, by its label."""
        members = self._program.groups.members
        return {
            label: windows.original() for label, windows in zip(self.groups, members, strict=True)
        }

    @cached_property
    def idata(self) -> Any:
        """The draws in ArviZ's own container. What differs by group has the dimension ``group``."""
        return container(self._datasets())

    def summary(self, prob: float = 0.95, *, bootstrap: int = 0) -> "pd.DataFrame":
        """As ``Fit.summary``: the populations, what is shared, then rows like ``rate[ann, 0]``."""
        every = labelled_rows(self._posterior, self._program)
        return summarised(every, self._bounds, prob, bootstrap, self.seed)

    def group(self, label: Hashable) -> Fit:
        """One group's part of the posterior, which has learnt from all the groups."""
        if not isinstance(label, Hashable) or label not in self.groups:
            raise InputError(f"There is no group {label!r}. The labels are {listed(self.groups)}.")
        return GroupFit(self, self.groups.index(label))

    def check(self, *, draws: int = 50) -> Check:
        """Test the model by time rescaling, with all the groups' gaps laid end to end."""
        at_draws = zip(*(fit._draws(draws) for fit in self._group_fits), strict=True)
        return check_of(self._median_gaps.copy(), map(self._gaps, at_draws))

    def states(self, *, draws: int = 100, paths: int = 25) -> "pd.DataFrame":
        """As ``Fit.states``, with each event's ``group`` in the first column."""
        import pandas as pd

        tables = []
        for position, label in enumerate(self.groups):
            if self._program.groups.members[position].n_events or position == 0:
                table = GroupFit(self, position).states(draws=draws, paths=paths)
                table.insert(0, "group", pd.Series([label]).repeat(len(table)).to_numpy())
                tables.append(table)
        return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that ``pystan_mm.load`` and ArviZ both open."""
        write_record(Path(path), self._record, self._model._description(), self._datasets())

    @cached_property
    def _program(self) -> PooledProgram:
        return PooledProgram.of(self._model._scheme, _groups_of(self._record))

    @property
    def _likelihood(self) -> Likelihood:
        """All the windows as if they were one group's: for the structure and the timeline only."""
        return self._program.whole

    @cached_property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """The range of every name. A prior's bounds hold a population's median, not its groups."""
        bounds = dict(bounds_of(self._program.whole.structure), switching_ratio=(0, 1))
        for each in self._program.declarations:
            name = each.parameter.name
            if self._program.scheme.has_median(name):
                bounds[f"{name}_median"] = each.parameter.bounds
                bounds[f"{name}_spread"] = each.spread_parameter.bounds
                bounds[name] = SUPPORT_BOUNDS[each.parameter.support]
        for effect in self._program.scheme.effects:
            own = effect.declaration.parameter.bounds
            low, high = bounds.get(effect.name, own)
            bounds[effect.name] = min(low, own[0]), max(high, own[1])
        return bounds

    @cached_property
    def _group_fits(self) -> list["GroupFit"]:
        return [GroupFit(self, position) for position in range(len(self.groups))]

    @cached_property
    def _median_gaps(self) -> Floats:
        return self._gaps([fit._median() for fit in self._group_fits])

    def _gaps(self, params: Sequence[Params]) -> Floats:
        pairs = zip(self._program.members, params, strict=True)
        survival = [filtered(member.factors(own)).log_survival for member, own in pairs]
        return between_events(np.concatenate(survival), self._program.whole.timeline.counted)

    @property
    def _posterior(self) -> Posterior:
        return Posterior(self._record.posterior, tuple(self._record.provenance["grouped"]))

    @cached_property
    def _votes_by_paths(self) -> dict[int, list[Integers]]:
        return {}

    def _votes(self, position: int, paths: int) -> Integers:
        """One group's Viterbi votes. All the groups are decoded at once, so they are kept."""
        if paths not in self._votes_by_paths:
            votes = viterbi_votes(self._record, self._program.whole.structure.states, paths)
            ends = np.cumsum([windows.n_events for windows in self._program.groups.members])
            self._votes_by_paths[paths] = np.split(votes, ends[:-1].tolist())
        return self._votes_by_paths[paths][position]

    def _settled_marks(self) -> tuple[Mark, ...]:
        return self._program.whole.structure.marks

    def _datasets(self) -> Any:
        return pooled_datasets(self._program, self._record)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._effect_notes()]

    def _effect_notes(self) -> list[str]:
        if not (table := self._program.scheme.covariates):
            return []
        means = [f"{term}: {x.mean():.6g}" for term, x in self._program.covariates.items()]
        references = [f"{name}={levels[0]}" for name, levels in table.levels.items()]
        return [
            "An effect is per unit of its covariate"
            + f", or against {', '.join(references)}" * bool(references),
            f"The medians hold at the covariates' means ({', '.join(means)})",
        ]

    def _data_text(self) -> str:
        return f"{self._record.windows.n_events:,} events in {len(self.groups):,} groups"


class GroupFit(Fit):
    """One group of a pooled fit. Its Stan program and its provenance are the whole fit's."""

    def __init__(self, whole: PooledFit, position: int) -> None:
        self._whole, self._position = whole, position
        posterior = whole._posterior.of_group(position)
        posterior.pop("switching_ratio", None)
        windows = whole._program.groups.members[position]
        super().__init__(
            whole.model.base, replace(whole._record, windows=windows, posterior=posterior)
        )

    def summary(self, prob: float = 0.95, *, bootstrap: int = 0) -> "pd.DataFrame":
        """This group's rows of the pooled fit's summary, with those that all the groups share."""
        own = rows(self._record.posterior)
        return summarised(own, self._whole._bounds, prob, bootstrap, self.seed)

    def save(self, path: str | os.PathLike[str]) -> NoReturn:
        raise InputError("This is one group of a pooled fit. Save the pooled fit, which holds it.")

    @cached_property
    def _likelihood(self) -> Likelihood:
        return self._whole._program.members[self._position]

    def _votes(self, paths: int) -> Integers:
        return self._whole._votes(self._position, paths)

    @property
    def _group(self) -> str:
        return label_texts(self._whole.groups)[self._position]

    def _data_text(self) -> str:
        return f"{super()._data_text()} of group {self._group}, pooled with the others"


def _groups_of(record: Record) -> Groups:
    """The groups, from the flat windows that a record holds."""
    flat, labels, members, first = record.windows, [], [], 0
    facts = record.provenance
    for size, kind in zip(facts["group_sizes"], facts["group_kinds"], strict=True):
        keys: Any = flat.labels[first : first + size]
        labels.append(keys[0] if kind == "single" else keys[0][0])
        own = (0,) if kind == "single" else tuple(window for _, window in keys)
        members.append(Windows(flat.events[first : first + size], own, kind))
        first += size
    return Groups(tuple(labels), tuple(members), flat)
