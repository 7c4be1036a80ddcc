"""The ``install-cmdstan`` command."""

from pystan_mm.cli.flags import VERSION
from pystan_mm.cli.parser import Command, Flag
from pystan_mm.stan import cmdstan

_DIR = Flag("--dir DIR", unset="~/.cmdstan; for another, set CMDSTAN afterwards")
COMMAND = Command(
    "install-cmdstan",
    "download and build CmdStan, which fits then use in place of the embedded engine",
    lambda args: print(cmdstan.install(args.version, args.dir)),
    [VERSION.but(unset="the latest"), _DIR],
)
