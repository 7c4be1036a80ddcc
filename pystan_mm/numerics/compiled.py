"""The decorator that compiles sequential loops, without importing numba until one is called.

A recursion cannot be vectorised, since each step needs the one before. Write it as plain loops over
arrays, under ``@compiled``. It may call the other compiled functions of its own module, and its
arithmetic follows NumPy's rules, so a division by 0 gives infinity and raises nothing.
"""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_LOCK = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile ``function`` on first use, and keep the machine code on disk where possible."""
    namespace = function.__globals__

    @functools.wraps(function)
    def on_call(*arguments: Any) -> Any:
        with _LOCK:
            # Compiled functions call each other through their module, so all are swapped together.
            for name, member in list(namespace.items()):
                if getattr(member, "awaits_compiler", None) is namespace:
                    namespace[name] = _dispatcher(member.__wrapped__)
        return namespace[function.__name__](*arguments)

    on_call.awaits_compiler = namespace  # type: ignore[attr-defined]
    return cast(Function, on_call)


class _OptionalCache:
    """numba's cache, whose faults cost only time. A full disk or a damaged file stops no call."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def load_overload(self, *arguments: Any) -> Any:
        with contextlib.suppress(Exception):
            return self._cache.load_overload(*arguments)

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            self._cache.save_overload(*arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)


def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    try:
        dispatcher = numba.njit(cache=True, error_model="numpy")(function)
    except (RuntimeError, OSError):
        # Neither the install nor the user's cache is writable: compile in each process.
        return numba.njit(error_model="numpy")(function)
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _OptionalCache(dispatcher._cache)
    return dispatcher
