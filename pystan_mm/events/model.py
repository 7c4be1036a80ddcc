"""The verbs that every model has."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core.arrays import Params
from pystan_mm.core.errors import InputError
from pystan_mm.core.options import seed_or_new, whole_number
from pystan_mm.data import EventsLike
from pystan_mm.data.events import scale_of
from pystan_mm.data.scale import warn_of_chosen_unit
from pystan_mm.events.description.structure import Structure
from pystan_mm.events.description.values import (
    category_counts,
    checked_params,
    settled_by_params,
    with_given_constants,
)
from pystan_mm.events.fit import Fit
from pystan_mm.events.fitting.evaluation import stan_log_likelihood
from pystan_mm.events.fitting.maximum import maximum_likelihood
from pystan_mm.events.fitting.running import run_fit
from pystan_mm.events.likelihood.estimable import (
    estimable,
    warn_of_group_covariates,
    warn_of_unit_of_priors,
)
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.likelihood.seen import check_seen
from pystan_mm.events.likelihood.settling import with_marks_to_draw
from pystan_mm.events.likelihood.types import warn_of_types
from pystan_mm.events.numerics import recursions
from pystan_mm.events.posterior.filtering import Filter, fixed_filter
from pystan_mm.events.posterior.predictive import Predictive, prior_predictive
from pystan_mm.events.program.program import Program
from pystan_mm.events.program.rendering import render
from pystan_mm.events.simulation import simulation
from pystan_mm.events.text import describe
from pystan_mm.inference.progress import reporting
from pystan_mm.inference.run import Run
from pystan_mm.results.described import Described, from_plain, to_plain
from pystan_mm.results.estimate import Estimate
from pystan_mm.results.fitting import checked_settings, fitted
from pystan_mm.stan.data import as_json
from pystan_mm.stan.engines import named_engine, usable_engine
from pystan_mm.stan.sampling import Settings, engine_for
from pystan_mm.stan.source import program_text
from pystan_mm.terms.catalogue import with_tables
from pystan_mm.terms.covariates import Covariates


class Model(Described):
    """The base of all models. A model is immutable; ``print`` shows all that it assumes.

    Wherever a method takes ``events``, it takes one ``Events``, or a list or dict of them:
    independent windows that share the parameters. ``Counts`` may stand in for those. ``params`` is
    a dict from parameter name to values, in the events' unit of time; fixed parameters may be left
    out of it.
    """

    _structure: Structure
    _arguments: dict[str, Any]
    _fit_class: ClassVar[type[Fit]] = Fit

    def _define(self, structure: Structure, arguments: Mapping[str, Any]) -> None:
        self.__dict__.update(_structure=structure, _arguments=to_plain(arguments))

    @property
    def states(self) -> int:
        """The number of hidden states."""
        return self._structure.states

    def stan_code(
        self, engine: str = "auto", *, templates: str | os.PathLike[str] | None = None
    ) -> str:
        """One self-contained, commented Stan program. This needs no compiler.

        Parameters
        ----------
        engine : {"auto", "embedded", "cmdstan"}
            The engine to write it for; by default the one that ``fit`` would use here. Both forms
            run anywhere, read the same data and give the same numbers, at different speeds.
        templates : path, optional
            A folder whose files replace the package's templates of the same names.
        """
        overrides = None if templates is None else Path(templates)
        return render(self._structure, named_engine(engine) == "embedded", overrides)

    def stan_data(self, events: EventsLike) -> dict[str, Any]:
        """The JSON-ready data for ``stan_code``, with the priors' numbers.

        Where the program integrates numerically, its grid is a general one. ``Fit.stan_data``
        gives the grid that was tuned and checked for one posterior.
        """
        return as_json(Program(self._estimable(events)).data())

    def log_likelihood(
        self, events: EventsLike, params: Mapping[str, Any], engine: str | None = None
    ) -> float:
        """The log-likelihood, summed over windows.

        Parameters
        ----------
        engine : {"auto", "embedded", "cmdstan"}, optional
            Take the number from the Stan program on that engine. By default Stan is not used.

        Examples
        --------
        >>> import pystan_mm as mm
        >>> mm.Poisson().log_likelihood(mm.Events([1, 2], start=0, end=3), {"rate": 1})
        -3.0
        """
        likelihood, values = self._bind(events, params)
        _check_closed_form(likelihood, "log_likelihood")
        if engine is None:
            return likelihood.log_likelihood(values)
        return stan_log_likelihood(likelihood, values, usable_engine(engine))

    def rescaled_gaps(self, events: EventsLike, params: Mapping[str, Any]) -> Any:
        """Minus the log probability of the silence before each event, given the past alone.

        Under the right model they are independent standard exponentials. Without ``start`` the
        first event has none. Returns an array, or a list or dict of them like ``events``.
        """
        likelihood, values = self._bind(events, params)
        check_seen(likelihood.structure, "rescaled_gaps", "Use fit.check.", "Use fit.check.")
        past = recursions.filtered(likelihood.possible_factors(values, exact=True))
        counted = likelihood.timeline.counted
        return likelihood.by_window(np.abs(past.log_survival[counted]), counted)

    def viterbi(self, events: EventsLike, params: Mapping[str, Any]) -> Any:
        """The most probable sequence of states at the events.

        Returns an array, or a list or dict of them like ``events``.
        """
        likelihood, values = self._bind(events, params)
        path = recursions.viterbi(likelihood.possible_factors(values))
        return likelihood.by_window(path, ~likelihood.timeline.closes)

    def simulate(
        self,
        params: Mapping[str, Any],
        end: Any = None,
        *,
        n_events: int | None = None,
        path: Any = None,
        start: Any = None,
        unit: str | None = None,
        seed: int | None = None,
        max_events: int = 10_000_000,
        groups: int | Iterable[Hashable] | None = None,
        marks: Any = None,
        visits: Any = None,
    ) -> simulation.Simulation:
        """Simulate exactly, from an empty history. Give one of ``end``, ``n_events`` and ``path``.

        Parameters
        ----------
        end : float or date
            The end of the window.
        n_events : int
            Stop at this event instead.
        path : DataFrame, or rows of (start, end, state)
            Follow this hidden path, as in ``Simulation.path``.
        start : float or date
            The start of the window, 0 by default. After a date, numbers count ``unit``s from it.
        unit : str, optional
            The unit of time of ``params``, such as "hour". Dates need it, as do terms with a
            period such as "1 day".
        seed : int, optional
        max_events : int
            More events, or switches, than this are an error.
        groups : int or labels, optional
            Simulate so many groups, or those with these labels. By default they are those of the
            model's covariates, if it has any by group. A pooled model needs some.
        marks : Events, or dict of arrays, optional
            Values to draw from, for the marks that scale the excitation and have no family.
        visits : times, optional
            For a ``CTHMM``: when each subject is seen, for as long as it lives. They set the start,
            and by default the end.

        Returns
        -------
        Simulation
            With ``events``, the ``states`` at them, the whole hidden ``path``, and the ``params``,
            which include any random curve that was left out and so drawn.

        Examples
        --------
        >>> import pystan_mm as mm
        >>> params = {"rate": [1, 10], "generator": [[-1, 1], [2, -2]]}
        >>> len(mm.MMPP().simulate(params, n_events=50, seed=1).events)
        50
        """
        structure = settled_by_params(self._structure, params)
        structure = structure if marks is None else with_marks_to_draw(structure, marks)
        return simulation.simulate(
            structure,
            params,
            _labels(structure, groups, params),
            (start, end),
            unit,
            None if n_events is None else whole_number(n_events, "n_events", 1),
            path,
            whole_number(max_events, "max_events", 1, 10**9),
            np.random.default_rng(seed_or_new(seed)),
            visits,
        )

    def prior_predictive(
        self,
        events: EventsLike,
        *,
        draws: int = 200,
        seed: int | None = None,
        max_events: int | None = None,
    ) -> Predictive:
        """Simulate the events' windows from the priors, and compare, as ``Fit.predictive`` does."""
        return prior_predictive(
            self._structure, events, draws=draws, seed=seed, max_events=max_events
        )

    def filter(
        self,
        params: Mapping[str, Any],
        events: EventsLike | None = None,
        *,
        window: Hashable | None = None,
        start: Any = None,
    ) -> Filter:
        """An online filter at fixed parameters, which goes on from ``events`` or from ``start``."""
        return fixed_filter(self._structure, params, events, window=window, start=start)

    def mle(
        self, events: EventsLike, *, starts: int | None = None, seed: int = 0, progress: bool = True
    ) -> Estimate:
        """The maximum-likelihood estimate, as the best of many starts.

        Fixed values and the order of the states hold; priors play no part. A random curve is
        penalised by its own law, whose roughness maximises an approximate marginal likelihood.
        With event types, a link or a rate that the events do not need is exactly 0.

        Parameters
        ----------
        starts : int, optional
            How many starting values to try. The default grows with the model: 10 for two states.
        seed : int
            The seed of the starting values.
        progress : bool
            Show a bar on standard error for any step that takes long.

        Returns
        -------
        Estimate
            With ``params``, ``stderr`` and ``log_likelihood``.
        """
        starts = None if starts is None else whole_number(starts, "starts", 1)
        rng = np.random.default_rng(seed_or_new(seed))
        likelihood = self._estimable(events, uses_priors=False)
        _check_closed_form(likelihood, "mle")
        with reporting(progress):
            return maximum_likelihood(likelihood, starts, rng)

    def fit(
        self,
        events: EventsLike,
        *,
        seed: int | None = None,
        chains: int = 4,
        warmup: int = 1000,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        method: str = "nuts",
        target_accept: float = 0.8,
        max_depth: int = 10,
        stan_code: str | os.PathLike[str] | None = None,
        file: str | os.PathLike[str] | None = None,
    ) -> Fit:
        """Draw from the posterior.

        Chains start from dispersed points around the modes that hold most of the mass, and run in
        parallel. Further moves then give each mode its weight. Each reason to doubt the result is
        a ``FitWarning``, and stays in ``Fit.problems``.

        Parameters
        ----------
        seed : int, optional
            The same seed, engine, versions and kind of processor give the same draws. By default a
            new one is drawn, and kept as ``Fit.seed``.
        chains, warmup, draws : int
            The number of chains, and each one's iterations of warm-up and kept draws.
        engine : {"auto", "embedded", "cmdstan"}
            "auto" is CmdStan wherever a usable one is installed, and otherwise the embedded one.
        progress : bool
            Report to standard error.
        method : {"nuts", "importance", "smc", "laplace"}
            "nuts" is the No-U-Turn sampler. "importance" is adaptive importance sampling, which is
            far quicker for many events. "smc" is tempered sequential Monte Carlo, which is the
            surest for several modes. Those two take up to 30 parameters, and put ``log_evidence``
            in ``Fit.provenance``. "laplace" is a checked normal approximation at the mode. All but
            "nuts" run on the embedded engine.
        target_accept, max_depth
            Stan's ``adapt_delta`` and ``max_treedepth``.
        stan_code : str or Path, optional
            An edited copy of this model's program to sample instead: its text, or its file.
        file : path, optional
            Save the fit there, or reuse the one there if its events, model and settings are these.
            If they are not, that fit is kept under a numbered name.
        """
        settings = checked_settings(seed, chains, warmup, draws, target_accept, max_depth)
        fit: Fit = self._fit(events, settings, seed, method, engine, progress, stan_code, file)
        return fit

    def _fit(
        self,
        events: Any,
        settings: Settings,
        seed: int | None,
        method: str,
        engine: str,
        progress: bool,
        stan_code: str | os.PathLike[str] | None,
        file: str | os.PathLike[str] | None,
    ) -> Any:
        engine = engine_for(method, engine, stan_code is not None)
        likelihood, code = self._estimable(events), program_text(stan_code)

        def run() -> Run:
            usable = usable_engine(engine, progress)
            return run_fit(likelihood, method, usable, settings, progress, code)

        wanted = asdict(settings) | {"seed": seed, "method": method, "engine": engine}
        wanted |= likelihood.layout
        kind, windows = self._fit_class, likelihood.windows
        return fitted(kind, self, windows, run, wanted, file, progress, code, stacklevel=4)

    def _bind(self, events: EventsLike, params: Mapping[str, Any]) -> tuple[Likelihood, Params]:
        counts = category_counts(self._structure, params)
        likelihood = Likelihood.of(with_given_constants(self._structure, params), events, counts)
        values = checked_params(likelihood.structure, params)
        warn_of_chosen_unit(scale_of(likelihood.windows.events[0]), "params")
        return likelihood, values

    def _estimable(self, events: Any, uses_priors: bool = True) -> Likelihood:
        likelihood = estimable(self._structure, events)
        warn_of_unit_of_priors(self._structure, likelihood.windows, uses_priors)
        warn_of_group_covariates(likelihood.structure)
        warn_of_types(likelihood.structure, likelihood.windows, likelihood.timeline)
        return likelihood

    def _rebuilt(self, arguments: dict[str, Any]) -> "Model":
        """A model of the same family with other arguments."""
        kind: Any = next(kind for kind in type(self).__mro__ if Model in kind.__bases__)
        model: Model = kind(**arguments)
        return model

    def _with_covariates(self, change: Callable[[Covariates], Covariates]) -> "Model":
        """The model with each table of covariates in time changed."""
        return self._rebuilt(from_plain(with_tables(self._arguments, change)))

    def _of_group(self, label: Hashable) -> "Model":
        """The model of one group, with its own history of any covariate."""
        has_histories = self._structure.histories
        return (
            self._with_covariates(lambda table: table._of_group(label)) if has_histories else self
        )

    def _description(self) -> dict[str, Any]:
        return {"class": self._family(), "arguments": self._arguments}

    def _family(self) -> str:
        return next(kind.__name__ for kind in type(self).__mro__ if Model in kind.__bases__)

    def _title(self) -> str:
        return self._family() + f" with {self.states} states" * (self.states > 1)

    def __repr__(self) -> str:
        return describe(self._title(), self._structure, self._arguments["mapping"])


def _check_closed_form(likelihood: Likelihood, verb: str) -> None:
    if likelihood.structure.has_latent_times:
        raise InputError(
            f"{verb} needs the probability of the counts, and under a Hawkes process that has no "
            "closed form. Use fit, which samples the events' times, and compare."
        )


def _labels(structure: Structure, given: Any, params: Mapping[str, Any]) -> list[Hashable]:
    """The groups to simulate."""
    if given is None:
        table = structure.pooling and structure.pooling.covariates
        by_label = (list(values) for values in params.values() if isinstance(values, Mapping))
        given = next(by_label, None) or (table.labels if table else structure.histories)
        if not given and structure.pooling:
            raise InputError("Say how many groups to simulate, or list their labels, with groups.")
    elif not isinstance(given, Iterable) or isinstance(given, str):
        given = range(whole_number(given, "groups", 1, 10**6))
    elif not (given := list(given)) or len(set(given)) < len(given):
        raise InputError("groups must list one or more labels, each of them once.")
    return list(given)
