"""The ``render`` command."""

import argparse

from pystan_mm.cli import flags
from pystan_mm.cli.models import model_from_arguments
from pystan_mm.cli.outputs import show_program
from pystan_mm.cli.parser import Command


def _render(args: argparse.Namespace) -> None:
    show_program(model_from_arguments(args).stan_code(args.engine, templates=args.templates))


_FLAGS = (*flags.WHOLE_MODEL, flags.LABELS, flags.TARGET_ENGINE, flags.TEMPLATES)
COMMAND = Command("render", "print a model's Stan program", _render, _FLAGS)
