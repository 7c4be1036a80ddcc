"""Fitting by PMMH: a first guess, a pilot for the number of particles, then the chains.

The chains advance in slices of about a second, side by side in worker processes where that pays.
Their draws do not depend on where the slices fall, so a checkpoint resumes to the same result.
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

from pystan_mm.batches.processes import local_processes, own_worker
from pystan_mm.core.errors import InputError
from pystan_mm.inference.diagnostics import Problem
from pystan_mm.inference.run import Run, say, versions
from pystan_mm.pomp import chain as chains
from pystan_mm.pomp.approximation import posterior_mode
from pystan_mm.pomp.chain import Chain, Task
from pystan_mm.pomp.cloud import generator, traced_path
from pystan_mm.pomp.description import as_plain, title
from pystan_mm.pomp.paths import kept_draws, packed_paths
from pystan_mm.pomp.problems import mixing_problems
from pystan_mm.pomp.snapshots import read_snapshot, write_snapshot
from pystan_mm.pomp.space import Space
from pystan_mm.stan.sampling import Settings, cores

_FEWEST_PARTICLES, _MOST_PARTICLES, _FIRST_PARTICLES = 20, 20_000, 100
_PILOT_RUNS, _PILOT_ROUNDS, _TOO_NOISY = 60, 6, 3.0
_SCOUTING_ITERATIONS = 400
# Workers take a few seconds to start, which fewer moves of particles than this do not repay.
_WORTH_WORKERS = 1e9
_SLICE, _SAVE_EVERY = 1.0, 10.0
_CHECKPOINT = "checkpoint"


class Options(NamedTuple):
    """What the user chose, beside the settings that NUTS has too."""

    particles: int | None
    resampling: str
    thin: int


def noise(task: Task, rng: np.random.Generator) -> float:
    """The variance of the estimated log-likelihood at the task's centre."""
    runs = [task.visit(task.centre, rng)[chains.LOG_LIKELIHOOD] for _ in range(_PILOT_RUNS)]
    return float(np.var(runs, ddof=1)) if np.isfinite(runs).all() else np.inf


def piloted(task: Task, rng: np.random.Generator) -> tuple[Task, float]:
    """The task with as many particles as make that variance about 1 (Doucet et al. 2015)."""
    variance = noise(task, rng)
    for _ in range(_PILOT_ROUNDS):
        wanted = task.particles * min(variance, 20)
        wanted = round(min(max(wanted, _FEWEST_PARTICLES), _MOST_PARTICLES))
        if 0.75 < variance < 1.3 or wanted == task.particles:
            break
        task = task._replace(particles=wanted)
        variance = noise(task, rng)
    return task, variance


def _prepared(space: Space, options: Options, settings: Settings) -> tuple[Task, float]:
    particles, resampling, thin = options
    centre, root = np.zeros(space.size), 0.3 * np.eye(space.size)
    task = Task(
        space, particles or _FIRST_PARTICLES, resampling, centre, root, thin * settings.warmup
    )
    if space.structure.sdes:
        scout = task._replace(
            particles=particles or 3 * _FIRST_PARTICLES, warmup=_SCOUTING_ITERATIONS
        )
        run = chains.advanced(scout, _started(scout, settings.seed, 0), scout.warmup, np.inf)
        root = chains.proposal(scout, run.history)[1]
        centre = run.history[scout.warmup // 2 :, chains.POSITION :].mean(axis=0)
    else:
        space, mode, _ = posterior_mode(space)
        centre, root = mode.position, mode.root
    task, rng = task._replace(space=space, centre=centre, root=root), generator(settings.seed, 3)
    return (task, noise(task, rng)) if particles else piloted(task, rng)


def _started(task: Task, seed: int, number: int) -> Chain:
    chain = chains.started(task, seed, 4, number)
    if chain.history[0, chains.LOG_LIKELIHOOD] == -np.inf:
        raise InputError(
            "No particle explains the data at any starting value. Check that the priors and fixed "
            "values are in the data's units, and that an SDE's step keeps it stable."
        )
    return chain


class Checkpoint:
    """The file that a run resumes from. More draws may be asked for; nothing else may change."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.header: dict[str, Any] = {}
        self._arrays: dict[str, Any] = {}
        if self.path and self.path.exists():
            self.header, self._arrays = read_snapshot(self.path, _CHECKPOINT)
        elif self.path and not self.path.parent.is_dir():
            raise InputError(
                f"The folder of {path} does not exist. Create it, or change checkpoint."
            )

    @property
    def seed(self) -> int | None:
        return int(self.header["identity"]["seed"]) if self.header else None

    def resumed(self, space: Space, identity: dict[str, Any]) -> tuple[Task, float, list[Chain]]:
        header, arrays = self.header, self._arrays
        if changed := [name for name in identity if header["identity"][name] != identity[name]]:
            raise InputError(
                f"The checkpoint {self.path} is of a run with other {', '.join(changed)}. It is "
                "unchanged; restore those, or name another file."
            )
        guess, warmup = (arrays["centre"], arrays["root"]), identity["thin"] * identity["warmup"]
        if not space.structure.sdes:
            space.peaks = [
                ({k: np.array(v) for k, v in at.items()}, low) for at, low in header["peaks"]
            ]
            space = space.straightened(arrays["centre"], arrays["curvatures"])
        task = Task(space, header["particles"], identity["resampling"], *guess, warmup)
        found = [Chain(arrays[f"chain_{k}"], *rest) for k, rest in enumerate(header["chains"])]
        return task, header["variance"], found

    def write(
        self, identity: dict[str, Any], task: Task, variance: float, found: list[Chain]
    ) -> None:
        if self.path:
            header = {"identity": identity, "particles": task.particles, "variance": variance}
            header["peaks"] = task.space.peaks
            header["chains"] = [(chain.log_length, chain.random_state) for chain in found]
            arrays = {f"chain_{k}": chain.history for k, chain in enumerate(found)}
            write_snapshot(
                self.path,
                _CHECKPOINT,
                header,
                arrays
                | {"curvatures": task.space.curvatures, "centre": task.centre, "root": task.root},
            )


def _identity(space: Space, options: Options, settings: Settings) -> dict[str, Any]:
    steps = space.steps
    numbers = np.concatenate([steps.times, steps.values, steps.design.ravel().round(9) + 0.0])
    return {
        "data": hashlib.sha256(np.nan_to_num(numbers, nan=np.inf).tobytes()).hexdigest(),
        "model": json.dumps(as_plain(space.structure), sort_keys=True),
        **{name: getattr(settings, name) for name in ("seed", "chains", "warmup")},
        **options._asdict(),
    }


@contextlib.contextmanager
def _mapper(task: Task, count: int, iterations: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A ``map`` over worker processes, or in this one; an SDE's functions cannot leave it."""
    moves = (
        iterations * task.particles * (task.space.steps.design.size + len(task.space.steps.gaps))
    )
    if min(count, cores()) == 1 or task.space.structure.sdes or moves < _WORTH_WORKERS:
        yield map
        return
    with local_processes(min(count, cores())) as pool:
        yield lambda call, *columns: pool.map(lambda *row: own_worker().call(call, *row), *columns)


def _sample(
    task: Task, found: list[Chain], goal: int, save: Callable[[], None], progress: bool
) -> None:
    """Advance the chains in place, and save them now and then and however the run ends."""
    from tqdm import tqdm

    def reached() -> int:
        return sum(min(chain.iterations, goal) for chain in found)

    total, saved = goal * len(found), time.monotonic()
    label = f"Sampling {len(found)} chain{'s' * (len(found) > 1)}"
    layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}"
    with contextlib.ExitStack() as stack:
        stack.callback(save)
        each = stack.enter_context(_mapper(task, len(found), total - reached()))
        if progress:
            bar = stack.enter_context(
                tqdm(desc=label, total=total, initial=reached(), bar_format=layout)
            )
        while waiting := [k for k, chain in enumerate(found) if chain.iterations < goal]:
            calls = zip(*((task, found[k], goal, _SLICE) for k in waiting), strict=True)
            for k, chain in zip(waiting, each(chains.advanced, *calls), strict=True):
                found[k] = chain
                if progress:
                    bar.update(reached() - bar.n)
            if time.monotonic() > saved + _SAVE_EVERY:
                save()
                saved = time.monotonic()


def fit_by_pmmh(
    space: Space,
    options: Options,
    checkpoint: Checkpoint,
    settings: Settings,
    progress: bool,
) -> Run:
    particles, resampling, thin = options
    steps, identity = space.steps, _identity(space, options, settings)
    say(progress, f"Fitting a {title(space.structure)} by PMMH, seed {settings.seed}.")
    if checkpoint.header:
        task, variance, found = checkpoint.resumed(space, identity)
        say(progress, f"Resuming from {checkpoint.path}.")
    else:
        task, variance = _prepared(space, options, settings)
        found = [_started(task, settings.seed, 1 + k) for k in range(settings.chains)]
        checkpoint.write(identity, task, variance, found)
    say(
        progress,
        f"With {task.particles:,} particles the log-likelihood's variance is {variance:.2g}.",
    )
    began, goal = time.perf_counter(), thin * (settings.warmup + settings.draws)
    _sample(task, found, goal, lambda: checkpoint.write(identity, task, variance, found), progress)
    seconds = time.perf_counter() - began
    every = np.array([chain.history[task.warmup + 1 : goal + 1] for chain in found])
    history, chances = every[:, thin - 1 :: thin], every[..., chains.ACCEPTANCE]
    space = task.space
    posterior = space.params(history[..., chains.POSITION :])
    statistics = {
        "lp": history[..., : chains.SEED].sum(axis=-1),
        "log_likelihood_estimate": history[..., chains.LOG_LIKELIHOOD],
        "acceptance_rate": chances.reshape(settings.chains, -1, thin).mean(axis=2),
    }
    kept = (history[at] for at in kept_draws(steps, settings.chains, settings.draws))
    paths = (
        traced_path(
            steps,
            space.params(row[chains.POSITION :]),
            task.particles,
            resampling,
            int(row[chains.SEED]),
        )
        for row in kept
    )
    provenance = {
        "method": "pmmh",
        "engine": "particles",
        "engine_version": f"numba {versions()['numba']}",
        **{name: getattr(settings, name) for name in ("seed", "chains", "warmup", "draws")},
        "particles": task.particles,
        "particles_asked": particles or "pilot",
        "resampling": resampling,
        "thin": thin,
        "log_likelihood_variance": variance if variance < np.inf else None,
        "sampling_seconds": seconds,
        "versions": versions(),
    }
    problems = (*_too_noisy(task, variance), *mixing_problems(posterior, statistics["lp"]))
    return Run(posterior, statistics, "", {}, packed_paths(steps, paths), provenance, problems)


def _too_noisy(task: Task, variance: float) -> Iterator[Problem]:
    if variance > _TOO_NOISY:
        cure = "" if task.space.structure.sdes else ", or use method='nuts'"
        yield Problem(
            "particles",
            f"With {task.particles:,} particles the log-likelihood's estimate has the variance "
            f"{variance:.3g}, far above 1, so the chains stick. Raise particles{cure}.",
        )
