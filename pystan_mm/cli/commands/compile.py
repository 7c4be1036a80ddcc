"""The ``compile`` command."""

import argparse

from pystan_mm.cli.flags import LABELS, WHOLE_MODEL
from pystan_mm.cli.models import model_from_arguments
from pystan_mm.cli.parser import Command
from pystan_mm.stan import cmdstan
from pystan_mm.stan.engines import usable_engine


def _compile(args: argparse.Namespace) -> None:
    code = model_from_arguments(args).stan_code(usable_engine("cmdstan"))
    print(cmdstan.compile_program(code, progress=True))


_SUMMARY = "compile a model with CmdStan into the cache, and print the executable's path"
COMMAND = Command("compile", _SUMMARY, _compile, [*WHOLE_MODEL, LABELS])
