"""Choosing between the two engines.

The embedded engine needs nothing installed, and CmdStan compiles each program once. Both have
``sample`` and ``evaluate``. ``usable_engine`` settles which one runs, and ``load`` gives it a
program with its data.
"""

import sys

from pystan_mm.core import InputError, one_of
from pystan_mm.stan import cmdstan, embedded
from pystan_mm.stan.data import Data
from pystan_mm.stan.generated import Forgiving

ENGINES = ("auto", "embedded", "cmdstan")
Engine = embedded.Embedded | cmdstan.CmdStan


def named_engine(engine: str, progress: bool = False) -> str:
    """Settle "auto": CmdStan wherever a usable one is installed, and otherwise the embedded one."""
    if one_of(engine, "engine", ENGINES) != "auto":
        return engine
    obstacle = cmdstan.obstacle()
    if obstacle and progress and cmdstan.is_installed():
        print(f"Using the embedded engine. {obstacle}", file=sys.stderr)
    return "embedded" if obstacle else "cmdstan"


def usable_engine(engine: str, progress: bool = False) -> str:
    """As ``named_engine``, and check that the engine can run."""
    if engine == "cmdstan" and (obstacle := cmdstan.obstacle()):
        raise InputError(f"{obstacle} The embedded engine needs nothing installed.")
    return named_engine(engine, progress)


def engine_version(engine: str) -> str:
    return embedded.version() if engine == "embedded" else cmdstan.version()


def load(engine: str, code: str, data: Data, progress: bool = False) -> Engine:
    if engine == "embedded":
        return Forgiving(code, data)
    return cmdstan.CmdStan(code, data, progress)
