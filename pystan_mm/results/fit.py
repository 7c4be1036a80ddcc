"""The base of every fit.

A family of models says how its data are packed, and what its parameters' ranges and
dimensions are. The summary, ArviZ's container and the saved file are then the same for all.
"""

import copy
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from pystan_mm.core import Floats, InputError, Params, seed_or_new, whole_number
from pystan_mm.core.lazy import pd, xarray
from pystan_mm.inference.arviz_bridge import container
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import Layout, entry_label, rows, spaced
from pystan_mm.inference.run import Packed, Run
from pystan_mm.results import arviz_groups, rounding
from pystan_mm.results.arviz_groups import Pointwise, Replicated
from pystan_mm.results.compare.scores import Pieces
from pystan_mm.results.netcdf import OWN_NAME
from pystan_mm.results.priors import EntryPrior, driving, driving_note, log_priors
from pystan_mm.results.storage import Saved, write_saved
from pystan_mm.results.summary import counted, fit_html, summarised
from pystan_mm.results.wording import RowName
from pystan_mm.stan.data import as_json
from pystan_mm.stan.sampling import METHODS

if TYPE_CHECKING:
    from pystan_mm.results.table import SummaryTable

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
    def data(self) -> Any:
        """The data that were fitted, in the form that the model's ``fit`` takes."""
        return self._data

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

    def table(self, prob: float = 0.95) -> "SummaryTable":
        """The summary for print: its rows named in words, with units, and rounded.

        Each number keeps the digits that its Monte Carlo error allows, so more draws give more.

        Parameters
        ----------
        prob : float
            The probability that each SPIn interval holds.

        Returns
        -------
        DataFrame
            Of text, with a row for each of ``summary``. Its ``to_latex()`` and ``to_markdown()``
            escape any label, also after rows or columns are chosen.
        """
        from pystan_mm.results.table import SummaryTable

        summary, known = self.summary(prob), self._wordings()
        named = [known.get(label, RowName(label)) for label in summary.index]
        count = math.prod(self._shape)
        cells = [
            [each.unit, *rounding.rounded_row(row, count)]
            for each, row in zip(named, summary.to_dict("records"), strict=True)
        ]
        index = pd.Index([each.words for each in named], name="parameter")
        return SummaryTable(cells, index, ["unit", *rounding.columns(prob)])

    def to_arviz(
        self, groups: str | Iterable[str] = (), *, draws: int | None = None, seed: int | None = None
    ) -> Any:
        """As ``idata``, with further groups for ArviZ's tools.

        Parameters
        ----------
        groups : list of str
            - "log_likelihood", for ``az.loo``: a term for each window, group or device. One
              sequence has none to leave out, so it needs ``pystan_mm.compare`` instead.
            - "log_prior", for power-scaling sensitivity: a variable for each parameter. With it,
              one sequence has a "log_likelihood" too, which serves only that purpose.
            - "prior": independent draws of the parameters.
            - "posterior_predictive", for predictive plots: statistics of data that are simulated
              again. ``observed_data`` then has the same variables, and the data as coordinates.
        draws : int, optional
            Keep only so many draws of each chain, evenly spaced, which is quicker.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        InferenceData in ArviZ 0.23, or DataTree in 1.x
        """
        wanted, (chains, length) = arviz_groups.checked_groups(groups), self._shape
        count = length if draws is None else whole_number(draws, "draws", 1, length)
        picks, shape = ((np.arange(count) + 0.5) * length / count).astype(int), (chains, count)
        found = {
            name: group.isel(draw=picks).assign_coords(draw=np.arange(count))
            if "draw" in group.dims
            else group
            for name, group in self._datasets().items()
        }
        posterior = {name: values[:, picks] for name, values in self._record.posterior.items()}
        every = spaced(posterior, chains * count)
        if reason := next(filter(None, map(self._obstacle, wanted)), None):
            raise InputError(reason)
        if "log_likelihood" in wanted:
            arviz_groups.check_several(self._independent_parts(), wanted)
            pointwise = self._pointwise(every)
            found["log_likelihood"] = arviz_groups.log_likelihood_group(pointwise, shape)
        if "log_prior" in wanted:
            found["log_prior"] = arviz_groups.sample_group(log_priors(self._priors(), posterior))
        if "prior" in wanted:
            drawn = self._prior_draws(len(every), self._rng(seed))
            names = (name for name in posterior if name in drawn)
            found["prior"] = self._dataset({n: drawn[n].reshape(posterior[n].shape) for n in names})
        if "posterior_predictive" in wanted:
            statistics = self._replicated(every, self._rng(seed))
            made = len(next(iter(statistics.values())).simulated)
            shape = shape if made == len(every) else (1, made)
            found |= arviz_groups.predictive_groups(statistics, found["observed_data"], shape)
        return container(found)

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

    def _layouts(self) -> Mapping[str, Layout]:
        """How the summary labels each array whose entries are not simply counted from 0."""
        return {}

    def _rows(self) -> Iterator[tuple[str, str, Floats]]:
        """The parameter, label and draws of each row of the summary."""
        return rows(self._record.posterior, self._layouts())

    def _wordings(self) -> Mapping[str, RowName]:
        """The words and the unit of each row, by its label. A row without them keeps its label."""
        return {}

    def _obstacle(self, group: str) -> str | None:
        """Why this fit cannot give one of ArviZ's further groups, if it cannot."""
        return None

    def _priors(self) -> Iterable[EntryPrior]:
        """The prior of each free entry."""
        return ()

    def _prior_draws(self, count: int, rng: np.random.Generator) -> Params:
        self._lacks("draws from the prior")

    def _independent_parts(self) -> int:
        """The number of windows or devices."""
        return 1

    def _pointwise(self, draws: Sequence[Params]) -> Pointwise:
        """The log-likelihood of each independent part at each draw."""
        self._lacks("log-likelihood")

    def _replicated(self, draws: list[Params], rng: np.random.Generator) -> dict[str, Replicated]:
        """Statistics of the data, as observed and as simulated again."""
        self._lacks("replicates")

    def _pieces(self, apart: bool) -> Pieces:
        """The data for ``compare``: their independent parts if ``apart``, or else their times."""
        self._lacks("score to compare")

    def _difference(self, other: Any) -> str | None:
        """Why the score of another fit of this family is of something else, and the cure."""
        return None

    def _lacks(self, what: str) -> NoReturn:
        raise InputError(f"A fit of {self._family} has no {what}. Use its summary and its idata.")

    @property
    def _shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return next(iter(self._record.posterior.values())).shape[:2]

    @cached_property
    def _prior_notes(self) -> list[str]:
        """A line that names the estimates which rest on a default prior, if any do."""
        found = driving(
            () if self._obstacle("log_prior") else self._priors(), self._record.posterior
        )
        layouts = self._layouts() if found else {}
        labels = [entry_label(each.name, each.place, layouts.get(each.name)) for each in found]
        return [driving_note(labels)] if labels else []

    def _dataset(self, arrays: Params) -> Any:
        """Arrays of draws, with their dimensions and the labels along those."""
        dims, labels = self._dimensions(), self._coordinates()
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
        plain = xarray.Dataset(variables, attrs=self._attributes())
        return plain.assign_coords(
            {dim: labels.get(str(dim), np.arange(size)) for dim, size in plain.sizes.items()}
        )

    def _datasets(self) -> dict[str, Any]:
        """The groups that ArviZ knows."""
        drawn = {"posterior": self._record.posterior, "sample_stats": self._record.statistics}
        groups = {name: self._dataset(arrays) for name, arrays in drawn.items() if arrays}
        attrs = self._attributes()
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
            *self._prior_notes,
            *(["The draws are from an edited Stan program"] if facts.get("edited") else []),
            *([_EVIDENCE.format(**facts)] if "log_evidence" in facts else []),
            *(f"Problem: {problem}" for problem in self.problems),
        ]
        return "\n".join(lines if self.problems else [*lines, "The diagnostics found no problem."])

    def _repr_html_(self) -> str:
        return fit_html(repr(self), self.table()._repr_html_())
