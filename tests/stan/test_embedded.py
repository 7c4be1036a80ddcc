"""What we rely on of stanli: its errors, its signals, its threads and its printing."""

import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pystan_mm as mm
from pystan_mm.stan.embedded import Embedded
from pystan_mm.stan.sampling import Settings, progress_bar
from pystan_mm.stan.thread import stanli

CODE = "parameters { real<lower=0> x; vector[0] none; } model { x ~ normal(0, 1); }"
SETTINGS = Settings(1, 1, 5, 5, 0.8, 10)


def test_a_parameter_of_size_zero_needs_no_value_and_any_other_does():
    program = Embedded(CODE, {})
    assert program.position({"x": np.exp(2)}) == pytest.approx([2])
    with pytest.raises(mm.EngineError, match="no starting value for parameter x"):
        program.position({})


def test_a_value_out_of_bounds_is_an_engines_error():
    with pytest.raises(mm.EngineError, match=r"value for x.*keep the bounds"):
        Embedded(CODE, {}).position({"x": -1.0})


def test_ctrl_c_at_the_end_of_a_run_is_heard_by_us_and_by_an_event_loop(monkeypatch):
    program, sample = Embedded(CODE, {}), stanli()._lib.stanli_sample_multi_metric

    def sample_and_press(*arguments):
        failed = sample(*arguments)
        signal.raise_signal(signal.SIGINT)
        return failed

    monkeypatch.setattr(stanli()._lib, "stanli_sample_multi_metric", sample_and_press)
    reader, writer = socket.socketpair()
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        before = signal.set_wakeup_fd(writer.fileno())
        try:
            with pytest.raises(KeyboardInterrupt):
                program.at(np.zeros((1, 1)))
        finally:
            signal.signal(signal.SIGINT, handler)
            left = signal.set_wakeup_fd(before)
        assert (left, list(reader.recv(9))) == (writer.fileno(), [signal.SIGINT])


def test_the_bar_leaves_standard_output_to_other_threads(capsys):
    output, first, second = sys.stdout, progress_bar(SETTINGS, True), progress_bar(SETTINGS, True)
    assert (first.__enter__(), second.__enter__()) == (True, False)
    print("Chain [1] Iteration: 10 / 10")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(print, "the user's").result()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    out, err = capsys.readouterr()
    assert (sys.stdout, out, "100%" in err) == (output, "the user's\n", True)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_thread_that_outlives_the_main_one_is_served_and_its_fork_does_not_hang():
    script = """if True:
        import os, threading, pystan_mm as mm
        from pystan_mm.stan.thread import is_lost
        def estimate():
            return round(mm.Poisson().mle(mm.Events(range(5), 0, 10)).params["rate"][0], 3)
        def work():
            print(estimate(), flush=True)
            if not os.fork():
                try:
                    estimate()
                except mm.EngineError as error:
                    print("forked" in str(error), is_lost(), flush=True)
                os._exit(0)
            os.wait()
            forked.set()
            threading.main_thread().join()
            print(estimate(), is_lost())
        forked = threading.Event()
        threading.Thread(target=work).start()
        forked.wait(100)
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=120
    )
    assert done.stdout == "0.5\nTrue True\n0.5 False\n", done.stderr
