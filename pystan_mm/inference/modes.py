"""Finding the modes of a smooth function from many starts, and the curvature at each.

L-BFGS climbs from each start, and Newton's steps finish the climbs that lead somewhere new. Minus
the Hessian at a mode is the precision of the normal law that fits best there. That law scatters
the chains' starts, gives the sampler its first metric, and estimates the mode's share of the mass
as exp(value) / sqrt(det(precision)).
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from pystan_mm.core import Floats, Integers
from pystan_mm.core.lazy import optimize, special
from pystan_mm.inference.progress import tracked

Objective = Callable[[Floats], tuple[float, Floats]]

# Modes this far below the best in log density are not worth the cost of their curvature.
_HOPELESS = 15.0
SEARCHING = "Searching for modes"
# A mode with less of the mass than this gets no chain: a quarter of the draws would overstate it.
_LEAST_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum, with its gradient and minus its Hessian."""

    position: Floats
    value: float
    gradient: Floats
    precision: Floats
    least_curvature: ClassVar[float] = 1 / 2.5**2

    @cached_property
    def root(self) -> Floats:
        """A square root of the covariance, with no direction wider than a default prior."""
        sizes, directions = np.linalg.eigh(self.precision)
        return np.asarray(directions / np.sqrt(np.maximum(sizes, self.least_curvature)))

    @property
    def covariance(self) -> Floats:
        covariance = self.root @ self.root.T
        return np.asarray((covariance + covariance.T) / 2)

    @property
    def log_mass(self) -> float:
        """Laplace's estimate of the log posterior mass around the mode, up to a constant."""
        return self.value + float(np.linalg.slogdet(self.root)[1])

    @property
    def metric(self) -> Floats:
        """The inverse metric that NUTS begins with."""
        return self.covariance

    @property
    def freedom(self) -> float:
        """The number of parameters that the data determine."""
        return len(self.position)

    def on(self, objective: Objective) -> "Mode":
        """The same mode of a function that differs slightly."""
        return polish(objective, climb(objective, self.position, 1e-3)[0])

    def normal_draws(
        self, objective: Objective, count: int, rng: np.random.Generator, widening: float = 1.0
    ) -> tuple[Floats, Floats]:
        """Draws from the normal law at the mode, and their log importance ratios."""
        noise = rng.standard_normal((count, len(self.position)))
        positions = self.position + widening * noise @ self.root.T
        log_target = np.array([objective(position)[0] for position in positions])
        return positions, log_target - self.value + 0.5 * (noise**2).sum(axis=1)

    def scatter(self, objective: Objective, spread: float, rng: np.random.Generator) -> Floats:
        """A random point near the mode, drawn in until the objective there is not far lower."""
        offset = spread * self.root @ rng.standard_normal(len(self.position))
        floor = self.value - spread**2 * (len(offset) + 5)
        while objective(self.position + offset)[0] < floor:
            offset /= 1.5
        return np.asarray(self.position + offset)


def restricted(objective: Objective, position: Floats, free: Integers) -> Objective:
    """The function of the ``free`` coordinates alone, with the others held at ``position``."""

    def held(values: Floats) -> tuple[float, Floats]:
        moved = position.copy()
        moved[free] = values
        value, gradient = objective(moved)
        return value, gradient[free]

    return held


def curvature(objective: Objective, position: Floats, blocks: Integers) -> Floats:
    """Minus the Hessian within each row of coordinates, where the rows do not interact.

    One coordinate of every row is moved at once, so the number of rows costs nothing.
    """
    slopes = np.empty((*blocks.shape, blocks.shape[1]))
    for column, moved in enumerate(blocks.T):
        shift = np.zeros(len(position))
        shift[moved] = 1e-4
        change = objective(position - shift)[1] - objective(position + shift)[1]
        slopes[:, column] = change[blocks]
    return np.asarray((slopes + slopes.swapaxes(1, 2)) / 4e-4)


def climb(objective: Objective, start: Floats, tolerance: float) -> tuple[Floats, float]:
    """The position and value where four steps gain less than ``tolerance``."""
    origin = objective(start)[0]
    if origin == -np.inf:
        return start, origin

    best: list[Any] = [start, origin]

    def loss(position: Floats) -> tuple[float, Floats]:
        value, gradient = objective(position)
        if value > best[1]:
            best[:] = position.copy(), value
        # The line search backs away from a high value, but gives up at an infinite one.
        return (origin - value if value > -np.inf else 1e3 + abs(origin)), -gradient

    losses = [0.0]

    def stop_when_flat(intermediate_result: Any) -> None:
        losses.append(intermediate_result.fun)
        if len(losses) > 4 and losses[-5] - losses[-1] < tolerance:
            raise StopIteration

    options = {"maxiter": 400, "maxcor": 30, "ftol": 0, "gtol": 1e-9}
    optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=stop_when_flat, options=options
    )
    return best[0], best[1]


def polish(objective: Objective, position: Floats) -> Mode:
    """Finish an ascent with Newton's steps, which also give the curvature."""
    value, gradient = objective(position)
    for _ in range(6):
        precision = curvature(objective, position, np.arange(len(position))[None])[0]
        mode = Mode(position, value, gradient, precision)
        step = mode.covariance @ gradient
        if gradient @ step < 1e-10:
            break
        position = position + step
        value, gradient = objective(position)
        if value <= mode.value:
            break
    return mode


def find_modes(
    objective: Objective,
    starts: Iterable[Floats],
    tolerance: float,
    is_false: Callable[[Floats], bool] = lambda position: False,
) -> list[Mode]:
    """The distinct modes that the starts lead to, the highest first.

    ``is_false`` tells a pole, or a peak that numerical error made. Those count only if all are.
    """
    peaks = tracked(SEARCHING, lambda start: climb(objective, start, tolerance), list(starts))
    peaks = sorted((peak for peak in peaks if peak[1] > -np.inf), key=lambda peak: -peak[1])
    modes: list[Mode] = []
    for position, value in peaks:
        if modes and value < modes[0].value - _HOPELESS:
            break
        if not any(_holds(mode, position) for mode in modes) and not is_false(position):
            mode = polish(objective, position)
            if not any(_holds(other, mode.position) for other in modes):
                modes.append(mode)
    return sorted(modes, key=lambda mode: -mode.value) or [
        polish(objective, p) for p, _ in peaks[:1]
    ]


def _holds(mode: Mode, position: Floats) -> bool:
    return bool(np.linalg.norm(np.linalg.solve(mode.root, position - mode.position)) < 1)


def mass_shares(modes: Sequence[Mode]) -> Floats:
    """Each mode's share of the posterior mass, by Laplace's estimate."""
    return np.asarray(special.softmax([mode.log_mass for mode in modes]))


def weighty(modes: Sequence[Mode]) -> list[Mode]:
    """The modes that deserve a chain, the one with the most mass first."""
    modes = sorted(modes, key=lambda mode: -mode.log_mass)
    return modes[: int((mass_shares(modes) >= _LEAST_SHARE).sum()) or len(modes)]
