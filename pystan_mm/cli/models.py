"""The event model that the flags describe."""

import argparse
from collections.abc import Mapping
from typing import Any

from pystan_mm.cli.group_covariates import covariate_options
from pystan_mm.cli.literals import assumptions, parse_assignments, parse_prior, parse_value
from pystan_mm.cli.terms import terms_from_arguments
from pystan_mm.core import marks, priors
from pystan_mm.core.errors import InputError
from pystan_mm.events.families import FAMILIES
from pystan_mm.events.model import Model
from pystan_mm.events.pooled import Pooled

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
    options = assumptions(args) | terms_from_arguments(args)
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
    every = Pooled(model, *ways)._scheme.pooling
    return Pooled(model, {**every, **named}, spreads=spreads, **covariate_options(args))
