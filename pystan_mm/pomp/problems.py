"""The reasons to doubt a fit that are the same for both samplers."""

from collections.abc import Iterator

import numpy as np

from pystan_mm.core.arrays import Floats
from pystan_mm.inference import diagnostics
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import rows
from pystan_mm.pomp.space import Space
from pystan_mm.pomp.steps import Steps
from pystan_mm.pomp.structure import Params

# The variance that the log rate may gain over a step, and the steps that a wave needs.
_ROUGHEST, _STEPS_A_WAVE = 0.25, 6
# In log density, and in the draws' standard deviations on the log scale.
_NEARLY_AS_HIGH, _FAR, _ENOUGH_DRAWS = 4.0, 5.0, 200


def mixing_problems(posterior: Params, log_density: Floats) -> Iterator[Problem]:
    return diagnostics.mixing({label: draws for _, label, draws in rows(posterior)}, log_density)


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


def coarse_steps(steps: Steps, posterior: Params) -> Iterator[Problem]:
    """Whether a Cox process's rate changes too much within a step for the trapezoidal rule."""
    structure = steps.structure
    if structure.family != "Cox":
        return
    laws = structure.dynamics({k: np.median(v, axis=(0, 1)) for k, v in posterior.items()})[0]
    roughness = sum(
        laws[where.start, 2] ** 2 * (part.harmonics or 1)
        for part, where in zip(structure.parts, structure.rows, strict=True)
    )
    limits = [
        p.length(steps.scale) / p.harmonics / _STEPS_A_WAVE for p in structure.parts if p.period
    ]
    enough = min([_ROUGHEST / roughness if roughness else np.inf, *limits])
    if steps.gaps.max() > enough * (1 + 1e-9):
        yield Problem(
            "integration",
            f"The rate changes too much within a step of {steps.gaps.max():.3g} for its integral "
            f"to be accurate. Lower the Cox process's step to {enough / 2:.2g}.",
        )
