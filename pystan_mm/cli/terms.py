"""Terms written on the command line. They are parsed, and never evaluated."""

import argparse
import ast
import inspect
from typing import Any

from pystan_mm.cli.literals import call_arguments, parse_expression
from pystan_mm.core.errors import InputError
from pystan_mm.terms import Covariates, Term
from pystan_mm.terms.catalogue import KINDS


def terms_from_arguments(args: argparse.Namespace) -> dict[str, Term]:
    """The terms of --rate and --switching, whose Covariates come from --covariates."""
    texts = {name: text for name in ("rate", "switching") if (text := getattr(args, name))}
    found = {name: _parse(text, name, args) for name, text in texts.items()}
    summands = (each for terms in found.values() for each in terms._summands())
    if args.covariates and not any(isinstance(each, Covariates) for each in summands):
        raise InputError("Say what --covariates act on, as in --rate 'Covariates()'.")
    return found


def _parse(text: str, flag: str, args: argparse.Namespace) -> Term:
    refusal = (
        f"Cannot read --{flag} {text!r}. Write terms as in Python, with plain values, such as "
        f"\"Trend() + Seasonal('1 day', harmonics=2)\". The terms are {', '.join(KINDS)}."
    )
    term: Term = parse_expression(text, lambda node: _term(node, args), refusal)
    return term


def _term(node: ast.expr, args: argparse.Namespace) -> Term:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _term(node.left, args) + _term(node.right, args)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise ValueError
    kind, (arguments, named) = KINDS[node.func.id], call_arguments(node)
    if kind is Covariates:
        if args.covariates is None:
            raise InputError("Covariates() needs its table. Add --covariates FILE.")
        arguments, named = [args.covariates, *arguments], _shared_options(args) | named
    signature = inspect.signature(kind)
    try:
        signature.bind(*arguments, **named)
    except TypeError as error:
        known = ", ".join(name for name in signature.parameters if name != "table")
        raise InputError(f"{kind.__name__}(): {error}. Its arguments are {known}.") from None
    return kind(*arguments, **named)


def _shared_options(args: argparse.Namespace) -> dict[str, Any]:
    """How the events are read, where that holds for the covariates too, as it does for windows."""
    names = ("dayfirst", "timezone", "encoding", "decimal")
    options = {name: getattr(args, name, None) for name in names}
    if getattr(args, "time_format", None) == "number":
        options["time_format"] = "number"
    return options
