"""Values and priors written on the command line. They are parsed, and never evaluated."""

import ast
from collections.abc import Callable, Iterable
from typing import Any

from pystan_mm.core import priors
from pystan_mm.core.errors import InputError

UNPARSABLE = (SyntaxError, ValueError, TypeError, MemoryError, RecursionError)


def parse_value(text: str) -> Any:
    """A number or nested lists, with None or null for an entry left open."""
    try:
        return ast.literal_eval(text.strip().replace("null", "None"))
    except UNPARSABLE:
        raise InputError(
            f"Cannot read {text!r}. Write a number, or a list such as [1, 5] or [0, None]."
        ) from None


def parse_prior(text: str) -> Any:
    """A prior as it is written in Python, without the module's name; or a list of them."""
    try:
        return _prior(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (*UNPARSABLE, KeyError):
        raise InputError(
            f"Cannot read the prior {text!r}. Write one such as LogNormal(0, 1), with plain "
            f"numbers and a family among {', '.join(priors.FAMILIES)}."
        ) from None


def _prior(node: ast.expr) -> Any:
    if isinstance(node, ast.List):
        return [_prior(item) for item in node.elts]
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        named = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in node.keywords}
        return priors.FAMILIES[node.func.id](*map(ast.literal_eval, node.args), **named)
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
