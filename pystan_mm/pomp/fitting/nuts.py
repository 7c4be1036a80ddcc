"""Fitting by NUTS: on the Kalman filter's likelihood, or over the parameters and the path.

Stan samples a position that is standard normal under the Laplace approximation:

    unconstrained parameters = mode + root position

where ``root`` is a square root of the covariance at the mode. For Gaussian observations, each kept
path is drawn afterwards by the simulation smoother. For the others it is part of the draw.
``fit_by_nuts`` runs the chains, in batches where their paths would fill the memory.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pystan_mm.core import Floats, InputError, Params
from pystan_mm.core.priors import Flat
from pystan_mm.inference import diagnostics
from pystan_mm.inference.draws import hold
from pystan_mm.inference.nuts import Target, problems_of, run_target
from pystan_mm.inference.run import Run, say
from pystan_mm.pomp.fitting import program
from pystan_mm.pomp.fitting.laplace import linear_form, posterior_mode
from pystan_mm.pomp.fitting.posterior import kept_draws, packed_paths
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.numerics.kalman import paired_paths
from pystan_mm.pomp.structure.description import title
from pystan_mm.pomp.structure.steps import FilterSteps
from pystan_mm.stan import Settings, load, usable_engine

# Stan hands back every draw of the whole path, so chains run in batches of about this many numbers.
_NUMBERS_A_BATCH, _MOST_NUMBERS_A_CHAIN = 160_000_000, 400_000_000
_MOST_COVARIANCES = 20_000_000


def _check_size(steps: FilterSteps, draws: int) -> None:
    count, size = len(steps.gaps), steps.composition.size
    if steps.composition.is_linear and count * (size**2 + 20) > _MOST_COVARIANCES:
        raise InputError(
            f"Stan's Kalman filter takes up to {_MOST_COVARIANCES // (size**2 + 20):,} values of "
            f"this model, and there are {count:,}. Fit fewer and filter the rest, or use mle."
        )
    if not steps.composition.is_linear and count * size * max(draws, 200) > _MOST_NUMBERS_A_CHAIN:
        raise InputError(
            f"A path of {count * size:,} numbers in each of {draws:,} draws would take over 3 GB "
            "a chain. Use more chains of fewer draws, or fit a shorter stretch and filter the rest."
        )


def fit_by_stan(space: Space, method: str, engine: str, settings: Settings, progress: bool) -> Run:
    steps, composition = space.steps, space.composition
    code, engine = program.render(composition), usable_engine(engine, progress)
    _check_size(steps, settings.draws)
    if method != "nuts" and not composition.is_linear:
        raise InputError(
            f"The method {method!r} is for few parameters, and without Gaussian observations the "
            "whole path is one too. Use the method 'nuts' or 'pmmh'."
        )
    say(progress, "Finding the posterior's mode.")
    space, mode, laplace = posterior_mode(space)
    data, rng = program.program_data(space, mode, laplace), np.random.default_rng(settings.seed)
    shape = () if composition.is_linear else (composition.size, data["N"])
    starts = [
        {"position": rng.uniform(-1.5, 1.5, space.size)}
        | ({"z": rng.standard_normal(shape)} if shape else {})
        for _ in range(settings.chains)
    ]

    def posterior(variables: Mapping[str, Floats]) -> Params:
        positions = np.reshape(variables["position"], (-1, settings.draws, space.size))
        return space.params(mode.position + positions @ mode.root.T)

    batch = max(int(_NUMBERS_A_BATCH // (np.prod(shape) * settings.draws)), 1)
    kept, runs, noises = kept_draws(steps, settings.chains, settings.draws), [], []
    for first in range(0, settings.chains, batch):
        some = starts[first : first + batch]
        seed = int(rng.integers(2**31)) if first else settings.seed
        target = Target(lambda _: code, data, some, posterior, f"a {title(composition)}", False)
        if method != "nuts":
            target = replace(target, from_modes=True, prior_data=data | {"prior_only": 1})
        own = replace(settings, seed=seed, chains=len(some))
        run = run_target(target, method, engine, own, progress)
        noises += [
            np.array(run.stan_draws["z"][chain - first, draw])
            for chain, draw in kept
            if shape and 0 <= chain - first < len(some)
        ]
        runs.append(run := replace(run, stan_draws={}))
        draws, statistics = (
            {name: np.concatenate([each[name] for each in group]) for name in group[0]}
            for group in ([run.posterior for run in runs], [run.statistics for run in runs])
        )
        hold(draws | statistics)
    chosen = ({name: values[at] for name, values in draws.items()} for at in kept)
    if composition.is_linear:
        paths = (paired_paths(*linear_form(steps, params), rng)[1] for params in chosen)
    else:
        pairs = zip(chosen, noises, strict=True)
        paths = (program.built_path(steps, data, params, z) for params, z in pairs)
    problems = (*problems_of(draws, statistics, settings), *diagnostics.whole(runs[0].provenance))
    seconds = sum(run.provenance["sampling_seconds"] for run in runs)
    provenance = runs[0].provenance | {"chains": settings.chains, "sampling_seconds": seconds}
    return Run(draws, statistics, code, data, packed_paths(steps, paths), provenance, problems)


def stan_log_likelihood(steps: FilterSteps, params: Params, engine: str) -> float:
    """The Kalman filter's number, from the program with every parameter given as data."""
    composition = steps.composition
    if not composition.is_linear:
        raise InputError(
            "Only with Gaussian observations and exact transitions does the Stan program have a "
            "likelihood of its own. Leave out engine."
        )
    if not steps.seen.any():
        return 0.0
    fixed = {name: value for name, value in params.items() if name != "scale"}
    given, data = composition.assuming({"scale": Flat()}, fixed), program.kalman_data(steps)
    data |= {program.stan_name(name): np.atleast_1d(value) for name, value in params.items()}
    centre = np.log(data.pop("scale"))
    data |= {"P": 1, "centre": centre, "root": np.ones((1, 1))}
    loaded = load(usable_engine(engine), program.render(given), data)
    found = loaded.evaluate([{"position": np.zeros(1)}])
    return float(found.statistics["lp"][0, 0] - centre[0])
