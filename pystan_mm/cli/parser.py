"""Flags, sections of the help and commands as values, from which the parser is built."""

import argparse
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, NoReturn

from pystan_mm.core.errors import InputError


class Parser(argparse.ArgumentParser):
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


class Flag:
    """One argument of the command line, which any number of commands may take.

    Parameters
    ----------
    usage : str
        As the help shows it: ``"--seed N"`` takes a value, ``"FILE"`` is positional, and
        ``"--force"`` is a switch unless it has ``choices`` or an ``action``.
    unset : str, optional
        What the help gives as the default, where argparse's own default is None.
    key : str, optional
        Its key in a config file, where that is not its name.
    **options
        Those of argparse's ``add_argument``.
    """

    def __init__(
        self, usage: str, help: str = "", *, unset: str = "", key: str = "", **options: Any
    ) -> None:
        self.name, _, placeholder = usage.partition(" ")
        self.dest = self.name.lstrip("-").replace("-", "_").lower()
        if placeholder or not self.name.startswith("--"):
            options.setdefault("metavar", placeholder or self.name)
        elif not options.keys() & {"metavar", "choices"}:
            options.setdefault("action", "store_true")
        self.help, self.unset, self.key, self.options = help, unset, key or self.dest, options

    def but(self, help: str = "", **changes: Any) -> "Flag":
        """The same flag with one command's own help, default or choices."""
        options = {"unset": self.unset, "key": self.key, **self.options, **changes}
        return Flag(self.name, help or self.help, **options)

    def add_to(self, parser: Any) -> None:
        options = dict(self.options)
        default = self.unset if options.get("default") is None else str(options["default"])
        text = f"{self.help} (default: {default})" if default else self.help
        # argparse lets only an optional flag be told whether it is required.
        required = options.pop("required", not self.name.startswith("--"))
        name = self.name if self.name.startswith("--") else self.dest
        parser.add_argument(name, help=text.strip(), **options).required = required


class Section:
    """Flags under one heading of the help."""

    def __init__(self, title: str, *flags: Flag, about: str | None = None) -> None:
        self.title, self.flags, self.about = title, flags, about

    def but(self, changed: Flag) -> "Section":
        """The same section, with ``changed`` in place of the flag of its name."""
        flags = (changed if flag.name == changed.name else flag for flag in self.flags)
        return Section(self.title, *flags, about=self.about)

    def add_to(self, parser: argparse.ArgumentParser) -> None:
        group = parser.add_argument_group(self.title, self.about)
        for flag in self.flags:
            flag.add_to(group)


class Command(NamedTuple):
    """``run`` returns the exit status, or None for 0. A command with ``commands`` has no ``run``.

    The arguments that ``run`` receives include the command's own ``parser``.
    """

    name: str
    summary: str
    run: Callable[[argparse.Namespace], int | None] | None = None
    flags: Sequence[Flag | Section] = ()
    commands: Sequence["Command"] = ()
    details: str = ""
    example: str = ""

    def parser(self, make: Callable[..., Parser] = Parser, **options: Any) -> Parser:
        description = ". ".join(filter(None, (self.summary, self.details)))
        epilog = self.example and f"For example: {self.example}"
        parser = make(description=description, epilog=epilog, **options)
        for each in self.flags:
            each.add_to(parser)
        parser.set_defaults(run=self.run, parser=parser)
        if self.commands:
            inner = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
            for command in self.commands:
                command.parser(inner.add_parser, name=command.name, help=command.summary)
        return parser
