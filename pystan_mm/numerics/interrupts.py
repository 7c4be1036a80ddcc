"""Keeps Ctrl-C out of the calls that hand a random generator to compiled code.

numba runs Python code to unpack a generator and does not check it for errors, so an exception
from a signal's handler there is a segmentation fault.
"""

import signal
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Returned = TypeVar("Returned")
STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def uninterrupted(call: Callable[..., Returned], *arguments: Any) -> Returned:
    """Make the call, and only then run the handlers of the signals that came meanwhile."""
    if threading.current_thread() is not threading.main_thread():
        return call(*arguments)
    handlers = {stop: found for stop in STOPS if callable(found := signal.getsignal(stop))}
    heard, waiting = [], True

    def hear(stop: Any, frame: Any) -> None:
        if waiting:
            heard.append(stop)
        else:
            handlers[stop](stop, frame)

    try:
        for stop in handlers:
            signal.signal(stop, hear)
        return call(*arguments)
    finally:
        waiting = False
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        for stop in heard:
            handlers[stop](stop, None)
