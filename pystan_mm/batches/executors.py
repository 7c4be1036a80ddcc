"""Where the fits run: local processes, the user's executor, or a Dask scheduler's workers."""

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from pystan_mm.core import InputError, whole_number
from pystan_mm.inference.processes import local_processes
from pystan_mm.inference.run import say
from pystan_mm.stan.sampling import cores


@dataclass(frozen=True)
class Place:
    """The user's choice of workers, of which at most one is given."""

    workers: int | None = None
    executor: Any = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where the fits run. Give only one.")
        if self.workers is not None:
            whole_number(self.workers, "workers", 1)
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(
                f"executor must be a concurrent.futures executor or a Dask Client, not "
                f"{self.executor!r}. A number goes in workers, and an address in scheduler."
            )
        if self.scheduler is not None and not (isinstance(self.scheduler, str) and self.scheduler):
            raise InputError(
                f"scheduler must be an address such as 'tcp://host:8786', not {self.scheduler!r}. "
                "A Dask Client goes in executor."
            )

    @property
    def is_local(self) -> bool:
        return self.executor is None and self.scheduler is None

    @property
    def most_unsaved(self) -> float:
        """How many fits may be handed out and not yet saved, so that quick ones do not pile up.

        The size of another executor is unknown, and may grow with the work that waits.
        """
        return 2 * (self.workers or cores()) if self.is_local else math.inf

    @contextlib.contextmanager
    def opened(self, fits: int, progress: bool) -> Iterator[tuple[Executor, int]]:
        """An executor, and the processors that each fit may use. The user's own is left open."""
        if self.is_local:
            workers = self.workers or cores()
            with local_processes(min(workers, fits)) as pool:
                yield pool, max(min(workers, cores()) // fits, 1)
        elif self.scheduler:
            say(progress, trust_notice(self.scheduler))
            with _connected(self.scheduler) as client:
                if not client.nthreads():
                    say(progress, f"{self.scheduler} has no workers yet. Waiting for one to join.")
                yield client.get_executor(pure=False), 1
        elif hasattr(self.executor, "get_executor"):
            yield self.executor.get_executor(pure=False), 1
        else:
            yield self.executor, 1


def trust_notice(address: str) -> str:
    return (
        f"Connecting to the Dask scheduler at {address!r}. It gets your events, and its replies "
        "can run Python on this machine, so use only one that you trust."
    )


def _connected(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask distributed. Run: pip install 'pystan_mm[dask]'"
        ) from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check that it is running, "
            "and give the address that it printed, such as tcp://host:8786."
        ) from None
