"""The base of every fit.

A family of models says how its data are packed, and what its parameters' ranges and
dimensions are. The summary, ArviZ's container and the saved file are then the same for all.
"""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import Floats, InputError, Params, seed_or_new, whole_number
from pystan_mm.core.lazy import pd, xarray
from pystan_mm.inference.arviz_bridge import container
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import rows, spaced
from pystan_mm.inference.run import Packed, Run
from pystan_mm.results.netcdf import OWN_NAME
from pystan_mm.results.storage import Saved, write_saved
from pystan_mm.results.summary import counted, fit_html, summarised
from pystan_mm.stan.data import as_json
from pystan_mm.stan.sampling import METHODS

_EVIDENCE = (
    "The log evidence is {log_evidence:.2f}, with a standard error of {log_evidence_error:.2f}"
)


class BaseFit(ABC):
    """Posterior draws, with the model, the data and any Stan program that gave them."""

    _family: ClassVar[str]

    def __init__(self, model: Any, data: Any, record: Run) -> None:
        self._model, self._data, self._record = model, data, record

    @classmethod
    @abstractmethod
    def _pack(cls, model: Any, data: Any) -> Packed:
        """The data, and whatever of the model is too large for its description."""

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
        return self._stan_run.stan_code

    def stan_data(self) -> dict[str, Any]:
        """The JSON-ready data that it ran with, on any grid that was tuned for this posterior."""
        return as_json(self._stan_run.stan_data)

    @property
    def _stan_run(self) -> Run:
        if not self._record.stan_code:
            how = self._record.provenance["method"].upper()
            raise InputError(
                f"This fit is from {how}, so no Stan program ran. See fit.model.stan_code."
            )
        return self._record

    @cached_property
    def idata(self) -> Any:
        """The draws in ArviZ's own container: InferenceData in 0.23, a DataTree in 1.x."""
        return container(self._datasets())

    def summary(self, prob: float = 0.95, *, bootstrap: int = 0) -> "pd.DataFrame":
        """A row for each parameter and derived quantity.

        Parameters
        ----------
        prob : float
            The probability that each SPIn interval holds.
        bootstrap : int
            The number of resamples for the bootstrap variant of SPIn; 0 for the plain one.

        Returns
        -------
        DataFrame
            With the columns mean, sd, spin_lower, spin_upper, ess_bulk, ess_tail and r_hat. The
            last three are NaN for a constant.
        """
        return summarised(self._rows(), self._bounds(), prob, bootstrap, self.seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that ``pystan_mm.load`` and ArviZ both open.

        An earlier file is replaced only once the new one is whole.
        """
        data = self._pack(self._model, self._data)
        saved = Saved(self._family, self._model._description(), data, self._record)
        write_saved(Path(path), saved, self._datasets())

    def _bounds(self) -> Mapping[str, tuple[float, float]]:
        """The range of each parameter that has one, which SPIn may reach."""
        return {}

    def _dimensions(self) -> Mapping[str, tuple[str, ...]]:
        """Each array parameter's dimensions after chain and draw."""
        return {}

    def _coordinates(self) -> Mapping[str, Any]:
        """The labels along each dimension that is not simply counted from 0."""
        return {}

    def _observed(self) -> Mapping[str, Any]:
        """ArviZ's ``observed_data``, as ``{name: (dimensions, values)}``."""
        return {}

    def _attributes(self) -> dict[str, str]:
        engine = self._record.provenance["engine_version"]
        return {"inference_library": "pystan_mm", "engine": engine}

    def _rows(self) -> Iterator[tuple[str, str, Floats]]:
        """The parameter, label and draws of each row of the summary."""
        return rows(self._record.posterior)

    def _datasets(self) -> dict[str, Any]:
        """The groups that ArviZ knows."""
        attrs, dims, labels = self._attributes(), self._dimensions(), self._coordinates()
        groups = {}
        drawn = {"posterior": self._record.posterior, "sample_stats": self._record.statistics}
        for group, arrays in (pair for pair in drawn.items() if pair[1]):
            axes = {
                name: dims.get(name) or [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
                for name, values in arrays.items()
            }
            taken, variables = {"chain", "draw"}.union(*axes.values()), {}
            for name, values in arrays.items():
                # A variable with a dimension's name would be replaced by that dimension's labels.
                key = name
                while key in taken or (key != name and key in arrays):
                    key += "_"
                taken.add(key)
                own = {} if key == name else {OWN_NAME: name}
                variables[key] = (("chain", "draw", *axes[name]), values.copy(), own)
            plain = xarray.Dataset(variables, attrs=attrs)
            groups[group] = plain.assign_coords(
                {dim: labels.get(str(dim), np.arange(size)) for dim, size in plain.sizes.items()}
            )
        if observed := self._observed():
            groups["observed_data"] = xarray.Dataset(observed, attrs=attrs).copy(deep=True)
        return groups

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
        method = METHODS[facts["method"]] + " and moves between modes" * ("jumps" in facts)
        return f"{method} on the {self.engine} engine ({facts['engine_version']})"

    def _notes(self) -> list[str]:
        """Lines that help to read the summary."""
        return []

    def __repr__(self) -> str:
        facts = self._record.provenance
        lines = [
            self._heading(),
            f"{counted(facts['chains'], 'chain')} of {counted(facts['draws'], 'draw')} by "
            f"{self._method_text()}, seed {self.seed}",
            *self._notes(),
            *(["The draws are from an edited Stan program"] if facts.get("edited") else []),
            *([_EVIDENCE.format(**facts)] if "log_evidence" in facts else []),
            *(f"Problem: {problem}" for problem in self.problems),
        ]
        return "\n".join(lines if self.problems else [*lines, "The diagnostics found no problem."])

    def _repr_html_(self) -> str:
        return fit_html(repr(self), self.summary())
