"""The compiled engine: the one module that talks to CmdStan, through cmdstanpy 1.3 or 2.

cmdstanpy compiles without a lock, deletes the old executable first and names outputs to the
second. So executables live in a locked cache of our own, and each chain has its own folder.
"""

import contextlib
import hashlib
import json
import logging
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.core import EngineError, Floats, InputError
from pystan_mm.stan import sampling
from pystan_mm.stan.data import Data, Point, as_json
from pystan_mm.stan.sampling import STATISTICS, STILL_STEP, Draws, Settings, cores, progress_bar
from pystan_mm.stan.source import standalone

CACHE_VARIABLE = "PYSTAN_MM_CACHE"
_INSTALL = "Run `pystan-mm install-cmdstan`, or set CMDSTAN to the folder of a built CmdStan."
_COMPILE = """
import sys
sys.path[:] = sys.argv[2:]
import cmdstanpy
try:
    cmdstanpy.compile_stan_file(sys.argv[1])
except (ValueError, RuntimeError) as error:
    sys.exit(str(error))
"""


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """cmdstanpy logs every step and every rejected proposal; failures reach us as exceptions."""
    from cmdstanpy.utils import get_logger

    # Each call has a filter of its own, since those of two threads need not end in order.
    def refuse(record: logging.LogRecord) -> bool:
        return False

    logger: logging.Logger = get_logger()
    logger.addFilter(refuse)
    try:
        yield
    finally:
        logger.removeFilter(refuse)


def is_installed() -> bool:
    """Whether there is any CmdStan where cmdstanpy looks, found without importing it."""
    return bool(os.environ.get("CMDSTAN")) or any(Path.home().glob(".cmdstan/cmdstan-*"))


def obstacle() -> str | None:
    """Why CmdStan cannot be used, with the cure; None if it can."""
    if not is_installed():
        return f"CmdStan is not installed. {_INSTALL}"
    import cmdstanpy

    try:
        with _quiet():
            found = cmdstanpy.cmdstan_version()
    except (OSError, IndexError):  # the latter where no folder in ~/.cmdstan has a plain version
        found = None
    if found is None or not _is_built(Path(cmdstanpy.cmdstan_path())):
        folder = os.environ.get("CMDSTAN", "~/.cmdstan")
        return f"{folder} holds no built CmdStan. {_INSTALL}"
    least = (2, 27) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    if found < least:
        older = ", or install 'cmdstanpy<2'" if found >= (2, 27) else ""
        return (
            f"{version()} is too old: with cmdstanpy {cmdstanpy.__version__} it must be "
            f"{least[0]}.{least[1]} or later. Run `pystan-mm install-cmdstan`{older}."
        )
    makes = [os.environ.get("MAKE", "make"), "mingw32-make"]
    compilers = [*os.environ.get("CXX", "").split()[:1], "g++", "clang++"]
    if not (any(map(shutil.which, makes)) and any(map(shutil.which, compilers))):
        return "CmdStan needs make and a C++ compiler on the PATH. Install them."
    return None


def _is_built(home: Path) -> bool:
    """cmdstanpy asks only for a makefile, which is there even where nothing can be compiled.

    An installation that broke off lacks stanc. The copy that Prophet sets CMDSTAN to lacks sources.
    """
    return any(home.glob("bin/stanc*")) and (home / "src" / "cmdstan").is_dir()


def version() -> str:
    import cmdstanpy

    return "CmdStan " + ".".join(map(str, cmdstanpy.cmdstan_version() or ()))


def install(wanted: str | None, folder: str | None) -> str:
    """Download and build CmdStan, and return its folder."""
    import cmdstanpy

    with contextlib.redirect_stdout(sys.stderr):
        installed = cmdstanpy.install_cmdstan(version=wanted, dir=folder, cores=cores())
    if not installed:
        raise EngineError(
            "CmdStan could not be installed: that needs access to GitHub, make and a C++ "
            "compiler. Fits still run without it, on the embedded engine."
        )
    return str(cmdstanpy.cmdstan_path())


def compile_program(code: str, progress: bool) -> Path:
    """The program's executable, compiled unless the cache holds it."""
    import cmdstanpy
    import filelock
    import platformdirs

    code, home = standalone(code), Path(cmdstanpy.cmdstan_path()).resolve()
    local = home / "make" / "local"
    options = local.read_text(errors="replace") if local.exists() else ""
    key = "\0".join([code, str(home), version(), options, platform.machine()])
    cache = Path(os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("pystan_mm"))
    folder = cache.expanduser() / hashlib.sha256(key.encode()).hexdigest()[:20]
    executable = folder / ("model.exe" if os.name == "nt" else "model")
    if executable.exists():
        return executable
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder / "lock"):
            if not executable.exists():
                if progress:
                    print(
                        "Compiling with CmdStan; this is done once for each model.", file=sys.stderr
                    )
                _build(code, home, executable)
    except OSError as error:
        raise InputError(
            f"Cannot write the compile cache {cache} ({error.strerror or error}). "
            f"Set {CACHE_VARIABLE} to a folder that you can write to."
        ) from None
    return executable


def _build(code: str, home: Path, executable: Path) -> None:
    # make cannot take every path, so the build happens elsewhere and the result is moved in whole.
    with tempfile.TemporaryDirectory(prefix="pystan_mm-") as scratch:
        source = Path(scratch, "model.stan")
        source.write_text(code, encoding="utf-8")
        # While it compiles, cmdstanpy moves its whole process into CmdStan's folder, where other
        # threads would then read and write their files.
        build = subprocess.run(
            [sys.executable, "-X", "utf8", "-c", _COMPILE, str(source), *map(str, sys.path)],
            env=os.environ | {"CMDSTAN": str(home)},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        if build.returncode:
            raise EngineError(
                "CmdStan could not compile the program. Use the embedded engine, or check the C++ "
                "compiler and that TMPDIR is a plain path.\n"
                + build.stderr.decode(errors="replace")[-2000:].strip()
            )
        shutil.copy(source, executable.parent)
        built = source.with_name(executable.name)
        Path(shutil.copy(built, executable.with_name("unfinished"))).replace(executable)


def _failure(error: Exception, folder: Path) -> EngineError:
    """cmdstanpy's message keeps few of CmdStan's lines, and names files that are about to go."""
    console = "".join(path.read_text(errors="replace") for path in folder.glob("*stdout.txt"))
    # The settings that CmdStan echoes come first, and end with an empty line.
    lines = console.split("\n\n", 1)[-1].splitlines()
    said = dict.fromkeys(line for line in lines if line.strip() and "Iteration:" not in line)
    reason = str(error).partition("Command and output files")[0].strip()
    if status := re.search(r"retcodes=\[(-?\d+)", str(error)):
        reason = f"it ended with status {status[1]}."
    return EngineError(f"CmdStan failed: {reason[:1000]}\n" + "\n".join(said)[-2000:])


class CmdStan:
    """A compiled program with its data."""

    def __init__(self, code: str, data: Data, progress: bool = False) -> None:
        self._executable, self._data = compile_program(code, progress), data

    def evaluate(self, points: Sequence[Point]) -> Draws:
        """The program's variables at each point, as chains of one draw."""
        still = {"adapt_engaged": False, "step_size": STILL_STEP, "max_treedepth": 1}
        return self._run(points, seed=1, iter_warmup=0, iter_sampling=1, **still)

    def sample(
        self, starts: Sequence[Point], covariance: Floats | None, settings: Settings, progress: bool
    ) -> Draws:
        with progress_bar(settings, progress) as shown:
            return self._run(
                starts,
                seed=settings.seed,
                iter_warmup=settings.warmup,
                iter_sampling=settings.draws,
                adapt_delta=settings.target_accept,
                max_treedepth=settings.max_depth,
                metric=sampling.metric_name(covariance),
                inv_metric=covariance,
                refresh=settings.refresh,
                show_console=shown,
            )

    def _run(self, starts: Sequence[Point], **options: Any) -> Draws:
        import cmdstanpy

        with tempfile.TemporaryDirectory(prefix="pystan_mm-") as scratch, _quiet():
            data = Path(scratch, "data.json")
            data.write_text(json.dumps(as_json(self._data)))

            def run_chain(chain: int) -> Draws:
                result = cmdstanpy.CmdStanModel(exe_file=self._executable).sample(
                    data=str(data),
                    chains=1,
                    chain_ids=[chain + 1],
                    inits=as_json(starts[chain]),
                    output_dir=Path(scratch, str(chain)),
                    sig_figs=18,
                    show_progress=False,
                    **options,
                )
                statistics = result.method_variables()
                return Draws(
                    {name: value for name, value in result.stan_variables().items() if value.size},
                    {new: statistics[old][:, 0] for old, new in STATISTICS.items()},
                )

            # Ctrl-C ends the running chains, whose threads would start the waiting ones before the
            # main thread hears of it. cmdstanpy's own pool does just that.
            stopped = threading.Event()

            def run_unless_stopped(chain: int) -> Draws:
                if stopped.is_set():
                    raise EngineError("CmdStan failed: another chain stopped.")
                try:
                    return run_chain(chain)
                except (RuntimeError, ValueError, OSError) as error:
                    stopped.set()
                    raise _failure(error, Path(scratch, str(chain))) from None

            pool = ThreadPoolExecutor(cores())
            try:
                chains = list(pool.map(run_unless_stopped, range(len(starts))))
            finally:
                pool.shutdown(cancel_futures=True)
        return Draws(
            *(
                {name: np.stack([c[k][name] for c in chains]) for name in chains[0][k]}
                for k in (0, 1)
            )
        )
