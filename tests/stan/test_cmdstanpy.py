"""Our calls against the installed cmdstanpy, 1.3 or 2, with a mock CmdStan behind it."""

import logging
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pystan_mm as mm
from pystan_mm.stan import cmdstan
from pystan_mm.stan.engines import named_engine
from pystan_mm.stan.sampling import Settings
from tests.batches.cases import until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the mocks are scripts")
STARTS = [{"x": np.random.default_rng(chain).normal(size=(2, 3))} for chain in range(3)]
MAKE = """#!/bin/sh
for target; do :; done
grep -q wrong "$target.stan" && echo "Semantic error in line 1" && exit 2
touch started
while [ -e hold ]; do sleep 0.01; done
cp program "$target"
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    home = tmp_path_factory.mktemp("cmdstan")
    (home / "src" / "cmdstan").mkdir(parents=True)
    (home / "bin").mkdir()
    (home / "makefile").write_text("CMDSTAN_VERSION := 2.37.0\n")
    program = Path(__file__).with_name("mock_program.py").read_text()
    scripts = {"bin/stanc": "", "bin/g++": "", "bin/make": MAKE}
    for name, text in (scripts | {"program": f"#!{sys.executable} -S\n{program}"}).items():
        (home / name).write_text(text)
        (home / name).chmod(0o755)
    return home


@pytest.fixture
def home(built, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(built))
    monkeypatch.setenv(cmdstan.CACHE_VARIABLE, str(built / "cache"))
    monkeypatch.setenv("PATH", str(built / "bin"), prepend=os.pathsep)
    monkeypatch.delenv("MAKE", raising=False)
    return built


def test_each_chain_gets_its_start_and_settings_and_leaves_no_file(
    home, tmp_path, monkeypatch, capfd
):
    program = cmdstan.CmdStan("", {"fate": 0})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    covariance = np.eye(6) + 0.25
    variables, statistics = program.sample(STARTS, covariance, Settings(0, 3, 5, 4, 0.9, 7), True)
    assert_array_equal(variables["x"], [[start["x"]] * 4 for start in STARTS])
    assert_array_equal(variables["id"][:, 0], [1, 2, 3])
    for name, value in {"seed": 0, "max_depth": 7, "delta": 0.9, "metric": 0.25}.items():
        assert_array_equal(variables[name], np.full((3, 4), value))
    assert_array_equal(statistics["lp"], [[0, -1, -2, -3]] * 3)
    out, err = capfd.readouterr()
    assert (out, "100%" in err, list(tmp_path.iterdir())) == ("", True, [])
    assert_array_equal(program.evaluate(STARTS[:1]).variables["x"], [[STARTS[0]["x"]]])


@pytest.mark.parametrize(("fate", "cause"), [(1, r"status 1(.|\n)*log\(0\)"), (2, "1 draws")])
def test_a_failed_chain_gives_the_cause(home, fate, cause):
    with pytest.raises(mm.EngineError, match=cause) as caught:
        cmdstan.CmdStan("", {"fate": fate}).evaluate(STARTS)
    assert "show_console" not in str(caught.value)


def test_a_program_that_does_not_compile_gives_the_cause(home):
    with pytest.raises(mm.EngineError, match="Semantic error in line 1") as caught:
        cmdstan.compile_program("wrong", progress=False)
    assert "Traceback" not in str(caught.value)


def test_compiling_leaves_other_threads_in_their_folder(home, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (home / "started").unlink(missing_ok=True)
    (home / "hold").touch()
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(cmdstan.compile_program, "// Zoë", False)
        until(lambda: (home / "started").exists() or compiling.done())
        meanwhile = Path.cwd()
        (home / "hold").unlink()
    assert (meanwhile, compiling.result().exists()) == (tmp_path, True)


def test_calls_that_overlap_give_back_the_users_logging(caplog):
    first, second = cmdstan._quiet(), cmdstan._quiet()
    logger = logging.getLogger("cmdstanpy")
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    logger.warning("during")
    second.__exit__(None, None, None)
    logger.warning("after")
    assert caplog.messages == ["after"]


def test_an_empty_cxx_is_no_obstacle(home, monkeypatch):
    monkeypatch.setenv("CXX", "")
    assert named_engine("auto") == "cmdstan"


@pytest.mark.parametrize(
    ("folders", "part"),
    [(["2.37.0"], "src/cmdstan"), (["2.37.0"], "bin/stanc"), (["git-a", "git-b"], "bin")],
)
def test_part_of_an_installation_is_passed_over(folders, part, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("CMDSTAN", "")
    for name in folders:
        folder = tmp_path / ".cmdstan" / f"cmdstan-{name}"
        (folder / part).mkdir(parents=True)
        (folder / "makefile").write_text("CMDSTAN_VERSION := 2.37.0\n")
    assert named_engine("auto") == "embedded"
    assert "holds no built CmdStan" in cmdstan.obstacle()
