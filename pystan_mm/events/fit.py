"""A fitted model."""

import os
from collections.abc import Hashable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pystan_mm.core.arrays import Integers, Params
from pystan_mm.core.options import whole_number
from pystan_mm.data import Events
from pystan_mm.data.events import scale_of
from pystan_mm.events.description.structure import Mark
from pystan_mm.events.description.values import with_strengths
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.view import View
from pystan_mm.events.posterior.decoding import states_table, viterbi_votes
from pystan_mm.events.posterior.effects import effects_table
from pystan_mm.events.posterior.filter_state import Belief
from pystan_mm.events.posterior.filtering import Filter, posterior_filter
from pystan_mm.events.posterior.forecasting import (
    PARAMETER_DRAWS,
    Forecast,
    forecast_options,
    simulate_futures,
)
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
from pystan_mm.inference.arviz_bridge import container
from pystan_mm.numerics.intervals import checked_prob
from pystan_mm.results.check import Check
from pystan_mm.results.datasets import datasets
from pystan_mm.results.result import Result
from pystan_mm.results.storage import write_record
from pystan_mm.results.summary import summary_table

if TYPE_CHECKING:
    import pandas as pd


class Fit(Result):
    """Posterior draws, with the model, the events and the Stan program that gave them.

    A model's ``fit`` and ``pystan_mm.load`` return one.

    ``window`` is a window's label: its key in a dict, or its position in a list. Without it, tables
    cover all the windows, and have a ``window`` column if those were a list or dict. ``times`` are
    floats on the events' scale, or dates. ``seed`` is the fit's own by default, so results repeat.
    """

    @property
    def events(self) -> Events | list[Events] | dict[Any, Events]:
        """The events, in the form in which they were given."""
        return self._record.windows.original()

    @cached_property
    def idata(self) -> Any:
        """The draws in ArviZ's own container: InferenceData in 0.23, a DataTree in 1.x."""
        return container(datasets(self._likelihood.structure, self._record))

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
        structure = self._likelihood.structure
        return summary_table(structure, self._record.posterior, prob, bootstrap, self.seed)

    def check(self, *, draws: int = 100) -> Check:
        """Test the model by time rescaling, at the posterior median and at ``draws`` draws."""
        return time_rescaling_check(self._likelihood, self._median(), self._draws(draws))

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
            A row an event: its ``window`` where there are several, ``time``, the voted ``state``,
            and ``p_0``, ``p_1``, ..., each P(state at this event | all the events).
        """
        draws, paths = whole_number(draws, "draws", 1), whole_number(paths, "paths", 1)
        return states_table(self._likelihood, self._record, draws, self._votes(paths))

    def state_probs(
        self, times: Any = None, *, window: Hashable | None = None, draws: int = 200
    ) -> "pd.DataFrame":
        """P(state at a time | all the events), averaged over ``draws`` posterior draws.

        Returns
        -------
        DataFrame
            ``time``, ``p_0``, ``p_1``, ..., at ``times`` or on a regular grid of about 500.
        """
        return state_probs_table(self._view(window), self._draws(draws), times)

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
        view, prob = self._view(window), checked_prob(prob)
        return intensity_table(view, self._draws(draws), times, prob, self._rng(seed))

    def effects(
        self,
        times: Any = None,
        *,
        window: Hashable | None = None,
        prob: float = 0.95,
        draws: int = 400,
    ) -> "pd.DataFrame":
        """The factor by which each of the model's terms multiplies its rates.

        Returns
        -------
        DataFrame
            A row for each ``term`` and ``time``: what it ``acts_on``, such as "rate", "rate[1]" or
            "generator[0, 1]"; and the factor's ``median``, and pointwise ``lower`` and ``upper``.
        """
        return effects_table(self._view(window), self._draws(draws), times, checked_prob(prob))

    def sample_paths(
        self, draws: int = 100, *, window: Hashable | None = None, seed: int | None = None
    ) -> "pd.DataFrame":
        """Exact draws of the hidden path in continuous time, each with its own parameters.

        Returns
        -------
        DataFrame
            A row a sojourn: ``draw``, ``start``, ``end`` and ``state``.
        """
        return sampled_paths_table(self._view(window), self._recycled(draws), self._rng(seed))

    def path(self, *, window: Hashable | None = None, paths: int = 25) -> "pd.DataFrame":
        """One estimate of the hidden path: the majority vote, at each time, of ``paths`` draws.

        Each draw votes for the most probable state given its Viterbi states at the events on
        either side, and the silence between them.

        Returns
        -------
        DataFrame
            A row a sojourn: ``start``, ``end`` and ``state``.
        """
        view = self._view(window)
        return path_table(view, voted_path(view, self._draws(paths, "paths")))

    def bouts(self, *, window: Hashable | None = None, paths: int = 25) -> "pd.DataFrame":
        """The rows of ``path``, each with the number of ``events`` in it."""
        view = self._view(window)
        return bouts_table(view, voted_path(view, self._draws(paths, "paths")))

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
            A number of bins, which the windows share by length; or their edges.

        Returns
        -------
        DataFrame
            ``start``, ``end``, ``events``, ``expected``, ``raw`` and ``pearson``, which add up over
            bins; and ``standardised``, the Pearson residual scaled to variance 1.
        """
        return residuals_table(self._view(window), self._median(), bins)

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
        return mark_residuals_table(self._view(window), self._median(), self._rng(seed))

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
        scale = scale_of(view.only())
        options = forecast_options(scale, horizon, draws, max_events)
        belief = Belief.at_end(view, self._draws(min(draws, PARAMETER_DRAWS)))
        return simulate_futures(belief, scale, *options, rng)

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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that ``pystan_mm.load`` and ArviZ both open.

        An earlier file is replaced only once the new one is whole.
        """
        groups = datasets(self._likelihood.structure, self._record)
        write_record(Path(path), self._record, self._model._description(), groups)

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood.of(self._model._structure, self._record.windows)

    def _votes(self, paths: int) -> Integers:
        return viterbi_votes(self._record, self._likelihood.structure.states, paths)

    def _view(self, window: Hashable | None) -> View:
        return View.of(self._likelihood, window)

    def _recycled(self, count: int) -> list[Params]:
        """Exactly ``count`` draws, even from a posterior that has fewer."""
        draws = self._draws(whole_number(count, "draws", 1, MAX_DRAWS))
        return [draws[k * len(draws) // count] for k in range(count)]

    def _median(self) -> Params:
        median = {}
        for name, parameter in self._likelihood.structure.parameters.items():
            values = np.median(self._record.posterior[name], axis=(0, 1))
            if parameter.support == "simplex":
                values /= values.sum(axis=-1, keepdims=True)
            median[name] = parameter.assemble(values[parameter.entries])
        return with_strengths(median)

    def _data_text(self) -> str:
        windows = self._record.windows
        several = f" in {len(windows.events):,} windows" * (windows.kind != "single")
        return f"{windows.n_events:,} events{several}"

    def _settled_marks(self) -> tuple[Mark, ...]:
        return self._likelihood.structure.marks
