"""The command line's options for the covariates of a pooled fit's groups."""

import argparse
import re
from typing import Any

from pystan_mm.cli.literals import parse_prior
from pystan_mm.core.errors import InputError
from pystan_mm.data.text.table import Table
from pystan_mm.events.description.group_covariates import GroupCovariates
from pystan_mm.io.covariates import group_frame, read_group_table
from pystan_mm.io.reading import data_columns

_EFFECT = re.compile(r"\s*(\w+)\s*(?::(.+?))?(?:=\s*(\w+\(.*\)))?\s*")


def covariate_options(args: argparse.Namespace) -> dict[str, Any]:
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
