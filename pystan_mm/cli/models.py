"""The event model that the flags describe. Its terms are parsed, and never evaluated."""

import argparse
import ast
import csv
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

from pystan_mm.cli import literals
from pystan_mm.cli.literals import parse_assignments, parse_prior, parse_value
from pystan_mm.core import marks, priors
from pystan_mm.core.errors import InputError
from pystan_mm.data.text.table import Table
from pystan_mm.events.description.group_covariates import GroupCovariates
from pystan_mm.events.families import FAMILIES
from pystan_mm.events.families import KERNELS as NAMED_KERNELS
from pystan_mm.events.model import Model
from pystan_mm.events.pooled import Pooled
from pystan_mm.io.covariates import group_frame, read_group_table
from pystan_mm.io.reading import data_columns
from pystan_mm.kernels import kernel
from pystan_mm.terms import Covariates, Term
from pystan_mm.terms.catalogue import KINDS
from pystan_mm.terms.covariates import Column

MODELS = {name.lower(): family for name, family in FAMILIES.items()}
MARKS = {name.lower(): family for name, family in marks.FAMILIES.items()}
_EFFECT = re.compile(r"\s*(\w+)\s*(?::(.+?))?(?:=\s*(\w+\(.*\)))?\s*")
_KINDS = {name.lower(): kind for name, kind in kernel.KINDS.items()}
KERNELS = (*NAMED_KERNELS, *_KINDS)
_HIDDEN = ("mmpp", "mmmpp", "mmhp", "etas", "cthmm")
_SEISMIC = ("reference", "mark", "least", "rounding", "largest")
# Each flag that only some models take, by its destination.
_ONLY_FOR = {
    **dict.fromkeys(("states", "initial", "forbid", "order", "switching"), _HIDDEN),
    **dict.fromkeys(("likelihood", "paper_priors"), ("mmhp",)),
    **dict.fromkeys(("kernel", "productivity", "decays", "unlinked"), ("mmhp", "hawkes")),
    **dict.fromkeys(("types", "labels"), ("mmpp", "mmmpp", "mmhp", "poisson", "hawkes")),
    **dict.fromkeys(_SEISMIC, ("etas",)),
    "exciting": ("mmhp", "etas"),
    "family": ("mmmpp", "mmhp", "poisson", "hawkes", "cthmm"),
    "death": ("mmmpp", "cthmm"),
    "rate": tuple(name for name in MODELS if name != "cthmm"),
}


def model_from_arguments(
    args: argparse.Namespace, columns: Mapping[str, Any] | None = None, states: int = 1
) -> Model:
    """The model that the options describe. ``columns`` are the events' marks, where known."""
    for name, models in _ONLY_FOR.items():
        if getattr(args, name) is not None and args.model not in models:
            flag = "--" + name.replace("_", "-")
            is_marked = name == "family" and args.model == "mmpp"
            cure = "Use mmmpp, which is mmpp with marks" if is_marked else "Leave it out"
            raise InputError(f"{flag} is for {', '.join(models)}, not {args.model}. {cure}.")
    options = literals.assumptions(args) | _types(args)
    if args.types and columns:
        # The reader puts the types last, under the name that the file has for them.
        *others, options["types"] = columns
        columns = {name: columns[name] for name in others}
    for name in (name for name in ("rate", "switching") if getattr(args, name)):
        options[name] = _parsed(name, getattr(args, name), _term, args)
    if args.model in _HIDDEN:
        options["states"] = (
            max(states, 1 + (args.model != "etas")) if args.states is None else args.states
        )
        options["forbidden"] = [parse_value(pair) for pair in args.forbid or ()]
        if args.order:
            options["order"] = None if args.order == "none" else args.order
        is_word = args.initial is None or args.initial.isalpha()
        options["initial"] = args.initial if is_word else parse_value(args.initial)
    if args.death is not None:
        is_text = any(column.dtype == object for column in list((columns or {}).values())[:1])
        options["death"] = args.death if is_text else literals.number_or_text(args.death)
    if args.family or args.model in ("mmmpp", "cthmm"):
        options["marks"] = _families(args, columns)
    options |= _excitation(args)
    if args.paper_priors:
        preset = priors.paper(options["states"])
        free = {name: prior for name, prior in preset.items() if name not in options["fixed"]}
        options["priors"] = free | options["priors"]
    model = MODELS[args.model](**options)
    if args.covariates and not covariate_columns(model):
        raise InputError("Say what --covariates act on, as in --rate 'Covariates()'.")
    return _pooled(model, args)


def _types(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in ("types", "decays") if getattr(args, name)}
    if args.labels:
        options["labels"] = _labels(",".join(args.labels))
    return options | ({"unlinked": list(map(_labels, args.unlinked))} if args.unlinked else {})


def _labels(text: str) -> list[Any]:
    """Labels between commas, which may be quoted as in a CSV file. Numbers count if all are."""
    cells = next(csv.reader([text], skipinitialspace=True), [])
    numbers = list(map(literals.number_or_text, cells))
    return numbers if all(isinstance(each, float) for each in numbers) else cells


def _excitation(args: argparse.Namespace) -> dict[str, Any]:
    options = {n: v for n in ("likelihood", *_SEISMIC) if (v := getattr(args, n)) is not None}
    if args.kernel:
        options["kernel"] = _kernel(args.kernel)
    if args.productivity:
        options["productivity"] = _references(args)
    if args.exciting:
        chosen = args.exciting if args.exciting.isalpha() else parse_value(args.exciting)
        options["exciting"] = [chosen] if isinstance(chosen, int) else chosen
    return options | ({"mark": exciting_marks(args)[0]} if args.model == "etas" else {})


def _references(args: argparse.Namespace) -> dict[str, Any]:
    for item in (item for item in args.productivity or () if "=" not in item):
        raise InputError(f"--productivity takes a mark and its reference value, as in '{item}=5'.")
    return parse_assignments(args.productivity, "--productivity", parse_value)


def exciting_marks(args: argparse.Namespace) -> list[str]:
    """The names of the marks that scale the excitation."""
    if args.model != "etas":
        return list(_references(args))
    listed = _listed_marks(args)
    named = [args.mark] if args.mark else [n for n in listed if n.lower().startswith("mag")]
    if listed and len(named) != 1:
        raise InputError("Say which column holds the magnitudes, with --mark COL.")
    return named or ["magnitude"]


def _listed_marks(args: argparse.Namespace) -> list[str]:
    return [name.strip() for item in getattr(args, "marks", None) or () for name in item.split(",")]


def marks_to_read(args: argparse.Namespace) -> list[str] | None:
    """The columns of --marks, and any others that scale the excitation."""
    further = [name for name in exciting_marks(args) if name not in _listed_marks(args)]
    return [*(args.marks or ()), *further] or None


def _kernel(text: str) -> Any:
    refusal = (
        f"Cannot read --kernel {text!r}. Use one of {', '.join(KERNELS)}, as in 'exponentials(2)'."
    )

    def build(node: ast.expr) -> Any:
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        name, (arguments, named) = ast.unparse(call.func), literals.call_arguments(call)
        return (
            name
            if name in NAMED_KERNELS and node is not call
            else _KINDS[name](*arguments, **named)
        )

    return literals.parse_expression(re.sub(r"^[^(]*", _plain_name, text), build, refusal)


def _plain_name(name: re.Match[str]) -> str:
    """A name may be spelled student-t, which Python would read as a difference."""
    return re.sub("[^a-z,]", "", name[0].lower())


def covariate_columns(model: Model) -> list[Column]:
    return [term.part for term in model._structure.terms if isinstance(term.part, Column)]


def _families(args: argparse.Namespace, columns: Mapping[str, Any] | None) -> Any:
    if args.family and columns == {}:
        raise InputError("--family describes the marks, and none is read. Add --marks COL.")
    kinds = [column.dtype == object for column in (columns or {}).values()] or [False]
    families = []
    for text in args.family or ["categorical" if is_text else "normal" for is_text in kinds]:
        families += _parsed("family", re.sub(r"^[^(]*", _plain_name, text), _family, args)
    if columns and len(families) < len(columns):
        # A mark that is read only because it scales the excitation needs no family.
        further = set(exciting_marks(args)) - set(_listed_marks(args))
        columns = {name: v for name, v in columns.items() if name not in further} or columns
    if columns and len(families) != len(columns):
        raise InputError(
            f"There are {len(columns)} marks ({', '.join(columns)}) and {len(families)} families. "
            "Give --family one for each mark."
        )
    several = dict(zip(columns, families, strict=True)) if columns else families
    if args.productivity and not columns and len(families) == len(args.productivity):
        several = dict(zip(exciting_marks(args), families, strict=True))
    return families[0] if len(families) == 1 and not args.productivity else several


def _family(node: ast.expr, args: argparse.Namespace) -> list[marks.Family]:
    if isinstance(node, ast.Tuple):
        return [family for item in node.elts for family in _family(item, args)]
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = ast.unparse(call.func)
    if not (kind := MARKS.get(name.lower().replace("_", ""))):
        raise InputError(f"There is no mark family {name!r}. Use one of {', '.join(MARKS)}.")
    if kind is marks.Categorical:
        labels, named = literals.call_arguments(call)
        return [marks.Categorical(*([labels] if len(labels) > 1 else labels), **named)]
    if kind._constants:
        arguments, named = literals.call_arguments(call)
        return [kind(*arguments, **named)]
    first = next(iter(kind._supports))
    if call.args or any(each.arg != first for each in call.keywords):
        raise InputError(
            f"Only categorical and gutenbergrichter take values. {name} takes terms on its "
            f"{first}, as in '{name}({first}=Trend())'. For its parameters, use --prior or --fix."
        )
    return [kind(**literals.call_arguments(call, lambda each: _term(each, args))[1])]


def _pooled(model: Model, args: argparse.Namespace) -> Model:
    """What --pool and its fellow options make of ``model``."""
    if (args.group_covariates and not args.pool) or (args.effect and not args.group_covariates):
        raise InputError("Effects take --group-covariates and --pool. Add those.")
    if args.spread and not args.pool:
        raise InputError("--spread needs --pool partial, which gives it a population. Add that.")
    has_events = "file" in args or "groups" in args
    if args.group and not (has_events or args.group_covariates):
        raise InputError("Here --group only names columns of --group-covariates. Leave it out.")
    if not args.pool:
        return model
    spreads = parse_assignments(args.spread, "--spread", parse_prior)
    ways = [item for item in args.pool if "=" not in item]
    named = parse_assignments([item for item in args.pool if "=" in item], "--pool", str)
    if len(ways) > 1:
        raise InputError(f"--pool gives {' and '.join(ways)}. Keep one, and name the exceptions.")
    if ways == ["mice"]:
        if named or spreads or model != MODELS["mmhp"]():
            raise InputError("--pool mice is a whole model. Give it mmhp, and no model option.")
        return Pooled.mice(**_group_covariates(args))
    modes = Pooled._modes(model, ways[0] if ways else "partial", named)
    return Pooled(model, modes, spreads=spreads, **_group_covariates(args))


def _group_covariates(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of ``Pooled`` that --group-covariates and --effect give."""
    if not args.group_covariates:
        return {}
    options = {name: getattr(args, name, None) for name in ("encoding", "decimal")}
    table, labels = read_group_table(args.group_covariates, args.group or "0", **options)
    others = [column for column in data_columns(table) if column not in labels]
    effects = _effects(args.effect or (), table, others)
    used = [k for k in others if not effects or any(table.names[k] in e for e in effects.values())]
    covariates = GroupCovariates.of(group_frame(table, labels, used))
    return {"covariates": covariates, "effects": effects or None}


def _effects(items: Any, table: Table, others: list[int]) -> dict[str, dict[str, Any]]:
    effects: dict[str, dict[str, Any]] = {}
    for item in items:
        if not (match := _EFFECT.fullmatch(item)):
            raise InputError(
                "--effect takes a parameter, then any columns and a prior, as in decay, "
                f"decay:weight,age or 'decay:weight=Normal(0, 0.1)'; not {item!r}."
            )
        name, columns, prior = match.groups()
        found = table.positions(columns, "--effect") if columns else others
        for stray in (table.names[position] for position in found if position not in others):
            raise InputError(
                f"{stray!r} labels the rows of {table.source}, so it is no covariate. In --effect, "
                f"name some of: {', '.join(table.names[position] for position in others)}."
            )
        own = effects.setdefault(name, {})
        for column in (table.names[position] for position in found):
            if prior or column not in own:
                own[column] = parse_prior(prior) if prior else None
    return effects


def _parsed(flag: str, text: str, build: Callable[..., Any], args: argparse.Namespace) -> Any:
    refusal = (
        f"Cannot read --{flag} {text!r}. Write terms as in Python, with plain values, such as "
        f"\"Trend() + Seasonal('1 day', harmonics=2)\". The terms are {', '.join(KINDS)}."
    )
    return literals.parse_expression(text, lambda node: build(node, args), refusal)


def _term(node: ast.expr, args: argparse.Namespace) -> Term:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _term(node.left, args) + _term(node.right, args)
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        raise ValueError
    kind, (arguments, named) = KINDS[node.func.id], literals.call_arguments(node)
    if kind is Covariates:
        if args.covariates is None:
            raise InputError("Covariates() needs its table. Add --covariates FILE.")
        arguments, named = [args.covariates, *arguments], shared_options(args) | named
    signature = inspect.signature(kind)
    try:
        signature.bind(*arguments, **named)
    except TypeError as error:
        known = ", ".join(name for name in signature.parameters if name != "table")
        raise InputError(f"{kind.__name__}(): {error}. Its arguments are {known}.") from None
    return kind(*arguments, **named)


def shared_options(args: argparse.Namespace) -> dict[str, Any]:
    """How the events are read, where that holds for the covariates too, as it does for windows."""
    names = ("dayfirst", "timezone", "encoding", "decimal")
    options = {name: getattr(args, name, None) for name in names}
    if getattr(args, "time_format", None) == "number":
        options["time_format"] = "number"
    return options
