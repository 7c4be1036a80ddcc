"""What both samplers do with their draws: keep some paths, and look for problems.

A few of the posterior's draws, evenly spaced, keep what each part adds to the signal at each
given time, and the whole state at the last time, from which filters and forecasts go on.

Beside poor mixing, a fit may have missed a mode that the first search found. A Cox process's step
may also be too long: the variance that the log rate gains over it, volatility^2 step, must be small
for the trapezoidal rule to hold.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from pystan_mm.core import Floats, Params
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import spaced
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.structure.steps import FilterSteps

# The variance that the log rate may gain over a step, and the steps that a wave needs.
_ROUGHEST, _STEPS_A_WAVE = 0.25, 6
# In log density, and in the draws' standard deviations on the log scale.
_NEARLY_AS_HIGH, _FAR, _ENOUGH_DRAWS = 4.0, 5.0, 200
MOST_PATHS, _FEWEST_PATHS, _MOST_NUMBERS = 200, 25, 5_000_000


def kept_draws(steps: FilterSteps, chains: int, draws: int) -> list[tuple[int, int]]:
    """The chain and draw of each path to keep."""
    room = _MOST_NUMBERS // (len(steps.shown) * len(steps.composition.parts))
    grid = {"at": np.indices((chains, draws), dtype=float).transpose(1, 2, 0)}
    picks = spaced(grid, min(max(room, _FEWEST_PATHS), MOST_PATHS))
    return [(int(pick["at"][0]), int(pick["at"][1])) for pick in picks]


def packed_paths(steps: FilterSteps, paths: Iterable[Floats]) -> dict[str, Floats]:
    """``path_parts`` is (paths, times, parts), and ``path_ends`` is (paths, coordinates)."""
    kept = [(steps.contributions(path)[steps.shown], path[-1].copy()) for path in paths]
    parts, ends = map(np.array, zip(*kept, strict=True))
    return {"path_parts": parts, "path_ends": ends}


def missed_modes(space: Space, posterior: Params) -> Iterator[Problem]:
    """Whether the search found a peak nearly as high as the best, far from all the draws."""
    for params, deficit in sorted(space.peaks, key=lambda peak: peak[1]):
        far = []
        for block in space.blocks:
            name = block.parameter.name
            if block.parameter.positive and deficit < _NEARLY_AS_HIGH:
                logs = np.log(posterior[name])
                if logs.std() > 0 and abs(np.log(params[name]) - logs.mean()) > _FAR * logs.std():
                    far.append(f"{name} = {params[name]:.3g}")
        if far and next(iter(posterior.values())).size >= _ENOUGH_DRAWS:
            yield Problem(
                "modes",
                f"The posterior has a peak that the chains did not visit, at {', '.join(far)}, "
                f"whose log density is within {max(deficit, 0.1):.1f} of the highest. Choose "
                "between the two with priors, or fix one of those parameters.",
            )
            return


def coarse_steps(steps: FilterSteps, posterior: Params) -> Iterator[Problem]:
    """Whether a Cox process's rate changes too much within a step for the trapezoidal rule."""
    composition = steps.composition
    if not composition.is_cox:
        return
    laws = composition.dynamics({k: np.median(v, axis=(0, 1)) for k, v in posterior.items()})[0]
    roughness = sum(
        laws[where.start, 2] ** 2 * (part.harmonics or 1)
        for part, where in zip(composition.parts, composition.rows, strict=True)
    )
    limits = [
        p.length(steps.scale) / p.harmonics / _STEPS_A_WAVE for p in composition.parts if p.period
    ]
    enough = min([_ROUGHEST / roughness if roughness else np.inf, *limits])
    if steps.gaps.max() > enough * (1 + 1e-9):
        yield Problem(
            "integration",
            f"The rate changes too much within a step of {steps.gaps.max():.3g} for its integral "
            f"to be accurate. Lower the Cox process's step to {enough / 2:.2g}.",
        )
