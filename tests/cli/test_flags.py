"""Each flag is declared once, and each command has a module of its own."""

import argparse
import ast
from collections import Counter
from pathlib import Path

import pytest

from pystan_mm import cli, read_counts, read_events
from pystan_mm.cli.config import SECTIONS

FOLDER = Path(cli.__file__).parent


def calls(*names):
    """The file and the node of each call of a function or a method with one of these names."""
    for path in FOLDER.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in names:
                yield path.name, node


def commands(parser):
    groups = [each for each in parser._actions if isinstance(each, argparse._SubParsersAction)]
    return groups[0].choices if groups else {}


def parsers(parser):
    yield parser
    for command in commands(parser).values():
        yield from parsers(command)


def test_no_flag_is_declared_twice():
    usages = [(file, node.args[0]) for file, node in calls("Flag", "Repeated")]
    declared = Counter(usage.value.split()[0] for file, usage in usages if file != "parser.py")
    assert [name for name, count in declared.items() if count > 1] == []
    taken = {flag for each in parsers(cli.build_parser()) for flag in each._option_string_actions}
    assert taken - {"-h", "--help"} == {name for name in declared if name.startswith("--")}
    assert [file for file, _ in calls("add_argument")] == ["parser.py"]


def test_each_command_has_a_module_of_its_name():
    modules = {path.stem.replace("_", "-") for path in (FOLDER / "commands").glob("[a-z]*.py")}
    assert set(commands(cli.build_parser())) == modules


@pytest.mark.parametrize("parser", list(parsers(cli.build_parser())), ids=lambda each: each.prog)
def test_the_help_prints(parser):
    assert parser.format_help().startswith(f"usage: {parser.prog}")


def test_a_config_has_a_key_for_each_argument_of_the_reader():
    arguments = {*read_events.__kwdefaults__, *read_counts.__kwdefaults__}
    assert "types" in SECTIONS["model"]
    assert set(SECTIONS["data"]) == {"file", "binned", *arguments} - {"types"}
