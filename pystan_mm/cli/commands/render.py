"""The ``render`` command."""

import argparse

from pystan_mm.cli import flags
from pystan_mm.cli.models import model_without_events
from pystan_mm.cli.parser import Command


def _render(args: argparse.Namespace) -> None:
    print(model_without_events(args).stan_code(args.engine, templates=args.templates), end="")


_FLAGS = (*flags.WHOLE_MODEL, flags.LABELS, flags.TARGET_ENGINE, flags.TEMPLATES)
COMMAND = Command("render", "print a model's Stan program", _render, _FLAGS)
