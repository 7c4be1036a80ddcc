"""A fitted model."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pystan_mm.core.arrays import Floats, Integers, Params
from pystan_mm.core.labels import label_texts
from pystan_mm.core.lazy import pd
from pystan_mm.core.options import whole_number
from pystan_mm.data import Groups, Windows, as_groups, as_windows, pack_windows
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.quantities import Quantity, layouts, quantities
from pystan_mm.events.description.types import DIMENSIONS, TYPES
from pystan_mm.events.description.values import with_strengths
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.marks import used_marks
from pystan_mm.events.likelihood.view import View, stacked
from pystan_mm.events.numerics.recursions import viterbi
from pystan_mm.events.posterior.applying import applied_to, likelihood_of, with_new_tables
from pystan_mm.events.posterior.counts import bin_states_table
from pystan_mm.events.posterior.decoding import generated_paths, states_table, viterbi_votes
from pystan_mm.events.posterior.effects import effects_table
from pystan_mm.events.posterior.filter_state import FilterState
from pystan_mm.events.posterior.filtering import Filter, posterior_filter
from pystan_mm.events.posterior.forecasting import (
    PARAMETER_DRAWS,
    Forecast,
    forecast_options,
    simulate_futures,
)
from pystan_mm.events.posterior.parents import parents_table
from pystan_mm.events.posterior.paths import (
    bouts_table,
    path_error,
    path_table,
    sampled_paths_table,
    voted_path,
)
from pystan_mm.events.posterior.predictive import MAX_DRAWS, Predictive, predictive_check
from pystan_mm.events.posterior.rescaling import time_rescaling_check
from pystan_mm.events.posterior.residuals import mark_residuals_table, residuals_table
from pystan_mm.events.posterior.smoothing import intensity_table, state_probs_table
from pystan_mm.events.results.fit import EventResults
from pystan_mm.events.text import notes
from pystan_mm.inference.draws import rows
from pystan_mm.inference.run import Packed, Run
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.results.check import Check
from pystan_mm.results.storage import EVENTS
from pystan_mm.results.summary import counted


class Fit(EventResults):
    """Posterior draws, with the model, the events and the Stan program that gave them.

    A model's ``fit`` and ``pystan_mm.load`` return one.

    ``window`` is a window's label: its key in a dict, or its position in a list. Without it, tables
    cover all the windows, and have a ``window`` column if those were a list or dict. ``times`` are
    floats on the events' scale, or dates. ``seed`` is the fit's own by default, so results repeat.
    """

    _family = EVENTS
    _data: Windows

    @property
    def events(self) -> Any:
        """The events, in the form in which they were given; of a pooled fit, a dict by group."""
        return self._likelihood.as_given(self._data.events)

    def with_data(self, events: Any = None, covariates: Any = None) -> "Fit":
        """A fit with the same draws on other events or under other covariates, with no refit.

        Its states, checks and forecasts are those of the new events, from which the parameters
        learn nothing. Terms keep the places and the references that they had.

        Parameters
        ----------
        events : Events, or a list or dict of them
            With the marks of the fitted ones; by default those themselves. A pooled fit takes any
            of its own groups, and ``new_group`` another.
        covariates : table or Covariates, or a list of them, optional
            In place of the model's table that has the same columns: a longer one, say, or a
            scenario. Give a ``Covariates`` to say how the table is read. One group of a pooled fit
            takes its own rows from a frame of all the groups.
        """
        events = self.events if events is None else events
        given = as_groups(events) if self._likelihood.structure.pooling else as_windows(events)
        by_group = isinstance(given, Groups) or given.kind != "single"
        model = self._model if covariates is None else self._model_under(covariates, by_group)
        return self._applied(model, given, self._record, whose=self._whose)

    def _model_under(self, covariates: Any, by_group: bool) -> Any:
        return with_new_tables(self._model, covariates, by_group)

    def _applied(self, model: Any, given: Windows | Groups, record: Run, **notes: Any) -> "Fit":
        windows, facts = applied_to(self._likelihood, model._structure, given)
        facts["applied"] |= notes
        kept = {k: v for k, v in record.provenance.items() if not k.startswith("log_evidence")}
        provenance = kept | facts
        fit: Fit = model._fit_class(model, windows, replace(record, provenance=provenance))
        fit._likelihood.possible_factors(fit._median(), exact=True)
        return fit

    def check(self, *, draws: int = 100) -> Check:
        """Test the model by time rescaling, at the posterior median and at ``draws`` draws.

        Counts, and the marks of visits, are tested by their randomised one-step residuals.
        """
        return time_rescaling_check(self._likelihood, self._median(), self._draws(draws), self.seed)

    def states(self, *, draws: int = 200, paths: int = 25) -> "pd.DataFrame":
        """The hidden state at each event.

        Parameters
        ----------
        draws : int
            The number of posterior draws that the probabilities are averaged over.
        paths : int
            The number of draws whose Viterbi paths vote on the state.

        Returns
        -------
        DataFrame
            One row per event: its ``window`` if there are several, ``time``, the voted ``state``,
            and ``p_0``, ``p_1``, ..., each P(state at this event | all the events). For counts, a
            row is a bin with its ``start``, ``end`` and ``count``. Its probabilities are the shares
            of it that the states are expected to hold, and its ``state`` has the largest.
        """
        likelihood, chosen = self._likelihood, self._draws(draws)
        if likelihood.structure.binned:
            return self._table(None, chosen, bin_states_table)
        decoded: Iterator[Integers]
        decoded = (viterbi(likelihood.factors(params)) for params in self._draws(paths, "paths"))
        if self._decodes_in_stan:
            decoded = generated_paths(self._record, self._data.n_events, paths, decoded)
        ends = np.cumsum([member.windows.n_events for member in likelihood.members])
        votes = iter(np.split(viterbi_votes(likelihood, decoded), ends[:-1].tolist()))
        return self._table(None, chosen, lambda view, own: states_table(view, own, next(votes)))

    def parents(self, *, window: Hashable | None = None, draws: int = 100) -> "pd.DataFrame":
        """What set off each event, given all the events, averaged over ``draws`` posterior draws.

        Returns
        -------
        DataFrame
            One row per event: its ``time`` and ``type``, the probability that it is ``background``,
            and for each label the probability ``from_LABEL`` that an event of that type set it
            off. Without types, the two probabilities are ``background`` and ``excited``.
        """
        return self._table(window, self._draws(draws), parents_table)

    def state_probs(
        self, times: Any = None, *, window: Hashable | None = None, draws: int = 200
    ) -> "pd.DataFrame":
        """P(state at a time | all the events), averaged over ``draws`` posterior draws.

        Returns
        -------
        DataFrame
            ``time``, ``p_0``, ``p_1``, ..., at ``times`` or on a regular grid of about 500.
        """
        return self._table(
            window, self._draws(draws), partial(state_probs_table, times=times), times
        )

    def intensity(
        self,
        times: Any = None,
        *,
        window: Hashable | None = None,
        prob: float = 0.95,
        draws: int = 200,
        seed: int | None = None,
    ) -> "pd.DataFrame":
        """The intensity of the state that held at each time, given all the events.

        That is the state's rate plus its excitation by strictly earlier events. The band is
        pointwise and equal-tailed, and covers the doubt in both the state and the parameters. An
        unlikely state with a very different rate can put the mean outside it.

        Returns
        -------
        DataFrame
            ``time``, ``mean``, ``lower`` and ``upper``, at ``times`` or on a regular grid.
        """
        table = partial(intensity_table, times=times, prob=checked_prob(prob), rng=self._rng(seed))
        return self._table(window, self._draws(draws), table, times)

    def effects(
        self,
        times: Any = None,
        *,
        window: Hashable | None = None,
        prob: float = 0.95,
        draws: int = 400,
    ) -> "pd.DataFrame":
        """The factor by which each of the model's terms multiplies its rates.

        A term on a mark multiplies its mean, or the odds of that; to a location it is added.

        Returns
        -------
        DataFrame
            A row for each ``term`` and ``time``: what it ``acts_on``, such as "rate", "rate[1]" or
            "generator[0, 1]"; and the factor's ``median``, and pointwise ``lower`` and ``upper``.
        """
        table = partial(effects_table, times=times, prob=checked_prob(prob))
        return self._table(window, self._draws(draws), table, times)

    def sample_paths(
        self, draws: int = 100, *, window: Hashable | None = None, seed: int | None = None
    ) -> "pd.DataFrame":
        """Exact draws of the hidden path in continuous time, each with its own parameters.

        Returns
        -------
        DataFrame
            One row per sojourn: ``draw``, ``start``, ``end`` and ``state``.
        """
        table = partial(sampled_paths_table, rng=self._rng(seed))
        return self._table(window, self._recycled(draws), table)

    def path(self, *, window: Hashable | None = None, paths: int = 25) -> "pd.DataFrame":
        """One estimate of the hidden path: the majority vote, at each time, of ``paths`` draws.

        Each draw votes for the most probable state given its Viterbi states at the events on
        either side, and the silence between them.

        Returns
        -------
        DataFrame
            One row per sojourn: ``start``, ``end`` and ``state``.
        """
        draws = self._draws(paths, "paths")
        return self._table(window, draws, lambda view, own: path_table(view, voted_path(view, own)))

    def bouts(self, *, window: Hashable | None = None, paths: int = 25) -> "pd.DataFrame":
        """The rows of ``path``, each with the number of ``events`` in it."""
        draws = self._draws(paths, "paths")
        return self._table(
            window, draws, lambda view, own: bouts_table(view, voted_path(view, own))
        )

    def path_error(
        self, true_path: Any, *, window: Hashable | None = None, paths: int = 25
    ) -> float:
        """The integral of |state of ``path`` - true state| over the windows, in the events' unit.

        Parameters
        ----------
        true_path : DataFrame
            With ``start``, ``end`` and ``state``, as ``Simulation.path`` is. For several windows,
            a list or dict of them, or one table with a ``window`` column.
        """
        return path_error(self._view(window), self._draws(paths, "paths"), true_path)

    def predictive(
        self,
        draws: int = 200,
        *,
        window: Hashable | None = None,
        seed: int | None = None,
        max_events: int | None = None,
    ) -> Predictive:
        """Simulate the windows again from posterior draws, and compare with the events.

        Parameters
        ----------
        max_events : int, optional
            A draw with more events is reported as a runaway. By default 100 times the number
            observed, but from 100,000 to 10 million.
        """
        view, chosen = self._view(window), self._recycled(draws)
        return predictive_check(view, chosen, max_events, self._rng(seed), "Posterior")

    def residuals(self, bins: Any = 20, *, window: Hashable | None = None) -> "pd.DataFrame":
        """Raw and Pearson residuals in bins of time, at the posterior median, given the past alone.

        Parameters
        ----------
        bins : int or times
            A number of bins, which the windows share by length; or their edges. Counts always
            have their own.

        Returns
        -------
        DataFrame
            ``start``, ``end``, ``events``, ``expected``, ``raw`` and ``pearson``, which add up over
            bins; and ``standardised``, the Pearson residual scaled to variance 1.
        """
        return self._table(
            window, [self._median()], lambda v, own: residuals_table(v, own[0], bins)
        )

    def mark_residuals(
        self, *, window: Hashable | None = None, seed: int | None = None
    ) -> "pd.DataFrame":
        """Pseudo-residuals of the marks at the posterior median, randomised for discrete marks.

        Returns
        -------
        DataFrame
            A row for each mark and event: ``time``, the ``mark``'s name, and its ``residual``, NaN
            where it is missing. Under the right model they are independent standard normals.
        """
        rng, median = self._rng(seed), [self._median()]
        return self._table(
            window, median, lambda view, own: mark_residuals_table(view, own[0], rng)
        )

    def forecast(
        self,
        horizon: Any,
        *,
        window: Hashable | None = None,
        draws: int = 2000,
        seed: int | None = None,
        max_events: int = 10**6,
    ) -> Forecast:
        """Simulate what follows a window's end, from the state and the excitation there.

        Parameters
        ----------
        horizon : float, timedelta or str
            How far ahead: a number in the events' unit, or a duration such as "36 hours".
        draws : int
            The number of futures. They share up to 250 posterior draws.
        max_events : int
            More events than this in one future are an error.
        """
        view, rng = self._view(window), self._rng(seed)
        options = forecast_options(scale_of(view.only()), horizon, draws, max_events)
        past = FilterState.at_end(view, self._draws(min(draws, PARAMETER_DRAWS)))
        return simulate_futures(past, used_marks(past.structure, view.only()), *options, rng)

    def filter(
        self,
        *,
        window: Hashable | None = None,
        fresh: bool = False,
        start: Any = None,
        draws: int = 50,
    ) -> Filter:
        """An online filter that goes on from a window's end, averaging over ``draws`` draws.

        Parameters
        ----------
        fresh : bool
            Begin a new window instead, with the initial law and no excitation.
        start : float or date, optional
            The start of that new window. Without it, the window opens at its first event.
        """
        return posterior_filter(self._view(window), self._draws(draws), fresh, start)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return likelihood_of(self._model._structure, self._data, self._record.provenance)

    @property
    def _quantities(self) -> dict[str, Quantity]:
        return quantities(self._likelihood.structure)

    @property
    def _is_applied(self) -> bool:
        """Whether its draws were made from other events than these."""
        return "applied" in self._record.provenance

    @property
    def _whose(self) -> str:
        """Such as "group ann", where these are the draws of one group of a pooled fit."""
        return str(self._record.provenance.get("applied", {}).get("whose", ""))

    @property
    def _decodes_in_stan(self) -> bool:
        """An edited program may have a likelihood of its own, so its own Viterbi paths vote."""
        return bool(self._record.provenance.get("edited")) and not self._is_applied

    def _table(
        self,
        window: Hashable | None,
        draws: list[Params],
        table: Callable[[View, list[Params]], "pd.DataFrame"],
        times: Any = None,
    ) -> "pd.DataFrame":
        """One table for the window, or for all of them, from a table for each member."""
        views, groups = self._view(window).by_member(times), self._likelihood.structure.groups
        tables = [table(view, list(map(view.likelihood.own, draws))) for view in views]
        if groups:
            return stacked([groups[view.likelihood.row or 0] for view in views], tables)
        return pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)

    def _view(self, window: Hashable | None) -> View:
        return View.of(self._likelihood, window)

    def _recycled(self, count: int) -> list[Params]:
        """Exactly ``count`` draws, even from a posterior that has fewer."""
        draws = self._draws(whole_number(count, "draws", 1, MAX_DRAWS))
        return [draws[k * len(draws) // count] for k in range(count)]

    def _median(self) -> Params:
        median = {}
        for name, parameter in self._likelihood.structure.base.parameters.items():
            values = np.median(self._record.posterior[name], axis=(0, 1))
            if parameter.support == "simplex":
                values /= values.sum(axis=-1, keepdims=True)
            median[name] = parameter.assemble(values[..., parameter.entries])
        return with_strengths(self._likelihood.structure, median)

    @classmethod
    def _pack(cls, model: Any, data: Windows) -> Packed:
        return Packed(*pack_windows(data))

    def _rows(self) -> Iterator[tuple[str, str, Floats]]:
        structure, posterior = self._likelihood.structure, self._record.posterior
        shown = {name: v for name, v in posterior.items() if name not in structure.constants}
        return rows(shown, layouts(structure))

    def _bounds(self) -> dict[str, tuple[float, float]]:
        return {name: each.bounds for name, each in self._quantities.items()}

    def _dimensions(self) -> dict[str, tuple[str, ...]]:
        return {name: each.dims for name, each in self._quantities.items()}

    def _coordinates(self) -> dict[str, Any]:
        structure = self._likelihood.structure
        labels: dict[str, Any] = {f"{k}_category": v for k, v in structure.categories.items()}
        labels |= dict.fromkeys(DIMENSIONS, structure.categories.get(TYPES))
        labels |= {term.dimension: term.part._labels for term in structure.terms}
        labels |= {q.dims[0]: list(q.labels) for q in self._quantities.values() if q.labels}
        numbered = all(type(label) is int for label in structure.groups)
        labels["group"] = list(structure.groups) if numbered else label_texts(structure.groups)
        return labels | {"switch": [f"{i} -> {j}" for i, j in np.argwhere(structure.allowed)]}

    def _attributes(self) -> dict[str, str]:
        return super()._attributes() | ({"time_unit": self._data.unit} if self._data.unit else {})

    def _data_text(self) -> str:
        windows, text = self._data, self._likelihood.subject
        within = "of" if self._likelihood.structure.binned else "in"
        if self._likelihood.structure.groups:
            text += f" {within} {counted(len(self._likelihood.members), 'group')}"
        elif windows.kind != "single":
            text += f" {within} {counted(len(windows.events), 'window')}"
        text += f" of {self._whose}" * bool(self._whose)
        if self._record.provenance.get("applied", {}).get("updated"):
            return f"other groups, and updated by {text}"
        return "other data, and applied to " * self._is_applied + text

    def _heading(self) -> str:
        return super()._heading() + f"; rates are per {self._data.unit}" * bool(self._data.unit)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *notes(self._likelihood.structure, self._record.provenance)]
