"""One fit, as it travels to a worker."""

import threading
from dataclasses import dataclass

from pystan_mm.core import VERSION, EngineError
from pystan_mm.data import Windows
from pystan_mm.events.fitting.running import run_fit
from pystan_mm.events.likelihood.estimable import estimable
from pystan_mm.events.model import Model
from pystan_mm.inference.draws import holding
from pystan_mm.inference.processes import own_worker
from pystan_mm.inference.run import Run
from pystan_mm.stan.engines import usable_engine
from pystan_mm.stan.sampling import Settings, limited_cores
from pystan_mm.stan.thread import is_lost


@dataclass(frozen=True, repr=False)
class Task:
    """All that a fit depends on. ``code`` is an edited program, and ``version`` the caller's."""

    model: Model
    windows: Windows
    method: str
    engine: str
    settings: Settings
    code: str | None
    version: str


def fit_group(task: Task, cores: int) -> Run:
    """Run a task on at most ``cores`` processors. Its problems are in the record, unannounced."""
    if threading.current_thread() is not threading.main_thread() or is_lost():
        # stanli's gradients crash on any thread but the one that loaded it. So a thread, be it
        # ours, a pool's or a Dask worker's, hands its fits to a process; as does a fork without it.
        record: Run = own_worker().call(fit_group, task, cores)
        return record
    if task.version != VERSION:
        raise EngineError(
            f"The worker has pystan_mm {VERSION} and the caller has {task.version}. "
            "Install the same version on both."
        )
    likelihood, engine = estimable(task.model._structure, task.windows), usable_engine(task.engine)
    with limited_cores(cores), holding():
        return run_fit(likelihood, task.method, engine, task.settings, False, task.code)
