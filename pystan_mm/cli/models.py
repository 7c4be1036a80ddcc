"""The event model that the flags describe. Its terms are parsed, and never evaluated."""

import argparse
import ast
import inspect
from collections.abc import Mapping
from typing import Any

from pystan_mm.cli import literals
from pystan_mm.cli.group_covariates import covariate_options
from pystan_mm.cli.literals import parse_assignments, parse_prior, parse_value
from pystan_mm.core import marks, priors
from pystan_mm.core.errors import InputError
from pystan_mm.events.families import FAMILIES
from pystan_mm.events.model import Model
from pystan_mm.events.pooled import Pooled
from pystan_mm.terms import Covariates, Term
from pystan_mm.terms.catalogue import KINDS

MODELS = {name.lower(): family for name, family in FAMILIES.items()}
MARKS = {name.lower(): family for name, family in marks.FAMILIES.items()}
_HIDDEN = ("mmpp", "mmmpp", "mmhp")
# Each flag that only some models take, by its destination.
_ONLY_FOR = {
    "states": _HIDDEN,
    "initial": _HIDDEN,
    "forbid": _HIDDEN,
    "order": _HIDDEN,
    "switching": _HIDDEN,
    "family": ("mmmpp",),
    "likelihood": ("mmhp",),
    "kernel": ("mmhp",),
    "paper_priors": ("mmhp",),
}


def model_from_arguments(
    args: argparse.Namespace, columns: Mapping[str, Any] | None = None, states: int = 2
) -> Model:
    """The model that the options describe. ``columns`` are the events' marks, where known."""
    for name, models in _ONLY_FOR.items():
        if getattr(args, name) is not None and args.model not in models:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} is for {', '.join(models)}, not {args.model}. Leave it out.")
    options: dict[str, Any] = literals.assumptions(args) | _terms(args)
    if args.model in _HIDDEN:
        options["states"] = states if args.states is None else args.states
        options["forbidden"] = [parse_value(pair) for pair in args.forbid or ()]
        options["order"] = None if args.order == "none" else args.order or "rate"
        is_word = args.initial is None or args.initial.isalpha()
        options["initial"] = args.initial if is_word else parse_value(args.initial)
    if args.model == "mmmpp":
        options["marks"] = _families(args.family, columns)
    options |= {name: value for name in ("likelihood", "kernel") if (value := getattr(args, name))}
    if args.paper_priors:
        preset = priors.paper(options["states"])
        free = {name: prior for name, prior in preset.items() if name not in options["fixed"]}
        options["priors"] = free | options["priors"]
    return MODELS[args.model](**options)


def _families(given: list[str] | None, columns: Mapping[str, Any] | None) -> Any:
    names = [name for item in given or () for name in ([item] if "(" in item else item.split(","))]
    if not names:
        kinds = [column.dtype == object for column in (columns or {}).values()] or [False]
        names = ["categorical" if is_text else "normal" for is_text in kinds]
    families = []
    for name in names:
        word, _, categories = name.strip().removesuffix(")").partition("(")
        key = "".join(filter(str.isalpha, word.lower()))
        if key not in MARKS:
            raise InputError(f"There is no mark family {name!r}. Use one of {', '.join(MARKS)}.")
        if categories and key != "categorical":
            raise InputError(
                f"Only the categorical family takes values, not {name!r}. Use --prior."
            )
        families.append(marks.Categorical(parse_value(categories)) if categories else MARKS[key]())
    if columns and len(families) != len(columns):
        raise InputError(
            f"There are {len(columns)} marks ({', '.join(columns)}) and {len(families)} families. "
            "Give --family one for each mark."
        )
    if len(families) == 1:
        return families[0]
    return dict(zip(columns, families, strict=True)) if columns else families


def pooled_from_arguments(args: argparse.Namespace, model: Model) -> Pooled:
    """The pooled model that --pool and its fellow options make of ``model``."""
    spreads = parse_assignments(args.spread, "--spread", parse_prior)
    ways = [item for item in args.pool if "=" not in item]
    named = parse_assignments([item for item in args.pool if "=" in item], "--pool", str)
    if len(ways) > 1:
        raise InputError(
            f"--pool gives both {' and '.join(ways)}. Keep one, and name the exceptions."
        )
    if ways == ["mice"]:
        if named or spreads or model != MODELS["mmhp"]():
            raise InputError(
                "--pool mice is a whole model. Give it mmhp, and no other model option."
            )
        return Pooled.mice(**covariate_options(args))
    every = Pooled(model, *ways)._description()["arguments"]["mapping"]["pooling"]["mapping"]
    return Pooled(model, {**every, **named}, spreads=spreads, **covariate_options(args))


def _terms(args: argparse.Namespace) -> dict[str, Term]:
    """The terms of --rate and --switching, whose Covariates come from --covariates."""
    texts = {name: text for name in ("rate", "switching") if (text := getattr(args, name))}
    found = {name: _parsed_terms(text, name, args) for name, text in texts.items()}
    summands = (each for terms in found.values() for each in terms._summands())
    if args.covariates and not any(isinstance(each, Covariates) for each in summands):
        raise InputError("Say what --covariates act on, as in --rate 'Covariates()'.")
    return found


def _parsed_terms(text: str, flag: str, args: argparse.Namespace) -> Term:
    refusal = (
        f"Cannot read --{flag} {text!r}. Write terms as in Python, with plain values, such as "
        f"\"Trend() + Seasonal('1 day', harmonics=2)\". The terms are {', '.join(KINDS)}."
    )
    return literals.parse_expression(text, lambda node: _term(node, args), refusal)


def _term(node: ast.expr, args: argparse.Namespace) -> Term:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _term(node.left, args) + _term(node.right, args)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise ValueError
    kind, (arguments, named) = KINDS[node.func.id], literals.call_arguments(node)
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
