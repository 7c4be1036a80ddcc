"""The command line's options for the covariates of a pooled fit's groups."""

import argparse
import re
from typing import TYPE_CHECKING, Any

from pystan_mm.cli.literals import parse_prior
from pystan_mm.core.errors import InputError
from pystan_mm.data.names import begins_with_row_names
from pystan_mm.events.description.group_covariates import GroupCovariates

if TYPE_CHECKING:
    from pystan_mm.data.table import Table

_EFFECT = re.compile(r"\s*(\w+)\s*(?::(.+?))?(?:=\s*(\w+\(.*\)))?\s*")


def covariate_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of ``Pooled`` that --group-covariates and --effect give."""
    from pystan_mm.data.sources import load_table
    from pystan_mm.data.table import FileOptions

    if not args.group_covariates:
        return {}
    wanted = [name for item in args.group for name in str(item).split(",")]
    if all(name.strip().isdigit() for name in wanted):
        # Positions in the events' file say nothing of this one, whose labels then come first.
        keys = wanted = list(map(str, range(len(wanted))))
    else:
        keys = args.group
    options = FileOptions(args.encoding, decimal=args.decimal, labels=wanted)
    table = load_table(args.group_covariates, options)
    labelled = list(table.find_all(keys, "the groups' labels (--group)").values())
    # A separator at the end of each line makes a column with no name and no values.
    others = [
        column
        for column in range(begins_with_row_names(table.names), len(table.names))
        if column not in labelled
        and (table.names[column] != str(column) or any(table.text(column)))
    ]
    effects = _effects(args.effect or (), table, others)
    used = [k for k in others if not effects or any(table.names[k] in e for e in effects.values())]
    return {"covariates": _covariates(table, labelled, used), "effects": effects or None}


def _effects(items: Any, table: "Table", others: list[int]) -> dict[str, dict[str, Any]]:
    effects: dict[str, dict[str, Any]] = {}
    for item in items:
        if not (match := _EFFECT.fullmatch(item)):
            raise InputError(
                "--effect takes a parameter, then any columns and a prior, as in decay, "
                f"decay:weight,age or 'decay:weight=Normal(0, 0.1)'; not {item!r}."
            )
        name, columns, prior = match.groups()
        found = table.find_all([columns], "--effect").values() if columns else others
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


def _covariates(table: "Table", labelled: list[int], used: list[int]) -> GroupCovariates:
    import pandas as pd

    from pystan_mm.data.grouping import label_of
    from pystan_mm.data.values import read_labels

    keys = zip(*(read_labels(table, column).tolist() for column in labelled), strict=True)
    index = pd.Index(list(map(label_of, keys)), dtype=object, tupleize_cols=False)
    frame = pd.DataFrame({column: _cells(table, column) for column in used}, index)
    return GroupCovariates.of(frame.set_axis([table.names[column] for column in used], axis=1))


def _cells(table: "Table", column: int) -> list[Any]:
    """Numbers where they are written, so that one slip does not turn a column into levels."""
    from pystan_mm.data.cells import MISSING_TEXT
    from pystan_mm.data.numerals import read_numbers
    from pystan_mm.data.writing import unprotect

    values, is_text = read_numbers(table, column)
    texts = [None if cell in MISSING_TEXT else unprotect(cell) for cell in table.text(column)]
    if is_text.any() and (values != values)[~is_text].all():
        return texts
    return [texts[row] if is_text[row] else float(values[row]) for row in range(len(table))]
