"""``fit --each``: a fit of its own for each group of a file.

The same command again resumes. It goes ahead without ``--force`` only where the folder's saved
fits are all part of what is asked for now.
"""

import argparse
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pystan_mm.batches.executors import Place, trust_notice
from pystan_mm.batches.plan import INDEX, Plan, _read_index
from pystan_mm.batches.running import run_plan
from pystan_mm.cli.config import config_text
from pystan_mm.cli.flags import options_for
from pystan_mm.cli.models import marks_to_read
from pystan_mm.cli.outputs import by_columns, exit_status, show
from pystan_mm.cli.reading import read_data
from pystan_mm.core.errors import InputError
from pystan_mm.data import Groups, GroupWindow, as_groups
from pystan_mm.data.packing import unpack_label
from pystan_mm.data.text.table import Table
from pystan_mm.events.model import Model
from pystan_mm.inference.run import say
from pystan_mm.io import write_csv
from pystan_mm.io.events import read_events
from pystan_mm.io.writing import withdraw
from pystan_mm.loading import load
from pystan_mm.results.storage import write_whole
from pystan_mm.results.summary import FORMATS

_TABLES = ("summary.csv", "status.csv")
_RESULTS = (*_TABLES, "analysis.toml", "model.stan")
_FAILED_FITS = 1


def groups_from_arguments(args: argparse.Namespace) -> tuple[Groups, list[str]]:
    """The groups of ``--each`` and its columns' names. ``--group`` splits them into windows."""
    options = options_for(read_events, args) | {"group": [*args.each, *(args.group or ())]}
    events, facts = read_data(args.file, args, options | {"marks": marks_to_read(args)})
    assert isinstance(events, dict)
    heading = Table(facts["source"], facts["columns"], [], np.empty(0, dtype=np.int64))
    columns = [heading.names[i] for i in heading.find_all(args.each, "--each").values()]
    keyed = {}
    for key, window in events.items():
        group, *further = key if isinstance(key, GroupWindow) else (key,)
        parts = group if isinstance(group, tuple) else (group,)
        label, rest = (
            part[0] if len(part) == 1 else part
            for part in (parts[: len(columns)], (*parts[len(columns) :], *further))
        )
        keyed[label if rest == () else GroupWindow(label, rest)] = window
    return as_groups(keyed), columns


def fit_each(
    args: argparse.Namespace,
    model: Model,
    groups: Groups,
    columns: list[str],
    options: Mapping[str, Any],
) -> int:
    """Run the batch, and return the exit status. ``columns`` name the parts of a group's label."""
    place, folder = Place(args.workers, scheduler=args.scheduler), args.out
    plan = Plan(model, groups, folder, args.seed, {k: v for k, v in options.items() if k != "seed"})
    if plan.folder:
        folder = plan.folder
        _check_folder(plan, folder, args.force)
    if args.scheduler and args.config and args.quiet:
        say(True, trust_notice(args.scheduler))  # the address may be someone else's choice
    try:
        batch = run_plan(plan, place, not args.quiet, lambda: _begin(plan, args))
    except KeyboardInterrupt:
        if folder:
            say(True, f"The finished fits are in {folder}. The same command resumes.")
        raise
    summary = by_columns(batch.summary(args.prob), columns)
    if folder:
        write_csv(summary, folder / "summary.csv")
        write_csv(by_columns(batch.status(), columns), folder / "status.csv")
    formats = [str] * (len(columns) + 1) + list(FORMATS.values())
    table = summary.to_string(formatters=formats, na_rep="-", index=False) if batch else ""
    show(f"{batch}\n\n{table}".rstrip())
    for message in batch._doubts():
        print(f"pystan-mm: warning: {message}", file=sys.stderr)
    problems = any(fit.problems for fit in batch.values())
    return _FAILED_FITS if batch.failures else exit_status(args, problems)


def _check_folder(plan: Plan, folder: Path, force: bool) -> None:
    try:
        names = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Choose another --out.") from None
    if "fit.nc" in names:
        raise InputError(f"{folder} holds a single fit, not a batch. Choose another --out.")
    held = ", ".join(name for name in _RESULTS if name in names and INDEX not in names)
    if plan.changed:
        held = f"fits that differ from these (changed: {plan.differences})"
    elif plan.others:
        held = f"fits of other groups, such as {plan.others[0]}"
    if held and not force:
        raise InputError(f"{folder} already holds {held}. Choose another --out, or add --force.")


def _begin(plan: Plan, args: argparse.Namespace) -> None:
    """Write what repeats the run before it starts, and leave no table of an earlier one."""
    if not (folder := plan.folder):
        say(not args.quiet, "Without --out, no fit is saved and the run cannot be resumed.")
        return
    for name in _TABLES:
        withdraw(folder / name)
    settled = vars(args) | vars(plan.settings) | {"engine": plan.engine, "method": plan.method}
    if plan.code:
        write_whole(folder / "model.stan", plan.code.encode())
    config = config_text(argparse.Namespace(**settled), folder, plan.code)
    write_whole(folder / "analysis.toml", config.encode())


def saved_fits(folder: Path) -> Any:
    """A saved fit; or those in a batch's folder, by label and in the groups' order."""
    if not (folder / INDEX).is_file():
        return load(folder)
    files = _read_index(folder)[1]
    # A run removes the tables first, so without them some fits may be of an earlier model.
    is_cut_short = (folder / "analysis.toml").exists() and not (folder / "status.csv").exists()
    if is_cut_short or not all((folder / name).exists() for name in files):
        raise InputError(f"The batch in {folder} lacks some fits. Run it again to finish it.")
    labels = json.loads((folder / INDEX).read_bytes())["files"]
    return {unpack_label(label): load(folder / name) for name, label in labels.items()}
