"""The verbs of a state-space model, and its composition."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.core import InputError, one_of, seed_or_new, whole_number
from pystan_mm.data import Scale, warn_of_chosen_unit, warn_of_data
from pystan_mm.pomp import simulation
from pystan_mm.pomp.filters import particles as filters
from pystan_mm.pomp.filters.online import Filter
from pystan_mm.pomp.fit import Fit
from pystan_mm.pomp.fitting import laplace, nuts, program
from pystan_mm.pomp.fitting.pmmh import Checkpoint
from pystan_mm.pomp.fitting.running import THIN, checked_method, run_fit, wanted_of
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.numerics.particle_filter import RESAMPLING
from pystan_mm.pomp.structure import description
from pystan_mm.pomp.structure.composition import Composition
from pystan_mm.pomp.structure.steps import Observed, schema_of, steps_of
from pystan_mm.results.described import Described
from pystan_mm.results.estimate import Estimate
from pystan_mm.results.fitting import checked_settings, fitted
from pystan_mm.stan import ENGINES, as_json

_PARTICLES = 1000


class Model(Described):
    """A partially observed Markov process. It is immutable; ``print`` shows all that it assumes.

    ``a + b`` has the hidden states of both, adds their signals, and observes the sum as ``a`` does.

    ``data`` is one ``Series``, or for a Cox process one ``Events``. ``params`` is a dict by name,
    in the data's unit of time; fixed parameters may be left out of it.
    """

    _composition: Composition

    @staticmethod
    def _of(composition: Composition) -> "Model":
        model = object.__new__(Model)
        model.__dict__["_composition"] = composition
        return model

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            raise InputError(
                f"Only models can be added, not {other!r}. Put a state in one first, as in "
                "pomp.Gaussian(state) or pomp.Seasonal(period, harmonics, state)."
            )
        ours = self._composition
        return Model._of(replace(ours, parts=ours.parts + other._composition.parts))

    def __radd__(self, other: Any) -> "Model":
        """So that ``sum`` works, and a bare state on the left is refused in the same words."""
        return self if isinstance(other, int) and other == 0 else self + other

    def stan_code(self, engine: str = "auto") -> str:
        """One self-contained, commented Stan program, the same for every engine."""
        one_of(engine, "engine", ENGINES)
        return program.render(self._composition)

    def stan_data(self, data: Observed) -> dict[str, Any]:
        """The JSON-ready data for ``stan_code``, with the priors' numbers.

        It includes coordinates that suit this posterior, so it takes a search for the mode.
        """
        program.check_has_program(self._composition)
        space = Space(steps_of(self._composition, data))
        self._composition.warn_of_assumed_unit(space.steps.scale)
        return as_json(program.program_data(*laplace.posterior_mode(space)))

    def log_likelihood(
        self,
        data: Observed,
        params: Mapping[str, Any],
        engine: str | None = None,
        *,
        particles: int | None = None,
        resampling: str = "systematic",
        seed: int | None = None,
    ) -> float:
        """The log-likelihood, or the logarithm of the particle filter's unbiased estimate of it.

        Missing values are skipped. An impossible one gives minus infinity, and a ``DataWarning``
        with its time. ``filter`` gives each step's share.

        Parameters
        ----------
        engine : {"auto", "embedded", "cmdstan"}, optional
            Take the exact number from the Stan program on that engine.
        particles : int, optional
            Without it, the exact Kalman filter is used where there is one, and otherwise 1,000.
        resampling : {"systematic", "stratified", "multinomial"}
        seed : int, optional

        Examples
        --------
        >>> import pystan_mm as mm
        >>> model = mm.pomp.Gaussian(mm.pomp.Brownian())
        >>> level = {"drift": 0, "volatility": 1, "initial_mean": 0, "initial_sd": 1}
        >>> params = {f"level.{name}": value for name, value in level.items()} | {"scale": 0.5}
        >>> round(model.log_likelihood(mm.Series([0, 1, 2.5], [0.2, None, 1]), params), 3)
        -2.626
        """
        steps, values = steps_of(self._composition, data), self._composition.checked_params(params)
        resampling, seed = one_of(resampling, "resampling", RESAMPLING), seed_or_new(seed)
        warn_of_chosen_unit(steps.scale, "params")
        if engine is not None:
            if particles is not None:
                raise InputError("engine is for the exact likelihood. Leave it or particles out.")
            return nuts.stan_log_likelihood(steps, values, engine)
        if particles is None and self._composition.is_linear:
            terms = laplace.exact_log_likelihoods(steps, values)
        else:
            count = _PARTICLES if particles is None else particles
            terms = filters.log_likelihoods(steps, values, count, resampling, seed)
        if (impossible := np.isneginf(terms)).any():
            first = int(impossible.argmax())
            is_cox = self._composition.is_cox
            what = "The event or silence" if is_cox else f"The value {steps.values[first]:g}"
            warn_of_data(
                f"{what} at {steps.scale.show(steps.times[first])} is impossible under this model "
                "and these parameters, so the log-likelihood is minus infinity."
            )
        return float(terms.sum())

    def simulate(
        self,
        params: Mapping[str, Any],
        times: Any = None,
        *,
        end: float | None = None,
        unit: str | None = None,
        seed: int | None = None,
    ) -> simulation.Simulation:
        """Simulate values at ``times``, or a Cox process's events from 0 to ``end``.

        Parameters
        ----------
        times : numbers, dates, or a Series
            A ``Series`` lends its times, and its missing values stay missing.
        unit : str, optional
            As for ``Series``.

        Returns
        -------
        Simulation
            With the ``series`` or the ``events``, and the true ``states``.
        """
        values = self._composition.checked_params(params)
        return simulation.simulate(self._composition, values, times, end, unit, seed_or_new(seed))

    def filter(
        self,
        params: Mapping[str, Any],
        data: Observed | None = None,
        *,
        particles: int = _PARTICLES,
        resampling: str = "systematic",
        seed: int | None = None,
    ) -> Filter:
        """An online filter at fixed parameters, which goes on from the end of ``data``.

        Without ``data`` it begins with the initial law at its first time, and times are numbers.
        """
        values, seed = self._composition.checked_params(params), seed_or_new(seed)
        rng = filters.generator(seed)
        system = filters.ParticleSystem(self._composition, [values], particles, resampling, rng)
        if data is None:
            return Filter(system, Scale(), np.nan, seed)
        steps = steps_of(self._composition, data)
        warn_of_chosen_unit(steps.scale, "params")
        terms = system.advance(steps)[0, 0]
        found = Filter(system, steps.scale, steps.times[-1], seed)
        found._log_likelihood = float(terms.sum())
        found._impossible_at = next(iter(steps.times[np.isneginf(terms)]), np.nan)
        return found

    def mle(self, data: Observed, *, starts: int | None = None, seed: int = 0) -> Estimate:
        """The maximum-likelihood estimate, for Gaussian observations of exact transitions.

        Fixed values hold; priors play no part. Where ``initial_mean`` is free, one series always
        puts ``initial_sd`` at 0.

        Returns
        -------
        Estimate
            With ``params``, ``stderr`` and ``log_likelihood``.
        """
        starts = None if starts is None else whole_number(starts, "starts", 1)
        steps = steps_of(self._composition, data)
        self._composition.warn_of_assumed_unit(steps.scale, priors=False)
        return laplace.maximum_likelihood(steps, starts, seed_or_new(seed))

    def fit(
        self,
        data: Observed,
        *,
        seed: int | None = None,
        chains: int = 4,
        warmup: int = 1000,
        draws: int = 1000,
        engine: str = "auto",
        progress: bool = True,
        method: str = "auto",
        target_accept: float = 0.9,
        max_depth: int = 10,
        particles: int | None = None,
        resampling: str = "systematic",
        thin: int = THIN,
        checkpoint: str | os.PathLike[str] | None = None,
        file: str | os.PathLike[str] | None = None,
    ) -> Fit:
        """Draw from the posterior of the parameters and the path.

        Each reason to doubt the result is a ``FitWarning``, and stays in ``Fit.problems``.

        Parameters
        ----------
        seed, chains, warmup, draws, progress, file
            As for every model.
        method : {"auto", "nuts", "pmmh", "importance", "smc"}
            "auto" is Stan's NUTS, unless a state is an SDE. The last two are as for every model,
            and need Gaussian observations.
        engine, target_accept, max_depth
            For NUTS, as for every model.
        particles : int, optional
            For PMMH. By default a pilot run finds how many give the log-likelihood's estimate a
            variance near 1.
        resampling : {"systematic", "stratified", "multinomial"}
            For PMMH.
        thin : int
            For PMMH, the proposals in each iteration of ``warmup`` and ``draws``.
        checkpoint : path, optional
            For PMMH. The chains are saved there every ten seconds and when they stop. The same
            call goes on from there to the same result; it may also ask for more ``draws``.
        """
        asked = {"method": method, "engine": engine, "checkpoint": checkpoint, "thin": thin}
        asked |= {"particles": particles, "resampling": resampling}
        method, engine, options = checked_method(self._composition, asked)
        paths = [Path(path).expanduser().resolve() for path in (checkpoint, file) if path]
        if len(set(paths)) < len(paths):
            raise InputError("The fit would replace its checkpoint. Give file another name.")
        resumed, space = Checkpoint(checkpoint), Space(steps_of(self._composition, data))
        self._composition.warn_of_assumed_unit(space.steps.scale)
        given = resumed.seed if seed is None else seed
        settings = checked_settings(given, chains, warmup, draws, target_accept, max_depth)
        wanted = wanted_of(method, engine, settings, options) | {"seed": seed}
        run = partial(
            run_fit, space, method, engine, settings, options, schema_of(data), resumed, progress
        )
        return fitted(Fit, self, data, run, wanted, file, progress)

    def _description(self) -> dict[str, Any]:
        return description.as_plain(self._composition)

    def _title(self) -> str:
        return description.title(self._composition)

    def __repr__(self) -> str:
        return description.describe(self._composition)


Fit._model_class = Model
