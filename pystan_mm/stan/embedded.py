"""The embedded engine: the one module that talks to stanli, which needs no C++ toolchain.

Stan works on a position u of unconstrained numbers, which a transform T maps to the parameters.
The density that it samples therefore includes the transform's Jacobian:

    log p(u) = target(T(u)) + log |det T'(u)|

``Embedded.log_density`` gives this and its gradient, which the search for modes climbs.
``position`` is the inverse of T, and ``at`` applies T and the rest of the program.
"""

import re
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pystan_mm.core import EngineError, Floats
from pystan_mm.stan import sampling
from pystan_mm.stan.data import Data, Point
from pystan_mm.stan.sampling import STATISTICS, STILL_STEP, Draws, Settings, cores, progress_bar
from pystan_mm.stan.source import standalone
from pystan_mm.stan.thread import heeding_ctrl_c, on_owner, stanli


def version() -> str:
    return f"stanli {stanli().__version__}"


@lru_cache(maxsize=32)
def _compile(code: str) -> str:
    return str(on_owner(stanli().stan_to_mir, standalone(code)))


def _loaded(module: Any, program: str, data: Data) -> Any:
    with warnings.catch_warnings():
        if data.get("decode"):
            # Back pointers need stanli's interpreter, which it warns of.
            warnings.filterwarnings("ignore", ".*MIR interpreter", RuntimeWarning)
        return module.Model(mir=program, data=data)


class Embedded:
    """A program loaded with its data. Positions are on Stan's unconstrained scale."""

    def __init__(self, code: str, data: Data) -> None:
        try:
            with heeding_ctrl_c():
                self._model = on_owner(_loaded, stanli(), _compile(code), data)
        except RuntimeError as error:
            raise EngineError(f"The embedded engine could not load the program: {error}") from None

    @property
    def size(self) -> int:
        """The length of a position."""
        return int(self._model.n_unconstrained)

    @property
    def parameter_names(self) -> list[str]:
        """The variables of the ``parameters`` block, but for those of size 0."""
        return list(dict.fromkeys(name.split("[")[0] for name in self._model.constrained_names))

    def log_density(self, position: Floats) -> tuple[float, Floats]:
        """The log density, Jacobian included, and its gradient; -inf where either is not finite."""
        try:
            value, gradient = on_owner(self._model.log_prob_grad, position)
        except EngineError:
            raise
        except RuntimeError:
            value, gradient = np.nan, position
        if np.isfinite(value) and np.isfinite(gradient).all():
            return value, gradient
        return -np.inf, np.zeros_like(position)

    def position(self, point: Point) -> Floats:
        try:
            return np.asarray(on_owner(self._model.unconstrain, point))
        except ValueError as error:
            # stanli gives no name nor draws for a parameter of size 0, yet asks for its value.
            missing = re.search(r"no starting value for parameter (\w+)", str(error))
            if missing and missing[1] not in (*point, *self.parameter_names):
                return self.position({**point, missing[1]: np.empty(0)})
            raise EngineError(
                f"The values do not fit the program's parameters: {error}. In an edited program, "
                "keep the bounds of the model's own parameters, and narrow their priors instead."
            ) from None

    def at(self, positions: Floats, seed: int = 1) -> Draws:
        """The program's variables at each position, as chains of one draw."""
        still = {"adapt_engaged": False, "step_size": STILL_STEP, "max_depth": 1}
        return self._run(positions, warmup=0, samples=1, refresh=0, seed=seed, **still)

    def evaluate(self, points: Sequence[Point]) -> Draws:
        return self.at(np.array([self.position(point) for point in points]))

    def sample(
        self, starts: Sequence[Point], covariance: Floats | None, settings: Settings, progress: bool
    ) -> Draws:
        with progress_bar(settings, progress) as shown:
            return self._run(
                np.array([self.position(start) for start in starts]),
                seed=settings.seed,
                warmup=settings.warmup,
                samples=settings.draws,
                delta=settings.target_accept,
                max_depth=settings.max_depth,
                metric=sampling.metric_name(covariance),
                inv_metric=covariance,
                refresh=settings.refresh * shown,
            )

    def _run(self, positions: Floats, **options: Any) -> Draws:
        chains = len(positions)
        try:
            with heeding_ctrl_c():
                result = on_owner(
                    self._model.sample,
                    chains=chains,
                    inits=positions,
                    parallel_chains=min(chains, cores()),
                    **options,
                )
        except RuntimeError as error:
            raise EngineError(f"The embedded engine failed: {error}") from None
        return Draws(
            {name: result.draws(name) for name in result.variables},
            {new: result[old].reshape(chains, -1) for old, new in STATISTICS.items()},
        )
