import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import pystan_mm as mm
from pystan_mm.batches.task import fit_group
from pystan_mm.inference.processes import Worker, own_worker
from tests.batches.cases import Inline, alive, draws, expected, run, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
ROOT = {"PYTHONPATH": str(Path(__file__).resolve().parents[2])}
# No main guard. There are far more groups than the test waits for.
SCRIPT = """
import sys
from tests.batches.cases import GROUPS, run
print("started", flush=True)
run({**GROUPS, **{k: GROUPS[7] for k in range(100, 2000)}}, folder=sys.argv[1], workers=2)
"""


@pytest.mark.slow
def test_a_killed_worker_loses_nothing():
    before = set(psutil.Process().children())

    def kill_one():
        workers = until(lambda: len(new := set(psutil.Process().children()) - before) == 2 and new)
        workers.pop().kill()

    with ThreadPoolExecutor(1) as killer:
        killing = killer.submit(kill_one)
        assert draws(run(workers=2)) == expected()
        killing.result()
    assert set(psutil.Process().children()) <= before


def test_a_call_that_kills_its_worker_fails_alone():
    worker = Worker()
    with pytest.raises(mm.EngineError, match=r"died 2 times.*status 9"):
        worker.call(os._exit, 9)
    assert worker.call(print, "not a reply", flush=True) is None
    with pytest.raises(ValueError, match="invalid literal"):
        worker.call(int, "x")
    worker.release()


def test_a_threads_worker_and_its_files_end_with_it():
    with ThreadPoolExecutor(1) as pool:
        # As cmdstanpy does on import, to remove it at an exit that a killed worker never reaches.
        folder = Path(pool.submit(lambda: own_worker().call(tempfile.mkdtemp)).result())
        process = psutil.Process(pool.submit(lambda: own_worker().call(os.getpid)).result())
        assert alive(process)
        assert folder.exists()
    until(lambda: not alive(process) and not folder.exists())


def test_a_fork_gets_a_worker_of_its_own(monkeypatch):
    parents = own_worker()
    assert own_worker() is parents
    monkeypatch.setattr(parents, "caller", os.getppid())
    assert own_worker() is not parents


def test_a_fork_without_the_engines_thread_hands_on_its_fits(monkeypatch):
    monkeypatch.setattr("pystan_mm.batches.task.is_lost", lambda: True)
    monkeypatch.setattr(Worker, "call", lambda self, *call: call)
    assert fit_group("a task", 1) == (fit_group, "a task", 1)


def test_a_killed_caller_leaves_no_worker_nor_child_nor_file_of_one(tmp_path):
    script = (
        "import subprocess; from pystan_mm.inference.processes import Worker; "
        "Worker().call(subprocess.run, ['sleep', '600'])"
    )
    environment = os.environ | ROOT | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], env=environment) as caller:
        try:
            family = psutil.Process(caller.pid)
            left = until(lambda: len(found := family.children(recursive=True)) == 2 and found)
            assert list(tmp_path.iterdir())
        finally:
            caller.kill()
    until(lambda: not any(map(alive, left)))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_ctrl_c_in_a_script_without_a_guard_keeps_the_finished_fits(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py", tmp_path],
        env=os.environ | ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        process_group=0,
        # A shell's background job inherits SIGINT as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as script:
        try:
            until(lambda: len(list(tmp_path.glob("fits/*.nc"))) >= 3 or script.poll() is not None)
            workers = psutil.Process(script.pid).children(recursive=True)
            os.killpg(script.pid, signal.SIGINT)
            out, err = script.communicate(timeout=120)
        finally:
            script.kill()
    assert (out + err).count(b"started") == 1
    assert err.rstrip().endswith(b"KeyboardInterrupt")
    assert len(workers) == 2
    assert not any(map(alive, workers))
    batch = run(folder=tmp_path, executor=Inline())
    assert "reused" in batch.status()["status"].tolist()
    assert draws(batch) == expected()
