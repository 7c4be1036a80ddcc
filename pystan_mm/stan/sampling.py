"""What both engines take and give when they sample.

Either takes ``Settings`` and gives ``Draws``, with the sampler's statistics under ArviZ's names.
They also share the progress bar, and the number of processors that their chains may use.
"""

import contextlib
import os
import re
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TextIO

from pystan_mm.core import Floats, InputError, one_of

# Each method, and how a fit's heading names it.
METHODS = {
    "nuts": "NUTS",
    "laplace": "the Laplace approximation",
    "importance": "adaptive importance sampling",
    "smc": "tempered sequential Monte Carlo",
}
# Stan's names for the sampler's statistics, and ArviZ's.
STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
# One step of this size moves nothing, so the sampler reports the program's values at its start.
STILL_STEP = 1e-300
_CORE_LIMIT: ContextVar[int | None] = ContextVar("core_limit", default=None)
_STANDARD_OUTPUT = threading.Lock()


@dataclass(frozen=True)
class Settings:
    """The settings of the No-U-Turn sampler."""

    seed: int
    chains: int
    warmup: int
    draws: int
    target_accept: float
    max_depth: int

    @property
    def refresh(self) -> int:
        return max((self.warmup + self.draws) // 100, 1)


def metric_name(covariance: Floats | None) -> str:
    """A matrix starts a dense metric; a vector of variances, or nothing, a diagonal one."""
    return "dense_e" if covariance is not None and covariance.ndim == 2 else "diag_e"


def engine_for(method: str, engine: str, edited: bool = False) -> str:
    """The engine asked for, or the only one that the method runs on."""
    if one_of(method, "method", tuple(METHODS)) == "nuts":
        return engine
    if engine == "cmdstan":
        raise InputError(f"The method {method!r} runs on the embedded engine. Leave out engine.")
    if edited:
        raise InputError("An edited program needs the method 'nuts'. Leave out method.")
    return "embedded" if engine == "auto" else engine


class Draws(NamedTuple):
    """Stan's variables and the sampler's statistics, each of shape (chains, draws, ...)."""

    variables: dict[str, Floats]
    statistics: dict[str, Floats]


class _Relay:
    """Turns the lines that Stan prints into the advance of a progress bar.

    All threads share standard output. Those that print a chain's line are the engine's, and what
    the others print is passed on.
    """

    def __init__(self, bar: Any, output: TextIO | None) -> None:
        self._bar, self._output = bar, output
        self._reached: dict[str, int] = {}
        self._lock, self._thread = threading.Lock(), threading.local()

    def write(self, text: str) -> int:
        if text.startswith("Chain ["):
            self._thread.is_engines = True
        if self._output and not hasattr(self._thread, "is_engines"):
            return self._output.write(text)
        for chain, iteration in re.findall(r"Chain \[(\d+)\] Iteration: +(\d+)", text):
            with self._lock:
                self._bar.update(int(iteration) - self._reached.get(chain, 0))
                self._reached[chain] = int(iteration)
        return len(text)

    def flush(self) -> None:
        if self._output:
            self._output.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._output, name)


def bar(label: str, total: float, **options: Any) -> Any:
    """The progress bar of any step, with the time that is left."""
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}"
    return tqdm(total=total, desc=label, bar_format=layout, **options)


def chains_bar(chains: int, total: int, **options: Any) -> Any:
    """That of any sampler, over the ``total`` iterations of its chains."""
    return bar(f"Sampling {chains} chain{'s' * (chains > 1)}", total, **options)


@contextlib.contextmanager
def progress_bar(settings: Settings, wanted: bool) -> Iterator[bool]:
    """Show what an engine prints as one bar on standard error, in a terminal or a notebook.

    Gives whether the engine should print. The lines of two fits cannot be told apart, so one that
    starts while another thread's has the bar gets none.
    """
    if not (wanted and _STANDARD_OUTPUT.acquire(blocking=False)):
        yield False
        return
    try:
        total = settings.chains * (settings.warmup + settings.draws)
        with (
            chains_bar(settings.chains, total, mininterval=0.25) as shown,
            contextlib.redirect_stdout(_Relay(shown, sys.stdout)),
        ):
            yield True
    finally:
        _STANDARD_OUTPUT.release()


def cores() -> int:
    """The number of processors that a fit may use for its chains."""
    if limit := _CORE_LIMIT.get():
        return limit
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def limited_cores(count: int) -> Iterator[None]:
    """Keep the fits of this thread to ``count`` processors, where others run beside them."""
    token = _CORE_LIMIT.set(count)
    try:
        yield
    finally:
        _CORE_LIMIT.reset(token)
