"""A fitted state-space model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from pystan_mm.core import Params, pd, seed_or_new, whole_number
from pystan_mm.data import Events, as_windows, pack_windows, unpack_windows
from pystan_mm.data.events import contents_of, from_contents
from pystan_mm.data.schema import unpack_schema
from pystan_mm.data.series import Series, on_scale, pack_scale, unpack_scale
from pystan_mm.inference.run import Packed, Run
from pystan_mm.numerics.intervals import central_interval, checked_prob
from pystan_mm.pomp import checking, comparing, results
from pystan_mm.pomp.filters.forecasting import DRAWS, Forecast, checked_draws, future_times
from pystan_mm.pomp.filters.online import Filter
from pystan_mm.pomp.filters.particles import ParticleSystem, generator
from pystan_mm.pomp.fitting.laplace import exact_log_likelihoods
from pystan_mm.pomp.fitting.posterior import MOST_PATHS
from pystan_mm.pomp.structure.description import restored
from pystan_mm.pomp.structure.steps import FilterSteps, Observed, steps_of
from pystan_mm.results.arviz_groups import Pointwise, Replicated
from pystan_mm.results.check import Check
from pystan_mm.results.compare.scores import Pieces
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.priors import EntryPrior
from pystan_mm.results.wording import RowName


class Fit(BaseFit):
    """Posterior draws of the parameters and of the hidden path, from NUTS or from PMMH.

    A model's ``fit`` and ``pystan_mm.load`` return one. ``seed`` is the fit's own by default, so
    results repeat.
    """

    _family = "pomp"
    _data: Observed
    # For restoring a saved fit. model.py sets it, since that module imports this one.
    _model_class: ClassVar[Any]

    @property
    def data(self) -> Observed:
        """The ``Series``, or a Cox process's ``Events``."""
        return self._data

    def states(self, *, prob: float = 0.95) -> "pd.DataFrame":
        """The hidden state given all the data, from up to 200 draws of the path.

        Returns
        -------
        DataFrame
            A row for each time, missing values included; for a Cox process, each step. ``mean``,
            ``lower`` and ``upper`` are of the observation's mean (a Cox process's rate). Each part
            has three more, such as ``level``, ``level_lower`` and ``level_upper``: what it adds to
            the signal. Bands are pointwise and equal-tailed.
        """
        steps, parts, prob = self._steps, self._record.stan_draws["path_parts"], checked_prob(prob)
        means = steps.composition.observation.mean(parts.sum(axis=2))
        named = {("mean", "lower", "upper"): means} | {
            (name, f"{name}_lower", f"{name}_upper"): parts[..., k]
            for k, name in enumerate(steps.composition.names)
        }
        columns = {"time": steps.scale.clock(steps.times[steps.shown])}
        for names, draws in named.items():
            columns |= zip(names, [draws.mean(axis=0), *central_interval(draws, prob)], strict=True)
        return pd.DataFrame(columns)

    def check(self, *, draws: int = 10, particles: int = 1000, seed: int | None = None) -> Check:
        """Test the one-step forecasts of the data, at the posterior median and at ``draws`` draws.

        Gaussian observations use the Kalman filter, and all others ``particles``. For a Cox
        process this is the time-rescaling check.
        """
        median = {name: np.median(v, axis=(0, 1)) for name, v in self._record.posterior.items()}
        rng = generator(self._seed(seed), 8)
        return checking.check(self._steps, [median, *self._draws(draws)], particles, rng)

    def forecast(
        self, horizon: Any = None, *, times: Any = None, draws: int = DRAWS, seed: int | None = None
    ) -> Forecast:
        """Simulate the values to come after the last time; for a Cox process, the rate.

        Parameters
        ----------
        horizon : float, timedelta or str
            How far ahead: a number in the data's unit, or a duration such as "36 hours". The times
            are as far apart as the series' usually are, but at most 500.
        times : floats or dates
            Forecast at these instead.
        draws : int
            The number of futures, which share up to 200 posterior draws. A forecast holds at most
            50 million values: ``draws`` for each time.

        Returns
        -------
        Forecast
            With its ``times``, each future's ``values``, and their ``summary``.
        """
        steps, seed = self._steps, self._seed(seed)
        is_series = isinstance(self._data, Series)
        gap = np.median(np.diff(np.unique(self._data.times))) if is_series else None
        future = future_times(steps.scale, steps.times[-1], horizon, times, gap)
        filters = min(checked_draws(draws), len(self._record.stan_draws["path_ends"]))
        start = self.filter(draws=filters, particles=1, seed=seed)
        return start._futures(future, draws, seed)

    def filter(
        self,
        *,
        fresh: bool = False,
        draws: int = 50,
        particles: int = 200,
        resampling: str = "systematic",
        seed: int | None = None,
    ) -> Filter:
        """An online filter that goes on from the last time.

        Parameters
        ----------
        fresh : bool
            Begin from the initial law instead, at whatever time comes first.
        draws : int
            The number of joint draws of the parameters and the last state; up to 200.
        particles : int
            For each of those draws.
        resampling : {"systematic", "stratified", "multinomial"}
        """
        count, seed = whole_number(draws, "draws", 1, MOST_PATHS), self._seed(seed)
        steps, ends = self._steps, self._record.stan_draws["path_ends"]
        picks = ((np.arange(count) + 0.5) * len(ends) / count).astype(int)
        kept, states = self._draws(len(ends)), None if fresh else ends[picks]
        chosen, rng = [kept[k] for k in picks], generator(seed, 5)
        system = ParticleSystem(steps.composition, chosen, particles, resampling, rng, states)
        if states is not None and steps.composition.is_cox:
            system.rows[:, -2] = np.exp(states @ steps.design[-1])[:, None]
        return Filter(system, steps.scale, np.nan if fresh else steps.times[-1], seed)

    @cached_property
    def _steps(self) -> FilterSteps:
        return steps_of(self._model._composition, self._data)

    def _seed(self, seed: int | None) -> int:
        return seed_or_new(self.seed if seed is None else seed)

    @classmethod
    def _pack(cls, model: Any, data: Observed) -> Packed:
        if isinstance(data, Events):
            return Packed(*pack_windows(as_windows(data)))
        arrays = {"times": data.times, "values": data.values}
        return Packed({"scale": pack_scale(contents_of(data).scale)}, arrays)

    @classmethod
    def _restored(cls, description: dict[str, Any], data: Packed, record: Run) -> Self:
        model = cls._model_class._of(restored(description))
        schema = unpack_schema(record.provenance)
        if description["family"] == "Cox":
            contents = contents_of(unpack_windows(*data).events[0])
            return cls(model, from_contents(replace(contents, schema=schema)), record)
        scale = unpack_scale(data.metadata["scale"])
        series = on_scale(data.arrays["times"], data.arrays["values"], scale, schema)
        return cls(model, series, record)

    def _bounds(self) -> Mapping[str, tuple[float, float]]:
        return {name: each.bounds for name, each in self._steps.composition.parameters.items()}

    def _dimensions(self) -> Mapping[str, tuple[str, ...]]:
        composition = self._steps.composition
        return {
            name: (f"{composition.names[each.part]}_coordinate",)
            for name, each in composition.parameters.items()
            if each.shape and each.part is not None
        }

    def _observed(self) -> Mapping[str, Any]:
        if isinstance(self._data, Events):
            return {"time": ("event", self._data.times)}
        columns = {"time": self._data.times, "value": self._data.values}
        return {name: ("observation", values) for name, values in columns.items()}

    def _wordings(self) -> Mapping[str, RowName]:
        return results.wordings(self._steps)

    def _notes(self) -> list[str]:
        return list(results.notes_on_indices(self._steps))

    def _obstacle(self, group: str) -> str | None:
        if group != "log_likelihood" or self._steps.composition.is_linear:
            return None
        return (
            "This fit has no log_likelihood, because only particles can estimate it, and their "
            "noise would pass for sensitivity. Use pystan_mm.compare to rank models; the prior's "
            "power can be scaled with log_prior alone."
        )

    def _priors(self) -> Iterable[EntryPrior]:
        return results.entry_priors(self._steps)

    def _prior_draws(self, count: int, rng: np.random.Generator) -> Params:
        return results.stacked_prior(self._steps, count, rng)

    def _pointwise(self, draws: Sequence[Params]) -> Pointwise:
        totals = [[exact_log_likelihoods(self._steps, params).sum()] for params in draws]
        return Pointwise(np.array(totals), "series", [0])

    def _replicated(self, draws: list[Params], rng: np.random.Generator) -> dict[str, Replicated]:
        signals = self._record.stan_draws["path_parts"].sum(axis=2)
        return results.replicated(self._steps, self._draws(len(signals)), signals, rng)

    def _pieces(self, apart: bool) -> Pieces:
        return comparing.pieces_of(self._steps)

    def _difference(self, other: Any) -> str | None:
        if self._data != other._data:
            return "their data differ. Fit every model to the same data, in the same unit"
        families = [each._steps.composition.family for each in (self, other)]
        if families.count("Gaussian") == 1:
            return (
                f"their observations are {' and '.join(families)}, of which one gives "
                "probabilities and the other densities. Use laws of one kind"
            )
        return None

    def _data_text(self) -> str:
        text = f"{len(self._data):,} {'events' if isinstance(self._data, Events) else 'values'}"
        if missing := isinstance(self._data, Series) and int(np.isnan(self._data.values).sum()):
            text += f", {missing:,} of them missing"
        return text + (f"; the unit of time is the {self._data.unit}" if self._data.unit else "")

    def _method_text(self) -> str:
        facts = self._record.provenance
        if facts["method"] != "pmmh":
            return super()._method_text()
        accepted = self._record.statistics["acceptance_rate"].mean()
        return f"PMMH with {facts['particles']:,} particles ({accepted:.0%} accepted)"
