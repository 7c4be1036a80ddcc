"""The one thread on which stanli may run.

Its autodiff tape exists only on the thread that loaded the library, and a gradient on any other
can crash the process. That is the main thread where it comes first, so that Ctrl-C works. Where
another comes first, as under a web server, a thread of our own loads the library and serves all.
Where other code imported stanli first, nothing tells on which thread, so we load a copy of it.
"""

import contextlib
import os
import queue
import select
import shutil
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from functools import cache, partial
from importlib import import_module, util
from pathlib import Path
from typing import Any, TypeVar

from pystan_mm.core import EngineError

Value = TypeVar("Value")

_LOCK = threading.Lock()
_MAY_EXIT: ContextVar[bool] = ContextVar("may_exit", default=False)
_PATIENCE = 2.0


class _Server(threading.Thread):
    """A standard pool would refuse calls once the main thread has ended, as a script's may."""

    def __init__(self) -> None:
        super().__init__(name="stanli", daemon=True)
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()

    def run(self) -> None:
        while True:
            self._answer(*self._calls.get())

    @staticmethod
    def _answer(call: Callable[[], Any], future: Future[Any]) -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    def call(self, call: Callable[[], Value]) -> Value:
        future: Future[Value] = Future()
        self._calls.put((call, future))
        return future.result()


@cache
def _owner() -> threading.Thread:
    if _on_main_thread():
        _library()
        return threading.main_thread()
    server = _Server()
    server.start()
    server.call(_library)
    return server


@cache
def _library() -> Any:
    if "stanli" not in sys.modules:
        return import_module("stanli")
    package = Path(import_module("stanli").__path__[0])
    try:
        with tempfile.TemporaryDirectory(prefix="pystan_mm-", ignore_cleanup_errors=True) as folder:
            copy = shutil.copytree(package, Path(folder, "stanli"))
            spec = util.spec_from_file_location("_pystan_mm_stanli", copy / "__init__.py")
            assert spec and spec.loader
            module = sys.modules[spec.name] = util.module_from_spec(spec)
            spec.loader.exec_module(module)
    except OSError as error:
        raise EngineError(
            f"stanli was imported before pystan_mm used it, and a second copy could not be loaded "
            f"({error}). Import stanli after the first fit, or set TMPDIR to another folder."
        ) from None
    if not module._lib.stanli_has_embedded_stanc():
        # Such a build runs its compiler as a program, which the original folder still holds.
        vars(module)["_BIN"] = package / "_bin"
    return module


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def stanli() -> Any:
    """The module, loaded on the right thread. Call what it offers through ``on_owner``."""
    with _LOCK:
        _owner()
    return _library()


def is_lost() -> bool:
    """Whether this process is a fork that left the owner behind: a fork keeps only one thread."""
    return _owner.cache_info().currsize > 0 and _owner() not in threading.enumerate()


def on_owner(function: Callable[..., Value], *arguments: Any, **named: Any) -> Value:
    owner = _owner()
    if owner is threading.current_thread():
        return function(*arguments, **named)
    if is_lost():
        raise EngineError(
            "The embedded engine was loaded before this process was forked, on a thread that the "
            "fork does not have. Start processes by the method 'spawn', or use fit_many."
        )
    if isinstance(owner, _Server):
        return owner.call(partial(function, *arguments, **named))
    raise EngineError(
        "The embedded engine was loaded on the main thread, and cannot run on another. Make "
        "this call on the main thread, or use fit_many, which runs fits in other processes."
    )


@contextlib.contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """stanli's sampler takes over Ctrl-C, and forgets one that comes after its last look.

    Python writes each signal's number to the wakeup socket, whoever handles it.
    """
    if not _on_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    reader, writer = socket.socketpair()
    heard = b""
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        before = signal.set_wakeup_fd(-1)
        try:
            signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
            with _exit_if_deaf(reader) if _MAY_EXIT.get() else contextlib.nullcontext():
                yield
        finally:
            signal.set_wakeup_fd(before)
            with contextlib.suppress(OSError):
                heard = reader.recv(4096)
                if before != -1:  # an event loop's, which must still hear of its own signals
                    os.write(before, heard)
    if signal.SIGINT in heard:
        raise KeyboardInterrupt


@contextlib.contextmanager
def exiting_if_stuck() -> Iterator[None]:
    """For a command: stanli hears Ctrl-C only between iterations, and a program's loop may not end.

    Nothing can then stop the call, so the whole process exits.
    """
    token = _MAY_EXIT.set(True)
    try:
        yield
    finally:
        _MAY_EXIT.reset(token)


@contextlib.contextmanager
def _exit_if_deaf(signals: socket.socket) -> Iterator[None]:
    returned = threading.Event()

    def is_pressed() -> bool:
        is_ready = select.select([signals], [], [], 0)[0]
        return bool(is_ready) and signal.SIGINT in signals.recv(4096, socket.MSG_PEEK)

    def watch() -> None:
        while not returned.wait(0.2):
            if is_pressed() and not returned.wait(_PATIENCE):
                os.write(2, b"\npystan-mm: interrupted\n")
                os._exit(130)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        returned.set()
        watcher.join()
