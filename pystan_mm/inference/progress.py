"""One progress bar for whichever long step is running.

A verb says once, with ``reporting``, whether its user wants progress. Any loop below it can then be
``tracked``. A bar appears only when its step has run for a while, and steps within a step get none.
"""

import contextlib
from collections.abc import Callable, Collection, Iterator
from contextvars import ContextVar
from typing import TypeVar

from pystan_mm.stan.sampling import bar

Item = TypeVar("Item")
Result = TypeVar("Result")

_WANTED = ContextVar("progress_wanted", default=False)
_DELAY = 2.0


@contextlib.contextmanager
def reporting(wanted: bool) -> Iterator[None]:
    token = _WANTED.set(wanted)
    try:
        yield
    finally:
        _WANTED.reset(token)


@contextlib.contextmanager
def step(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much of the ``total`` is done so far."""
    if not _WANTED.get():
        yield lambda done: None
        return
    with bar(label, total, delay=_DELAY, smoothing=0) as shown, reporting(False):
        yield lambda done: shown.update(max(min(done, total) - shown.n, 0))
        shown.update(total - shown.n)


def tracked(
    label: str, function: Callable[[Item], Result], items: Collection[Item]
) -> list[Result]:
    """The function's result for each of the items."""
    results = []
    with step(label, len(items)) as reached:
        for item in items:
            results.append(function(item))
            reached(len(results))
    return results
