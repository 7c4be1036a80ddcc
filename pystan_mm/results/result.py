"""What every kind of fit knows of how it was made."""

import copy
import os
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.marks import Categorical
from pystan_mm.core.options import seed_or_new, whole_number
from pystan_mm.events.description.structure import Mark
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.run import Record, Run
from pystan_mm.results.notebook import fit_html
from pystan_mm.stan.data import as_json

if TYPE_CHECKING:
    import pandas as pd


class BaseResult(ABC):
    """Posterior draws, with the model and the Stan program that gave them."""

    def __init__(self, model: Any, record: Run) -> None:
        self._model, self._record = model, record

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def engine(self) -> str:
        """The engine that ran: "embedded" or "cmdstan"."""
        return str(self._record.provenance["engine"])

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether it was given or drawn."""
        return int(self._record.provenance["seed"])

    @property
    def provenance(self) -> dict[str, Any]:
        """The method, settings, priors as resolved, versions and measured integration error."""
        return copy.deepcopy(self._record.provenance)

    @property
    def problems(self) -> tuple[Problem, ...]:
        """The reasons to doubt this fit, each with a ``kind`` and a ``message``; empty if none."""
        return self._record.problems

    def stan_code(self) -> str:
        """The Stan program that ran."""
        return self._record.stan_code

    def stan_data(self) -> dict[str, Any]:
        """The JSON-ready data that it ran with, on any grid that was tuned for this posterior."""
        return as_json(self._record.stan_data)

    @abstractmethod
    def summary(self, prob: float = 0.95, *, bootstrap: int = 0) -> "pd.DataFrame":
        """A row for each parameter."""

    @abstractmethod
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file."""

    @abstractmethod
    def _data_text(self) -> str:
        """What was fitted, in a few words."""

    def _draws(self, count: int, name: str = "draws") -> list[Params]:
        """Up to ``count`` draws, evenly spaced over the chains."""
        return spaced(self._record.posterior, whole_number(count, name, 1))

    def _rng(self, seed: int | None) -> np.random.Generator:
        # A stream of its own, independent of any data that were simulated with this same seed.
        return np.random.default_rng([seed_or_new(self.seed if seed is None else seed), 1])

    def _heading(self) -> str:
        return f"{self._model._title()} fitted to {self._data_text()}"

    def _method_text(self) -> str:
        """What follows "4 chains of 1,000 draws by"."""
        facts = self._record.provenance
        method = "NUTS" if facts["method"] == "nuts" else "the Laplace approximation"
        return f"{method} on the {self.engine} engine ({facts['engine_version']})"

    def _notes(self) -> list[str]:
        """Lines that help to read the summary."""
        return []

    def __repr__(self) -> str:
        facts = self._record.provenance
        lines = [
            self._heading(),
            f"{facts['chains']} chains of {facts['draws']:,} draws by {self._method_text()}, "
            f"seed {self.seed}",
            *self._notes(),
            *(f"Problem: {problem}" for problem in self.problems),
        ]
        return "\n".join(lines if self.problems else [*lines, "The diagnostics found no problem."])

    def _repr_html_(self) -> str:
        return fit_html(repr(self), self.summary())


class Result(BaseResult):
    """The same, for windows of events."""

    _record: Record

    @abstractmethod
    def _settled_marks(self) -> tuple[Mark, ...]:
        """The model's marks, with the categories that the events gave them."""

    def _heading(self) -> str:
        unit = self._record.windows.unit
        return super()._heading() + (f"; rates are per {unit}" if unit else "")

    def _notes(self) -> list[str]:
        return [
            f"The last index of {mark.parameter_names[0]} counts "
            f"{list(mark.family.categories or ())}"
            for mark in self._settled_marks()
            if isinstance(mark.family, Categorical)
        ]
