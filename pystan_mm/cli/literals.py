"""Values, priors and sums written on the command line. They are parsed, and never evaluated."""

import argparse
import ast
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError

Built = TypeVar("Built")
_UNPARSABLE = (SyntaxError, ValueError, TypeError, KeyError, MemoryError, RecursionError)


def parse_expression(text: str, build: Callable[[ast.expr], Built], refusal: str) -> Built:
    """What ``build`` makes of a Python expression's tree, or else the error ``refusal``."""
    try:
        return build(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except _UNPARSABLE:
        raise InputError(refusal) from None


def call_arguments(
    call: ast.Call, build: Callable[[ast.expr], Any] = ast.literal_eval
) -> tuple[list[Any], dict[str, Any]]:
    """The positional and the named arguments of a call."""
    return [*map(build, call.args)], {str(each.arg): build(each.value) for each in call.keywords}


def parse_value(text: str) -> Any:
    """A number or nested lists, with None or null for an entry left open."""
    refusal = f"Cannot read {text!r}. Write a number, or a list such as [1, 5] or [0, None]."
    return parse_expression(text.replace("null", "None"), ast.literal_eval, refusal)


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def parse_prior(text: str) -> Any:
    """A prior as it is written in Python, without the module's name; or a list of them."""
    refusal = (
        f"Cannot read the prior {text!r}. Write one such as LogNormal(0, 1), with plain numbers "
        f"and a family among {', '.join(priors.FAMILIES)}."
    )
    return parse_expression(text, _prior, refusal)


def _prior(node: ast.expr) -> Any:
    if isinstance(node, ast.List):
        return [_prior(item) for item in node.elts]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        arguments, named = call_arguments(node)
        return priors.FAMILIES[node.func.id](*arguments, **named)
    return ast.literal_eval(node)


def parse_assignments(
    items: Iterable[str] | None, flag: str, parse: Callable[[str], Any]
) -> dict[str, Any]:
    """The values of a repeated NAME=VALUE flag."""
    found = {}
    for item in items or ():
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = parse(text)
    return found


def assumptions(args: argparse.Namespace) -> dict[str, Any]:
    """The ``priors`` and ``fixed`` of a model, from --prior and --fix."""
    given = parse_assignments(args.prior, "--prior", parse_prior)
    return {"priors": given, "fixed": parse_assignments(args.fix, "--fix", parse_value)}


def params_from_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters of --params, and of any --param, which overrides them."""
    source = "{}" if args.params is None else args.params
    try:
        text = source if source.lstrip().startswith("{") else Path(source).read_bytes()
        params = json.loads(text)
    except (OSError, ValueError) as error:
        raise InputError(f"--params needs a JSON object or a file of one: {error}.") from None
    if not isinstance(params, dict):
        raise InputError('--params needs a JSON object, such as {"rate": 2}.')
    return params | parse_assignments(args.param, "--param", parse_value)
