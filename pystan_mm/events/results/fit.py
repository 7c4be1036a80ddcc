"""The part of an event fit that the table, ArviZ's groups and the notes on priors ask for."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.quantities import layouts
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.results import arviz_groups, priors, wording
from pystan_mm.inference.draws import Layout
from pystan_mm.results.arviz_groups import Pointwise, Replicated
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.priors import EntryPrior
from pystan_mm.results.wording import RowName


class EventResults(BaseFit):
    """The base of ``Fit``, which supplies the likelihood of its events."""

    @cached_property
    @abstractmethod
    def _likelihood(self) -> Likelihood: ...

    @abstractmethod
    def _view(self, window: Hashable | None) -> View: ...

    @property
    def data(self) -> Any:
        """The same as ``events``, under the name that the fit of every model has."""
        return self._likelihood.as_given(self._data.events)

    def _layouts(self) -> Mapping[str, Layout]:
        return layouts(self._likelihood.structure)

    def _wordings(self) -> Mapping[str, RowName]:
        scale = scale_of(self._data.events[0])
        return wording.wordings(self._likelihood.structure, self._record.posterior, scale)

    def _notes(self) -> list[str]:
        return list(wording.notes_on_indices(self._likelihood.structure, self._record.posterior))

    def _observed(self) -> dict[str, Any]:
        return arviz_groups.observed_events(self._likelihood)

    def _obstacle(self, group: str) -> str | None:
        facts, lacks = self._record.provenance, f"This fit has no {group}, because"
        if group == "posterior_predictive":
            return None
        if facts.get("edited"):
            return f"{lacks} its Stan program was edited. Compute that in the program itself."
        if "applied" in facts:
            return f"{lacks} its draws were made from other events. Use the original fit."
        if "grouped" in facts and not self._likelihood.structure.pooling and "prior" in group:
            return f"{lacks} it is one group, whose prior is its population. Use the pooled fit."
        return None

    def _priors(self) -> Iterable[EntryPrior]:
        return priors.entry_priors(self._likelihood)

    def _prior_draws(self, count: int, rng: np.random.Generator) -> Params:
        return priors.stacked_prior(self._likelihood, count, rng)

    def _independent_parts(self) -> int:
        return len(self._data.events)

    def _pointwise(self, draws: Sequence[Params]) -> Pointwise:
        return arviz_groups.window_likelihoods(self._likelihood, draws)

    def _replicated(self, draws: list[Params], rng: np.random.Generator) -> dict[str, Replicated]:
        return arviz_groups.replicated_events(self._view(None), draws, rng)
