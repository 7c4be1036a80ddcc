"""The fit of a family whose data are not windows of events.

A family says how its data are packed and restored, and what its parameters' ranges and dimensions
are. The summary, ArviZ's container and the saved file then come as they do for every other fit.
"""

import os
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pystan_mm.core.arrays import Floats
from pystan_mm.inference.arviz_bridge import container
from pystan_mm.inference.draws import rows
from pystan_mm.inference.run import Packed, Run
from pystan_mm.results.datasets import run_datasets
from pystan_mm.results.result import BaseResult
from pystan_mm.results.storage import Saved, write_saved
from pystan_mm.results.summary import summarised

if TYPE_CHECKING:
    import pandas as pd


class FamilyFit(BaseResult):
    """Posterior draws, with the model, the data and any Stan program that gave them."""

    _family: ClassVar[str]

    def __init__(self, model: Any, data: Any, record: Run) -> None:
        super().__init__(model, record)
        self._data = data

    @classmethod
    @abstractmethod
    def _pack(cls, model: Any, data: Any) -> Packed:
        """The data, and whatever of the model is too large for its description."""

    @classmethod
    @abstractmethod
    def _restored(cls, description: dict[str, Any], data: Packed, record: Run) -> Self:
        """The fit that was saved. A KeyError or TypeError stands for a model that is not known."""

    def _bounds(self) -> Mapping[str, tuple[float, float]]:
        """The range of each parameter that has one, which SPIn may reach."""
        return {}

    def _dimensions(self) -> Mapping[str, tuple[str, ...]]:
        """Each array parameter's dimensions after chain and draw."""
        return {}

    def _observed(self) -> Mapping[str, Any]:
        """ArviZ's ``observed_data``, as ``{name: (dimensions, values)}``."""
        return {}

    def _rows(self) -> Iterator[tuple[str, str, Floats]]:
        """The parameter, label and draws of each row of the summary."""
        return rows(self._record.posterior)

    @cached_property
    def idata(self) -> Any:
        """The draws in ArviZ's own container: InferenceData in 0.23, a DataTree in 1.x."""
        return container(self._datasets())

    def summary(self, prob: float = 0.95, *, bootstrap: int = 0) -> "pd.DataFrame":
        """A row for each parameter.

        Parameters
        ----------
        prob : float
            The probability that each SPIn interval holds.
        bootstrap : int
            The number of resamples for the bootstrap variant of SPIn; 0 for the plain one.

        Returns
        -------
        DataFrame
            With the columns mean, sd, spin_lower, spin_upper, ess_bulk, ess_tail and r_hat.
        """
        return summarised(self._rows(), self._bounds(), prob, bootstrap, self.seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that ``pystan_mm.load`` and ArviZ both open.

        An earlier file is replaced only once the new one is whole.
        """
        data = self._pack(self._model, self._data)
        saved = Saved(self._family, self._model._description(), data, self._record)
        write_saved(Path(path), saved, self._datasets())

    def _datasets(self) -> dict[str, Any]:
        return run_datasets(self._record, self._dimensions(), self._observed())
