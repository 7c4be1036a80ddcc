"""Running a batch: hand out the fits, and keep each one as it comes back."""

import os
import queue
import sys
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from pystan_mm.batches.batch import Batch, explain
from pystan_mm.batches.executors import Place
from pystan_mm.batches.plan import Plan
from pystan_mm.batches.task import Task, fit_group
from pystan_mm.core import EngineError, FitWarning
from pystan_mm.data import GroupsLike, Series
from pystan_mm.events.model import Model
from pystan_mm.inference.run import Run, say
from pystan_mm.pomp.model import Model as SeriesModel
from pystan_mm.results.fit import BaseFit
from pystan_mm.results.rescue import keeping_draws
from pystan_mm.stan.engines import usable_engine


def fit_many(
    model: Model | SeriesModel,
    events: GroupsLike | Mapping[Any, Series] | Sequence[Series],
    *,
    folder: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Batch:
    """Fit a model to each group on its own, in parallel.

    A fit that fails stops no other. One ``FitWarning`` names the failed groups, and one those
    whose fits have problems. A script needs no ``if __name__ == "__main__"`` for this.

    Parameters
    ----------
    model
        Such as ``MMPP(states=2)``, or a model of ``pomp``.
    events : dict or list
        For each group an ``Events``, or a list or dict of its windows; or what ``read_events``
        returns for a ``group``. For a model of ``pomp``, the one series or window of each group.
    folder : path, optional
        Save each fit there as it ends, and reuse those whose events, model and settings are these.
        One that differs is kept under a numbered name.
    seed : int, optional
        With a group's label it decides that group's draws, whatever the workers and the other
        groups. By default the folder's earlier seed, or a new one; kept as ``Batch.seed``.
    workers : int, optional
        The number of local processes, each using one processor. By default one for each processor.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Run the fits there instead. It is left open.
    scheduler : str, optional
        Run them on the Dask cluster at this address instead. It needs no disk in common.
    progress : bool
        Show a bar, and each failure as it happens, on standard error.
    **options
        ``chains``, ``warmup``, ``draws``, ``engine``, ``method``, ``target_accept``, ``max_depth``
        and ``stan_code``, as for a model's ``fit``. A model of ``pomp`` takes ``particles``,
        ``resampling`` and ``thin`` in place of the last.

    Returns
    -------
    Batch
        Each group's ``Fit`` by its label, with ``summary()``, ``status()`` and ``failures``.
    """
    place = Place(workers, executor, scheduler)
    batch = run_plan(Plan(model, events, folder, seed, options), place, progress)
    for message in batch._doubts():
        warnings.warn(message, FitWarning, stacklevel=2)
    return batch


def run_plan(
    plan: Plan, place: Place, progress: bool, begin: Callable[[], None] = lambda: None
) -> Batch:
    """Make the missing fits. Nothing is written, nor ``begin`` called, until there are workers."""
    from tqdm import tqdm

    outcomes: dict[Hashable, BaseFit | BaseException] = {**plan.reused}
    waiting = {label: task for label, task in plan.tasks.items() if label not in outcomes}
    if plan.reused:
        say(progress, f"Reusing {len(plan.reused):,} of {len(plan.tasks):,} fits in {plan.folder}.")
    if not waiting:
        plan.begin()
        begin()
        return Batch(plan, outcomes)
    if place.is_local:
        usable_engine(plan.engine)
    if plan.changed:
        say(progress, f"Changed: {plan.differences}. Earlier fits are kept under numbered names.")

    def receive(label: Hashable, future: Future[Run]) -> None:
        try:
            with keeping_draws(plan.folder):
                outcomes[label] = plan.keep(label, future.result())
        except Exception as error:
            outcomes[label] = error
            if progress:
                bar.write(f"The fit of {label!r} failed: {explain(error)}", file=sys.stderr)
        bar.update()

    with place.opened(len(waiting), progress) as (executor, cores):
        plan.begin()
        begin()
        with tqdm(
            desc=f"Fitting on the {plan.engine} engine, seed {plan.settings.seed}",
            total=len(plan.tasks),
            initial=len(plan.reused),
            bar_format="{desc} {n_fmt}/{total_fmt}|{bar:20}| {elapsed}<{remaining}",
            smoothing=0,
            miniters=1,
            mininterval=0,
            disable=not progress,
        ) as bar:
            _gather(executor, waiting, cores, place.most_unsaved, receive)
    return Batch(plan, outcomes)


def _gather(
    executor: Executor,
    tasks: Mapping[Hashable, Task],
    cores: int,
    most_unsaved: float,
    receive: Callable[[Hashable, Future[Run]], None],
) -> None:
    """Pass on each future as it ends. An interruption still passes on those that have ended."""
    running: dict[Future[Run], Hashable] = {}
    ended: queue.SimpleQueue[Future[Run]] = queue.SimpleQueue()

    def take_next() -> None:
        try:
            future = ended.get(timeout=0.5)  # on Windows, Ctrl-C cannot end an endless wait
        except queue.Empty:
            return
        receive(running[future], future)
        del running[future]

    try:
        for label, task in tasks.items():
            try:
                future = executor.submit(fit_group, task, cores)
            except Exception as error:
                # A pool that is broken or shut down and a closed Dask client share no other class.
                refusal = EngineError(
                    f"The executor did not take the fit ({error}). Run again with one that is "
                    "open, or leave out executor."
                )
                future = Future()
                future.set_exception(error if isinstance(error, BrokenExecutor) else refusal)
            running[future] = label
            future.add_done_callback(ended.put)
            while not ended.empty() or len(running) >= most_unsaved:
                take_next()
        while running:
            take_next()
    finally:
        for future in reversed(running):
            future.cancel()
        for future, label in running.items():
            if future.done() and not future.cancelled() and not future.exception():
                receive(label, future)
