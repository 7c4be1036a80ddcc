"""Fitting by PMMH: a first guess, a pilot for the number of particles, then the chains.

More particles cost time, and fewer make the chains stick. The best trade is where the variance of
the estimated log-likelihood is about 1 (Doucet et al. 2015). That variance falls as 1 / particles,
so the pilot repeats

    particles <- particles variance

until it is near 1. ``fit_by_pmmh`` then advances the chains in slices of about a second, side by
side in worker processes where that pays. Their draws do not depend on where the slices fall, so a
``Checkpoint`` resumes to the same result.
"""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pystan_mm.core import InputError
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.draws import hold
from pystan_mm.inference.nuts import problems_of
from pystan_mm.inference.processes import local_processes, own_worker
from pystan_mm.inference.run import Run, say, versions
from pystan_mm.pomp.filters.particles import checked_particles, generator
from pystan_mm.pomp.filters.snapshots import read_snapshot, write_snapshot
from pystan_mm.pomp.fitting import pmmh_chain as chains
from pystan_mm.pomp.fitting.laplace import posterior_mode
from pystan_mm.pomp.fitting.pmmh_chain import ChainState, Sampler
from pystan_mm.pomp.fitting.posterior import kept_draws, packed_paths
from pystan_mm.pomp.fitting.space import Space
from pystan_mm.pomp.structure.description import as_plain, title
from pystan_mm.results.storage import must_be_whole
from pystan_mm.stan.sampling import Settings, chains_bar, cores

_FEWEST_PARTICLES, _MOST_PARTICLES, _FIRST_PARTICLES = 20, 20_000, 100
_PILOT_ITERATIONS, _PILOT_ROUNDS, _TOO_NOISY = 400, 6, 3.0
# Workers take a few seconds to start, which fewer moves of particles than this do not repay.
_WORTH_WORKERS = 1e9
_SLICE, _SAVE_EVERY = 1.0, 10.0
_CHECKPOINT = "checkpoint"
# What a run must share with the checkpoint that it resumes.
Identity = dict[str, Any]


class Options(NamedTuple):
    """What the user chose, beside the settings that NUTS has too."""

    particles: int | None
    resampling: str
    thin: int

    def provenance(self) -> dict[str, Any]:
        asked = self.particles or "pilot"
        return {"particles_asked": asked, "resampling": self.resampling, "thin": self.thin}


def _piloted(space: Space, options: Options, settings: Settings) -> Sampler:
    """A first guess and, unless the user chose, as many particles as give a variance near 1."""
    (asked, resampling, thin), seed = options, settings.seed
    if space.composition.sdes:
        guess = np.zeros(space.size), 0.3 * np.eye(space.size)
        pilot = Sampler(space, asked or 3 * _FIRST_PARTICLES, resampling, *guess, _PILOT_ITERATIONS)
        run = chains.advanced(pilot, chains.started(pilot, seed, 0), pilot.warmup, np.inf)
        root = chains.proposal(pilot, run.history)[1]
        centre = run.history[pilot.warmup // 2 :, chains.POSITION :].mean(axis=0)
    else:
        space, mode, _ = posterior_mode(space)
        centre, root = mode.position, mode.root
    rng, count = generator(seed, 3), asked or _FIRST_PARTICLES
    sampler = Sampler(space, count, resampling, centre, root, thin * settings.warmup)
    sampler = sampler.measured(count, rng)
    for _ in range(0 if asked else _PILOT_ROUNDS):
        wanted = sampler.particles * min(sampler.variance, 20)
        count = round(min(max(wanted, _FEWEST_PARTICLES), _MOST_PARTICLES))
        if 0.75 < sampler.variance < 1.3 or count == sampler.particles:
            break
        sampler = sampler.measured(count, rng)
    return sampler


class Checkpoint:
    """The file that a run resumes from. More draws may be asked for; nothing else may change."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.header: dict[str, Any] = {}
        self._arrays: dict[str, Any] = {}
        self._has_failed = False
        if self.path and self.path.exists():
            self.header, self._arrays = read_snapshot(self.path, _CHECKPOINT)
        elif self.path and not self.path.parent.is_dir():
            raise InputError(
                f"The folder of {path} does not exist. Create it, or change checkpoint."
            )

    @property
    def seed(self) -> int | None:
        with must_be_whole(str(self.path), _CHECKPOINT):
            return int(self.header["identity"]["seed"]) if self.header else None

    def resumed(self, space: Space, identity: Identity) -> tuple[Sampler, list[ChainState]]:
        with must_be_whole(str(self.path), _CHECKPOINT):
            return self._resumed(space, identity)

    def _resumed(self, space: Space, identity: Identity) -> tuple[Sampler, list[ChainState]]:
        header, arrays = self.header, self._arrays
        if changed := [name for name in identity if header["identity"][name] != identity[name]]:
            raise InputError(
                f"The checkpoint {self.path} is of a run with other {', '.join(changed)}. It is "
                "unchanged; restore those, or name another file."
            )
        guess, warmup = (arrays["centre"], arrays["root"]), identity["thin"] * identity["warmup"]
        if not space.composition.sdes:
            space.peaks = [({k: np.array(at[k]) for k in at}, low) for at, low in header["peaks"]]
            space = space.reparameterised(arrays["centre"], arrays["curvatures"])
        sampler = Sampler(space, header["particles"], identity["resampling"], *guess, warmup)
        found = [ChainState(arrays[f"chain_{k}"], *rest) for k, rest in enumerate(header["chains"])]
        size, widths = space.size, [chain.history[0].shape for chain in found]
        expected = [(size,), (size, size), *[(chains.POSITION + size,)] * identity["chains"]]
        if [*(each.shape for each in guess), *widths] != expected:
            raise ValueError("the chains are not those of this model")
        for chain in found:
            generator(0).bit_generator.state = chain.random_state
        checked_particles(sampler.particles, space.composition)
        return sampler._replace(variance=float(header["variance"])), found

    def write(self, identity: Identity, sampler: Sampler, found: list[ChainState]) -> None:
        if not self.path:
            return
        space, particles, _, centre, root, _, variance = sampler
        header = {"identity": identity, "particles": particles, "variance": variance}
        header["peaks"] = space.peaks
        header["chains"] = [(chain.log_length, chain.random_state) for chain in found]
        arrays = {f"chain_{k}": chain.history for k, chain in enumerate(found)}
        arrays |= {"curvatures": space.curvatures, "centre": centre, "root": root}
        write_snapshot(self.path, _CHECKPOINT, header, arrays)

    def update(self, identity: Identity, sampler: Sampler, found: list[ChainState]) -> None:
        """As ``write``, but a disk that has filled up since then does not end the chains."""
        try:
            self.write(identity, sampler, found)
        except InputError as error:
            say(not self._has_failed, f"The checkpoint is out of date; the chains go on. {error}")
            self._has_failed = True


def _identity(space: Space, options: Options, settings: Settings) -> Identity:
    steps = space.steps
    numbers = np.concatenate([steps.times, steps.values, steps.design.ravel().round(9) + 0.0])
    return {
        "data": hashlib.sha256(np.nan_to_num(numbers, nan=np.inf).tobytes()).hexdigest(),
        "model": json.dumps(as_plain(space.composition), sort_keys=True),
        **{name: getattr(settings, name) for name in ("seed", "chains", "warmup")},
        **options._asdict(),
    }


@contextlib.contextmanager
def _mapper(sampler: Sampler, count: int, iterations: int) -> Iterator[Callable[..., Any]]:
    """A ``map`` over worker processes, or in this one; an SDE's functions cannot leave it."""
    steps = sampler.space.steps
    moves = iterations * sampler.particles * (steps.design.size + len(steps.gaps))
    if min(count, cores()) == 1 or sampler.space.composition.sdes or moves < _WORTH_WORKERS:
        yield map
        return
    with local_processes(min(count, cores())) as pool:
        yield lambda call, *columns: pool.map(lambda *row: own_worker().call(call, *row), *columns)


def _sample(
    sampler: Sampler, found: list[ChainState], goal: int, save: Callable[[], None], progress: bool
) -> None:
    """Advance the chains in place, and save them now and then and however the run ends."""

    def reached() -> int:
        return sum(min(chain.iterations, goal) for chain in found)

    total, saved = goal * len(found), time.monotonic()
    with contextlib.ExitStack() as stack:
        stack.callback(save)
        each = stack.enter_context(_mapper(sampler, len(found), total - reached()))
        bar = chains_bar(len(found), total, initial=reached(), disable=not progress)
        stack.enter_context(bar)
        while waiting := [k for k, chain in enumerate(found) if chain.iterations < goal]:
            calls = zip(*((sampler, found[k], goal, _SLICE) for k in waiting), strict=True)
            for k, chain in zip(waiting, each(chains.advanced, *calls), strict=True):
                found[k] = chain
                bar.update(reached() - bar.n)
            if time.monotonic() > saved + _SAVE_EVERY:
                save()
                saved = time.monotonic()


def fit_by_pmmh(
    space: Space, options: Options, checkpoint: Checkpoint, settings: Settings, progress: bool
) -> Run:
    steps, thin, identity = space.steps, options.thin, _identity(space, options, settings)
    say(progress, f"Fitting a {title(space.composition)} by PMMH, seed {settings.seed}.")
    if checkpoint.header:
        sampler, found = checkpoint.resumed(space, identity)
        say(progress, f"Resuming from {checkpoint.path}.")
    else:
        sampler = _piloted(space, options, settings)
        found = [chains.started(sampler, settings.seed, 1 + k) for k in range(settings.chains)]
    checkpoint.write(identity, sampler, found)
    particles, variance = sampler.particles, sampler.variance
    say(progress, f"With {particles:,} particles the log-likelihood's variance is {variance:.2g}.")
    began, goal = time.perf_counter(), thin * (settings.warmup + settings.draws)
    _sample(sampler, found, goal, lambda: checkpoint.update(identity, sampler, found), progress)
    seconds = time.perf_counter() - began
    every = np.array([chain.history[sampler.warmup + 1 : goal + 1] for chain in found])
    history, chances = every[:, thin - 1 :: thin], every[..., chains.ACCEPTANCE]
    posterior = sampler.space.params(history[..., chains.POSITION :])
    statistics = {
        "lp": history[..., : chains.SEED].sum(axis=-1),
        "log_likelihood_estimate": history[..., chains.LOG_LIKELIHOOD],
        "acceptance_rate": chances.reshape(settings.chains, -1, thin).mean(axis=2),
    }
    hold(posterior | statistics)
    kept = (history[at] for at in kept_draws(steps, settings.chains, settings.draws))
    paths = packed_paths(steps, map(sampler.path, kept))
    provenance = {
        "method": "pmmh",
        "engine": "particles",
        "engine_version": f"numba {versions()['numba']}",
        **{name: getattr(settings, name) for name in ("seed", "chains", "warmup", "draws")},
        "particles": particles,
        **options.provenance(),
        "log_likelihood_variance": variance if variance < np.inf else None,
        "sampling_seconds": seconds,
        "versions": versions(),
    }
    problems = (*_too_noisy(sampler), *problems_of(posterior, statistics))
    return Run(posterior, statistics, "", {}, paths, provenance, problems)


def _too_noisy(sampler: Sampler) -> Iterator[Problem]:
    if (variance := sampler.variance) > _TOO_NOISY:
        cure = "" if sampler.space.composition.sdes else ", or use method='nuts'"
        yield Problem(
            "particles",
            f"With {sampler.particles:,} particles the log-likelihood's estimate has the variance "
            f"{variance:.3g}, far above 1, so the chains stick. Raise particles{cure}.",
        )
