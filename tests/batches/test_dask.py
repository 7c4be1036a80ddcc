"""A real scheduler and workers, each a process on loopback with a folder of its own."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import pystan_mm as mm
from tests.batches.cases import GROUPS, Inline, alive, draws, expected, run, until

distributed = pytest.importorskip("distributed")
LOOPBACK = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")


@pytest.fixture
def cluster(tmp_path):
    def start(name, program, *arguments):
        (tmp_path / name).mkdir()
        process = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *arguments],
            cwd=tmp_path / name,
            env=os.environ | settings,
            stderr=subprocess.DEVNULL,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return psutil.Process(process.pid)

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((tmp_path / "address.json").read_text())["address"]

    settings = {
        "PYTHONPATH": str(Path(mm.__file__).parents[1]),
        "DASK_TEMPORARY_DIRECTORY": str(tmp_path),
    }
    with contextlib.ExitStack() as stack:
        start("scheduler", "scheduler", "--port=0", f"--scheduler-file={tmp_path}/address.json")
        options = until(address), "--no-nanny", "--nthreads=1"
        yield options[0], [start(f"worker{k}", "worker", *options) for k in range(2)]


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws_though_a_worker_is_killed(cluster, tmp_path, monkeypatch):
    address, workers = cluster
    monkeypatch.chdir(tmp_path)

    def kill_a_busy_worker():
        busy = until(lambda: next((worker for worker in workers if worker.children()), None))
        fitting = busy.children()
        busy.kill()
        return fitting

    with ThreadPoolExecutor(1) as killer:
        killing = killer.submit(kill_a_busy_worker)
        batch = run(scheduler=address, folder="results")
    assert draws(batch) == expected()
    until(lambda: not any(map(alive, killing.result())))
    assert [path.parent for path in tmp_path.rglob("*.nc")] == [tmp_path / "results/fits"] * 3
    with distributed.Client(address, set_as_default=False) as client:
        assert draws(run(executor=client)) == expected()
        assert client.status == "running"
        terms = mm.terms.Seasonal(8) + mm.terms.Covariates({"time": [0, 9, 40], "x": [0, 1, 1]})
        varying = {"events": {"a": GROUPS["../slow"]}, "model": mm.Poisson(rate=terms)}
        ours = run(**varying, executor=client, folder="terms")["a"]
        assert ours.idata.posterior.equals(run(**varying, executor=Inline())["a"].idata.posterior)
        assert {"seasonal", "x"} < set(ours.idata.posterior)
    assert run(**varying, executor=client, folder="terms").status()["status"][0] == "reused"
    assert all("one that is open" in error for error in run(executor=client).status()["error"])


def test_a_scheduler_that_is_not_there_is_named(tmp_path):
    import dask

    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(mm.InputError, match="Cannot reach a Dask scheduler"):
            run(scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}", folder=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mm.InputError, match=r"pystan_mm\[dask\]"):
        run(scheduler="unused")
