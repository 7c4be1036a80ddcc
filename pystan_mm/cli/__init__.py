"""The ``pystan-mm`` command. Results go to standard output and all else to standard error."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from pystan_mm import __version__
from pystan_mm.cli.comparing import add_compare_command
from pystan_mm.cli.composing import add_pomp_command
from pystan_mm.cli.fitting import add_fit_command
from pystan_mm.cli.forecasting import add_forecast_command
from pystan_mm.cli.locating import add_hmm_command
from pystan_mm.cli.programs import add_program_commands
from pystan_mm.cli.reading import add_inspect_command
from pystan_mm.cli.reporting import add_report_command
from pystan_mm.cli.simulating import add_simulate_command
from pystan_mm.cli.streaming import add_filter_command
from pystan_mm.core.errors import DataWarning, EngineError, FitWarning, InputError


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse would hand these to the outer command, which does not know this one's flags.
        found, rest = super().parse_known_args(args, namespace)
        if rest:
            flags = (word.partition("=")[0] for word in rest if word.startswith("--"))
            near = [n for f in flags for n in get_close_matches(f, self._option_string_actions, 1)]
            hint = f" (did you mean {', '.join(near)}?)" * bool(near)
            self.error(f"unrecognized arguments: {' '.join(rest)}{hint}")
        return found, rest

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pystan-mm",
        description="Fit Markov-modulated Poisson and Hawkes processes to event times, with Stan.",
        epilog="For example: pystan-mm fit mmpp events.csv --seed 1 --out results",
    )
    parser.add_argument("--version", action="version", version=f"pystan-mm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    add_fit_command(commands)
    add_inspect_command(commands)
    add_report_command(commands)
    add_compare_command(commands)
    add_forecast_command(commands)
    add_simulate_command(commands)
    add_hmm_command(commands)
    add_pomp_command(commands)
    add_filter_command(commands)
    add_program_commands(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 2 for a user's mistake and 1 where an engine failed."""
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
        except KeyboardInterrupt:
            print("pystan-mm: interrupted", file=sys.stderr)
            return 130
        except BrokenPipeError:
            # The reader has left, as `head` does. Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return status


def _show_warning(message: Warning | str, *details: Any, **named: Any) -> None:
    print(f"pystan-mm: warning: {message}", file=sys.stderr)
