import subprocess
import sys

import pytest

import pystan_mm as mm
from pystan_mm.stan.engines import named_engine

EVENTS = mm.Events([1, 2, 4], 0, 5)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("CMDSTAN", raising=False)
    return tmp_path


def test_without_cmdstan(home):
    assert named_engine("auto") == "embedded"
    with pytest.raises(mm.InputError, match="install-cmdstan"):
        mm.Poisson().fit(EVENTS, engine="cmdstan")


def test_a_cmdstan_that_is_too_old_is_passed_over_aloud(home, monkeypatch, capsys):
    (home / "src" / "cmdstan").mkdir(parents=True)
    (home / "bin").mkdir()
    (home / "bin" / "stanc").touch()
    (home / "makefile").write_text("CMDSTAN_VERSION := 2.20.0\n")
    monkeypatch.setenv("CMDSTAN", str(home))
    assert mm.Poisson().fit(EVENTS, seed=1).engine == "embedded"
    captured = capsys.readouterr()
    assert "CmdStan 2.20 is too old" in captured.err
    assert "100%" in captured.err
    assert captured.out == ""


def test_threads_are_served_where_the_main_one_has_not_loaded_the_engine():
    script = """if True:
        import concurrent.futures, pystan_mm as mm
        def estimate(count):
            return round(mm.Poisson().mle(mm.Events(range(count), 0, 10)).params["rate"][0], 3)
        with concurrent.futures.ThreadPoolExecutor(2) as pool:
            print(*pool.map(estimate, [2, 5]), estimate(8))
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == "0.2 0.5 0.8\n"
