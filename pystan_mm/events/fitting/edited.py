"""Sampling a program that the user has edited.

The modes and the grid still come from the model's own program. The edited one must read the same
data and keep the model's variables; it may change priors, and add parameters and quantities.
"""

import re
import warnings
from collections.abc import Iterator

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.core.errors import EngineError, InputError, listed
from pystan_mm.events.fitting.accuracy import TOLERATED_VARIATION
from pystan_mm.events.likelihood.likelihood import Likelihood
from pystan_mm.events.program.density import LogDensity
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import spaced
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.engines import load
from pystan_mm.stan.generated import failing_statement, is_of_generated
from pystan_mm.stan.sampling import Draws
from pystan_mm.stan.source import generated_statements

_COMPARED_DRAWS = 4


def check_reads_history(code: str, likelihood: Likelihood) -> None:
    has_history = likelihood.structure.excites and len(likelihood.timeline.history.age)
    if has_history and not re.search("history_before|mixture_design", code):
        raise InputError(
            "The events have a history, which the edited program would leave out. Make your edits "
            "again on this model's stan_code(), or leave out history."
        )


class Edited:
    """A user's program, checked against the model's."""

    def __init__(self, code: str, density: LogDensity) -> None:
        self.code, self._bare = code, generated_statements(code)[0]
        own = density.draws(np.zeros((1, density.engine.size))).variables
        try:
            with warnings.catch_warnings():
                # A failing program is reported below, and is no fault of the engine's.
                warnings.filterwarnings("ignore", ".*MIR interpreter", RuntimeWarning)
                prior = Embedded(code, density.program.prior_data())
            origin = prior.at(np.zeros((1, prior.size))).variables
            if any(
                np.isnan(origin[name]).any() for name in prior.parameter_names if name in origin
            ):
                bare = Embedded(self._bare, density.program.prior_data())
                origin |= bare.at(np.zeros((1, prior.size))).variables
        except EngineError as error:
            cure = "It may read only the data of stan_data: put new constants in transformed data."
            if re.search("(Syntax|Semantic) error", str(error)):
                cure = "Correct the line that Stan names."
            elif is_of_generated(error):
                cure = "Its generated quantities fail at the first values tried. Correct those."
            raise InputError(f"The edited program does not run. {cure}\n{error}") from None
        for name, values in own.items():
            if name not in origin or origin[name].shape != values.shape:
                raise InputError(
                    f"The edited program does not give the variable {name} at its size. Keep the "
                    "variables of this same model's program, and check the indices that you added: "
                    "Stan counts from 1. If those are right, the embedded engine, which checks "
                    "every program, lacks a function that you used: compute that from fit.idata "
                    "instead."
                )
        self.size, self._own = prior.size, set(own)
        self._added = [name for name in origin if name not in own]
        self._origin = {name: origin[name][0, 0] for name in prior.parameter_names}

    def start(self, point: Point) -> Point:
        """The model's starting point, with any new parameter at Stan's origin."""
        return {name: point.get(name, value) for name, value in self._origin.items()}

    def sampled(self, draws: Draws) -> dict[str, Floats]:
        return {name: draws.variables[name] for name in self._origin}

    def additions(self, draws: Draws) -> dict[str, Floats]:
        """The variables that the user added."""
        return {name: v for name, v in draws.variables.items() if name not in self._own}

    def _failures(self, data: Data, draws: Draws) -> Iterator[Problem]:
        shape = draws.statistics["lp"].shape
        missing = {
            name: np.isnan(draws.variables.get(name, np.full(shape, np.nan))).reshape(*shape, -1)
            for name in self._added
        }
        if not (names := [name for name in missing if missing[name].any()]):
            return
        failed = np.any([missing[name].any(axis=2) for name in names], axis=0)
        first = {name: values[failed][0] for name, values in self.sampled(draws).items()}
        statement = failing_statement(self.code, data, first)
        where = f" The statement that fails is `{statement[:200]}`." if statement else ""
        yield Problem(
            "generated",
            f"The generated quantities failed, or gave NaN, in {failed.sum():,} of {failed.size:,} "
            f"draws, which lack {listed(names)}.{where} The parameters of every draw are kept. "
            "Make that block valid for all their values, or compute it from fit.idata.",
        )

    def problems(self, density: LogDensity, engine: str, draws: Draws) -> Iterator[Problem]:
        """Whether the likelihood, which the checks take from the model, is still the model's."""
        yield from self._failures(density.data, draws)
        points = spaced(self.sampled(draws), _COMPARED_DRAWS)
        code = self._bare if engine == "embedded" else self.code
        both, prior = (
            load(engine, code, data).evaluate(points).statistics["lp"][:, 0]
            for data in (density.data, density.program.prior_data())
        )
        own = density.positions(spaced(density.program.sampled(draws.variables), _COMPARED_DRAWS))
        change = np.ptp(both - prior - [density.log_likelihood(position)[0] for position in own])
        # A program from an earlier release may approximate the same likelihood in another way.
        if change > (TOLERATED_VARIATION if density.program.scheme.approximates else 1e-3):
            yield Problem(
                "edited",
                "The edited program changes the likelihood. The draws and the summary are its own, "
                "but checks, state probabilities and forecasts use the unedited model at those "
                "draws. Compute what depends on your change in generated quantities.",
            )
