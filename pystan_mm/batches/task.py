"""One fit, as it travels to a worker."""

import threading
from dataclasses import asdict, dataclass
from typing import Any

from pystan_mm.core import VERSION, EngineError
from pystan_mm.events.fit import Fit
from pystan_mm.events.fitting.running import run_fit
from pystan_mm.events.likelihood.estimable import estimable
from pystan_mm.inference.draws import holding
from pystan_mm.inference.processes import own_worker
from pystan_mm.inference.run import Run
from pystan_mm.results.fit import BaseFit
from pystan_mm.stan.engines import usable_engine
from pystan_mm.stan.sampling import Settings, limited_cores
from pystan_mm.stan.thread import is_lost


@dataclass(frozen=True, repr=False)
class Task:
    """All that a fit depends on. ``code`` is an edited program, and ``version`` the caller's."""

    model: Any
    data: Any
    method: str
    engine: str
    settings: Settings
    code: str | None
    version: str

    @property
    def kind(self) -> type[BaseFit]:
        return Fit

    @property
    def size(self) -> int:
        """The number of events or values."""
        return int(self.data.n_events)

    @property
    def wanted(self) -> dict[str, Any]:
        """What a saved fit's provenance must say for it to be reused."""
        return asdict(self.settings) | {"method": self.method, "engine": self.engine}

    def run(self) -> Run:
        likelihood, engine = estimable(self.model._structure, self.data), usable_engine(self.engine)
        return run_fit(likelihood, self.method, engine, self.settings, False, self.code)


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
    with limited_cores(cores), holding():
        return task.run()
