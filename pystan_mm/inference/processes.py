"""Local worker processes that need no main guard, die alone, and never outlive their caller.

The standard pool runs the user's script again in each worker, and fails every waiting call when
one worker dies. Here a worker is a new interpreter that imports only this package, and answers
pickled calls on its standard streams. It leads a process group, so that CmdStan's processes end
with it; and it ends itself when its input closes, which happens however the caller dies.
A killed process tidies nothing, so it keeps its temporary files in a folder that goes with it.
"""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from pystan_mm.core import EngineError

_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(sys.argv[1])"
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"),
    *("MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
)
_ATTEMPTS = 2
_THREAD = threading.local()


class _Child(NamedTuple):
    process: subprocess.Popen[bytes]
    scratch: str


class Worker:
    """A process for one thread's calls, started on demand. If it dies, the call is made again."""

    def __init__(self) -> None:
        self._running: list[_Child] = []
        self._guard = threading.Lock()
        self._stopped = False
        self.caller = os.getpid()
        self.release = weakref.finalize(self, _release, self._running, self.caller)

    def call(self, function: Callable[..., Any], /, *args: Any, **named: Any) -> Any:
        request = pickle.dumps((function, args, named))
        for _ in range(_ATTEMPTS):
            with self._guard:
                if self._stopped:
                    raise EngineError("The workers were stopped.")
                if not self._running:
                    self._running.append(_start())
                process = self._running[0].process
            assert process.stdin and process.stdout
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                reply = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                with self._guard:
                    _release(self._running, os.getpid())
                continue
            result, error = pickle.loads(reply)
            if error:
                raise error
            return result
        raise EngineError(
            f"The worker died {_ATTEMPTS} times on this fit, last with status "
            f"{process.returncode}. If memory ran out, use fewer workers."
        )

    def stop(self) -> None:
        """From any thread, make the call that is under way and all later ones fail."""
        with self._guard:
            self._stopped = True
            for child in self._running:
                _kill(child.process.pid)


def own_worker() -> Worker:
    """The calling thread's worker, which ends when the thread does."""
    # A fork inherits the pipes of its parent's worker, and must not speak through them.
    if not hasattr(_THREAD, "worker") or _THREAD.worker.caller != os.getpid():
        _THREAD.worker = Worker()
    worker: Worker = _THREAD.worker
    return worker


@contextlib.contextmanager
def local_processes(count: int) -> Iterator[Executor]:
    """Threads whose workers are all stopped on leaving, even in the middle of a call."""
    workers = [Worker() for _ in range(count)]
    unclaimed = workers.copy()
    pool = ThreadPoolExecutor(
        count, initializer=lambda: setattr(_THREAD, "worker", unclaimed.pop())
    )
    try:
        yield pool
    finally:
        for worker in workers:
            worker.stop()
        pool.shutdown(cancel_futures=True)
        for worker in workers:
            worker.release()


def stoppable(function: Callable[..., Any], *args: Any) -> Any:
    """Make one call in a worker, which Ctrl-C ends even within compiled code."""
    with local_processes(1) as pool:
        future = pool.submit(lambda: own_worker().call(function, *args))
        while not wait([future], 0.5).done:  # on Windows, Ctrl-C cannot end an endless wait
            pass
        return future.result()


def _start() -> _Child:
    # In a group of its own, a worker leaves Ctrl-C to the caller.
    apart: dict[str, Any] = {"process_group": 0}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    scratch = tempfile.mkdtemp(prefix="pystan_mm-")
    process = subprocess.Popen(
        [sys.executable, "-c", _START, scratch, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1") | {"TMPDIR": scratch},
        **apart,
    )
    return _Child(process, scratch)


def _kill(leader: int) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def _release(running: list[_Child], owner: int) -> None:
    while running and os.getpid() == owner:  # a fork must leave its parent's workers alone
        process, scratch = running.pop()
        _kill(process.pid)
        for stream in filter(None, (process.stdin, process.stdout)):
            with contextlib.suppress(OSError):
                stream.close()
        process.wait()
        shutil.rmtree(scratch, ignore_errors=True)


def serve(scratch: str) -> None:
    """Be a worker."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a Stan program prints must not pass for a reply
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            _kill(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    while True:
        pickle.dump(_reply(requests.get()), replies)
        replies.flush()


def _reply(request: bytes) -> bytes:
    try:
        function, args, named = pickle.loads(request)
        return pickle.dumps((function(*args, **named), None))
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))
