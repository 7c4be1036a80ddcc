"""The ``pystan-mm`` command. Results go to standard output and all else to standard error."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from pystan_mm import __version__
from pystan_mm.cli.flags import VERSION
from pystan_mm.cli.parser import Command
from pystan_mm.core.errors import DataWarning, EngineError, FitWarning, InputError

# The modules of commands/, in the order of the help.
_COMMANDS = (
    *("fit", "inspect", "report", "compare", "forecast", "simulate", "hmm", "pomp", "filter"),
    *("render", "compile", "install_cmdstan"),
)


def build_parser() -> argparse.ArgumentParser:
    version = f"pystan-mm {__version__}"
    return Command(
        "pystan-mm",
        "Fit Bayesian models of event times, counts, visits and series, with Stan.",
        flags=[VERSION.but("show the version and exit", action="version", version=version)],
        commands=[import_module(f"pystan_mm.cli.commands.{name}").COMMAND for name in _COMMANDS],
        example="pystan-mm fit mmpp events.csv --seed 1 --out results",
    ).parser(prog="pystan-mm")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for a user's mistake and 1 where an engine failed."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label or a file's name must not crash a terminal that lacks its letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        for category in (DataWarning, FitWarning):
            warnings.simplefilter("always", category)
        try:
            args = build_parser().parse_args(arguments)
            status = args.run(args) or 0
            sys.stdout.flush()
        except (InputError, EngineError) as error:
            print(f"pystan-mm: error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt as stop:
            print(
                "pystan-mm: interrupted", *getattr(stop, "__notes__", ()), sep="\n", file=sys.stderr
            )
            return 130
        except BrokenPipeError:
            # The reader has left, as `head` does. Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return status


def _show_warning(message: Warning | str, *details: Any, **named: Any) -> None:
    print(f"pystan-mm: warning: {message}", file=sys.stderr)
