"""The Stan program's data, and sampling it.

Stan needs parameters that are free of each other's bounds. So each of ours is a ``share`` of the
range that the constraints leave it, once the earlier ones are chosen:

    theta[k] = lower[k] + share[k] (upper[k] - lower[k])

This maps the unit cube onto the polytope. The map is triangular, so its Jacobian is the product of
the ranges. ``StanProgram`` builds the data and samples, and then compares Stan's log-likelihood
with the exact one at some draws.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pystan_mm.core import FitWarning, Floats, InputError
from pystan_mm.core.priors import Beta
from pystan_mm.hmm.fitting.estimate import MOST_PARAMETERS, starting_points
from pystan_mm.hmm.fitting.trellis import trellis_data
from pystan_mm.hmm.likelihood import SequenceLikelihood
from pystan_mm.hmm.numerics import polytope
from pystan_mm.hmm.observations import Observations
from pystan_mm.hmm.structure.parts import Parts
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import spaced
from pystan_mm.inference.nuts import Target, run_target
from pystan_mm.inference.run import Run
from pystan_mm.stan import Data, Settings, environment, load

MOST_SOLVED_STATES = 400
_MOST_BOUNDS = 2000
_STARTS = 5
_CHECKED_DRAWS = 10
_TOLERATED_ERROR = 0.01


def stan_code() -> str:
    """One program serves every model and both engines."""
    return environment().get_template("hmm/program.stan.jinja").render()


class StanProgram:
    def __init__(self, parts: Parts, observations: Observations) -> None:
        self._parts, self._observations, self._chain = parts, observations, parts.chain

    def data(self) -> Data:
        chain, priors = self._chain, self._parts.priors
        shapes = [priors.get(name, Beta(1, 1)) for name in chain.names]
        return self._step_data() | _parameter_data(chain.forms.toarray(), self._bounds, shapes)

    def shares(self, point: Floats) -> Floats:
        """Stan's parameters for ours. One that is on a bound is not strictly within (0, 1)."""
        lower, upper = (
            np.array([pick(polytope.at(rows[side], point)) for rows in self._bounds])
            for side, pick in enumerate((np.max, np.min))
        )
        return np.asarray((point - lower) / np.maximum(upper - lower, 1e-300))

    def log_likelihood(self, point: Floats, exact: float, engine: str) -> float:
        inside = (polytope.at(self._chain.limits, point) > 1e-9).all()
        if inside and 0 < len(point) <= MOST_PARAMETERS:
            data, shares = self.data(), self.shares(point)
        else:
            # No sampler reaches a bound, so the probabilities go in as constants.
            values = self._chain.values(point)
            unit = [(np.array([[0.0, 0.0]]), np.array([[0.0, 1.0]]))]
            constants = _parameter_data(np.column_stack([0 * values, values]), unit, [Beta(1, 1)])
            data, shares = self._step_data() | constants, np.array([0.5])
        draws = load(engine, stan_code(), data).evaluate([{"share": shares}])
        value = float(draws.variables["log_likelihood"].item())
        if not abs(value - exact) < _TOLERATED_ERROR:
            warnings.warn(
                f"The Stan program's log-likelihood is off by {abs(value - exact):.2g} at these "
                "parameters, which are too extreme for it. Leave out engine for the exact value.",
                FitWarning,
                stacklevel=3,
            )
        return value

    def sample(self, method: str, engine: str, settings: Settings, progress: bool) -> Run:
        chain = self._chain

        def posterior(variables: Mapping[str, Floats]) -> dict[str, Floats]:
            return chain.named(np.moveaxis(variables["theta"], 2, 0))

        data, rng = self.data(), np.random.default_rng(settings.seed)
        starts = [{"share": self.shares(point)} for point in starting_points(chain, _STARTS, rng)]
        target = Target(lambda _: stan_code(), data, starts, posterior, str(self._observations))
        priors = {name: [repr(self._parts.priors.get(name, Beta(1, 1)))] for name in chain.names}
        target = replace(target, prior_data=data | {"prior_only": 1})
        run = run_target(target, method, engine, settings, progress, priors=priors)
        return replace(run, problems=(*run.problems, *self._inaccuracy(run)))

    def _inaccuracy(self, run: Run) -> Iterator[Problem]:
        """Stan only rescales, where the exact recursion turns to logarithms if it must."""
        loaded = load("embedded", stan_code(), run.stan_data)
        found = loaded.evaluate(spaced(run.stan_draws, _CHECKED_DRAWS))
        draws = spaced(found.variables, _CHECKED_DRAWS)
        parts, observations = self._parts, self._observations
        exact = [SequenceLikelihood(parts, at["theta"], observations).value() for at in draws]
        error = np.abs(np.subtract(exact, [at["log_likelihood"] for at in draws])).max()
        if not error < _TOLERATED_ERROR:
            yield Problem(
                "integration",
                f"The Stan program's log-likelihood is off by {error:.2g} at some draws, because "
                "states that matter are too unlikely for it along the way. Use mle.",
            )

    @cached_property
    def _bounds(self) -> list[tuple[Floats, Floats]]:
        try:
            return polytope.nested_bounds(self._chain.limits.toarray(), _MOST_BOUNDS)
        except polytope.TooLarge as error:
            raise InputError(
                f"The constraints are too entangled for Stan: they make {error}, and the limit is "
                f"{_MOST_BOUNDS:,}. Use mle, or fewer inequalities."
            ) from None

    def _step_data(self) -> Data:
        chain = self._chain
        solved = self._parts.initial is None and not chain.balanced
        if solved and chain.states > MOST_SOLVED_STATES:
            raise InputError(
                f"Stan solves for the steady state of at most {MOST_SOLVED_STATES} states, unless "
                f"it is uniform, and the model has {chain.states:,}. Fix the start with initial, "
                "or use mle."
            )
        # The forms are followed by the constants 1 and 0.
        size = chain.states if solved else 0
        cell = np.full(size**2, chain.forms.shape[0] + 2)
        if solved:
            cell[chain.origin * size + chain.target] = chain.form + 1
        trellis = trellis_data(self._parts, self._observations, solved)
        return {"S": size, "cell": cell, **trellis, "prior_only": 0}


def _parameter_data(forms: Floats, bounds: list[tuple[Floats, Floats]], priors: list[Beta]) -> Data:
    data: dict[str, Any] = {"P": len(bounds), "F": len(forms), "forms": forms}
    for side, name in enumerate(("floor", "ceiling")):
        data[f"first_{name}"] = np.cumsum([1, *(len(rows[side]) for rows in bounds)])
        data[f"{name}s"] = np.vstack([rows[side] for rows in bounds])
    data["prior_alpha"] = np.array([prior.alpha for prior in priors], dtype=float)
    data["prior_beta"] = np.array([prior.beta for prior in priors], dtype=float)
    return data
