"""What ``forecast`` and ``report`` work on: a saved fit or one of its groups, on any new data."""

import argparse
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

from pystan_mm.cli import flags
from pystan_mm.cli.config import read_config
from pystan_mm.cli.literals import number_or_text, parse_assignments
from pystan_mm.cli.models import covariate_columns, shared_options
from pystan_mm.cli.outputs import check_inputs
from pystan_mm.cli.reading import read_data
from pystan_mm.core.errors import InputError, listed
from pystan_mm.core.labels import label_texts
from pystan_mm.data import as_groups
from pystan_mm.data.text.table import as_listed, matching_columns
from pystan_mm.events.fit import Fit
from pystan_mm.events.likelihood.marks import used_marks
from pystan_mm.events.pooled_fit import PooledFit
from pystan_mm.io.covariates import read_covariates
from pystan_mm.io.events import read_events
from pystan_mm.io.reading import ReadOptions, read_table
from pystan_mm.loading import fit_file, load
from pystan_mm.terms.covariates import Covariates, _plain


def label_written(text: str | None, labels: Sequence[Hashable]) -> Hashable:
    """The label that tables show as ``text``, or else the text. ``a,b`` stands for ("a", "b")."""
    joined = [",".join(map(str, each)) if isinstance(each, tuple) else str(each) for each in labels]
    bare = text and text.strip("()").replace(", ", ",")
    for wanted, texts in ((text, label_texts(labels)), (text, joined), (bare, joined)):
        if wanted is not None and texts.count(wanted) == 1:
            return labels[texts.index(wanted)]
    return text


def refuse_flags(args: argparse.Namespace, names: Iterable[str], family: str) -> None:
    """Refuse any of these flags that was given, since they are for another ``family`` of fits."""
    owner = {"events": "event times", "pomp": "a state-space model"}[family]
    for name in names:
        if getattr(args, name, None) != args.parser.get_default(name):
            flag = name.replace("_", "-")
            raise InputError(
                f"--{flag} is for a fit of {owner}, and this is not one. Leave it out."
            )


def chosen(args: argparse.Namespace, *targets: Path | None) -> tuple[Any, Hashable]:
    """The fit that the flags ask for, and the label of --window. ``targets`` will be written."""
    check_inputs(Path(), (fit_file(args.fit), args.events, args.covariates, args.windows), targets)
    if not isinstance(fit := load(args.fit), Fit):
        refuse_flags(args, ["group", "window", *(f.dest for f in flags.NEW_DATA.flags)], "events")
        return fit, None
    events, table = _events(fit, args), args.covariates and _covariates(fit, args)
    if args.group is not None or args.new_group is not None:
        if not isinstance(fit, PooledFit):
            raise InputError("This fit is not pooled. Leave out --group and --new-group.")
        fit = _one_group(fit, events, table, args)
    elif isinstance(fit, PooledFit) and args.events and not args.group_by:
        raise InputError("Say whose --events they are: add --group, --group-by or --new-group.")
    elif args.events or table:
        fit = fit.with_data(events, table)
    return fit, label_written(args.window, fit._data.labels)


def _one_group(fit: PooledFit, events: Any, table: Any, args: argparse.Namespace) -> Fit:
    label = label_written(args.group, fit.groups)
    if args.group_by:
        found = as_groups(events)
        label = found.labels[0] if args.group is None else label_written(args.group, found.labels)
        if label not in found.labels or (args.group is None and len(found.labels) > 1):
            raise InputError(f"Choose a group of --events with --group: {listed(found.labels)}.")
        events = found.members[found.labels.index(label)].original()
    elif args.group and args.new_group is not None and not (table and table._groups):
        raise InputError("With --new-group, --group only picks rows by label. Leave it out.")
    if table and label is not None:
        table = table._of_group(label_written(args.group, table._groups) or label)
    if args.new_group is not None:
        row = parse_assignments(args.new_group, "--new-group", number_or_text)
        return fit.new_group(events, [row, table], seed=getattr(args, "seed", None))
    if label not in fit.groups and args.events:
        raise InputError(f"The groups are {listed(fit.groups)}. For another, add --new-group.")
    return fit.group(label).with_data(events, table) if args.events or table else fit.group(label)


def _events(fit: Fit, args: argparse.Namespace) -> Any:
    options = flags.options_for(read_events, args) | {"group": args.group_by}
    if not args.events:
        for_table = shared_options(args) if args.covariates else {}
        options |= {flag.dest: getattr(args, flag.dest) for flag in flags.COUNTS.flags}
        for name in options:
            if name not in for_table and options[name] is not args.parser.get_default(name):
                flag = "group-by" if name == "group" else name.replace("_", "-")
                raise InputError(f"--{flag} says how to read --events FILE. Add that.")
        return None
    like = fit._data.events[0]
    names = used_marks(fit._likelihood.structure, like)
    text = [name for name in names if like.mark_columns[name].dtype == object]
    usual: dict[str, Any] = {"ties": "spread", "unit": like.unit}
    usual |= {} if args.marks or args.text_marks else {"marks": names, "text_marks": text}
    options |= {name: options[name] or value or None for name, value in usual.items()}
    types = fit._likelihood.structure.types
    events, facts = read_data(args.events, args, options | {"types": types and types.column})
    # Read as one sequence, the events of several groups would give a plausible wrong answer.
    config = fit_file(args.fit.expanduser()).with_name("analysis.toml")
    if config.is_file() and not (args.group_by or args.where):
        columns = ",".join(map(str, as_listed(read_config(config)[0].get("group"))))
        if all(matching_columns(facts["columns"], name) for name in columns.split(",")) and columns:
            raise InputError(f"{columns} split the fitted events. Add --group-by {columns}.")
    return events


def _covariates(fit: Fit, args: argparse.Namespace) -> Covariates:
    """The file's table, which unlike the fitted one may be constant, or be of no group."""
    if not (parts := covariate_columns(fit.model)):
        raise InputError("This model has no covariates that vary in time. Leave out --covariates.")
    has = read_table(args.covariates, ReadOptions(**shared_options(args))).names
    tables = {part._arguments["name"]: part._table for part in parts}
    names = [name for name in tables if matching_columns(has, name)] or list(tables)
    group = tables[names[0]]._arguments.get("group")
    if not all(isinstance(n, int) or matching_columns(has, n) for n in as_listed(group)):
        group = None
    rows = read_covariates(args.covariates, names, group=group, **shared_options(args))
    return Covariates._restored(_plain(rows, group))
